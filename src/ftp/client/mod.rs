//! The FTP client that auto connect uses: commands and replies.

mod account;
mod denial;
mod diagnosis;
mod dialog;
mod listing;
mod logon;
mod lookup;
mod resumption;
mod transcript;
mod transfer;
mod transport;

pub use crate::transport::{Error, Patience, Result};
pub use logon::Setup;
pub use transcript::{Quiet, Transcript};
use transfer::Transfer;
pub use transport::site_operands;

use super::{
    options::chosen,
    wire::{Control, LineError, MODES, Reply, ReplyReader, Representation, STRUCTURES, Security, TYPES},
};
use crate::{batch::decode_name, odf::Server, trace::Trace, transport::RawNames};
use std::{io, net::SocketAddr, sync::Arc, time::Duration};

pub struct Client {
    control: Control,
    server: Arc<Server>,
    patience: Patience,
    transcript: Transcript,
    /// Present while data connections are protected.
    security: Option<Security>,
    logon_timer: crate::transport::LogonTimer,
    account: account::Account,
    dialog: dialog::Dialog,
    resumption: resumption::Resumption,
    logged_on: bool,
    /// A command or a reply did not get through whole, so a later reply could be taken for the wrong command's.
    out_of_step: bool,
    /// The server has answered SITE IDENT as a mailbox does.
    pub is_identified: bool,
    /// The server is a mailbox like ours, which hands each batch out once.
    pub is_mailbox: bool,
    pub passive: bool,
    /// What the server has agreed to. Its type is known only once we have set it.
    way: Representation,
    typed: bool,
    raw_names: RawNames,
    learnt: lookup::Learnt,
    /// Our end of the last data connection, and the server's.
    pub data_ends: Option<(SocketAddr, SocketAddr)>,
}

impl Client {
    /// Our end of the control connection, and the server's.
    pub fn ends(&self) -> (SocketAddr, SocketAddr) {
        (self.control.local, self.control.peer)
    }

    pub fn is_logged_on(&self) -> bool {
        self.logged_on
    }

    pub fn is_protected(&self) -> bool {
        self.security.is_some()
    }

    pub fn keep_alive(&self, seconds: u32) {
        let _ = self.control.keep_alive(seconds);
    }

    pub fn trace_to(&mut self, trace: Trace) {
        self.control.trace = trace;
    }

    /// The one place where text enters a command, so the one check that it cannot add another.
    async fn send(&mut self, verb: &str, argument: &str) -> Result<()> {
        if argument.contains(char::is_control) {
            return Err(Error::UnsafeText);
        }
        if self.out_of_step {
            return Err(LineError::Io(io::Error::other("an earlier command was not answered")).into());
        }
        let argument = &self.raw_names.encode(argument)[..];
        let line = [verb.as_bytes(), if argument.is_empty() { b"" } else { b" " }, argument, b"\r\n"].concat();
        let sent = self.patience.wait(self.control.send(&line)).await;
        self.out_of_step = !matches!(sent, Ok(Ok(())));
        Ok(sent?.map_err(LineError::Io)?)
    }

    async fn reply(&mut self) -> Result<Reply> {
        let mut reader = ReplyReader::default();
        let read = async {
            loop {
                let line = decode_name(&self.control.line().await?);
                let reply = reader.line(&line).map_err(Error::Protocol)?;
                self.transcript.note(line, reply.as_ref().map(|reply| reply.code));
                if let Some(reply) = reply {
                    return Ok(reply);
                }
            }
        };
        let reply = self.patience.wait(read).await.flatten();
        self.out_of_step |= reply.is_err();
        reply
    }

    async fn final_reply(&mut self) -> Result<Reply> {
        for _ in 0..10_000 {
            let reply = self.reply().await?;
            if !reply.is_preliminary() {
                return Ok(reply);
            }
        }
        self.out_of_step = true;
        Err(Error::Protocol("it sends preliminary replies without end"))
    }

    pub async fn command(&mut self, verb: &str, argument: &str) -> Result<Reply> {
        let reply = Box::pin(self.command_with_account(verb, argument)).await?;
        self.dialog.note(verb, argument, &reply);
        Ok(reply)
    }

    /// A command that must succeed.
    pub async fn require(&mut self, verb: &str, argument: &str) -> Result<Reply> {
        let reply = self.command(verb, argument).await?;
        if reply.is_done() {
            Ok(reply)
        } else {
            Err(Error::Refused(format!("{verb} {argument}").trim_end().into(), reply.into()))
        }
    }

    /// Sends those of TYPE, MODE and STRU that the server does not have yet.
    pub async fn represent(&mut self, way: Representation) -> Result<()> {
        let mut steps = [
            ("TYPE", chosen(TYPES, &way.content), !self.typed || self.way.content != way.content),
            ("STRU", chosen(STRUCTURES, &way.records), self.way.records != way.records),
            ("MODE", chosen(MODES, &way.mode), self.way.mode != way.mode),
        ];
        // Some servers take STRU R only in stream mode.
        if way.records {
            steps.swap(1, 2);
        }
        for (verb, code, _) in steps.into_iter().filter(|(.., needed)| *needed) {
            self.require(verb, &code).await?;
            self.was_set(verb, way);
        }
        Ok(())
    }

    /// The server has accepted TYPE, MODE or STRU with that part of `way`.
    pub fn was_set(&mut self, verb: &str, way: Representation) {
        match verb {
            "TYPE" => (self.way.content, self.typed) = (way.content, true),
            "MODE" => self.way.mode = way.mode,
            _ => self.way.records = way.records,
        }
    }

    /// The server has accepted REIN, and is back at its defaults.
    pub fn was_reset(&mut self) {
        (self.way, self.typed) = (Representation::default(), false);
    }

    pub async fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        match self.command("RNFR", from).await? {
            reply if reply.code == 350 => self.require("RNTO", to).await.map(drop),
            reply => Err(Error::Refused(format!("RNFR {from}"), reply.into())),
        }
    }

    pub async fn quit(mut self) {
        self.patience.limit = Some(Duration::from_secs(5));
        let _ = self.command("QUIT", "").await;
        self.close().await;
    }

    pub async fn close(mut self) {
        self.patience.limit = Some(Duration::from_secs(5));
        let _ = self.patience.wait(self.control.close()).await;
    }
}
