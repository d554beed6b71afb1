//! What a script's host commands share, and how each one's outcome becomes HCRC and its replies.

use super::{
    link::Link,
    variables::Answer,
    verbs::{self, Verb},
};
use crate::{
    autoconnect::{
        call::Call,
        error::{Error, Result},
        send::Arrived,
    },
    batch::{Arrival, BatchNumber, MailboxId, Scan},
    exchange::Refusal,
    ftp::{client, wire::Representation},
    message::Failure,
    trace::without_credentials,
    transport::Reason,
};
use std::{
    collections::{HashMap, HashSet},
    net::SocketAddr,
};

pub const NOT_CONNECTED: &str = "Command rejected. No connection to server.";
/// The longest host command, in bytes.
const MAX_COMMAND: usize = 4000;

/// Why a host command did not succeed.
pub enum Fault {
    /// Our own 6nn reply.
    Rejected(u16, String),
    /// The replies so far say why.
    Negative,
    /// OPEN failed.
    Unopened(Error),
    /// The script cannot go on.
    Fatal(Error),
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

pub type Done<T = ()> = Result<T, Fault>;

pub fn rejected<T>(code: u16, text: impl Into<String>) -> Done<T> {
    Err(Fault::Rejected(code, text.into()))
}

/// It lasts from the logon script into the AC script.
pub struct Session<'c, 'a> {
    pub call: &'c mut Call<'a>,
    pub client: Option<Link>,
    /// With no LOGON_SCRIPT, the first command that needs the server logs on, unless it is OPEN.
    pub logs_on_itself: bool,
    /// The local working mailbox.
    pub mailbox: MailboxId,
    /// The server's, if it is a mailbox, as the script's own USER and CD have named it.
    pub remote_mailbox: Option<MailboxId>,
    pub way: Representation,
    /// The script has chosen a type.
    pub typed: bool,
    /// Whether the server runs on z/OS, once that has been asked.
    pub is_mainframe: Option<bool>,
    pub unique: bool,
    pub timer_on: bool,
    pub has_transferred: bool,
    pub stores: u32,
    /// The last change of directory was to &RECVPATH.
    pub in_receive_path: bool,
    /// The changes of directory since the logon or the last full path. They stand in where the server has no PWD.
    pub way_here: String,
    /// The address and the users that the script has logged on with.
    pub logons: Vec<String>,
    /// Batches whose last send turned out to have arrived. The PUT that asks for one has nothing more to do.
    pub arrived: Vec<Arrived>,
    /// For the name that such a PUT gave, the one that its file has from then.
    pub earlier_names: HashMap<String, String>,
    pub has_recovered: bool,
    /// Why there is no connection, unless the script wanted none.
    pub cut_off: Option<Error>,
    pub remarks: u32,
    pub remote_scan: Option<Scan>,
    /// Our end and the server's.
    pub control_ends: Option<(SocketAddr, SocketAddr)>,
    pub data_ends: Option<(SocketAddr, SocketAddr)>,
    /// What earlier attempts of this run sent.
    pub sent_before: HashSet<Arrival>,
    /// Batches that LOCDIR showed as waiting.
    pub seen_waiting: HashSet<BatchNumber>,
    pub listing: Option<(&'static str, Vec<String>)>,
}

impl<'c, 'a> Session<'c, 'a> {
    pub fn new(call: &'c mut Call<'a>, logs_on_itself: bool) -> Self {
        Self {
            client: None,
            logs_on_itself,
            mailbox: call.entry.server.name.mailbox(),
            remote_mailbox: call.entry.server.user.parse().ok(),
            way: Representation::default(),
            typed: false,
            is_mainframe: None,
            unique: false,
            timer_on: true,
            has_transferred: false,
            stores: 0,
            in_receive_path: false,
            way_here: String::new(),
            logons: Vec::new(),
            arrived: Vec::new(),
            earlier_names: HashMap::new(),
            has_recovered: false,
            cut_off: None,
            remarks: 0,
            remote_scan: None,
            control_ends: None,
            data_ends: None,
            sent_before: call.sender.progress.batches.clone(),
            seen_waiting: HashSet::new(),
            listing: None,
            call,
        }
    }

    /// A line of our own reply; `last` if no more of it follows.
    pub fn reply_line(&self, code: u16, text: impl std::fmt::Display, last: bool) {
        let line = format!("{code:03}{}{text}", if last { ' ' } else { '-' });
        self.call.context.trace.line("", &line);
        self.call.context.transcript.note(line, Some(code));
    }

    pub fn reply(&self, code: u16, text: impl std::fmt::Display) -> Done {
        self.reply_line(code, text, true);
        Ok(())
    }

    /// The connection, for one command. The caller puts it back unless it is lost.
    async fn connection(&mut self) -> Done<Link> {
        if std::mem::take(&mut self.logs_on_itself) {
            let _quiet = self.call.context.transcript.quiet();
            let client = self.call.log_on().await.map_err(Fault::Fatal)?;
            self.client.insert(Link::new(client, &self.call.context)).keep_alive(self.call.options.keep_alive);
        }
        let mut client = self.client.take().ok_or(Fault::Rejected(603, NOT_CONNECTED.into()))?;
        if let Some(ftp) = client.ftp_mut() {
            ftp.passive = self.call.options.passive;
        }
        Ok(client)
    }

    /// Carries out one host command. An error ends the script.
    pub async fn answer(&mut self, line: &str) -> Result<Answer> {
        self.timer_on = true;
        self.call.context.warned.lock().clear();
        let outcome = self.carry_out(line).await;
        match &outcome {
            _ if self.client.is_some() => self.cut_off = None,
            _ if matches!(verbs::split(line), Some((Verb::Quit, _))) => {}
            Err(Fault::Unopened(error) | Fault::Failed(error @ Error::Partner(_))) => {
                self.cut_off = Some(Error::CutOff(error.failure(), error.to_string()));
            }
            _ => {}
        }
        let mut result = self.result_of(outcome)?;
        if let Some(client) = &self.client {
            (self.control_ends, self.data_ends) =
                (Some(client.ends()), client.ftp().and_then(|ftp| ftp.data_ends).or(self.data_ends));
        }
        if self.call.context.go_on().is_err() {
            result = result.max(6);
        }
        let (replies, last_code) = self.call.context.transcript.take();
        let (listing, changing) = (self.listing.take(), self.changing_variables());
        Ok(Answer { result, replies, last_code: last_code.unwrap_or(0), listing, changing })
    }

    async fn carry_out(&mut self, line: &str) -> Done {
        let command = verbs::split(line).filter(|_| line.len() <= MAX_COMMAND);
        let shown = match command {
            Some((Verb::Plain(verb @ ("PASS" | "ACCT")), _)) => without_credentials(verb),
            Some((Verb::Quote, rest)) => format!("QUOTE {}", without_credentials(rest)),
            _ => without_credentials(line),
        };
        self.call.context.trace.line("COMMAND FROM SCRIPT: ", shown);
        let (verb, rest) = match command {
            Some(command) => command,
            None if line.trim().is_empty() => return Ok(()),
            None if line.len() > MAX_COMMAND => return rejected(600, "Script error. A command may have 4000 bytes."),
            None => return rejected(600, verbs::UNKNOWN),
        };
        match verb {
            Verb::Loccd => self.change_mailbox(rest),
            Verb::Locpwd => self.reply(57, format_args!("\"{}\" is the current working MailboxID.", self.mailbox)),
            Verb::Locdir => self.list_mailbox(rest).await,
            Verb::Locsite if !rest.is_empty() => self.set_options(rest).await,
            Verb::Locsite | Verb::Locstat => self.show_options(),
            Verb::Sunique => self.set_unique(rest),
            Verb::Userlog => self.log(rest),
            Verb::Timer => self.set_timer(rest),
            Verb::Wto => self.tell_operator(rest),
            Verb::Open if self.client.is_none() => self.open(rest).await,
            // There is no need to log on only to leave.
            Verb::Quit if std::mem::take(&mut self.logs_on_itself) => self.reply(0, "No connection was needed."),
            _ => {
                let client = self.connection().await?;
                self.at_server(client, verb, rest).await
            }
        }
    }

    async fn at_server(&mut self, mut client: Link, verb: Verb, rest: &str) -> Done {
        let (outcome, welcomed) = match self.on_connection(&mut client, verb, rest).await {
            Ok(welcomed) => (Ok(()), welcomed),
            Err(fault) => (Err(fault), false),
        };
        match &outcome {
            Err(Fault::Failed(Error::Partner(error))) if !error.is_in_step() => {}
            _ if verb == Verb::Quit => client.close().await,
            _ if welcomed => {
                self.client = Some(client.welcomed().await.map_err(|error| self.lost(error.into()))?);
            }
            _ => self.client = Some(client),
        }
        outcome
    }

    /// The session was given up for an error that would otherwise leave it standing.
    fn lost(&mut self, error: Error) -> Fault {
        self.call.visit.log(
            self.call
                .visit
                .detail(crate::repository::Function::Conn)
                .failed(error.failure())
                .saying(self.call.context.masked(&error)),
        );
        self.call.note(&error);
        Fault::Failed(error)
    }

    /// HCRC, with a reply of our own where the server's do not tell.
    fn result_of(&mut self, outcome: Done) -> Result<i32> {
        use client::Error as Partner;
        let (result, code, text) = match outcome {
            Ok(()) => return Ok(0),
            Err(Fault::Negative) => return Ok(4),
            Err(Fault::Rejected(code, text)) => (4, code, text),
            Err(Fault::Fatal(error)) => return Err(error),
            Err(Fault::Unopened(error) | Fault::Failed(error)) if error.failure() == Failure::STOPPED => {
                return Err(Error::Interrupted(self.call.run.interruption()));
            }
            Err(Fault::Unopened(error)) => (8, 600, format!("OPEN rejected. {error}")),
            Err(Fault::Failed(Error::Ours(Refusal::NoBatches))) => (4, 650, "No batches found.".into()),
            Err(Fault::Failed(Error::Ours(Refusal::EmptyBatch))) => (4, 650, "Requested batch is empty.".into()),
            Err(Fault::Failed(Error::Ours(refusal))) => (4, 650, format!("Transfer failed: {refusal}.")),
            Err(Fault::Failed(Error::Unsettled(failure, text))) => (
                if failure == Failure::DATA_TRANSFER { 12 } else { 4 },
                if failure == Failure::DATA_TRANSFER { 642 } else { 650 },
                format!("{text}."),
            ),
            Err(Fault::Failed(Error::Partner(error))) => match error {
                Partner::NotCleared(_) => (16, 600, "CCC rejected when required. Session ending.".into()),
                Partner::TimedOut => (16, 605, "Connection to server terminated by Control Port timeout.".into()),
                _ if self.client.is_none() => {
                    (16, 604, format!("Connection to server terminated by Control Port error. {error}"))
                }
                Partner::Refused(_, denial) if denial.reason == Reason::Transfer => return Ok(12),
                Partner::Refused(_, denial)
                    if denial.reason == Reason::Exists && !self.call.context.transcript.ends_in(553) =>
                {
                    (4, 553, denial.text)
                }
                Partner::Refused(..) => return Ok(4),
                Partner::UnsafeText => (4, 601, format!("Command rejected: {error}.")),
                Partner::DataConnect(_) => (12, 626, format!("Transfer command failed. {error}")),
                _ => (12, 642, format!("Transfer command failed. {error}")),
            },
            // A transfer was withheld. A script that went on might delete what it has not got.
            Err(Fault::Failed(error)) => return Err(error),
        };
        self.reply_line(code, text, true);
        Ok(result)
    }
}
