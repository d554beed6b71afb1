//! What a client does with a file after it has fetched it.

use super::*;
use crate::batch::{Disposition, Format};

#[test]
fn a_fetched_file_leaves_the_listing_and_can_still_be_looked_at() {
    over_both("", |site, log_on| {
        site.add("ACME", "pay", b"payroll");
        let mut client = log_on(&site);
        assert_eq!(client.fetch("pay").unwrap(), b"payroll");
        assert_eq!((client.names("."), client.size("pay"), client.fetch("pay")), (String::new(), Some(7), None));
        site.advance(59);
        assert_eq!(log_on(&site).size("pay"), Some(7));
        site.advance(1);
        assert_eq!([client.size("pay"), log_on(&site).size("pay")], [Some(7), None]);
        site.add("ACME", "pay", b"the next");
        assert_eq!(client.size("pay"), Some(8));
        assert!(client.delete("pay") && client.fetch("pay").is_some() && client.delete("pay"));
        assert_eq!((client.size("pay"), site.states()), (None, "ACME/pay:ADRT ACME/pay:ADRT".into()));
    });
}

#[test]
fn a_fetched_file_can_be_moved_anywhere_and_its_batch_keeps_its_name() {
    over_both("", |site, log_on| {
        let mut client = log_on(&site);
        let places = ["pay.done", "done/pay", ".camel/pay", "/ACME/old/2026/pay", "../done/pay", "pay.tmp"];
        for to in places {
            site.add("ACME", "pay", b"payroll");
            assert!(client.fetch("pay").is_some());
            if let Some((folder, _)) = to.rsplit_once('/') {
                assert!(client.make_folder(folder), "{to}");
            }
            assert!(client.rename("pay", to), "{to}");
            assert_eq!((client.size("pay"), client.size(to), client.names(".")), (None, Some(7), String::new()));
            assert!(!client.rename("pay", to) && client.fetch(to).is_none());
            site.advance(1);
        }
        assert_eq!(site.states(), ["ACME/pay:ART"; 6].join(" "));
        assert!(!client.store("done/new", b"1"));
        assert!(client.rename("done/pay", "done/older") && client.delete("done/older"));
        assert_eq!([client.size("done/pay"), client.size("done/older")], [None, None]);
        assert_eq!(site.states().matches(":ADRT").count(), 1);
    });
}

#[test]
fn moving_a_fetched_file_touches_no_namesake_of_either_name() {
    over_both("", |site, log_on| {
        ["pay", "pay", "pay.done"].into_iter().for_each(|name| site.add("ACME", name, b"1"));
        let mut client = log_on(&site);
        assert!(!client.rename("pay", "early"));
        assert!(client.fetch("pay").is_some() && client.delete("pay.done"));
        assert!(log_on(&site).rename("pay", "pay.done"));
        assert_eq!(client.names("."), "pay|pay.done");
        assert_eq!(site.states(), "ACME/pay:ART ACME/pay:AR ACME/pay.done:AR");
    });
}

#[test]
fn moving_a_file_for_many_needs_no_grant_and_leaves_it_for_the_others() {
    over_both("", |site, log_on| {
        site.grant("ACME", "DIR,REQ", "RATES");
        site.add_as("RATES", "euro", b"1.07", Format::BINARY, Disposition { multxmit: true, ..Disposition::default() });
        let mut client = log_on(&site);
        assert!(!client.rename("/RATES/euro", "/RATES/done/euro"));
        assert!(client.fetch("/RATES/euro").is_some() && client.rename("/RATES/euro", "/RATES/done/euro"));
        assert!(client.delete("/RATES/done/euro"));
        assert_eq!((client.names("/RATES"), site.states()), ("euro".into(), "RATES/euro:ARM".into()));
    });
}

#[test]
fn a_job_that_fetches_and_deletes_all_it_sees_neither_fails_on_its_own_upload_nor_loses_it() {
    over_both("", |site, log_on| {
        site.add("ACME", "ack", b"theirs");
        site.grant("ACME", "ADD", "DROP");
        let mut client = log_on(&site);
        assert!(client.store("pay", b"ours") && client.store("/DROP/x", b"ours"));
        assert_eq!(client.names("."), "ack|pay");
        assert_eq!([log_on(&site).fetch("pay"), client.fetch("/DROP/x")], [None, None]);
        assert_eq!([client.fetch("ack").unwrap(), client.fetch("pay").unwrap()], [&b"theirs"[..], b"ours"]);
        assert!(client.delete("ack") && client.delete("pay"));
        assert_eq!((client.names("."), site.states()), (String::new(), "ACME/ack:ADRT ACME/pay:C DROP/x:C".into()));
    });
}

#[test]
fn mlsd_shows_a_fetched_file_for_ten_seconds_to_the_sessions_of_that_time() {
    let site = new_site("");
    ["a", "b", "c"].into_iter().for_each(|name| site.add("ACME", name, b"1"));
    let listed = |client: &mut Client| {
        let listing = String::from_utf8(client.get("MLSD").unwrap()).unwrap();
        String::from_iter(listing.lines().map(|line| line.split_once(' ').unwrap().1))
    };
    let mut client = site.acme();
    assert!(["a", "b", "c"].iter().all(|name| client.fetch(name).is_some()));
    site.advance(1);
    let mut pooled = site.acme();
    assert_eq!(listed(&mut pooled), "abc");
    assert!(pooled.delete("a") && pooled.rename("b", "b.done"));
    assert_eq!([listed(&mut client), client.names(".")], ["c", ""]);
    drop(client);
    eventually(|| listed(&mut pooled).is_empty());
    site.add("ACME", "d", b"1");
    assert!(pooled.fetch("d").is_some());
    site.advance(10);
    assert_eq!(listed(&mut pooled), "");
}

#[test]
fn an_upload_that_is_checked_by_reading_it_back_and_then_renamed_is_a_file_like_any_other() {
    over_both("", |site, log_on| {
        let mut client = log_on(&site);
        assert!(client.store("pay.tmp", b"ours"));
        assert_eq!(client.fetch("pay.tmp").unwrap(), b"ours");
        assert!(client.rename("pay.tmp", "pay"));
        assert_eq!(client.names("."), "pay");
        assert!(client.delete("pay"));
        assert_eq!(site.states(), "ACME/pay:CD");
    });
}

#[test]
fn a_folder_made_for_fetched_files_lists_them_and_can_be_entered_by_its_session() {
    over_both("", |site, log_on| {
        site.add("ACME", "pay", b"payroll");
        let mut client = log_on(&site);
        assert!(client.fetch("pay").is_some() && client.make_folder(".done"));
        assert_eq!(client.names(".done"), "");
        assert!(client.rename("pay", ".done/pay"));
        assert_eq!([client.names("/ACME/.done/"), client.names(".")], ["pay", ""]);
        assert!(client.delete(".done/pay"));
        assert_eq!(client.names(".done"), "");
    });
    let site = new_site("");
    site.add("ACME", "pay", b"payroll");
    let mut client = site.acme();
    assert!(client.fetch("pay").is_some());
    client.dialog("CWD .done -> 550\nMKD .done -> 257\nCWD .done -> 250");
    assert!(client.ask("PWD").starts_with("257 \"/ACME/.done\"") && client.rename("../pay", "pay"));
    assert_eq!([client.names("."), client.names("p*")], ["pay", "pay"]);
    assert!(client.size("pay") == Some(7) && !client.store("new", b"1"));
    assert!(client.ask("CDUP").starts_with("250") && client.ask("PWD").starts_with("257 \"/ACME\""));
    site.acme().dialog("CWD .done -> 550");
}

#[test]
fn mfmt_is_offered_and_answers_with_the_time_that_the_batch_keeps() {
    let site = new_site("");
    let mut client = site.acme();
    assert!(client.ask("FEAT").contains("\n MFMT\n") && client.store("a b", b"1"));
    let time = client.ask("MDTM a b");
    assert_eq!(client.ask("MFMT 20010203040506 a b").trim_end(), format!("213 Modify={}; a b", time[4..].trim_end()));
    assert_eq!(client.ask("MDTM a b"), time);
    client.dialog("MFMT 20010203040506 none -> 550\nMFMT 2001 a b -> 501\nMFMT -> 501");
    assert!(!TestSite::new("", "").acme().ask("FEAT").contains("MFMT"));
}
