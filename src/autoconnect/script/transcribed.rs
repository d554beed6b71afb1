//! A transport for one of a script's transfers. The script sees the replies to what it asked for, and not those to
//! the rules' own looks and second reads. Over SFTP those replies are made here.

use super::sftp::{reply_for, tell};
use crate::{
    autoconnect::context::Context,
    batch::Chunk,
    ftp::{client::Quiet, wire::Reply},
    transport::{DataType, Download, Error, Features, Listing, NewFile, Result, Stat, Transport, Upload},
};
use async_trait::async_trait;
use parking_lot::Mutex;
use std::collections::HashSet;

pub struct Transcribed<'a> {
    inner: Box<dyn Transport + 'a>,
    context: Context,
    makes_replies: bool,
    is_sending: bool,
    read: Mutex<HashSet<String>>,
}

struct OpenFile<'a, File: ?Sized> {
    inner: Box<File>,
    transport: &'a Transcribed<'a>,
    bytes: usize,
    _quiet: Option<Quiet>,
}

impl<'a> Transcribed<'a> {
    pub fn new(inner: Box<dyn Transport + 'a>, context: Context, makes_replies: bool, is_sending: bool) -> Self {
        Self { inner, context, makes_replies, is_sending, read: Mutex::default() }
    }

    fn quiet(&self, is_quiet: bool) -> Option<Quiet> {
        is_quiet.then(|| self.context.transcript.quiet())
    }

    fn reply<T>(&self, outcome: Result<T>, code: u16, text: impl Into<String>) -> Result<T> {
        match &outcome {
            Ok(_) if self.makes_replies => drop(tell(&self.context, Reply::new(code, text))),
            Err(Error::Refused(_, denial)) if self.makes_replies => drop(tell(&self.context, reply_for(denial))),
            _ => {}
        }
        outcome
    }

    /// To a script, 550 means that there was no such file, so a transfer that breaks off gets another code.
    fn broken<T>(&self, outcome: Result<T>) -> Result<T> {
        if let (Err(Error::Refused(_, denial)), true) = (&outcome, self.makes_replies) {
            tell(&self.context, Reply::new(451, &denial.text));
        }
        outcome
    }
}

#[async_trait]
impl Transport for Transcribed<'_> {
    fn features(&self) -> Features {
        self.inner.features()
    }

    async fn folder(&self) -> Result<Option<String>> {
        self.inner.folder().await
    }

    async fn enter(&self, folder: &str) -> Result<()> {
        self.inner.enter(folder).await
    }

    async fn list(&self, folder: &str) -> Result<Listing> {
        let _quiet = self.quiet(true);
        self.inner.list(folder).await
    }

    async fn stat(&self, path: &str) -> Result<Stat> {
        self.inner.stat(path).await
    }

    async fn takes_ebcdic(&self) -> Result<bool> {
        self.inner.takes_ebcdic().await
    }

    async fn read<'a>(&'a self, path: &str, data_type: DataType, size: Option<u64>) -> Result<Box<dyn Download + 'a>> {
        let is_again = !self.read.lock().insert(path.into());
        let _quiet = self.quiet(self.is_sending || is_again);
        let inner = self.reply(self.inner.read(path, data_type, size).await, 150, "The file is open.")?;
        Ok(Box::new(OpenFile { inner, transport: self, bytes: 0, _quiet }))
    }

    async fn write<'a>(&'a self, file: NewFile<'_>) -> Result<Box<dyn Upload + 'a>> {
        let inner = self.reply(self.inner.write(file).await, 150, "The file is open.")?;
        Ok(Box::new(OpenFile { inner, transport: self, bytes: 0, _quiet: None }))
    }

    async fn rename(&self, from: &str, to: &str, replace: bool) -> Result<()> {
        self.reply(self.inner.rename(from, to, replace).await, 250, "Renamed.")
    }

    async fn remove(&self, path: &str) -> Result<()> {
        let _quiet = self.quiet(self.is_sending);
        self.reply(self.inner.remove(path).await, 250, "Deleted.")
    }
}

#[async_trait]
impl<'a> Download for OpenFile<'a, dyn Download + 'a> {
    async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool> {
        let goes_on = self.transport.broken(self.inner.receive(chunk).await)?;
        self.bytes += if goes_on { chunk.bytes.len() } else { 0 };
        Ok(goes_on)
    }

    async fn finish(self: Box<Self>) -> Result<()> {
        self.transport.reply(self.inner.finish().await, 226, format!("{} bytes received.", self.bytes))
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.transport.reply(self.inner.abandon().await, 426, "The transfer was given up.")
    }
}

#[async_trait]
impl<'a> Upload for OpenFile<'a, dyn Upload + 'a> {
    async fn send(&mut self, chunk: Chunk) -> Result<()> {
        self.bytes += chunk.bytes.len();
        self.transport.broken(self.inner.send(chunk).await)
    }

    async fn finish(self: Box<Self>) -> Result<()> {
        self.transport.broken(self.inner.finish().await)?;
        self.transport.reply(Ok(()), 226, format!("{} bytes sent.", self.bytes))
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.transport.reply(self.inner.abandon().await, 426, "The transfer was given up.")
    }
}
