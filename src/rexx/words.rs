//! Strings as blank-delimited words. As on TSO/E, the space is the only blank.

use std::ops::Range;

/// Where each word lies.
pub fn spans(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let start = at + text[at..].iter().position(|&byte| byte != b' ')?;
        at = memchr::memchr(b' ', &text[start..]).map_or(text.len(), |length| start + length);
        Some(start..at)
    })
}

pub fn split(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    spans(text).map(|span| &text[span])
}

pub fn trim_start(text: &[u8], pad: u8) -> &[u8] {
    &text[text.iter().position(|&byte| byte != pad).unwrap_or(text.len())..]
}

pub fn trim_end(text: &[u8], pad: u8) -> &[u8] {
    &text[..text.iter().rposition(|&byte| byte != pad).map_or(0, |last| last + 1)]
}

pub fn trim(text: &[u8]) -> &[u8] {
    trim_end(trim_start(text, b' '), b' ')
}
