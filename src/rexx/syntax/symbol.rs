//! Symbols: which characters make them, and which of them name variables.

use crate::rexx::limits;

#[derive(Debug)]
pub struct Variable {
    /// In upper case.
    pub symbol: Box<[u8]>,
    /// The length of the stem with its period, if there is one.
    pub stem: Option<usize>,
}

impl Variable {
    /// `None` for a constant symbol.
    pub fn new(symbol: &[u8]) -> Option<Self> {
        let stem = memchr::memchr(b'.', symbol).map(|period| period + 1);
        (!is_constant(symbol)).then(|| Self { symbol: symbol.to_ascii_uppercase().into(), stem })
    }
}

pub fn is_constant(symbol: &[u8]) -> bool {
    matches!(symbol, [] | [b'0'..=b'9' | b'.', ..])
}

pub fn is_valid(text: &[u8]) -> bool {
    (1..=limits::NAME_BYTES).contains(&text.len()) && length(text) == text.len()
}

/// The length of the symbol that `text` starts with, or 0.
pub fn length(text: &[u8]) -> usize {
    let mut at = 0;
    loop {
        at += match &text[at..] {
            [byte, ..] if byte.is_ascii_alphanumeric() || b".!?_#@$".contains(byte) => 1,
            // The cent sign, in UTF-8 and in Latin-1.
            [0xC2, 0xA2, ..] => 2,
            [0xA2, ..] => 1,
            [b'+' | b'-', b'0'..=b'9', ..] if awaits_exponent(&text[..at]) => 1,
            _ => return at,
        };
    }
}

fn awaits_exponent(text: &[u8]) -> bool {
    let [mantissa @ .., b'e' | b'E'] = text else { return false };
    let digits = mantissa.iter().filter(|byte| byte.is_ascii_digit()).count();
    digits > 0 && mantissa.len() - digits == usize::from(mantissa.contains(&b'.'))
}
