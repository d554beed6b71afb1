//! Choosing batches: the forms in which a partner names them, and the test for each batch.

use super::{Batch, BatchNumber, FlagFilter, InvalidName, MailboxId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

/// Which batches of a mailbox a name means.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum BidPattern {
    #[default]
    Any,
    /// The batch ID, or the full name that it was shortened from.
    Exact(String),
    Prefix(String),
    /// With `*`, `?` and `[…]`.
    Wildcard(String),
    Number(BatchNumber),
    /// This very name if the mailbox has held one, and otherwise the second reading.
    NameOr(String, Box<BidPattern>),
}

/// The longest name that is kept beside a batch ID, in bytes.
const MAX_NAME: usize = 1024;

/// `'text'` without its quotes, and with each doubled quote inside made single.
fn unquote(text: &str) -> Option<String> {
    Some(text.strip_prefix('\'')?.strip_suffix('\'')?.replace("''", "'"))
}

/// Splits `name.#nnnnnnn`.
fn split_number(text: &str) -> Option<(&str, BatchNumber)> {
    let (name, digits) = text.rsplit_once(".#")?;
    Some((name, digits.parse().ok().filter(|_| digits.len() == 7)?))
}

impl FromStr for BidPattern {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        if text.len() > MAX_NAME || text.contains(char::is_control) {
            return Err(InvalidName::new("batch ID", text, "it is too long or holds control characters"));
        }
        if let Some(prefix) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            return Ok(Self::Prefix(prefix.into()));
        }
        let quoted = unquote(text);
        let name = quoted.as_deref().unwrap_or(text).trim_end_matches(' ');
        let short = name.strip_suffix(".dat").or(name.strip_suffix(".DAT")).unwrap_or(name);
        let name_or = |other| Self::NameOr(name.into(), Box::new(other));
        Ok(if name.is_empty() || name == "*" {
            Self::Any
        } else if let Some((_, number)) = split_number(name) {
            Self::Number(number)
        } else if let (true, Ok(number)) = (short.starts_with('#'), short.parse()) {
            Self::Number(number)
        } else if let Ok(number) = name.parse() {
            name_or(Self::Number(number))
        } else if name.contains(['*', '?', '[']) {
            name_or(Self::Wildcard(name.into()))
        } else {
            Self::Exact(name.into())
        })
    }
}

impl BidPattern {
    fn matches(&self, batch: &Batch) -> bool {
        let names = [batch.id.as_str(), batch.name()];
        match self {
            Self::Any => true,
            Self::Exact(name) | Self::NameOr(name, _) => batch.is_named(name),
            Self::Prefix(prefix) => names.iter().any(|name| name.starts_with(prefix)),
            Self::Wildcard(pattern) => names.iter().any(|name| wildcard_matches(pattern, name)),
            Self::Number(number) => batch.number == *number,
        }
    }
}

/// Backs up only to the last `*`, so the work is at most pattern length times name length.
fn wildcard_matches(pattern: &str, name: &str) -> bool {
    let (pattern, name): (Vec<char>, Vec<char>) = (pattern.chars().collect(), name.chars().collect());
    let (mut p, mut n, mut retry) = (0, 0, None);
    while n < name.len() {
        if pattern.get(p) == Some(&'*') {
            p += 1;
            retry = Some((p, n));
        } else if let Some(used) = matches_one(&pattern[p..], name[n]) {
            (p, n) = (p + used, n + 1);
        } else if let Some((after_star, from)) = retry {
            (p, n) = (after_star, from + 1);
            retry = Some((p, n));
        } else {
            return false;
        }
    }
    pattern[p..].iter().all(|c| *c == '*')
}

/// How much of `pattern` its first element takes, if that element admits `c`.
fn matches_one(pattern: &[char], c: char) -> Option<usize> {
    let first = *pattern.first()?;
    let close = (first == '[').then(|| pattern.iter().skip(2).position(|c| *c == ']')).flatten();
    let Some(close) = close.map(|at| at + 2) else {
        return (first == '?' || first == c).then_some(1);
    };
    let negated = matches!(pattern[1], '!' | '^');
    let (mut set, mut found) = (&pattern[1 + usize::from(negated)..close], false);
    loop {
        let (hit, rest) = match set {
            [low, '-', high, rest @ ..] => ((*low..=*high).contains(&c), rest),
            [one, rest @ ..] => (*one == c, rest),
            [] => return (found != negated).then_some(close + 1),
        };
        (found, set) = (found || hit, rest);
    }
}

/// A partner's argument, split into the mailbox that it names, if any, and the rest.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    pub mailbox: Option<MailboxId>,
    name: String,
}

impl FromStr for Target {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let mut text = text.trim_matches(' ');
        while let Some(rest) = text.strip_prefix("./") {
            text = rest;
        }
        let (mailbox, name) = match text.strip_prefix('/') {
            None if text == "." => (None, ""),
            None => (None, text),
            Some(path) => match path.trim_start_matches('/').split_once('/') {
                Some((mailbox, name)) => (Some(mailbox.parse()?), name.trim_start_matches('/')),
                None => (None, path),
            },
        };
        Ok(Self { mailbox, name: name.into() })
    }
}

impl Target {
    /// The same, for a listing: there `/NAME` is a mailbox, not a batch.
    pub fn for_listing(text: &str) -> Result<Self, InvalidName> {
        let mailbox = text.trim_matches(' ').strip_prefix('/').and_then(|name| name.parse().ok());
        if mailbox.is_some() { Ok(Self { mailbox, name: String::new() }) } else { text.parse() }
    }

    pub fn pattern(&self) -> Result<BidPattern, InvalidName> {
        self.name.parse()
    }

    /// The name for a new batch: without quotes, and without the `.#nnnnnnn` that a sending mailbox adds.
    pub fn file_name(&self) -> Result<String, InvalidName> {
        let bare = |text: &str| split_number(text).map_or(text, |(name, _)| name).to_owned();
        let name = bare(&self.name);
        let in_double_quotes = || Some(name.strip_prefix('"')?.strip_suffix('"')?.to_owned());
        let name = unquote(&name).or_else(in_double_quotes).map_or_else(|| name.clone(), |inner| bare(&inner));
        let name = name.trim_end_matches(' ');
        let refused = |c: char| c.is_control() || "*?&/\\".contains(c);
        if name.is_empty() || name.len() > MAX_NAME || name.contains(refused) {
            return Err(InvalidName::new("batch ID", name, "it is empty or holds one of * ? & / \\"));
        }
        Ok(name.into())
    }
}

/// One mailbox, or with a closing `*` all that start alike.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum MailboxPattern {
    One(MailboxId),
    Prefix(String),
}

impl MailboxPattern {
    pub const ALL: Self = Self::Prefix(String::new());

    pub fn matches(&self, mailbox: &MailboxId) -> bool {
        match self {
            Self::One(one) => one == mailbox,
            Self::Prefix(prefix) => mailbox.as_str().starts_with(prefix),
        }
    }
}

impl FromStr for MailboxPattern {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        match text.strip_suffix('*') {
            Some("") => Ok(Self::ALL),
            Some(prefix) => Ok(Self::Prefix(prefix.parse::<MailboxId>()?.to_string())),
            None => text.parse().map(Self::One),
        }
    }
}

impl fmt::Display for MailboxPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(mailbox) => mailbox.fmt(f),
            Self::Prefix(prefix) => write!(f, "{prefix}*"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub mailbox: MailboxPattern,
    pub pattern: BidPattern,
    /// A name that a batch asked for by number must have too.
    pub also: Option<BidPattern>,
    pub filter: FlagFilter,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub origin: Option<String>,
}

impl Selection {
    pub fn new(mailbox: MailboxPattern, pattern: BidPattern) -> Self {
        Self { mailbox, pattern, also: None, filter: FlagFilter::OFF, from: None, to: None, origin: None }
    }

    pub fn by_number(&self) -> bool {
        matches!(self.pattern, BidPattern::Number(_))
    }

    /// A batch asked for by number is exempt from the filter, the times and the origin.
    pub fn matches(&self, batch: &Batch) -> bool {
        let admitted = || {
            self.filter.admits(batch.flags)
                && self.from.is_none_or(|from| batch.created >= from)
                && self.to.is_none_or(|to| batch.created <= to)
                && self.origin.as_ref().is_none_or(|origin| origin.eq_ignore_ascii_case(&batch.origin))
        };
        let named = self.also.iter().chain([&self.pattern]).all(|pattern| pattern.matches(batch));
        self.mailbox.matches(&batch.mailbox) && named && (self.by_number() || admitted())
    }
}

#[cfg(test)]
mod tests {
    use super::{BidPattern::*, *};

    #[test]
    fn every_form_of_batch_id() {
        let n23 = || Number(BatchNumber::new(23).unwrap());
        let cases = [
            ("claims.837", Exact("claims.837".into())),
            ("'a b '", Exact("a b".into())),
            ("'O''Neil'", Exact("O'Neil".into())),
            ("\"pay\"", Prefix("pay".into())),
            ("#23", n23()),
            ("#0000023.dat", n23()),
            ("'#0000023.dat'", n23()),
            ("'a b.#0000023'", n23()),
            ("'a b'.#0000023", n23()),
            ("0000023", NameOr("0000023".into(), Box::new(n23()))),
            ("0000043.dat", Exact("0000043.dat".into())),
            ("20261220", Exact("20261220".into())),
            ("'a*'", NameOr("a*".into(), Box::new(Wildcard("a*".into())))),
            ("*", Any),
        ];
        for (text, pattern) in cases {
            assert_eq!(text.parse::<BidPattern>().unwrap(), pattern, "{text}");
        }
    }

    #[test]
    fn wildcards() {
        for (pattern, name) in [("*.txt", "a.b.txt"), ("a?c", "aéc"), ("[a-c]*[!x]", "b12"), ("[", "["), ("**a", "a")]
        {
            assert!(wildcard_matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [("*.txt", "a.txt2"), ("a?c", "ac"), ("[a-c]", "d"), ("[!x]", "x")] {
            assert!(!wildcard_matches(pattern, name), "{pattern} {name}");
        }
        assert!(!wildcard_matches(&format!("{}b", "*a".repeat(200)), &"a".repeat(1000)));
    }

    #[test]
    fn names_for_new_batches() {
        let stored = |text: &str| {
            let target: Target = text.parse()?;
            Ok::<_, InvalidName>(format!(
                "{:?} {}",
                target.mailbox.as_ref().map(MailboxId::as_str),
                target.file_name()?
            ))
        };
        assert_eq!(stored("'a b'.#0000001").unwrap(), "None a b");
        assert_eq!(stored("'a b.#0000001'").unwrap(), "None a b");
        assert_eq!(stored("/box/x.txt").unwrap(), "Some(\"BOX\") x.txt");
        assert_eq!(stored("./x").unwrap(), "None x");
        for bad in ["", "a*", "a/b", "/box/", "/../x", "a\\b"] {
            assert!(stored(bad).is_err(), "{bad}");
        }
    }
}
