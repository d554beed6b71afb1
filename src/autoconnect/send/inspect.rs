//! Looking at a file that we have sent: whether it is there, and whether it is what we sent.

use crate::{
    autoconnect::error::{Result, answered},
    batch::{Chunk, Content},
    exchange::Transmission,
    site::random_text,
    transport::{self, DataType, Download, Kind, Metadata, Reason, Stat, Transport},
};
use std::collections::VecDeque;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Likeness {
    Same,
    /// It is the beginning of ours.
    Part,
    Other,
    /// The server will not give it, or we no longer have ours.
    Unknown,
    /// It may have been whole, and our reading has taken it away. Some servers hand each file out once.
    ReadAway,
}

/// Whether the server claims to have a file of any name at all.
pub async fn has_every_name(transport: &dyn Transport, folder: &str) -> Result<bool> {
    Ok(matches!(transport.stat(&transport::join(folder, &random_text(16))).await?, Stat::File(_)))
}

/// As sure an answer as the server can give: some refuse every question, and some say "no such file" to each.
/// A folder is as good as absent.
pub async fn look(transport: &dyn Transport, path: &str) -> Result<Stat> {
    let (folder, name) = transport::split(path);
    let stat = match transport.stat(path).await? {
        Stat::File(_) if has_every_name(transport, folder).await? => Stat::Unknown(Reason::Other),
        file @ Stat::File(_) => return Ok(file),
        Stat::Folder => Stat::Unknown(Reason::Folder),
        other => other,
    };
    let Ok(listing) = answered(transport.list(folder).await)? else { return Ok(stat) };
    let name = name.to_lowercase();
    Ok(match listing.entries.into_iter().find(|entry| entry.kind == Kind::File && entry.name.to_lowercase() == name) {
        Some(entry) => Stat::File(entry.metadata),
        None if listing.gap.is_none() => Stat::Absent,
        None => stat,
    })
}

/// Servers change the line ends of text, and pad its lines or trim them.
fn comparable(chunk: &Chunk, data_type: DataType) -> impl Iterator<Item = u8> {
    let ignored: &[u8] = match data_type.content {
        Content::Binary => b"",
        Content::Ascii => b"\r\n ",
        Content::Ebcdic => b"\x15\x25\x40",
    };
    chunk.bytes.iter().copied().filter(|byte| !ignored.contains(byte))
}

/// Reads the partner's file beside ours.
pub async fn compare(
    transport: &dyn Transport,
    path: &str,
    metadata: &Metadata,
    data_type: DataType,
    ours: Option<&mut Transmission>,
) -> Result<Likeness> {
    let Some(ours) = ours else { return Ok(Likeness::Unknown) };
    let open = || transport.read(path, data_type, metadata.size);
    let Ok(theirs) = answered(open().await)? else { return Ok(Likeness::Unknown) };
    let likeness = read_beside(theirs, ours, data_type).await?;
    if matches!(likeness, Likeness::Part | Likeness::Other) {
        return Ok(likeness);
    }
    let is_there = match look(transport, path).await? {
        Stat::Unknown(_) => match answered(open().await)? {
            Ok(again) => again.abandon().await.map(|()| true)?,
            Err(_) => false,
        },
        stat => stat != Stat::Absent,
    };
    Ok(if is_there { likeness } else { Likeness::ReadAway })
}

/// A file that differs is not read to its end, so the server gets no receipt for it.
async fn read_beside(
    mut theirs: Box<dyn Download + '_>,
    ours: &mut Transmission,
    data_type: DataType,
) -> Result<Likeness> {
    ours.seek(0);
    let (mut unmatched, mut chunk) = (VecDeque::new(), Chunk::default());
    loop {
        let Ok(goes_on) = answered(theirs.receive(&mut chunk).await)? else { return Ok(Likeness::Unknown) };
        let bytes = Vec::from_iter(comparable(&chunk, data_type).filter(|_| goes_on));
        while unmatched.len() < bytes.len().max(1) {
            match ours.next().await {
                Ok(Some(own)) => unmatched.extend(comparable(&own, data_type)),
                Ok(None) => break,
                Err(refusal) => return Err(theirs.abandon().await.map_or_else(Into::into, |()| refusal.into())),
            }
        }
        if !goes_on {
            let likeness = if unmatched.is_empty() { Likeness::Same } else { Likeness::Part };
            return Ok(answered(theirs.finish().await)?.map_or(Likeness::Unknown, |()| likeness));
        }
        if unmatched.len() < bytes.len() || !unmatched.drain(..bytes.len()).eq(bytes) {
            return Ok(theirs.abandon().await.map(|()| Likeness::Other)?);
        }
    }
}
