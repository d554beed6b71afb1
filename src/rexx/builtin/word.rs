//! Functions on strings of words.

use super::{Answer, Arguments, answer};
use crate::rexx::{
    error::Fault,
    machine::check_length,
    words::{spans, split, trim_end},
};
use std::ops::Range;

/// The word that the second argument numbers.
fn chosen(arguments: &Arguments) -> Result<Option<Range<usize>>, Fault> {
    Ok(spans(arguments.text(0)).nth(arguments.offset(1)?.unwrap_or(0)))
}

/// The words of `text`, with `gap(n)` pads after word `n`, counted from 0.
fn spread(text: &[u8], pad: u8, gap: impl Fn(usize) -> usize) -> Answer {
    let mut spread = Vec::new();
    for (number, word) in split(text).enumerate() {
        let start = number.checked_sub(1).map_or(0, |before| gap(before).saturating_add(spread.len()));
        check_length(start.saturating_add(word.len()))?;
        spread.resize(start, pad);
        spread.extend_from_slice(word);
    }
    Ok(spread)
}

pub fn delword(arguments: &Arguments) -> Answer {
    let (text, count) = (arguments.text(0), arguments.count(2)?);
    let (kept, rest) = text.split_at(chosen(arguments)?.map_or(text.len(), |word| word.start));
    let resumed = count.and_then(|count| spans(rest).nth(count)).map_or(rest.len(), |word| word.start);
    Ok([kept, &rest[resumed..]].concat())
}

pub fn subword(arguments: &Arguments) -> Answer {
    let (text, count) = (arguments.text(0), arguments.count(2)?.unwrap_or(usize::MAX));
    let rest = &text[chosen(arguments)?.map_or(text.len(), |word| word.start)..];
    Ok(rest[..spans(rest).take(count).last().map_or(0, |word| word.end)].to_vec())
}

pub fn find(arguments: &Arguments) -> Answer {
    search(arguments.text(1), arguments.text(0), 0)
}

pub fn wordpos(arguments: &Arguments) -> Answer {
    search(arguments.text(0), arguments.text(1), arguments.offset(2)?.unwrap_or(0))
}

/// Compares strings and not lists of words, as that takes linear time whatever the words are.
fn search(phrase: &[u8], text: &[u8], skipped: usize) -> Answer {
    let delimited = |text: &[u8], skipped: usize| {
        split(text).skip(skipped).fold(vec![b' '], |mut all, word| {
            all.extend_from_slice(word);
            all.push(b' ');
            all
        })
    };
    let (phrase, text) = (delimited(phrase, 0), delimited(text, skipped));
    let found = memchr::memmem::find(&text, &phrase).filter(|_| phrase.len() > 1);
    answer(found.map_or(0, |at| skipped + spans(&text[..at]).count() + 1))
}

pub fn justify(arguments: &Arguments) -> Answer {
    let (length, pad) = (check_length(arguments.count(1)?.unwrap_or(0))?, arguments.pad(2)?);
    let mut text = spread(arguments.text(0), b' ', |_| 1)?;
    text.truncate(length);
    let text = trim_end(&text, b' ');
    let (spare, gaps) = (length - text.len(), spans(text).count().saturating_sub(1));
    let mut justified = spread(text, pad, |gap| 1 + spare / gaps + usize::from(gap < spare % gaps))?;
    justified.resize(length, pad);
    Ok(justified)
}

pub fn space(arguments: &Arguments) -> Answer {
    let gap = arguments.count(1)?.unwrap_or(1);
    spread(arguments.text(0), arguments.pad(2)?, |_| gap)
}

pub fn word(arguments: &Arguments) -> Answer {
    Ok(arguments.text(0)[chosen(arguments)?.unwrap_or_default()].to_vec())
}

pub fn wordindex(arguments: &Arguments) -> Answer {
    answer(chosen(arguments)?.map_or(0, |word| word.start + 1))
}

pub fn wordlength(arguments: &Arguments) -> Answer {
    answer(chosen(arguments)?.map_or(0, |word| word.len()))
}

pub fn words(arguments: &Arguments) -> Answer {
    answer(spans(arguments.text(0)).count())
}
