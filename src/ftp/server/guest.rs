//! A connection before logon. It can start TLS and log on, and nothing else.

use super::{
    Greeting, general,
    link::{Ending, Link},
    logon::{self, Admitted},
    protection::Covering,
    replies::syntax,
    session::Session,
};
use crate::{
    door::Denial,
    ftp::wire::{Command, Reply},
    message::Failure,
    odf::Policy,
};
use jiff::Timestamp;
use std::time::Duration;

/// Refused logons, and commands of any kind, that one connection may make before it logs on.
const MAX_REFUSALS: u32 = 3;
const MAX_COMMANDS: u32 = 32;

struct Guest {
    link: Link,
    connected: Timestamp,
    /// What USER said, while PASS is awaited.
    user: Option<String>,
    refusals: u32,
}

enum Step {
    Reply(Reply),
    StartTls(Covering),
    LoggedOn(Admitted),
    End(Ending),
}

pub async fn serve(link: Link, greeting: Greeting) {
    let evicted = link.seat.evicted.clone();
    let guest = Guest { connected: link.clock().now(), link, user: None, refusals: 0 };
    // Boxed, so that a session does not carry the memory of its logon.
    if let Some(Some((link, admitted))) = evicted.run_until_cancelled(Box::pin(guest.receive(greeting))).await {
        Session::new(link, admitted.name, admitted.remote).run(admitted.welcome).await;
    }
}

impl Guest {
    async fn receive(mut self, greeting: Greeting) -> Option<(Link, Admitted)> {
        if greeting == Greeting::UnderTls {
            let time_left = self.time_left();
            self.link = self.link.start_tls(Covering::ControlAndData, time_left).await?;
        }
        let lines = self.link.live.settings.greeting.clone();
        self.link.reply(Reply::new(220, "Restante is ready for a new user.").after(lines)).await;
        let mut ending = Ending::new(Failure::SESSION_ERROR, Reply::new(421, "Too many commands before logon."));
        for _ in 0..MAX_COMMANDS {
            let step = match self.link.command(Some(self.time_left())).await {
                Ok(command) => self.handle(command).await,
                Err(ending) => Step::End(ending),
            };
            match step {
                Step::Reply(reply) => self.link.reply(reply).await,
                Step::StartTls(covering) => {
                    self.link.reply(Reply::new(234, "AUTH SSL OK.")).await;
                    let time_left = self.time_left();
                    (self.link, self.user) = (self.link.start_tls(covering, time_left).await?, None);
                }
                Step::LoggedOn(admitted) => return Some((self.link, admitted)),
                Step::End(end) => {
                    ending = end;
                    break;
                }
            }
        }
        self.link.close(&ending).await;
        None
    }

    /// FTP_CONNECT_INTERVAL counts from the connection, so a slow drip of commands does not extend it.
    fn time_left(&self) -> Duration {
        let spent = self.link.clock().now().duration_since(self.connected).unsigned_abs();
        self.link.server.exchange.settings().admission.logon_time.saturating_sub(spent)
    }

    async fn handle(&mut self, command: Command) -> Step {
        let defaults = self.link.server.exchange.settings().client_defaults.clone();
        Step::Reply(match command.verb.as_str() {
            "AUTH" => match self.link.may_start_tls(command.argument.trim()) {
                Ok(covering) => return Step::StartTls(covering),
                Err(refusal) => refusal,
            },
            "USER" => return self.user(command.argument.trim()).await,
            "PASS" => match self.user.take() {
                Some(user) => {
                    let decision = self.link.log_on(&user, &command.argument).await;
                    return self.decided(&user, decision).await;
                }
                None => Reply::new(503, "Send USER first."),
            },
            "QUIT" => return Step::End(Ending::quit()),
            verb if general::needs_logon(verb) => Reply::new(530, "The remote is not logged in."),
            _ => self.link.answer(&command, &defaults),
        })
    }

    /// An unknown name is answered as a known one is, so that names cannot be probed. The exception
    /// is a remote's own SSL_POLICY=REQUIRED, which must stop its password from crossing in clear.
    async fn user(&mut self, user: &str) -> Step {
        self.user = None;
        if user.is_empty() {
            return Step::Reply(syntax("Missing the user name."));
        }
        let server = &self.link.server;
        if let Some(name) = user.parse().ok().filter(|name| server.exchange.settings().client(name).is_some()) {
            server.traces.decide(&self.link.control.trace, &name);
        }
        if server.door.definition(user).1.tls_policy == Policy::Required && self.link.control.tls().is_none() {
            return self.decided(user, Err(Denial::NeedsTls)).await;
        }
        if let Some(decision) = self.link.log_on_by_certificate(user).await {
            return self.decided(user, decision).await;
        }
        self.user = Some(user.into());
        Step::Reply(Reply::new(331, "Send password please."))
    }

    async fn decided(&mut self, user: &str, decision: Result<Admitted, Denial>) -> Step {
        let denial = match decision {
            Ok(admitted) => return Step::LoggedOn(admitted),
            Err(Denial::Blocked) => return Step::End(Ending::new(Failure::LOGON, logon::reply(&Denial::Blocked))),
            Err(denial) => denial,
        };
        self.link.server.door.deny(&self.link.seat, user, &denial).await;
        self.refusals += 1;
        if self.refusals == MAX_REFUSALS || matches!(denial, Denial::Unavailable(_)) {
            Step::End(Ending::new(denial.failure(), logon::reply(&denial)))
        } else {
            Step::Reply(logon::reply(&denial))
        }
    }
}
