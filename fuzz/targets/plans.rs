//! From control cards to a utility's job: a fault names a card that is there, no job changes or extracts batches
//! without choosing some, and each job keeps the rules that the subcommand's flags have.
#![no_main]

use restante_fuzz::{
    cli::{
        jobs::{Add, Extract, Files},
        selector::Selector,
        utility::{
            deck,
            plan::{Job, job},
        },
    },
    clock::Clock,
    odf::saved_form,
};

fn check_selector(selector: Selector) {
    if let Ok(criteria) = selector.criteria(&Clock) {
        let period = criteria.selection.from.zip(criteria.selection.to);
        assert!(period.is_none_or(|(from, to)| from <= to));
    }
}

fn check_add(add: &Add) {
    assert!(add.id.is_some() || add.cards);
    assert!(!add.cards || add.split.is_none() && add.user_record.is_empty());
    assert!(!(add.multxmit && add.transmit_once) && add.split != Some(0));
    assert!(add.lrecl.is_none_or(|length| (1..=32760).contains(&length)));
    assert!(add.autosend.iter().all(|command| command.starts_with("$$")));
}

fn check_extract(extract: Extract) {
    assert!(extract.out.is_some() != extract.dir.is_some() && extract.max != Some(0));
    assert!(extract.translate.is_none() || extract.codepage.is_some());
    assert!(extract.selector.is_given());
    check_selector(extract.selector);
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = saved_form::decode(bytes);
    let files = Files { infile: Some("in".into()), outfile: Some("out".into()), logfile: None, dry_run: false };
    for mut step in deck::parse(&text).unwrap_or_default() {
        match job(&mut step, &files, "mailbox") {
            Err((line, fault)) => {
                assert!((1..=text.lines().count()).contains(&line) && !fault.text.contains(char::is_control));
            }
            Ok(Job::Add(add, _)) => check_add(&add),
            Ok(Job::Extract(extract, _)) => check_extract(extract),
            Ok(Job::Change(chosen, _)) => {
                assert!(chosen.selector.is_given());
                check_selector(chosen.selector);
            }
            Ok(Job::List(selector, _)) => check_selector(selector),
            Ok(Job::Report(report)) => drop(report.period.bounds(&Clock)),
            Ok(Job::Purge { .. }) => assert_eq!(step.name, "PURGE"),
            Ok(Job::Needless(_) | Job::Verify { .. }) => {}
        }
    }
});
