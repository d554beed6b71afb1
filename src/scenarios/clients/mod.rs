//! The folder view as clients use it by default, over FTP and SFTP alike.

mod dead_sftp;
mod fetched;
mod making_way;
mod parts;
mod sftp;

use super::{Client, TestSite, eventually, noise};
use crate::sftp::key_file::{Kind, make_key};
use sftp::Sftp;

/// What a client does with files. Each answer is `false` or `None` if the server refuses.
trait Files {
    fn store(&mut self, path: &str, data: &[u8]) -> bool;
    fn fetch(&mut self, path: &str) -> Option<Vec<u8>>;
    fn size(&mut self, path: &str) -> Option<u64>;
    fn delete(&mut self, path: &str) -> bool;
    fn rename(&mut self, from: &str, to: &str) -> bool;
    fn make_folder(&mut self, path: &str) -> bool;
    /// The names in a folder, with `|` between them.
    fn names(&mut self, path: &str) -> String;
}

impl Files for Client {
    fn store(&mut self, path: &str, data: &[u8]) -> bool {
        self.put(&format!("STOR {path}"), data).starts_with("226")
    }

    fn fetch(&mut self, path: &str) -> Option<Vec<u8>> {
        self.get(&format!("RETR {path}")).ok()
    }

    fn size(&mut self, path: &str) -> Option<u64> {
        self.ask(&format!("SIZE {path}")).strip_prefix("213 ")?.parse().ok()
    }

    fn delete(&mut self, path: &str) -> bool {
        self.ask(&format!("DELE {path}")).starts_with("250")
    }

    fn rename(&mut self, from: &str, to: &str) -> bool {
        self.ask(&format!("RNFR {from}")).starts_with("350") && self.ask(&format!("RNTO {to}")).starts_with("250")
    }

    fn make_folder(&mut self, path: &str) -> bool {
        self.ask(&format!("MKD {path}")).starts_with("257")
    }

    fn names(&mut self, path: &str) -> String {
        let listing = String::from_utf8(self.get(&format!("NLST {path}")).unwrap()).unwrap();
        Vec::from_iter(listing.lines().map(|line| line.rsplit('/').next().unwrap())).join("|")
    }
}

type LogOn = fn(&TestSite) -> Box<dyn Files>;

/// ACME's uploads are for the site. OTHER may fetch from ACME's mailbox too.
fn stopped_site(options: &str) -> TestSite {
    let site = TestSite::stopped(
        &format!("SFTP_SERVER_PORT='127.0.0.1',0;TEMP_PREFIXES=(.);{options}"),
        "RECEIVE_OPTIONS=(XMIT=NO);VIEW=FOLDERS;NAME=OTHER;TYPE=FTP_CLIENT",
    );
    make_key(&site.environment.site.path("certs/ssh_host_ed25519_key"), Kind::Ed25519).unwrap();
    site.passwd("OTHER", super::PASSWORD);
    site.grant("OTHER", "DIR,REQ", "ACME");
    site
}

fn new_site(options: &str) -> TestSite {
    let mut site = stopped_site(options);
    site.start();
    site
}

/// Runs a test once for each protocol, on a new site.
fn over_both(options: &str, test: impl Fn(TestSite, LogOn)) {
    test(new_site(options), |site| Box::new(site.acme()));
    test(new_site(options), |site| Box::new(Sftp::log_on(site)));
}

#[test]
fn making_a_mailbox_that_is_there_succeeds_and_no_other_folder_can_be_made() {
    over_both("", |site, log_on| {
        let mut client = log_on(&site);
        for path in ["/", "/ACME", "/acme/", ".", "~", "ACME"] {
            assert!(client.make_folder(path), "{path}");
        }
        assert!(!client.make_folder("/OTHER") && !client.make_folder("new"));
        assert!(client.store("ACME/pay", b"1"));
        assert_eq!((client.names("ACME"), site.states()), ("pay".into(), "ACME/pay:C".into()));
    });
}

#[test]
fn a_name_with_operands_or_too_long_is_refused_and_not_misfiled() {
    over_both("", |site, log_on| {
        let mut client = log_on(&site);
        for name in ["$$ ID=BANK BID='pay'", "\"$$ ID=BANK\"", "/ACME/$$ADD BID=x", &"n".repeat(1025)] {
            assert!(!client.store(name, b"1"), "{name}");
        }
        assert!(client.store("$$money", b"1"));
        assert_eq!(site.states(), "ACME/$$money:C");
    });
    let long = format!("STOR {}", "n".repeat(1025));
    for site in [new_site(""), TestSite::new("", "")] {
        assert!(site.acme().put(&long, b"1").contains("too long: it may have 1,024 bytes"));
    }
}

#[test]
fn in_the_mailbox_view_listing_what_pwd_names_lists_the_mailbox_unless_a_batch_has_that_name() {
    let site = TestSite::new("", "");
    site.add("ACME", "pay", b"1");
    let mut client = site.acme();
    client.dialog("NLST ACME => pay|\nNLST ACME/ => pay|");
    site.add("ACME", "ACME", b"1");
    client.dialog("NLST ACME => ACME|\nNLST ACME/ => pay|ACME|");
}

#[test]
fn the_log_has_a_files_whole_name() {
    over_both("", |site, log_on| {
        let name = format!("Счёт-{}-part02.csv", "9".repeat(70));
        assert!(log_on(&site).store(&name, b"1"));
        let record = site.log().into_iter().find(|record| record.number.is_some()).unwrap();
        assert_eq!(record.name.as_ref(), Some(&name));
        assert!(name.len() > record.batch_id.as_ref().unwrap().as_str().len());
        assert!(crate::operator::csv::line(&record).split(',').any(|field| field == name));
    });
}
