//! The commands and their flags. Operators script against these, so they only ever grow.

use crate::{
    access::Rights,
    batch::{BatchId, BatchNumber, BidPattern, MailboxId, MailboxPattern, Name, Selection},
    repository::Kind,
};
use clap::{Args, Parser, Subcommand};
use std::path::PathBuf;

/// A managed file-transfer mailbox server
#[derive(Parser)]
#[command(version)]
pub struct Arguments {
    /// The site's folder
    #[arg(long, global = true, env = "RESTANTE_SITE", default_value = "site", value_name = "DIR")]
    pub site: PathBuf,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Write a new site; nothing that exists is overwritten
    Init,
    /// Run the server, after making a site if there is none
    Serve,
    /// Show every error and warning in an ODF
    Check {
        /// The file to check [default: the site's]
        odf: Option<PathBuf>,
        /// Print the effective settings as JSON
        #[arg(long)]
        json: bool,
    },
    /// Set a remote's password, from a prompt or one line of standard input
    Passwd { name: Name },
    /// Give a remote rights to a mailbox other than its own
    Grant(Grant),
    /// Take back granted rights
    Revoke(Grant),
    /// Add a file as a batch that a partner can request
    Add(Add),
    /// Write complete batches to a file, oldest first, and flag them E
    Extract(Extract),
    /// List batches, oldest first
    List {
        #[command(flatten)]
        selector: Selector,
        /// Print an array of objects
        #[arg(long)]
        json: bool,
    },
    /// Show the activity log, oldest first
    Report {
        /// Only records of this type
        #[arg(long = "type", ignore_case = true, value_name = "TYPE")]
        kind: Option<Kind>,
        /// Print an array of objects
        #[arg(long)]
        json: bool,
    },
    /// Read every checksum; fail if anything is damaged
    Verify {
        /// Print the findings as an object
        #[arg(long)]
        json: bool,
    },
    /// Rebuild the index from the journal; the server must be down
    Reindex,
    /// Run one $$ command, or prompt for them
    Console {
        /// In single quotes, so that the shell leaves $$ alone
        command: Vec<String>,
    },
    /// Show the coming runs of the auto connect lists
    Schedule {
        /// Only this list
        list: Option<Name>,
        /// How far to look ahead
        #[arg(long, value_name = "N", default_value = "7", value_parser = clap::value_parser!(u16).range(1..=3660))]
        days: u16,
        /// Print an array of objects
        #[arg(long)]
        json: bool,
    },
    /// Run a list against the rehearsal partner, on copies of its batches, and print the dialog
    Rehearse(Rehearse),
    /// Run a REXX script with no connection; its EXIT value is the exit status
    Rexx {
        file: PathBuf,
        /// Joined by blanks, they are the script's argument
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Run the rehearsal partner: an ordinary FTP and FTPS server on loopback that takes any logon
    Partner {
        /// The folder that it serves; made if missing
        #[arg(long, value_name = "DIR")]
        root: PathBuf,
        /// 0 takes any free port
        #[arg(long, value_name = "N", default_value = "2121")]
        port: u16,
    },
}

#[derive(Args)]
pub struct Rehearse {
    pub list: Name,
    /// The partner's files, which the rehearsal may change [default: an empty folder that is thrown away]
    #[arg(long, value_name = "DIR")]
    pub root: Option<PathBuf>,
    /// As ID= of $$CONNECT
    #[arg(long, value_name = "MAILBOX")]
    pub id: Option<MailboxId>,
    /// As BATCHID= of $$CONNECT
    #[arg(long, value_name = "TEXT", requires = "id")]
    pub bid: Option<String>,
    /// As ACSCRIPT= of $$CONNECT
    #[arg(long, value_name = "NAME")]
    pub script: Option<String>,
}

#[derive(Args)]
pub struct Grant {
    pub name: Name,
    /// ALL, or some of ADD,DIR,REQ,DEL
    pub rights: Rights,
    /// A mailbox ID; it may end in *
    pub mailbox: MailboxPattern,
}

#[derive(Args)]
pub struct Add {
    /// The file; - is standard input
    pub file: PathBuf,
    /// The mailbox
    #[arg(long, value_name = "MAILBOX")]
    pub id: MailboxId,
    /// The batch ID [default: the file's name]
    #[arg(long, value_name = "TEXT")]
    pub bid: Option<BatchId>,
    /// It is text: convert its line ends and code page for each receiver
    #[arg(long)]
    pub text: bool,
    /// It may be sent any number of times
    #[arg(long)]
    pub multxmit: bool,
    /// Take an empty file
    #[arg(long)]
    pub allow_empty: bool,
}

#[derive(Args)]
#[command(mut_arg("id", |id| id.required(true)))]
pub struct Extract {
    #[command(flatten)]
    pub selector: Selector,
    /// The file to write; - is standard output
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Selector {
    /// The mailbox; it may end in *
    #[arg(long, value_name = "MAILBOX")]
    id: Option<MailboxPattern>,
    /// The batch ID, exactly; or, if no batch has that ID, a pattern with * ? [ ]
    #[arg(long, value_name = "TEXT")]
    bid: Option<String>,
    /// The batch number
    #[arg(long, value_name = "N")]
    number: Option<BatchNumber>,
}

impl From<Selector> for Selection {
    fn from(Selector { id, bid, number }: Selector) -> Self {
        let named = bid.map(|bid| match bid.contains(['*', '?', '[']) {
            true => BidPattern::NameOr(bid.clone(), Box::new(BidPattern::Wildcard(bid))),
            false => BidPattern::Exact(bid),
        });
        let mailbox = id.unwrap_or(MailboxPattern::ALL);
        match number {
            Some(number) => Self { also: named, ..Self::new(mailbox, BidPattern::Number(number)) },
            None => Self::new(mailbox, named.unwrap_or_default()),
        }
    }
}
