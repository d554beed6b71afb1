//! Uploads and downloads, and every way in which they break off.

use super::{client::Wire, *};
use rustls::HandshakeKind;
use socket2::SockRef;
use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener},
};

#[test]
fn a_batch_goes_in_is_listed_and_goes_out_once() {
    let site = TestSite::new("", "");
    for (mut client, number) in [(site.acme(), 1), (site.acme_tls(), 2)] {
        let (mut data, opening) = client.try_open("STOR EXLUMP.Y2008").unwrap();
        assert_eq!(
            opening,
            format!("150 Opening data connection. Storing 'EXLUMP.Y2008' as batch number 000000{number}.")
        );
        data.write_all(&noise(1_000_000)).unwrap();
        data.close_notify();
        drop(data);
        assert_eq!(client.reply(), format!("226 Transfer complete. 'EXLUMP.Y2008.#000000{number}' 1,000,000 bytes."));
        client.dialog(&format!(
            "LIST => ACME     #000000{number} CT=01000000 BID=EXLUMP.Y2008             0700-26005  C   R   XF  038     VBQ01|
             NLST -a => EXLUMP.Y2008|
             SIZE EXLUMP.Y2008 -> 213 1000000
             MDTM EXLUMP.Y2008 -> 213 20260105070000"
        ));
        assert!(client.open("RETR EXLUMP.Y2008").all().unwrap() == noise(1_000_000));
        assert_eq!(
            client.reply(),
            "226-Transfer complete from ACME. Data connection closing.\n226 1,000,000 bytes transferred for 1 batch."
        );
        client.dialog(
            "RETR EXLUMP.Y2008 => 550 RETR failed. No batches found.\nNLST => 550 NLST failed. No batches found.",
        );
        assert_eq!(
            client.ask("DELE *"),
            format!("250-Batch deleted: 'EXLUMP.Y2008.#000000{number}'\n250 1 batch deleted.")
        );
    }
    assert_eq!(site.states(), "ACME/EXLUMP.Y2008:CDRT ACME/EXLUMP.Y2008:CDRT");
}

#[test]
fn without_xmit_a_collected_batch_is_not_requestable() {
    let site = TestSite::new("", "RECEIVE_OPTIONS=(XMIT=NO)");
    let mut client = site.acme();
    client.put("STOR a", b"x");
    client.dialog("RETR a => 550\nRETR #1 => 550");
    assert_eq!(site.extract("a").unwrap(), b"x");
    assert_eq!(site.states(), "ACME/a:CE");
}

#[test]
fn the_unix_form_suits_stock_clients() {
    let site = TestSite::new("", "DIRFORM=UNIX");
    let mut client = site.acme_tls();
    client.dialog("SYST -> 215 UNIX Type: L8\nLIST -la =>\nNLST =>\nLIST missing => 550");
    site.add("ACME", "a b", b"12345");
    client.dialog("LIST -al /ACME => -rw-r--r--   1 tester   ACME                5 Jan 05 07:00 a b.#0000001|\nRETR a b.#0000001 => 12345");
}

#[test]
fn text_is_converted_on_the_way_out_and_size_says_how_much() {
    let site = TestSite::new("", "RECEIVE_OPTIONS=(MULTXMIT=YES)");
    let mut client = site.acme();
    client.put("STOR binary", b"a\nb");
    client.dialog("TYPE A -> 200 Data representation type is A.");
    client.put("STOR text", "a\r\nb\rc\né".as_bytes());
    client
        .dialog("SIZE text -> 213 10\nRETR text => a|b\rc|é\nSIZE binary -> 213 3\nTYPE I -> 200\nSIZE text -> 213 9");
    assert_eq!(client.get("RETR text").unwrap(), "a\r\nb\rc\né".as_bytes());
}

#[test]
fn retr_after_size_sends_exactly_what_was_measured() {
    let site = TestSite::new("", "");
    let (mut client, mut other) = (site.acme(), site.acme());
    site.add("ACME", "a", b"1");
    client.dialog("SIZE a -> 213 1");
    site.add("ACME", "a", b"22");
    client.dialog("RETR a => 1\nSIZE a -> 213 2");
    other.dialog("RETR a => 22");
    site.add("ACME", "a", b"333");
    client.dialog("RETR a => 550\nRETR a => 333");
}

#[test]
fn an_upload_that_breaks_off_is_flagged_i_and_never_acknowledged() {
    let site = TestSite::new("", "");
    let mut client = site.acme();
    let mut data = client.open("STOR reset");
    data.write_all(b"part").unwrap();
    data.reset();
    client.expect("426 Transfer failed. Data connection closed.");
    assert!(client.put("STOR empty", b"").starts_with("550 STOR failed. The file is empty."));

    let mut data = client.open("STOR aborted");
    data.write_all(b"part").unwrap();
    SockRef::from(&client.control.tcp).send_out_of_band(b"\xff\xf4\xff").unwrap();
    client.control.write_all(b"\xf2ABOR\r\n").unwrap();
    client.expect("426");
    client.expect("226 ABOR successful. Batch number 0000003 flagged incomplete.");
    client.dialog("ABOR -> 226 ABOR successful. No transfer in progress.\nNOOP -> 200\nRETR * => 550\nRETR #1 => 550");

    let mut client = site.acme_tls();
    let mut data = client.open("STOR cut");
    data.write_all(b"part").unwrap();
    data.tcp.write_all(b"\x17\x03\x03\x10\x00half a record").unwrap();
    data.tcp.shutdown(Shutdown::Write).unwrap();
    client.expect("426");
    assert!(data.all().is_err(), "a failed connection must not end with close_notify");
    assert_eq!(site.states(), "ACME/reset:IC ACME/empty:IC ACME/aborted:IC ACME/cut:IC");
    assert_eq!((site.extract("#4").unwrap().as_slice(), site.extract("cut").is_err()), (&b"part"[..], true));
}

#[test]
fn an_uploader_that_is_killed_leaves_an_incomplete_batch_whichever_socket_closes_first() {
    let site = TestSite::new("", "");
    for (name, data_first) in [("control", false), ("data", true)] {
        let mut client = site.acme();
        let mut data = client.open(&format!("STOR {name}"));
        data.write_all(b"half").unwrap();
        // The server is held in its sync, so that the order is certain however the threads run.
        let held = site.disk.hold_syncs();
        if data_first {
            data.tcp.shutdown(Shutdown::Write).unwrap();
            data.all().unwrap();
        }
        drop((client, data, held));
    }
    eventually(|| {
        site.log().iter().filter(|record| record.number.is_some() && record.failure.to_string() == "145").count() == 2
    });
    assert_eq!(site.states(), "ACME/control:IC ACME/data:IC");
}

#[test]
fn a_download_that_breaks_off_is_offered_again_whole() {
    let site = TestSite::new("", "");
    for (size, tls) in [(100, false), (100, true), (20 << 20, false), (20 << 20, true)] {
        site.add("ACME", "a", &noise(size));
        let mut client = if tls { site.acme_tls() } else { site.acme() };
        for read in [0, size / 2].into_iter().filter(|read| !tls || size > 100 || *read == 0) {
            let mut data = client.open("RETR a");
            data.read_exact(&mut vec![0; read]).unwrap();
            if tls && size == 100 {
                // The handshake leaves the batch unread; wait for it, so that the close is a reset.
                data.tcp.peek(&mut [0]).unwrap();
            }
            drop(data);
            client.expect("426");
        }
        assert!(client.get("RETR a").unwrap() == noise(size));
    }
}

#[test]
fn a_client_that_closed_before_the_data_came_does_not_have_the_batch() {
    let site = TestSite::new("", "");
    site.add("ACME", "a", b"x");
    let mut client = site.acme();
    drop(std::net::TcpStream::connect(client.passive_address()).unwrap());
    client.dialog("RETR a -> 150");
    client.expect("426");
    assert_eq!(site.states(), "ACME/a:AR");
}

#[test]
fn of_two_sessions_one_gets_the_batch() {
    let site = TestSite::new("", "");
    site.add("ACME", "a", b"x");
    let (mut first, mut second) = (site.acme(), site.acme());
    let mut data = first.open("RETR a");
    second.dialog("RETR a => 550\nRETR #1 => 550");
    assert_eq!((data.all().unwrap().as_slice(), site.states().as_str()), (&b"x"[..], "ACME/a:AR"));
    drop(data);
    first.expect("226");
    second.dialog("RETR a => 550");
}

#[test]
fn a_client_that_waits_for_226_before_closing_gets_it_and_the_commit_waits() {
    let site = TestSite::new("", "DISCINTV=0");
    site.add("ACME", "a", b"x");
    let mut client = site.acme();
    let mut data = client.open("RETR a");
    data.all().unwrap();
    site.advance_until_reply(&client);
    client.expect("226");
    assert_eq!(site.states(), "ACME/a:AR");
    drop(data);
    eventually(|| site.states() == "ACME/a:ART");
}

#[test]
fn a_download_that_is_reset_after_its_early_226_stays_on_offer_and_the_console_says_just_that() {
    let mut site = TestSite::new("", "DISCINTV=0");
    site.add("ACME", "a", b"x");
    let mut client = site.acme();
    let data = client.open("RETR a");
    site.advance_until_reply(&client);
    drop(client);
    data.reset();
    eventually(|| site.said("RST125W") == 1);
    site.stop();
    site.start();
    assert_eq!((site.states().as_str(), site.said("RST123W")), ("ACME/a:AR", 0));
}

#[test]
fn a_tls_uploader_that_never_reads_loses_nothing_and_downloads_resume_the_session() {
    let site = TestSite::new("", "");
    let mut client = site.acme_tls();
    let mut data = client.open("STOR big");
    data.write_all(&noise(8_000_000)).unwrap();
    drop(data);
    client.expect("226 Transfer complete. 'big.#0000001' 8,000,000 bytes.");
    let mut data = client.open("RETR big");
    assert_eq!(data.tls.as_ref().unwrap().conn.handshake_kind(), Some(HandshakeKind::Resumed));
    // rustls fails a read that ends without close_notify.
    assert!(data.all().unwrap() == noise(8_000_000));
}

#[test]
fn a_full_disk_is_freed_by_retention_when_nothing_else_can_be_recorded() {
    let site = TestSite::new("RETAIN_BATCH_DAYS=1;RETAIN_LOG_DAYS=1", "DISCINTV=0");
    ["sent", "waiting"].iter().for_each(|id| site.add("ACME", id, b"x"));
    site.disk.fill();
    site.acme().dialog("RETR sent => x");
    for length in [20_000, 500, 0] {
        let note = || crate::repository::Note { key: "filler".into(), value: Some("x".repeat(length)) };
        while site.runtime.block_on(site.running().exchange.repository.keep_note(note())).is_ok() {}
    }
    site.advance(3 * 86_400);
    site.tick_until(|| site.said("1 BATCHES ERASED") == 1);
    assert_eq!(site.states(), "ACME/waiting:AR");
}

#[test]
fn a_full_disk_gives_452_and_downloads_go_on() {
    let site = TestSite::new("", "");
    site.add("ACME", "old", b"x");
    let mut client = site.acme();
    site.disk.set_capacity(Some(33 << 20));
    assert!(client.put("STOR big", &noise(4 << 20)).starts_with("452 STOR failed."));
    site.disk.set_capacity(Some(1 << 20));
    client.dialog("STOR small => 452\nRETR old => x");
    site.disk.set_capacity(None);
    assert!(client.put("STOR again", b"x").starts_with("226"));
    assert_eq!(site.states(), "ACME/old:ART ACME/big:IC ACME/again:CR");
}

#[test]
fn data_connections_are_only_with_the_control_connections_address() {
    let site = TestSite::new("", "");
    site.add("ACME", "a", b"x");
    let (mut client, listener) = (site.acme(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = listener.local_addr().unwrap().port();
    client.dialog(&format!(
        "PORT 127,0,0,2,200,1 -> 501 PORT rejected.
         PORT 127,0,0,1,0,25 -> 501 PORT rejected.
         PORT 1,2,3 -> 501 Syntax Error. Invalid IP address.
         RETR a -> 425
         EPRT |1|127.0.0.1|{port}| -> 200
         NLST -> 150"
    ));
    assert_eq!(Wire::new(listener.accept().unwrap().0).all().unwrap(), b"a\r\n");
    client.expect("226 List complete. Closing data connection. 1 batches listed.");

    let address = client.passive_address();
    let stranger = super::client::dial("127.0.0.2", address);
    client.dialog("RETR a -> 150");
    assert!(Wire::new(stranger).all().is_err());
    assert_eq!(Wire::new(std::net::TcpStream::connect(address).unwrap()).all().unwrap(), b"x");
    client.expect("226");
}

#[test]
fn foreign_data_connections_can_be_allowed_and_l_minus_1_is_the_port_below_the_listener() {
    let site = TestSite::new("", "FTP_ALLOW_FOREIGN_DATA=YES;FTP_DATA_PORT_RANGE=L-1;FTP_PORT_RETRIES=0;DIRFORM=UNIX");
    let (mut client, listener) = (site.acme(), TcpListener::bind("127.0.0.2:0").unwrap());
    client.dialog(&format!("EPRT |1|127.0.0.2|{}| -> 200\nLIST -> 150", listener.local_addr().unwrap().port()));
    // Port 0 chose the listener's port, so another test may hold the one below it.
    if client.reply() != "425 Cannot bind to port in Port Range" {
        assert_eq!(listener.accept().unwrap().1.port() + 1, site.running().addresses[0].port());
    }
    let mut data = Wire::new(super::client::dial("127.0.0.2", client.passive_address()));
    client.dialog("LIST -> 150");
    assert_eq!(data.all().unwrap(), b"");
}

#[test]
fn an_uploader_that_quits_without_its_reply_has_given_up() {
    let site = TestSite::new("", "");
    let mut client = site.acme();
    let held = site.disk.hold_syncs();
    client.open("STOR a").write_all(b"half").unwrap();
    client.send("QUIT");
    drop(held);
    client.expect("426");
    client.expect("221");
    assert_eq!(site.states(), "ACME/a:IC");
}
