//! The SFTP client that auto connect uses: an SSH connection, and once it is logged on a [`Session`].

mod algorithms;
mod auth;
mod diagnosis;
mod download;
mod handshake;
pub mod keys;
mod logon;
mod packets;
mod requests;
mod session;
#[cfg(test)]
mod tests;
mod upload;

pub use auth::Logon;
pub use handshake::strange_key;
pub use logon::Setup;
pub use session::Session;

use crate::{
    odf::Server,
    trace::Trace,
    transport::{Error, LogonTimer, Patience, Result},
};
use russh::{Disconnect, client::Handle, keys::PrivateKey};
use std::{net::SocketAddr, sync::Arc, time::Duration};

pub struct Client {
    ssh: Handle<handshake::Gate>,
    socket: handshake::Socket,
    logon_timer: LogonTimer,
    /// Our end of the connection, and the server's.
    pub ends: (SocketAddr, SocketAddr),
    server: Arc<Server>,
    key: Option<Arc<PrivateKey>>,
    user: Option<auth::Auth>,
    /// Present once we are logged on.
    session: Option<Session>,
    patience: Patience,
    trace: Trace,
}

impl Client {
    /// A connection whose host key is known, before the logon.
    fn new(
        ssh: Handle<handshake::Gate>,
        socket: handshake::Socket,
        logon_timer: LogonTimer,
        setup: Setup,
    ) -> Result<Self> {
        let Setup { server, key, patience, trace, .. } = setup;
        let ends = [socket.0.local_addr(), socket.0.peer_addr()].map(|end| end.ok()?.as_socket());
        Ok(Self {
            ends: ends[0].zip(ends[1]).ok_or_else(|| Error::Ssh("the connection was lost".into()))?,
            ssh,
            socket,
            logon_timer,
            server,
            key: key.map(Arc::new),
            user: None,
            session: None,
            patience,
            trace,
        })
    }

    /// Begins SFTP on a channel whose subsystem has been started.
    async fn begin(&mut self, channel: russh::Channel<russh::client::Msg>) -> Result<()> {
        let (ssh, patience) = (self.server.ssh.as_ref(), self.patience.clone());
        self.session = Some(Session::start(channel.into_stream(), ssh, patience, self.trace.clone()).await?);
        Ok(())
    }

    pub fn session(&self) -> Option<&Session> {
        self.session.as_ref()
    }

    pub fn has_user(&self) -> bool {
        self.user.is_some()
    }

    pub fn keep_alive(&self, seconds: u32) {
        let _ = match Duration::from_secs(seconds.into()) {
            Duration::ZERO => self.socket.0.set_keepalive(false),
            time => self.socket.0.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(time)),
        };
    }

    pub async fn close(mut self) {
        self.patience.limit = Some(Duration::from_secs(5));
        let ssh = &mut self.ssh;
        let leave = async {
            let _ = ssh.disconnect(Disconnect::ByApplication, "", "").await;
            let _ = tokio::time::timeout(Duration::from_secs(1), ssh).await;
        };
        let _ = self.patience.wait(leave).await;
    }
}
