//! The commands and their flags. Operators script against these, so they only ever grow.

use super::{
    jobs::{Add, Chosen, Extract, Files, Report},
    selector::Selector,
    trust::Trust,
};
use crate::{
    access::Rights,
    batch::{BatchNumber, MailboxId, MailboxPattern, Name, Status, VbqId},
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
    Serve {
        /// The form of the lines on standard output
        #[arg(long, env = "RESTANTE_LOG_FORMAT", default_value = "text", value_name = "FORMAT", ignore_case = true)]
        log_format: super::log::Format,
    },
    /// Show every error and warning in an ODF
    Check {
        /// The file to check [default: the site's]
        odf: Option<PathBuf>,
        /// Print the effective settings as JSON
        #[arg(long)]
        json: bool,
    },
    /// Set a remote's password, from a prompt or one line of standard input
    Passwd {
        name: Name,
        /// Add the SSH public keys in this file, and leave the password as it is
        #[arg(long, value_name = "FILE")]
        ssh_key: Option<PathBuf>,
        /// Remove the SSH key with this fingerprint (SHA256:…)
        #[arg(long, value_name = "FINGERPRINT", conflicts_with = "ssh_key")]
        remove_ssh_key: Option<String>,
    },
    /// Show the SSH host key or TLS certificate of a partner's server, and record it if you agree
    Trust(Trust),
    /// Print the public half of the key that auto connect logs on with, after making one if there is none
    SshKey {
        /// The key in this remote's SSH_KEY_FILE [default: the site's]
        remote: Option<Name>,
        /// Make an RSA key, for a partner that does not take Ed25519
        #[arg(long)]
        rsa: bool,
    },
    /// Give a remote rights to a mailbox other than its own
    Grant(Grant),
    /// Take back granted rights
    Revoke(Grant),
    /// Make, remove or list accounts for the web console
    Operator(super::staff::Account),
    /// Print a new bearer token for the API and the metrics, or revoke tokens
    Token(super::staff::Token),
    /// Add a file as a batch that a partner can request
    Add(Add),
    /// Write complete batches to a file, oldest first, and flag them E
    Extract(Extract),
    /// List batches, oldest first
    List {
        /// Print an array of objects
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        selector: Selector,
    },
    /// Tell a batch's story: who sent it, and each fetch, extract and change
    History {
        /// Its number; or choose batches with the flags below
        #[arg(id = "NUMBER")]
        number: Option<BatchNumber>,
        /// Print an array of objects
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        selector: Selector,
    },
    /// Flag batches D; their data stays until they are erased
    Delete(Chosen),
    /// Remove batches for good, and give their space back
    Erase(Chosen),
    /// Turn batches' flags on or off
    Statflg {
        /// Some of R D T E M, written together
        #[arg(long, value_name = "FLAGS")]
        on: Option<Status>,
        /// Some of R D T E M N
        #[arg(long, value_name = "FLAGS")]
        off: Option<Status>,
        #[command(flatten)]
        chosen: Chosen,
    },
    /// Move batches to another batch queue
    Move {
        /// The queue that they go to
        #[arg(long, alias = "vbqout", value_name = "N")]
        to_vbq: VbqId,
        #[command(flatten)]
        chosen: Chosen,
    },
    /// Erase every batch; the log stays
    Purge {
        /// Yes, all of them
        #[arg(long, required_unless_present = "dry_run")]
        all: bool,
        /// Show the batches, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Show the activity log, oldest first
    Report(Report),
    /// Read every checksum; fail if anything is damaged
    Verify {
        /// First mend what can be mended without loss
        #[arg(long)]
        repair: bool,
        /// Print the findings as an object
        #[arg(long)]
        json: bool,
    },
    /// Run utilities from control cards; the exit status is the highest return code
    Utility {
        /// The cards; - is standard input
        cards: PathBuf,
        #[command(flatten)]
        files: Files,
    },
    /// Copy the repository to a folder while transfers go on; an earlier backup there is brought up to date
    Backup {
        folder: PathBuf,
        /// Print the figures as an object
        #[arg(long)]
        json: bool,
    },
    /// Fill a site's empty repository from a backup; the server must be down
    Restore {
        #[arg(required_unless_present = "database")]
        folder: Option<PathBuf>,
        /// A cluster's database has been restored with its own tools: hold back what may have been sent since
        #[arg(long, conflicts_with = "folder")]
        database: bool,
        /// Print the figures as an object
        #[arg(long)]
        json: bool,
    },
    /// Copy the repository into the cluster that the ODF names, or back; every server must be down
    Migrate {
        /// Where the batches go. A run that broke off is resumed by the same command
        #[arg(long)]
        to: super::migrate::Target,
        /// Print the figures as an object
        #[arg(long)]
        json: bool,
    },
    /// Make, list, rotate and retire the keys that encrypt batch data
    #[command(subcommand)]
    Keys(super::keys::Keys),
    /// Rebuild the index from the journal; the server must be down
    Reindex,
    /// Run one $$ command, or prompt for them
    Console {
        /// In single quotes, so that the shell leaves $$ alone
        command: Vec<String>,
        /// With $$CONNECT: return when the run ends, with status 0 if it was clean, 1 if it did not run, 3 if it
        /// failed and 4 if its end is not known
        #[arg(long, requires = "command")]
        wait: bool,
        /// With --wait: print the result as an object
        #[arg(long, requires = "wait")]
        json: bool,
    },
    /// List the batches that are held because nobody knows whether they arrived
    Doubts {
        /// Print an array of objects
        #[arg(long)]
        json: bool,
    },
    /// Decide about a batch in doubt: it arrived, or it is to be sent again
    Settle(super::doubts::Settle),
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
    /// Write the man pages to a folder
    Manual {
        /// Made if missing
        folder: PathBuf,
    },
    /// Print a script that lets a shell complete commands and flags
    Completions { shell: clap_complete::Shell },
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
