//! The system's time is set while the server runs, or while it is down. Each site begins at 07:00 on 5 January 2026.

use super::{auto_connect::calling, scripted::Scripted, *};

fn advance_to(site: &TestSite, time: &str) {
    let time: jiff::Timestamp = time.parse().unwrap();
    site.advance(time.duration_since(site.environment.clock.now()).as_secs().try_into().unwrap());
}

/// Goes to that time, and waits until the list has run so often in all.
#[track_caller]
fn runs_at(site: &TestSite, time: &str, runs: usize) {
    advance_to(site, time);
    site.tick_until(|| site.said("CMB047I") >= runs);
    assert_eq!(site.said("CMB040I"), runs);
}

#[test]
fn a_list_goes_on_when_a_clock_that_was_ahead_is_put_right() {
    for wrong in ["2028-01-05T09:00Z", "2026-01-05T20:00Z", "2026-01-05T08:30Z"] {
        let server = Scripted::ordinary();
        let site = calling(&server, "", "TIME=08:00");
        assert_eq!(site.set_clock(wrong), "RST240W");
        site.tick_until(|| site.said("CMB047I") == 1);
        assert_eq!(site.set_clock("2026-01-05T07:30Z"), "RST242W");
        runs_at(&site, "2026-01-05T08:00Z", 2);
    }
}

#[test]
fn a_small_step_back_repeats_no_time_and_a_large_one_stops_none() {
    let server = Scripted::ordinary();
    let site = calling(&server, "", "TIME=08:00,08:30");
    runs_at(&site, "2026-01-05T08:00Z", 1);
    assert_eq!(site.set_clock("2026-01-05T07:50Z"), "RST241W");
    advance_to(&site, "2026-01-05T08:10Z");
    assert!(site.log().iter().all(|record| record.time.to_string().as_str() < "2026-01-05T08:10"));
    runs_at(&site, "2026-01-05T08:30Z", 2);
    assert_eq!(site.set_clock("2026-01-04T12:00Z"), "RST242W");
    runs_at(&site, "2026-01-05T08:00Z", 3);
}

#[test]
fn a_clock_that_was_far_behind_for_a_while_repeats_no_time() {
    let server = Scripted::ordinary();
    let site = calling(&server, "", "TIME=08:00,08:30");
    runs_at(&site, "2026-01-05T08:00Z", 1);
    assert_eq!([site.set_clock("1970-01-01T00:00Z"), site.set_clock("2026-01-05T08:01Z")], ["RST242W", "RST240W"]);
    assert!(site.log().iter().all(|record| record.time.to_string().as_str() < "2026-01-05T08:01"));
    runs_at(&site, "2026-01-05T08:30Z", 2);
}

#[test]
fn a_clock_that_is_put_right_while_the_server_is_down_stops_no_time() {
    let server = Scripted::ordinary();
    let mut site = calling(&server, "", "TIME=08:00");
    runs_at(&site, "2026-01-05T08:00Z", 1);
    site.stop();
    site.environment.clock.set("2026-01-05T02:00Z");
    site.start();
    assert_eq!(site.said("RST242W"), 1);
    runs_at(&site, "2026-01-05T08:00Z", 2);
}

#[test]
fn scheduler_rules_and_retention_go_on_after_a_clock_is_put_right() {
    let mut site = TestSite::stopped("RULES=YES;RULESSCH=SCH;RETAIN_BATCH_DAYS=1;RETAIN_LOG_DAYS=1", "DISCINTV=0");
    site.write("rules/sch", b"RULE NAME=A\nMESSAGE TEXT='fired'\nSELECT RULE=A,TIME=08:00\n");
    site.start();
    site.add("ACME", "first", b"x");
    site.acme().dialog("RETR first => x");
    site.set_clock("2030-01-05T09:00Z");
    site.tick_until(|| site.said("fired") == 1 && site.said("1 BATCHES ERASED") == 1);
    site.add("ACME", "misdated", b"x");
    site.set_clock("2026-01-06T07:00Z");
    site.add("ACME", "second", b"x");
    site.acme().dialog("RETR second => x");
    advance_to(&site, "2026-01-06T08:00Z");
    site.tick_until(|| site.said("fired") == 2);
    advance_to(&site, "2026-01-09T04:00Z");
    site.tick_until(|| site.said("1 BATCHES ERASED") == 2);
    assert_eq!(site.states(), "ACME/misdated:AR");
}
