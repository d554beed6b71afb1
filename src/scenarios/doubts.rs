//! Batches in doubt: holding them, reminding of them, and settling them.

use super::{
    auto_connect::{calling, run},
    scripted::Scripted,
    *,
};
use crate::{
    batch::{Arrival, Content, Form, Name},
    exchange::{self, Change, Choice, Doubt},
    repository::{Function, Kind, Note},
};

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// The visit of the list L to a remote.
fn visit(site: &TestSite, remote: &str) -> Visit {
    Visit::new(site.running().exchange.clone(), Party::Called { name: name(remote), list: name("L") })
}

fn arrivals(site: &TestSite, ids: &[&str]) -> Vec<Arrival> {
    site.batches().iter().filter(|batch| ids.contains(&batch.id.as_str())).map(|batch| batch.arrival).collect()
}

/// Puts these batches in doubt, as one file.
fn hold(site: &TestSite, remote: &str, ids: &[&str], audience: &[&str]) {
    let doubt = Doubt {
        remote: name(remote),
        list: name("L"),
        file: format!("in/{}", ids[0]),
        cause: "the last reply\nwas lost.".into(),
        audience: audience.iter().copied().map(name).collect(),
    };
    site.runtime.block_on(visit(site, remote).hold_in_doubt(&arrivals(site, ids), doubt, Vec::new())).unwrap();
}

fn stored_doubts(site: &TestSite) -> usize {
    site.runtime.block_on(site.running().exchange.repository.notes("doubt ".into(), 100)).unwrap().len()
}

const NONE: &str = "RST173I - NO BATCH IS IN DOUBT";

#[test]
fn a_held_batch_is_named_at_every_run_and_then_goes_as_a_possible_repeat() {
    let server = Scripted::ordinary();
    let site = calling(&server, "", "");
    site.add("BANK", "pay", b"x");
    let (visit, selection) = (visit(&site, "BANK"), Selection::new("BANK".parse().unwrap(), BidPattern::Any));
    let mut sending =
        site.runtime.block_on(visit.offer(exchange::Request::new(selection, Form::plain(Content::Binary)))).unwrap();
    site.runtime.block_on(sending.start()).unwrap();
    hold(&site, "BANK", &["pay"], &[]);
    site.runtime.block_on(sending.fail(crate::message::Failure::NO_ANSWER, "no reply", true));
    let warning = "RST170W - BATCH BANK #0000001 IS IN DOUBT, AND HELD: BANK MAY HAVE IT AS in/pay: the last reply?was lost. \
        IF IT ARRIVED: $$SETTLE BATCHNUM=0000001 ARRIVED; TO SEND IT AGAIN: $$SETTLE BATCHNUM=0000001 RESEND";
    assert_eq!(site.said(warning), 1);

    for runs in 1..=2 {
        assert_eq!((run(&site).as_str(), site.states().as_str(), server.files().as_str()), ("000", "BANK/pay:ARN", ""));
        assert_eq!(site.said("RST171W - AUTO CONNECT L: BATCHES FOR BANK ARE STILL HELD IN DOUBT: #0000001;"), runs);
    }
    let settled = "RST174I - THE DOUBT ABOUT #0000001 FOR BANK WAS SETTLED BY tester: SEND IT AGAIN";
    assert_eq!(site.console("$$SETTLE BATCHNUM=0000001 RESEND"), settled);
    assert_eq!(
        (run(&site).as_str(), site.states().as_str(), server.files().as_str()),
        ("000", "BANK/pay:ART", "pay=x")
    );
    let repeat = "RST176W - AUTO CONNECT L SENT BATCH BANK #0000001 TO BANK AS A POSSIBLE REPEAT";
    assert_eq!([repeat, "RST177I", "RST171W", "RST178W"].map(|text| site.said(text)), [1, 1, 2, 2]);
    assert_eq!(site.log().last().unwrap().counts.unwrap().possible_repeats, 1);
}

#[test]
fn the_batches_of_one_file_are_settled_together_with_no_server_running() {
    let mut site = TestSite::new("", "");
    ["a", "b", "c"].iter().for_each(|id| site.add("BANK", id, b"x"));
    hold(&site, "BANK", &["a", "b"], &[]);
    site.stop();
    let line =
        "RST172I - BATCHES=#0000001,#0000002 RMT=BANK L=L SINCE=2026-01-05T07:00:00 FILE=in/a: the last reply?was lost";
    assert_eq!(site.console("$$LIST DOUBTS"), format!("{line}\nCMB232I - END OF $$LIST DOUBTS"));
    for refused in ["BATCHNUM=3 ARRIVED", "BATCHNUM=9 ARRIVED", "BATCHNUM=2 ARRIVED RMT=OTHER"] {
        assert!(site.console(&format!("$$SETTLE {refused}")).starts_with("refused RST175I"), "{refused}");
    }
    assert!(
        site.console("$$set batchnum=#2,arrived")
            .ends_with("#0000001,#0000002 FOR BANK WAS SETTLED BY tester: IT ARRIVED")
    );
    assert!(site.console("$$SETTLE BATCHNUM=1 RESEND").starts_with("refused RST175I"));
    site.start();
    assert_eq!((site.states().as_str(), stored_doubts(&site)), ("BANK/a:ART BANK/b:ART BANK/c:AR", 0));
    assert_eq!((site.batches()[0].sent_to.clone(), site.batches()[0].possible_repeat), (Some(name("BANK")), false));
    let choices = site.log().into_iter().filter(|record| record.function == Some(Function::Statflg));
    let choices = choices
        .map(|record| format!("{} {} {:.25}", record.who.unwrap(), record.number.unwrap(), record.text.unwrap()));
    assert_eq!(
        Vec::from_iter(choices),
        ["tester 0000001 doubt settled, it arrived", "tester 0000002 doubt settled, it arrived"]
    );
}

#[test]
fn it_arrived_is_a_delivery_to_that_remote_alone() {
    let site = TestSite::new("", "");
    let add = |id, disposition| site.add_as("L", id, b"x", Format::BINARY, Disposition { xmit: true, ..disposition });
    add("shared", Disposition::default());
    add("once", Disposition { transmit_once: true, ..Disposition::default() });
    for (remote, states) in [("A", "L/shared:AR L/once:ARU"), ("B", "L/shared:ART L/once:ARTUN")] {
        hold(&site, remote, &["shared", "once"], &["A", "B"]);
        site.console("$$SETTLE BATCHNUM=1 ARRIVED");
        assert_eq!((site.states().as_str(), site.console("$$LIST DOUBTS").as_str()), (states, NONE));
    }

    add("many", Disposition { multxmit: true, ..Disposition::default() });
    ["A", "B"].iter().for_each(|remote| hold(&site, remote, &["many"], &[]));
    assert!(site.console("$$SETTLE BATCHNUM=3 ARRIVED").ends_with("is in doubt at several remotes; name one"));
    for (remote, state) in [("A", "many:ARMN"), ("B", "many:ARM")] {
        site.console(&format!("$$SETTLE BATCHNUM=3 ARRIVED RMT={remote}"));
        assert!(site.states().ends_with(state), "{}", site.states());
    }
}

#[test]
fn of_two_operators_who_choose_at_once_one_wins() {
    let site = TestSite::new("", "");
    site.add("BANK", "pay", b"x");
    hold(&site, "BANK", &["pay"], &[]);
    let exchange = &site.running().exchange;
    let seen = site.runtime.block_on(exchange.doubts(|_| true, None, 1)).unwrap().remove(0);
    let choose = async |choice| {
        Visit::new(exchange.clone(), Party::Operator("pat".into())).settle(&seen, choice).await.unwrap().is_some()
    };
    let won = site.runtime.block_on(async { tokio::join!(choose(Choice::Arrived), choose(Choice::Resend)) });
    assert!(matches!((won, site.states().as_str()), ((true, false), "BANK/pay:ART") | ((false, true), "BANK/pay:AR")));

    // Nor does a choice about the earlier doubt settle a later one.
    site.advance(60);
    hold(&site, "BANK", &["pay"], &[]);
    assert_eq!((site.runtime.block_on(choose(Choice::Arrived)), stored_doubts(&site)), (false, 1));
}

#[test]
fn unlocking_deleting_and_erasing_end_a_doubt_and_leave_no_note() {
    let site = TestSite::new("", "");
    ["a", "b", "deleted", "erased"].iter().for_each(|id| site.add("BANK", id, b"x"));
    [&["a", "b"][..], &["deleted"], &["erased"]].iter().for_each(|ids| hold(&site, "BANK", ids, &[]));
    site.console("$$STATFLG ID=BANK BID='a' OFF=N");
    site.console("$$STATFLG ID=BANK BID='deleted' ON=D");
    let criteria = Selection::new(MailboxPattern::ALL, "erased".parse().unwrap()).into();
    site.ask(Request::Change { criteria, change: Change::Erase, dry_run: false }, drop);
    assert_eq!(stored_doubts(&site), 1);

    // The rest of the file keeps its doubt, beside a new one about the batch that left it.
    hold(&site, "BANK", &["a"], &[]);
    assert_eq!(site.console("$$LIST DOUBTS").matches("RST172I").count(), 2);
    site.console("$$SETTLE BATCHNUM=2 ARRIVED");
    assert_eq!(site.states(), "BANK/a:ARN BANK/b:ART BANK/deleted:ADRN");
}

#[test]
fn a_later_call_that_finds_the_file_ends_the_doubt_and_counts_the_batch_as_sent() {
    let site = TestSite::new("", "");
    ["held", "free"].iter().for_each(|id| site.add("BANK", id, b"x"));
    hold(&site, "BANK", &["held"], &[]);
    let (visit, mut found) = (visit(&site, "BANK"), arrivals(&site, &["held", "free"]));
    found.push(Arrival(99));
    let notes = vec![Note { key: "kept".into(), value: Some("too".into()) }];
    site.runtime.block_on(visit.found_delivered(&found, &[], "it was there", notes)).unwrap();
    assert_eq!((site.states().as_str(), stored_doubts(&site)), ("BANK/held:ART BANK/free:ART", 0));
    assert_eq!(site.runtime.block_on(site.running().exchange.repository.note("kept".into())).unwrap().unwrap(), "too");
    let sent = site.log().into_iter().filter(|record| record.kind == Kind::AcDetail).filter_map(|record| record.text);
    assert_eq!(
        (Vec::from_iter(sent), visit.counts().sent, site.said("RST176W")),
        (vec!["it was there".into(); 2], 2, 0)
    );
}

#[test]
fn retention_spares_a_batch_in_doubt_although_it_was_sent_before() {
    let site = TestSite::new("RETAIN_BATCH_DAYS=1", "");
    site.add("BANK", "doubted", b"x");
    site.add_as(
        "BANK",
        "once",
        b"x",
        Format::BINARY,
        Disposition { xmit: true, transmit_once: true, ..Disposition::default() },
    );
    let both = arrivals(&site, &["doubted", "once"]);
    site.runtime.block_on(visit(&site, "BANK").found_delivered(&both, &[], "sent", Vec::new())).unwrap();
    hold(&site, "BANK", &["doubted"], &[]);
    assert_eq!(site.states(), "BANK/doubted:ARTN BANK/once:ARTUN");
    eventually(|| {
        site.advance(3600);
        site.said("DAILY UPKEEP: 1 BATCHES ERASED") == 1
    });
    assert_eq!(site.states(), "BANK/doubted:ARTN");
    site.console("$$SETTLE BATCHNUM=1 RESEND");
    assert_eq!(site.states(), "BANK/doubted:AR");
}
