//! SFTP packets, each read as a client's request and as a server's answer. Any split gives the same packets, a WRITE's
//! data is the packet's own bytes, and nothing that is read is larger than its packet.
#![no_main]

use bytes::{Bytes, BytesMut};
use restante_fuzz::{
    batch::decode_name,
    in_pieces,
    sftp::{
        client::packets::{self, Answer},
        server::packets::{MAX_PACKET, next_packet, request},
    },
};
use russh_sftp::protocol::Packet;

/// The packets, and whether one that is too long ended them.
fn framed(pieces: &[&[u8]]) -> (Vec<Bytes>, bool) {
    let (mut backlog, mut packets) = (BytesMut::new(), Vec::new());
    for piece in pieces {
        backlog.extend_from_slice(piece);
        loop {
            match next_packet(&mut backlog) {
                Ok(Some(packet)) => packets.push(packet),
                Ok(None) => break,
                Err(_) => return (packets, true),
            }
        }
    }
    (packets, false)
}

/// The string at `at`, and where it ends.
fn string(packet: &[u8], at: usize) -> (&[u8], usize) {
    let end = at + 4 + u32::from_be_bytes(*packet[at..].first_chunk().unwrap()) as usize;
    (&packet[at + 4..end], end)
}

fn check_request(packet: &Bytes) {
    match request(packet.clone()) {
        Ok(Ok(Packet::Write(write))) => {
            let (_, offset) = string(packet, 5);
            assert_eq!(write.offset.to_be_bytes(), packet[offset..offset + 8]);
            assert_eq!(write.data, string(packet, offset + 8).0);
        }
        Ok(Ok(Packet::Open(open))) => assert_eq!(open.filename, decode_name(string(packet, 5).0)),
        Ok(Ok(Packet::Rename(rename))) => {
            let (old, new) = string(packet, 5);
            assert_eq!([rename.oldpath, rename.newpath], [old, string(packet, new).0].map(decode_name));
        }
        // A WRITE that cannot be read must end the channel, and nothing else may.
        other => assert_eq!(other.is_err(), packet.first() == Some(&6)),
    }
}

fn check_answer(packet: &[u8]) {
    let extensions = packets::extensions(packet).unwrap_or_default();
    assert!(extensions.iter().map(|name| 4 + name.len()).sum::<usize>() <= packet.len());
    let Some((id, answer)) = packets::answer(packet) else { return };
    assert_eq!(id.to_be_bytes(), packet[1..5]);
    match answer {
        Answer::Data(bytes) | Answer::Handle(bytes) => {
            let (sent, end) = string(packet, 5);
            assert!(bytes == sent && packets::answer(&packet[..end - 1]).is_none());
        }
        Answer::Names(names) => {
            assert_eq!((names.len() as u32).to_be_bytes(), packet[5..9]);
            assert!(names.iter().map(|name| 12 + name.name.len() + name.line.len()).sum::<usize>() <= packet.len());
        }
        other => assert!(!other.to_string().is_empty()),
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let whole = framed(&[input]);
    assert_eq!(framed(&in_pieces(input)), whole);
    assert!(whole.0.iter().all(|packet| packet.len() <= MAX_PACKET));
    // The input is a packet too, so that a change need not keep a length right.
    for packet in whole.0.iter().chain([&Bytes::copy_from_slice(input)]) {
        check_request(packet);
        check_answer(packet);
    }
});
