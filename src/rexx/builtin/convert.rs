//! Conversions among characters, hexadecimal, binary and decimal; the bit functions; and DATATYPE.

use super::{Answer, Arguments, answer, yes_or_no};
use crate::rexx::{
    error::{Fault, fail},
    machine::check_length,
    number::Decimal,
    syntax::{
        radix::{Radix, pack},
        symbol,
    },
};

fn hexadecimal(nibbles: &[u8]) -> Answer {
    Ok(nibbles.iter().map(|&nibble| b"0123456789ABCDEF"[usize::from(nibble)]).collect())
}

fn nibbles_of(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).collect()
}

fn hexadecimal_argument(arguments: &Arguments) -> Result<Vec<u8>, Fault> {
    Ok(arguments.read(0, "a hexadecimal string", |text| Radix::Hexadecimal.digits(text))?.unwrap_or_default())
}

/// Both have the most significant digit first. Zero has no digits.
fn rebase(digits: &[u8], from: u32, to: u32) -> Vec<u8> {
    let mut result: Vec<u8> = Vec::new();
    for &digit in digits {
        let mut carry = u32::from(digit);
        for place in &mut result {
            carry += u32::from(*place) * from;
            (*place, carry) = ((carry % to) as u8, carry / to);
        }
        while carry > 0 {
            result.push((carry % to) as u8);
            carry /= to;
        }
    }
    result.reverse();
    result
}

/// Two's complement.
fn negate(nibbles: &mut [u8]) {
    let mut carry = 1;
    for nibble in nibbles.iter_mut().rev() {
        let sum = 15 - *nibble + carry;
        (*nibble, carry) = (sum & 15, sum >> 4);
    }
}

/// With a `width`, the last so many nibbles are a signed number.
fn to_decimal(arguments: &Arguments, mut nibbles: Vec<u8>, width: Option<usize>) -> Answer {
    let mut negative = false;
    if let Some(extra) = width.and_then(|width| nibbles.len().checked_sub(width)) {
        nibbles.drain(..extra);
        negative = nibbles.first().is_some_and(|&nibble| nibble >= 8);
    }
    if negative {
        negate(&mut nibbles);
    }
    let (significant, most) = (crate::rexx::words::trim_start(&nibbles, 0), arguments.numeric.digits);
    match (significant.len() <= most).then(|| rebase(significant, 16, 10)) {
        Some(digits) if digits.len() <= most => Ok(Decimal::new(negative, digits, 0).plain()),
        _ => fail(40, format!("the result of {} has more digits than NUMERIC DIGITS", arguments.function)),
    }
}

/// Without a `width`, as few nibbles as hold the number, and at least one.
fn from_decimal(arguments: &Arguments, width: Option<usize>) -> Result<Vec<u8>, Fault> {
    let whole = |text: &[u8]| Decimal::parse_whole(text, arguments.numeric.digits);
    let number = arguments.read(0, "a whole number", whole)?.unwrap_or_default();
    if number.negative && width.is_none() {
        return arguments.refuse(0, "0 or more when no length is given");
    }
    let significant = rebase(&number.digits, 10, 16);
    let mut nibbles = vec![0; width.unwrap_or(significant.len().max(1))];
    nibbles.iter_mut().rev().zip(significant.iter().rev()).for_each(|(place, nibble)| *place = *nibble);
    if number.negative {
        negate(&mut nibbles);
    }
    Ok(nibbles)
}

pub fn b2x(arguments: &Arguments) -> Answer {
    let bits = arguments.read(0, "a binary string", |text| Radix::Binary.digits(text))?.unwrap_or_default();
    hexadecimal(&pack(&bits, 1, 4))
}

pub fn c2d(arguments: &Arguments) -> Answer {
    to_decimal(arguments, nibbles_of(arguments.text(0)), arguments.count(1)?.map(|bytes| bytes.saturating_mul(2)))
}

pub fn c2x(arguments: &Arguments) -> Answer {
    check_length(arguments.text(0).len() * 2)?;
    hexadecimal(&nibbles_of(arguments.text(0)))
}

pub fn d2c(arguments: &Arguments) -> Answer {
    let length = arguments.count(1)?.map(check_length).transpose()?;
    Ok(pack(&from_decimal(arguments, length.map(|bytes| bytes * 2))?, 4, 2))
}

pub fn d2x(arguments: &Arguments) -> Answer {
    hexadecimal(&from_decimal(arguments, arguments.count(1)?.map(check_length).transpose()?)?)
}

pub fn x2b(arguments: &Arguments) -> Answer {
    let nibbles = hexadecimal_argument(arguments)?;
    check_length(nibbles.len() * 4)?;
    Ok(nibbles.iter().flat_map(|nibble| [3, 2, 1, 0].map(|bit| b'0' + (nibble >> bit & 1))).collect())
}

pub fn x2c(arguments: &Arguments) -> Answer {
    Ok(pack(&hexadecimal_argument(arguments)?, 4, 2))
}

pub fn x2d(arguments: &Arguments) -> Answer {
    to_decimal(arguments, hexadecimal_argument(arguments)?, arguments.count(1)?)
}

pub fn bitand(arguments: &Arguments) -> Answer {
    bitwise(arguments, |a, b| a & b)
}

pub fn bitor(arguments: &Arguments) -> Answer {
    bitwise(arguments, |a, b| a | b)
}

pub fn bitxor(arguments: &Arguments) -> Answer {
    bitwise(arguments, |a, b| a ^ b)
}

/// Without a pad, the rest of the longer string is kept as it is.
fn bitwise(arguments: &Arguments, combine: fn(u8, u8) -> u8) -> Answer {
    let (a, b, pad) = (arguments.text(0), arguments.text(1), arguments.character(2)?);
    let (long, short) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let combined =
        |(at, &byte): (usize, &u8)| short.get(at).copied().or(pad).map_or(byte, |other| combine(byte, other));
    Ok(long.iter().enumerate().map(combined).collect())
}

pub fn datatype(arguments: &Arguments) -> Answer {
    let (text, digits) = (arguments.text(0), arguments.numeric.digits);
    let all = |test: fn(&u8) -> bool| !text.is_empty() && text.iter().all(test);
    let is_number = || Decimal::parse(text, digits).is_some();
    yes_or_no(match arguments.option(1, "ABCDLMNSUWX")? {
        None => return answer(if is_number() { "NUM" } else { "CHAR" }),
        Some(b'A') => all(u8::is_ascii_alphanumeric),
        Some(b'B') => Radix::Binary.digits(text).is_some(),
        Some(b'L') => all(u8::is_ascii_lowercase),
        Some(b'M') => all(u8::is_ascii_alphabetic),
        Some(b'N') => is_number(),
        Some(b'S') => symbol::is_valid(text),
        Some(b'U') => all(u8::is_ascii_uppercase),
        Some(b'W') => Decimal::parse_whole(text, digits).is_some(),
        Some(b'X') => Radix::Hexadecimal.digits(text).is_some(),
        // C and D ask for double-byte characters, and no string has any.
        Some(_) => false,
    })
}
