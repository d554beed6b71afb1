//! Functions on strings of characters.

use super::{Answer, Arguments, answer, yes_or_no};
use crate::rexx::{machine::check_length, words};
use memchr::memmem;

/// What follows the first `skipped` characters, if anything.
fn after(text: &[u8], skipped: usize) -> &[u8] {
    text.get(skipped..).unwrap_or_default()
}

/// Cut or padded on the right.
fn fitted(text: &[u8], length: usize, pad: u8) -> Answer {
    let mut fitted = vec![pad; check_length(length)?];
    let kept = text.len().min(length);
    fitted[..kept].copy_from_slice(&text[..kept]);
    Ok(fitted)
}

fn joined(parts: &[&[u8]]) -> Answer {
    check_length(parts.iter().map(|part| part.len()).sum())?;
    Ok(parts.concat())
}

/// An empty string is found nowhere.
fn occurrences<'a>(needle: &'a [u8], haystack: &'a [u8]) -> impl Iterator<Item = usize> {
    memmem::find_iter(haystack, needle).take_while(|_| !needle.is_empty())
}

fn position(offset: Option<usize>) -> Answer {
    answer(offset.map_or(0, |offset| offset + 1))
}

pub fn abbrev(arguments: &Arguments) -> Answer {
    let short = arguments.text(1);
    yes_or_no(short.len() >= arguments.count(2)?.unwrap_or(0) && arguments.text(0).starts_with(short))
}

pub fn center(arguments: &Arguments) -> Answer {
    let (text, length, pad) = (arguments.text(0), arguments.count(1)?.unwrap_or(0), arguments.pad(2)?);
    match check_length(length)?.checked_sub(text.len()) {
        Some(spare) => fitted(&[&vec![pad; spare / 2], text].concat(), length, pad),
        None => fitted(after(text, (text.len() - length) / 2), length, pad),
    }
}

pub fn changestr(arguments: &Arguments) -> Answer {
    let (needle, haystack, new) = (arguments.text(0), arguments.text(1), arguments.text(2));
    let (mut changed, mut done) = (Vec::new(), 0);
    for at in occurrences(needle, haystack) {
        check_length(changed.len() + at - done + new.len())?;
        changed.extend_from_slice(&haystack[done..at]);
        changed.extend_from_slice(new);
        done = at + needle.len();
    }
    joined(&[&changed, &haystack[done..]])
}

pub fn compare(arguments: &Arguments) -> Answer {
    let (a, b, pad) = (arguments.text(0), arguments.text(1), arguments.pad(2)?);
    position((0..a.len().max(b.len())).find(|&at| a.get(at).unwrap_or(&pad) != b.get(at).unwrap_or(&pad)))
}

pub fn copies(arguments: &Arguments) -> Answer {
    let (text, times) = (arguments.text(0), arguments.count(1)?.unwrap_or(0));
    let length = check_length(text.len().saturating_mul(times))?;
    Ok(if length == 0 { Vec::new() } else { text.repeat(times) })
}

pub fn countstr(arguments: &Arguments) -> Answer {
    answer(occurrences(arguments.text(0), arguments.text(1)).count())
}

pub fn delstr(arguments: &Arguments) -> Answer {
    let text = arguments.text(0);
    let (kept, rest) = text.split_at(arguments.offset(1)?.unwrap_or(0).min(text.len()));
    joined(&[kept, after(rest, arguments.count(2)?.unwrap_or(rest.len()))])
}

pub fn index(arguments: &Arguments) -> Answer {
    search(arguments.text(1), arguments.text(0), arguments.offset(2)?.unwrap_or(0))
}

pub fn pos(arguments: &Arguments) -> Answer {
    search(arguments.text(0), arguments.text(1), arguments.offset(2)?.unwrap_or(0))
}

fn search(needle: &[u8], haystack: &[u8], start: usize) -> Answer {
    position(occurrences(needle, after(haystack, start)).next().map(|at| start + at))
}

pub fn lastpos(arguments: &Arguments) -> Answer {
    let (needle, haystack) = (arguments.text(0), arguments.text(1));
    let end = arguments.offset(2)?.map_or(haystack.len(), |last| haystack.len().min(last + 1));
    position(memmem::rfind(&haystack[..end], needle).filter(|_| !needle.is_empty()))
}

pub fn insert(arguments: &Arguments) -> Answer {
    let (new, target, at) = (arguments.text(0), arguments.text(1), arguments.count(2)?.unwrap_or(0));
    let (length, pad) = (arguments.count(3)?.unwrap_or(new.len()), arguments.pad(4)?);
    joined(&[&fitted(target, at, pad)?, &fitted(new, length, pad)?, after(target, at)])
}

pub fn overlay(arguments: &Arguments) -> Answer {
    let (new, target, at) = (arguments.text(0), arguments.text(1), arguments.offset(2)?.unwrap_or(0));
    let (length, pad) = (arguments.count(3)?.unwrap_or(new.len()), arguments.pad(4)?);
    joined(&[&fitted(target, at, pad)?, &fitted(new, length, pad)?, after(target, at + length)])
}

pub fn left(arguments: &Arguments) -> Answer {
    fitted(arguments.text(0), arguments.count(1)?.unwrap_or(0), arguments.pad(2)?)
}

pub fn right(arguments: &Arguments) -> Answer {
    let (text, length) = (arguments.text(0), arguments.count(1)?.unwrap_or(0));
    let padding = fitted(b"", length.saturating_sub(text.len()), arguments.pad(2)?)?;
    joined(&[&padding, after(text, text.len().saturating_sub(length))])
}

pub fn substr(arguments: &Arguments) -> Answer {
    let rest = after(arguments.text(0), arguments.offset(1)?.unwrap_or(0));
    fitted(rest, arguments.count(2)?.unwrap_or(rest.len()), arguments.pad(3)?)
}

pub fn length(arguments: &Arguments) -> Answer {
    answer(arguments.text(0).len())
}

pub fn lower(arguments: &Arguments) -> Answer {
    fold(arguments, <[u8]>::make_ascii_lowercase)
}

pub fn upper(arguments: &Arguments) -> Answer {
    fold(arguments, <[u8]>::make_ascii_uppercase)
}

fn fold(arguments: &Arguments, fold: fn(&mut [u8])) -> Answer {
    let mut text = arguments.text(0).to_vec();
    let start = arguments.offset(1)?.unwrap_or(0).min(text.len());
    let length = arguments.count(2)?.unwrap_or(usize::MAX).min(text.len() - start);
    fold(&mut text[start..start + length]);
    Ok(text)
}

pub fn reverse(arguments: &Arguments) -> Answer {
    Ok(arguments.text(0).iter().rev().copied().collect())
}

pub fn strip(arguments: &Arguments) -> Answer {
    let (text, pad) = (arguments.text(0), arguments.pad(2)?);
    let stripped = match arguments.option(1, "BLT")? {
        Some(b'L') => words::trim_start(text, pad),
        Some(b'T') => words::trim_end(text, pad),
        _ => words::trim_end(words::trim_start(text, pad), pad),
    };
    Ok(stripped.to_vec())
}

pub fn translate(arguments: &Arguments) -> Answer {
    let (text, output, pad) = (arguments.text(0), arguments.text(1), arguments.pad(3)?);
    if arguments.values.len() == 1 {
        return Ok(text.to_ascii_uppercase());
    }
    let all: [u8; 256] = std::array::from_fn(|byte| byte as u8);
    let mut table = all;
    // Backwards, so that the first mention of a character wins.
    for (at, &byte) in arguments.get(2).unwrap_or(&all).iter().enumerate().rev() {
        table[usize::from(byte)] = output.get(at).copied().unwrap_or(pad);
    }
    Ok(text.iter().map(|&byte| table[usize::from(byte)]).collect())
}

pub fn verify(arguments: &Arguments) -> Answer {
    let (wanted, start) = (arguments.option(2, "MN")? == Some(b'M'), arguments.offset(3)?.unwrap_or(0));
    let mut listed = [false; 256];
    for &byte in arguments.text(1) {
        listed[usize::from(byte)] = true;
    }
    let found = after(arguments.text(0), start).iter().position(|&byte| listed[usize::from(byte)] == wanted);
    position(found.map(|at| start + at))
}

pub fn xrange(arguments: &Arguments) -> Answer {
    let (first, last) = (arguments.character(0)?.unwrap_or(0), arguments.character(1)?.unwrap_or(u8::MAX));
    Ok((0..=last.wrapping_sub(first)).map(|step| first.wrapping_add(step)).collect())
}
