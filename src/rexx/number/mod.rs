//! Decimal numbers: reading, rounding and writing them.

mod arithmetic;
mod magnitude;

pub use arithmetic::Arithmetic;

use super::{
    error::{Fault, fail, quoted},
    limits, words,
};

pub const DEFAULT_DIGITS: usize = 9;

/// The NUMERIC settings.
#[derive(Debug, Clone, Copy)]
pub struct Numeric {
    pub digits: usize,
    /// Always less than `digits`.
    pub fuzz: usize,
    pub engineering: bool,
}

impl Default for Numeric {
    fn default() -> Self {
        Self { digits: DEFAULT_DIGITS, fuzz: 0, engineering: false }
    }
}

impl Numeric {
    pub fn form(self) -> &'static str {
        if self.engineering { "ENGINEERING" } else { "SCIENTIFIC" }
    }

    pub fn operand(self, text: &[u8]) -> Result<Decimal, Fault> {
        Decimal::parse(text, self.digits).ok_or_else(|| Fault::new(41, format!("{} is not a number", quoted(text))))
    }

    /// A count, position or length. A low NUMERIC DIGITS does not round these.
    pub fn whole(self, text: &[u8]) -> Option<i64> {
        Decimal::parse_whole(text, self.digits.max(DEFAULT_DIGITS))?.to_i64()
    }

    /// The same, where it must not be negative.
    pub fn count(self, text: &[u8]) -> Option<usize> {
        usize::try_from(self.whole(text)?).ok()
    }

    /// The exponent with which a number that is not zero is written in exponential notation.
    pub fn exponent_of(self, number: &Decimal) -> i64 {
        let exponent = number.places() - 1;
        if self.engineering { exponent - exponent.rem_euclid(3) } else { exponent }
    }

    /// Writes a number that is already rounded.
    pub fn write(self, number: &Decimal) -> Vec<u8> {
        if number.is_zero() {
            return b"0".to_vec();
        }
        if !number.needs_exponent(self.digits) {
            return number.plain();
        }
        let exponent = self.exponent_of(number);
        let mut text = number.clone().shifted(-exponent).plain();
        if exponent != 0 {
            text.extend(format!("E{exponent:+}").bytes());
        }
        text
    }
}

/// `digits` times ten to the `exponent`.
#[derive(Debug, Clone, Default)]
pub struct Decimal {
    pub negative: bool,
    /// Values 0 to 9, the most significant first, without leading zeros. Empty for zero.
    pub digits: Vec<u8>,
    pub exponent: i64,
}

impl Decimal {
    pub fn new(negative: bool, mut digits: Vec<u8>, exponent: i64) -> Self {
        magnitude::strip(&mut digits);
        Self { negative: negative && !digits.is_empty(), digits, exponent }
    }

    pub fn one() -> Self {
        Self::new(false, vec![1], 0)
    }

    /// Keeps `precision` digits and one guard digit, which is all that an operation looks at.
    pub fn parse(text: &[u8], precision: usize) -> Option<Self> {
        let (negative, text) = split_sign(words::trim(text));
        let text = words::trim_start(text, b' ');
        let (mantissa, mut exponent) = match memchr::memchr2(b'e', b'E', text) {
            Some(at) => (&text[..at], parse_exponent(&text[at + 1..])?),
            None => (text, 0),
        };
        let (mut digits, mut in_fraction) = (Vec::new(), false);
        for &byte in mantissa {
            match byte {
                b'.' if !in_fraction => in_fraction = true,
                b'0'..=b'9' => {
                    exponent -= i64::from(in_fraction);
                    if digits.len() > precision {
                        exponent += 1;
                    } else if byte != b'0' || !digits.is_empty() {
                        digits.push(byte - b'0');
                    }
                }
                _ => return None,
            }
        }
        (mantissa.len() > usize::from(in_fraction)).then(|| Self::new(negative, digits, exponent))
    }

    /// A number that, rounded to `precision`, has no fraction and needs no exponent. Its exponent is made 0.
    pub fn parse_whole(text: &[u8], precision: usize) -> Option<Self> {
        Self::parse(text, precision)?.into_whole(precision)
    }

    pub fn into_whole(self, precision: usize) -> Option<Self> {
        let mut number = self.rounded(precision).without_trailing_zeros();
        if !number.is_zero() {
            if number.exponent < 0 || number.places() > precision as i64 {
                return None;
            }
            number.digits.resize(number.places() as usize, 0);
        }
        Some(Self { exponent: 0, ..number })
    }

    /// For a number whose exponent is 0.
    pub fn to_i64(&self) -> Option<i64> {
        let size = self.digits.iter().try_fold(0i64, |sum, &digit| sum.checked_mul(10)?.checked_add(digit.into()))?;
        Some(if self.negative { -size } else { size })
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_empty()
    }

    /// How many digits stand before the decimal point. Zero or less for a fraction.
    pub fn places(&self) -> i64 {
        self.digits.len() as i64 + self.exponent
    }

    pub fn needs_exponent(&self, trigger: usize) -> bool {
        let trigger = i64::try_from(trigger).unwrap_or(i64::MAX);
        self.places() > trigger || -self.exponent > trigger.saturating_mul(2)
    }

    pub fn shifted(self, by: i64) -> Self {
        Self { exponent: self.exponent + by, ..self }
    }

    fn negated(self) -> Self {
        Self { negative: !self.negative && !self.is_zero(), ..self }
    }

    /// Cuts off the digits below ten to the `exponent`.
    pub fn truncated_at(mut self, exponent: i64) -> Self {
        if exponent <= self.exponent {
            return self;
        }
        self.digits.truncate((self.places() - exponent).max(0) as usize);
        Self::new(self.negative, self.digits, exponent)
    }

    /// Rounds off, half up, the digits below ten to the `exponent`.
    pub fn rounded_at(self, exponent: i64) -> Self {
        let first_lost = usize::try_from(self.places() - exponent).ok().and_then(|at| self.digits.get(at));
        if first_lost.is_none_or(|&digit| digit < 5) {
            return self.truncated_at(exponent);
        }
        let negative = self.negative;
        Self::new(negative, magnitude::add(&self.truncated_at(exponent).digits, &[1]), exponent)
    }

    pub fn rounded(self, precision: usize) -> Self {
        let exponent = self.places() - precision as i64;
        let number = self.rounded_at(exponent);
        // A carry out of 99...9 makes one digit too many.
        let exponent = number.places() - precision as i64;
        number.truncated_at(exponent)
    }

    fn without_trailing_zeros(mut self) -> Self {
        while self.digits.pop_if(|digit| *digit == 0).is_some() {
            self.exponent += 1;
        }
        self
    }

    /// The result of an operation: rounded, and with an exponent that can be written.
    pub fn finished(self, precision: usize) -> Result<Self, Fault> {
        if self.is_zero() {
            return Ok(Self::default());
        }
        let number = self.rounded(precision);
        if (number.places() - 1).abs() > limits::EXPONENT {
            return fail(42, "the exponent needs more than nine digits");
        }
        Ok(number)
    }

    /// Without an exponent. The caller knows that this is of a reasonable length.
    pub fn plain(&self) -> Vec<u8> {
        let places = self.places();
        let (whole, fraction) = self.digits.split_at(places.clamp(0, self.digits.len() as i64) as usize);
        let mut text = if self.negative { vec![b'-'] } else { Vec::new() };
        text.extend(whole.iter().map(|digit| digit + b'0'));
        let zeros = if whole.is_empty() { 1 } else { self.exponent.max(0) };
        text.resize(text.len() + zeros as usize, b'0');
        if self.exponent < 0 {
            text.push(b'.');
            text.resize(text.len() + (-places).max(0) as usize, b'0');
            text.extend(fraction.iter().map(|digit| digit + b'0'));
        }
        text
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'+' | b'-'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

fn parse_exponent(text: &[u8]) -> Option<i64> {
    let (negative, digits) = split_sign(text);
    let size = digits.iter().try_fold(0, |sum, &byte| {
        Some(sum * 10 + i64::from(char::from(byte).to_digit(10)?)).filter(|&size| size <= limits::EXPONENT)
    })?;
    (!digits.is_empty()).then_some(if negative { -size } else { size })
}
