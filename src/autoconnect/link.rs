//! A connection to a partner, by FTP or by SFTP.
//!
//! The clients' futures are large. They are boxed here, or each caller up to the script would hold copies on its stack.

use crate::{
    batch::Chunk,
    ftp::{
        client::{self as ftp, Error, Facts, Result},
        wire::{Reply, Representation},
    },
    sftp::client as sftp,
    trace::Trace,
};
use std::net::SocketAddr;

pub enum Link {
    Ftp(Box<ftp::Client>),
    Sftp(Box<sftp::Client>),
}

/// A file on its way. If it is dropped, the partner cannot take it for a whole one.
pub enum Transfer<'a> {
    Ftp(Box<ftp::Transfer<'a>>),
    Sftp(Box<sftp::Transfer<'a>>),
}

/// The same words for both protocols.
macro_rules! either {
    ($value:expr, $inner:ident => $work:expr) => {
        match $value {
            Self::Ftp($inner) => $work,
            Self::Sftp($inner) => $work,
        }
    };
}

impl Link {
    fn ftp(&self) -> Option<&ftp::Client> {
        if let Self::Ftp(client) = self { Some(client) } else { None }
    }

    pub fn is_sftp(&self) -> bool {
        self.ftp().is_none()
    }

    /// The server speaks the mailbox dialect, and hands each batch out once.
    pub fn is_mailbox(&self) -> bool {
        self.ftp().is_some_and(|client| client.is_mailbox)
    }

    pub fn is_identified(&self) -> bool {
        self.ftp().is_some_and(|client| client.is_identified)
    }

    /// Whether TLS is on.
    pub fn is_protected(&self) -> bool {
        self.ftp().is_some_and(ftp::Client::is_protected)
    }

    pub fn is_logged_on(&self) -> bool {
        either!(self, client => client.is_logged_on())
    }

    /// Our end of the connection, and the server's.
    pub fn ends(&self) -> (SocketAddr, SocketAddr) {
        match self {
            Self::Ftp(client) => client.ends(),
            Self::Sftp(client) => client.ends,
        }
    }

    pub fn data_ends(&self) -> Option<(SocketAddr, SocketAddr)> {
        self.ftp()?.data_ends
    }

    pub fn keep_alive(&self, seconds: u32) {
        either!(self, client => client.keep_alive(seconds))
    }

    pub fn set_passive(&mut self, passive: bool) {
        if let Self::Ftp(client) = self {
            client.passive = passive;
        }
    }

    pub fn trace_to(&mut self, trace: Trace) {
        match self {
            Self::Ftp(client) => client.trace_to(trace),
            Self::Sftp(client) => client.trace = trace,
        }
    }

    pub async fn log_on(self, password: &str) -> Result<Self> {
        Ok(match self {
            Self::Ftp(client) => Self::Ftp(Box::pin(client.log_on(password)).await?.into()),
            Self::Sftp(client) => Self::Sftp(Box::pin(client.log_on(password)).await?.into()),
        })
    }

    /// Follows each reply that tells a script that it is logged on.
    pub async fn welcomed(self) -> Result<Self> {
        match self {
            Self::Ftp(client) => Ok(Self::Ftp(Box::pin(client.welcomed()).await?.into())),
            sftp => Ok(sftp),
        }
    }

    pub async fn command(&mut self, verb: &str, operand: &str) -> Result<Reply> {
        either!(self, client => Box::pin(client.command(verb, operand)).await)
    }

    /// A command that must succeed.
    pub async fn require(&mut self, verb: &str, operand: &str) -> Result<Reply> {
        match self.command(verb, operand).await? {
            reply if reply.is_done() => Ok(reply),
            reply => Err(Error::Refused(format!("{verb} {operand}").trim_end().into(), reply.into())),
        }
    }

    pub async fn represent(&mut self, way: Representation) -> Result<()> {
        match self {
            Self::Ftp(client) => Box::pin(client.represent(way)).await,
            Self::Sftp(client) => client.represent(way),
        }
    }

    /// The server has accepted TYPE, MODE or STRU with that part of `way`.
    pub fn was_set(&mut self, verb: &str, way: Representation) {
        if let Self::Ftp(client) = self {
            client.was_set(verb, way);
        }
    }

    pub fn was_reset(&mut self) {
        if let Self::Ftp(client) = self {
            client.was_reset();
        }
    }

    pub async fn directory(&mut self) -> Result<Option<String>> {
        match self {
            Self::Ftp(client) => Box::pin(client.directory()).await,
            Self::Sftp(client) => Ok(Some(client.directory())),
        }
    }

    pub async fn is_directory(&mut self, name: &str) -> Result<bool> {
        either!(self, client => Box::pin(client.is_directory(name)).await)
    }

    pub async fn size(&mut self, name: &str) -> Result<Option<u64>> {
        match self {
            Self::Ftp(client) => Box::pin(client.size(name)).await,
            Self::Sftp(client) => Ok(Box::pin(client.facts(name)).await?.size),
        }
    }

    pub async fn facts(&mut self, name: &str) -> Result<Facts> {
        either!(self, client => Box::pin(client.facts(name)).await)
    }

    /// The facts of the file that has just been fetched. Once an SFTP mailbox has our close, the name
    /// may be the next batch's, so they are from before it.
    pub async fn facts_after_fetch(&mut self, name: &str) -> Result<Facts> {
        match self {
            Self::Ftp(client) => Box::pin(client.facts(name)).await,
            Self::Sftp(client) => client.at_end.take().ok_or_else(|| Error::Ssh("the connection was lost".into())),
        }
    }

    pub async fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        either!(self, client => Box::pin(client.rename(from, to)).await)
    }

    pub async fn names(&mut self, path: &str) -> Result<Vec<String>> {
        either!(self, client => Box::pin(client.names(path)).await)
    }

    pub async fn listing(&mut self, verb: &str, path: &str) -> Result<Vec<u8>> {
        either!(self, client => Box::pin(client.listing(verb, path)).await)
    }

    pub async fn retrieve(&mut self, name: &str) -> Result<Transfer<'_>> {
        Ok(match self {
            Self::Ftp(client) => Transfer::Ftp(Box::pin(client.begin("RETR", name)).await?.into()),
            Self::Sftp(client) => Transfer::Sftp(Box::pin(client.retrieve(name)).await?.into()),
        })
    }

    /// Begins the file `stored_as`, which is to become `name`. With no name, an FTP server chooses one.
    pub async fn store(&mut self, name: Option<&str>, stored_as: &str) -> Result<Transfer<'_>> {
        let verb = if name.is_some() { "STOR" } else { "STOU" };
        Ok(match self {
            Self::Ftp(client) => Transfer::Ftp(Box::pin(client.begin(verb, stored_as)).await?.into()),
            Self::Sftp(client) => {
                Transfer::Sftp(Box::pin(client.store(name.unwrap_or(stored_as), stored_as)).await?.into())
            }
        })
    }

    pub async fn quit(self) {
        match self {
            Self::Ftp(client) => Box::pin(client.quit()).await,
            Self::Sftp(client) => Box::pin(client.close()).await,
        }
    }

    pub async fn close(self) {
        either!(self, client => Box::pin(client.close()).await)
    }
}

impl Transfer<'_> {
    pub async fn send(&mut self, chunk: Chunk) -> Result<()> {
        either!(self, transfer => transfer.send(chunk).await)
    }

    pub async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool> {
        either!(self, transfer => transfer.receive(chunk).await)
    }

    pub async fn explain(self, error: Error) -> Error {
        either!(self, transfer => Box::pin(transfer.explain(error)).await)
    }

    pub async fn abandon(self) -> Result<()> {
        either!(self, transfer => Box::pin(transfer.abandon()).await)
    }

    pub async fn finish_receiving(self) -> Result<()> {
        either!(self, transfer => Box::pin(transfer.finish_receiving()).await)
    }

    /// Tells whether the server's receipt leaves no doubt of the size.
    pub async fn finish_sending(self) -> Result<bool> {
        match self {
            Self::Ftp(transfer) => Box::pin(transfer.finish_sending()).await,
            Self::Sftp(transfer) => Box::pin(transfer.finish_sending()).await.map(|()| true),
        }
    }
}
