//! The directory line of a batch, in each DIRFORM.

use super::{Batch, InvalidName};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};
use std::{fmt, str::FromStr};

/// A listing format. The number is how much of the batch ID it shows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum DirForm {
    Browser(usize),
    Client(usize),
    ClientExtended,
    Zos(usize),
    Unix(usize),
    /// The letters after `$`, one for each column.
    Columns(String),
}

const NAMED: [(&str, DirForm); 9] = [
    ("BROWSER", DirForm::Browser(24)),
    ("BROWSER64", DirForm::Browser(64)),
    ("MBOX_CLIENT", DirForm::Client(24)),
    ("MBOX_CLIENT64", DirForm::Client(64)),
    ("MBOX_EXT1_CLIENT64", DirForm::ClientExtended),
    ("MBOX_ZOS", DirForm::Zos(24)),
    ("MBOX_ZOS64", DirForm::Zos(64)),
    ("UNIX", DirForm::Unix(24)),
    ("UNIX64", DirForm::Unix(64)),
];
const COLUMN_LETTERS: &str = "MBINSDFXYKORV";
const LONG_FLAGS: [&str; 20] =
    ["I", "AC", "D", "N", "U", "R", "T", "E", "M", "X", "BFSZ", "", "", "0", "123", "89", "e", "", "", ""];
const SHORT_FLAGS: [&str; 10] = ["I", "AC", "D", "R", "T", "E", "M", "U", "N", "X"];

impl FromStr for DirForm {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let upper = text.to_ascii_uppercase();
        if let Some(letters) = upper.strip_prefix('$')
            && (1..=COLUMN_LETTERS.len()).contains(&letters.len())
            && letters.chars().all(|letter| COLUMN_LETTERS.contains(letter))
        {
            return Ok(Self::Columns(letters.into()));
        }
        let rule = "use MBOX_ZOS, MBOX_CLIENT, BROWSER or UNIX (each also with 64 at the end), \
                    MBOX_EXT1_CLIENT64, or $ and letters of MBINSDFXYKORV";
        let named = NAMED.into_iter().find(|(name, _)| *name == upper);
        named.map(|(_, form)| form).ok_or_else(|| InvalidName::new("DIRFORM", text, rule))
    }
}

impl fmt::Display for DirForm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Columns(letters) => write!(f, "${letters}"),
            _ => f.pad(NAMED.iter().find(|(_, form)| form == self).map_or("", |(name, _)| name)),
        }
    }
}

impl DirForm {
    pub fn is_unix(&self) -> bool {
        matches!(self, Self::Unix(_))
    }

    /// The line for `batch`, without a line end. `now` also gives the time zone.
    pub fn line(&self, batch: &Batch, offline: bool, now: &ZonedDateTime) -> String {
        let created = batch.created.to_zoned_datetime(now.time_zone().clone());
        let letters = match self {
            Self::Browser(width) => return browser_line(batch, *width, &created),
            Self::Unix(width) => return unix_line(batch, *width, now),
            Self::Zos(24) => "MNSBDFV",
            Self::Zos(_) => "MNSXDFV",
            Self::Client(24) => "MNSBDfO",
            Self::Client(_) => "MNSXDfO",
            Self::ClientExtended => "MNSXDfORV",
            Self::Columns(letters) => letters,
        };
        let column = |letter| column(letter, batch, offline, &created);
        letters.chars().map(column).collect::<Vec<_>>().join(" ").trim_end().into()
    }
}

/// A column by its `$` letter. `f`, the ten-character flags, is not open to `$` forms.
fn column(letter: char, batch: &Batch, offline: bool, created: &ZonedDateTime) -> String {
    match letter {
        'M' => format!("{:8}", batch.mailbox),
        'N' => format!("#{}", batch.number),
        'S' => format!("CT={:08}", batch.bytes),
        'K' => format!("CT={:015}", batch.bytes),
        'B' => format!("BID={:24}", batch.id.head(24)),
        'X' => format!("BID={:64}", batch.id),
        'I' => format!("{:24}", batch.id.head(24)),
        'Y' => format!("{:64}", batch.id),
        'D' => created.strftime("%H%M-%y%j").to_string(),
        'F' => batch.flags.columns(&LONG_FLAGS),
        'f' => batch.flags.columns(&SHORT_FLAGS),
        'O' => format!("{:8.8}", batch.origin),
        'R' => format!("REC={:011}", batch.records),
        _ => format!("{}{}", batch.vbq, if offline { " OFFLINE" } else { "" }),
    }
}

fn browser_line(batch: &Batch, width: usize, created: &ZonedDateTime) -> String {
    let Batch { flags, mailbox, number, bytes, id, .. } = batch;
    let date = created.strftime("%b %d %H:%M").to_string().to_uppercase();
    format!("{} 1 {mailbox:8} {number} {bytes:08} {date} {}", flags.columns(&SHORT_FLAGS), id.head(width))
}

/// As `ls -l` shows a time, in the zone of `now`.
pub fn unix_date(time: Timestamp, now: &ZonedDateTime) -> String {
    let recent = now.timestamp().duration_since(time) < SignedDuration::from_hours(180 * 24);
    time.to_zoned_datetime(now.time_zone().clone())
        .strftime(if recent { "%b %d %H:%M" } else { "%b %d  %Y" })
        .to_string()
}

/// The name carries the batch number, so that a client can tell duplicates apart and fetch each.
fn unix_line(batch: &Batch, width: usize, now: &ZonedDateTime) -> String {
    let Batch { mailbox, origin, number, bytes, id, .. } = batch;
    let date = unix_date(batch.created, now);
    let owner = origin.replace(char::is_whitespace, "_");
    format!("-rw-r--r--   1 {owner:8.8} {mailbox:8} {bytes:>12} {date} {}.#{number}", id.head(width))
}
