//! FTP_CONNECT_INTERVAL, the time that a server has for its greeting, the handshake and the logon.

use super::{Error, Patience, Result};
use crate::odf::Server;
use std::time::Duration;

#[derive(Clone)]
pub struct LogonTimer {
    patience: Patience,
    limit: Duration,
    connected: Duration,
}

impl LogonTimer {
    /// The time counts from the connection.
    pub fn start(server: &Server, patience: &Patience) -> Self {
        Self { patience: patience.clone(), limit: server.logon_time, connected: patience.clock.elapsed() }
    }

    /// Gives `work` the time that is left.
    pub async fn in_all<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let spent = self.patience.clock.elapsed() - self.connected;
        self.patience.clock.within(Some(self.limit.saturating_sub(spent)), work).await.ok_or(Error::TimedOut)?
    }

    /// The same for one wait, which the session's own limits bound too.
    pub async fn wait<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        self.in_all(self.patience.wait(work)).await
    }

    /// Gives one step of a logon the whole time, since a script may be slow between its commands.
    pub async fn step<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        self.patience.clock.within(Some(self.limit), self.patience.wait(work)).await.ok_or(Error::TimedOut)?
    }
}
