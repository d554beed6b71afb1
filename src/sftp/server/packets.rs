//! A channel's bytes to requests. No I/O.

use crate::{batch::decode_name, message::Failure};
use bytes::{Buf, BufMut, Bytes, BytesMut};
use russh_sftp::protocol::Packet;

/// The longest packet, as in OpenSSH.
pub const MAX_PACKET: usize = 256 << 10;
const WRITE: u8 = 6;

/// Takes the next packet, without its length, if all of it has come.
pub fn next_packet(backlog: &mut BytesMut) -> Result<Option<Bytes>, Failure> {
    match backlog.first_chunk().map(|length| u32::from_be_bytes(*length) as usize) {
        Some(length) if length > MAX_PACKET => Err(Failure::SESSION_ERROR),
        Some(length) if backlog.len() >= 4 + length => {
            backlog.advance(4);
            Ok(Some(backlog.split_to(length).freeze()))
        }
        _ => Ok(None),
    }
}

/// The request, or the number of one that cannot be read. A failure ends the channel.
pub fn request(packet: Bytes) -> Result<Result<Packet, u32>, Failure> {
    let id = packet.get(1..).and_then(<[u8]>::first_chunk).map_or(0, |id| u32::from_be_bytes(*id));
    let is_write = packet.first() == Some(&WRITE);
    match Packet::try_from(&mut in_utf8(packet)) {
        // A CLOSE behind it would commit the file without its end.
        Err(_) if is_write => Err(Failure::SESSION_ERROR),
        read => Ok(read.map_err(|_| id)),
    }
}

/// The request, with its paths read as FTP reads them: russh-sftp would put U+FFFD for each byte that is not UTF-8, and so
/// make two names one. A malformed request is left as it is.
fn in_utf8(packet: Bytes) -> Bytes {
    let strings = match packet.first() {
        // OPEN, LSTAT, SETSTAT, OPENDIR, and REMOVE to STAT
        Some(3 | 7 | 9 | 11 | 13..=17) => 1,
        // RENAME
        Some(18) => 2,
        // EXTENDED: the name of posix-rename, and its paths
        Some(200) => 3,
        _ => return packet,
    };
    let recode = || {
        let (head, mut rest) = packet.split_at_checked(5)?;
        let mut recoded = head.to_vec();
        for _ in 0..strings {
            let length = u32::from_be_bytes(*rest.split_off(..4)?.first_chunk()?);
            let text = decode_name(rest.split_off(..length as usize)?);
            recoded.put_u32(text.len() as u32);
            recoded.put_slice(text.as_bytes());
        }
        recoded.put_slice(rest);
        Some(recoded.into())
    };
    recode().unwrap_or(packet)
}
