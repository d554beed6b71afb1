//! Staying able to resume the TLS session on each data connection, as many servers insist.
//!
//! A TLS 1.3 ticket resumes once, and some servers give no new one for an upload. Only a new control connection brings
//! more, so when they run out we log on again. That is done before a transfer begins, so none fails or is repeated.

use super::{Client, Error, Patience, Result, Setup, dialog::Command};
use crate::{
    odf::{Policy, Server},
    tls::ClientConfigs,
};
use std::{sync::Arc, time::Duration};

const PARTING_TIME: Duration = Duration::from_secs(5);

/// What is known of the server's need for tickets.
#[derive(Clone, Copy, PartialEq)]
enum Need {
    Unknown,
    None,
    /// TLS 1.2 is worth a try, since its sessions resume without end.
    Tickets,
    TicketsOfTls13,
}

pub struct Resumption {
    tls: Option<ClientConfigs>,
    address: (String, u16),
    need: Need,
}

impl Resumption {
    pub fn new(tls: Option<ClientConfigs>, host: &str, port: u16) -> Self {
        Self { tls, address: (host.into(), port), need: Need::Unknown }
    }
}

impl Client {
    /// Comes before each data connection.
    pub(super) async fn keep_resumable(&mut self) -> Result<()> {
        let is_due = self.resumption.need != Need::None && !self.out_of_step;
        let Some(tls) = self.resumption.tls.clone().filter(|tls| is_due && tls.sessions.is_out_of_tickets()) else {
            return Ok(());
        };
        let Some(commands) = self.dialog.repeatable() else { return Ok(()) };
        let _quiet = self.transcript.quiet();
        if self.resumption.need == Need::Unknown {
            // A refused upload could leave an empty file under the batch's name, so a listing is what we try.
            self.resumption.need = Need::None;
            match Box::pin(self.listing_as_it_is("LIST", "")).await {
                Ok(_) => return Ok(()),
                Err(Error::Stopped) => return Err(Error::Stopped),
                Err(_) => self.resumption.need = Need::Tickets,
            }
        }
        Box::pin(self.log_on_again(tls, commands)).await.map_err(|error| match error {
            Error::Stopped => error,
            _ => Error::Handshake(error.failure(), format!("the logon that renews our TLS tickets failed: {error}")),
        })
    }

    async fn log_on_again(&mut self, tls: ClientConfigs, commands: Vec<(Command, u16)>) -> Result<()> {
        self.control.trace.line("", "THE TLS TICKETS HAVE RUN OUT; LOGGING ON AGAIN");
        // The partner may allow us only one session at a time.
        self.leave().await;
        let setup = |tls: ClientConfigs| {
            tls.sessions.clear();
            Setup {
                // What began under TLS never goes on in clear.
                server: Arc::new(Server { tls_policy: Policy::Required, ..(*self.server).clone() }),
                tls: Some(tls),
                account: self.account.secret(),
                patience: self.patience.clone(),
                trace: self.control.trace.clone(),
                transcript: self.transcript.clone(),
            }
        };
        let (host, port) = (self.resumption.address.0.as_str(), self.resumption.address.1);
        let mut connected = None;
        if self.resumption.need == Need::Tickets {
            self.resumption.need = Need::TicketsOfTls13;
            connected = Self::connect(setup(tls.only_tls_1_2()), host, port).await.ok();
        }
        let mut next = match connected {
            Some(next) => next,
            None => Self::connect(setup(tls), host, port).await?,
        };
        next.raw_names = self.raw_names.clone();
        for ((verb, argument), code) in commands {
            let reply = next.command(&verb, &argument).await?;
            if reply.code / 100 != code / 100 {
                return Err(Error::Refused(verb, reply.into()));
            } else if verb == "CCC" {
                next = next.go_on_in_clear().await?;
            }
        }
        (self.control, self.security, self.out_of_step) = (next.control, next.security, false);
        Ok(())
    }

    async fn leave(&mut self) {
        let patience = Patience { limit: Some(PARTING_TIME), ..self.patience.clone() };
        let parting = patience.wait(async {
            let _ = self.command("QUIT", "").await;
            self.control.shut_down().await;
            // Once it has closed, the server no longer counts the session.
            while self.control.line().await.is_ok() {}
        });
        let _ = parting.await;
        self.out_of_step = true;
    }
}
