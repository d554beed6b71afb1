//! The arithmetic operators, by the rules of TSO/E: one guard digit, and rounding half up.
//!
//! No operation writes out an exponent as zeros, so the work depends only on the precision.

use super::{DEFAULT_DIGITS, Decimal, Numeric, magnitude};
use crate::rexx::error::{Fault, fail};
use std::cmp::Ordering;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Quotient,
    Remainder,
    Power,
}

impl Numeric {
    pub fn calculate(self, left: &[u8], operator: Arithmetic, right: &[u8]) -> Result<Vec<u8>, Fault> {
        if let Some(result) = self.calculate_small(left, operator, right) {
            return Ok(result.to_string().into_bytes());
        }
        let (a, b) = (self.operand(left)?, self.operand(right)?);
        let result = match operator {
            Arithmetic::Add => add(a, b, self.digits),
            Arithmetic::Subtract => add(a, b.negated(), self.digits),
            Arithmetic::Multiply => multiply(&a, &b),
            Arithmetic::Divide => divide(&a, &b, self.digits)?,
            Arithmetic::Quotient => divide_whole(a, &b, self.digits)?.0,
            Arithmetic::Remainder => divide_whole(a, &b, self.digits)?.1,
            Arithmetic::Power => match Decimal::parse_whole(right, DEFAULT_DIGITS).and_then(|power| power.to_i64()) {
                Some(exponent) => power(&a, exponent, self.digits)?,
                None => return fail(26, "a power must be a whole number of at most nine digits"),
            },
        };
        Ok(self.write(&result.finished(self.digits)?))
    }

    /// Counters and return codes, which are most of a script's arithmetic, need no rounding.
    fn calculate_small(self, left: &[u8], operator: Arithmetic, right: &[u8]) -> Option<i64> {
        let (a, b) = (small(left, self.digits)?, small(right, self.digits)?);
        let result = match operator {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Quotient => a.checked_div(b)?,
            Arithmetic::Remainder => a.checked_rem(b)?,
            Arithmetic::Divide | Arithmetic::Power => return None,
        };
        (result.abs() < 10i64.pow(self.digits.min(18) as u32)).then_some(result)
    }

    /// `None` unless both are numbers.
    pub fn compare(self, left: &[u8], right: &[u8]) -> Option<Ordering> {
        let precision = self.digits - self.fuzz;
        if let (Some(a), Some(b)) = (small(left, precision), small(right, precision)) {
            return Some(a.cmp(&b));
        }
        let (a, b) = (Decimal::parse(left, precision)?, Decimal::parse(right, precision)?);
        Some(match add(a, b.negated(), precision) {
            difference if difference.is_zero() => Ordering::Equal,
            difference if difference.negative => Ordering::Less,
            _ => Ordering::Greater,
        })
    }

    /// The number as adding zero leaves it.
    pub fn normalize(self, text: &[u8]) -> Result<Vec<u8>, Fault> {
        self.calculate(b"0", Arithmetic::Add, text)
    }
}

fn small(text: &[u8], precision: usize) -> Option<i64> {
    if text.is_empty() || text.len() > precision.min(DEFAULT_DIGITS) {
        return None;
    }
    text.iter().try_fold(0, |sum, byte| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0')))
}

/// The digits that give the same number with an exponent that is no greater.
fn aligned(number: &Decimal, exponent: i64) -> Vec<u8> {
    let mut digits = number.digits.clone();
    if !number.is_zero() {
        digits.resize((number.places() - exponent) as usize, 0);
    }
    digits
}

fn add(a: Decimal, b: Decimal, precision: usize) -> Decimal {
    if a.is_zero() || b.is_zero() {
        return if a.is_zero() { b } else { a };
    }
    let top = a.places().max(b.places());
    let exponent = a.exponent.min(b.exponent).max(top - precision as i64 - 1);
    let (a_negative, b_negative) = (a.negative, b.negative);
    let (mut x, mut y) = (aligned(&a.truncated_at(exponent), exponent), aligned(&b.truncated_at(exponent), exponent));
    let sum = if a_negative == b_negative {
        Decimal::new(a_negative, magnitude::add(&x, &y), exponent)
    } else if magnitude::compare(&x, &y).is_ge() {
        magnitude::subtract(&mut x, &y);
        Decimal::new(a_negative, x, exponent)
    } else {
        magnitude::subtract(&mut y, &x);
        Decimal::new(b_negative, y, exponent)
    };
    // Precision is counted from the first digit of the terms, even where they cancel.
    let last = top.max(sum.places()) - precision as i64;
    sum.rounded_at(last)
}

fn multiply(a: &Decimal, b: &Decimal) -> Decimal {
    Decimal::new(a.negative != b.negative, magnitude::multiply(&a.digits, &b.digits), a.exponent + b.exponent)
}

fn divide(a: &Decimal, b: &Decimal, precision: usize) -> Result<Decimal, Fault> {
    if b.is_zero() {
        return fail(42, "division by zero");
    }
    let exponent = a.exponent - (precision + 1 + b.digits.len()).saturating_sub(a.digits.len()) as i64;
    let (quotient, _) = magnitude::divide(&aligned(a, exponent), &b.digits);
    let quotient = Decimal::new(a.negative != b.negative, quotient, exponent - b.exponent);
    Ok(quotient.rounded(precision).without_trailing_zeros())
}

/// The whole quotient and the remainder.
fn divide_whole(a: Decimal, b: &Decimal, precision: usize) -> Result<(Decimal, Decimal), Fault> {
    if b.is_zero() {
        return fail(42, "division by zero");
    }
    if a.is_zero() || a.places() < b.places() {
        return Ok((Decimal::default(), a));
    }
    if a.places() - b.places() <= precision as i64 {
        let exponent = a.exponent.min(b.exponent);
        let (quotient, remainder) = magnitude::divide(&aligned(&a, exponent), &aligned(b, exponent));
        if quotient.is_empty() {
            return Ok((Decimal::default(), a));
        }
        if quotient.len() <= precision {
            let quotient = Decimal::new(a.negative != b.negative, quotient, 0);
            return Ok((quotient, Decimal::new(a.negative, remainder, exponent)));
        }
    }
    fail(26, "the quotient has more digits than NUMERIC DIGITS")
}

fn power(base: &Decimal, exponent: i64, precision: usize) -> Result<Decimal, Fault> {
    let size = exponent.unsigned_abs();
    let working = precision + size.to_string().len() + 1;
    let mut result = Decimal::one();
    for bit in (0..u64::BITS - size.leading_zeros()).rev() {
        result = multiply(&result, &result).finished(working)?;
        if size >> bit & 1 == 1 {
            result = multiply(&result, base).finished(working)?;
        }
    }
    if exponent < 0 {
        result = divide(&Decimal::one(), &result, working)?;
    }
    Ok(result.rounded(precision).without_trailing_zeros())
}
