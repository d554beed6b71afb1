//! What is a card, where scanning stops, and that all else is kept.

use super::{extent::UTF_16_ADD, *};
use crate::{
    batch::codepage::CodePage,
    scenarios::{in_pieces, seeded},
};
use proptest::prelude::*;

fn ebcdic(text: &str) -> Vec<u8> {
    text.bytes().map(|byte| CodePage::STANDARD.to_ebcdic[usize::from(byte)]).collect()
}

const TEXT: Division = Division::Lines(Content::Ascii);
const DIVISIONS: &[Division] =
    &[Division::Image, Division::Undivided, TEXT, Division::Lines(Content::Ebcdic), Division::Records];

fn setup(scan: Scan, division: Division) -> Setup {
    Setup { scan, division, fixed: None, only_add: false }
}

fn pieces(setup: Setup, chunks: impl IntoIterator<Item = Chunk>) -> Vec<Piece> {
    let mut scanner = Scanner::new(setup);
    let mut pieces = Vec::from_iter(chunks.into_iter().flat_map(|chunk| scanner.push(&chunk)));
    pieces.extend(scanner.finish());
    pieces
}

/// The pieces as text: data as it is with `|` at record marks, cards in brackets, and a reason code in braces.
fn scanned(setup: Setup, chunks: impl IntoIterator<Item = Chunk>) -> Vec<u8> {
    let shown = |piece| match piece {
        Piece::Data(chunk) => {
            chunk.stretches().flat_map(|(data, ended)| [data, if ended { b"|" } else { b"" }].concat()).collect()
        }
        Piece::Add(card, _) => format!("[{card}]").into_bytes(),
        Piece::Removed(card) => format!("[-{card}]").into_bytes(),
        Piece::Stopped(reason) => format!("{{{}}}", reason as u8).into_bytes(),
        Piece::Faulty(cause) => format!("[!{cause}]").into_bytes(),
    };
    pieces(setup, chunks).into_iter().flat_map(shown).collect()
}

fn under(setup: Setup, text: &str) -> String {
    String::from_utf8(scanned(setup, [text.as_bytes().to_vec().into()])).unwrap()
}

fn all(text: &str) -> String {
    under(setup(Scan::All, TEXT), text)
}

#[test]
fn cards_as_partners_write_them() {
    let cases = [
        ("$$ADD ID=A BID='1234567 ARPI'\r\n 101\r\n", "[$$ADD ID=A BID='1234567 ARPI'] 101\r\n"),
        ("\u{feff}$$add id=a,bid=x  \ndata", "[$$ADD id=a,bid=x]data"),
        ("$$ADD ID=A BID='ASC837' SCAN=YISA*00*~\nGS~", "[$$ADD ID=A BID='ASC837' SCAN=Y]ISA*00*~\nGS~"),
        ("$$ADD BID='O''Neil'ISA*00", "[$$ADD BID='O''Neil']ISA*00"),
        ("$$ADD ID=A PASSWORD=hush $$END\nx", "[$$ADD ID=A PASSWORD=******** $$END]x"),
        (&format!("{:72}00000010\nx", "$$ADD ID=A"), "[$$ADD ID=A]x"),
        ("$$REQ   ID=B PASSWORD=hush\n/*SIGNON\n$$ADD\nb\n$$DIR\nc", "[-$$REQ ID=B][-/*SIGNON][$$ADD]b\n[-$$DIR]c"),
        ("$$ADD ID=A $$END  \tdata", "[$$ADD ID=A $$END]  \tdata"),
        (&format!("{:80} 101", "$$ADD $$END"), "[$$ADD $$END] 101"),
        ("$$DEL x $$ADD ID=A $$END $$REQ $$ENDdata\n", "[-$$DEL x][$$ADD ID=A $$END][-$$REQ $$END]data\n"),
        (
            "$$ADD\n\u{feff}$$ADDRESS\n $$ADD ID=A\n50%$$ADD ID=A\n$$log x\n/* c */\n$$",
            "[$$ADD]\u{feff}$$ADDRESS\n $$ADD ID=A\n50%$$ADD ID=A\n$$log x\n/* c */\n$$",
        ),
    ];
    for (text, pieces) in cases {
        assert_eq!(all(text), pieces);
    }
}

#[test]
fn scanning_goes_on_as_the_setting_and_the_cards_say() {
    let text = "$$ADD SCAN=YES\n1\n$$ADD\n2\n$$ADD SCAN=NO\n3\n$$ADD\n";
    let under = |scan| under(setup(scan, TEXT), text);
    assert_eq!(under(Scan::No), text);
    assert_eq!(under(Scan::Yes), "[$$ADD SCAN=YES]1\n[$$ADD]{6}2\n$$ADD SCAN=NO\n3\n$$ADD\n");
    assert_eq!(under(Scan::All), "[$$ADD SCAN=YES]1\n[$$ADD]2\n[$$ADD SCAN=NO]{5}3\n$$ADD\n");
}

#[test]
fn scanning_stops_where_the_data_leaves_no_room_for_a_card() {
    let cases = [
        (Division::Image, "x\n$$REQ ID=A\n", "{1}x\n$$REQ ID=A\n"),
        (Division::Image, "$$REQ ID=A\nx", "{1}$$REQ ID=A\nx"),
        (
            Division::Image,
            "$$DIR\n$$REQ $$END$$ADD SCAN=Y\n$$DIR\n$$ADD\n",
            "[-$$DIR][-$$REQ $$END][$$ADD SCAN=Y]{1}$$DIR\n$$ADD\n",
        ),
        (TEXT, "x\n$$DEL\n$$ADD\n", "{2}x\n$$DEL\n$$ADD\n"),
        (TEXT, "$$DIR\n\n$$ADD\n", "[-$$DIR]{2}\n$$ADD\n"),
        (Division::Undivided, "$$ADD ID=A\r\nx\r\n", "{3}$$ADD ID=A\r\nx\r\n"),
        (Division::Undivided, "$$ADD COLOUR=RED\r\n", "{3}$$ADD COLOUR=RED\r\n"),
        (Division::Undivided, "$$ADD ID=A $$END\r\nx\r\n$$DIR $$END", "[$$ADD ID=A $$END]{3}x\r\n$$DIR $$END"),
        (TEXT, "$$ADD\nx\n/*BINASC\n$$DIR\n", "[$$ADD]x\n[-/*BINASC]{4}$$DIR\n"),
        (Division::Image, "/*BINASC\n$$ADD\n", "[-/*BINASC]{4}$$ADD\n"),
        (Division::Records, "$$ADD\nx\n$$DIR\n", "[$$ADD]x\n$$DIR\n"),
    ];
    for (division, text, expected) in cases {
        assert_eq!(under(setup(Scan::All, division), text), expected);
    }
}

#[test]
fn the_add_utility_acts_on_no_other_card() {
    let utility = Setup { only_add: true, ..setup(Scan::All, TEXT) };
    assert_eq!(under(utility, "/*SIGNON X\n$$ADD ID=B\n"), "{2}/*SIGNON X\n$$ADD ID=B\n");
    assert_eq!(
        under(utility, "$$ADD\n$$REQ ID=B\n/*BINASC\n$$ADD\n$$LOGOFF"),
        "[$$ADD]$$REQ ID=B\n/*BINASC\n[$$ADD]$$LOGOFF"
    );
}

#[test]
fn ebcdic_lines_card_images_fixed_records_and_marked_records() {
    let lines = scanned(setup(Scan::All, TEXT), [ebcdic("$$ADD ID=A\n1\n$$ADD ID=B\n").into()]);
    assert_eq!(lines, [&b"[$$ADD ID=A]"[..], &ebcdic("1\n"), b"[$$ADD ID=B]"].concat());
    let deck = ebcdic(&format!("{:80}{:80}{:80}{:80}{:80}", "/*SIGNON X", "$$ADD ID=A", "  1", "$$ADD ID=B", "2"));
    let expected = [
        &b"[-/*SIGNON X][$$ADD ID=A]"[..],
        &ebcdic(&format!("{:80}", "  1")),
        b"[$$ADD ID=B]",
        &ebcdic(&format!("{:80}", "2")),
    ];
    assert_eq!(scanned(setup(Scan::All, Division::Records), [deck.into()]), expected.concat());
    assert_eq!(
        scanned(
            Setup { fixed: Some(12), ..setup(Scan::All, Division::Records) },
            [b"$$ADD ID=A    data      $$ADD ID=B  ".to_vec().into()]
        ),
        b"[$$ADD ID=A]  data      [$$ADD ID=B]"
    );
    let marked = Chunk { bytes: b"$$ADD ID=A1$$ADD2".to_vec(), record_ends: vec![10, 11, 11, 16, 17] };
    assert_eq!(scanned(setup(Scan::All, Division::Records), [marked]), b"[$$ADD ID=A]1||[$$ADD]2|");
}

#[test]
fn a_faulty_card_ends_the_scan() {
    let wide = scanned(setup(Scan::Yes, TEXT), UTF_16_ADD[0].iter().map(|byte| vec![*byte].into()));
    assert!(wide.starts_with(b"[!the card is in UTF-16"));
    let long = "A".repeat(5000);
    let cases = [
        ("$$ADD ID=A BIDD='x'\ndata".into(), "BIDD is not a keyword"),
        ("$$ADD ID=A ID=B\n".into(), "ID is given twice"),
        ("$$ADD XMIT=NEVER\n".into(), "use Y or N"),
        ("$$ADD ID=../X\n".into(), "not a valid mailbox ID"),
        (format!("$$ADD BID='{long}"), "no closing quote"),
        (format!("$$ADD {long}"), "not KEYWORD=value"),
        (format!("$$ADD ID=A{}x", " ".repeat(5000)), "does not end"),
        (format!("$$REQ {long}"), "does not end"),
    ];
    for (text, cause) in cases {
        let pieces = all(&text);
        assert!(pieces.starts_with("[!") && pieces.ends_with(']') && pieces.contains(cause), "{pieces}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_split_gives_the_same_pieces(
        words in prop::collection::vec(prop::sample::select(&[
            "$$ADD", "$$ADD ID=A", " BID='x y'", " SCAN=Y", " $$END", "$$DIR", " ", "/*BINASC", "/*", "\n", "\r\n", "\u{feff}", "data", "%", "$",
            "                                                                      ",
        ][..]), 0..14),
        division in prop::sample::select(DIVISIONS), only_add: bool,
        in_ebcdic: bool, yes: bool, fixed in prop::option::of(1..30usize), cuts in prop::collection::vec(0..120usize, 0..12),
    ) {
        let (text, scan) = (words.concat(), if yes { Scan::Yes } else { Scan::All });
        let data = if in_ebcdic { ebcdic(&text) } else { text.into_bytes() };
        let setup = Setup { scan, division, fixed, only_add };
        let pieces = in_pieces(&data, cuts).into_iter().map(|piece| piece.to_vec().into());
        prop_assert_eq!(scanned(setup, pieces), scanned(setup, [data.clone().into()]));
    }

    /// The file is made of records, so what a card is follows from the rules alone, with no parser.
    #[test]
    fn whatever_is_not_a_card_to_act_on_is_kept_byte_for_byte(
        records in prop::collection::vec(record(), 0..10), division in prop::sample::select(DIVISIONS),
        only_add: bool, yes: bool, cuts in prop::collection::vec(0..300usize, 0..12),
    ) {
        let (is_marked, has_records) = (division == Division::Records, !matches!(division, Division::Image | Division::Undivided));
        let coded = |text: &str| if division == Division::Lines(Content::Ebcdic) { ebcdic(text) } else { text.into() };
        let (mut file, mut kept, mut scans, mut has_add) = (Chunk::default(), Chunk::default(), true, false);
        for record in &records {
            let mut chunk = Chunk::from(match record {
                Record::Card(card) => coded(&format!("{card} $$END")),
                Record::Data(bytes) => [&coded("x"), &bytes[..]].concat(),
            });
            if let Division::Lines(content) = division {
                let line_ends: &[u8] = if content == Content::Ebcdic { &[NL, EBCDIC_LF] } else { b"\n" };
                chunk.bytes.retain(|byte| !line_ends.contains(byte));
            }
            if is_marked { chunk.end_record() } else { chunk.bytes.extend(coded("\n")) }
            file.append(chunk.clone());
            match record {
                Record::Card(card) if scans && card.starts_with("$$ADD") => {
                    has_add = true;
                    scans = division != Division::Image && (card.ends_with("=Y") || !yes && !card.ends_with("=N"));
                }
                Record::Card(card) if scans && !only_add => scans = *card != "/*BINASC",
                _ => {
                    scans &= has_add && has_records;
                    kept.append(chunk);
                }
            }
        }
        let mut at = 0;
        let chunks = Vec::from_iter(in_pieces(&file.bytes, cuts).into_iter().map(|piece| {
            let (from, to) = (at, at + piece.len());
            at = to;
            let ends = file.record_ends.iter().filter(|end| from < **end && **end <= to).map(|end| end - from);
            Chunk { bytes: piece.to_vec(), record_ends: ends.collect() }
        }));
        let mut stored = Chunk::default();
        for piece in pieces(Setup { only_add, ..setup(if yes { Scan::Yes } else { Scan::All }, division) }, chunks) {
            prop_assert!(!matches!(piece, Piece::Faulty(_)));
            if let Piece::Data(chunk) = piece {
                stored.append(chunk);
            }
        }
        prop_assert_eq!(stored, kept);
    }
}

#[derive(Debug, Clone)]
enum Record {
    Card(&'static str),
    Data(Vec<u8>),
}

/// Data is any bytes, among which stand lines that look like cards in either code.
fn record() -> impl Strategy<Value = Record> {
    let cards = &["$$ADD ID=A", "$$ADD SCAN=Y", "$$ADD SCAN=N", "$$REQ ID=B", "$$LOGOFF", "/*SIGNON X", "/*BINASC"][..];
    let likeness = (prop::sample::select(cards), any::<bool>()).prop_map(|(card, in_ebcdic)| {
        let line = format!("\n{card}\n");
        if in_ebcdic { ebcdic(&line) } else { line.into() }
    });
    let data = prop::collection::vec(prop_oneof![likeness, prop::collection::vec(any::<u8>(), 0..9)], 0..4);
    prop_oneof![prop::sample::select(cards).prop_map(Record::Card), data.prop_map(|parts| Record::Data(parts.concat()))]
}

#[test]
fn an_archive_whose_first_member_is_named_like_a_card_is_data() {
    let archive = format!("{:\0<512}first line\n$$REQ ID=A $$END\nlast\n", "$$LOG 2026.txt");
    assert_eq!(under(setup(Scan::All, Division::Image), &archive), format!("{{1}}{archive}"));
    assert_eq!(all(&archive), format!("{{2}}{archive}"));
}
