//! Generic and anonymous remotes, passwords, blocking, certificates, CCC, implicit TLS, and bad input.

use super::*;
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use std::io::Write;

#[test]
fn generic_remotes_keep_their_own_names_and_anonymous_has_only_public() {
    let site = TestSite::new(
        "MBXSECURE=OFF",
        "NAME=STORE*;TYPE=FTP_CLIENT;NAME=ANONYMOUS;TYPE=FTP_CLIENT;RECEIVE_OPTIONS=(XMIT=YES)",
    );
    site.passwd("STORE7", PASSWORD);
    site.connect().dialog(
        "USER store8 -> 331\nPASS Secret-1 -> 530\nUSER store7 -> 331\nPASS Secret-1 -> 230 STORE7 is logged on.",
    );
    let mut guest = site.connect();
    guest.dialog(
        "USER anonymous -> 331\nPASS a/b/b -> 230 ANONYMOUS is logged on. Current working Mailbox is \"PUBLIC\".",
    );
    guest.put("STOR a", b"x");
    guest.dialog(
        "CWD ACME -> 550\nSTOR /ACME/a => 550 STOR failed. Remote is not authorized.\nDELE a -> 550\nRETR a => x",
    );
    TestSite::new("", "").connect().dialog("USER anonymous -> 331\nPASS me@example.com -> 530");
}

#[test]
fn only_an_explicit_setting_lifts_the_grants() {
    let cases = [
        ("MBXSECURE=BATCH", "550", 1),
        ("MBXSECURE=WARN", "226", 1),
        ("MBXSECURE=LOGON", "226", 0),
        ("MBXSECURE=OFF;FTPSECURE=ALL", "550", 1),
    ];
    for (options, code, warnings) in cases {
        let site = TestSite::new(options, "");
        assert!(site.acme().put("STOR /OTHER/a", b"x").starts_with(code), "{options}");
        assert_eq!((site.said("RST030W"), site.said("RST043W")), (warnings, usize::from(code == "226")), "{options}");
        site.connect().dialog("USER ACME -> 331\nPASS wrong -> 530");
    }
}

#[test]
fn password_case_is_as_the_remote_says() {
    for (case, stored, codes) in [
        ("MIXED", "PASS", [530, 230]),
        ("UPPER", "PASS", [230, 230]),
        ("BOTH", "PASS", [230, 230]),
        ("BOTH", "Pass", [230, 530]),
    ] {
        let site = TestSite::new("", &format!("PASSWORD_CASE={case}"));
        site.passwd("ACME", stored);
        for (typed, code) in ["Pass", "PASS"].iter().zip(codes) {
            site.connect().dialog(&format!("USER ACME -> 331\nPASS {typed} -> {code}"));
        }
    }
}

#[test]
fn a_partner_changes_its_password_and_must_when_it_has_expired() {
    let site = TestSite::new("PASSWORD_EXPIRY_DAYS=30;FTP_LOGON_FAILURE_LIMIT=0", "");
    let attempt =
        |password: &str, reply: &str| site.connect().dialog(&format!("USER ACME -> 331\nPASS {password} -> {reply}"));
    site.passwd("ACME", "a/b/b");
    attempt("a/b/b", "230 ACME");
    site.advance(30 * 24 * 3600);
    attempt("a/b/b", "539 Logon attempt rejected, password expired.");
    attempt("wrong/new/new", "530 Logon attempt rejected.");
    attempt("a/b/b/one/two", "530 New passwords are not the same. Logon attempt rejected.");
    attempt("a/b/b/n/w/n/w", "230-Password has been changed.");
    attempt("n/w/n/w/n/w", "530");
    attempt("n/w", "230 ACME");
    attempt("a/b/b", "530");
}

#[test]
fn repeated_failures_slow_and_then_block_only_that_address() {
    let site =
        TestSite::new("FTP_LOGON_FAILURE_LIMIT=4;FTP_LOGON_BLOCK_TIME=600;FTP_CONNECT_INTERVAL=9999", "DISCINTV=0");
    let (mut open, mut waiting, mut guesser) = (site.acme(), site.connect(), site.connect());
    site.connect().dialog(&"USER ACME -> 331\nPASS guess -> 530\n".repeat(3));
    guesser.dialog("USER NOBODY -> 331");
    guesser.send("PASS guess");
    eventually(|| site.said("RST032W") == 1);
    assert!(!guesser.has_reply());
    site.advance_until_reply(&guesser);
    guesser.expect("530");
    waiting.dialog("USER ACME -> 331\nPASS Secret-1 -> 421 Too many failed logons");
    Client::connect(site.running().addresses[0], &site.environment).expect("421 Too many failed logons");
    open.dialog("NOOP -> 200");
    site.connect_from("127.0.0.2").log_on("ACME");
    site.advance(600);
    site.acme();
}

#[test]
fn connections_that_never_log_on_cannot_keep_another_address_out() {
    let site = TestSite::new("FTP_MAX_SERVER_THREADS=3", "");
    let (mut partner, mut oldest, _next) = (site.acme(), site.connect(), site.connect());
    site.connect_from("127.0.0.2").log_on("ACME");
    assert_eq!(oldest.reply(), "");
    partner.dialog("NOOP -> 200");
}

/// A client that presents a certificate for `name`, signed by `issuer` or else by itself.
fn presenting(site: &TestSite, name: &str, issuer: Option<&Issuer<KeyPair>>) -> (Client, String) {
    let (key, mut params, mut roots) =
        (KeyPair::generate().unwrap(), CertificateParams::default(), RootCertStore::empty());
    params.distinguished_name.push(DnType::CommonName, name);
    let certificate = issuer.map_or_else(|| params.self_signed(&key), |issuer| params.signed_by(&key, issuer)).unwrap();
    roots.add(CertificateDer::from_pem_file(site.environment.site.path("certs/ca.pem")).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let mut config = builder.with_client_auth_cert(vec![certificate.der().clone()], key.into()).unwrap();
    config.time_provider = Arc::new(site.environment.clock.clone());
    (Client { config: config.into(), ..site.connect() }.start_tls(), certificate.pem())
}

#[test]
fn a_client_certificate_must_be_trusted_and_carry_the_remotes_name() {
    let remotes = "SSL_CLIENT_AUTH_POLICY=REQUIRED;NAME=MAYBE;TYPE=FTP_CLIENT;SSL_CLIENT_AUTH_POLICY=OPTIONAL;NAME=NEVER;TYPE=FTP_CLIENT;\
                   NAME=ROBOT;TYPE=FTP_CLIENT;SSL_CLIENT_AUTH_POLICY=REQUIRED;SSL_CLIENT_CERT_NAME='robot.example.com';SSL_CLIENT_CERT_LOGON=YES";
    let site = TestSite::new("", remotes);
    ["MAYBE", "NEVER"].iter().for_each(|name| site.passwd(name, PASSWORD));
    let (key, mut params) = (KeyPair::generate().unwrap(), CertificateParams::default());
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    site.write("certs/trusted/partners.pem", params.self_signed(&key).unwrap().pem().as_bytes());
    let issuer = Some(&Issuer::new(params, key));
    let cases = [
        ("ACME", Some(("acme", issuer)), "230"),
        ("ACME", None, "530"),
        ("ACME", Some(("MAYBE", issuer)), "530"),
        ("ACME", Some(("ACME", None)), "530"),
        ("MAYBE", None, "230"),
        ("MAYBE", Some(("ACME", issuer)), "530"),
        ("NEVER", Some(("ACME", None)), "230"),
        ("ROBOT", Some(("ROBOT", issuer)), "530"),
    ];
    for (name, certificate, code) in cases {
        let mut client = certificate
            .map_or_else(|| site.connect().start_tls(), |(owner, issuer)| presenting(&site, owner, issuer).0);
        client.dialog(&format!("USER {name} -> 331\nPASS Secret-1 -> {code}"));
        // So that the failures are forgotten, and none is made to wait.
        site.advance(1000);
    }
    let (mut robot, pem) = presenting(&site, "robot.example.com", None);
    robot.dialog("USER ROBOT -> 331");
    site.write("certs/trusted/robot.pem", pem.as_bytes());
    robot.dialog("USER ROBOT -> 230 ROBOT is logged on.\nPBSZ 0 -> 200\nPROT P -> 200");
    assert!(robot.put("STOR a", b"x").starts_with("226"));
}

#[test]
fn after_ccc_commands_are_read_in_clear_whenever_close_notify_comes() {
    let site = TestSite::new("", "SSL_CCC_POLICY=REQUIRED");
    for timing in ["prompt", "late", "absent"] {
        let mut client = site.acme_tls();
        client.dialog("PASV -> 550 Local policy requires CCC to be active.\nCCC -> 200");
        assert_eq!(client.control.all().unwrap(), b"");
        let mut tls = client.control.tls.take().unwrap();
        tls.conn.send_close_notify();
        if timing != "prompt" {
            client.dialog("NOOP -> 200");
        }
        if timing != "absent" {
            tls.flush().unwrap();
        }
        client.dialog("PROT C -> 504 Command invalid in CCC mode");
        assert!(client.put("STOR a", b"private").starts_with("226"));
        client.dialog("RETR a => private");
    }
    let site = TestSite::new("", "");
    site.acme_tls().dialog("CCC -> 534 CCC not allowed by Server.\nNOOP -> 200");
    site.acme().dialog("CCC -> 533 CCC Command invalid.");
}

#[test]
fn implicit_ftps_protects_both_connections_unasked() {
    let site = TestSite::new("FTP_IMPLICIT_PORT='127.0.0.1',0;SSL_DEFAULT_POLICY=REQUIRED", "");
    site.connect().dialog("USER NOBODY -> 550\nUSER ACME -> 550");
    let mut client = Client { private_data: true, ..Client::connect(site.running().addresses[1], &site.environment) };
    client.control.secure(&client.config);
    client.expect("220");
    client.log_on("ACME");
    client.put("STOR a", b"x");
    client.dialog("RETR a => x");
}

#[test]
fn close_notify_can_be_required_of_uploads() {
    let site = TestSite::new("", "SSL_REQUIRE_CLOSE_NOTIFY=YES");
    let mut client = site.acme_tls();
    client.open("STOR cut").write_all(b"x").unwrap();
    client.expect("426");
    assert!(client.put("STOR whole", b"x").starts_with("226"));
    assert_eq!(site.states(), "ACME/cut:IC ACME/whole:CR");
}

#[test]
fn a_certificate_near_its_end_is_warned_of_daily() {
    let site = TestSite::new("SSL_CHECK_CERT_EXPIRE=SERVER;SSL_CHECK_CERT_EXPIRE_WARN_DATE=30", "");
    for (days, message) in [
        (800, "CMB2349I - WARNING Certificate will EXPIRE 04/04/2028"),
        (20, "CMB2350I - WARNING Certificate has EXPIRED"),
    ] {
        assert_eq!(site.said(message), 0);
        site.advance(days * 24 * 3600);
        eventually(|| {
            site.advance(600);
            site.said(message) > 0
        });
    }
}

#[test]
fn long_lines_and_noise_end_their_own_session_and_no_other() {
    let site = TestSite::new("", "");
    let mut partner = site.acme();
    for logged_on in [false, true] {
        let connect = || if logged_on { site.acme() } else { site.connect() };
        let mut client = connect();
        client.control.write_all(&[b'A'; 8000]).unwrap();
        client.expect("500 Command rejected: a line is longer than 4096 bytes.");
        assert_eq!(client.reply(), "");

        let mut client = connect();
        client.control.write_all(&noise(20_000)).unwrap();
        let replies = Vec::from_iter(std::iter::repeat_with(|| client.reply()).take_while(|reply| !reply.is_empty()));
        assert!(replies.len() <= 33 && replies.last().unwrap().starts_with("421"), "{replies:?}");
    }
    partner.dialog("NOOP -> 200");
}

#[test]
fn a_partners_own_certificate_cannot_vouch_for_another_name() {
    for (folder, is_ca) in [("trusted", IsCa::ExplicitNoCa), ("pinned", IsCa::Ca(BasicConstraints::Unconstrained))] {
        let site = TestSite::new("", "SSL_CLIENT_AUTH_POLICY=REQUIRED");
        let (key, mut params) = (KeyPair::generate().unwrap(), CertificateParams::default());
        params.is_ca = is_ca;
        site.write(&format!("certs/{folder}/other.pem"), params.self_signed(&key).unwrap().pem().as_bytes());
        presenting(&site, "ACME", Some(&Issuer::new(params, key))).0.dialog("USER ACME -> 331\nPASS Secret-1 -> 530");
    }
}
