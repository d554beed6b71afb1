//! Behind a load balancer. The test plays it, from 127.0.0.2.

use super::{
    Client, TestSite,
    client::{Wire, dial},
    eventually, noise,
};
use crate::daemon::Daemon;
use std::{
    io::Write,
    net::{SocketAddr, TcpListener, TcpStream},
};

const BALANCER: &str = "127.0.0.2";
const LISTED: &str = "PROXY_ADDRESSES=(127.0.0.2/31,fd00::/8);CONSLOG=YES";
const EVERY_LISTENER: &str =
    "FTP_IMPLICIT_PORT='127.0.0.1',0;SFTP_SERVER_PORT='127.0.0.1',0;HTTP_SERVER_PORT='127.0.0.1',0";

/// The header for a client at `peer` that called 127.0.0.80.
fn text(peer: &str) -> Vec<u8> {
    format!("PROXY TCP4 {peer} 127.0.0.80 40000 21\r\n").into()
}

fn binary(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
    [b"\r\n\r\n\0\r\nQUIT\n", &[0x20 | command, family][..], &(rest.len() as u16).to_be_bytes(), rest].concat()
}

fn relay(to: SocketAddr, header: &[u8]) -> Wire {
    let mut wire = Wire::new(dial(BALANCER, to));
    wire.write_all(header).unwrap();
    wire
}

/// The address in a reply to PASV.
fn pasv(client: &mut Client) -> SocketAddr {
    crate::ftp::wire::address::find_six_numbers(&client.ask("PASV")).unwrap()
}

impl TestSite {
    fn with_every_listener(options: &str) -> Self {
        let mut site = Self::stopped(&format!("{LISTED};{EVERY_LISTENER};{options}"), "");
        // With one key there, the slow ones are not made.
        let key = site.environment.site.path("certs/ssh_host_ed25519_key");
        std::fs::create_dir_all(key.parent().unwrap()).unwrap();
        crate::sftp::key_file::make_key(&key, crate::sftp::key_file::Kind::Ed25519).unwrap();
        site.start();
        site
    }

    fn relayed(&self, header: &[u8]) -> Client {
        Client::over(relay(self.running().addresses[0], header).tcp, &self.environment)
    }

    fn acme_relayed(&self, header: &[u8]) -> Client {
        let mut client = self.relayed(header);
        client.expect("220");
        client.log_on("ACME");
        client
    }

    fn web_address(&self) -> SocketAddr {
        let shown = self.shown.lock();
        shown.iter().find(|line| line.contains("HTTP")).unwrap().rsplit(' ').next().unwrap().parse().unwrap()
    }

    /// The status of a request that follows `header`.
    fn http(&self, header: &[u8], request: &str, body: &str) -> String {
        let form = "Host: x\r\nContent-Type: application/x-www-form-urlencoded";
        let request = format!("{request} HTTP/1.1\r\n{form}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        relay(self.web_address(), &[header, request.as_bytes()].concat()).line()[9..12].into()
    }

    fn health(&self) -> String {
        self.http(&binary(0, 0, b""), "GET /healthz", "")
    }
}

#[test]
fn the_log_and_the_roster_have_the_real_address_from_either_version() {
    let site = TestSite::new(LISTED, "");
    let with_fields = [&[192, 0, 2, 2, 127, 0, 0, 80, 0x9C, 0x40, 0, 21, 4, 0x0F, 0xA0][..], &[0; 4000]].concat();
    let six = [&[0x20, 1, 0x0D, 0xB8][..], &[0; 11], &[4], &[0; 15], &[1, 0x9C, 0x40, 0, 21]].concat();
    for (header, peer) in [
        (text("192.0.2.1"), "192.0.2.1:40000"),
        (binary(1, 0x11, &with_fields), "192.0.2.2:40000"),
        (b"PROXY TCP6 ::ffff:192.0.2.3 ::ffff:127.0.0.80 40000 21\r\n".into(), "192.0.2.3:40000"),
        (binary(1, 0x21, &six), "[2001:db8::4]:40000"),
    ] {
        // What follows a header in the same packet is the client's.
        let mut client = site.relayed(&[&header[..], b"NOOP\r\n"].concat());
        client.expect("220");
        client.reply();
        client.log_on("ACME");
        assert_eq!(site.said(&format!(" {peer}")), 1, "{peer}");
        assert!(site.console("$$LIST FTP").contains(peer), "{peer}");
        assert!(site.log().iter().any(|record| record.address.as_deref() == Some(peer)), "{peer}");

        let mut slow = site.relayed(b"");
        header.chunks(header.len() / 30 + 1).for_each(|piece| {
            slow.control.write_all(piece).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(1));
        });
        slow.expect("220");
    }
    assert_eq!(site.said(BALANCER), 0);
}

#[test]
fn failures_block_the_client_and_not_the_balancer() {
    let site = TestSite::new(&format!("{LISTED};FTP_LOGON_FAILURE_LIMIT=2"), "");
    let mut guesser = site.relayed(&text("192.0.2.1"));
    guesser.expect("220");
    guesser.dialog("USER ACME -> 331\nPASS a -> 530\nUSER ACME -> 331\nPASS b -> 530");
    site.relayed(&text("192.0.2.1")).expect("421");
    site.acme_relayed(&text("192.0.2.2"));
}

#[test]
fn a_header_from_an_unlisted_address_is_only_a_bad_command() {
    for site in [TestSite::new(LISTED, ""), TestSite::new("CONSLOG=YES", "")] {
        let mut client = site.connect_from("127.0.0.4");
        client.control.write_all(&text("192.0.2.1")).unwrap();
        client.expect("5");
        client.log_on("ACME");
        assert_eq!((site.said("127.0.0.4:"), site.said("192.0.2.1")), (1, 0));
    }
}

#[test]
fn a_listed_address_needs_a_good_header_in_good_time() {
    let site = TestSite::new(LISTED, "");
    for (header, cause) in [
        (b"USER ACME\r\n".into(), "it sent no PROXY header"),
        (b"PROXY TCP4 192.0.2.1 nowhere 1 2\r\n".into(), "malformed"),
        (b"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\n".into(), "malformed"),
        ([&b"PROXY UNKNOWN "[..], &[b'x'; 94]].concat(), "longer than 107 bytes"),
        (binary(1, 0x11, &[0; 4081]), "longer than 4096 bytes"),
        (binary(1, 0x11, &[0; 11]), "malformed"),
        (binary(7, 0x11, &[0; 12]), "malformed"),
    ] {
        site.advance(60);
        site.shown.lock().clear();
        for _ in 0..3 {
            assert_eq!(site.relayed(&header).reply(), "");
        }
        site.acme_relayed(&text("192.0.2.1"));
        eventually(|| site.said(cause) > 0);
        assert_eq!(site.said("RST120W"), 1, "{cause}");
    }
    site.advance(60);
    let mut silent = site.relayed(b"PROXY TCP4 192.");
    site.acme_relayed(&text("192.0.2.1"));
    site.advance_until_reply(&silent);
    assert_eq!(silent.reply(), "");
    eventually(|| site.said("no whole PROXY header came in 5 seconds") == 1);
}

#[test]
fn health_checks_take_no_seat_and_leave_no_record() {
    let site = TestSite::with_every_listener("FTP_MAX_SERVER_THREADS=1");
    let _only_seat = site.acme_relayed(&text("192.0.2.1"));
    let before = (site.log().len(), site.shown.lock().len());
    for (address, answer) in
        site.running().addresses.iter().zip(["220 Restante is ready.\r\n", "", "SSH-2.0-Restante\r\n"])
    {
        drop(dial(BALANCER, *address));
        let mut own = Wire::new(dial(BALANCER, *address));
        let port = own.tcp.local_addr().unwrap().port();
        write!(own, "PROXY TCP4 {BALANCER} 127.0.0.1 {port} {}\r\n", address.port()).unwrap();
        let others = [b"PROXY UNKNOWN\r\n".into(), binary(0, 0, b""), binary(0, 0x11, &[9; 12])];
        for mut check in others.map(|header| relay(*address, &header)).into_iter().chain([own]) {
            assert_eq!(check.all().unwrap(), answer.as_bytes());
        }
    }
    assert_eq!(site.health(), "200");
    assert_eq!((site.log().len(), site.shown.lock().len()), before);
}

#[test]
fn implicit_ftps_and_the_web_console_know_the_real_address() {
    let site = TestSite::with_every_listener("");
    let mut client = Client::over(relay(site.running().addresses[1], &text("192.0.2.1")).tcp, &site.environment);
    client.control.secure(&client.config);
    client.expect("220");
    client.log_on("ACME");
    assert_eq!(site.said("192.0.2.1:40000"), 1);
    assert_eq!(site.http(&text("192.0.2.2"), "POST /login", "name=a&password=b"), "401");
    assert_eq!(site.said("WEB CONSOLE LOGON REFUSED FOR ? FROM 192.0.2.2:40000"), 1);
}

#[test]
fn data_goes_straight_between_the_node_and_the_real_address() {
    let site = TestSite::new(&format!("{LISTED};FTP_PASV_ADDRESS=127.0.0.9"), "");
    let mut client = site.acme_relayed(&text("127.0.0.7"));
    client.dialog("EPSV -> 502 EPSV cannot lead past the load balancer. Use PASV.");
    let address = pasv(&mut client);
    assert_eq!(address.ip().to_string(), "127.0.0.9");
    let (mut stranger, mut data) = (Wire::new(dial("127.0.0.8", address)), dial("127.0.0.7", address));
    client.dialog("STOR a -> 150");
    assert!(stranger.all().is_err());
    data.write_all(b"straight").unwrap();
    drop(data);
    client.expect("226");

    let listener = TcpListener::bind("127.0.0.7:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    client.dialog(&format!("EPRT |1|{BALANCER}|{port}| -> 501\nEPRT |1|127.0.0.7|{port}| -> 200\nRETR a -> 150"));
    assert_eq!(Wire::new(listener.accept().unwrap().0).all().unwrap(), b"straight");
    client.expect("226");

    let mut six = site.acme_relayed(b"PROXY TCP6 2001:db8::1 2001:db8::80 40000 21\r\n");
    six.dialog("EPSV 1 -> 522\nEPSV -> 425 Passive mode cannot lead past the load balancer over IPv6");
}

/// A site with one passive port of its own, which it finds in a file.
fn with_own_port(options: &str, rest: &str) -> (TestSite, SocketAddr) {
    // An address that no other test listens on, so that the port stays free.
    static NEXT: std::sync::atomic::AtomicU8 = std::sync::atomic::AtomicU8::new(1);
    let address = SocketAddr::from(([127, 0, 80, NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)], 0));
    let free = TcpListener::bind(address).unwrap().local_addr().unwrap();
    let mut site = TestSite::stopped(&format!("{LISTED};FTP_PASV_PORTS=file:ports;{options}"), rest);
    let odf = site.environment.site.odf();
    std::fs::write(&odf, std::fs::read_to_string(&odf).unwrap().replace("127.0.0.1", &free.ip().to_string())).unwrap();
    site.write("ports", format!("{0}-{0}\r\n", free.port()).as_bytes());
    site.start();
    (site, free)
}

#[test]
fn a_node_s_own_ports_are_forwarded_from_the_address_that_was_called() {
    let (site, own) = with_own_port("", "");
    site.add("ACME", "a", b"forwarded");
    let mut client = site.acme_relayed(&text("127.0.0.7"));
    assert_eq!(pasv(&mut client), ([127, 0, 0, 80], own.port()).into());
    assert_eq!(client.passive_address(), own);
    let _by_proxy = relay(own, &text("127.0.0.7"));
    client.dialog("RETR a -> 150");
    client.expect("425");
    assert!(site.log().iter().any(|record| format!("{record:?}").contains("needs FTP_PROXY_DATA=YES")));

    client.passive_address();
    let mut by_nat = Wire::new(dial("127.0.0.7", own));
    client.dialog("RETR a -> 150");
    assert_eq!(by_nat.all().unwrap(), b"forwarded");
    drop(by_nat);
    client.expect("226");
}

#[test]
fn data_through_the_proxy_must_name_the_same_client_and_keeps_no_header() {
    for (rest, strangers) in [("", &["192.0.2.2"][..]), ("FTP_ALLOW_FOREIGN_DATA=YES", &[])] {
        let (site, own) = with_own_port("FTP_PROXY_DATA=YES", rest);
        assert_eq!(site.said("FTP_PROXY_DATA=YES: a transfer"), 1);
        let mut client = site.acme_relayed(&text("192.0.2.1"));
        client.passive_address();
        client.dialog("STOR a -> 150");
        for header in strangers.iter().map(|peer| text(peer)).chain([b"no header".into(), binary(0, 0, b"")]) {
            assert!(relay(own, &header).all().is_err());
        }
        drop(relay(own, &[text("192.0.2.1"), noise(50_000)].concat()));
        client.expect("226");
        assert_eq!(site.extract("a").unwrap(), noise(50_000));
    }
}

#[test]
fn a_node_s_value_is_checked_at_the_start_and_at_each_refresh() {
    let refusal = |site: &TestSite| {
        site.runtime.block_on(Daemon::start(&site.environment, std::future::pending())).err().unwrap().to_string()
    };
    assert_eq!(
        refusal(&TestSite::stopped("FTP_PASV_ADDRESS=env:RESTANTE_NEVER_SET", "")),
        "FTP_PASV_ADDRESS=env:RESTANTE_NEVER_SET: the server's environment has no RESTANTE_NEVER_SET"
    );
    let mut site = TestSite::stopped("FTP_PASV_ADDRESS=file:address", "");
    let path = site.environment.site.path("address");
    std::fs::write(&path, "node1").unwrap();
    assert_eq!(refusal(&site), "FTP_PASV_ADDRESS=file:address: it does not hold an IPv4 address");
    std::fs::write(&path, "192.0.2.1\n").unwrap();
    site.start();
    for (content, answer, told) in [("", "refused RST048E", "192.0.2.1"), ("192.0.2.2", "RST", "192.0.2.2")] {
        std::fs::write(&path, content).unwrap();
        assert!(site.console("$$REFRESH ODF").starts_with(answer));
        assert_eq!(pasv(&mut site.acme()).ip().to_string(), told);
    }
}

#[test]
fn a_shutdown_is_announced_before_anyone_is_refused_and_until_the_last_transfer_ends() {
    let mut site = TestSite::with_every_listener("SHUTDOWN_NOTICE=20");
    let web = site.web_address();
    assert_eq!(site.health(), "200");
    assert!(site.console("$$SHUTDOWN").starts_with("CMB012I"));
    assert_eq!(site.health(), "503");
    site.relayed(b"PROXY UNKNOWN\r\n").expect("421");
    eventually(|| site.said("RST121I - SHUTDOWN BEGINS IN 20 SECONDS") == 1);
    site.advance(19);
    let mut late = site.acme();
    let mut data = late.open("STOR a");

    site.advance(1);
    eventually(|| site.said("CMB081I") == 1);
    site.relayed(&text("192.0.2.1")).expect("421");
    assert_eq!(site.health(), "503");
    data.write_all(b"whole").unwrap();
    drop(data);
    late.expect("226");
    site.wait();
    assert!(TcpStream::connect(web).is_err());
}

#[test]
fn an_immediate_shutdown_cuts_the_notice_short() {
    let mut site = TestSite::with_every_listener("SHUTDOWN_NOTICE=600");
    site.console("$$SHUTDOWN");
    site.console("$$SHUTDOWN,I");
    site.wait();
}
