//! Matching answers to requests, of which many may be on their way at once, for several files.

use super::packets::{self, Answer, Kind, Request};
use crate::transport::{Error, Patience, Result};
use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::oneshot,
    task::JoinHandle,
};

const MAX_PACKET: u32 = 1 << 20;

pub trait Stream: AsyncRead + AsyncWrite + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Send + 'static> Stream for S {}

type Writer = std::pin::Pin<Box<dyn AsyncWrite + Send>>;

#[derive(Default)]
struct Unanswered {
    last_id: u32,
    senders: HashMap<u32, oneshot::Sender<Answer>>,
    /// Why no more answers come.
    ended: Option<Error>,
}

impl Unanswered {
    fn end(&mut self, cause: Error) {
        self.ended.get_or_insert(cause);
        self.senders.clear();
    }

    fn cause(&self) -> Error {
        match &self.ended {
            Some(Error::Protocol(cause)) => Error::Protocol(cause),
            Some(Error::Ssh(cause)) => Error::Ssh(cause.clone()),
            _ => Error::Ssh("an earlier request was not answered".into()),
        }
    }
}

pub struct Requests {
    /// `None` once a packet did not get through whole.
    writer: tokio::sync::Mutex<Option<Writer>>,
    unanswered: Arc<Mutex<Unanswered>>,
    reader: JoinHandle<()>,
    patience: Patience,
    extensions: Vec<Vec<u8>>,
}

/// If it is dropped, so is the answer.
pub struct Pending(oneshot::Receiver<Answer>);

fn lost(error: std::io::Error) -> Error {
    Error::Ssh(format!("the connection was lost: {error}"))
}

async fn read(stream: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>> {
    let length = stream.read_u32().await.map_err(lost)?;
    if length > MAX_PACKET {
        return Err(Error::Protocol("an SFTP packet is longer than 1 MiB; does the account print text at logon?"));
    }
    let mut packet = vec![0; length as usize];
    stream.read_exact(&mut packet).await.map_err(lost)?;
    Ok(packet)
}

async fn hand_out_answers(mut stream: impl AsyncRead + Unpin, unanswered: Arc<Mutex<Unanswered>>) {
    let malformed = || Error::Protocol("it sent a malformed SFTP packet");
    loop {
        match read(&mut stream).await.and_then(|packet| packets::answer(&packet).ok_or_else(malformed)) {
            Ok((id, answer)) => drop(unanswered.lock().senders.remove(&id).map(|sender| sender.send(answer))),
            Err(error) => return unanswered.lock().end(error),
        }
    }
}

impl Requests {
    pub async fn start(stream: impl Stream, patience: Patience) -> Result<Self> {
        let (mut reader, mut writer) = tokio::io::split(stream);
        let greet = async {
            writer.write_all(&Request::new(Kind::Init).numbered(3)).await.map_err(lost)?;
            read(&mut reader).await
        };
        let extensions = packets::extensions(&patience.wait(greet).await??)
            .ok_or(Error::Protocol("it does not speak version 3 of SFTP"))?;
        let unanswered = Arc::<Mutex<Unanswered>>::default();
        let reader = tokio::spawn(hand_out_answers(reader, unanswered.clone()));
        Ok(Self { writer: Some(Box::pin(writer) as Writer).into(), unanswered, reader, patience, extensions })
    }

    pub fn offers(&self, extension: &[u8]) -> bool {
        self.extensions.iter().any(|name| name == extension)
    }

    pub async fn send(&self, request: Request) -> Result<Pending> {
        let (mut place, (sender, answer)) = (self.writer.lock().await, oneshot::channel());
        let (mut writer, id) = {
            let mut unanswered = self.unanswered.lock();
            let writer = place.take().filter(|_| unanswered.ended.is_none()).ok_or_else(|| unanswered.cause())?;
            let id = unanswered.last_id.wrapping_add(1);
            unanswered.last_id = id;
            unanswered.senders.insert(id, sender);
            (writer, id)
        };
        self.patience.wait(writer.write_all(&request.numbered(id))).await?.map_err(lost)?;
        *place = Some(writer);
        Ok(Pending(answer))
    }

    pub async fn answer(&self, pending: Pending) -> Result<Answer> {
        let answer = self.patience.wait(pending.0).await.inspect_err(|_| self.unanswered.lock().end(Error::TimedOut));
        answer?.map_err(|_| self.unanswered.lock().cause())
    }

    pub async fn ask(&self, request: Request) -> Result<Answer> {
        self.answer(self.send(request).await?).await
    }
}

impl Drop for Requests {
    fn drop(&mut self) {
        self.reader.abort();
    }
}
