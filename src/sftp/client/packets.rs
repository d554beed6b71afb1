//! SFTP version 3 requests and their answers, as bytes. No I/O.
//!
//! Handles and names stay bytes. russh-sftp's client makes UTF-8 of both, which spoils a binary
//! handle and a Latin-1 name.

use crate::batch::decode_name;
use std::fmt;

#[derive(Clone, Copy)]
pub enum Kind {
    Init = 1,
    Open = 3,
    Close = 4,
    Read = 5,
    Write = 6,
    OpenDir = 11,
    ReadDir = 12,
    Remove = 13,
    MakeDir = 14,
    RemoveDir = 15,
    RealPath = 16,
    Stat = 17,
    Rename = 18,
    Extended = 200,
}

pub const OK: u32 = 0;
pub const END: u32 = 1;
pub const NO_SUCH_FILE: u32 = 2;
pub const DENIED: u32 = 3;
pub const UNSUPPORTED: u32 = 8;
/// These two are of later versions, and some servers give them in any.
pub const NO_SUCH_PATH: u32 = 10;
pub const EXISTS: u32 = 11;

/// A packet, with room left for its length and number.
pub struct Request(Vec<u8>);

impl Request {
    pub fn new(kind: Kind) -> Self {
        Self(vec![0, 0, 0, 0, kind as u8, 0, 0, 0, 0])
    }

    pub fn number(mut self, number: u32) -> Self {
        self.0.extend(number.to_be_bytes());
        self
    }

    pub fn offset(mut self, offset: u64) -> Self {
        self.0.extend(offset.to_be_bytes());
        self
    }

    pub fn bytes(self, bytes: &[u8]) -> Self {
        let mut request = self.number(bytes.len() as u32);
        request.0.extend_from_slice(bytes);
        request
    }

    pub fn numbered(mut self, id: u32) -> Vec<u8> {
        let length = self.0.len() as u32 - 4;
        self.0[..4].copy_from_slice(&length.to_be_bytes());
        self.0[5..9].copy_from_slice(&id.to_be_bytes());
        self.0
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Attributes {
    pub size: Option<u64>,
    mode: Option<u32>,
    pub modified: Option<u32>,
}

impl Attributes {
    fn kind(&self) -> u32 {
        self.mode.unwrap_or(0) >> 12 & 0o17
    }

    /// What a server does not tell the kind of may be either.
    pub fn may_be_file(&self) -> bool {
        matches!(self.kind(), 0 | 0o10)
    }

    pub fn may_be_directory(&self) -> bool {
        matches!(self.kind(), 0 | 0o04)
    }

    pub fn is_link(&self) -> bool {
        self.kind() == 0o12
    }
}

pub struct Name {
    pub name: Vec<u8>,
    /// As `ls -l` would show it.
    pub line: Vec<u8>,
    pub attributes: Attributes,
}

pub enum Answer {
    Status(u32, String),
    Handle(Vec<u8>),
    Data(Vec<u8>),
    Names(Vec<Name>),
    Attributes(Attributes),
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()? as usize;
        self.0.split_off(..length)
    }

    fn attributes(&mut self) -> Option<Attributes> {
        let (present, mut attributes) = (self.number()?, Attributes::default());
        if present & 1 != 0 {
            attributes.size = Some(u64::from_be_bytes(self.array()?));
        }
        if present & 2 != 0 {
            let _owners = self.array::<8>()?;
        }
        if present & 4 != 0 {
            attributes.mode = Some(self.number()?);
        }
        if present & 8 != 0 {
            let _accessed = self.number()?;
            attributes.modified = Some(self.number()?);
        }
        if present & 1 << 31 != 0 {
            for _ in 0..self.number()? {
                let _extension = (self.bytes()?, self.bytes()?);
            }
        }
        Some(attributes)
    }

    fn name(&mut self) -> Option<Name> {
        Some(Name { name: self.bytes()?.into(), line: self.bytes()?.into(), attributes: self.attributes()? })
    }

    fn answer(&mut self) -> Option<(u32, Answer)> {
        let ([kind], id) = (self.array()?, self.number()?);
        let answer = match kind {
            101 => Answer::Status(self.number()?, decode_name(self.bytes().unwrap_or_default())),
            102 => Answer::Handle(self.bytes()?.into()),
            103 => Answer::Data(self.bytes()?.into()),
            104 => Answer::Names((0..self.number()?).map(|_| self.name()).collect::<Option<_>>()?),
            105 => Answer::Attributes(self.attributes()?),
            _ => return None,
        };
        Some((id, answer))
    }
}

/// An answer, and the number of its request.
pub fn answer(packet: &[u8]) -> Option<(u32, Answer)> {
    Fields(packet).answer()
}

/// The extensions that the server's first packet names, if it is of version 3.
pub fn extensions(packet: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut fields = Fields(packet.strip_prefix(&[2, 0, 0, 0, 3])?);
    Some(std::iter::from_fn(|| fields.bytes()).step_by(2).map(Vec::from).collect())
}

/// For the trace.
impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Status(OK, _) | Self::Handle(_) | Self::Data(_) | Self::Names(_) => f.write_str("done"),
            Self::Status(status, text) => write!(f, "status {status} {text}"),
            Self::Attributes(Attributes { size: Some(size), .. }) => write!(f, "{size} bytes"),
            Self::Attributes(_) => f.write_str("no size"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_that_is_cut_short_anywhere_is_malformed() {
        let names = Request::new(Kind::Init).number(1).bytes(b"caf\xe9").bytes(b"-rw").number(1).offset(7);
        let mut packet = names.numbered(9).split_off(4);
        packet[0] = 104;
        let Some((9, Answer::Names(entries))) = Fields(&packet).answer() else { panic!("not read") };
        assert_eq!(entries[0].name, b"caf\xe9");
        assert!((0..packet.len()).all(|length| Fields(&packet[..length]).answer().is_none()));
    }
}
