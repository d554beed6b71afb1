//! Scripts against servers that misbehave, and the ways in which a script could lose or repeat a batch.

use super::{
    auto_connect::run,
    scripted::{Call, Scripted},
    scripts::{calling_hub, expect, scripted},
    *,
};
use std::io::Write;

fn answer(call: &mut Call, reply: &str) -> bool {
    call.say(reply);
    true
}

#[test]
fn early_replies_split_replies_and_refused_listings_are_understood() {
    let server = Scripted::new(|call, line| match line {
        "CWD in" => b"250-Welcome\r\n550 x\r\n250 Done\r\n".iter().all(|byte| call.control.write_all(&[*byte]).is_ok()),
        "NLST a/*" | "NLST a/" => answer(call, "450 No files."),
        "NLST b/*" | "NLST b/" => answer(call, "550 No files."),
        "RETR f" => {
            let mut data = call.data();
            call.say("226 Done already.");
            b"slow".iter().all(|byte| {
                std::thread::sleep(Duration::from_millis(5));
                data.write_all(&[*byte]).is_ok()
            })
        }
        _ => false,
    });
    let site = scripted(&server, "", "", "");
    expect(&site, "cd in -> 0 250\nmget a/* -> 4 600\nmget b/* -> 4 600\nbinary -> 0 200\nget f f -> 0 226");
    assert_eq!((site.extract("f").unwrap(), site.said("CMB048I")), (b"slow".into(), 0));
}

#[test]
fn an_unreachable_passive_address_suggests_cpaddr_which_then_works() {
    for (setting, result, hints) in [("R227", "12 626", 1), ("CPADDR", "0 226", 0)] {
        let server = Scripted::new(|call, line| {
            let port = call.data_port();
            line == "PASV" && answer(call, &format!("227 (127,0,0,2,{},{})", port >> 8, port & 255))
        });
        let site = scripted(&server, "", &format!("PASV_DATA_IPADDR={setting}"), "");
        site.add("BANK", "pay", b"x");
        expect(&site, &format!("put pay -> {result}"));
        assert_eq!(site.said("PASV_DATA_IPADDR=CPADDR"), hints);
    }
}

#[test]
fn a_batch_that_we_cannot_read_is_reset_and_cannot_pass_for_a_whole_file() {
    let server = Scripted::ordinary();
    let site = scripted(&server, "", "", "");
    site.add("BANK", "damaged", &noise(600_000));
    let path = site.disk.paths().into_iter().find(|path| path.extension().unwrap() == "batch").unwrap();
    site.disk.edit(&path, |bytes| bytes[550_000] ^= 1);
    expect(&site, "put damaged -> 4 650\nnoop -> 0 200");
    assert_eq!((site.states().as_str(), server.files().as_str()), ("BANK/damaged:ARN", ""));
}

#[test]
fn a_listed_name_is_only_ever_a_batch_id() {
    let server = Scripted::ordinary();
    ["../../up", "a\rDELE keep", "keep"].iter().for_each(|name| server.put(name, "x", 1));
    let site = scripted(&server, "", "", "'MGET *'; '!WTO' hcrc; 'DELETE a' || '0d0a'x || 'DELE keep'; '!WTO' lastrc");
    run(&site);
    assert_eq!((site.told().as_str(), site.states().as_str()), ("4|601", "BANK/up:C BANK/keep:C"));
    assert!(server.shelf.lock().commands.iter().all(|command| !command.contains("DELE")));
}

#[test]
fn a_refused_file_leaves_no_fragment_and_mput_sends_nothing_after_it() {
    let server = Scripted::new(|call, line| {
        let Some(name @ ("pay" | "theirs")) = line.strip_prefix("STOR ") else { return false };
        call.data().reset();
        call.shelf.lock().files.entry(name.into()).or_insert(("part".into(), 1));
        answer(call, "552 Quota exceeded.")
    });
    let site = scripted(&server, "", "", "");
    server.put("theirs", "whole", 1);
    site.add("BANK", "pay", &noise(8 << 20));
    site.add("BANK", "done", b"x");
    expect(&site, "mput absent pay done -> 4 552\nput pay theirs -> 4 552");
    assert_eq!((site.states().as_str(), server.files().as_str()), ("BANK/pay:AR BANK/done:AR", "theirs=whole"));
}

#[test]
fn batches_of_one_name_from_two_mailboxes_do_not_overwrite_each_other() {
    let server = Scripted::ordinary();
    let site = scripted(&server, "", "", "");
    server.put("pay", "last week", 1);
    site.add("EAST", "pay", b"1");
    site.add("WEST", "pay", b"2");
    expect(&site, "mput /EAST/* /WEST/* -> 0 226");
    assert_eq!(server.files(), "pay=1 pay.#0000002=2");
}

#[test]
fn a_file_that_grows_meanwhile_is_neither_deleted_nor_reported_as_collected() {
    for (remote, setting) in [("RECV_DELETE=YES", "NO"), ("", "YES")] {
        let server = Scripted::new(|call, line| {
            if line == "RETR f" {
                call.shelf.lock().files.get_mut("f").unwrap().0.push(b'+');
            }
            false
        });
        let site = scripted(&server, "", remote, "");
        server.put("f", "some", 1);
        expect(&site, &format!("locsite collect_once={setting} -> 0 000\nget f f -> 4 650\nmget * -> 4 650"));
        assert_eq!((site.states().as_str(), server.files().as_str()), ("", "f=some++++++"));
    }
}

#[test]
fn the_ledger_tells_directories_apart_and_is_shared_with_the_built_in_exchange() {
    let mut here = String::new();
    let server = Scripted::new(move |call, line| {
        here = line.strip_prefix("CWD ").unwrap_or(&here).into();
        line == "PWD" && answer(call, &format!("257 \"/{here}\""))
    });
    server.put("pay", "x", 1);
    let lists = "*CONNECT;LISTNAME=L;TYPE=FTP;BANK";
    let site = TestSite::new("", &format!("{};&RECVPATH=out;{lists}", server.remote("BANK")));
    site.script("AC", "'LOCSITE COLLECT_ONCE=YES'; 'CD out'; 'MGET *'; 'CD east'; 'MGET *'; 'CD west'; 'GET pay pay'");
    for (operands, batches) in [("", 1), ("ACSCRIPT=AC", 3), ("ACSCRIPT=AC", 3)] {
        assert_eq!((auto_connect::run_with(&site, operands).as_str(), site.batches().len()), ("000", batches));
    }
}

#[test]
fn a_retry_repeats_neither_what_the_script_sent_nor_what_it_collected() {
    let server = Scripted::ordinary();
    let list = "*CONNECT;LISTNAME=L;TYPE=FTP;RETRY=2;DELAY=0;BANK AC_SCRIPT=AC";
    let site = TestSite::new("", &format!("{};{list}", server.remote("BANK")));
    site.script("AC", "'GET remit remit'; '!WTO' hcrc; 'PUT rates'; exit 8");
    server.put("remit", "x", 1);
    site.add_as("BANK", "rates", b"x", Format::BINARY, Disposition { multxmit: true, ..Disposition::default() });
    assert_eq!((run(&site).as_str(), site.told().as_str()), ("164", "0|0|0"));
    assert_eq!((site.batches().len(), server.heard("STOR")), (2, 1));
}

#[test]
fn a_mailbox_is_known_without_ident_and_none_of_its_batches_is_thrown_away() {
    let hub = TestSite::new("", "ONEBATCH=YES");
    let site = calling_hub(&hub, "IDENT=NO;RECV_DELETE=YES");
    hub.add("ACME", "pay", b"first");
    hub.add("ACME", "pay", b"and second");
    expect(&site, "locsite collect_once=yes -> 0 000\nbinary -> 0 200\nget pay pay -> 0 226\nscget -> 4 611");
    assert_eq!((hub.states().as_str(), site.extract("pay").unwrap()), ("ACME/pay:ART ACME/pay:AR", b"first".into()));
}

#[test]
fn a_call_that_does_not_get_through_fails_though_its_script_exits_with_0() {
    let server = Scripted::new(|call, line| matches!(line, "CWD gone" | "QUIT") && answer(call, "421 Going down."));
    let site = scripted(&server, "", "", "");
    site.script("in", "");
    let open = "'OPEN' ipaddr','portno";
    let cases = [
        ("'OPEN 127.0.0.1,0'; 'PUT *'; 'QUIT'".to_owned(), false),
        (format!("{open}; 'CD gone'; 'PUT *'; 'QUIT'"), false),
        (format!("{open}; 'CD gone'; {open}; 'QUIT'"), true),
    ];
    for (script, good) in cases {
        site.script("AC", &script);
        assert_eq!(run(&site) == "000", good, "{script}");
    }
    assert_eq!(site.said("421 Going down."), 1);
}

#[test]
fn a_listing_that_fails_is_no_empty_poll() {
    let server = Scripted::new(|call, line| line.starts_with("NLST") && answer(call, "425 No data connection."));
    assert_eq!(run(&scripted(&server, "", "", "'MGET *'")), "159");
}

#[test]
fn a_late_reply_to_a_command_of_our_own_is_not_taken_for_the_next_ones() {
    let (mut stored, mut owed) = (false, false);
    let server = Scripted::new(move |call, line| {
        if std::mem::take(&mut owed) {
            call.say("200 At last.");
        }
        stored |= line.starts_with("STOR");
        owed = line == "TYPE A" && std::mem::take(&mut stored);
        owed
    });
    let site = scripted(&server, "SCRIPT_INTERVAL_TIME=0", "DISCINTV=5", "'PUT pay'; 'DELETE absent'; '!WTO' hcrc");
    site.add("BANK", "pay", b"x");
    site.console("$$CONNECT L=L");
    eventually(|| server.heard("TYPE A") == 1);
    eventually(|| {
        site.advance(1);
        site.said("CMB047I") == 1
    });
    assert_eq!((site.told().as_str(), site.states().as_str()), ("16", "BANK/pay:ART"));
}

#[test]
fn quote_cannot_cut_a_file_short_or_leave_the_server_with_another_type() {
    let server = Scripted::ordinary();
    let site = scripted(&server, "", "", "");
    server.put("f", "x", 1);
    expect(&site, "quote rest 100 -> 4 601\nbinary -> 0 200\nquote rein -> 0 200\nget f f -> 0 226");
    assert_eq!((server.heard("REST"), server.heard("TYPE I")), (0, 2));
}

#[test]
fn mget_of_a_directory_takes_the_files_in_it_and_a_wildcard_no_hidden_one() {
    let server = Scripted::new(|call, line| match line {
        "NLST out" => {
            call.data().write_all(b"pay\r\n").unwrap();
            answer(call, "226 Listed.")
        }
        "NLST *y" => answer(call, "550 No such file."),
        _ => false,
    });
    ["out/pay", ".in.pay", "day"].iter().for_each(|name| server.put(name, name, 1));
    let site = scripted(&server, "", "", "");
    expect(&site, "binary -> 0 200\nmget out -> 0 226");
    assert_eq!(site.extract("pay").unwrap(), b"out/pay");
    expect(&site, "mget *y -> 0 226");
    assert_eq!((server.heard("RETR day"), server.heard("RETR .in")), (1, 0));
}

#[test]
fn a_password_in_a_name_or_a_reply_reaches_neither_the_log_nor_a_batch_id() {
    let server = Scripted::new(|call, line| match line.split_once(' ') {
        Some(("RETR", _)) => {
            call.data().write_all(b"part").unwrap();
            answer(call, "451 Sorry, hush.")
        }
        Some(("ACCT", account)) => answer(call, &format!("530 No account {account}.")),
        _ => false,
    });
    let script = "'ACCT ledger77'; 'USERLOG' reply.1; \"GET 'PASSWORD=inline' f\"; 'LS' password";
    let site = scripted(&server, "DIALOG_FTP=*", "", script);
    server.put("f", "x", 1);
    run(&site);
    let everything = format!("{:?} {:?} {:?}", site.traces(), site.log(), site.batches());
    assert!(["hush", "inline", "ledger77"].iter().all(|secret| !everything.contains(secret)), "{everything}");
}
