//! SFTP version 3 requests and their answers, of which many may be on their way at once.
//!
//! Handles and names stay bytes. russh-sftp's client makes UTF-8 of both, which spoils a binary
//! handle and a Latin-1 name.

use crate::{
    batch::decode_name,
    transport::{Error, Patience, Result},
};
use std::collections::HashMap;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const MAX_PACKET: u32 = 1 << 20;
const MALFORMED: Error = Error::Protocol("it sent a malformed SFTP packet");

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
pub const UNSUPPORTED: u32 = 8;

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

    fn numbered(mut self, id: u32) -> Vec<u8> {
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
        self.kind() == 0 || self.is_directory()
    }

    pub fn is_directory(&self) -> bool {
        self.kind() == 0o04
    }
}

pub struct Entry {
    pub name: Vec<u8>,
    /// As `ls -l` would show it.
    pub line: Vec<u8>,
}

pub enum Answer {
    Status(u32, String),
    Handle(Vec<u8>),
    Data(Vec<u8>),
    Names(Vec<Entry>),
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

    fn entry(&mut self) -> Option<Entry> {
        let entry = Entry { name: self.bytes()?.into(), line: self.bytes()?.into() };
        self.attributes().map(|_| entry)
    }

    fn answer(&mut self) -> Option<(u32, Answer)> {
        let ([kind], id) = (self.array()?, self.number()?);
        let answer = match kind {
            101 => Answer::Status(self.number()?, decode_name(self.bytes().unwrap_or_default())),
            102 => Answer::Handle(self.bytes()?.into()),
            103 => Answer::Data(self.bytes()?.into()),
            104 => Answer::Names((0..self.number()?).map(|_| self.entry()).collect::<Option<_>>()?),
            105 => Answer::Attributes(self.attributes()?),
            _ => return None,
        };
        Some((id, answer))
    }
}

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + Sync {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + Sync> Stream for S {}

pub struct Packets {
    stream: Box<dyn Stream>,
    patience: Patience,
    last_id: u32,
    /// The requests whose answers are wanted, with those that came out of turn.
    wanted: HashMap<u32, Option<Answer>>,
    /// A packet did not get through whole.
    broken: bool,
    pub can_sync: bool,
}

fn lost(error: std::io::Error) -> Error {
    Error::Ssh(format!("the connection was lost: {error}"))
}

async fn read(stream: &mut dyn Stream) -> Result<Vec<u8>> {
    let length = stream.read_u32().await.map_err(lost)?;
    if length > MAX_PACKET {
        return Err(Error::Protocol("an SFTP packet is longer than 1 MiB; does the account print text at logon?"));
    }
    let mut packet = vec![0; length as usize];
    stream.read_exact(&mut packet).await.map_err(lost)?;
    Ok(packet)
}

impl Packets {
    pub async fn start(mut stream: Box<dyn Stream>, patience: Patience) -> Result<Self> {
        let greet = async {
            stream.write_all(&Request::new(Kind::Init).numbered(3)).await.map_err(lost)?;
            read(&mut *stream).await
        };
        let packet = patience.wait(greet).await??;
        let mut fields = Fields(&packet);
        if fields.array() != Some([2, 0, 0, 0, 3]) {
            return Err(Error::Protocol("it does not speak version 3 of SFTP"));
        }
        let can_sync = std::iter::from_fn(|| fields.bytes()).step_by(2).any(|name| name == b"fsync@openssh.com");
        Ok(Self { stream, patience, last_id: 0, wanted: HashMap::new(), broken: false, can_sync })
    }

    /// Marks the stream as broken until the caller has got its packet through.
    fn engage(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.broken, true) {
            true => Err(Error::Ssh("an earlier request was not answered".into())),
            false => Ok(()),
        }
    }

    pub async fn send(&mut self, request: Request) -> Result<u32> {
        self.engage()?;
        self.last_id = self.last_id.wrapping_add(1);
        self.patience.wait(self.stream.write_all(&request.numbered(self.last_id))).await?.map_err(lost)?;
        self.wanted.insert(self.last_id, None);
        self.broken = false;
        Ok(self.last_id)
    }

    pub async fn answer(&mut self, id: u32) -> Result<Answer> {
        if let Some(Some(answer)) = self.wanted.remove(&id) {
            return Ok(answer);
        }
        self.engage()?;
        let find = async {
            loop {
                let (of, answer) = Fields(&read(&mut *self.stream).await?).answer().ok_or(MALFORMED)?;
                if of == id {
                    return Ok::<_, Error>(answer);
                } else if let Some(place) = self.wanted.get_mut(&of) {
                    *place = Some(answer);
                }
            }
        };
        let answer = self.patience.wait(find).await??;
        self.broken = false;
        Ok(answer)
    }

    /// Answers to the requests so far are dropped when they come.
    pub fn forget(&mut self) {
        self.wanted.clear();
    }

    pub async fn ask(&mut self, request: Request) -> Result<Answer> {
        let id = self.send(request).await?;
        self.answer(id).await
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
