//! Paths that are not UTF-8. russh-sftp would put U+FFFD for each such byte, and so make two names one.

use crate::batch::decode_name;
use bytes::{BufMut, Bytes};

/// The request, with its paths read as FTP reads them. A malformed one is left as it is.
pub fn in_utf8(packet: Bytes) -> Bytes {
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
