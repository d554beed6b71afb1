//! Making sockets on the local ports that a firewall allows.

use crate::{clock::Clock, door::canonical, odf::DataPorts};
use socket2::{Domain, Socket, Type};
use std::{
    io::{self, ErrorKind},
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    sync::atomic::{AtomicUsize, Ordering},
};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

/// Every port of the ranges once, starting further on each time; with no ranges, the system's choice.
fn candidates(ranges: &[RangeInclusive<u16>]) -> Vec<u16> {
    static TURN: AtomicUsize = AtomicUsize::new(0);
    let mut ports = if ranges.is_empty() { vec![0] } else { ranges.iter().cloned().flatten().collect() };
    let start = TURN.fetch_add(1, Ordering::Relaxed) % ports.len().max(1);
    ports.rotate_left(start);
    ports
}

fn bound(mut address: SocketAddr, port: u16) -> io::Result<Socket> {
    address.set_port(port);
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    if port != 0 {
        socket.set_reuse_address(true)?;
    }
    socket.bind(&address.into()).map(|()| socket)
}

fn is_taken(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::AddrInUse | ErrorKind::AddrNotAvailable)
}

fn all_taken() -> io::Error {
    io::Error::new(ErrorKind::AddrInUse, "every port in the range is in use")
}

/// Tries again, as FTP_PORT_RETRIES says, while every port is taken.
pub async fn with_retries<T, F>(settings: &DataPorts, clock: &Clock, attempt: impl Fn() -> F) -> io::Result<T>
where
    F: Future<Output = io::Result<T>>,
{
    for _ in 0..settings.retries {
        match attempt().await {
            Err(error) if error.kind() == ErrorKind::AddrInUse => clock.sleep(settings.retry_wait).await,
            result => return result,
        }
    }
    attempt().await
}

/// A listener for one data connection. Most clients have connected by the time that they ask for the transfer,
/// so the runtime is told of it, and woken by it, only if there is a wait.
pub struct Listener(std::net::TcpListener);

/// Listens on the address of `local`.
pub fn listen(local: SocketAddr, ranges: &[RangeInclusive<u16>]) -> io::Result<Listener> {
    let listen = |socket: Socket| socket.listen(8).map(|()| socket.into());
    let mut listeners = candidates(ranges).into_iter().map(|port| bound(local, port).and_then(listen));
    listeners.find(|result| !result.as_ref().is_err_and(is_taken)).ok_or_else(all_taken)?.map(Listener)
}

impl Listener {
    pub fn port(&self) -> io::Result<u16> {
        Ok(self.0.local_addr()?.port())
    }

    pub async fn next(&self) -> io::Result<(TcpStream, SocketAddr)> {
        tokio::task::coop::consume_budget().await;
        let (tcp, peer) = match self.0.accept() {
            Ok((tcp, peer)) => (tcp.set_nonblocking(true).and_then(|()| TcpStream::from_std(tcp))?, peer),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                TcpListener::from_std(self.0.try_clone()?)?.accept().await?
            }
            Err(error) => return Err(error),
        };
        Ok((tcp, canonical(peer)))
    }

    /// The first connection from `only`. Others are reset.
    pub async fn accept(self, only: IpAddr) -> io::Result<TcpStream> {
        loop {
            let (tcp, peer) = self.next().await?;
            if peer.ip() == only {
                return Ok(tcp);
            }
            let _ = socket2::SockRef::from(&tcp).set_linger(Some(std::time::Duration::ZERO));
        }
    }
}

/// Connects to `peer` from the address of `local`.
pub async fn dial(local: SocketAddr, ranges: &[RangeInclusive<u16>], peer: SocketAddr) -> io::Result<TcpStream> {
    for port in candidates(ranges) {
        match async { TcpSocket::from_std_stream(bound(local, port)?.into()).connect(peer).await }.await {
            Err(error) if is_taken(&error) => {}
            result => return result,
        }
    }
    Err(all_taken())
}
