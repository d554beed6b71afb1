//! Names and numbers. Each is valid once made.

use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a valid {kind}: {rule}")]
pub struct InvalidName {
    kind: &'static str,
    text: String,
    rule: &'static str,
}

impl InvalidName {
    pub(super) fn new(kind: &'static str, text: &str, rule: &'static str) -> Self {
        let text = text.chars().take(80).collect();
        Self { kind, text, rule }
    }
}

/// A text type whose only way in, from a file or a peer too, is its `FromStr`.
macro_rules! checked_text {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = InvalidName;
            fn try_from(text: String) -> Result<Self, InvalidName> {
                text.parse()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

checked_text!(
    /// A mailbox: 1 to 8 characters, held in upper case.
    MailboxId
);
checked_text!(
    /// The name of a remote, list or calendar: shaped like a mailbox ID, or `ANONYMOUS`.
    Name
);
checked_text!(
    /// A user batch ID (BID): 1 to 64 characters, case kept, no trailing blanks.
    BatchId
);

fn short_name(kind: &'static str, text: &str) -> Result<String, InvalidName> {
    let allowed = |b: u8| b.is_ascii_alphanumeric() || b"@#$_-.".contains(&b);
    if (1..=8).contains(&text.len()) && text.bytes().all(allowed) && !text.starts_with('.') {
        return Ok(text.to_ascii_uppercase());
    }
    let rule = "use 1 to 8 letters, digits or @ # $ _ - . and no leading dot";
    Err(InvalidName::new(kind, text, rule))
}

impl FromStr for MailboxId {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        short_name("mailbox ID", text).map(Self)
    }
}

const ANONYMOUS: &str = "ANONYMOUS";

impl FromStr for Name {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        if text.eq_ignore_ascii_case(ANONYMOUS) {
            return Ok(Self(ANONYMOUS.into()));
        }
        short_name("name", text).map(Self)
    }
}

impl Name {
    pub fn is_anonymous(&self) -> bool {
        self.0 == ANONYMOUS
    }

    /// The mailbox that belongs to this remote or list.
    pub fn mailbox(&self) -> MailboxId {
        MailboxId(if self.is_anonymous() { "PUBLIC".into() } else { self.0.clone() })
    }
}

impl FromStr for BatchId {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let text = text.trim_end_matches(' ');
        if (1..=Self::MAX).contains(&text.chars().count()) && !text.contains(char::is_control) {
            return Ok(Self(text.into()));
        }
        Err(InvalidName::new("batch ID", text, "use 1 to 64 characters and no control characters"))
    }
}

/// How a file name that is too long becomes a batch ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shorten {
    First(usize),
    Last(usize),
    /// A name longer than this is replaced by the configured default BID.
    Replace(usize),
}

impl BatchId {
    pub const MAX: usize = 64;

    /// The ID of a batch that arrived without a name.
    pub fn none() -> Self {
        Self("NONE".into())
    }

    /// The ID for any file name at all. Control characters become `_`.
    pub fn from_file_name(name: &str, shorten: Shorten, default: &Self) -> Self {
        let printable = |c: char| if c.is_control() { '_' } else { c };
        let name: Vec<char> = name.trim_end_matches(' ').chars().map(printable).collect();
        let kept = match shorten {
            Shorten::First(width) => &name[..width.min(name.len())],
            Shorten::Last(width) => &name[name.len().saturating_sub(width)..],
            Shorten::Replace(width) if name.len() > width => &[],
            Shorten::Replace(_) => &name[..],
        };
        String::from_iter(kept).parse().unwrap_or_else(|_| default.clone())
    }

    /// The first `width` characters, without trailing blanks.
    pub fn head(&self, width: usize) -> &str {
        let end = self.0.char_indices().nth(width).map_or(self.0.len(), |(at, _)| at);
        self.0[..end].trim_end_matches(' ')
    }
}

/// A whole number in `1..=$max`, shown by `$format`.
macro_rules! bounded_number {
    ($(#[$doc:meta])* $name:ident($int:ty, $serde:literal), $max:literal, $prefix:literal, $format:literal, $kind:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = $serde)]
        pub struct $name($int);

        impl $name {
            pub const FIRST: Self = Self(1);
            pub const MAX: $int = $max;

            pub fn new(number: $int) -> Option<Self> {
                (1..=$max).contains(&number).then_some(Self(number))
            }

            pub fn get(self) -> $int {
                self.0
            }

            fn invalid(text: &str) -> InvalidName {
                InvalidName::new($kind, text, concat!("use a number from 1 to ", $max))
            }
        }

        impl TryFrom<$int> for $name {
            type Error = InvalidName;
            fn try_from(number: $int) -> Result<Self, InvalidName> {
                Self::new(number).ok_or_else(|| Self::invalid(&number.to_string()))
            }
        }

        impl FromStr for $name {
            type Err = InvalidName;
            fn from_str(text: &str) -> Result<Self, InvalidName> {
                let upper = text.to_ascii_uppercase();
                let digits = upper.strip_prefix($prefix).unwrap_or(&upper);
                let plain = digits.len() <= 7 && digits.bytes().all(|b| b.is_ascii_digit());
                let number = digits.parse().ok().filter(|_| plain);
                number.and_then(Self::new).ok_or_else(|| Self::invalid(text))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, $format, self.0)
            }
        }
    };
}

bounded_number!(
    /// The number that partners and operators see. It rolls over, so order comes from [`Arrival`].
    BatchNumber(u32, "u32"), 9999999, "#", "{:07}", "batch number"
);
bounded_number!(
    /// A batch queue.
    VbqId(u8, "u8"), 20, "VBQ", "VBQ{:02}", "VBQ"
);
bounded_number!(
    /// A log file.
    VlfId(u8, "u8"), 8, "VLF", "VLF{}", "VLF"
);

/// A batch's place in arrival order. It is never used twice, so it is also the batch's identity.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Arrival(pub u64);

impl Arrival {
    /// A restore skips at least this many, which is more than arrive while any batch is kept.
    pub const RESTORE_GAP: u64 = 1 << 32;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_upper_case_and_cannot_be_paths() {
        assert_eq!("pay-1".parse::<MailboxId>().unwrap().as_str(), "PAY-1");
        for bad in ["", "NINECHARS", "a b", "a/b", "..", "é", "A*", "anonymous"] {
            assert!(bad.parse::<MailboxId>().is_err(), "{bad}");
        }
        assert_eq!("anonymous".parse::<Name>().unwrap().mailbox().as_str(), "PUBLIC");
    }

    #[test]
    fn long_file_names_are_shortened_by_characters() {
        let id = |name, shorten| BatchId::from_file_name(name, shorten, &BatchId::none()).0;
        assert_eq!(id("ééééé.txt", Shorten::First(4)), "éééé");
        assert_eq!(id("ééééé.txt  ", Shorten::Last(5)), "é.txt");
        assert_eq!(id("abcde", Shorten::Replace(4)), "NONE");
        assert_eq!(id("abcd", Shorten::Replace(4)), "abcd");
        assert_eq!(id("a\r\nb", Shorten::First(24)), "a__b");
    }

    #[test]
    fn numbers_keep_their_range() {
        assert_eq!("#0000023".parse::<BatchNumber>().unwrap().get(), 23);
        assert_eq!("vbq3".parse::<VbqId>().unwrap().to_string(), "VBQ03");
        for bad in ["0", "10000000", "+1", "", "#"] {
            assert!(bad.parse::<BatchNumber>().is_err(), "{bad}");
        }
    }
}
