//! Uploads by temporary names, and the deletes that come with them.

use super::*;
use crate::{
    batch::{BidPattern, MailboxPattern, Selection},
    exchange::{Change, Party, Visit},
};
use std::io::Write;

const TEMPORARY: [&str; 6] = ["pay.part", "pay.writing", ".pay", "pay.4f2a.partial", "pay.inprogress", "tmp8273"];

#[test]
fn a_delete_before_or_after_the_upload_costs_no_batch_whatever_the_temporary_name() {
    over_both("", |site, log_on| {
        site.add("ACME", "pay", b"theirs");
        let mut client = log_on(&site);
        for temporary in TEMPORARY {
            assert!(client.store(temporary, b"1") && client.delete("pay") && client.rename(temporary, "pay"));
            assert!(client.delete("pay") && client.store(temporary, b"2") && client.rename(temporary, "pay"));
            // Clients with a pool of connections take any for each step.
            assert!(log_on(&site).delete("pay") && client.store(temporary, b"3"));
            assert!(log_on(&site).rename(temporary, "pay"));
            assert!(client.store("pay", b"4"));
        }
        assert_eq!(site.states(), format!("ACME/pay:AR{}", " ACME/pay:C".repeat(4 * TEMPORARY.len())));
    });
}

#[test]
fn a_delete_is_undone_after_a_power_cut_and_the_operator_is_told() {
    over_both("", |mut site, log_on| {
        site.add("ACME", "pay", b"theirs");
        let mut client = log_on(&site);
        assert!(client.delete("pay") && client.store("upload.tmp", b"ours"));
        let disk = site.disk.after_power_cut(|| false);
        drop(client);
        site.stop();
        (site.environment.disk, site.disk) = (std::sync::Arc::new(disk.clone()), disk);
        site.advance(5 * 3600);
        site.start();
        assert_eq!(site.states(), "ACME/pay:ADR ACME/upload.tmp:ICH");
        assert!(log_on(&site).rename("upload.tmp", "pay"));
        assert_eq!(site.states(), "ACME/pay:AR ACME/pay:C");
        assert_eq!(site.said("RST102W - BATCH ACME #0000001 IS KEPT"), 1);
    });
}

#[test]
fn a_delete_that_made_way_for_nothing_stands() {
    over_both("", |site, log_on| {
        let mut client = log_on(&site);
        assert!(client.store("old.part", b"1") && client.store("old", b"wrong") && client.delete("old"));
        assert!(client.store("own", b"wrong") && client.delete("own") && client.store("own", b"right"));
        assert!(client.store("late", b"wrong") && client.delete("late"));
        assert!(client.store("other.part", b"1") && client.rename("other.part", "other"));
        drop(client);
        site.advance(3601);
        let mut client = log_on(&site);
        assert!(client.store("late.part", b"right") && client.rename("late.part", "late"));
        let states = "old.part:ICH old:CD own:CD own:C late:CD other:C late:C";
        assert_eq!(site.states().replace("ACME/", ""), states);
    });
}

#[test]
fn a_mirror_that_deletes_an_unread_file_to_upload_its_namesake_keeps_both() {
    over_both("", |site, log_on| {
        ["pay", "junk"].into_iter().for_each(|name| site.add("ACME", name, b"theirs"));
        let mut client = log_on(&site);
        assert!(client.delete("junk") && client.delete("pay") && client.store("pay", b"ours"));
        site.advance(60);
        assert!(client.store("junk", b"ours"));
        assert_eq!(site.states(), "ACME/pay:AR ACME/junk:ADR ACME/pay:C ACME/junk:C");
    });
}

#[test]
fn clearing_up_after_a_failed_upload_spares_its_namesake() {
    let site = new_site("");
    site.add("ACME", "pay", b"theirs");
    let mut client = site.acme();
    let mut data = client.open("STOR pay");
    data.write_all(b"half").unwrap();
    data.reset();
    client.expect("426");
    assert!(client.delete("pay"));
    assert_eq!(site.states(), "ACME/pay:AR ACME/pay:IC");
    assert!(client.delete("pay"));
    assert_eq!(site.states(), "ACME/pay:ADR ACME/pay:IC");
}

#[test]
fn an_operators_release_drops_the_prefix_and_undoes_the_delete_as_the_rename_would() {
    over_both("", |site, log_on| {
        site.add("ACME", "pay", b"theirs");
        let mut client = log_on(&site);
        assert!(client.delete("pay") && client.store(".pay", b"1") && client.store(".tax.Writing", b"1"));
        assert_eq!(site.states(), "ACME/pay:ADR ACME/.pay:ICH ACME/.tax.Writing:ICH");
        let operator = Visit::new(site.running().exchange.clone(), Party::Operator("op".into()));
        let all = Selection::new(MailboxPattern::ALL, BidPattern::Any).into();
        site.runtime.block_on(operator.change(&site.batches()[1..], &all, Change::RELEASE)).unwrap();
        assert_eq!(site.states(), "ACME/pay:AR ACME/pay:C ACME/tax:C");
    });
}

#[test]
fn retention_waits_a_day_for_the_rename() {
    let site = new_site("RETAIN_BATCH_DAYS=1");
    ["pay", "spent"].into_iter().for_each(|name| site.add("ACME", name, b"theirs"));
    assert!(site.acme().fetch("spent").is_some());
    site.advance(86400 - 60);
    assert!(site.acme().delete("pay"));
    let after_next_upkeep = |count: usize| {
        eventually(|| {
            site.advance(600);
            std::thread::sleep(std::time::Duration::from_millis(20));
            site.batches().len() <= count
        });
        site.states()
    };
    assert_eq!([after_next_upkeep(1), after_next_upkeep(0)], ["ACME/pay:ADR", ""]);
    assert_eq!(site.runtime.block_on(site.running().exchange.repository.notes("recent/".into(), 1)).unwrap(), []);
}

#[test]
fn a_rule_that_meets_the_deleted_batch_forwards_it_after_the_rename() {
    let mut site = stopped_site("RULES=YES;RULESEOB=EOB");
    site.write("rules/EOB.rules", b"RULE NAME=R\nEXECUTE PROGRAM=gate\nFORWARD ID=BANK\nSELECT RULE=R,ID=ACME\n");
    let gate = site.environment.site.path("programs/gate.sh");
    std::fs::create_dir_all(gate.parent().unwrap()).unwrap();
    let script = b"#!/bin/sh\nfor _ in $(seq 3000); do [ -e open ] && exit 0; sleep 0.01; done\n";
    assert!(crate::site::write_new(&gate, script, 0o700).unwrap());
    site.start();
    let mut client = site.acme();
    assert!(client.store("pay", b"first") && client.delete("pay"));
    site.write("open", b"");
    std::thread::sleep(std::time::Duration::from_millis(200));
    assert!(client.store("pay.part", b"second") && client.rename("pay.part", "pay"));
    eventually(|| site.states().matches("BANK/pay").count() == 2);
}

#[test]
fn deleting_a_batch_that_has_reached_nobody_is_a_warning_that_names_it() {
    over_both("", |site, log_on| {
        ["unread", "read"].into_iter().for_each(|name| site.add("ACME", name, b"theirs"));
        let mut client = log_on(&site);
        assert!(client.fetch("read").is_some() && client.store("own", b"1") && client.store("used", b"1"));
        site.extract("used").unwrap();
        assert!(["unread", "read", "own", "used"].iter().all(|name| client.delete(name)));
        let unread = "RST103W - BATCH ACME #0000001 'unread' WAS DELETED UNREAD BY ACME; \
                      TO OFFER IT AGAIN: $$STATFLG ID=ACME BATCHID=#0000001 OFF=D";
        let warnings = [unread, "RST103W", "RST104W - BATCH ACME #0000003 'own'", "RST104W"];
        assert_eq!(warnings.map(|text| site.said(text)), [1; 4]);
        site.console("$$STATFLG ID=ACME BATCHID=#0000001 OFF=D");
        assert_eq!(client.fetch("unread").unwrap(), b"theirs");
    });
}

#[test]
fn deleting_the_backup_that_made_way_for_an_upload_keeps_its_batch() {
    over_both("", |site, log_on| {
        let mut client = log_on(&site);
        assert!(client.store("pay", b"1") && client.store("pay.part", b"2") && client.rename("pay", "pay.bak"));
        assert!(client.rename("pay.part", "pay") && client.delete("pay.bak"));
        assert_eq!((client.names("."), site.said("RST102W - BATCH ACME #0000001 IS KEPT")), ("pay".into(), 1));
        // Nothing has taken the name of the one, and the other is no backup.
        assert!(client.store("tax", b"1") && client.rename("tax", "tax.bak") && client.delete("tax.bak"));
        assert!(client.store("new", b"1") && client.rename("new", "a") && client.store("new", b"2"));
        assert!(client.delete("a"));
        assert_eq!(site.states().replace("ACME/", ""), "pay.bak:C pay:C tax.bak:CD a:CD new:C");
        assert_eq!(site.said("RST104W"), 2);
    });
}

#[test]
fn a_delete_that_follows_a_repeated_rename_keeps_the_upload() {
    over_both("", |site, log_on| {
        let (mut first, mut client) = (log_on(&site), log_on(&site));
        assert!(first.store("pay.part", b"1") && first.rename("pay.part", "pay"));
        assert!(!client.rename("pay.part", "pay") && client.delete("pay") && !client.rename("pay.part", "pay"));
        assert_eq!((site.states(), site.said("RST102W - BATCH ACME #0000001 IS KEPT")), ("ACME/pay:C".into(), 1));
        site.advance(60);
        assert!(client.delete("pay"));
        assert_eq!((site.states(), site.said("RST104W")), ("ACME/pay:CD".into(), 1));
    });
}

#[test]
fn replacing_the_held_upload_of_another_session_is_a_warning() {
    over_both("", |site, log_on| {
        let (mut one, mut two) = (log_on(&site), log_on(&site));
        assert!(one.store("up.tmp", b"1") && one.store("up.tmp", b"2"));
        assert_eq!(site.said("RST105W"), 0);
        assert!(two.store("up.tmp", b"3") && one.store("x.tmp", b"4") && one.rename("x.tmp", "up.tmp"));
        assert_eq!([2, 3].map(|number| site.said(&format!("RST105W - HELD BATCH ACME #000000{number}"))), [1, 1]);
    });
}
