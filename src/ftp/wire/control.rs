//! The control connection: bounded lines in, text out, and the change to TLS.

use super::stream::{Security, Stream};
use rustix::{io::Errno, net::RecvFlags};
use socket2::{SockRef, TcpKeepalive};
use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
    time::Duration,
};
use tokio::net::TcpStream;

/// The longest command or reply line, in bytes.
pub const MAX_LINE: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum LineError {
    #[error("the connection was closed")]
    Closed,
    #[error("a line is longer than {MAX_LINE} bytes")]
    TooLong,
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct Control {
    stream: Stream,
    buffer: Vec<u8>,
    pub peer: SocketAddr,
    pub local: SocketAddr,
}

/// An IPv4 peer of a dual-stack listener is an IPv4 peer.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    if address.ip().to_canonical().is_ipv4() { (address.ip().to_canonical(), address.port()).into() } else { address }
}

impl Control {
    pub fn new(tcp: TcpStream) -> io::Result<Self> {
        let options = SockRef::from(&tcp);
        options.set_out_of_band_inline(true)?;
        // The connection is silent during a long transfer, and firewalls forget silent connections.
        options.set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(120)))?;
        let (peer, local) = (canonical(tcp.peer_addr()?), canonical(tcp.local_addr()?));
        Ok(Self { stream: Stream::new(tcp)?, buffer: Vec::new(), peer, local })
    }

    /// Starts TLS. What was sent in clear behind AUTH is dropped, so it can never pass as protected.
    pub async fn secure(self, security: &Security) -> io::Result<Self> {
        Ok(Self { stream: self.stream.secure(security, 1).await?, buffer: Vec::new(), ..self })
    }

    pub fn tls(&self) -> Option<&rustls::CommonState> {
        self.stream.tls()
    }

    /// The next line, without its end. It is safe to cancel.
    pub async fn line(&mut self) -> Result<Vec<u8>, LineError> {
        loop {
            match memchr::memchr(b'\n', &self.buffer) {
                Some(end) if end <= MAX_LINE => {
                    let mut line: Vec<u8> = self.buffer.drain(..=end).collect();
                    while line.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
                    return Ok(line);
                }
                _ if self.buffer.len() > MAX_LINE => return Err(LineError::TooLong),
                _ => self.buffer.reserve(512),
            }
            match self.stream.read(&mut self.buffer).await {
                Ok(0) => return Err(LineError::Closed),
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Err(LineError::Closed),
                read => drop(read?),
            }
        }
    }

    /// Whether a line or the connection's end is waiting. This asks the kernel, since the runtime
    /// may not have heard yet.
    pub fn has_news(&self) -> bool {
        let peek =
            || rustix::net::recv(&self.stream.socket().tcp, &mut [0], RecvFlags::PEEK | RecvFlags::DONTWAIT).err();
        self.buffer.contains(&b'\n') || peek() != Some(Errno::AGAIN)
    }

    pub async fn send(&mut self, text: &str) -> io::Result<()> {
        self.stream.write(text.as_bytes()).await
    }

    /// Closes in good order. Unread input would turn the close into a reset, which can cost the
    /// peer our last reply, so a little of it is read first.
    pub async fn close(mut self) {
        let _ = self.stream.shutdown().await;
        for _ in 0..64 {
            self.buffer.clear();
            self.buffer.reserve(MAX_LINE);
            if !self.has_news() || !matches!(self.stream.read(&mut self.buffer).await, Ok(1..)) {
                return;
            }
        }
    }
}
