//! Unsigned integers as decimal digits, the most significant first and without leading zeros.

use std::cmp::Ordering;

pub fn strip(digits: &mut Vec<u8>) {
    digits.drain(..digits.iter().position(|&digit| digit != 0).unwrap_or(digits.len()));
}

pub fn compare(a: &[u8], b: &[u8]) -> Ordering {
    a.len().cmp(&b.len()).then_with(|| a.cmp(b))
}

pub fn add(a: &[u8], b: &[u8]) -> Vec<u8> {
    let mut sum = vec![0; a.len().max(b.len()) + 1];
    let (mut a, mut b, mut carry) = (a.iter().rev(), b.iter().rev(), 0);
    for digit in sum.iter_mut().rev() {
        let column = a.next().unwrap_or(&0) + b.next().unwrap_or(&0) + carry;
        (*digit, carry) = (column % 10, column / 10);
    }
    strip(&mut sum);
    sum
}

/// `b` is no greater than `a`.
pub fn subtract(a: &mut Vec<u8>, b: &[u8]) {
    let (mut b, mut borrow) = (b.iter().rev(), 0);
    for digit in a.iter_mut().rev() {
        let taken = b.next().unwrap_or(&0) + borrow;
        borrow = u8::from(*digit < taken);
        *digit = *digit + 10 * borrow - taken;
    }
    strip(a);
}

/// Works on groups of digits, as a power takes up to sixty of these.
pub fn multiply(a: &[u8], b: &[u8]) -> Vec<u8> {
    const GROUP: usize = 7;
    let groups = |digits: &[u8]| -> Vec<u64> {
        digits.rchunks(GROUP).map(|group| group.iter().fold(0, |sum, &digit| sum * 10 + u64::from(digit))).collect()
    };
    let (a, b) = (groups(a), groups(b));
    // A column holds 180,000 products of two groups, far more than the limit on digits allows.
    let mut columns = vec![0; a.len() + b.len()];
    for (at, x) in a.iter().enumerate() {
        for (column, y) in columns[at..].iter_mut().zip(&b) {
            *column += x * y;
        }
    }
    let (mut product, mut carry) = (Vec::with_capacity(columns.len() * GROUP), 0);
    for column in columns {
        carry += column;
        for _ in 0..GROUP {
            product.push((carry % 10) as u8);
            carry /= 10;
        }
    }
    product.reverse();
    strip(&mut product);
    product
}

/// The quotient and the remainder. `divisor` is not zero.
pub fn divide(dividend: &[u8], divisor: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let (mut quotient, mut remainder) = (Vec::with_capacity(dividend.len()), Vec::new());
    for &digit in dividend {
        remainder.push(digit);
        strip(&mut remainder);
        let mut times = 0;
        while compare(&remainder, divisor).is_ge() {
            subtract(&mut remainder, divisor);
            times += 1;
        }
        quotient.push(times);
    }
    strip(&mut quotient);
    (quotient, remainder)
}
