//! Status flags, the columns that show them, and the filters that test them.

use super::InvalidName;
use serde::{Deserialize, Serialize};
use std::{fmt, ops::BitOr, str::FromStr};

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flags(u32);

/// A flag's bit is its place here. The bits are stored, so new letters go at the end.
const LETTERS: &str = "IACDRTEMUNXBFSZ012389eH";

impl Flags {
    pub const NONE: Self = Self(0);
    pub const INCOMPLETE: Self = Self::of("I");
    pub const ADDED: Self = Self::of("A");
    pub const COLLECTED: Self = Self::of("C");
    pub const DELETED: Self = Self::of("D");
    pub const REQUESTABLE: Self = Self::of("R");
    pub const TRANSMITTED: Self = Self::of("T");
    pub const EXTRACTED: Self = Self::of("E");
    pub const MULTXMIT: Self = Self::of("M");
    pub const UNEXTRACTABLE: Self = Self::of("U");
    pub const NONTRANSMITTABLE: Self = Self::of("N");
    pub const TRANSPARENT: Self = Self::of("X");
    /// With `I`: it arrived whole under a temporary name, and waits to be renamed.
    pub const HELD: Self = Self::of("H");
    pub const FTP: Self = Self::of("F");
    pub const FILE_ORIENTED: Self = Self::of("0");
    pub const MODE_BLOCK: Self = Self::of("1");
    pub const MODE_COMPRESSED: Self = Self::of("2");
    pub const MODE_STREAM: Self = Self::of("3");
    pub const STRU_FILE: Self = Self::of("8");
    pub const STRU_RECORD: Self = Self::of("9");
    const STATUS: Self = Self::of("IACDRTEMUNXH");

    /// The flags with these letters. Any other character names no flag.
    pub const fn of(letters: &str) -> Self {
        let (mut bits, mut at) = (0, 0);
        while at < letters.len() * LETTERS.len() {
            if letters.as_bytes()[at / LETTERS.len()] == LETTERS.as_bytes()[at % LETTERS.len()] {
                bits |= 1 << (at % LETTERS.len());
            }
            at += 1;
        }
        Self(bits)
    }

    /// Letters count in either case, except that `e` (encrypted) is not `E` (extracted).
    fn from_letter(letter: char) -> Option<Self> {
        let bit = LETTERS.find(letter).or_else(|| LETTERS.find(letter.to_ascii_uppercase()))?;
        Some(Self(1 << bit))
    }

    /// As they are stored.
    pub fn bits(self) -> u32 {
        self.0
    }

    pub fn has(self, all: Self) -> bool {
        self.0 & all.0 == all.0
    }

    pub fn has_any(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// Only the flags that tell a batch's state, not how it travelled.
    pub fn status(self) -> Self {
        Self(self.0 & Self::STATUS.0)
    }

    /// One character for each column: the first of its letters that is set, or a blank.
    pub fn columns(self, columns: &[&str]) -> String {
        let set = |letter: &char| Self::from_letter(*letter).is_some_and(|flag| self.has(flag));
        columns.iter().map(|letters| letters.chars().find(set).unwrap_or(' ')).collect()
    }
}

impl BitOr for Flags {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let set = LETTERS.chars().enumerate().filter(|(bit, _)| self.0 >> bit & 1 == 1);
        f.pad(&set.map(|(_, letter)| letter).collect::<String>())
    }
}

impl fmt::Debug for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Reasons to leave a batch out: `X` drops batches that have flag X, `!X` those that lack it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FlagFilter {
    refused: Flags,
    required: Flags,
}

impl FlagFilter {
    pub const OFF: Self = Self::new("", "");
    /// The default of DIR_FILTER.
    pub const UNDELETED: Self = Self::new("D", "");
    /// Batches that wait for a partner.
    pub const WAITING: Self = Self::new("DIT", "R");
    pub const SENDABLE: Self = Self::new("DINT", "R");

    pub const fn new(refused: &str, required: &str) -> Self {
        Self { refused: Flags::of(refused), required: Flags::of(required) }
    }

    pub fn admits(self, flags: Flags) -> bool {
        !flags.has_any(self.refused) && flags.has(self.required)
    }

    /// The flags that it refuses, and those that it requires.
    pub fn sides(self) -> [Flags; 2] {
        [self.refused, self.required]
    }

    pub fn and(self, other: Self) -> Self {
        Self { refused: self.refused | other.refused, required: self.required | other.required }
    }

    /// Whether `other` admits every batch that this admits.
    pub fn implies(self, other: Self) -> bool {
        self.and(other) == self
    }

    /// Every FTP batch has exactly one of 8 and 9, so some pairs mean something simpler.
    fn normalised(mut self) -> Self {
        let both = Flags::STRU_FILE | Flags::STRU_RECORD;
        for side in [&mut self.refused, &mut self.required] {
            if side.has(both) {
                *side = side.without(both) | Flags::FTP;
            }
        }
        for (one, other) in [(Flags::STRU_FILE, Flags::STRU_RECORD), (Flags::STRU_RECORD, Flags::STRU_FILE)] {
            if self.required.has(one) {
                self.refused = self.refused.without(other);
            }
        }
        self
    }
}

impl FromStr for FlagFilter {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let invalid = || {
            let rule = "use OFF, NONE, or letters of IACDRTEMUNXBFSZ012389e, each perhaps after a !";
            InvalidName::new("flag filter", text, rule)
        };
        match text.to_ascii_uppercase().as_str() {
            "OFF" => return Ok(Self::OFF),
            "NONE" => return Ok(Self::UNDELETED),
            "" => return Err(invalid()),
            _ => {}
        }
        let (mut filter, mut letters) = (Self::OFF, text.chars());
        while let Some(letter) = letters.next() {
            let (side, letter) = match letter {
                '!' => (&mut filter.required, letters.next().ok_or_else(invalid)?),
                _ => (&mut filter.refused, letter),
            };
            *side = *side | Flags::from_letter(letter).ok_or_else(invalid)?;
        }
        Ok(filter.normalised())
    }
}

impl fmt::Display for FlagFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut letters: Vec<char> = LETTERS.chars().collect();
        letters.sort_unstable();
        let mut text = String::new();
        for letter in letters {
            let flag = Flags::from_letter(letter).unwrap_or_default();
            if self.refused.has(flag) {
                text.push(letter);
            }
            if self.required.has(flag) {
                text.extend(['!', letter]);
            }
        }
        f.pad(if text.is_empty() { "OFF" } else { &text })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_lists_reasons_to_exclude() {
        let filter: FlagFilter = "BDI!RST".parse().unwrap();
        assert_eq!(filter, FlagFilter::new("BDIST", "R"));
        assert!(filter.admits(Flags::of("CRF")));
        assert!(!filter.admits(Flags::of("CF")));
        assert!(!filter.admits(Flags::of("CRT")));
        assert!(filter.implies(FlagFilter::WAITING));
        assert!(!FlagFilter::UNDELETED.implies(FlagFilter::WAITING));
    }

    #[test]
    fn filters_are_normalised() {
        let cases =
            [("89", "F"), ("!8!9", "!F"), ("!89", "!8"), ("!98", "!9"), ("none", "D"), ("td", "DT"), ("18Fe", "18Fe")];
        for (text, shown) in cases {
            assert_eq!(text.parse::<FlagFilter>().unwrap().to_string(), shown);
        }
        for bad in ["", "D!", "Q", "!!D"] {
            assert!(bad.parse::<FlagFilter>().is_err(), "{bad}");
        }
    }
}
