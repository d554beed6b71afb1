//! MODE and STRU: any split decodes alike, output is bounded by input, and what is encoded decodes to itself.
//! The first byte chooses the representation.
#![no_main]

use restante_fuzz::{
    append, as_records,
    batch::Chunk,
    ftp::wire::{Decoder, MODES, Malformed, Mode, Representation, TYPES},
    in_pieces,
};

fn decode(way: Representation, pieces: &[&[u8]]) -> Result<Chunk, Malformed> {
    let (mut decoder, mut out) = (Decoder::new(way), Chunk::default());
    for mut piece in pieces.iter().copied() {
        while !piece.is_empty() {
            let chunk = decoder.decode(&mut piece)?;
            assert!(way.mode != Mode::Compressed || chunk.bytes.len() <= 257 << 10, "expansion comes in steps");
            append(&mut out, chunk);
        }
    }
    decoder.finish().map(|()| out)
}

/// `data` is given to the encoder in pieces too.
fn round_trip(way: Representation, data: &[u8]) {
    let (mut sent, mut wire) = (Chunk::default(), Vec::new());
    for piece in if data.len() > u16::MAX.into() { vec![data] } else { in_pieces(data) } {
        let chunk = if way.records { as_records(piece) } else { piece.to_vec().into() };
        wire.extend(way.encode(chunk.clone()));
        append(&mut sent, chunk);
    }
    if way.mode != Mode::Stream {
        assert_eq!(decode(way, &[&wire]), Err(Malformed::CutShort));
    }
    wire.extend(way.end_of_file());
    assert_eq!(decode(way, &[&wire]), Ok(sent));
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, bytes)) = input.split_first() else { return };
    let choice = usize::from(*choice);
    let way =
        Representation { mode: MODES[choice % 3].1, content: TYPES[choice / 3 % 3].1, records: choice / 9 % 2 == 1 };
    let whole = decode(way, &[bytes]);
    assert_eq!(decode(way, &in_pieces(bytes)), whole);
    round_trip(way, bytes);
    if let Ok(chunk) = whole {
        assert!(chunk.bytes.len() <= 63 * bytes.len());
        // Expanded, it can be longer than a block.
        round_trip(Representation { mode: Mode::Block, ..way }, &chunk.bytes);
    }
});
