//! A data connection. Stream mode marks a file's end only by closing, so how it closes matters:
//! unless it is finished on purpose it is reset, even when the process is killed, and a part can
//! never pass for a whole file.

use super::stream::{Security, Stream};
use crate::trace::Trace;
use futures_util::FutureExt;
use rustix::net::RecvFlags;
use socket2::SockRef;
use std::{
    io::{self, ErrorKind, Write},
    time::Duration,
};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

const READ_SIZE: usize = 256 << 10;
/// How much of the data waits to go out together with close_notify.
const HELD_BACK: usize = 256;

/// The peer sent data on a connection on which it should only receive, so it does not take this transfer for what it is.
#[derive(Debug, thiserror::Error)]
#[error("bytes came the wrong way on the data connection")]
pub struct WrongWay;

pub struct Data {
    stream: Stream,
    held: Vec<u8>,
    /// Only full packets leave, so that the last data and the end of the stream share one.
    corked: bool,
    /// An error that came behind data, and is told after it.
    failed: Option<io::Error>,
    trace: Trace,
    /// An end without close_notify is an error.
    pub strict: bool,
    /// The data has ended, under TLS, without close_notify.
    pub lacked_close_notify: bool,
    /// How many bytes have come.
    pub received: u64,
}

/// Only a help. The kernel holds nothing back for longer than 200 ms.
fn cork(_tcp: &TcpStream) {
    #[cfg(target_os = "linux")]
    let _ = SockRef::from(_tcp).set_tcp_cork(true);
}

impl Data {
    pub async fn open(tcp: TcpStream, security: Option<&Security>, trace: Trace) -> io::Result<Self> {
        trace.transfer(if security.is_some() { "connected, with TLS" } else { "connected, in clear" });
        SockRef::from(&tcp).set_linger(Some(Duration::ZERO))?;
        let mut stream = Stream::new(tcp)?;
        if let Some(security) = security {
            stream = stream.secure(security, 64 << 10).await?;
            // With no ticket to answer the handshake's last message, its ACK would be delayed by 40 ms,
            // and a sender that uses Nagle's algorithm waits for it.
            let _ = stream.socket().tcp.set_quickack(true);
        }
        Ok(Self {
            stream,
            held: Vec::new(),
            corked: false,
            failed: None,
            trace,
            strict: false,
            lacked_close_notify: false,
            received: 0,
        })
    }

    pub fn is_private(&self) -> bool {
        self.stream.tls().is_some()
    }

    fn tcp(&self) -> &TcpStream {
        &self.stream.socket().tcp
    }

    /// Replaces what `buffer` holds with the next data, and tells whether there was any. It is safe to cancel.
    pub async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        // The buffer grows only for a sender that fills it.
        let size = if buffer.len() == buffer.capacity() { (buffer.len() * 4).clamp(8 << 10, READ_SIZE) } else { 0 };
        buffer.clear();
        buffer.reserve(size);
        let first = match self.failed.take() {
            Some(error) => Err(error),
            None => self.stream.read(buffer).await,
        };
        let mut more = match first {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof && !self.strict => {
                self.lacked_close_notify = true;
                false
            }
            read => read.inspect_err(|error| self.trace.transfer(error))? > 0 && self.stream.tls().is_some(),
        };
        // TLS gives one record at a time.
        while more && buffer.len() < buffer.capacity() {
            let read = self.stream.read(buffer).now_or_never();
            more = matches!(read, Some(Ok(1..)));
            self.failed = read.and_then(Result::err);
        }
        let read = buffer.len();
        self.received += read as u64;
        self.trace.transfer(format_args!("received {read} bytes"));
        Ok(read > 0)
    }

    /// Closes a connection whose data has all been received.
    pub async fn finish_receiving(mut self) {
        let _ = SockRef::from(self.tcp()).set_linger(None);
        let _ = self.stream.shutdown().await;
    }

    pub async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.trace.transfer(format_args!("sending {} bytes", bytes.len()));
        if !std::mem::replace(&mut self.corked, true) {
            cork(self.tcp());
        }
        if self.stream.tls().is_none() || bytes.is_empty() {
            return self.stream.write(bytes).await;
        }
        let (now, later) = bytes.split_at(bytes.len().saturating_sub(HELD_BACK));
        self.stream.write(&std::mem::replace(&mut self.held, later.to_vec())).await?;
        self.stream.write(now).await
    }

    /// Marks the end of the data. Under TLS the last bytes and close_notify leave in one write: a
    /// peer that knows the size closes as soon as it has them, and anything later would draw a reset.
    pub async fn finish_sending(&mut self) -> io::Result<()> {
        if let Stream::Tls(tls) = &mut self.stream {
            match &mut **tls {
                TlsStream::Client(tls) => tls.get_mut().1.writer().write_all(&self.held)?,
                TlsStream::Server(tls) => tls.get_mut().1.writer().write_all(&self.held)?,
            }
        }
        self.stream.shutdown().await
    }

    /// Waits until the peer ends its direction, in which it may send only TLS's own records. It is safe to cancel.
    pub async fn silence(&mut self) -> io::Result<()> {
        if self.receive(&mut Vec::new()).await? { Err(io::Error::other(WrongWay)) } else { Ok(()) }
    }

    /// Whether anything waits to be read. This asks the kernel, since the runtime may not have heard yet.
    pub fn has_input(&self) -> bool {
        matches!(rustix::net::recv(self.tcp(), &mut [0], RecvFlags::PEEK | RecvFlags::DONTWAIT), Ok((1.., _)))
    }

    /// After `finish_sending`, waits until the peer has taken everything, sent nothing, and closed without a reset.
    /// It is safe to cancel.
    pub async fn closed_by_peer(&mut self) -> io::Result<()> {
        self.silence().await?;
        // close_notify comes before the FIN.
        while self.tcp().peek(&mut [0]).await? > 0 {
            let _ = self.tcp().try_read(&mut [0; 512]);
        }
        // The peer's FIN may have crossed our data. The connection ends only when ours is
        // acknowledged too, or with the reset that data sent to a closed socket draws.
        let mut pause = Duration::from_millis(1);
        while self.tcp().peer_addr().is_ok() {
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(50));
        }
        self.tcp().take_error()?.map_or(Ok(()), Err)
    }

    /// Lets what was sent still arrive, and the connection close in good order, when this is dropped.
    pub fn let_go(&self) {
        let _ = SockRef::from(self.tcp()).set_linger(None);
    }
}
