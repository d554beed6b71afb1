//! Calling a server: the account, the time for a logon, and what is said of one that speaks another protocol.

use super::{
    auto_connect::{calling, run},
    scripted::Scripted,
    scripts::{expect, scripted},
    *,
};
use std::{io::Write, net::TcpListener};

const ACCOUNT: &str = "&ACCT=ledger77";

/// A server that answers `verb` with `refusal` until it has the account, which it answers with `accepted`.
fn wanting_account(verb: &'static str, refusal: &'static str, accepted: &'static str) -> Scripted {
    let mut has_account = false;
    Scripted::new(move |call, line| {
        match line {
            "ACCT ledger77" if !std::mem::replace(&mut has_account, true) => call.say(accepted),
            _ if line.starts_with("ACCT") => call.say(&format!("530 No {line} here.")),
            _ if line.starts_with(verb) && !has_account => call.say(refusal),
            _ => return false,
        }
        true
    })
}

#[test]
fn the_account_is_given_wherever_the_server_asks_for_it() {
    for (verb, refusal, accepted) in [
        ("USER", "332 Account?", "331 Password?"),
        ("PASS", "332 Account?", "230 In."),
        ("CWD", "332 Account?", "250 There."),
        ("CWD", "332 Account?", "230 Noted.\r\n250 There."),
        ("STOR", "532 Account?", "230 Noted."),
        ("STOR", "332 Account?", "230 Noted."),
        ("RNTO", "532 Account?", "202 Noted."),
    ] {
        let server = wanting_account(verb, refusal, accepted);
        let site = calling(&server, &format!("{ACCOUNT};&SENDPATH=in;SEND_TEMP_SUFFIX=.part"), "");
        site.add("BANK", "pay", b"x");
        assert_eq!((run(&site), server.files(), server.heard("ACCT")), ("000".into(), "pay=x".into(), 1), "{verb}");
        assert_eq!(server.heard("RNFR"), server.heard("RNTO"));
    }
}

#[test]
fn a_command_that_the_server_held_for_the_account_is_not_sent_again() {
    let server = Scripted::new(|call, line| {
        match line {
            "STOR pay" => call.say("332 Account?"),
            "ACCT ledger77" => {
                call.say("230 Noted.");
                let data = call.data().all().unwrap();
                call.shelf.lock().files.insert("pay".into(), (data, 1));
                call.say("226 Stored.");
            }
            _ => return false,
        }
        true
    });
    let site = calling(&server, ACCOUNT, "");
    site.add("BANK", "pay", b"x");
    assert_eq!((run(&site), server.files(), server.heard("STOR")), ("000".into(), "pay=x".into(), 1));
}

#[test]
fn a_missing_account_is_named_and_a_wrong_one_is_masked() {
    let server = wanting_account("PASS", "332 Account?", "230 In.");
    let site = calling(&server, "", "");
    assert!(run(&site) != "000" && site.said("so set &ACCT") == 1);
    let site = calling(&server, "&ACCT=ledger99", "");
    assert!(run(&site) != "000" && site.said("530 No ACCT") == 1 && site.said("ledger99") == 0);
    assert_eq!(server.heard("ACCT"), 1);
}

#[test]
fn a_server_that_is_never_satisfied_gets_the_account_once_for_a_command() {
    let server = Scripted::new(|call, line| line == "CWD in" && call.control.write_all(b"532 Account?\r\n").is_ok());
    expect(&scripted(&server, "", ACCOUNT, ""), "cd in -> 4 532");
    assert_eq!((server.heard("CWD in"), server.heard("ACCT")), (2, 1));
}

#[test]
fn a_script_may_send_the_account_or_leave_that_to_us() {
    for own in ["", "'ACCT' acct"] {
        let server = wanting_account("PASS", "332 Account?", "230 In.");
        let site = scripted(&server, "", &format!("{ACCOUNT};IDENT=NO"), "");
        site.script(
            "in",
            &format!("'OPEN' ipaddr','portno; 'USER' userid; 'PASS' password; {own}; '!WTO' hcrc lastrc"),
        );
        run(&site);
        assert_eq!((site.told().as_str(), server.heard("ACCT")), ("0 230", 1));
    }
}

/// A site whose list L calls a server that says `greeting` and nothing more.
fn calling_greeter(greeting: &'static [u8], options: &str, remote: &str) -> TestSite {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("&IPADDR=127.0.0.1;&PORTNO={}", listener.local_addr().unwrap().port());
    std::thread::spawn(move || {
        let mut tcp = listener.accept().unwrap().0;
        let _ = tcp.write_all(greeting).and_then(|()| std::io::copy(&mut tcp, &mut std::io::sink()));
    });
    TestSite::new(options, &format!("NAME=BANK;{remote};{address};&PASSWORD=hush;*CONNECT;LISTNAME=L;TYPE=FTP;BANK"))
}

#[test]
fn a_server_that_speaks_another_protocol_is_known_by_its_greeting() {
    for (greeting, remote, advice) in [
        (&b"SSH-2.0-Bank\r\n"[..], "TYPE=FTP_SERVER", "set TYPE=SFTP_SERVER"),
        (b"220 Bank\r\n", "TYPE=SFTP_SERVER", "set TYPE=FTP_SERVER"),
        (b"\x15\x03\x03\0\x02\x02\x0a", "TYPE=FTP_SERVER", "set SSL_IMPLICIT=YES"),
    ] {
        let site = calling_greeter(greeting, "", remote);
        assert!(run(&site) != "000" && site.said(advice) == 1, "{:?}", site.shown.lock());
    }
}

#[test]
fn ftp_connect_interval_bounds_the_greeting_and_the_logon() {
    for (greeting, remote, words) in [
        (&b""[..], "TYPE=FTP_SERVER", "set SSL_IMPLICIT=YES"),
        (b"220 Bank\r\n", "TYPE=FTP_SERVER;SSL_POLICY=DISALLOWED", "in time"),
        (b"", "TYPE=FTP_SERVER;SSL_IMPLICIT=YES", "in time"),
        (b"SSH-2.0-Bank\r\n", "TYPE=SFTP_SERVER", "in time"),
    ] {
        let site = calling_greeter(greeting, "FTP_CONNECT_INTERVAL=20", &format!("{remote};DISCINTV=0"));
        site.console("$$CONNECT L=L");
        eventually(|| {
            site.advance(1);
            site.said("CMB047I") == 1
        });
        assert_eq!(site.said(words), 1, "{:?}", site.shown.lock());
    }
}
