//! Certificates of version 1, and files in the forms in which partners send them, in real handshakes.

use super::*;
use crate::{
    odf::{Secret, Tls},
    tls::{
        self, Identity, Trust,
        formats::{
            self,
            tests::{PASSPHRASE, der, sample},
        },
    },
};
use rustls::{ClientConfig, ClientConnection, sign::SingleCertAndKey};

const BY_CERTIFICATE: &str = "SSL_CLIENT_AUTH_POLICY=REQUIRED;SSL_CLIENT_CERT_LOGON=YES";

/// `files` are samples, each as `place=name`.
fn site_with(options: &str, rest: &str, files: &str) -> TestSite {
    let mut site = TestSite::stopped(options, rest);
    for (place, name) in files.split(' ').filter_map(|file| file.split_once('=')) {
        site.write(place, &sample(name));
    }
    site.write("phrase", PASSPHRASE.as_bytes());
    site.start();
    site
}

fn identity(site: &TestSite, cert_file: &str, key_file: &str) -> Identity {
    let (cert_file, key_file, key_passphrase) =
        (cert_file.into(), key_file.into(), Some(Secret::File("phrase".into())));
    let settings = Tls { cert_file, key_file, key_passphrase, session_life: Duration::ZERO, expiry_check: None };
    Identity::of_site(&site.environment.site, &settings)
}

/// For TLS 1.3 and for TLS 1.2.
fn configs(site: &TestSite, trust: Trust, identity: Option<Identity>) -> [Arc<ClientConfig>; 2] {
    let configs = trust.client_configs(&site.environment.clock, identity).unwrap();
    [configs.only_tls_1_2().newest, configs.newest]
}

fn trust(site: &TestSite) -> Trust {
    Trust::load(&site.environment.site).unwrap()
}

fn reply_to_user(site: &TestSite, config: Arc<ClientConfig>) -> String {
    Client { config, ..site.connect() }.start_tls().ask("USER ACME")[..3].into()
}

/// Why a handshake with the site, called by this name, fails at either end.
fn refusal(site: &TestSite, config: Arc<ClientConfig>, host: &'static str) -> String {
    let mut client = site.connect();
    client.dialog("AUTH TLS -> 234");
    let mut tls = ClientConnection::new(config, host.try_into().unwrap()).unwrap();
    let mut stream = rustls::Stream::new(&mut tls, &mut client.control.tcp);
    let error = std::io::Read::read(&mut stream, &mut [0]).unwrap_err();
    tls::explain_certificate(&error).unwrap_or(error.to_string())
}

#[test]
fn version_1_counts_on_either_side_when_it_is_pinned_or_recorded() {
    for kind in ["rsa", "ec"] {
        let site = site_with(
            "SSL_CERT_FILE='own.pem';SSL_KEY_FILE='own.key'",
            &format!("{BY_CERTIFICATE};SSL_CLIENT_CERT_NAME='127.0.0.1'"),
            &format!("own.pem={kind}-v1.pem own.key={kind}.key certs/known/BANK.pem={kind}-v1.pem"),
        );
        let own = || Some(identity(&site, "own.pem", "own.key"));
        for config in configs(&site, trust(&site), None) {
            assert!(refusal(&site, config, "127.0.0.1").contains("is of version 1"));
        }
        let recorded = Trust::of_remote(&site.environment.site, &"BANK".parse().unwrap()).unwrap();
        assert_eq!(configs(&site, recorded, own()).map(|config| reply_to_user(&site, config)), ["331", "331"]);

        site.write("certs/pinned/own.der", &der(&format!("{kind}-v1.pem")));
        assert_eq!(configs(&site, trust(&site), own()).map(|config| reply_to_user(&site, config)), ["230", "230"]);
        for config in configs(&site, trust(&site), None) {
            assert!(refusal(&site, config, "other.example").contains("is not for"));
        }
    }
}

#[test]
fn a_pinned_certificate_of_version_1_is_nothing_without_its_key() {
    let site = site_with("", BY_CERTIFICATE, "certs/pinned/a.pem=ec-v1.pem other.p12=leaf-aes.p12");
    let mut borrowed = identity(&site, "other.p12", "other.p12").load().unwrap();
    borrowed.cert = vec![der("ec-v1.pem")];
    for (count, mut config) in configs(&site, trust(&site), None).into_iter().enumerate() {
        Arc::make_mut(&mut config).client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(borrowed.clone()));
        refusal(&site, config, "127.0.0.1");
        let is_bad_signature = |record: &&Activity| format!("{record:?}").contains("BadSignature");
        eventually(|| site.log().iter().filter(is_bad_signature).count() > count);
    }
}

#[test]
fn our_own_chain_is_shown_in_order_whatever_its_files() {
    let files = "a.p12=leaf-legacy.p12 b.p7b=chain.p7b b.key=leaf-pkcs8-des3.key other.key=ec.key";
    let site = site_with(
        "SSL_CERT_FILE='a.p12';SSL_KEY_PASSPHRASE=file:phrase",
        &format!("{BY_CERTIFICATE};SSL_CLIENT_CERT_NAME='leaf'"),
        &format!("{files} certs/trusted/root.cer=root.pem"),
    );
    site.write("c.pem", &["root.pem", "leaf.key", "issuer.pem", "root.pem", "leaf.pem"].map(sample).concat());
    for (chain, key) in [("a.p12", "absent"), ("a.p12", "other.key"), ("b.p7b", "b.key"), ("c.pem", "c.pem")] {
        assert_eq!(identity(&site, chain, key).load().unwrap().cert, ["leaf.pem", "issuer.pem", "root.pem"].map(der));
        let configs = configs(&site, trust(&site), Some(identity(&site, chain, key)));
        assert_eq!(configs.map(|config| reply_to_user(&site, config)), ["230", "230"]);
    }
    assert!(identity(&site, "b.p7b", "other.key").load().unwrap_err().to_string().contains("does not go with"));
    assert!(site.console("$$LIST CERT").contains("CN=leaf"));
}

#[test]
fn a_bad_file_costs_only_itself_and_is_named_once() {
    let files = "own.p12=leaf-aes.p12 certs/trusted/ca.P12=java.p12 certs/pinned/request.cer=request.der";
    let site = site_with("", &format!("{BY_CERTIFICATE};SSL_CLIENT_CERT_NAME='leaf'"), files);
    let log_on = || {
        let [config, _] = configs(&site, trust(&site), Some(identity(&site, "own.p12", "own.p12")));
        reply_to_user(&site, config)
    };
    assert_eq!((site.said("RST220W"), site.said("give its passphrase in ca.P12.passphrase")), (2, 1));
    assert_eq!(log_on(), "331");
    site.write("certs/trusted/ca.P12.passphrase", b"changeit\r\n");
    site.write("certs/pinned/cut.pem", &sample("root.pem")[..100]);
    assert_eq!([log_on(), log_on()], ["230", "230"]);
    assert_eq!((site.said("RST220W"), site.said("cut.pem: it is damaged"), site.said("changeit")), (3, 1, 0));
}

#[test]
fn check_names_each_file_that_cannot_be_used() {
    let bank = "NAME=BANK;TYPE=FTP_SERVER;SSL_CERT_FILE='own.p12';SSL_KEY_PASSPHRASE=hush";
    let site =
        site_with("", bank, "own.p12=leaf-aes.p12 certs/pinned/a.cer.txt=leaf.pem certs/known/BANK.pem=leaf.key");
    site.write("certs/pinned/notes.txt", b"Ask Jo.");
    site.write("certs/pinned/good.p7b", formats::pem("PKCS7", &sample("chain.p7b")).as_bytes());
    site.write("certs/trusted/empty.crt", b"");
    let faults = tls::check_files(&site.environment.site, &site.running().exchange.settings());
    let expected = [
        "empty.crt: it holds no certificate",
        "a.cer.txt: it is not in use",
        "BANK.pem: it holds no certificate",
        "own.p12: the passphrase in SSL_KEY_PASSPHRASE is wrong",
    ];
    assert_eq!(faults.len(), expected.len(), "{faults:?}");
    for (fault, text) in faults.iter().zip(expected) {
        assert!(fault.to_string().contains(text), "{fault}");
    }
}
