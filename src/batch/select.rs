//! Choosing batches: the forms of a batch ID, and the test for each batch.

use super::{Batch, BatchNumber, FlagFilter, InvalidName, MailboxId, unquoted};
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
pub const MAX_NAME: usize = 1024;

/// A longer name is taken as it stands.
const MAX_WILDCARD: usize = 128;

/// Splits `name.#nnnnnnn`.
pub fn split_number(text: &str) -> Option<(&str, BatchNumber)> {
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
        let quoted = unquoted(text);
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
        } else if name.contains(['*', '?', '[']) && name.len() <= MAX_WILDCARD {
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
pub fn wildcard_matches(pattern: &str, name: &str) -> bool {
    let (pattern, name): (Vec<char>, Vec<char>) = (pattern.chars().collect(), name.chars().collect());
    let (mut p, mut n, mut retry, last_bracket) = (0, 0, None, pattern.iter().rposition(|c| *c == ']').unwrap_or(0));
    while n < name.len() {
        if pattern.get(p) == Some(&'*') {
            p += 1;
            retry = Some((p, n));
        } else if let Some(used) = matches_one(&pattern[p..pattern.len().min(p.max(last_bracket) + 1)], name[n]) {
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

    pub fn matches(&self, batch: &Batch) -> bool {
        let named = || self.also.iter().chain([&self.pattern]).all(|pattern| pattern.matches(batch));
        self.admits(batch) && named()
    }

    /// All of `matches` but the name. A batch asked for by number is exempt from the filter, the times and the origin.
    pub fn admits(&self, batch: &Batch) -> bool {
        let passes = || {
            self.filter.admits(batch.flags)
                && self.from.is_none_or(|from| batch.created >= from)
                && self.to.is_none_or(|to| batch.created <= to)
                && self.origin.as_ref().is_none_or(|origin| origin.eq_ignore_ascii_case(&batch.origin))
        };
        self.mailbox.matches(&batch.mailbox) && (self.by_number() || passes())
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
}
