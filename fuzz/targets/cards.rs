//! The scan for `$$` cards: any split gives the same pieces, and it removes cards and nothing else.
//! The first byte chooses the setting, EBCDIC, record marks and the kind of file; the second, a fixed record length.
#![no_main]

use restante_fuzz::{
    append, as_records,
    batch::{Chunk, Content, Scan, codepage::CodePage},
    exchange::scan::{Division, Piece, Scanner, Setup, extent::MAX_CARD},
    in_pieces,
};
use std::collections::BTreeSet;

const BOM: &[u8] = b"\xEF\xBB\xBF";

fn scanned(mut scanner: Scanner, chunks: impl Iterator<Item = Chunk>) -> Vec<Piece> {
    let mut found = Vec::from_iter(chunks.flat_map(|chunk| scanner.push(&chunk)));
    found.extend(scanner.finish());
    let (mut pieces, mut has_stopped) = (Vec::new(), false);
    for piece in found {
        match (pieces.last_mut(), piece) {
            (Some(Piece::Faulty(_)), piece) => panic!("{piece:?} follows a faulty card"),
            (Some(Piece::Data(data)), Piece::Data(more)) => append(data, more),
            (_, Piece::Add(..) | Piece::Removed(_) | Piece::Stopped(_)) if has_stopped => panic!("the scan went on"),
            (_, piece) => {
                has_stopped |= matches!(piece, Piece::Stopped(_));
                pieces.push(piece);
            }
        }
    }
    pieces
}

/// Whether `bytes` begin with the verb of this card, in either code.
fn begins_with(bytes: &[u8], card: &str) -> bool {
    let verb = &card.as_bytes()[..5];
    let Some(head) = bytes.strip_prefix(BOM).unwrap_or(bytes).first_chunk::<5>() else { return false };
    head.eq_ignore_ascii_case(verb)
        || head.map(|byte| CodePage::STANDARD.to_ascii[usize::from(byte)]).eq_ignore_ascii_case(verb)
}

/// Whether `bytes` are these pieces in order. A card is at most its line, and where in that it ends is left open.
fn accounts_for(pieces: &[Piece], bytes: &[u8]) -> bool {
    let mut places = BTreeSet::from([0]);
    for piece in pieces {
        let from = places.into_iter();
        places = match piece {
            Piece::Data(data) => {
                from.filter(|at| bytes[*at..].starts_with(&data.bytes)).map(|at| at + data.bytes.len()).collect()
            }
            Piece::Add(card, _) | Piece::Removed(card) => {
                let mut reached = 0;
                let ends = from.filter(|at| begins_with(&bytes[*at..], card)).flat_map(|at| {
                    let line_ends: &[u8] = if b"$/\xEF".contains(&bytes[at]) { b"\n" } else { b"\x15\x25" };
                    let line = bytes[at..].split_inclusive(|byte| line_ends.contains(byte)).next().unwrap();
                    let (first, last) = (reached.max(at + 5), at + line.len().min(BOM.len() + MAX_CARD));
                    reached = reached.max(last);
                    first..=last
                });
                ends.collect()
            }
            Piece::Stopped(_) => from.collect(),
            Piece::Faulty(_) => return from.len() > 0,
        };
    }
    places.contains(&bytes.len())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, length, bytes @ ..] = input else { return };
    let scan = [Scan::All, Scan::Yes, Scan::All, Scan::No][usize::from(choice & 3)];
    let (ebcdic, marked) = (choice & 4 != 0, choice & 8 != 0);
    let lines = Division::Lines(if ebcdic { Content::Ebcdic } else { Content::Ascii });
    let division = [lines, Division::Records, Division::Image, Division::Undivided][usize::from(choice >> 5 & 3)];
    let fixed = (choice & 16 != 0).then_some(usize::from(*length) + 1);
    let scanner = || Scanner::new(Setup { scan, division, fixed, only_add: choice & 128 != 0 });
    let chunk = |bytes: &[u8]| {
        let mut chunk = if marked { as_records(bytes) } else { bytes.to_vec().into() };
        if ebcdic {
            chunk.bytes.iter_mut().for_each(|byte| *byte = CodePage::STANDARD.to_ebcdic[usize::from(*byte)]);
        }
        chunk
    };
    let whole = chunk(bytes);
    let pieces = scanned(scanner(), [whole.clone()].into_iter());
    assert_eq!(scanned(scanner(), in_pieces(bytes).into_iter().map(chunk)), pieces);
    assert!(accounts_for(&pieces, &whole.bytes), "{pieces:?}");
    if let [Piece::Data(data)] | [Piece::Stopped(_), Piece::Data(data)] = &pieces[..] {
        assert_eq!(*data, whole);
    }
});
