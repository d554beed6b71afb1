//! Logon, grants, TLS policy, limits and time-outs.

use super::*;
use std::io::Write;

#[test]
fn nothing_but_a_defined_remote_with_its_password_gets_in() {
    let site = TestSite::new("", "NAME=NOPASS;TYPE=FTP_CLIENT");
    site.passwd("NOBODY", PASSWORD);
    let mut client = site.connect();
    client.dialog(
        "RETR x -> 530 The remote is not logged in.
         PASV -> 530
         PASS x -> 503
         XYZZY -> 500 Command not recognized.
         USER ACME -> 331 Send password please.
         PASS secret-1 -> 530 Logon attempt rejected.
         USER NOBODY -> 331 Send password please.
         PASS Secret-1 -> 530 Logon attempt rejected.
         USER NOPASS -> 331 Send password please.
         PASS -> 530 Logon attempt rejected.",
    );
    assert_eq!(client.reply(), "");
    site.connect().dialog(
        r#"user acme -> 331
           pass Secret-1 -> 230 ACME is logged on. Current working Mailbox is "ACME".
           PWD -> 257 "ACME" is the current working Mailbox ID.
           SYST -> 215 MVS
           NOOP -> 200 OK
           USER ACME -> 503
           QUIT -> 221 QUIT command received. Goodbye."#,
    );
    assert_eq!((site.said("CMB251E"), site.said("ecret-1")), (3, 0));
}

#[test]
fn another_mailbox_needs_a_grant_for_each_right_and_cwd_reveals_nothing() {
    let site = TestSite::new("", "DIRFORM=$I");
    site.add("BANK1", "theirs", b"x");
    let mut client = site.acme();
    client.dialog(
        r#"CWD NOWHERE -> 250
           LIST => 550 LIST failed. Remote is not authorized.
           RETR #1 => 550 RETR failed. Remote is not authorized.
           CWD ACME -> 250
           RETR #1 => 550 RETR failed. No batches found.
           CWD bank1 -> 250 CWD was successful. Current working Mailbox is "BANK1".
           NLST => 550 NLST failed. Remote is not authorized.
           SIZE theirs -> 550 SIZE failed. Remote is not authorized.
           STOR mine => 550 STOR failed. Remote is not authorized."#,
    );
    site.grant("ACME", "DIR,REQ", "BANK*");
    client.dialog("LIST => theirs|\nRETR theirs => x\nDELE theirs -> 550 DELE failed. Remote is not authorized.");
    assert_eq!(site.states(), "BANK1/theirs:ART");
}

#[test]
fn required_tls_is_asked_for_before_the_password_and_covers_data() {
    let site = TestSite::new("", "SSL_POLICY=REQUIRED;NAME=PLAIN;TYPE=FTP_CLIENT;SSL_POLICY=DISALLOWED");
    site.passwd("PLAIN", PASSWORD);
    site.connect().dialog("USER ACME -> 550 USER failed. Secure connection is required.\nPASS Secret-1 -> 503");
    site.connect().start_tls().dialog("PROT P -> 503\nUSER PLAIN -> 331\nPASS Secret-1 -> 530");
    let mut client = site.connect().start_tls();
    client.log_on("ACME");
    assert!(client.put("STOR clear", b"this is not a TLS handshake").starts_with("425"));
    client.dialog("PBSZ 0 -> 200\nPROT C -> 534\nPROT S -> 536\nPROT P -> 200\nAUTH TLS -> 503");
    assert!(client.put("STOR private", b"x").starts_with("226"));
    assert_eq!(site.states(), "ACME/clear:IC ACME/private:CR");
}

#[test]
fn commands_pipelined_behind_auth_tls_are_never_run() {
    let site = TestSite::new("", "");
    let mut client = site.connect();
    client.control.write_all(b"AUTH TLS\r\nUSER ACME\r\n").unwrap();
    client.expect("234");
    client.control.secure(&client.config);
    client.dialog("PASS Secret-1 -> 503");
}

#[test]
fn sessions_are_limited_in_all_and_for_each_remote() {
    let site = TestSite::new("FTP_MAX_SERVER_THREADS=2", "MAX_REMOTE_LOGON=1");
    let (mut first, mut second) = (site.acme(), site.connect());
    Client::connect(site.running().addresses[0], &site.environment).expect("421 Too many sessions.");
    second.dialog("USER ACME -> 331\nPASS Secret-1 -> 538 Logon attempt rejected, logon limit exceeded.");
    first.dialog("QUIT -> 221");
    second.log_on("ACME");
    site.connect();
}

#[test]
fn a_slow_logon_an_idle_session_and_a_silent_upload_time_out() {
    let site = TestSite::new("FTP_CONNECT_INTERVAL=60", "DISCINTV=300");
    let (mut guest, mut idle, mut silent) = (site.connect(), site.acme(), site.acme());
    let mut data = silent.open("STOR stalled");
    data.write_all(b"part").unwrap();
    site.advance(59);
    guest.dialog("NOOP -> 200");
    eventually(|| {
        site.advance(1);
        !site.console("$$LIST FTP").contains("LOGON")
    });
    guest.expect("421 Timeout.");
    idle.dialog("NOOP -> 200");
    eventually(|| {
        site.advance(100);
        site.console("$$LIST FTP").contains(" 0 OF")
    });
    idle.expect("421 Timeout.");
    silent.expect("42");
    assert_eq!(site.states(), "ACME/stalled:IC");
}
