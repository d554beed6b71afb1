//! Functions on numbers.

use super::{Answer, Arguments, answer};
use crate::rexx::{
    error::fail,
    machine::{Machine, check_length},
    number::Decimal,
};
use std::cmp::Ordering;

/// The widest range that RANDOM accepts on TSO/E.
const RANDOM_RANGE: usize = 100_000;

pub fn abs(arguments: &Arguments) -> Answer {
    Ok(arguments.numeric.write(&Decimal { negative: false, ..arguments.number(0)? }))
}

pub fn sign(arguments: &Arguments) -> Answer {
    let number = arguments.number(0)?;
    answer(if number.negative { -1 } else { i8::from(!number.is_zero()) })
}

pub fn digits(arguments: &Arguments) -> Answer {
    answer(arguments.numeric.digits)
}

pub fn form(arguments: &Arguments) -> Answer {
    answer(arguments.numeric.form())
}

pub fn fuzz(arguments: &Arguments) -> Answer {
    answer(arguments.numeric.fuzz)
}

pub fn max(arguments: &Arguments) -> Answer {
    extreme(arguments, Ordering::Greater)
}

pub fn min(arguments: &Arguments) -> Answer {
    extreme(arguments, Ordering::Less)
}

fn extreme(arguments: &Arguments, better: Ordering) -> Answer {
    let numeric = arguments.numeric;
    let mut best = numeric.write(&arguments.number(0)?);
    for at in 1..arguments.values.len() {
        let next = numeric.write(&arguments.number(at)?);
        if numeric.compare(&next, &best) == Some(better) {
            best = next;
        }
    }
    Ok(best)
}

/// Without an exponent, and padded to `after` decimal places. `number` has no more than that.
fn fixed(number: &Decimal, after: Option<usize>) -> Answer {
    let (whole, own) = (number.places().max(1) as usize, (-number.exponent).max(0) as usize);
    let after = after.unwrap_or(own);
    check_length(after.saturating_add(whole + 2))?;
    let mut text = number.plain();
    text.extend((own == 0 && after > 0).then_some(b'.'));
    text.resize(text.len() + after - own, b'0');
    Ok(text)
}

pub fn trunc(arguments: &Arguments) -> Answer {
    let after = check_length(arguments.count(1)?.unwrap_or(0))?;
    fixed(&arguments.number(0)?.truncated_at(-(after as i64)), Some(after))
}

pub fn format(arguments: &Arguments) -> Answer {
    let numeric = arguments.numeric;
    let width = |at| arguments.count(at)?.map(check_length).transpose();
    let (number, before, after, exponent_width) = (arguments.number(0)?, width(1)?, width(2)?, width(3)?);
    let trigger = arguments.count(4)?.unwrap_or(numeric.digits);
    let exponential = exponent_width != Some(0) && (trigger == 0 || number.needs_exponent(trigger));
    let exponent_of = |number: &Decimal| if exponential && !number.is_zero() { numeric.exponent_of(number) } else { 0 };

    // Rounding can carry into a new first digit, which changes the exponent.
    let round = |number: Decimal| match after {
        Some(after) => number.clone().rounded_at(exponent_of(&number) - after as i64),
        None => number,
    };
    let number = round(round(number));
    let exponent = exponent_of(&number);
    let mantissa = fixed(&number.shifted(-exponent), after)?;

    let whole = memchr::memchr(b'.', &mantissa).unwrap_or(mantissa.len());
    let Some(padding) = before.unwrap_or(whole).checked_sub(whole) else {
        return arguments.refuse(1, &format!("at least {whole} for this number"));
    };
    let size = exponent.unsigned_abs().to_string();
    let suffix = match exponent_width {
        Some(width) if exponential && exponent == 0 => " ".repeat(width + 2),
        _ if exponent == 0 => String::new(),
        Some(width) if width < size.len() => {
            return arguments.refuse(3, &format!("at least {} for this number", size.len()));
        }
        width => {
            let zeros = "0".repeat(width.map_or(0, |width| width - size.len()));
            format!("E{}{zeros}{size}", if exponent < 0 { '-' } else { '+' })
        }
    };
    check_length(padding + mantissa.len() + suffix.len())?;
    Ok([vec![b' '; padding], mantissa, suffix.into_bytes()].concat())
}

pub fn random(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let (least, most) = match (arguments.count(0)?, arguments.count(1)?) {
        (Some(most), _) if arguments.values.len() == 1 => (0, most),
        (least, most) => (least.unwrap_or(0), most.unwrap_or(999)),
    };
    let Some(range) = most.checked_sub(least).filter(|&range| range <= RANDOM_RANGE) else {
        return fail(40, format!("the maximum of RANDOM must be from 0 to {RANDOM_RANGE} above its minimum"));
    };
    let seed = arguments.count(2)?.map(|seed| seed as u64);
    let state = seed.or(machine.random).unwrap_or_else(|| machine.host.seed());
    // A linear congruential generator, with Knuth's constants for 64 bits. Only its high bits are good.
    let state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    machine.random = Some(state);
    answer(least + (state >> 32) as usize % (range + 1))
}
