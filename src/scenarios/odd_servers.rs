//! The rules at the partner's end, through the real FTP client. The partner simulation tries them in all their mixes.

use super::{
    auto_connect::{calling, rehearsal, run},
    scripted::{Call, Scripted},
    scripts::{expect, scripted},
    *,
};
use crate::{
    ftp::{client, wire::Mode},
    repository::Note,
    transport::{Patience, conformance},
};
use std::io::Write;

const COLLECT: &str = "&RECVPATH=/";

fn answer(call: &mut Call, reply: &str) -> bool {
    call.say(reply);
    true
}

fn pour(call: &mut Call, text: &str, reply: &str) -> bool {
    call.data().write_all(text.as_bytes()).unwrap();
    answer(call, reply)
}

fn hang_up(call: &mut Call) -> bool {
    call.control.tcp.shutdown(std::net::Shutdown::Both).is_ok()
}

/// Runs the list while the clock goes on, and tells for how many seconds that was.
fn run_in_time(site: &TestSite, mut each_second: impl FnMut()) -> u64 {
    let (before, clock, mut seconds) = (site.said("CMB047I"), &site.environment.clock, 0);
    site.console("$$CONNECT L=L");
    eventually(|| {
        if site.said("RST028I") > seconds / 5 {
            each_second();
            clock.advance(1);
            seconds += 1;
        }
        site.said("CMB047I") > before
    });
    site.shown.lock().retain(|line| !line.starts_with("RST028I"));
    seconds as u64
}

#[test]
fn the_ftp_transport_conforms() {
    for passive in ["YES", "NO"] {
        let site = TestSite::new("", &format!("NAME=BANK;TYPE=FTP_SERVER;SSL_POLICY=DISALLOWED;SENDPASV={passive}"));
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let (port, root) = (listener.local_addr().unwrap().port(), rehearsal(&site, listener).join("in"));
        let setup = client::Setup {
            server: site.running().exchange.settings().servers.values().next().unwrap().clone(),
            tls: None,
            account: None,
            patience: Patience { clock: site.environment.clock.clone(), limit: None, stopping: Default::default() },
            trace: Default::default(),
            transcript: Default::default(),
        };
        site.runtime.block_on(async {
            let mut client =
                client::Client::connect(setup, "127.0.0.1", port).await.unwrap().log_on("x").await.unwrap();
            let transport = client.transport(Mode::Stream);
            transport.enter("in").await.unwrap();
            conformance::check(&*transport, &root).await;
        });
    }
}

#[test]
fn a_server_without_nlst_is_listed_by_mlsd_or_list() {
    let listings = [
        ("MLSD", "type=cdir; .\r\ntype=dir; old\r\ntype=file;size=1; a b\r\n"),
        ("LIST", "total 2\r\ndrwxr-xr-x 2 u g 4096 Jan 05 12:00 old\r\n-rw-r--r-- 1 u g 1 Jan 05 12:00 a b\r\n"),
    ];
    for (verb, listing) in listings {
        let server = Scripted::new(move |call, line| match line {
            _ if line == verb => pour(call, listing, "226 Listed."),
            "NLST" | "MLSD" | "LIST" => answer(call, "502 Not here."),
            _ => false,
        });
        server.put("a b", "x", 1);
        let site = calling(&server, COLLECT, "");
        assert_eq!((run(&site).as_str(), site.states().as_str(), server.heard("RETR old")), ("000", "BANK/a b:C", 0));
    }
}

#[test]
fn a_listing_that_is_cut_or_forbidden_is_no_empty_one_and_costs_the_ledger_nothing() {
    type Lister = fn(&mut Call) -> bool;
    let cases: [(Lister, _); 4] = [
        (|call| pour(call, "", "226 Transfer done (but failed to open directory)."), "170"),
        (|call| pour(call, "lo", "226 Listed."), "159"),
        (|call| answer(call, "550 Permission denied."), "159"),
        (|call| answer(call, "550 Zugriff verweigert."), "159"),
    ];
    for (list, code) in cases {
        let mut calls = 0;
        let server = Scripted::new(move |call, line| {
            calls += i32::from(line.starts_with("USER"));
            calls == 2 && matches!(line, "NLST" | "MLSD" | "LIST") && list(call)
                || line.starts_with("CWD lo") && answer(call, "550 No.")
        });
        server.put("long", "x", 1);
        let site = calling(&server, COLLECT, "");
        assert_eq!([run(&site), run(&site), run(&site)], ["000", code, "000"]);
        assert_eq!(site.states(), "BANK/long:C");
    }
}

#[test]
fn a_file_that_cannot_be_read_is_reported_though_the_server_lets_any_path_be_entered() {
    let server = Scripted::new(|call, line| match line {
        "CWD f" => answer(call, "250 Why not."),
        "RETR f" => answer(call, "550 Forbidden."),
        _ => false,
    });
    server.put("f", "x", 1);
    let site = calling(&server, COLLECT, "");
    assert_eq!((run(&site).as_str(), site.said("f: RETR f was refused")), ("159", 1));
}

#[test]
fn a_call_waits_once_for_all_its_files_and_not_at_all_when_none_is_new() {
    for entry in ["", "AC_SCRIPT=AC"] {
        let server = Scripted::ordinary();
        let list = format!("*CONNECT;LISTNAME=L;TYPE=FTP;BANK {entry}");
        let site = TestSite::new("", &format!("{};{COLLECT};RECV_SETTLE=5;{list}", server.remote("BANK")));
        site.script("AC", "'LOCSITE COLLECT_ONCE=YES'; 'GET a a'; 'GET b b'; 'MGET c*'");
        ["a", "b", "c"].iter().zip(1..).for_each(|(name, time)| server.put(name, "x", time));
        assert_eq!([run_in_time(&site, || {}), run_in_time(&site, || {})], [5, 0]);
        assert_eq!((site.states().as_str(), site.said("CMB048I")), ("BANK/a:C BANK/b:C BANK/c:C", 0));
    }
}

#[test]
fn a_file_that_is_being_written_is_left_and_counted() {
    let server = Scripted::ordinary();
    let site = calling(&server, "&RECVPATH=/;RECV_SETTLE=5;RECV_DELETE=YES", "");
    server.put("f", "", 1);
    server.put("g.Filepart", "half", 1);
    run_in_time(&site, || server.shelf.lock().files.get_mut("f").unwrap().0.push(b'x'));
    assert_eq!(
        (site.states().as_str(), site.said("f is left for the next run"), site.said("COLLECTION OF 1")),
        ("", 1, 1)
    );
    site.advance(3600);
    run_in_time(&site, || {});
    assert_eq!((site.extract("f").unwrap(), server.files().as_str()), (b"xxxxx".into(), "g.Filepart=half"));
    assert_eq!(site.said("g.Filepart is not collected"), 1);
}

#[test]
fn text_far_shorter_than_its_size_is_not_whole_and_is_kept_only_once() {
    let server = Scripted::new(|call, line| line == "RETR f" && pour(call, "one\r\n", "226 Sent."));
    server.put("f", "one\ntwo\n", 1);
    let site = calling(&server, "&RECVPATH=/;&DATATYPE=A;RECV_DELETE=YES", "");
    assert_eq!([run(&site), run(&site)], ["170", "170"]);
    assert_eq!((site.states().as_str(), server.heard("DELE"), site.said("RECV_VERIFY=NO")), ("BANK/f:IC", 0, 2));
}

#[test]
fn an_empty_file_is_reported_once_and_collected_when_it_has_data() {
    let server = Scripted::ordinary();
    let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES", "");
    server.put("f", "", 1);
    assert_eq!([run(&site), run(&site), server.files()], ["126", "000", "f="]);
    server.put("f", "x", 2);
    assert_eq!([run(&site), site.states()], ["000", "BANK/f:C"]);
}

/// The keys are those that release a687666 makes for these files.
#[test]
fn what_an_earlier_release_collected_is_not_collected_again() {
    let (by_time, by_content) = ("6f2f3fd6084b869ba1097ef9c73f76d9", "bd5ee550b1759da7728b661cecacceab");
    for (tells_time, key) in [(true, by_time), (false, by_content), (true, by_content)] {
        let server =
            Scripted::new(move |call, line| !tells_time && line.starts_with("MDTM") && answer(call, "502 No."));
        server.put("daily", "one", 1);
        let site = calling(&server, COLLECT, "");
        let repository = &site.running().exchange.repository;
        let note = Note { key: format!("ledger BANK {key}"), value: Some("1767596400".into()) };
        site.runtime.block_on(repository.keep_note(note)).unwrap();
        assert_eq!([run(&site), run(&site), site.states()], ["000", "000", ""]);
        server.put("daily", "two", 2);
        assert_eq!([run(&site), site.states()], ["000", "BANK/daily:C"]);
        let kept = |prefix: &str| site.runtime.block_on(repository.notes(prefix.into(), 9)).unwrap().len();
        assert_eq!([kept("ledger "), kept("collected ")], [1, 1]);
        server.shelf.lock().files.clear();
        run(&site);
        assert_eq!([kept("ledger "), kept("collected ")], [0, 0]);
    }
}

#[test]
fn a_send_that_a_relay_cuts_is_removed_and_not_flagged_and_a_wrong_size_alone_does_no_harm() {
    for (kept, size, code, state) in [
        (2, "213 2", "122", "AR"),
        (2, "213 4096", "122", "AR"),
        (5, "213 4096", "000", "ART"),
        (5, "213 0", "000", "ART"),
    ] {
        let server = Scripted::new(move |call, line| match line {
            "STOR f" => {
                let data = call.data().all().unwrap();
                call.shelf.lock().files.insert("f".into(), (data[..kept].into(), 1));
                answer(call, "226 Stored.")
            }
            "SIZE f" if !call.shelf.lock().files.is_empty() => answer(call, size),
            _ => false,
        });
        let site = scripted(&server, "", "", "'PUT f'");
        site.add("BANK", "f", b"12345");
        assert_eq!([run(&site), site.states()], [code, &format!("BANK/f:{state}")]);
        assert_eq!(server.files().is_empty(), kept == 2);
    }
}

/// It takes each file, keeps it or not, and hangs up without an answer so many times.
fn unanswering(keeps: bool, mut times: usize) -> Scripted {
    Scripted::new(move |call, line| {
        let Some(name) = line.strip_prefix("STOR ").filter(|_| times > 0) else { return false };
        times -= 1;
        let data = call.data().all().unwrap();
        call.shelf.lock().files.extend(keeps.then(|| (name.into(), (data, 1))));
        hang_up(call)
    })
}

#[test]
fn a_send_with_no_answer_is_looked_for_and_then_sent_once_more_or_held() {
    let cases = [
        (true, 9, "RESEND", "ART", 1),
        (false, 1, "RESEND", "ART", 2),
        (false, 9, "RESEND", "ARN", 2),
        (false, 1, "HOLD", "ARN", 1),
    ];
    for (keeps, times, choice, flags, stores) in cases {
        let server = unanswering(keeps, times);
        let site = calling(&server, &format!("IN_DOUBT={choice}"), "");
        site.add("BANK", "pay", b"x");
        assert_eq!(run(&site), "145");
        (0..3).for_each(|_| drop(run(&site)));
        assert_eq!((site.states(), server.heard("STOR")), (format!("BANK/pay:{flags}"), stores), "{choice} {times}");
        let repeats = site.log().iter().filter(|record| record.possible_repeat && record.failure.code() == 0).count();
        assert_eq!(repeats, usize::from(flags == "ART" && stores == 2));
    }
}

#[test]
fn a_put_whose_file_arrived_in_an_earlier_call_succeeds_so_that_the_script_can_rename_it() {
    let server = unanswering(true, 1);
    let site = scripted(&server, "", "", "");
    site.add("BANK", "pay", b"x");
    expect(&site, "put pay new -> 16 604");
    expect(&site, "put pay new -> 0 226\nrename new pay -> 0 250\nput pay new -> 4 650");
    assert_eq!([site.states(), server.files()], ["BANK/pay:ART", "pay=x"]);
    assert_eq!(server.heard("STOR"), 1);
}

#[test]
fn a_put_overwrites_with_a_warning_unless_that_is_turned_off() {
    let cases = [("", "0 226", "pay=2", 2), ("SEND_OVERWRITE=NO", "4 553", "pay=old pay.#0000001=1", 0)];
    for (remote, result, files, warnings) in cases {
        let server = Scripted::ordinary();
        server.put("pay", "old", 1);
        let site = scripted(&server, "", remote, "");
        site.add("BANK", "pay", b"1");
        site.add("BANK", "other", b"2");
        expect(&site, &format!("put pay -> 0 226\nput other pay -> {result}"));
        assert_eq!((server.files().as_str(), site.said("is replaced")), (files, warnings));
    }
}

#[test]
fn a_name_is_not_used_twice_in_a_folder_that_shows_nothing() {
    let is_question =
        |line: &str| ["NLST", "MLSD", "LIST", "SIZE", "MDTM", "MLST"].contains(&&line[..line.len().min(4)]);
    let server = Scripted::new(move |call, line| is_question(line) && answer(call, "550 Permission denied."));
    let site = calling(&server, "", "");
    for data in [b"1", b"2"] {
        site.add("BANK", "pay", data);
        assert_eq!(run(&site), "000");
    }
    assert_eq!(server.files(), "pay=1 pay.#0000002=2");
}

#[test]
fn a_name_is_sent_whole_unless_a_keyword_asks_otherwise() {
    let name = format!("Зарплата-{}.xml", "0123456789".repeat(8));
    for (remote, length) in [("", name.chars().count()), ("REMOTE_FILENAME_LENGTH=LONG64", 64), ("BCHSEP=NONE", 24)] {
        let server = Scripted::ordinary();
        let site = calling(&server, remote, "");
        site.add("BANK", &name, b"x");
        run(&site);
        assert_eq!(server.files(), String::from_iter(name.chars().take(length)) + "=x");
    }
}

#[test]
fn a_file_that_the_partner_may_have_taken_is_not_sent_again_under_hold() {
    let cases = [
        (Some(""), "226 Stored.", "ARN", 1),
        (Some("OK"), "226 Stored.", "ARN", 1),
        (None, "426 Aborted.", "ARN", 1),
        (None, "451 Local error.", "ARN", 1),
        (None, "552 Over quota.", "AR", 2),
        (None, "452 No room.", "AR", 2),
    ];
    for (left, reply, flags, stores) in cases {
        let server = Scripted::new(move |call, line| {
            line == "STOR pay" && {
                call.data().all().unwrap();
                call.shelf.lock().files.extend(left.map(|text| ("pay".into(), (text.into(), 1))));
                answer(call, reply)
            }
        });
        let site = calling(&server, "IN_DOUBT=HOLD", "");
        site.add("BANK", "pay", b"payroll");
        (0..2).for_each(|_| drop(run(&site)));
        assert_eq!((site.states(), server.heard("STOR")), (format!("BANK/pay:{flags}"), stores), "{left:?} {reply}");
        assert_eq!(server.files(), if left == Some("OK") { "pay=OK" } else { "" });
    }
}

#[test]
fn a_fault_after_the_last_byte_is_a_doubt_in_a_folder_that_shows_nothing() {
    let server = Scripted::new(|call, line| match line.split(' ').next().unwrap() {
        "STOR" => call.data().all().is_ok() && answer(call, "426 Aborted."),
        "NLST" | "MLSD" | "LIST" | "SIZE" | "MDTM" | "MLST" => answer(call, "550 Permission denied."),
        _ => false,
    });
    let site = calling(&server, "", "");
    site.add("BANK", "pay", b"payroll");
    (0..3).for_each(|_| drop(run(&site)));
    assert_eq!((site.states().as_str(), server.heard("STOR")), ("BANK/pay:ARN", 2));
}

#[test]
fn a_rename_finds_the_file_that_an_earlier_put_gave_another_name_and_what_waits_is_named() {
    let server = unanswering(true, 1);
    let site = scripted(&server, "", "", "");
    site.add("BANK", "pay", b"x");
    expect(&site, "put pay monday.new -> 16 604");
    site.add("BANK", "pay", b"y");
    expect(&site, "put pay tuesday.new -> 0 226\nrename tuesday.new tuesday -> 0 250");
    assert_eq!([site.states(), server.files()], ["BANK/pay:ART BANK/pay:AR", "tuesday=x"]);
    assert_eq!([site.said("in an earlier call as monday.new"), site.said("#0000002) waits")], [1, 1]);
}

#[test]
fn a_script_may_not_delete_what_it_has_failed_to_get() {
    let server = Scripted::new(|call, line| line == "RETR cut" && pour(call, "1", "226 Sent."));
    ["cut", "half.tmp", "whole"].iter().for_each(|name| server.put(name, "123", 1));
    let site = scripted(&server, "", "", "");
    expect(
        &site,
        "binary -> 0 200\nmget * -> 4 650\ndelete cut -> 4 650\nmdelete *.tmp -> 4 650\nquote dele half.tmp -> 4 650\n\
         delete whole -> 0 250\nget half.tmp half -> 0 226\ndelete half.tmp -> 0 250",
    );
    assert_eq!((server.files().as_str(), server.heard("DELE")), ("cut=123", 2));
}

#[test]
fn a_delete_does_not_take_the_next_of_a_hidden_queue() {
    for (has_kept, queue, whole) in [(true, &["AAA", "BBB"][..], 3), (false, &["AAA", "AAA", "BBB", "CCC"], 3)] {
        let mut waiting = queue.iter();
        let server = Scripted::new(move |call, line| {
            line == "RETR ach" && {
                let data = waiting.next().unwrap();
                call.shelf.lock().files.retain(|_, _| waiting.len() > 0);
                pour(call, data, "226 Sent.")
            }
        });
        let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES", "");
        if has_kept {
            server.put("terms", "1", 1);
            run(&site);
        }
        server.put("ach", "AAA", 2);
        run(&site);
        let states = site.states();
        assert_eq!((server.heard("RETR ach"), server.heard("DELE ach")), (queue.len(), 0));
        assert_eq!(states.split(' ').filter(|state| state.ends_with(":C")).count(), whole, "{states}");
    }
}
