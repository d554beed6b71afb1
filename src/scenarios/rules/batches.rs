//! The end-of-batch agent: which rule runs, that it runs after a restart, and FORWARD.

use super::*;
use crate::{
    autoconnect::Order,
    batch::{BidPattern, MailboxPattern, Selection},
    exchange::Change,
    operator::{Event, Frame, Request},
    repository::Note,
    rules::Agent,
    scenarios::{
        auto_connect::{rehearsal, run},
        noise,
    },
};

#[test]
fn the_first_select_that_matches_chooses_the_rule() {
    let rules = "RULE NAME=A;MESSAGE TEXT='&RULE &ID &BATCH# &BID &BYTES &REMOTE &DATE &TIME';STATFLG ON=E,OFF=R;\
                 RULE NAME=B;MESSAGE TEXT='B &BID';\
                 SELECT RULE=B,ID=*,STATUS=(C,DELETED);SELECT RULE=A,ID=AC*,BID=\"pay\";SELECT RULE=B,BID='a%c';\
                 SELECT RULE=B,BID=P%Y*,WILD_CARD=BID,CASE_SENSITIVE=NO,STATOR=(T,R)";
    let mut site = ruled("EOB", rules, "");
    site.start();
    site.add("ACME", "payadded", b"1");
    let mut client = site.acme();
    ["payroll", "Pay", "abc", "a%c"].into_iter().for_each(|name| store(&mut client, name, b"12"));
    let mut broken = client.open("STOR paybroken");
    std::io::Write::write_all(&mut broken, b"1").unwrap();
    broken.reset();
    client.reply();
    site.settle();
    assert_eq!(site.messages(), "A ACME 0000002 payroll 2 ACME 2026005 070000|B Pay|B a%c");
    assert!(site.states().contains("ACME/payroll:CE "));
    assert!(site.log().iter().any(|record| record.number.is_some_and(|number| number.get() == 2)
        && record.text.as_deref() == Some("ON=E OFF=RM: flags now CEX")));

    assert_eq!([site.invoke_batches("1", "1"), site.invoke_batches("6", "9")], ["CMB224I", "CMB225I"]);
    site.settle();
    assert!(site.messages().starts_with("A ACME 0000001 payadded 1 tester"));
}

#[test]
fn a_site_without_the_agent_stores_no_events() {
    let site = TestSite::new("", "");
    store(&mut site.acme(), "a", b"1");
    assert_eq!((site.notes(EndOfBatch::KEYS), site.invoke_batches("1", "1")), (vec![], "CMB377I".into()));
}

#[test]
fn events_wait_through_a_restart_and_keep_their_order() {
    let mut site = on_each_batch("FORWARD ID=BANK;MESSAGE TEXT=&EVENTID", "MAXRP=9", &[]);
    site.agents().set_running(Some(Agent::EndOfBatch), false).unwrap();
    let mut client = site.acme();
    (0..12).for_each(|count| store(&mut client, &format!("p{count}"), b"1"));
    drop(client);
    let stored = site.notes(EndOfBatch::KEYS);
    assert!(site.runtime.block_on(site.agents().status())[5].text.starts_with("12 REQUESTS"));
    site.stop();
    assert_eq!(site.messages(), "");

    site.start();
    site.settle();
    assert_eq!(
        site.messages(),
        Vec::from_iter(stored.iter().map(|(key, _)| key.rsplit('/').next().unwrap())).join("|")
    );
    assert!(site.states().ends_with(&Vec::from_iter((0..12).map(|count| format!("BANK/p{count}:AR"))).join(" ")));
}

#[test]
fn a_batch_is_not_erased_before_its_rule_has_run() {
    let site = on_each_batch("FORWARD ID=BANK", "", &[]);
    let erase_all = || {
        let criteria = Selection::new(MailboxPattern::One("ACME".parse().unwrap()), BidPattern::Any).into();
        site.ask(Request::Change { criteria, change: Change::Erase, dry_run: false }, |_| ());
        site.states()
    };
    site.agents().set_running(Some(Agent::EndOfBatch), false).unwrap();
    site.add("ACME", "added", b"1");
    store(&mut site.acme(), "payroll", b"1");
    assert_eq!(erase_all(), "ACME/payroll:CR");
    site.agents().set_running(Some(Agent::EndOfBatch), true).unwrap();
    site.settle();
    assert_eq!(erase_all(), "BANK/payroll:AR");
}

#[test]
fn a_rule_cut_short_runs_again_with_the_same_id_and_forwards_once() {
    let program = "echo $RESTANTE_EVENTID >>ids; [ -e again ] || exec sleep 600";
    let mut site = on_each_batch("FORWARD ID=BANK;EXECUTE PROGRAM=slow", "", &[("slow", program)]);
    let data = noise(700_000);
    store(&mut site.acme(), "payroll", &data);
    eventually(|| site.file("ids").ends_with('\n'));
    site.running().shutdown.begin(true);
    site.wait();
    assert_eq!(site.said("RST067W"), 1);

    site.write("again", b"");
    site.start();
    site.settle();
    let ids = site.file("ids");
    assert_eq!(ids, ids.split_inclusive('\n').next().unwrap().repeat(2));
    assert_eq!(site.states(), "ACME/payroll:CR BANK/payroll:AR");
    assert!(site.extract("#2").unwrap() == data);
}

#[test]
fn neither_an_operator_nor_a_second_rule_makes_another_copy() {
    let site = on_each_batch("FORWARD ID=B;FORWARD ID=C,MULTXMIT=YES;FORWARD ID=B", "", &[]);
    let mut client = site.acme();
    client.dialog("TYPE A -> 200\nSITE LRECL=80 RECFM=FB -> 200");
    store(&mut client, "pay", b"one\r\ntwo\r\n");
    site.settle();
    site.invoke_batches("1", "9999999");
    site.invoke_batches("1", "1");
    site.settle();
    assert_eq!(site.states(), "ACME/pay:CR B/pay:AR C/pay:ARM");
    let facts =
        Vec::from_iter(site.batches().into_iter().map(|one| (one.format, one.attributes, one.records, one.checksum)));
    assert!(facts.iter().all(|one| *one == facts[0]) && facts[0].1.lrecl == Some(80));
    let told = Vec::from_iter(
        site.log().into_iter().filter_map(|record| Some(format!("{} {}", record.number?, record.text?))),
    );
    assert_eq!(told[..2], ["0000001 forwarded to B as 0000002", "0000002 forwarded from 0000001 in ACME"]);
}

#[test]
fn the_markers_of_batches_that_are_gone_are_forgotten() {
    let mut site = on_each_batch("FORWARD ID=B", "", &[]);
    store(&mut site.acme(), "pay", b"1");
    site.settle();
    let live = site.notes("forwarded/");
    let stale = (1..2500).map(|number| Note { key: format!("forwarded/{number:07}/77/B"), value: Some("9".into()) });
    site.runtime.block_on(site.running().exchange.repository.commit(Vec::new(), stale.collect())).unwrap();
    site.stop();
    site.start();
    eventually(|| site.notes("forwarded/") == live);
}

#[test]
fn error_says_whether_the_rule_goes_on() {
    let instructions = "FORWARD ID=ACME;MESSAGE TEXT=on;COMMAND TEXT='$$CONNECT L=NONE',ERROR=QUIT;MESSAGE TEXT=off";
    let site = on_each_batch(instructions, "", &[]);
    store(&mut site.acme(), "a", b"1");
    site.settle();
    assert_eq!((site.messages(), site.said("RST062E"), site.said("CMB038I")), ("on".into(), 2, 1));
}

#[test]
fn a_batch_id_cannot_steer_a_command() {
    let site = on_each_batch("COMMAND TEXT='F MBX,$$STATFLG ID=&ID BID=''&BID'' ON=M'", "", &[]);
    site.add("ACME", "other", b"1");
    let mut client = site.acme();
    ["two words", "other' ON=D BID='other", "x.#0000001x"].into_iter().for_each(|name| store(&mut client, name, b"1"));
    site.settle();
    assert!(site.states().starts_with("ACME/other:AR ACME/two words:CRM "), "{}", site.states());
    assert_eq!(site.said("could change the command"), 2);
}

#[test]
fn a_rule_that_shuts_the_server_down_does_so_once() {
    let mut site = on_each_batch("COMMAND TEXT='$$SHUTDOWN';COMMAND TEXT='$$CONNECT L=A'", "", &[]);
    site.add("ACME", "a", b"1");
    site.invoke_batches("1", "1");
    site.wait();
    site.start();
    assert_eq!(site.notes(EndOfBatch::KEYS), []);
}

#[test]
fn faulty_rules_refuse_the_start_and_leave_the_old_ones_at_a_refresh() {
    let mut site = ruled("EOB", "RULE NAME=R;NOPE;SELECT RULE=R,ID=*", "");
    let refusal =
        site.runtime.block_on(crate::daemon::Daemon::start(&site.environment, std::future::pending())).err().unwrap();
    assert!(refusal.to_string().contains("EOB.rules:2:1: error: CMR001E"));
    site.rules("EOB", "RULE NAME=R;MESSAGE TEXT=old;SELECT RULE=R,ID=*");
    site.start();
    for (rules, refreshed, said) in
        [("RULE", false, "old"), ("RULE NAME=R;MESSAGE TEXT=new;SELECT RULE=R,ID=*", true, "new")]
    {
        site.rules("EOB", rules);
        assert_eq!(site.agents().check(&site.running().exchange.settings()).is_ok(), refreshed);
        assert_eq!(site.agents().refresh(None).is_ok(), refreshed);
        store(&mut site.acme(), "a", b"1");
        site.settle();
        assert_eq!(site.messages(), said);
    }
    assert_eq!(site.agents().refresh(Some(Agent::Log)).unwrap_err().id, "CMB266I");
}

#[test]
fn a_list_causes_events_and_its_rehearsal_does_not() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let remote = format!(
        "NAME=BANK;TYPE=FTP_SERVER;&IPADDR=127.0.0.1;&PORTNO={};&RECVPATH=out",
        listener.local_addr().unwrap().port()
    );
    let mut site =
        TestSite::stopped("RULES=YES;RULESEOB=EOB;XLOG=X", &format!("{remote};*CONNECT;LISTNAME=L;TYPE=FTP;BANK"));
    site.rules("EOB", "RULE NAME=R;MESSAGE TEXT='&LISTNAME &REMOTE &BID';SELECT RULE=R,LISTNAME=L");
    site.program("x", "echo $RESTANTE_FUNC >>x");
    site.start();
    let root = rehearsal(&site, listener);
    fs::write(root.join("out/statement"), "1").unwrap();
    let order = Order { list: "L".parse().unwrap(), overrides: Default::default() };
    site.ask(Request::Rehearse { order, root: Some(root) }, |frame| {
        assert!(!matches!(frame, Frame::Message(Event::Failed(_))))
    });
    assert_eq!(run(&site), "000");
    site.settle();
    site.stop();
    assert_eq!((site.messages(), site.file("x").matches("RECV").count()), ("L BANK statement".into(), 1));
}

/// A site with one batch whose rule, a FORWARD, has yet to run.
fn about_to_forward() -> TestSite {
    let site = on_each_batch("FORWARD ID=BANK", "", &[]);
    site.agents().set_running(None, false).unwrap();
    store(&mut site.acme(), "pay", b"1");
    site
}

#[test]
fn forward_waits_out_a_full_disk() {
    let site = about_to_forward();
    site.disk.set_capacity(Some(1 << 20));
    site.agents().set_running(None, true).unwrap();
    site.until_said("AGAIN IN 30 SECONDS: the disk is full", 1);
    site.disk.set_capacity(None);
    eventually(|| {
        site.advance(30);
        site.said("RST064I") == 1
    });
    assert_eq!(site.states(), "ACME/pay:CR BANK/pay:AR");
}

#[test]
fn a_restored_site_holds_back_what_it_forwards_again() {
    let (mut site, unwatched) = (about_to_forward(), Arc::new(|_, _| ()));
    let folder = site.environment.site.path("backup");
    site.runtime.block_on(site.running().exchange.repository.backup(folder.clone(), unwatched.clone())).unwrap();
    site.stop();
    let odf = site.file("odf/site.odf").replace("RULES=YES", "RULES=YES VPF=second");
    fs::write(site.environment.site.odf(), odf).unwrap();
    site.runtime.block_on(site.environment.restore(folder, "tester".into(), unwatched)).unwrap();
    site.start();
    store(&mut site.acme(), "new", b"1");
    site.settle();
    let states = site.states();
    assert!(states.contains("BANK/pay:ARN ") && states.ends_with("BANK/new:AR"), "{states}");
    assert_eq!(site.said("RST072W"), 1);
}

#[test]
fn a_held_upload_has_its_one_event_when_it_is_renamed() {
    let mut site = TestSite::stopped("RULES=YES;RULESEOB=EOB", "VIEW=FOLDERS");
    site.rules("EOB", "RULE NAME=R;MESSAGE TEXT='&BID';SELECT RULE=R,ID=*");
    site.start();
    let mut client = site.acme();
    store(&mut client, "x.filepart", b"1");
    site.settle();
    assert_eq!(site.messages(), "");
    for (from, to) in [("x.filepart", "x"), ("x", "y")] {
        client.ask(&format!("RNFR {from}"));
        assert!(client.ask(&format!("RNTO {to}")).starts_with("250"));
        site.settle();
    }
    assert_eq!((site.messages(), site.states()), ("x".into(), "ACME/y:CR".into()));
}
