//! Connecting, TLS, logging on, and what follows a logon by itself.

use super::{Client, Error, Patience, Result, Transcript};
use crate::{
    ftp::wire::{Control, Representation, Security},
    odf::{Policy, Server},
    tls::ClientConfigs,
    trace::Trace,
    transport::reach,
};
use rustls::pki_types::ServerName;
use std::{
    collections::HashMap,
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

/// What a connection is made with.
#[derive(Clone)]
pub struct Setup {
    pub server: Arc<Server>,
    pub tls: Option<ClientConfigs>,
    /// rustls uses a TLS 1.3 ticket once. A server that insists on resumption and gives no new ticket
    /// for an upload, as ProFTPD does, therefore refuses our third. A TLS 1.2 session resumes without
    /// end, so we prefer that once this is set, which any refusal of a protected data connection does.
    pub short_of_tickets: Arc<AtomicBool>,
    pub patience: Patience,
    pub trace: Trace,
    pub transcript: Transcript,
}

impl Client {
    /// Connects, reads the greeting, and starts TLS as the remote's policy says.
    pub async fn connect(setup: Setup, host: &str, port: u16) -> Result<Self> {
        let mut with_1_2 = false;
        match Self::greet(setup.clone(), host, port, Some(&mut with_1_2)).await {
            // The server may have nothing but TLS 1.3.
            Err(Error::Tls(_)) if with_1_2 => {
                setup.short_of_tickets.store(false, Ordering::Relaxed);
                Self::greet(setup, host, port, None).await
            }
            connected => connected,
        }
    }

    /// Given `with_1_2`, it may offer only TLS 1.2, and says there whether it did.
    async fn greet(setup: Setup, host: &str, port: u16, with_1_2: Option<&mut bool>) -> Result<Self> {
        let Setup { server, tls, short_of_tickets, patience, trace, transcript } = setup;
        let control = Control::new(reach(&server, &patience, host, port).await?, trace);
        let mut client = Self {
            control: control.map_err(|error| Error::Connect(format!("{host} port {port}"), error))?,
            passive: server.passive,
            server,
            patience,
            transcript,
            security: None,
            short_of_tickets,
            logged_on: false,
            out_of_step: false,
            is_identified: false,
            is_mailbox: false,
            way: Representation::default(),
            typed: false,
            raw_names: HashMap::new(),
            data_ends: None,
        };
        let greeting = client.final_reply().await?;
        if !greeting.is_done() {
            return Err(Error::Logon(greeting.to_string()));
        }
        let Some(tls) = tls else { return Ok(client) };
        let name = ServerName::try_from(host.to_owned()).map_err(|error| Error::Tls(io::Error::other(error)))?;
        let mut config = tls.newest;
        let is_short = client.short_of_tickets.load(Ordering::Relaxed) || greeting.lines.concat().contains("ProFTPD");
        if let Some(with_1_2) = with_1_2.filter(|_| is_short) {
            (*with_1_2, config) = (true, tls.tls_1_2);
        }
        client.start_tls(Security::Connect(config.into(), name)).await
    }

    /// Under OPTIONAL a server may decline TLS. One that accepts it must then prove who it is.
    async fn start_tls(mut self, security: Security) -> Result<Self> {
        let _quiet = self.transcript.quiet();
        let reply = self.command("AUTH", "TLS").await?;
        if reply.is_done() {
            self.control = self.patience.wait(self.control.secure(&security)).await?.map_err(Error::Tls)?;
            self.security = Some(security);
        } else if self.server.tls_policy == Policy::Required {
            return Err(Error::Refused("AUTH TLS, which SSL_POLICY requires,".into(), reply.into()));
        }
        Ok(self)
    }

    pub async fn log_on(mut self, password: &str) -> Result<Self> {
        let mut reply = self.command("USER", &self.server.user.clone()).await?;
        if reply.code == 331 {
            reply = self.command("PASS", password).await?;
        }
        if reply.is_done() { self.welcomed().await } else { Err(Error::Logon(reply.to_string())) }
    }

    /// Follows each reply that says "logged on"; behind a proxy there are two. A server that will
    /// not protect the data connection loses the session, so that nothing can cross in clear.
    pub async fn welcomed(mut self) -> Result<Self> {
        let _quiet = self.transcript.quiet();
        // Behind a proxy, this may be a server that has not heard our TYPE.
        self.typed = false;
        if !std::mem::replace(&mut self.logged_on, true) && self.security.is_some() {
            self.require("PBSZ", "0").await?;
            self.require("PROT", "P").await?;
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
            self.control = self.patience.wait(self.control.clear_first()).await?.map_err(Error::Tls)?;
        } else if self.server.ccc_policy == Policy::Required {
            self.quit().await;
            return Err(Error::NotCleared(reply.to_string()));
        }
        Ok(self)
    }
}
