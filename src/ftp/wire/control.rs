//! The control connection: bounded lines in, text out, and the change to TLS.

use super::{
    lines::{Lines, MAX_LINE, TooLong, begins_tls_record},
    stream::{Security, Stream, Tap},
};
use crate::{
    door::{canonical, peer_took_everything},
    trace::Trace,
};
use rustix::{io::Errno, net::RecvFlags};
use socket2::{SockRef, TcpKeepalive};
use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
    time::Duration,
};
use tokio::net::TcpStream;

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
    lines: Lines,
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub trace: Trace,
}

impl Control {
    pub fn new(tcp: TcpStream, trace: Trace) -> io::Result<Self> {
        SockRef::from(&tcp).set_out_of_band_inline(true)?;
        // FTP_DATA_PORT_RANGE=U binds this port a second time.
        SockRef::from(&tcp).set_reuse_address(true)?;
        let (peer, local) = (canonical(tcp.peer_addr()?), canonical(tcp.local_addr()?));
        let control = Self { stream: Stream::new(tcp)?, lines: Lines::default(), peer, local, trace };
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
        Ok(Self { stream: self.stream.clear(notify).await?, lines: self.lines.after_tls(), ..self })
    }

    /// The same for a client, which speaks first. The server's close_notify is skipped whenever it comes.
    pub async fn clear_first(self) -> io::Result<Self> {
        let stream = self.stream.clear(true).await?;
        // A server's TLS library may read ahead, and swallow a command that follows too closely.
        let _ = tokio::time::timeout(Duration::from_millis(500), stream.socket().tcp.peek(&mut [0])).await;
        tokio::time::sleep(Duration::from_millis(50)).await;
        Ok(Self { stream, lines: self.lines.after_tls(), ..self })
    }

    /// Starts TLS. What was sent in clear behind AUTH is dropped, so it can never pass as protected.
    pub async fn secure(self, security: &Security) -> io::Result<Self> {
        Ok(Self { stream: self.stream.secure(security, 1).await?, lines: Lines::default(), ..self })
    }

    pub fn tap(&mut self) -> Tap {
        self.stream.tap()
    }

    pub fn tls(&self) -> Option<&rustls::CommonState> {
        self.stream.tls()
    }

    /// The next line, without its end. It is safe to cancel.
    pub async fn line(&mut self) -> Result<Vec<u8>, LineError> {
        loop {
            if let Some(line) = self.lines.take().map_err(|TooLong| LineError::TooLong)? {
                self.trace.control(false, &line);
                return Ok(line);
            }
            self.lines.buffer.reserve(512);
            match self.stream.read(&mut self.lines.buffer).await {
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
        self.lines.buffer.contains(&b'\n') || peek() != Some(Errno::AGAIN)
    }

    pub async fn send(&mut self, text: impl AsRef<[u8]>) -> io::Result<()> {
        self.trace.control(true, text.as_ref());
        self.stream.write(text.as_ref()).await
    }

    /// Ends our direction.
    pub async fn shut_down(&mut self) {
        let _ = self.stream.shutdown().await;
    }

    /// Closes once `line` or `send` has failed, and tells whether the peer had read all that we sent.
    pub async fn close_after_peer(self) -> bool {
        let tcp = &self.stream.socket().tcp;
        // Only a reset, or TCP giving up, ends a connection that we have not closed.
        if tcp.peer_addr().is_err() {
            return false;
        }
        match tokio::time::timeout(Duration::from_millis(250), tcp.peek(&mut [0])).await {
            Ok(Ok(_)) => peer_took_everything(&SockRef::from(tcp)).await,
            Ok(Err(_)) => false,
            // It has sent close_notify, and is still there, waiting for ours.
            Err(_) => {
                let _ = tokio::time::timeout(Duration::from_secs(2), self.close()).await;
                true
            }
        }
    }

    /// Closes in good order. Unread input would turn the close into a reset, which can cost the
    /// peer our last reply, so a little of it is read first.
    pub async fn close(mut self) {
        self.shut_down().await;
        for _ in 0..64 {
            self.lines.buffer.clear();
            self.lines.buffer.reserve(MAX_LINE);
            if !self.has_news() || !matches!(self.stream.read(&mut self.lines.buffer).await, Ok(1..)) {
                return;
            }
        }
    }
}
