//! From a connection to a session: the handshake, the logon, and the start of SFTP.

use super::{
    Client,
    auth::{Auth, Logon},
    handshake::{Met, failed, meet},
    keys::fingerprint,
};
use crate::{
    odf::{Server, ssh_algorithms::RSA_WITH_SHA_1},
    trace::Trace,
    transport::{Error, Patience, Result},
};
use russh::{
    ChannelMsg,
    keys::{PrivateKey, PublicKey},
};
use std::sync::Arc;

/// What a connection is made with.
pub struct Setup {
    pub server: Arc<Server>,
    pub known: Vec<PublicKey>,
    pub key: Option<PrivateKey>,
    pub patience: Patience,
    pub trace: Trace,
}

impl Client {
    pub async fn connect(setup: Setup, host: &str, port: u16) -> Result<Self> {
        let Setup { server, known, patience, .. } = &setup;
        match meet(server, patience, (host, port), known, &[]).await? {
            Met::Known(ssh, socket, timer) => Self::new(ssh, socket, timer, setup),
            Met::Stranger(key) => {
                let (shown, remote) = (fingerprint(&key), &server.name);
                Err(Error::HostKey(match known.is_empty() {
                    true => format!("the host key {shown} is not known; run `restante trust {remote}`"),
                    false => format!(
                        "THE HOST KEY HAS CHANGED to {shown}; if the partner confirms it, run `restante trust {remote} --replace`"
                    ),
                }))
            }
        }
    }

    pub async fn log_on(mut self, password: &str) -> Result<Self> {
        let timer = self.logon_timer.clone();
        let logon = timer.in_all(async {
            match self.offer_key(&self.server.user.clone()).await? {
                Logon::NeedsPassword(_) => self.offer_password(password).await,
                logon => Ok(logon),
            }
        });
        match logon.await? {
            Logon::Done => Ok(self),
            Logon::NeedsPassword(cause) | Logon::Refused(cause) => Err(Error::Logon(cause)),
        }
    }

    /// The first step, which names the user.
    pub async fn offer_key(&mut self, user: &str) -> Result<Logon> {
        let sha_1 = self.server.ssh_algorithms().iter().any(|name| name == RSA_WITH_SHA_1);
        self.user.take_if(|auth| auth.user() != user);
        let auth = self.user.get_or_insert_with(|| Auth::new(user, self.key.clone(), sha_1));
        let logon = self.logon_timer.step(auth.begin(&mut self.ssh)).await?.map_err(failed)?;
        self.start_sftp(logon).await
    }

    /// The second step. The key follows it, for a server that wants them in that order.
    pub async fn offer_password(&mut self, password: &str) -> Result<Logon> {
        let Some(auth) = &mut self.user else { return Ok(Logon::Refused("No user has been named.".into())) };
        let logon = self.logon_timer.step(auth.finish(&mut self.ssh, password)).await?.map_err(failed)?;
        self.start_sftp(logon).await
    }

    /// Does nothing unless the logon is done.
    async fn start_sftp(&mut self, logon: Logon) -> Result<Logon> {
        let Logon::Done = logon else { return Ok(logon) };
        let ssh = &mut self.ssh;
        let open = async {
            let mut channel = ssh.channel_open_session().await.map_err(failed)?;
            channel.request_subsystem(true, "sftp").await.map_err(failed)?;
            loop {
                match channel.wait().await {
                    Some(ChannelMsg::Success) => return Ok(channel),
                    Some(ChannelMsg::Failure) | None => return Err(failed("the server offers this account no SFTP")),
                    Some(_) => {}
                }
            }
        };
        let channel = self.patience.wait(open).await??;
        self.begin(channel).await.map(|()| Logon::Done)
    }
}
