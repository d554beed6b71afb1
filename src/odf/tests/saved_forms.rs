//! However a file is saved, it means the same.

use super::*;
use crate::{batch::codepage::CodePage, odf::saved_form::decode};

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|character| u8::try_from(character).unwrap()).collect()
}

fn ebcdic(text: &str) -> Vec<u8> {
    latin1(text).into_iter().map(|byte| CodePage::STANDARD.to_ebcdic[usize::from(byte)]).collect()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_saved_form_gives_the_same_json() {
    let each_line = |form: fn(usize, &str) -> String| -> String {
        MIGRATED.lines().enumerate().map(|(number, line)| form(number, line)).collect()
    };
    let crlf = MIGRATED.replace('\n', "\r\n");
    let records = each_line(|_, line| format!("{line:80}"));
    let numbered_records = each_line(|number, line| format!("{line:72}{:08}", number * 100));
    let numbered = each_line(|number, line| format!("{line:72}{:08}\r\n", number * 100));
    let forms: [(&str, Vec<u8>); _] = [
        ("CRLF", crlf.clone().into()),
        ("CR", MIGRATED.replace('\n', "\r").into()),
        ("NEL", MIGRATED.replace('\n', "\u{85}").into()),
        ("no last line end", MIGRATED.trim_end().into()),
        ("tabs", MIGRATED.replace("\n    ", "\n\t").replace(" OB=", "\tOB=").into()),
        ("long lines", each_line(|_, line| format!("{line:300}\n")).into()),
        ("BOM", format!("\u{FEFF}{crlf}").into()),
        ("Ctrl-Z", format!("{crlf}\x1A").into()),
        ("Ctrl-Z on a line", format!("{crlf}\x1A\r\n").into()),
        ("sequence numbers", numbered.clone().into()),
        ("Latin-1", latin1(MIGRATED)),
        ("Latin-1 records", latin1(&numbered_records)),
        ("UTF-16LE", utf16(&crlf, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&crlf, u16::to_be_bytes)),
        ("UTF-16LE, BOM", utf16(&format!("\u{FEFF}{numbered}\x1A"), u16::to_le_bytes)),
        ("UTF-16BE, BOM", utf16(&format!("\u{FEFF}{crlf}\x1A"), u16::to_be_bytes)),
        ("EBCDIC records", ebcdic(&records)),
        ("EBCDIC numbered records", ebcdic(&numbered_records)),
        ("EBCDIC records, Ctrl-Z", [ebcdic(&records), vec![0x1A]].concat()),
        ("EBCDIC, NL", ebcdic(MIGRATED)),
        ("EBCDIC, CR and LF", ebcdic(&MIGRATED.replace('\n', "\r\u{85}"))),
    ];
    let clean = read(MIGRATED).json();
    for (name, bytes) in forms {
        let odf = read(bytes);
        assert!(odf.json() == clean, "{name}\n{}", odf.report(""));
    }
}

#[test]
fn letter_case_does_not_matter() {
    let text = "*OPTIONS;FTP=YES;APPLID=HOME;TIME_ZONE=EUROPE/PARIS;*REMOTES;NAME=A*;TYPE=FTP_CLIENT;DIRFORM=$MN;\
                LS_FILTER=D!R;NAME=S;TYPE=FTP_SERVER;LOGON_SCRIPT=GO;*CONNECT;LISTNAME=L;TYPE=FTP;S &IDLIST=A,B";
    assert_eq!(lines(&text.to_lowercase()).json(), lines(text).json());
    valid(lines(text));
}

#[test]
fn only_an_80_column_line_has_a_sequence_number() {
    for width in [71, 73] {
        let line = format!("{:width$}12345678\n", "SAY");
        assert_eq!(decode(line.as_bytes()), line);
    }
}

#[test]
fn other_alphabets_are_not_taken_for_ebcdic() {
    assert_eq!(decode("** Настройки сервера".as_bytes()), "** Настройки сервера\n");
    assert_eq!(decode(b"VPF=\x91A\x92 \x85\n"), "VPF=‘A’ \u{85}\n");
}

#[test]
fn a_secret_or_key_as_long_as_one_card_or_two_stays_whole() {
    for line in ["x".repeat(72) + "12345678", "k".repeat(160)] {
        for saved in [latin1(&line), latin1(&format!("{line}\r\n")), utf16(&line, u16::to_le_bytes)] {
            assert_eq!(crate::odf::saved_form::free_text(&saved), format!("{line}\n"));
        }
    }
}
