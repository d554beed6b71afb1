//! A TCP connection that is either plain or under TLS, on either side.

use crate::tls::Acceptor;
use rustls::pki_types::ServerName;
use std::{
    io::{self, ErrorKind, IoSlice},
    pin::Pin,
    sync::{Arc, OnceLock},
    task::{Context, Poll, ready},
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, ReadBuf},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, TlsStream};

/// Our part in a TLS handshake.
#[derive(Clone)]
pub enum Security {
    Accept(Acceptor),
    Connect(TlsConnector, ServerName<'static>),
}

pub struct Socket {
    pub tcp: TcpStream,
    /// Present under TLS.
    records: Option<RecordBoundary>,
    tap: Option<Tap>,
}

/// A copy of the next bytes that are read. It outlives a connection that a failed handshake has taken with it.
#[derive(Clone, Default)]
pub struct Tap(Arc<OnceLock<Vec<u8>>>);

impl Tap {
    const MOST: usize = 100;

    pub fn seen(&self) -> &[u8] {
        self.0.get().map_or(&[], Vec::as_slice)
    }
}

/// Follows TLS record headers, to tell an end between records from a cut inside one.
#[derive(Default)]
struct RecordBoundary {
    header_seen: usize,
    remaining: usize,
}

impl RecordBoundary {
    fn pass(&mut self, mut bytes: &[u8]) {
        while let Some(first) = bytes.first() {
            let mut taken = 1;
            match self.header_seen {
                0..3 => self.header_seen += 1,
                3..5 => {
                    (self.header_seen, self.remaining) =
                        (self.header_seen + 1, self.remaining << 8 | usize::from(*first))
                }
                _ => {
                    taken = self.remaining.min(bytes.len());
                    self.remaining -= taken;
                }
            }
            if self.header_seen == 5 && self.remaining == 0 {
                self.header_seen = 0;
            }
            bytes = &bytes[taken..];
        }
    }
}

impl AsyncRead for Socket {
    /// Reads until the kernel says there is no more. Tokio takes a short read to mean that, but a
    /// read also stops short at urgent data, which is how ABOR arrives.
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let (Self { tcp, records, tap }, before) = (self.get_mut(), buffer.filled().len());
        loop {
            ready!(tcp.poll_read_ready(context))?;
            match tcp.try_read_buf(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                read => {
                    let bytes = &buffer.filled()[before..];
                    records.iter_mut().for_each(|records| records.pass(bytes));
                    if let Some(Tap(seen)) = tap.take() {
                        seen.get_or_init(|| bytes[..bytes.len().min(Tap::MOST)].into());
                    }
                    return Poll::Ready(read.map(drop));
                }
            }
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.tcp).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.tcp).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(context)
    }
}

pub enum Stream {
    Plain(Socket),
    Tls(Box<TlsStream<BufReader<Socket>>>),
}

impl Stream {
    pub fn new(tcp: TcpStream) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        Ok(Self::Plain(Socket { tcp, records: None, tap: None }))
    }

    /// Under TLS it sees nothing.
    pub fn tap(&mut self) -> Tap {
        if let Self::Plain(socket) = self { socket.tap.insert(Tap::default()).clone() } else { Tap::default() }
    }

    /// Runs the handshake. rustls reads 4 KiB at a time, so bulk data wants a `read_ahead` of more.
    pub async fn secure(self, security: &Security, read_ahead: usize) -> io::Result<Self> {
        let Self::Plain(socket) = self else { return Err(io::Error::other("TLS is already in use")) };
        let socket =
            BufReader::with_capacity(read_ahead, Socket { records: Some(RecordBoundary::default()), ..socket });
        let handshake = async {
            Ok(Self::Tls(Box::new(match security {
                Security::Accept(acceptor) => acceptor.accept(socket).await?.into(),
                Security::Connect(connector, name) => connector.connect(name.clone(), socket).await?.into(),
            })))
        };
        // Boxed, or its kilobytes would be part of every future that can open a connection, several times over.
        Box::pin(handshake).await
    }

    /// Leaves the connection open without TLS. With `notify`, sends close_notify first.
    pub async fn clear(self, notify: bool) -> io::Result<Self> {
        let Self::Tls(mut tls) = self else { return Ok(self) };
        if notify {
            tls.get_mut().1.send_close_notify();
            tls.flush().await?;
        }
        let socket = match *tls {
            TlsStream::Client(tls) => tls.into_inner().0,
            TlsStream::Server(tls) => tls.into_inner().0,
        };
        Ok(Self::Plain(Socket { records: None, ..socket.into_inner() }))
    }

    pub fn socket(&self) -> &Socket {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(tls) => tls.get_ref().0.get_ref(),
        }
    }

    pub fn tls(&self) -> Option<&rustls::CommonState> {
        if let Self::Tls(tls) = self { Some(tls.get_ref().1) } else { None }
    }

    /// Reads into the spare capacity of `buffer`. It is safe to cancel. An end between TLS records
    /// without close_notify is `UnexpectedEof`; one inside a record is `ConnectionAborted`.
    pub async fn read(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        let read = match self {
            Self::Plain(socket) => socket.read_buf(buffer).await,
            Self::Tls(tls) => tls.read_buf(buffer).await,
        };
        let inside_record = self.socket().records.as_ref().is_some_and(|records| records.header_seen > 0);
        read.map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof if inside_record => {
                io::Error::new(ErrorKind::ConnectionAborted, "it was cut inside a TLS record")
            }
            ErrorKind::UnexpectedEof => io::Error::new(ErrorKind::UnexpectedEof, "it ended without a TLS close_notify"),
            _ => error,
        })
    }

    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.write_all(bytes).await,
            Self::Tls(tls) => tls.write_all(bytes).await.and(tls.flush().await),
        }
    }

    /// Ends our direction: close_notify under TLS, then FIN.
    pub async fn shutdown(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.shutdown().await,
            Self::Tls(tls) => tls.shutdown().await,
        }
    }
}
