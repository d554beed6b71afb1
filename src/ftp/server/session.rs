//! A connection after logon: its state, and which part answers which command.

use super::{
    data_port::DataPort,
    link::{Ending, Link},
    replies::{Broken, syntax},
    retrieve::Measured,
};
use crate::{
    batch::{BatchNumber, BidPattern, Content, MailboxId, MailboxPattern, Name, Selection, Target},
    exchange::{Party, Visit},
    ftp::wire::{Command, Reply},
    message,
    odf::{Client, Policy, Separation},
    repository::Function,
};
use std::{sync::Arc, time::Duration};
use tokio::task::JoinHandle;

/// A command's final reply. `Err` is one that refuses it.
pub type Answer = Result<Reply, Reply>;

pub struct Session {
    pub link: Link,
    pub visit: Visit,
    pub name: Name,
    pub remote: Arc<Client>,
    pub mailbox: MailboxId,
    pub content: Content,
    pub data_port: DataPort,
    pub measured: Option<Measured>,
    /// A download that has had its 226 and waits for the client to close its data connection.
    pub lingering: Option<JoinHandle<()>>,
}

impl Session {
    pub fn new(mut link: Link, name: Name, remote: Arc<Client>) -> Self {
        link.protection.private_data |= remote.tls_policy == Policy::Required;
        let party = Party::Caller { name: name.clone(), address: link.control.peer };
        Self {
            visit: Visit::new(link.server.exchange.clone(), party),
            mailbox: name.mailbox(),
            content: Content::Ascii,
            data_port: DataPort::default(),
            measured: None,
            lingering: None,
            link,
            name,
            remote,
        }
    }

    pub async fn run(mut self, welcome: Reply) {
        let (exchange, thread) = (self.link.server.exchange.clone(), self.link.seat.thread());
        self.visit.log(self.visit.detail(Function::Signon));
        if exchange.settings.log_sessions {
            exchange.console.say(message::session_logged_on(&thread, &self.name, self.link.control.peer));
        }
        self.link.reply(welcome).await;
        let ending = loop {
            self.link.seat.doing("IDLE");
            match self.link.command(self.remote.idle_time).await {
                Ok(command) if command.verb == "QUIT" && command.argument.trim().is_empty() => break Ending::quit(),
                Ok(command) => {
                    self.await_lingering().await;
                    // Boxed, so that an idle session does not carry the memory of a transfer.
                    if let Some(reply) = Box::pin(self.handle(&command)).await {
                        self.link.reply(reply).await;
                    }
                }
                Err(ending) => break ending,
            }
        };
        self.link.close(&ending).await;
        if let Some(lingering) = self.lingering {
            let _ = lingering.await;
        }
        self.visit.end(ending.failure);
        if exchange.settings.log_sessions {
            exchange.console.say(message::session_ended(thread, &self.name, ending.failure));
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
        if !matches!(verb, "RETR" | "MDTM" | "TYPE" | "PASV" | "EPSV" | "PORT" | "EPRT" | "PBSZ" | "PROT" | "NOOP") {
            self.measured = None;
        }
        let answer = match verb {
            "ABOR" | "PASV" | "PWD" if !argument.is_empty() => {
                Err(Reply::new(504, format!("The {verb} command does not support parameters.")))
            }
            "QUIT" => Err(syntax("Parameters are not permitted with the QUIT command.")),
            "USER" | "PASS" | "AUTH" => Err(Reply::new(503, format!("{verb} rejected. Remote already logged in."))),
            "ABOR" => Ok(Reply::new(226, "ABOR successful. No transfer in progress.")),
            "ACCT" => Ok(Reply::new(200, "Account accepted.")),
            "ALLO" => Ok(Reply::new(202, "No storage allocation is needed.")),
            "PWD" | "XPWD" => Ok(Reply::new(257, format!("\"{}\" is the current working Mailbox ID.", self.mailbox))),
            "CWD" | "XCWD" => self.change_mailbox(argument),
            "TYPE" => self.set_type(argument),
            "MODE" if argument.eq_ignore_ascii_case("S") => Ok(Reply::new(200, "Data transfer mode is S.")),
            "STRU" if argument.eq_ignore_ascii_case("F") => Ok(Reply::new(200, "Data structure is F.")),
            "MODE" | "STRU" => Err(Reply::new(504, "Parameter not supported.")),
            "PORT" | "EPRT" => self.set_active(verb, argument),
            "PASV" | "EPSV" => self.set_passive(verb, argument).await,
            "STOR" => self.store(argument).await,
            "RETR" => return self.retrieve(argument).await.unwrap_or_else(Some),
            "SIZE" => self.size(argument).await,
            "MDTM" => self.modified(argument).await,
            "LIST" | "NLST" => self.list(verb, argument).await,
            "DELE" => self.delete(argument).await,
            _ => Ok(self.link.answer(command, &self.remote)),
        };
        Some(answer.unwrap_or_else(|refusal| refusal))
    }

    /// Any well-formed ID is taken, so that CWD tells nothing about other mailboxes.
    fn change_mailbox(&mut self, path: &str) -> Answer {
        if path.is_empty() {
            return Err(syntax("Missing the Mailbox ID parameter."));
        }
        if path.contains(' ') {
            return Err(syntax("Too many parameters."));
        }
        // Clients that think in folders add the name to where they are, and call their home `/` or `~`.
        let mailbox = match self.below_here(path).trim_matches(['/', '\'', '"']) {
            "." => self.mailbox.clone(),
            "" | "~" | ".." => self.name.mailbox(),
            id => id.parse().map_err(|_| syntax(format_args!("{id:.64} is invalid for Mailbox ID parameter.")))?,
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

    fn set_type(&mut self, argument: &str) -> Answer {
        let code = Vec::from_iter(argument.split_whitespace()).join(" ").to_ascii_uppercase();
        self.content = match code.as_str() {
            "A" | "A N" | "A T" | "A C" => Content::Ascii,
            "E" | "E N" | "E T" | "E C" => Content::Ebcdic,
            "I" | "L 8" | "L8" => Content::Binary,
            _ => return Err(Reply::new(501, "TYPE rejected. Invalid parameter.")),
        };
        Ok(Reply::new(
            200,
            match code.starts_with('L') {
                true => "Local data representation byte length is 8.".into(),
                false => format!("Data representation type is {code}."),
            },
        ))
    }

    /// How much of a batch ID NLST shows when it has one line for each ID.
    pub fn name_width(&self) -> usize {
        if self.remote.separation == Separation::Opt3 {
            self.remote.opt3_name_width
        } else {
            self.remote.none_name_width
        }
    }

    /// The batches that a command's argument names, before any filter.
    pub fn selection(&self, target: &Target) -> Result<Selection, Reply> {
        let pattern = match target.pattern()? {
            // NLST may have cut the name here.
            BidPattern::Exact(name) if name.chars().count() == self.name_width() => BidPattern::Prefix(name),
            pattern => pattern,
        };
        Ok(Selection::new(MailboxPattern::One(target.mailbox.as_ref().unwrap_or(&self.mailbox).clone()), pattern))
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
