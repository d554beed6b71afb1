//! Whether a data connection is protected, with whom it is made, and which way its bytes go.

use super::{
    auto_connect::run,
    client::{Wire, dial},
    scripted::Scripted,
    *,
};
use crate::{ftp::wire::address::parse_six_numbers, message::Failure};
use std::{
    io::{ErrorKind, Write},
    net::{Shutdown, TcpListener, TcpStream},
};

fn after_auth(site: &TestSite, mechanism: &str) -> Client {
    let mut client = site.connect();
    client.dialog(&format!("AUTH {mechanism} -> 234"));
    client.control.secure(&client.config);
    client.log_on("ACME");
    client
}

#[test]
fn the_mechanism_says_whether_data_is_protected_until_prot_does() {
    for (mechanism, private_data) in [("TLS-P", true), ("ssl", false), ("TLS", false), ("TLS-C", false)] {
        let site = TestSite::new("", "");
        let mut client = Client { private_data, ..after_auth(&site, mechanism) };
        for choice in ["REIN -> 502", "PBSZ 0 -> 200\nPROT C -> 200", "PROT P -> 200"] {
            client.dialog(choice);
            assert!(client.put("STOR a", b"x").starts_with("226"));
            client.dialog("NLST => a|\nRETR a => x");
        }
    }
}

#[test]
fn a_client_that_begins_tls_unasked_neither_takes_nor_leaves_a_batch() {
    let site = TestSite::new("", "");
    site.add("ACME", "pay", b"1");
    let (mut client, mut hello) = (after_auth(&site, "TLS"), Vec::new());
    let mut tls = rustls::ClientConnection::new(client.config.clone(), "127.0.0.1".try_into().unwrap()).unwrap();
    tls.write_tls(&mut hello).unwrap();
    for command in ["RETR pay", "NLST", "STOR new"] {
        let mut data = TcpStream::connect(client.passive_address()).unwrap();
        data.write_all(&hello).unwrap();
        client.dialog(&format!("{command} -> 150"));
        client.expect("426");
    }
    assert_eq!(site.states(), "ACME/pay:AR ACME/new:IC");
    client.dialog("PBSZ 0 -> 200\nPROT C -> 200");
    assert!(client.put("STOR capture", &hello).starts_with("226"));
}

#[test]
fn bytes_that_come_the_wrong_way_fail_a_download_and_a_half_close_does_not() {
    for view in ["", "VIEW=FOLDERS"] {
        for log_on in [TestSite::acme, TestSite::acme_tls] {
            let site = TestSite::new("", view);
            site.add("ACME", "pay", b"1");
            let mut client = log_on(&site);
            let mut data = client.open("RETR pay");
            assert_eq!(data.all().unwrap(), b"1");
            data.write_all(b"?").unwrap();
            drop(data);
            client.expect("426");
            assert_eq!((site.states().as_str(), site.batches()[0].possible_repeat), ("ACME/pay:AR", true));

            let mut data = client.open("RETR pay");
            data.close_notify();
            data.tcp.shutdown(Shutdown::Write).unwrap();
            assert_eq!(data.all().unwrap(), b"1");
            client.expect("226");
            client.dialog("QUIT -> 221");
            assert_eq!(site.failures_of_session(), [Failure::DATA_TRANSFER]);
            assert_eq!(site.states(), "ACME/pay:ART");
        }
    }
}

#[test]
fn a_third_address_in_a_227_is_followed_only_if_the_odf_says_so() {
    for (options, remote, follows) in [
        ("", "", false),
        ("", "PASV_DATA_IPADDR=R227", true),
        ("FTP_CLIENT_PASV_DATA_IPADDR=R227", "", true),
        ("FTP_CLIENT_PASV_DATA_IPADDR=R227", "PASV_DATA_IPADDR=CPADDR", false),
    ] {
        let third = TcpListener::bind("127.0.0.2:0").unwrap();
        let port = third.local_addr().unwrap().port();
        let server = Scripted::new(move |call, line| {
            match line {
                "PASV" => call.say(&format!("227 (127,0,0,2,{},{})", port >> 8, port & 255)),
                "NLST" => call.say("226 No files."),
                _ => return false,
            }
            true
        });
        let bank = format!("{};&RECVPATH=/;{remote};*CONNECT;LISTNAME=L;TYPE=FTP;BANK", server.remote("BANK"));
        let site = TestSite::new(options, &bank);
        assert_eq!(run(&site), if follows { "000" } else { "123" });
        third.set_nonblocking(true).unwrap();
        assert_eq!(third.accept().err().map(|error| error.kind()), (!follows).then_some(ErrorKind::WouldBlock));
        assert_eq!(site.said("names 127.0.0.2, which only PASV_DATA_IPADDR=R227 follows"), usize::from(!follows));
    }
}

#[test]
fn in_active_mode_only_the_servers_own_connection_is_taken() {
    let mut target = None;
    let server = Scripted::new(move |call, line| {
        target = line.strip_prefix("PORT ").map_or(target, parse_six_numbers);
        let own = match line {
            "NLST" => "pay\r\n",
            "RETR pay" => "true",
            _ => return false,
        };
        call.say("150 Here it comes.");
        for (from, text) in [("127.0.0.2", "fake"), ("127.0.0.1", own)] {
            let _ = Wire::new(dial(from, target.unwrap())).write_all(text.as_bytes());
        }
        call.say("226 Sent.");
        true
    });
    server.put("pay", "true", 1);
    let remote = server.remote("BANK").replace("SENDPASV=YES", "SENDPASV=NO");
    let site = TestSite::new("", &format!("{remote};&RECVPATH=/;*CONNECT;LISTNAME=L;TYPE=FTP;BANK"));
    assert_eq!((run(&site).as_str(), site.extract("pay").unwrap()), ("000", b"true".to_vec()));
}
