//! The control connection: bounded lines in, text out, and the change to TLS.

use super::stream::{Security, Stream};
use crate::ftp::trace::Trace;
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

/// The connection is silent during a long transfer, and firewalls forget silent connections, so
/// it is probed after this many seconds.
pub const KEEP_ALIVE: u32 = 120;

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
    /// TLS has ended, and the peer's close_notify may still come.
    cleared: bool,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub trace: Trace,
}

/// An IPv4 peer of a dual-stack listener is an IPv4 peer.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    if address.ip().to_canonical().is_ipv4() { (address.ip().to_canonical(), address.port()).into() } else { address }
}

/// An alert under TLS 1.2, or what looks like data under 1.3. No command or reply begins so.
fn begins_tls_record(byte: u8) -> bool {
    matches!(byte, 0x15 | 0x17)
}

impl Control {
    pub fn new(tcp: TcpStream, trace: Trace) -> io::Result<Self> {
        SockRef::from(&tcp).set_out_of_band_inline(true)?;
        // FTP_DATA_PORT_RANGE=U binds this port a second time.
        SockRef::from(&tcp).set_reuse_address(true)?;
        let (peer, local) = (canonical(tcp.peer_addr()?), canonical(tcp.local_addr()?));
        let control = Self { stream: Stream::new(tcp)?, buffer: Vec::new(), cleared: false, peer, local, trace };
        control.keep_alive(KEEP_ALIVE).map(|()| control)
    }

    /// Sets the idle seconds before a probe; 0 sends none.
    pub fn keep_alive(&self, seconds: u32) -> io::Result<()> {
        let (socket, longest) = (SockRef::from(&self.stream.socket().tcp), i16::MAX as u64);
        let probes = TcpKeepalive::new().with_time(Duration::from_secs(u64::from(seconds).min(longest)));
        if seconds == 0 { socket.set_keepalive(false) } else { socket.set_tcp_keepalive(&probes) }
    }

    /// Ends TLS and goes on in clear. A peer may send its close_notify first, in answer to ours, or never.
    pub async fn clear(self) -> io::Result<Self> {
        // Some cannot cope with ours arriving together with the reply, and one that has gone on
        // without waiting for ours would take it for part of the next reply.
        let (tcp, mut heard) = (&self.stream.socket().tcp, [0; 512]);
        let notify = match tokio::time::timeout(Duration::from_millis(200), tcp.peek(&mut heard)).await {
            Ok(Ok(1..)) if begins_tls_record(heard[0]) => {
                tokio::time::sleep(Duration::from_millis(50)).await;
                tcp.peek(&mut heard).await? <= 5 + usize::from(u16::from_be_bytes([heard[3], heard[4]]))
            }
            Ok(Ok(1..)) => false,
            _ => true,
        };
        Ok(Self { stream: self.stream.clear(notify).await?, cleared: true, ..self })
    }

    /// The same for a client, which speaks first. The server's close_notify is skipped whenever it comes.
    pub async fn clear_first(self) -> io::Result<Self> {
        let stream = self.stream.clear(true).await?;
        // A server's TLS library may read ahead, and swallow a command that follows too closely.
        let _ = tokio::time::timeout(Duration::from_millis(500), stream.socket().tcp.peek(&mut [0])).await;
        tokio::time::sleep(Duration::from_millis(50)).await;
        Ok(Self { stream, cleared: true, ..self })
    }

    /// Drops the peer's closing TLS records from the front of the buffer. Tells whether one is not all there.
    fn skip_close_notify(&mut self) -> bool {
        while self.cleared && self.buffer.first().copied().is_some_and(begins_tls_record) {
            let length =
                self.buffer.get(3..5).map(|length| 5 + usize::from(u16::from_be_bytes([length[0], length[1]])));
            let Some(length) = length.filter(|length| *length <= self.buffer.len()) else { return true };
            self.buffer.drain(..length);
        }
        false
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
            let inside_record = self.skip_close_notify();
            match memchr::memchr(b'\n', &self.buffer) {
                Some(end) if end <= MAX_LINE && !inside_record => {
                    let mut line: Vec<u8> = self.buffer.drain(..=end).collect();
                    while line.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
                    self.trace.control(false, &line);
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

    pub async fn send(&mut self, text: impl AsRef<[u8]>) -> io::Result<()> {
        self.trace.control(true, text.as_ref());
        self.stream.write(text.as_ref()).await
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
