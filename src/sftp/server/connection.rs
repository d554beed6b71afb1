//! The TCP connection under an SSH session, and what its end shows about our last answer.

use crate::door::peer_took_everything;
use parking_lot::Mutex;
use socket2::{SockRef, Socket};
use std::{
    io::{self, ErrorKind},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::Instant,
};

struct Seen {
    last_write: Instant,
    was_reset: bool,
}

/// What russh reads and writes.
pub struct Connection {
    tcp: TcpStream,
    seen: Arc<Mutex<Seen>>,
}

/// Outlives the [`Connection`], which stays open until both are dropped.
pub struct Monitor {
    socket: Option<Socket>,
    seen: Arc<Mutex<Seen>>,
}

impl Connection {
    pub fn monitored(tcp: TcpStream) -> (Self, Monitor) {
        let seen = Arc::new(Mutex::new(Seen { last_write: Instant::now(), was_reset: false }));
        let monitor = Monitor { socket: SockRef::from(&tcp).try_clone().ok(), seen: seen.clone() };
        (Self { tcp, seen }, monitor)
    }

    /// The kernel tells of a reset only once.
    fn note<T>(&self, polled: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if let Poll::Ready(Err(error)) = &polled
            && matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::TimedOut)
        {
            self.seen.lock().was_reset = true;
        }
        polled
    }
}

impl Monitor {
    /// Once the client has ended the connection: whether an answer that was made at this time left, and was read.
    /// russh drops what it has queued when it meets the end, and that draws no reset.
    pub async fn delivered(&self, answered: Instant) -> bool {
        let is_lost = {
            let seen = self.seen.lock();
            seen.was_reset || seen.last_write < answered
        };
        match &self.socket {
            Some(socket) if !is_lost => peer_took_everything(socket).await,
            _ => !is_lost,
        }
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.tcp).poll_read(context, buffer);
        self.note(read)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.tcp).poll_write(context, bytes);
        if matches!(written, Poll::Ready(Ok(1..))) {
            self.seen.lock().last_write = Instant::now();
        }
        self.note(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(context)
    }
}
