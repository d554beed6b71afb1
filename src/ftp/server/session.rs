//! A connection after logon: its state, and which part answers which command.

use super::{
    data_port::DataPort,
    delete::Fetched,
    final_reply::{self, FinalReply},
    folders::View,
    general,
    link::{Ending, Link},
    replies::{Broken, syntax},
    retrieve::Measured,
};
use crate::{
    batch::{BatchNumber, BidPattern, MailboxId, Name, Selection, Target},
    exchange::{Folders, Visit},
    ftp::{
        options::Options,
        wire::{Command, Reply, Representation},
    },
    message::Failure,
    odf::{Client, Policy, Separation},
};
use std::{collections::HashSet, sync::Arc, time::Duration};
use tokio::task::JoinHandle;

/// After this many lines in a row that are no commands, the client is not speaking FTP.
const MAX_NOISE: u32 = 32;

/// A command's final reply. `Err` is one that refuses it.
pub type Answer = Result<Reply, Reply>;

pub struct Session {
    pub link: Link,
    pub visit: Visit,
    pub name: Name,
    pub remote: Arc<Client>,
    pub mailbox: MailboxId,
    /// Under VIEW=FOLDERS.
    pub view: Option<View>,
    pub representation: Representation,
    pub options: Options,
    /// The offset that REST gave for the next transfer.
    pub restart: u64,
    /// The size that ALLO gave for the next upload.
    pub allocated: Option<u64>,
    /// An upload of this session has ended with a TLS close_notify.
    pub sends_close_notify: bool,
    pub fetched: Fetched,
    /// Batches that a listing showed as waiting, and that this session has not fetched since.
    pub seen_waiting: HashSet<BatchNumber>,
    pub data_port: DataPort,
    pub measured: Option<Measured>,
    /// A download that has had its 226 and waits for the client to close its data connection.
    pub lingering: Option<JoinHandle<()>>,
    pub final_reply: Option<FinalReply>,
}

impl Session {
    pub fn new(mut link: Link, name: Name, remote: Arc<Client>) -> Self {
        if remote.tls_policy == Policy::Required {
            link.protection.assume_private();
        }
        let visit = link.server.door.sign_on(&link.seat, &name);
        Self {
            view: remote.folder_view.then(|| View::new(Folders::new(visit.clone(), name.clone(), remote.clone()))),
            visit,
            mailbox: name.mailbox(),
            representation: Representation::default(),
            options: Options::from(&*remote),
            restart: 0,
            allocated: None,
            sends_close_notify: false,
            fetched: Fetched::default(),
            seen_waiting: HashSet::new(),
            data_port: DataPort::default(),
            measured: None,
            lingering: None,
            final_reply: None,
            link,
            name,
            remote,
        }
    }

    pub async fn run(mut self, welcome: Reply) {
        let (door, thread) = (self.link.server.door.clone(), self.link.seat.thread());
        self.link.reply(welcome).await;
        let failure = loop {
            if let Some(ending) = self.converse().await {
                Box::pin(final_reply::close_link(self.link, &ending, self.final_reply, &self.visit)).await;
                break ending.failure;
            }
            match self.link.clear().await {
                Some(link) => self.link = link,
                None => break Failure::CONTROL_CLOSED,
            }
        };
        if let Some(lingering) = self.lingering {
            let _ = lingering.await;
        }
        door.sign_off(&thread, &self.visit, failure);
    }

    /// Answers commands until the session ends, or with `None` until CCC is to be carried out.
    async fn converse(&mut self) -> Option<Ending> {
        let mut noise = 0;
        loop {
            self.link.seat.doing("IDLE");
            let was_sent_ahead = self.link.has_waiting();
            let command = match self.link.command(self.remote.idle_time).await {
                Ok(command) => command,
                Err(ending) => return Some(ending),
            };
            if !was_sent_ahead {
                self.heard_after_final_reply(&command.verb);
            }
            self.await_lingering().await;
            let reply = match command.verb.as_str() {
                "QUIT" if command.argument.trim().is_empty() => return Some(Ending::quit()),
                "AUTH" | "PBSZ" | "PROT" | "CCC" if self.link.protection.cleared => {
                    Some(Reply::new(504, "Command invalid in CCC mode"))
                }
                "CCC" => Some(self.link.may_clear(&self.remote).err()?),
                // Boxed, so that an idle session does not carry the memory of a transfer.
                _ => Box::pin(self.handle(&command)).await,
            };
            let Some(reply) = reply else { continue };
            noise = if reply.code == 500 { noise + 1 } else { 0 };
            if noise == MAX_NOISE {
                return Some(Ending::new(
                    Failure::SESSION_ERROR,
                    Reply::new(421, "Too many lines that are not commands."),
                ));
            }
            self.link.reply(reply).await;
        }
    }

    /// A client that closes and goes on at once should find its batches flagged.
    async fn await_lingering(&mut self) {
        if let Some(lingering) = &mut self.lingering
            && tokio::time::timeout(Duration::from_millis(500), lingering).await.is_ok()
        {
            self.lingering = None;
        }
    }

    async fn handle(&mut self, command: &Command) -> Option<Reply> {
        let (verb, argument) = (command.verb.as_str(), command.argument.trim_matches(' '));
        if !matches!(
            verb,
            "RETR" | "REST" | "MDTM" | "TYPE" | "PASV" | "EPSV" | "PORT" | "EPRT" | "PBSZ" | "PROT" | "NOOP"
        ) {
            self.measured = None;
            self.view.iter_mut().for_each(|view| view.sized = None);
        }
        if self.view.is_some()
            && let Some(answer) = Box::pin(self.in_folders(verb, argument)).await
        {
            return Some(answer.unwrap_or_else(|refusal| refusal));
        }
        let answer = match verb {
            "STAT" if !argument.is_empty() => {
                Err(Reply::new(504, "STAT command failed. This implementation does not support parameters."))
            }
            "ABOR" | "PASV" | "PWD" | "STOU" if !argument.is_empty() => {
                Err(Reply::new(504, format!("The {verb} command does not support parameters.")))
            }
            "QUIT" => Err(syntax("Parameters are not permitted with the QUIT command.")),
            "USER" | "PASS" | "AUTH" => Err(Reply::new(503, format!("{verb} rejected. Remote already logged in."))),
            "ABOR" => Ok(Reply::new(226, "ABOR successful. No transfer in progress.")),
            "SYST" => Ok(Reply::new(215, general::system(&self.remote, &self.options.dirform))),
            "ACCT" => Ok(Reply::new(200, "Account accepted.")),
            "ALLO" => Ok(self.allocate(argument)),
            "PWD" | "XPWD" => Ok(Reply::new(257, format!("\"{}\" is the current working Mailbox ID.", self.mailbox))),
            "CWD" | "XCWD" => self.change_mailbox(argument),
            "TYPE" => self.set_type(argument),
            "MODE" => self.set_mode(argument),
            "STRU" => self.set_structure(argument),
            "SITE" => self.site(argument).await,
            "STAT" => self.status(),
            "REST" => self.set_restart(argument),
            "PORT" | "EPRT" => self.set_active(verb, argument),
            "PASV" | "EPSV" => self.set_passive(verb, argument).await,
            // The largest are boxed again, so that each command moves no more memory than it needs.
            "STOR" | "STOU" => Box::pin(self.store(verb, argument)).await,
            "RETR" => return Box::pin(self.retrieve(argument)).await.unwrap_or_else(Some),
            "SIZE" => Box::pin(self.size(argument)).await,
            "MDTM" => Box::pin(self.modified(argument)).await,
            "LIST" | "NLST" => Box::pin(self.list(verb, argument)).await,
            "DELE" => Box::pin(self.delete(argument)).await,
            _ => Ok(self.link.answer(command, &self.remote)),
        };
        Some(answer.unwrap_or_else(|refusal| refusal))
    }

    /// Any well-formed ID is taken, so that CWD tells nothing about other mailboxes.
    fn change_mailbox(&mut self, path: &str) -> Answer {
        if path.is_empty() {
            return Err(syntax("Missing the Mailbox ID parameter."));
        }
        // Clients that think in folders add the name to where they are, and call their home `/` or `~`.
        let mailbox = match self.below_here(path).trim_matches(['/', '\'', '"']) {
            "." => self.mailbox.clone(),
            "" | "~" | ".." => self.name.mailbox(),
            id if id.starts_with("$$") => {
                path.parse::<Target>()?.0.mailbox.ok_or_else(|| syntax("Missing the Mailbox ID parameter."))?
            }
            id if id.trim_end().contains(' ') => return Err(syntax("Too many parameters.")),
            id => id
                .trim_end()
                .parse()
                .map_err(|_| syntax(format_args!("{id:.64} is invalid for Mailbox ID parameter.")))?,
        };
        if self.name.is_anonymous() && mailbox != self.mailbox {
            return Err(Reply::new(550, format!("CWD rejected. Current working directory is {}.", self.mailbox)));
        }
        self.mailbox = mailbox;
        Ok(Reply::new(250, format!("CWD was successful. Current working Mailbox is \"{}\".", self.mailbox)))
    }

    /// `path` without the `MAILBOX/` that a client puts in front of it after PWD.
    pub fn below_here<'a>(&self, path: &'a str) -> &'a str {
        match path.split_once('/') {
            Some((first, rest)) if first == self.mailbox.as_str() && !rest.is_empty() => rest,
            _ => path,
        }
    }

    /// How much of a batch ID NLST shows when it has one line for each ID.
    pub fn name_width(&self) -> usize {
        if self.options.separation == Separation::Opt3 {
            self.remote.opt3_name_width
        } else {
            self.remote.none_name_width
        }
    }

    /// The batches that a command's argument names, within FTIME, TTIME and ORIGIN.
    pub fn selection(&self, target: &Target) -> Result<Selection, Reply> {
        let pattern = match target.pattern()? {
            // NLST may have cut the name here.
            BidPattern::Exact(name) if name.chars().count() == self.name_width() => {
                BidPattern::NameOr(name.clone(), BidPattern::Prefix(name).into())
            }
            pattern => pattern,
        };
        Ok(self.options.selection(target.0.mailbox.as_ref().unwrap_or(&self.mailbox).clone(), pattern))
    }

    /// The same, for a command that must have an argument.
    pub fn required_selection(&self, argument: &str) -> Result<Selection, Reply> {
        if argument.is_empty() {
            return Err(syntax("Missing the User Batch ID parameter"));
        }
        self.selection(&self.below_here(argument).parse()?)
    }

    /// The final reply to a transfer that broke off. If ABOR ended it, that has a reply of its own.
    pub async fn broke_off(&mut self, verb: &str, broken: &Broken, incomplete: Option<BatchNumber>) -> Reply {
        if !matches!(broken, Broken::Aborted) {
            return broken.reply(verb);
        }
        self.link.reply(broken.reply(verb)).await;
        Reply::new(
            226,
            match incomplete {
                Some(number) => format!("ABOR successful. Batch number {number} flagged incomplete."),
                None => "ABOR successful. Data connection closed.".into(),
            },
        )
    }
}
