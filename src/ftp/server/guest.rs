//! A connection before logon. It can start TLS and log on, and nothing else.

use super::{
    general,
    link::{Ending, Link},
    replies::syntax,
    session::Session,
};
use crate::{
    access::Verdict,
    batch::Name,
    exchange::Exchange,
    ftp::wire::{Command, Reply},
    message::{self, Failure},
    odf::{Client, PasswordCase, Policy},
    repository::{Activity, Function, Kind},
};
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};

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
    StartTls,
    LoggedOn(Name, Arc<Client>, Reply),
    End(Ending),
}

pub async fn serve(mut link: Link) {
    let server = link.server.clone();
    let greeting = server.settings.greeting.iter().cloned();
    link.reply(Reply::new(220, "Restante is ready for a new user.").after(greeting)).await;
    let mut guest = Guest { connected: link.clock().now(), link, user: None, refusals: 0 };
    for _ in 0..MAX_COMMANDS {
        let step = match guest.link.command(Some(guest.time_left())).await {
            Ok(command) => guest.handle(command).await,
            Err(ending) => Step::End(ending),
        };
        match step {
            Step::Reply(reply) => guest.link.reply(reply).await,
            Step::StartTls => {
                let time_left = guest.time_left();
                let Some(link) = guest.link.start_tls(time_left).await else { return };
                (guest.link, guest.user) = (link, None);
            }
            Step::LoggedOn(name, remote, welcome) => return Session::new(guest.link, name, remote).run(welcome).await,
            Step::End(ending) => return guest.link.close(&ending).await,
        }
    }
    guest.link.close(&Ending::new(Failure::SESSION_ERROR, Reply::new(421, "Too many commands before logon."))).await;
}

impl Guest {
    fn exchange(&self) -> &Exchange {
        &self.link.server.exchange
    }

    /// FTP_CONNECT_INTERVAL counts from the connection, so a slow drip of commands does not extend it.
    fn time_left(&self) -> Duration {
        let spent = self.link.clock().now().duration_since(self.connected).unsigned_abs();
        self.link.server.settings.logon_time.saturating_sub(spent)
    }

    async fn handle(&mut self, command: Command) -> Step {
        let defaults = self.exchange().settings.client_defaults.clone();
        Step::Reply(match command.verb.as_str() {
            "AUTH" => match self.link.may_start_tls(command.argument.trim()) {
                Ok(()) => return Step::StartTls,
                Err(refusal) => refusal,
            },
            "USER" => self.user(command.argument.trim()),
            "PASS" => return self.pass(command.argument).await,
            "QUIT" => return Step::End(Ending::quit()),
            verb if general::needs_logon(verb) => Reply::new(530, "The remote is not logged in."),
            _ => self.link.answer(&command, &defaults),
        })
    }

    fn definition(&self, user: &str) -> Option<(Name, Arc<Client>)> {
        let name: Name = user.parse().ok()?;
        let remote = self.exchange().settings.client(&name)?.clone();
        Some((name, remote))
    }

    /// An unknown name is answered as a known one is, so that names cannot be probed. The exception
    /// is a remote's own SSL_POLICY=REQUIRED, which must stop its password from crossing in clear.
    fn user(&mut self, user: &str) -> Reply {
        self.user = None;
        if user.is_empty() {
            return syntax("Missing the user name.");
        }
        let remote = self
            .definition(user)
            .map_or_else(|| self.exchange().settings.client_defaults.clone(), |(_, remote)| remote);
        if remote.tls_policy == Policy::Required && self.link.control.tls().is_none() {
            self.record_refusal(user, Failure::LOGON, "SSL_POLICY=REQUIRED, and the client did not send AUTH TLS");
            return Reply::new(550, "USER failed. Secure connection is required.");
        }
        self.user = Some(user.into());
        Reply::new(331, "Send password please.")
    }

    async fn pass(&mut self, password: String) -> Step {
        let Some(user) = self.user.take() else { return Step::Reply(Reply::new(503, "Send USER first.")) };
        let (name, remote) = match self.authenticate(&user, password).await {
            Ok(known) => known,
            Err(cause) => return self.refuse(&user, Failure::LOGON, cause, Reply::new(530, "Logon attempt rejected.")),
        };
        if !self.link.seat.log_on(&name, remote.max_logons) {
            let reply = Reply::new(538, "Logon attempt rejected, logon limit exceeded.");
            return self.refuse(&user, Failure::LOGON_LIMIT, "MAX_REMOTE_LOGON is reached", reply);
        }
        let welcome = format!("{name} is logged on. Current working Mailbox is \"{}\".", name.mailbox());
        Step::LoggedOn(name, remote, Reply::new(230, welcome))
    }

    async fn authenticate(&self, user: &str, password: String) -> Result<(Name, Arc<Client>), &'static str> {
        let known = self.definition(user);
        let remote = known.as_ref().map_or(&self.exchange().settings.client_defaults, |(_, remote)| remote);
        let verdict = match known.as_ref().map(|(name, _)| name) {
            Some(name) if name.is_anonymous() => Verdict::Right(self.connected),
            name => self.verify(name, remote.password_case, &password).await,
        };
        let (name, remote) = known.ok_or("no FTP_CLIENT remote has this name")?;
        match verdict {
            Verdict::NoPassword => Err("the remote has no password; set one with `restante passwd`"),
            Verdict::Wrong => Err("wrong password"),
            Verdict::Right(_) if remote.tls_policy == Policy::Disallowed && self.link.control.tls().is_some() => {
                Err("SSL_POLICY=DISALLOWED, and the client started TLS")
            }
            Verdict::Right(_) => Ok((name, remote)),
        }
    }

    async fn verify(&self, name: Option<&Name>, case: PasswordCase, password: &str) -> Verdict {
        let (access, upper) = (&self.exchange().access, password.to_uppercase());
        match access.verify(name, if case == PasswordCase::Upper { upper.clone() } else { password.into() }).await {
            Verdict::Wrong | Verdict::NoPassword if case == PasswordCase::Both => access.verify(name, upper).await,
            verdict => verdict,
        }
    }

    fn refuse(&mut self, user: &str, failure: Failure, cause: &str, reply: Reply) -> Step {
        self.record_refusal(user, failure, cause);
        self.refusals += 1;
        if self.refusals == MAX_REFUSALS { Step::End(Ending::new(failure, reply)) } else { Step::Reply(reply) }
    }

    fn record_refusal(&self, user: &str, failure: Failure, cause: &str) {
        // Text that is no name may be a password typed in the wrong place.
        let who = user.parse::<Name>().map_or_else(|_| "(not a name)".into(), |name| name.to_string());
        let (exchange, address) = (self.exchange(), self.link.control.peer);
        exchange.console.say(message::logon_refused(&who, address, cause));
        let record =
            Activity::new(exchange.clock.now(), Kind::RcDetail).doing(Function::Signon).failed(failure).saying(cause);
        exchange.repository.log(Activity { who: Some(who), address: Some(address.to_string()), ..record });
    }
}
