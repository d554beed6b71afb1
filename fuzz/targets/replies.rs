//! What a server says: a reply survives being written again, and no text in one can end it early or add another.
#![no_main]

use restante_fuzz::{
    batch::decode_name,
    ftp::wire::{Lines, Reply, ReplyReader, address},
    in_pieces, lines_of,
    message::printable,
};
use std::net::SocketAddr;

fn replies<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<Reply> {
    let mut reader = ReplyReader::default();
    lines.map_while(|line| reader.line(line).ok()).flatten().collect()
}

fn check_written(reply: Reply) {
    let lines = reply.lines.iter().map(|line| printable(line)).collect();
    assert_eq!(replies(reply.encode().lines()), [Reply { lines, ..reply.clone() }]);
    let indented = replies(Reply { indented: true, ..reply.clone() }.encode().lines());
    assert!(matches!(&indented[..], [one] if one.lines.len() == reply.lines.len()));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (lines, _) = lines_of(Lines::default(), &in_pieces(bytes));
    let lines = Vec::from_iter(lines.iter().map(|line| decode_name(line)));
    for reply in replies(lines.iter().map(String::as_str)) {
        assert!((100..600).contains(&reply.code) && !reply.lines.is_empty());
        if let Some(SocketAddr::V4(port)) = address::find_six_numbers(reply.text()) {
            let again = format!("Entering Passive Mode ({}).", address::six_numbers(*port.ip(), port.port()));
            assert_eq!(address::find_six_numbers(&again), Some(port.into()));
        }
        if let Some(port) = address::find_extended_port(reply.text()) {
            assert!(reply.text().contains(&port.to_string()));
        }
        check_written(reply);
    }
    check_written(Reply::new(250, decode_name(bytes)).after(lines));
});
