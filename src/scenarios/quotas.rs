//! QUOTA and MAX_BATCH_SIZE, for callers and for lists.

use super::{
    auto_connect::{calling, run},
    scripted::{Call, Scripted},
    *,
};
use crate::{exchange::Change, message::Failure};
use std::io::Write;

fn stored(site: &TestSite, remote: &str) -> u64 {
    site.runtime.block_on(site.running().exchange.repository.usage(remote)).unwrap().bytes()
}

fn erase_all(site: &TestSite) {
    let operator = Visit::new(site.running().exchange.clone(), Party::Operator("op".into()));
    let all = Selection::new(MailboxPattern::ALL, BidPattern::Any).into();
    site.runtime.block_on(operator.change(&site.batches(), &all, Change::Erase)).unwrap();
}

/// The code of the reply that ends an upload, or refuses to begin it.
fn upload(client: &mut Client, name: &str, data: &[u8]) -> String {
    let reply = match client.try_open(&format!("STOR {name}")) {
        Ok((mut wire, _)) => {
            let _ = wire.write_all(data);
            drop(wire);
            client.reply()
        }
        Err(reply) => reply,
    };
    reply[..3].into()
}

#[test]
fn a_quota_counts_every_mailbox_warns_once_and_is_freed_by_erasing() {
    let mut site = TestSite::new("QUOTA=10K", "NAME=BETA;TYPE=FTP_CLIENT;QUOTA=NONE");
    site.passwd("BETA", PASSWORD);
    site.grant("ACME", "ADD", "BANK");
    site.add("ACME", "for them", &noise(50_000));
    let mut client = site.acme();
    assert_eq!((upload(&mut client, "a", &noise(8000)).as_str(), site.said("RST201W")), ("226", 0));
    assert_eq!((upload(&mut client, "$$ ID=BANK BID=b", &noise(1000)).as_str(), site.said("RST201W")), ("226", 1));
    drop(client);
    site.stop();
    site.start();
    let mut client = site.acme();
    let replies = [1241, 1240, 1].map(|length| upload(&mut client, "c", &noise(length)));
    assert_eq!((replies.join(" ").as_str(), stored(&site, "ACME"), site.said("RST201W")), ("552 226 552", 10_240, 1));
    assert_eq!(site.states(), "ACME/for them:AR ACME/a:CR BANK/b:CR ACME/c:CR");

    let mut other = site.connect();
    other.log_on("BETA");
    assert_eq!(upload(&mut other, "wages", &noise(20_000)), "226");
    erase_all(&site);
    assert_eq!((upload(&mut client, "d", &noise(9000)).as_str(), site.said("RST201W")), ("226", 2));
}

#[test]
fn uploads_in_progress_and_incomplete_batches_count() {
    let site = TestSite::new("", "QUOTA=10K");
    let (mut first, mut second) = (site.acme(), site.acme());
    let mut open = first.open("STOR slow");
    open.write_all(&noise(6000)).unwrap();
    eventually(|| stored(&site, "ACME") >= 6000);
    assert_eq!(upload(&mut second, "quick", &noise(6000)), "552");
    open.reset();
    first.expect("426");
    assert_eq!((site.states().as_str(), stored(&site, "ACME")), ("ACME/slow:IC", 6000));
    assert_eq!([6000, 4000].map(|length| upload(&mut second, "quick", &noise(length))), ["552", "226"]);
}

#[test]
fn a_file_over_the_largest_size_leaves_no_batch_and_a_loop_of_them_fills_no_log() {
    let site = TestSite::new("MAX_BATCH_SIZE=1K", "SCAN=ALL");
    let mut client = site.acme();
    for _ in 0..15 {
        assert_eq!(upload(&mut client, "big", &noise(1025)), "552");
    }
    let logged = || site.log().iter().filter(|record| record.failure == Failure::TOO_LARGE).count();
    assert_eq!((logged(), site.said("RST202W")), (10, 1));
    site.advance(60);
    client.dialog("TYPE A -> 200");
    assert_eq!(upload(&mut client, "deck", "$$ADD\ndata\n".repeat(100).as_bytes()), "552");
    client.dialog("STRU R -> 200");
    assert_eq!(upload(&mut client, "empty records", &b"\xFF\x01".repeat(1025)), "552");
    assert_eq!((logged(), site.said("RST202W"), site.states().as_str()), (12, 2, ""));
    client.dialog("STRU F -> 200");
    assert_eq!(upload(&mut client, "fits", &noise(1024)), "226");
}

#[test]
fn a_quota_bounds_the_number_of_batches_too() {
    let site = TestSite::new("", "QUOTA=100K;SCAN=ALL;COLL_EMPTY_BATCH=YES");
    let mut client = site.acme();
    client.dialog("TYPE A -> 200");
    assert_eq!(upload(&mut client, "deck", "$$ADD\n".repeat(999).as_bytes()), "226");
    assert_eq!([upload(&mut client, "last", b""), upload(&mut client, "more", b"")], ["226", "552"]);
    assert_eq!(site.said("RST201W"), 1);
}

#[test]
fn a_list_opens_no_file_that_does_not_fit_and_takes_it_once_there_is_room() {
    let server = Scripted::ordinary();
    for (name, length) in [("a", 1500), ("b", 1800), ("c", 2049), ("d", 500)] {
        server.put(name, &name.repeat(length), 1);
    }
    let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES;QUOTA=3K;MAX_BATCH_SIZE=2K", "");
    assert_eq!((run(&site).as_str(), site.states().as_str()), ("220", "BANK/a:C BANK/d:C"));
    assert_eq!(
        (server.heard("RETR b"), site.said("b: the remote's QUOTA"), site.said("c: the file is larger")),
        (0, 1, 1)
    );
    erase_all(&site);
    assert_eq!((run(&site).as_str(), site.states().as_str(), server.heard("RETR c")), ("221", "BANK/b:C", 0));
    assert_eq!(Vec::from_iter(server.shelf.lock().files.keys()), ["c"]);
}

#[test]
fn a_file_that_fills_the_quota_can_still_be_read_again_and_deleted() {
    let server = Scripted::ordinary();
    server.put("a", &"a".repeat(2 << 20), 1);
    let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES;RECV_VERIFY=READ;QUOTA=2M", "");
    assert_eq!((run(&site).as_str(), site.states().as_str(), server.files().as_str()), ("000", "BANK/a:C", ""));
    assert_eq!(stored(&site, "BANK"), 2 << 20);
}

fn tells_no_size(call: &mut Call, line: &str) -> bool {
    line.starts_with("SIZE").then(|| call.say("502 No.")).is_some()
}

#[test]
fn a_file_of_unknown_size_that_is_too_large_stays_at_a_server_that_keeps_it() {
    let server = Scripted::new(tells_no_size);
    server.put("big", &"x".repeat(5000), 1);
    let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES;MAX_BATCH_SIZE=1K", "");
    for _ in 0..2 {
        assert_eq!((run(&site).as_str(), site.states().as_str(), server.heard("DELE")), ("221", "", 0));
    }
}

#[test]
fn a_file_that_is_handed_out_once_is_kept_whatever_its_size_and_the_next_is_not_opened() {
    let server = Scripted::new(|call, line| {
        let Some((data, _)) = line.strip_prefix("RETR ").and_then(|name| call.shelf.lock().files.remove(name)) else {
            return tells_no_size(call, line);
        };
        call.data().write_all(&data).unwrap();
        call.say("226 Sent.");
        true
    });
    server.put("a", &"a".repeat(5000), 1);
    server.put("b", "b", 1);
    let site = calling(&server, "&RECVPATH=/;QUOTA=1K", "");
    assert_eq!((run(&site).as_str(), site.states().as_str(), server.files().as_str()), ("220", "BANK/a:C", "b=b"));
    assert_eq!(
        (site.extract("a").unwrap().len(), site.said("a is kept, since the server may no longer have it")),
        (5000, 1)
    );
}

#[test]
fn a_batch_that_does_not_fit_still_waits_in_the_partners_mailbox() {
    let far = TestSite::new("", "ONEBATCH=YES");
    far.add("ACME", "big", &noise(2000));
    far.add("ACME", "small", &noise(200));
    let port = far.running().addresses[0].port();
    let remote =
        format!("NAME=BANK;TYPE=FTP_SERVER;&IPADDR=127.0.0.1;&PORTNO={port};&USERID=ACME;&PASSWORD={PASSWORD}");
    let rest = "SSL_POLICY=DISALLOWED;SENDPASV=YES;&RECVPATH=ACME;MAX_BATCH_SIZE=1K;*CONNECT;LISTNAME=L;TYPE=FTP;BANK";
    let site = TestSite::new("", &format!("{remote};{rest}"));
    assert_eq!((run(&site).as_str(), site.states().as_str()), ("221", "BANK/small:C"));
    assert_eq!(far.states(), "ACME/big:AR ACME/small:ART");
}

#[test]
fn a_full_disk_costs_no_file_of_known_size_and_at_most_one_other() {
    for (tells_size, left) in [(true, 3), (false, 2)] {
        let server = Scripted::new(move |call, line| {
            let Some((data, _)) = line.strip_prefix("RETR ").and_then(|name| call.shelf.lock().files.remove(name))
            else {
                return !tells_size && tells_no_size(call, line);
            };
            let _ = call.data().write_all(&data);
            call.say("226 Sent.");
            true
        });
        ["a", "b", "c"].iter().for_each(|name| server.put(name, &name.repeat(6 << 20), 1));
        let site = calling(&server, "&RECVPATH=/", "");
        site.disk.set_capacity(Some(site.disk.bytes_in("/") as u64 + (33 << 20)));
        assert_ne!(run(&site), "000");
        assert_eq!((server.shelf.lock().files.len(), site.said("ask the partner for it")), (left, 3 - left));
    }
}
