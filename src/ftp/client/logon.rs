//! Connecting, TLS, logging on, and what follows a logon by itself.

use super::{
    Client, Error, Patience, Result, Transcript,
    account::{Account, asks_for_account},
    diagnosis::FirstBytes,
    dialog::Dialog,
    resumption::Resumption,
};
use crate::{
    ftp::wire::{Control, Representation, Security},
    odf::{Policy, Server},
    tls::ClientConfigs,
    trace::Trace,
    transport::{LogonTimer, reach},
};
use rustls::pki_types::ServerName;
use std::{io, sync::Arc};

/// What a connection is made with.
#[derive(Clone)]
pub struct Setup {
    pub server: Arc<Server>,
    pub tls: Option<ClientConfigs>,
    /// The text of &ACCT.
    pub account: Option<String>,
    pub patience: Patience,
    pub trace: Trace,
    pub transcript: Transcript,
}

impl Client {
    /// Connects, reads the greeting, and starts TLS as the remote's definition says.
    pub async fn connect(setup: Setup, host: &str, port: u16) -> Result<Self> {
        let Setup { server, tls, account, patience, trace, transcript } = setup;
        let security = |tls: &ClientConfigs| {
            let name = ServerName::try_from(host.to_owned()).map_err(|error| Error::Tls(io::Error::other(error)))?;
            Ok::<_, Error>(Security::Connect(tls.newest.clone().into(), name))
        };
        let tcp = reach(&server, &patience, host, port).await?;
        let lost = |error| Error::Connect(format!("{host} port {port}"), error);
        let mut client = Self {
            control: Control::new(tcp, trace).map_err(lost)?,
            logon_timer: LogonTimer::start(&server, &patience),
            account: Account::new(account),
            dialog: Dialog::default(),
            resumption: Resumption::new(tls.clone(), host, port),
            passive: server.passive,
            server,
            patience,
            transcript,
            security: None,
            logged_on: false,
            out_of_step: false,
            is_identified: false,
            is_mailbox: false,
            way: Representation::default(),
            typed: false,
            raw_names: Default::default(),
            learnt: Default::default(),
            data_ends: None,
        };
        let timer = client.logon_timer.clone();
        let greeting = match tls.as_ref().filter(|_| client.server.implicit_tls) {
            Some(tls) => {
                client = client.start_tls(security(tls)?).await?;
                timer.in_all(client.final_reply()).await?
            }
            None => {
                let first = FirstBytes(client.control.tap());
                timer.in_all(client.final_reply()).await.map_err(|error| first.explain_greeting(error))?
            }
        };
        if !greeting.is_done() {
            return Err(Error::Logon(greeting.to_string()));
        }
        let Some(tls) = tls.filter(|_| !client.is_protected()) else { return Ok(client) };
        let _quiet = client.transcript.quiet();
        // Under OPTIONAL a server may decline TLS. One that accepts it must then prove who it is.
        match timer.in_all(client.command("AUTH", "TLS")).await? {
            reply if reply.is_done() => client.start_tls(security(&tls)?).await,
            reply if client.server.tls_policy == Policy::Required => {
                Err(Error::Refused("AUTH TLS, which SSL_POLICY requires,".into(), reply.into()))
            }
            _ => Ok(client),
        }
    }

    async fn start_tls(mut self, security: Security) -> Result<Self> {
        let first = FirstBytes(self.control.tap());
        let secured = self.logon_timer.wait(self.control.secure(&security)).await?;
        self.control = secured.map_err(|error| first.explain_tls(error, &self.server))?;
        self.security = Some(security);
        Ok(self)
    }

    pub async fn log_on(mut self, password: &str) -> Result<Self> {
        let timer = self.logon_timer.clone();
        let logon = timer.in_all(async {
            match self.command("USER", &self.server.user.clone()).await? {
                reply if reply.code == 331 => self.command("PASS", password).await,
                reply => Ok(reply),
            }
        });
        match logon.await? {
            reply if reply.is_done() => self.welcomed().await,
            reply if asks_for_account(&reply) && self.account.secret().is_none() => {
                Err(Error::Logon(format!("the server wants an account, so set &ACCT: {reply}")))
            }
            reply => Err(Error::Logon(reply.to_string())),
        }
    }

    /// Follows each reply that says "logged on"; behind a proxy there are two. A server that will
    /// not protect the data connection loses the session, so that nothing can cross in clear.
    pub async fn welcomed(mut self) -> Result<Self> {
        let _quiet = self.transcript.quiet();
        // Behind a proxy, this may be a server that has not heard our TYPE.
        self.typed = false;
        if !std::mem::replace(&mut self.logged_on, true) && self.security.is_some() {
            for (verb, argument) in [("PBSZ", "0"), ("PROT", "P")] {
                match self.require(verb, argument).await {
                    // Implicit TLS is older than these commands. Our data connections begin with TLS in any case.
                    Err(error) if self.server.implicit_tls && error.leaves_session() => {}
                    outcome => drop(outcome?),
                }
            }
            self = self.clear_control().await?;
        }
        if self.server.ident {
            let reply = self.command("SITE", concat!("IDENT PROD_ID=0 PROD_REL=", env!("CARGO_PKG_VERSION"))).await?;
            self.is_identified = reply.is_done() && reply.text().starts_with("PROD_ID=");
        }
        // To take a mailbox for an ordinary server would lose batches, so IDENT=NO does not end the matter.
        self.is_mailbox = self.is_identified;
        if !self.is_mailbox {
            self.directory().await?;
        }
        Ok(self)
    }

    async fn clear_control(mut self) -> Result<Self> {
        if self.server.ccc_policy == Policy::Disallowed {
            return Ok(self);
        }
        let reply = self.command("CCC", "").await?;
        if reply.is_done() {
            return self.go_on_in_clear().await;
        } else if self.server.ccc_policy == Policy::Required {
            self.quit().await;
            return Err(Error::NotCleared(reply.to_string()));
        }
        Ok(self)
    }

    /// The server has accepted CCC.
    pub(super) async fn go_on_in_clear(mut self) -> Result<Self> {
        self.control = self.patience.wait(self.control.clear_first()).await?.map_err(Error::Tls)?;
        Ok(self)
    }
}
