//! Large, damaged and random files.

use super::*;
use crate::odf::{keywords::TABLES, limits::*};
use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed},
};

fn survives(bytes: impl AsRef<[u8]>) {
    let odf = read(bytes);
    let report = odf.report("");
    assert_eq!(odf.json()["valid"], odf.settings.is_some(), "{report}");
    assert!(!report.contains("a fault in Restante"), "{report}");
}

fn fragment() -> impl Strategy<Value = String> {
    let keywords = TABLES.iter().flat_map(|table| table.keywords()).map(|keyword| format!(" {}=", keyword.name));
    let marks = ["\n", " ", ",", "'", "(", ")", "=", "*", "**", "é", "\u{A0}", "’", "\0", "1", "DEPOT", "R_O=("];
    prop_oneof![select(keywords.collect::<Vec<_>>()), select(marks.map(String::from).to_vec())]
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_bytes(bytes in vec(any::<u8>(), 0..400)) {
        survives(bytes);
    }

    #[test]
    fn any_edits_to_a_good_file(edits in vec((any::<Index>(), 0..12_usize, vec(fragment(), 0..4)), 1..4)) {
        let mut text: Vec<char> = MIGRATED.chars().collect();
        for (at, removed, added) in edits {
            let at = at.index(text.len());
            text.splice(at..text.len().min(at + removed), added.concat().chars());
        }
        survives(String::from_iter(text));
    }
}

#[test]
fn ten_thousand_remotes() {
    let each = |line: fn(usize) -> String| (0..5000).map(line).collect::<String>();
    let text = format!(
        "*OPTIONS\nFTP=YES\n*REMOTES\n{}{}*CONNECT\nLISTNAME=ALL\nTYPE=FTP\n{}",
        each(|n| format!("NAME=C{n}\nTYPE=FTP_CLIENT\nDIRFORM=UNIX\nRECEIVE_OPTIONS=(XMIT=YES)\n")),
        each(|n| format!("NAME=S{n}\nTYPE=FTP_SERVER\n&IPADDR=localhost\n&PASSWORD=x\n")),
        each(|n| format!("S{n}\n")),
    );
    let settings = valid(read(text));
    assert_eq!((settings.clients.len(), settings.lists[0].entries.len()), (5000, 5000));
}

#[test]
fn limits_are_errors() {
    let says = |text: String, words| assert!(read(text).report("").contains(words), "{words}");
    says(format!("*OPTIONS\nVPF={}", "x".repeat(MAX_LINE)), "error: the line is longer");
    says(format!("*OPTIONS\n{}", "TRACE=CP\n".repeat(MAX_VALUES + 1)), "error: TRACE has more than");
    assert!(read(vec![0; MAX_BYTES as usize + 1]).report("").contains("error: the file is larger"));
}

#[test]
fn warnings_never_crowd_out_an_error() {
    let odf = read(format!("*OPTIONS\n{}OOPS=1", "VBQPCT=60\n".repeat(MAX_DIAGNOSTICS + 6)));
    assert_eq!((count(&odf, Severity::Error), count(&odf, Severity::Warning)), (1, MAX_DIAGNOSTICS + 1));
    assert!(odf.report("").contains("5 more warnings are not shown"));
}
