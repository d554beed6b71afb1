//! A connection as a script sees it: FTP's commands and replies, whichever protocol it has.

use super::{sftp, transcribed::Transcribed};
use crate::{
    autoconnect::{connection::Connection, context::Context},
    ftp::{
        client as ftp,
        wire::{Mode, Reply, Representation},
    },
    transport::{Error, Listing, Result, Transport},
};
use std::net::SocketAddr;

pub struct Link {
    pub connection: Connection,
    context: Context,
}

impl Link {
    pub fn new(connection: Connection, context: &Context) -> Self {
        Self { connection, context: context.clone() }
    }

    /// `None` over SFTP, which has no data connections, no TLS and no types.
    pub fn ftp(&self) -> Option<&ftp::Client> {
        if let Connection::Ftp(client) = &self.connection { Some(client) } else { None }
    }

    pub fn ftp_mut(&mut self) -> Option<&mut ftp::Client> {
        if let Connection::Ftp(client) = &mut self.connection { Some(client) } else { None }
    }

    /// The server speaks the mailbox dialect, in which quotes are part of a name.
    pub fn is_mailbox(&self) -> bool {
        self.ftp().is_some_and(|client| client.is_mailbox)
    }

    /// Whether TLS is on.
    pub fn is_protected(&self) -> bool {
        self.ftp().is_some_and(ftp::Client::is_protected)
    }

    pub fn is_logged_on(&self) -> bool {
        match &self.connection {
            Connection::Ftp(client) => client.is_logged_on(),
            Connection::Sftp(client) => client.session().is_some(),
        }
    }

    /// Our end of the connection, and the server's.
    pub fn ends(&self) -> (SocketAddr, SocketAddr) {
        match &self.connection {
            Connection::Ftp(client) => client.ends(),
            Connection::Sftp(client) => client.ends,
        }
    }

    pub fn keep_alive(&self, seconds: u32) {
        match &self.connection {
            Connection::Ftp(client) => client.keep_alive(seconds),
            Connection::Sftp(client) => client.keep_alive(seconds),
        }
    }

    /// Gives the script the greeting that an SFTP server does not give.
    pub fn greet(&self, host: &str, port: u16) {
        if self.ftp().is_none() {
            let text = format!("Connected to {host} port {port} by SSH. Its host key is known.");
            sftp::tell(&self.context, Reply::new(220, text));
        }
    }

    /// Follows each reply that tells a script that it is logged on.
    pub async fn welcomed(mut self) -> Result<Self> {
        if let Connection::Ftp(client) = self.connection {
            self.connection = Connection::Ftp(Box::pin(client.welcomed()).await?.into());
        }
        Ok(self)
    }

    pub async fn command(&mut self, verb: &str, operand: &str) -> Result<Reply> {
        match &mut self.connection {
            Connection::Ftp(client) => Box::pin(client.command(verb, operand)).await,
            Connection::Sftp(client) => Box::pin(sftp::command(client, &self.context, verb, operand)).await,
        }
    }

    /// A command that must succeed.
    pub async fn require(&mut self, verb: &str, operand: &str) -> Result<Reply> {
        match self.command(verb, operand).await? {
            reply if reply.is_done() => Ok(reply),
            reply => Err(Error::Refused(format!("{verb} {operand}").trim_end().into(), reply.into())),
        }
    }

    pub async fn represent(&mut self, way: Representation) -> Result<()> {
        if let Some(client) = self.ftp_mut() { Box::pin(client.represent(way)).await } else { Ok(()) }
    }

    /// With `is_sending`, what is read or removed is the rules' own business, and not the script's.
    pub fn transport(&mut self, mode: Mode, is_sending: bool) -> Result<Transcribed<'_>> {
        let (makes_replies, context) = (self.ftp().is_none(), self.context.clone());
        let not_logged_on = |_: &Error| drop(sftp::tell(&context, Reply::new(530, "Not logged on.")));
        let transport = self.connection.transport(mode).inspect_err(not_logged_on)?;
        Ok(Transcribed::new(transport, context, makes_replies, is_sending))
    }

    pub async fn directory(&mut self) -> Result<Option<String>> {
        self.transport(Mode::Stream, false)?.folder().await
    }

    pub async fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        match &mut self.connection {
            Connection::Ftp(client) => Box::pin(client.rename(from, to)).await,
            Connection::Sftp(client) => Box::pin(sftp::rename(client, &self.context, from, to)).await,
        }
    }

    /// What a directory holds, or what a name or a pattern stands for.
    pub async fn find(&mut self, pattern: &str) -> Result<Listing> {
        match &mut self.connection {
            Connection::Ftp(client) => Box::pin(super::patterns::find(client, pattern)).await,
            Connection::Sftp(client) => Ok(Box::pin(sftp::list(client, &self.context, "NLST", pattern)).await?.0),
        }
    }

    /// The text of LIST or NLST.
    pub async fn listing(&mut self, verb: &str, path: &str) -> Result<Vec<u8>> {
        match &mut self.connection {
            Connection::Ftp(client) => Ok(Box::pin(client.listing(verb, path)).await?.0),
            Connection::Sftp(client) => Ok(Box::pin(sftp::list(client, &self.context, verb, path)).await?.1),
        }
    }

    pub async fn close(self) {
        match self.connection {
            Connection::Ftp(client) => Box::pin(client.close()).await,
            sftp => sftp.quit().await,
        }
    }
}
