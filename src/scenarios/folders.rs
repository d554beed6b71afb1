//! The folder view, through FTP. SFTP's side of it is in the interop tests.

use super::*;
use crate::{batch::Flags, exchange::Change, repository::Function};

fn names(client: &mut Client, command: &str) -> String {
    String::from_utf8(client.get(command).unwrap()).unwrap().trim_end().replace("\r\n", "|")
}

fn site() -> TestSite {
    TestSite::new("", "RECEIVE_OPTIONS=(XMIT=NO);VIEW=FOLDERS")
}

#[test]
fn the_root_has_the_granted_mailboxes_and_each_has_its_waiting_files() {
    let site = site();
    site.grant("ACME", "DIR,REQ", "PAY*");
    site.grant("ACME", "ADD", "DROP");
    for (mailbox, name) in [("PAY1", "a/b"), ("PAY2", "x"), ("PAY2", "y"), ("PB", "x"), ("DROP", "theirs")] {
        site.add(mailbox, name, b"12345");
    }
    site.add_as("PAY1", "text", b"a\nb\n", Format::TEXT, Disposition { xmit: true, ..Disposition::default() });
    let mut client = site.acme();
    assert_eq!([names(&mut client, "LIST -la"), names(&mut client, "NLST /DROP")], ["", ""]);
    assert_eq!(names(&mut client, "NLST /"), "/ACME|/DROP|/PAY1|/PAY2");
    assert_eq!(names(&mut client, "NLST ../pay2/[y-z]*"), "../pay2/y");
    let facts = "type=file;size=5;modify=20260105070000; a_b.#0000001|type=file;size=4;modify=20260105070000; text";
    assert_eq!(names(&mut client, "MLSD /PAY1"), facts);
    let dialog = [
        ("PWD", "257 \"/ACME\""),
        ("CWD /PB", "550 CWD failed. No such"),
        ("SIZE /DROP/theirs", "550"),
        ("DELE /PAY2/x", "550 DELE failed. Remote is not"),
        ("CDUP", "250"),
        ("CWD pay1", "250"),
        ("CWD text", "550 CWD failed. That is a file"),
        ("MKD sub", "550"),
        ("SIZE text", "213 4"),
        ("TYPE A", "200"),
        ("SIZE text", "213 6"),
        ("RNFR text", "350"),
        ("RNTO mine", "550 RNTO failed. Only a file that you have just sent"),
        ("RNTO mine", "503"),
    ];
    for (command, start) in dialog {
        let reply = client.ask(command);
        assert!(reply.starts_with(start), "{command}: {reply}");
    }
    assert_eq!(client.get("RETR a_b.#0000001").unwrap(), b"12345");
    assert!(client.get("RETR a_b.#0000001").is_err() && client.get("RETR x.#0000002").is_err());
    assert!(client.ask("DELE a_b.#0000001").starts_with("250"));
    assert!(client.try_open("STOR /loose").is_err());
}

#[test]
fn a_file_is_one_batch_and_deleting_a_fetched_name_spares_its_namesake() {
    let site = site();
    site.add("ACME", "pay", b"first");
    site.add("ACME", "pay", b"second");
    let mut client = site.acme();
    assert_eq!(names(&mut client, "NLST"), "pay.#0000001|pay.#0000002");
    assert_eq!(client.get("RETR pay").unwrap(), b"first");
    assert!(site.acme().ask("DELE pay").starts_with("250"));
    assert_eq!(names(&mut client, "NLST"), "pay");
    assert_eq!(client.get("RETR pay.#0000002").unwrap(), b"second");
}

#[test]
fn a_held_upload_outlives_a_restart_unseen_and_its_rename_makes_one_batch_and_one_event() {
    let mut site = site();
    let mut client = site.acme();
    for content in [b"earlier", b"payroll"] {
        assert!(client.put("STOR x.FILEPART", content).starts_with("226"));
    }
    assert_eq!([names(&mut client, "NLST"), names(&mut site.acme(), "NLST")], ["x.FILEPART", ""]);
    assert!(site.extract("x.FILEPART").is_err());
    drop(client);
    site.stop();
    site.start();
    let mut client = site.acme();
    for (from, to, code) in [
        ("x.FILEPART", "/OTHER/x", "550"),
        ("x.FILEPART", "y.tmp", "250"),
        ("y.tmp", "x", "250"),
        ("y.tmp", "x", "550"),
    ] {
        client.ask(&format!("RNFR {from}"));
        assert!(client.ask(&format!("RNTO {to}")).starts_with(code), "{from} {to}");
    }
    assert_eq!((client.ask("SIZE x").trim_end(), site.extract("x").unwrap()), ("213 7", b"payroll".to_vec()));
    let added = site.log().into_iter().filter(|record| record.function == Some(Function::Add));
    assert_eq!(Vec::from_iter(added.map(|record| record.batch_id.unwrap().to_string())), ["x"]);
    assert!(site.batches()[0].flags.has(Flags::of("ID")) && !site.batches()[0].flags.has(Flags::HELD));
}

#[test]
fn an_upload_that_stays_held_is_reported_and_kept_until_the_operator_releases_it() {
    let site = TestSite::new("RETAIN_BATCH_DAYS=1;HELD_WARN_TIME=30", "VIEW=FOLDERS");
    site.acme().put("STOR pay.part", b"payroll");
    site.add("ACME", "spent", b"x");
    site.acme().get("RETR spent").unwrap();
    site.advance(29 * 60);
    assert_eq!(site.said("RST100W"), 0);
    eventually(|| {
        site.advance(3600);
        site.said("1 BATCHES ERASED") == 1
    });
    assert_eq!(site.said("UPLOAD 'pay.part' FROM ACME"), 1);
    let (operator, held) = (Visit::new(site.running().exchange.clone(), Party::Operator("op".into())), site.batches());
    let all = Selection::new(MailboxPattern::ALL, BidPattern::Any).into();
    site.runtime.block_on(operator.change(&held, &all, Change::RELEASE)).unwrap();
    assert_eq!(site.acme().get("RETR pay").unwrap(), b"payroll");
}

#[test]
fn a_repeated_delete_spares_the_namesake_too() {
    let site = site();
    site.add("ACME", "pay", b"first");
    site.add("ACME", "pay", b"second");
    let mut client = site.acme();
    client.get("RETR pay").unwrap();
    client.dialog("DELE pay -> 250\nDELE pay -> 250");
    assert_eq!(names(&mut client, "NLST"), "pay");
    client.dialog("DELE pay.#0000002 -> 250");
    assert_eq!(names(&mut client, "NLST"), "");
}

#[test]
fn a_delete_that_makes_way_for_a_rename_spares_the_waiting_file() {
    let site = site();
    site.add("ACME", "pay", b"ours");
    let mut client = site.acme();
    client.put("STOR pay.filepart", b"theirs");
    client.dialog("DELE pay -> 250\nRNFR pay.filepart -> 350\nRNTO pay -> 250");
    assert_eq!(client.get("RETR pay.#0000001").unwrap(), b"ours");
}

#[test]
fn a_delete_after_fetching_a_file_for_many_needs_no_grant_and_leaves_it() {
    let site = site();
    site.grant("ACME", "DIR,REQ", "RATES");
    site.add_as("RATES", "euro", b"1.07", Format::BINARY, Disposition { multxmit: true, ..Disposition::default() });
    let mut client = site.acme();
    client.dialog("CWD /RATES -> 250\nDELE euro -> 550");
    client.get("RETR euro").unwrap();
    client.dialog("DELE euro -> 250");
    assert_eq!(names(&mut client, "NLST"), "euro");
}

#[test]
fn every_listed_name_fetches_its_own_batch() {
    let site = TestSite::new("VBQROTAT=2", "VIEW=FOLDERS");
    site.add("ACME", "pay", b"offline");
    site.console("$$ALLOC VBQ02,C");
    assert!(site.console("$$DALLOC VBQ01").starts_with("CMB237I"));
    let long = "n".repeat(crate::batch::MAX_NAME);
    let files = [" pay", "pay ", "pay", &long, &long];
    files.iter().for_each(|name| site.add("ACME", name, name.as_bytes()));
    let mut client = site.acme();
    let listed = names(&mut client, "NLST");
    let fetched = listed.split('|').map(|name| client.get(&format!("RETR {name}")).unwrap());
    assert_eq!(Vec::from_iter(fetched), files.map(str::as_bytes));
}

#[test]
fn a_download_never_follows_the_size_of_its_namesake() {
    let site = site();
    let (mut sender, mut poller) = (site.acme(), site.acme());
    sender.put("STOR pay", b"asked");
    site.add("ACME", "pay", b"answered");
    sender.dialog("SIZE pay -> 213 5");
    assert!(sender.get("RETR pay").unwrap_err().contains("another file of this name"));
    site.advance(60);
    poller.dialog("TYPE I -> 200\nSIZE pay -> 213 8");
    assert_eq!(poller.get("RETR pay").unwrap(), b"answered");
}

#[test]
fn the_rest_of_a_held_file_stays_held_when_the_operator_takes_some_of_its_batches() {
    let site = TestSite::new("HELD_WARN_TIME=1", "VIEW=FOLDERS;SCAN=ALL");
    let mut client = site.acme();
    client.dialog("TYPE A -> 200");
    client.put("STOR x.part", b"$$ADD BID='a'\n1\n$$ADD BID='b'\n2\n$$ADD BID='c'\n3\n");
    let (operator, held) = (Visit::new(site.running().exchange.clone(), Party::Operator("op".into())), site.batches());
    let all = Selection::new(MailboxPattern::ALL, BidPattern::Any).into();
    let change = |at: usize, change| site.runtime.block_on(operator.change(&held[at..=at], &all, change)).unwrap().done;
    let changed = [change(0, Change::RELEASE), change(2, Change::DELETE), change(2, Change::RELEASE)];
    assert_eq!(changed.map(|done| done.len()), [1, 1, 0]);
    eventually(|| {
        site.advance(60);
        site.said("FROM ACME, BATCH 0000002") == 1
    });
    site.acme().dialog("RNFR x.part -> 350\nRNTO x -> 250");
    assert_eq!(Vec::from_iter(site.batches().iter().map(|batch| batch.flags.has(Flags::HELD))), [false, false, true]);
}

#[test]
fn anonymous_sessions_know_nothing_of_each_other_s_uploads() {
    let site = TestSite::new("", "NAME=ANONYMOUS;TYPE=FTP_CLIENT;VIEW=FOLDERS");
    let [mut one, mut other] = [site.connect(), site.connect()];
    [&mut one, &mut other].into_iter().for_each(|client| client.log_on("ANONYMOUS"));
    let rename = |client: &mut Client, name: &str| {
        client.ask(&format!("RNFR {name}"));
        client.ask(&format!("RNTO {name}.done"))[..3].to_owned()
    };
    for name in ["x", "y.part"] {
        one.put(&format!("STOR {name}"), b"1");
        assert_eq!([names(&mut other, "NLST"), rename(&mut other, name)], ["", "550"]);
        assert!(other.ask(&format!("DELE {name}")).starts_with("550"));
        assert_eq!(rename(&mut one, name), "250");
    }
}
