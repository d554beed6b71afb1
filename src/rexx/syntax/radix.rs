//! Hexadecimal and binary strings, in the source and in the conversion functions.

#[derive(Debug, Clone, Copy)]
pub enum Radix {
    Binary,
    Hexadecimal,
}

impl Radix {
    /// The value of each digit. Blanks may stand only between whole bytes, or whole nibbles of a binary string.
    pub fn digits(self, text: &[u8]) -> Option<Vec<u8>> {
        let (base, group) = match self {
            Self::Binary => (2, 4),
            Self::Hexadecimal => (16, 2),
        };
        let mut later_groups = text.split(|&byte| byte == b' ').skip(1);
        if text.starts_with(b" ") || text.ends_with(b" ") || later_groups.any(|digits| digits.len() % group != 0) {
            return None;
        }
        let digits = text.iter().filter(|&&byte| byte != b' ');
        digits.map(|&byte| char::from(byte).to_digit(base).map(|digit| digit as u8)).collect()
    }

    pub fn bytes(self, text: &[u8]) -> Option<Vec<u8>> {
        let digits = self.digits(text)?;
        Some(match self {
            Self::Binary => pack(&digits, 1, 8),
            Self::Hexadecimal => pack(&digits, 4, 2),
        })
    }
}

/// Joins each `count` digits of `bits` bits into one value, as if there were enough zeros on the left.
pub fn pack(digits: &[u8], bits: u32, count: usize) -> Vec<u8> {
    digits.rchunks(count).rev().map(|group| group.iter().fold(0, |value, digit| value << bits | digit)).collect()
}
