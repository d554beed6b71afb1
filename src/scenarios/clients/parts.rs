//! One remote reading a batch in parts, through several handles or connections.

use super::*;
use crate::{
    batch::{Disposition, Format},
    repository::Function,
};
use std::{io::Read, ops::Range};

const PART: usize = 600_000;

fn part(number: usize) -> Range<usize> {
    number * PART..(number + 1) * PART
}

/// With a batch `big` of three parts.
fn site_with(disposition: Disposition) -> (TestSite, Vec<u8>) {
    let (site, data) = (new_site(""), noise(3 * PART));
    site.add_as("ACME", "big", &data, Format::BINARY, Disposition { xmit: true, ..disposition });
    (site, data)
}

fn is_sent(site: &TestSite) -> bool {
    site.batches()[0].flags.has(crate::batch::Flags::TRANSMITTED)
}

fn another_remote_gets_it(site: &TestSite) -> bool {
    let mut other = site.connect();
    other.log_on("OTHER");
    other.get("RETR /ACME/big").is_ok()
}

#[test]
fn the_batch_is_flagged_once_when_the_last_part_is_closed_and_no_other_remote_gets_it_meanwhile() {
    for transmit_once in [false, true] {
        let (site, data) = site_with(Disposition { transmit_once, ..Disposition::default() });
        let readers = [2, 0, 1].map(|number| {
            let client = Sftp::log_on(&site);
            let handle = client.open("big").unwrap();
            assert!(client.read(&handle, part(number)).unwrap() == data[part(number)]);
            (client, handle)
        });
        for (client, handle) in readers {
            assert!(!is_sent(&site) && !another_remote_gets_it(&site));
            assert!(client.close(&handle));
        }
        assert!(is_sent(&site));
        let own = site.log().into_iter().filter(|record| record.who.as_deref() == Some("ACME"));
        let sends = own.filter(|record| record.function == Some(Function::Req));
        assert_eq!(Vec::from_iter(sends.map(|record| record.failure)), [crate::message::Failure::NONE]);
    }
}

#[test]
fn parts_that_follow_one_another_count_unless_a_byte_is_missing_or_a_minute_has_passed() {
    let read = |parts: &[Range<usize>], pause| {
        let site = site_with(Disposition::default()).0;
        let client = Sftp::log_on(&site);
        for bytes in parts {
            let handle = client.open("big").unwrap();
            assert!(client.read(&handle, bytes.clone()).is_some() && client.close(&handle));
            site.advance(pause);
        }
        is_sent(&site)
    };
    assert!(read(&[part(1), part(0), part(2)], 59));
    assert!(!read(&[part(0), part(1), part(2)], 60));
    assert!(!read(&[part(0), PART + 1..3 * PART], 0));
    // The start again is a new attempt.
    assert!(!read(&[part(0), part(2), 0..2 * PART], 0));
}

#[test]
fn a_part_whose_connection_dies_leaves_the_batch_on_offer() {
    let site = site_with(Disposition::default()).0;
    let [lost, other] = [0..PART, PART..3 * PART].map(|bytes| {
        let client = Sftp::log_on(&site);
        let handle = client.open("big").unwrap();
        assert!(client.read(&handle, bytes).is_some());
        (client, handle)
    });
    drop(lost);
    assert!(other.0.close(&other.1));
    assert!(!is_sent(&site));
    eventually(|| another_remote_gets_it(&site));
}

#[test]
fn two_pollers_of_one_remote_do_not_both_get_the_file() {
    let (site, data) = site_with(Disposition::default());
    let (one, two) = (Sftp::log_on(&site), Sftp::log_on(&site));
    let [first, second, late] = [&one, &two, &two].map(|client| client.open("big").unwrap());
    assert!(one.read(&first, 0..data.len()).is_some());
    assert!(two.read(&second, 0..1).is_none() && site.acme().fetch("big").is_none());
    assert!(one.close(&first) && is_sent(&site));
    assert!(two.read(&late, 0..1).is_none());
}

#[test]
fn a_last_part_that_the_others_have_read_ahead_into_can_still_be_had() {
    let (site, data) = site_with(Disposition::default());
    let mut client = Sftp::log_on(&site);
    let handles = [0..PART, PART..3 * PART].map(|bytes| (client.open("big").unwrap(), bytes));
    assert!(handles.iter().all(|(handle, bytes)| client.read(handle, bytes.clone()).is_some() && client.close(handle)));
    assert!(is_sent(&site) && client.fetch("big").is_none());
    let handle = client.open("big").unwrap();
    assert!(client.read(&handle, part(2)).unwrap() == data[part(2)] && client.close(&handle));
    site.advance(60);
    assert!(client.open("big").is_none());
}

#[test]
fn over_ftp_the_stream_that_reaches_the_end_counts_only_with_the_others() {
    for first_survives in [true, false] {
        let (site, data) = site_with(Disposition::default());
        let (mut first, mut last, mut head) = (site.acme(), site.acme(), vec![0; PART]);
        let mut stream = first.open("RETR big");
        stream.read_exact(&mut head).unwrap();
        last.dialog(&format!("REST {PART} -> 350"));
        assert!([head, last.fetch("big").unwrap()].concat() == data);
        assert!(!is_sent(&site) && !another_remote_gets_it(&site));
        if first_survives {
            stream.reset();
            first.expect("226");
            assert!(is_sent(&site));
        } else {
            drop(first);
            stream.reset();
            eventually(|| another_remote_gets_it(&site));
        }
    }
}

#[test]
fn over_ftp_a_broken_download_stays_on_offer_until_it_is_resumed() {
    let (site, data) = site_with(Disposition::default());
    let mut client = site.acme();
    site.add("ACME", "small", b"never begun");
    client.dialog("REST 5 -> 350\nRETR small => 554");
    let mut stream = client.open("RETR big");
    stream.read_exact(&mut vec![0; data.len() - 1]).unwrap();
    stream.reset();
    client.expect("426");
    assert!(!is_sent(&site));
    site.advance(120);
    client.dialog(&format!("REST {} -> 350\nRETR big => 554\nREST 5 -> 350", data.len() + 1));
    assert!(client.fetch("big").unwrap() == data[5..] && is_sent(&site));
}

#[test]
fn a_part_that_is_never_closed_is_a_warning_if_the_client_may_have_the_whole_file() {
    for (end, warnings) in [(PART, 1), (PART - 1, 0)] {
        let site = site_with(Disposition::default()).0;
        let (first, last) = (Sftp::log_on(&site), Sftp::log_on(&site));
        let [open, closed] = [&first, &last].map(|client| client.open("big").unwrap());
        assert!(first.read(&open, 0..end).is_some());
        assert!(last.read(&closed, PART..3 * PART).is_some() && last.close(&closed));
        drop(first);
        eventually(|| site.log().iter().any(|record| record.function == Some(Function::Req)));
        eventually(|| site.said("RST106W - BATCH ACME #0000001 'big'") == warnings);
        assert!(!is_sent(&site) && site.batches()[0].possible_repeat);
    }
}
