//! The arguments of a built-in function, read by kind. One of the wrong kind is error 40.

use crate::rexx::{
    error::{Fault, fail, quoted},
    number::{Decimal, Numeric},
};

pub struct Arguments<'a> {
    pub function: &'static str,
    pub values: &'a [Option<Vec<u8>>],
    pub numeric: Numeric,
}

impl Arguments<'_> {
    pub fn get(&self, at: usize) -> Option<&[u8]> {
        self.values.get(at)?.as_deref()
    }

    /// Empty if it is left out.
    pub fn text(&self, at: usize) -> &[u8] {
        self.get(at).unwrap_or_default()
    }

    pub fn refuse<T>(&self, at: usize, must_be: &str) -> Result<T, Fault> {
        let found = self.get(at).map(|value| format!(", not {}", quoted(value))).unwrap_or_default();
        fail(40, format!("argument {} of {} must be {must_be}{found}", at + 1, self.function))
    }

    /// `None` if it is left out.
    pub fn read<T>(&self, at: usize, must_be: &str, read: impl FnOnce(&[u8]) -> Option<T>) -> Result<Option<T>, Fault> {
        self.get(at).map(|value| read(value).map_or_else(|| self.refuse(at, must_be), Ok)).transpose()
    }

    pub fn count(&self, at: usize) -> Result<Option<usize>, Fault> {
        self.read(at, "a whole number of 0 or more", |value| self.numeric.count(value))
    }

    /// A position, which the script counts from 1, counted from 0.
    pub fn offset(&self, at: usize) -> Result<Option<usize>, Fault> {
        self.read(at, "a whole number of 1 or more", |value| self.numeric.count(value)?.checked_sub(1))
    }

    pub fn character(&self, at: usize) -> Result<Option<u8>, Fault> {
        self.read(at, "one character", |value| if let [byte] = value { Some(*byte) } else { None })
    }

    pub fn pad(&self, at: usize) -> Result<u8, Fault> {
        Ok(self.character(at)?.unwrap_or(b' '))
    }

    /// Only the first letter of an option counts, in either case.
    pub fn option(&self, at: usize, letters: &str) -> Result<Option<u8>, Fault> {
        let letter = self.get(at).map(|value| value.first().map_or(0, u8::to_ascii_uppercase));
        match letter {
            Some(letter) if !letters.as_bytes().contains(&letter) => {
                self.refuse(at, &format!("an option that starts with one of {letters}"))
            }
            _ => Ok(letter),
        }
    }

    /// Rounded to NUMERIC DIGITS.
    pub fn number(&self, at: usize) -> Result<Decimal, Fault> {
        match Decimal::parse(self.text(at), self.numeric.digits) {
            Some(number) => number.finished(self.numeric.digits),
            None => self.refuse(at, "a number"),
        }
    }
}
