//! The utilities' way of choosing batches: a selection, narrowed by numbers, flags and queue.

use super::{Batch, BatchNumber, BidPattern, Flags, Selection, VbqId};
use serde::{Deserialize, Serialize};
use std::str::FromStr;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Criteria {
    pub selection: Selection,
    /// Empty is any number.
    pub numbers: Vec<Numbers>,
    pub all_of: Flags,
    /// `NONE` asks for nothing.
    pub any_of: Flags,
    pub none_of: Flags,
    pub vbq: Option<VbqId>,
}

/// `n`, or `n-m` with both ends.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Numbers(pub BatchNumber, pub BatchNumber);

impl FromStr for Numbers {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let (low, high) = text.split_once('-').unwrap_or((text, text));
        let [low, high] = [low, high].map(|end| end.parse::<BatchNumber>().map_err(|error| error.to_string()));
        Some(Self(low?, high?)).filter(|range| range.0 <= range.1).ok_or_else(|| format!("{text} runs backwards"))
    }
}

/// `BATCHID=` as an operator gives it. An empty one, as a job's unset variable leaves it, is refused and does not mean
/// every batch; and digits in quotes are a name, never a batch number.
pub struct GivenBid(pub BidPattern);

impl FromStr for GivenBid {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim_matches(['\'', '"', ' ']).is_empty() {
            return Err("it is empty".into());
        }
        Ok(Self(match text.parse::<BidPattern>().map_err(|error| error.to_string())? {
            BidPattern::NameOr(name, other) if text.starts_with('\'') && matches!(*other, BidPattern::Number(_)) => {
                BidPattern::Exact(name)
            }
            pattern => pattern,
        }))
    }
}

/// Flags as letters written together, or as words with commas between, which may be cut to three letters.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Status(pub Flags);

const WORDS: &str = "I=INCOMPLETE A=ADDED C=COLLECTED D=DELETED R=REQUESTABLE T=TRANSMITTED E=EXTRACTED M=MULTXMIT \
    U=UNEXTRACTABLE N=NONTRANSMITTABLE X=TRANSPARENT B=BSC F=FTP S=SNA H=HELD";

impl FromStr for Status {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let known = || WORDS.split(' ').filter_map(|pair| pair.split_once('='));
        // SENT, UNSENT and READ are made of flags' letters, and mean something else. So a long run must be of the
        // flags that can be changed, or as a listing shows it.
        let is_letters = |word: &str| {
            word.chars().all(|c| known().any(|(letter, _)| letter.starts_with(c)))
                && (word.len() <= 3
                    || word.chars().all(|c| "RDTEMN".contains(c))
                    || Flags::of(word).to_string() == word)
        };
        let one = |word: &str| match known().find(|(_, whole)| word.len() >= 3 && whole.starts_with(word)) {
            Some((letter, _)) => Ok(Flags::of(letter)),
            None if !word.is_empty() && is_letters(word) => Ok(Flags::of(word)),
            None => Err(format!("{word:.30} is no flag; give, with commas between, any of {WORDS}")),
        };
        let upper = text.to_ascii_uppercase();
        upper
            .trim_matches(['(', ')'])
            .split(',')
            .try_fold(Flags::NONE, |all, word| Ok(all | one(word.trim())?))
            .map(Self)
    }
}

impl From<Selection> for Criteria {
    fn from(selection: Selection) -> Self {
        Self {
            selection,
            numbers: Vec::new(),
            all_of: Flags::NONE,
            any_of: Flags::NONE,
            none_of: Flags::NONE,
            vbq: None,
        }
    }
}

impl Criteria {
    /// One number is looked up, where more are searched for.
    pub fn with_numbers(mut self, numbers: Vec<Numbers>) -> Self {
        if let [Numbers(low, high)] = numbers[..]
            && low == high
            // Only a selection's own pattern is ever resolved.
            && !matches!(self.selection.pattern, BidPattern::NameOr(..))
        {
            let named = std::mem::replace(&mut self.selection.pattern, BidPattern::Number(low));
            self.selection.also = Some(named);
        }
        Self { numbers, ..self }
    }

    /// For a batch that the selection has found. Here a number exempts it from nothing.
    pub fn admits(&self, batch: &Batch) -> bool {
        Selection { pattern: BidPattern::Any, also: None, ..self.selection.clone() }.admits(batch)
            && (self.numbers.is_empty()
                || self.numbers.iter().any(|Numbers(low, high)| (low..=high).contains(&&batch.number)))
            && batch.flags.has(self.all_of)
            && (self.any_of == Flags::NONE || batch.flags.has_any(self.any_of))
            && !batch.flags.has_any(self.none_of)
            && self.vbq.is_none_or(|vbq| vbq == batch.vbq)
    }
}

#[cfg(test)]
#[test]
fn status_takes_letters_and_words() {
    let flags = |text: &str| text.parse::<Status>().map(|status| status.0.to_string());
    assert_eq!(flags("te").unwrap(), "TE");
    assert_eq!(flags("(DELETE,incomp, R)").unwrap(), "IDR");
    assert_eq!(flags("EXTRACT").unwrap(), "E");
    assert_eq!(flags("ADRTEM"), flags("A,RDTEM"));
    assert!(["SENT", "UNSENT", "READ"].iter().all(|word| flags(word).is_err()));
    assert!(flags("").is_err() && flags("WAITING").is_err() && "9-3".parse::<Numbers>().is_err());
}
