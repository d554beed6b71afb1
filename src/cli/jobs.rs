//! What each utility is asked to do, by its flags or by control cards. No I/O.

use super::{
    Error, Result,
    selector::{Period, Selector},
};
use crate::{
    batch::{BatchId, Content, Flags, MailboxId, MailboxPattern, Name, Status, VbqId, codepage::NL},
    exchange::Change,
    message,
    repository::Kind,
};
use clap::Args;
use std::{path::PathBuf, str::FromStr};

#[derive(Args, Default)]
pub struct Add {
    /// The file; - is standard input
    pub file: PathBuf,
    /// The mailbox
    #[arg(long, value_name = "MAILBOX", required_unless_present = "cards")]
    pub id: Option<MailboxId>,
    /// The batch ID [default: the file's name]
    #[arg(long, value_name = "TEXT")]
    pub bid: Option<BatchId>,
    /// It is text: convert its line ends and code page for each receiver
    #[arg(long)]
    pub text: bool,
    /// It is text, in EBCDIC
    #[arg(long)]
    pub ebcdic: bool,
    /// It may be sent any number of times
    #[arg(long)]
    pub multxmit: bool,
    /// It may be sent once, and never extracted
    #[arg(long, conflicts_with = "multxmit")]
    pub transmit_once: bool,
    /// Take an empty file
    #[arg(long)]
    pub allow_empty: bool,
    /// If the file begins with a $$ADD card, each such card begins a batch
    #[arg(long, conflicts_with_all = ["split", "user_record"])]
    pub cards: bool,
    /// The file is records of this many bytes, with no line ends
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=32760))]
    pub lrecl: Option<u16>,
    /// Begin a new batch after this many records or lines
    #[arg(long, alias = "splitcount", value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub split: Option<u64>,
    /// A record to put first in each batch; it may hold &IDFIELD &BID &BATCH# &DATE &TIME
    #[arg(long, value_name = "TEXT")]
    pub user_record: Vec<String>,
    /// A $$ command to run for each batch once all are in; it may hold the same symbols
    #[arg(long, value_name = "COMMAND")]
    pub autosend: Vec<String>,
    /// Run it only once, for the last batch
    #[arg(long, requires = "autosend")]
    pub autosend_once: bool,
    /// The batch queue [default: the current one]
    #[arg(long, value_name = "N")]
    pub vbq: Option<VbqId>,
}

#[derive(Args)]
pub struct Extract {
    /// The file to write; - is standard output
    #[arg(long, value_name = "FILE", required_unless_present = "dir")]
    pub out: Option<PathBuf>,
    /// A folder that gets a file for each batch, named NAME.#nnnnnnn
    #[arg(long, value_name = "DIR", conflicts_with = "out")]
    pub dir: Option<PathBuf>,
    /// Flag the batches D as well, so that they are not extracted again
    #[arg(long)]
    pub delete: bool,
    /// Only batches that have not been extracted
    #[arg(long)]
    pub new: bool,
    /// At most this many batches
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    pub max: Option<usize>,
    /// What follows each record: lf, crlf, nl, none, or bytes as X0D0A
    #[arg(long, value_name = "SEP")]
    pub recsep: Option<Separator>,
    /// Convert text batches to ascii or ebcdic
    #[arg(long, value_name = "CODE", value_parser = code_page)]
    pub codepage: Option<Content>,
    /// The table in translate/ to convert with
    #[arg(long, value_name = "TABLE", requires = "codepage")]
    pub translate: Option<String>,
    /// Pad each record to this many bytes; nothing follows it, unless --recsep says so
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=32760))]
    pub lrecl: Option<u16>,
    /// Cut longer records, where otherwise they are refused
    #[arg(long, requires = "lrecl")]
    pub truncate: bool,
    /// A record to put before each batch; it may hold &IDFIELD &BID &BATCH# &DATE &TIME
    #[arg(long, value_name = "TEXT")]
    pub user_record: Vec<String>,
    #[command(flatten)]
    pub selector: Selector,
}

fn code_page(text: &str) -> Result<Content, &'static str> {
    crate::ftp::options::choose(&[("ascii", Content::Ascii), ("ebcdic", Content::Ebcdic)], text)
        .ok_or("use ascii or ebcdic")
}

#[derive(Debug, Clone)]
pub struct Separator(pub Vec<u8>);

impl FromStr for Separator {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pair = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok().filter(|pair| pair.len() == 2)?, 16).ok();
        let bytes = match text.to_ascii_uppercase().as_str() {
            "LF" => Some(b"\n".into()),
            "CRLF" => Some(b"\r\n".into()),
            "NL" => Some(vec![NL]),
            "NONE" => Some(Vec::new()),
            other => other
                .strip_prefix('X')
                .map(|hex| hex.trim_matches('\''))
                .filter(|hex| (2..=32).contains(&hex.len()))
                .and_then(|hex| hex.as_bytes().chunks(2).map(pair).collect()),
        };
        bytes.map(Self).ok_or("use LF, CRLF, NL, NONE, or X and up to 16 bytes in hexadecimal")
    }
}

#[derive(Args, Default)]
pub struct Chosen {
    /// Show the batches, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the batches as an array of objects
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub selector: Selector,
}

pub fn flag_change(on: Option<Status>, off: Option<Status>) -> Result<Change> {
    let [on, off] = [on, off].map(|status| status.map_or(Flags::NONE, |status| status.0));
    if (on, off) == (Flags::NONE, Flags::HELD) {
        return Ok(Change::RELEASE);
    }
    if !Flags::of("RDTEM").has(on) || !Flags::of("RDTEMN").has(off) {
        return Err(Error::Said("only R, D, T, E and M can be turned on or off, N off, and H off by itself".into()));
    }
    Change::flags(on, off).ok_or_else(|| Error::Said(message::flags_missing().to_string()))
}

#[derive(Args, Default)]
pub struct Report {
    /// Only records of these types
    #[arg(long = "type", ignore_case = true, value_name = "TYPE", value_delimiter = ',')]
    pub kinds: Vec<Kind>,
    /// Only those of this list
    #[arg(long, value_name = "NAME")]
    pub list: Option<Name>,
    /// Only those of this remote or operator
    #[arg(long, value_name = "NAME")]
    pub remote: Option<String>,
    /// Only those of this mailbox; it may end in *
    #[arg(long, value_name = "MAILBOX")]
    pub id: Option<MailboxPattern>,
    /// Only callers from this IP address
    #[arg(long, value_name = "IP")]
    pub address: Option<std::net::IpAddr>,
    /// Only failures
    #[arg(long)]
    pub failed: bool,
    /// Only these failure codes; 0 is success
    #[arg(long, value_name = "N", value_delimiter = ',')]
    pub code: Vec<u16>,
    #[command(flatten)]
    pub period: Period,
    /// Print an array of objects
    #[arg(long)]
    pub json: bool,
    /// Print comma-separated values under a heading
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
}

/// What a job's DD statements would name.
#[derive(Args)]
pub struct Files {
    /// The file that ADD reads, unless it has INFILE=
    #[arg(long, value_name = "FILE")]
    pub infile: Option<PathBuf>,
    /// The file that EXTRACT writes, unless it has OUTFILE= or OUTDIR=
    #[arg(long, value_name = "FILE")]
    pub outfile: Option<PathBuf>,
    /// Where LOG=YES adds a line of JSON for each batch
    #[arg(long, value_name = "FILE")]
    pub logfile: Option<PathBuf>,
    /// Check the cards, show what DELETE, ERASE, STATFLG, MOVE and PURGE would take, and change nothing
    #[arg(long)]
    pub dry_run: bool,
}
