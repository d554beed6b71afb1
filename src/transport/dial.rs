//! Reaching a partner's server, and the bounds on waiting for it.

use super::{Error, Result, ports};
use crate::{
    clock::Clock,
    odf::{Ports, Server},
};
use std::{
    io::{self, ErrorKind},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::Duration,
};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

/// The bounds on every wait.
#[derive(Clone)]
pub struct Patience {
    pub clock: Clock,
    pub limit: Option<Duration>,
    pub stopping: CancellationToken,
}

impl Patience {
    pub async fn wait<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        let waited = self.stopping.run_until_cancelled(self.clock.within(self.limit, work)).await;
        waited.ok_or(Error::Stopped)?.ok_or(Error::TimedOut)
    }
}

/// Tries each address of the host, from a port of FTP_CONTROL_PORT_RANGE.
async fn dial(server: &Server, host: &str, port: u16) -> io::Result<TcpStream> {
    let ranges = if let Ports::Ranges(ranges) = &server.control_ports { &ranges[..] } else { &[] };
    let mut outcome = Err(ErrorKind::NotFound.into());
    for peer in tokio::net::lookup_host((host, port)).await? {
        let any: IpAddr = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        outcome = ports::dial((any, 0).into(), ranges, peer).await;
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// Makes the connection to a server, whatever is to be spoken on it.
pub async fn reach(server: &Server, patience: &Patience, host: &str, port: u16) -> Result<TcpStream> {
    let dial = ports::with_retries(&server.data_ports, &patience.clock, || dial(server, host, port));
    let tcp = match patience.wait(dial).await {
        Err(Error::TimedOut) => Err(ErrorKind::TimedOut.into()),
        connected => connected?,
    };
    tcp.map_err(|error| Error::Connect(format!("{host} port {port}"), error))
}
