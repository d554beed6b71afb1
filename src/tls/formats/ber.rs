//! ASN.1 values, one level at a time. It reads BER, since Java, NSS and z/OS write containers with open lengths and split strings.

use super::Fault;
use x509_parser::asn1_rs::{Any, Class, FromBer, Tag};

/// The most parts of one value, such as certificates in a container.
const MAX_PARTS: usize = 10_000;

#[derive(Clone)]
pub struct Value<'a> {
    any: Any<'a>,
    /// With its header.
    pub encoded: &'a [u8],
}

/// Whether the bytes begin as a certificate, a key or a container does, and as no text does.
pub fn begins(bytes: &[u8]) -> bool {
    matches!(bytes, [0x30, 0x80..=0x84, ..] | [0x30, _, 2, 1, ..] | [0x30, _, 0x30, _, 6, ..])
}

impl<'a> Value<'a> {
    /// The first value, and what follows it.
    pub fn split(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), Fault> {
        let (rest, any) = Any::from_ber(bytes).map_err(|_| Fault::Damaged)?;
        Ok((Self { any, encoded: &bytes[..bytes.len() - rest.len()] }, rest))
    }

    pub fn of(bytes: &'a [u8]) -> Result<Self, Fault> {
        Self::split(bytes).map(|(value, _)| value)
    }

    pub fn tag(&self) -> Tag {
        self.any.tag()
    }

    /// Whether it is tagged `[number]`.
    pub fn is_field(&self, number: u32) -> bool {
        self.any.class() == Class::ContextSpecific && self.tag() == Tag(number)
    }

    pub fn parts(&self) -> Result<Vec<Self>, Fault> {
        let (mut parts, mut rest) = (Vec::new(), self.any.data);
        while !matches!(rest, [] | [0, 0]) {
            if !self.any.header.is_constructed() || parts.len() == MAX_PARTS {
                return Err(Fault::Damaged);
            }
            let part;
            (part, rest) = Self::split(rest)?;
            parts.push(part);
        }
        Ok(parts)
    }

    /// What an explicit tag wraps.
    pub fn inner(&self) -> Result<Self, Fault> {
        Self::of(self.any.data)
    }

    /// The bytes of a string, which may come in pieces.
    pub fn octets(&self) -> Result<Vec<u8>, Fault> {
        if self.any.header.is_constructed() {
            Ok(self.parts()?.iter().flat_map(|piece| piece.any.data).copied().collect())
        } else {
            Ok(self.any.data.to_vec())
        }
    }

    pub fn oid(&self) -> Result<String, Fault> {
        self.any.as_oid().map(|oid| oid.to_id_string()).map_err(|_| Fault::Damaged)
    }

    pub fn number(&self) -> Result<u32, Fault> {
        self.any.as_u32().map_err(|_| Fault::Damaged)
    }
}

pub trait Values<'a> {
    /// A part that must be there.
    fn at(&self, index: usize) -> Result<&Value<'a>, Fault>;
}

impl<'a> Values<'a> for [Value<'a>] {
    fn at(&self, index: usize) -> Result<&Value<'a>, Fault> {
        self.get(index).ok_or(Fault::Damaged)
    }
}
