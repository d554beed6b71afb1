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
