//! An FTP session as a [`Transport`]. It has one control connection, so requests and files take turns.

use super::{Client, Error, Result, Transfer};
use crate::{
    batch::{Attributes, Chunk, Content},
    ftp::wire::{Mode, Representation},
    transport::{DataType, Download, Features, Listing, NewFile, Reason, Stat, Transport, Upload},
};
use async_trait::async_trait;
use tokio::sync::{Mutex, MutexGuard};

struct FtpTransport<'a> {
    client: Mutex<&'a mut Client>,
    mode: Mode,
    features: Features,
}

/// It keeps the control connection until it ends.
struct OpenFile<'a, 'c> {
    client: MutexGuard<'a, &'c mut Client>,
    /// `None` after an error.
    transfer: Option<Transfer>,
    /// The path of a download, until data shows that it is a file.
    unproved: Option<String>,
}

const ENDED: Error = Error::Protocol("a transfer was used after it had failed");

/// The record format as SITE takes it, as far as it is known.
pub fn site_operands(attributes: &Attributes) -> Vec<String> {
    let number = |name, value: Option<u16>| value.filter(|value| *value > 0).map(|value| format!("{name}={value:05}"));
    let format = attributes.recfm.as_ref().map(|format| format!("RECFM={format}"));
    [number("LRECL", attributes.lrecl), number("BLKSIZE", attributes.blksize), format].into_iter().flatten().collect()
}

impl Client {
    /// Files travel in this MODE.
    pub fn transport(&mut self, mode: Mode) -> Box<dyn Transport + '_> {
        let features = Features {
            is_mailbox: self.is_mailbox,
            marks_end: mode != Mode::Stream,
            converts_text: true,
            chooses_names: true,
            concurrency: 1,
        };
        Box::new(FtpTransport { client: Mutex::new(self), mode, features })
    }
}

/// The refusal of a download may mean that it is of a directory. Some servers say so only after they have begun it.
async fn unless_folder(client: &mut Client, path: Option<&str>, error: Error) -> Error {
    let may_be_folder = !client.is_mailbox && !matches!(error.reason(), None | Some(Reason::Closing));
    match (path.filter(|_| may_be_folder), error) {
        (Some(path), Error::Refused(what, denial)) => match client.is_directory(path).await {
            Ok(true) => Error::refused(what, Reason::Folder, denial.text),
            Ok(false) => Error::Refused(what, denial),
            Err(lost) => lost,
        },
        (_, error) => error,
    }
}

impl FtpTransport<'_> {
    fn representation(&self, DataType { content, records }: DataType) -> Representation {
        Representation { content, records, mode: self.mode }
    }
}

#[async_trait]
impl Transport for FtpTransport<'_> {
    fn features(&self) -> Features {
        self.features
    }

    async fn folder(&self) -> Result<Option<String>> {
        self.client.lock().await.directory().await
    }

    async fn enter(&self, folder: &str) -> Result<()> {
        self.client.lock().await.require("CWD", folder).await.map(drop)
    }

    async fn list(&self, folder: &str) -> Result<Listing> {
        self.client.lock().await.list(folder).await
    }

    async fn stat(&self, path: &str) -> Result<Stat> {
        self.client.lock().await.stat(path).await
    }

    async fn takes_ebcdic(&self) -> Result<bool> {
        let ebcdic = Representation { content: Content::Ebcdic, ..Representation::default() };
        match self.client.lock().await.represent(ebcdic).await {
            Err(error) if error.leaves_session() => Ok(false),
            set => set.map(|()| true),
        }
    }

    async fn read<'a>(&'a self, path: &str, data_type: DataType, _: Option<u64>) -> Result<Box<dyn Download + 'a>> {
        let mut client = self.client.lock().await;
        client.represent(self.representation(data_type)).await?;
        match client.begin("RETR", path).await {
            Ok(transfer) => Ok(Box::new(OpenFile { client, transfer: Some(transfer), unproved: Some(path.into()) })),
            Err(error) => Err(unless_folder(&mut client, Some(path), error).await),
        }
    }

    async fn write<'a>(&'a self, file: NewFile<'_>) -> Result<Box<dyn Upload + 'a>> {
        let mut client = self.client.lock().await;
        client.represent(self.representation(file.data_type)).await?;
        let operands = file.attributes.map(site_operands).unwrap_or_default();
        if !operands.is_empty() {
            // A server that does not know of formats may refuse it.
            client.command("SITE", &operands.join(" ")).await?;
        }
        let verb = if file.path.is_some() { "STOR" } else { "STOU" };
        let transfer = client.begin(verb, file.path.unwrap_or("")).await?;
        Ok(Box::new(OpenFile { client, transfer: Some(transfer), unproved: None }))
    }

    async fn rename(&self, from: &str, to: &str, _: bool) -> Result<()> {
        self.client.lock().await.rename(from, to).await
    }

    async fn remove(&self, path: &str) -> Result<()> {
        self.client.lock().await.require("DELE", path).await.map(drop)
    }
}

impl OpenFile<'_, '_> {
    async fn end_on_error<T>(&mut self, outcome: Result<T>) -> Result<T> {
        match outcome {
            Err(error) => {
                let error = self.transfer.take().ok_or(ENDED)?.explain(&mut self.client, error).await;
                Err(unless_folder(&mut self.client, self.unproved.as_deref(), error).await)
            }
            done => done,
        }
    }

    async fn give_up(mut self) -> Result<()> {
        self.transfer.take().ok_or(ENDED)?.abandon(&mut self.client).await
    }
}

#[async_trait]
impl Download for OpenFile<'_, '_> {
    async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool> {
        let received = self.transfer.as_mut().ok_or(ENDED)?.receive(&self.client.patience, chunk).await;
        self.unproved.take_if(|_| matches!(received, Ok(true)));
        self.end_on_error(received).await
    }

    async fn finish(mut self: Box<Self>) -> Result<()> {
        let Err(error) = self.transfer.take().ok_or(ENDED)?.finish_receiving(&mut self.client).await else {
            return Ok(());
        };
        Err(unless_folder(&mut self.client, self.unproved.as_deref(), error).await)
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.give_up().await
    }
}

#[async_trait]
impl Upload for OpenFile<'_, '_> {
    async fn send(&mut self, chunk: Chunk) -> Result<()> {
        let sent = self.transfer.as_mut().ok_or(ENDED)?.send(&self.client.patience, chunk).await;
        self.end_on_error(sent).await
    }

    async fn finish(mut self: Box<Self>) -> Result<()> {
        self.transfer.take().ok_or(ENDED)?.finish_sending(&mut self.client).await
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.give_up().await
    }
}
