//! Frames between a command and the operator API: a kind byte, a length, and JSON or batch data.

use serde::{Serialize, de::DeserializeOwned};
use std::{
    io::{self, ErrorKind},
    time::Duration,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufStream},
    net::UnixStream,
};
use tokio_util::sync::CancellationToken;

/// How long a shutdown waits for a command that has stopped reading, such as one piped into a pager.
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_FRAME: u32 = 16 << 20;
const MESSAGE: u8 = b'M';
const DATA: u8 = b'D';

pub enum Frame<T> {
    Message(T),
    Data(Vec<u8>),
}

pub struct Channel {
    stream: BufStream<UnixStream>,
    draining: CancellationToken,
    /// A frame was left half written, so nothing can follow it.
    abandoned: bool,
}

fn confused(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("{cause}; are the command and the server the same release?"))
}

impl Channel {
    pub fn new(stream: UnixStream) -> Self {
        Self { stream: BufStream::new(stream), draining: CancellationToken::new(), abandoned: false }
    }

    /// Once `draining` is cancelled, a frame that the other side does not take in time fails.
    pub fn hurried_by(&mut self, draining: CancellationToken) {
        self.draining = draining;
    }

    async fn write(&mut self, kind: u8, payload: &[u8]) -> io::Result<()> {
        let write = async {
            self.stream.write_u8(kind).await?;
            self.stream.write_u32(payload.len() as u32).await?;
            self.stream.write_all(payload).await?;
            self.stream.flush().await
        };
        let overdue = async {
            self.draining.cancelled().await;
            tokio::time::sleep(PATIENCE).await;
        };
        if !self.abandoned {
            tokio::select! {
                biased;
                written = write => return written,
                () = overdue => self.abandoned = true,
            }
        }
        Err(io::Error::new(ErrorKind::TimedOut, "it stopped reading during a shutdown"))
    }

    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.write(MESSAGE, &serde_json::to_vec(message)?).await
    }

    pub async fn send_data(&mut self, data: &[u8]) -> io::Result<()> {
        self.write(DATA, data).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<Frame<T>> {
        let (kind, length) = (self.stream.read_u8().await?, self.stream.read_u32().await?);
        if length > MAX_FRAME {
            return Err(confused("a frame is too long"));
        }
        let mut payload = vec![0; length as usize];
        self.stream.read_exact(&mut payload).await?;
        if kind == DATA {
            Ok(Frame::Data(payload))
        } else {
            serde_json::from_slice(&payload).map(Frame::Message).map_err(confused)
        }
    }

    /// Waits until the other side goes away, or speaks out of turn. It is safe to cancel.
    pub async fn closed(&mut self) {
        let _ = self.stream.read_u8().await;
    }

    /// The next frame, which must not be data.
    pub async fn expect<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        match self.receive().await? {
            Frame::Message(message) => Ok(message),
            Frame::Data(_) => Err(confused("data came out of turn")),
        }
    }
}
