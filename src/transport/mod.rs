//! What a partner's end can do, in no protocol's words.
//!
//! Each protocol implements [`Transport`], and `conformance.rs` holds what all of them must do. A transport reports
//! what the server said and draws no conclusions: those are for `autoconnect/collect/` and `autoconnect/send/`.

#[cfg(test)]
pub mod conformance;
mod dial;
mod error;
mod files;
mod logon_timer;
pub mod ports;

pub use dial::{Patience, reach};
pub use error::{Denial, Error, Reason, Result};
pub use files::{Entry, Kind, Listing, MAX_LISTING, Metadata, RawNames, Stat, join, split, tidy};
pub use logon_timer::LogonTimer;

use crate::batch::{Attributes, Chunk, Content};
use async_trait::async_trait;

/// What a transport declares of its end. The rules never guess these.
#[derive(Debug, Clone, Copy)]
pub struct Features {
    /// The server has said that it is a mailbox. It shows only whole files, hands each out once, overwrites nothing
    /// and cannot rename. Its names are not paths.
    pub is_mailbox: bool,
    /// The protocol marks a file's end, so nothing on the way can cut a file short unnoticed.
    pub marks_end: bool,
    /// The server changes the line ends of text, so text's size there is not its size here.
    pub converts_text: bool,
    /// The server can choose a new file's name.
    pub chooses_names: bool,
    /// How many requests are worth making at once. More are allowed, and wait their turn.
    pub concurrency: usize,
}

/// What the bytes of a transfer mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct DataType {
    pub content: Content,
    /// Record ends are marked.
    pub records: bool,
}

impl DataType {
    pub const BINARY: Self = Self { content: Content::Binary, records: false };
}

/// A file to be written.
#[derive(Debug, Clone, Copy)]
pub struct NewFile<'a> {
    /// `None` leaves the name to a server that `chooses_names`.
    pub path: Option<&'a str>,
    /// Without this, a server that can refuse to overwrite is asked to.
    pub replace: bool,
    pub data_type: DataType,
    /// The record format, for a server that is to be told of it.
    pub attributes: Option<&'a Attributes>,
}

/// A session with a partner's server. Paths have `/` between their parts, and start from the working folder.
///
/// Every method takes `&self`, so several files can be on their way at once. After an error that does not
/// [leave the session](Error::leaves_session), nothing more can be expected of it.
#[async_trait]
pub trait Transport: Send + Sync {
    fn features(&self) -> Features;

    /// The working folder, if the server tells.
    async fn folder(&self) -> Result<Option<String>>;

    async fn enter(&self, folder: &str) -> Result<()>;

    /// `""` is the working folder. One that may not be listed is an error, never an empty listing.
    async fn list(&self, folder: &str) -> Result<Listing>;

    /// The same, and asks twice more after a refusal that may pass.
    async fn list_with_retry(&self, folder: &str) -> Result<Listing> {
        for _ in 0..2 {
            match self.list(folder).await {
                Err(error) if error.reason() == Some(Reason::Passing) => {}
                listing => return listing,
            }
        }
        self.list(folder).await
    }

    /// A refusal is [`Stat::Unknown`]. An error means that the session is lost.
    async fn stat(&self, path: &str) -> Result<Stat>;

    /// The same, and asks once more after a refusal that may pass.
    async fn stat_with_retry(&self, path: &str) -> Result<Stat> {
        match self.stat(path).await? {
            Stat::Unknown(Reason::Passing | Reason::Other) => self.stat(path).await,
            stat => Ok(stat),
        }
    }

    /// Whether the server keeps EBCDIC text as such.
    async fn takes_ebcdic(&self) -> Result<bool>;

    /// `size` is only a hint.
    async fn read<'a>(&'a self, path: &str, data_type: DataType, size: Option<u64>) -> Result<Box<dyn Download + 'a>>;

    async fn write<'a>(&'a self, file: NewFile<'_>) -> Result<Box<dyn Upload + 'a>>;

    /// Without `replace`, a server that can refuse to overwrite is asked to.
    async fn rename(&self, from: &str, to: &str, replace: bool) -> Result<()>;

    async fn remove(&self, path: &str) -> Result<()>;
}

/// A file on its way here. An error ends it. Unless it is finished, the server is given no receipt.
#[async_trait]
pub trait Download: Send {
    /// Replaces what `chunk` holds with the next data, and tells whether the file goes on.
    async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool>;

    /// Closes a file that has been read to its end, and takes the server's word that this was all of it.
    async fn finish(self: Box<Self>) -> Result<()>;

    async fn abandon(self: Box<Self>) -> Result<()>;
}

/// A file on its way there. An error ends it. Unless it is finished, the server is not told that it is whole.
#[async_trait]
pub trait Upload: Send {
    async fn send(&mut self, chunk: Chunk) -> Result<()>;

    /// `Ok` is the server's acknowledgement.
    async fn finish(self: Box<Self>) -> Result<()>;

    async fn abandon(self: Box<Self>) -> Result<()>;
}
