//! FTP clients that die around the final reply, and those that only look as if they had.

use super::{Client, TestSite, eventually};
use crate::{message::Failure, repository::Kind};
use std::io::Write;

/// Runs a test in clear and under TLS, in both views.
fn in_every_way(test: impl Fn(&TestSite, Client)) {
    for view in ["", "VIEW=FOLDERS"] {
        for log_on in [TestSite::acme, TestSite::acme_tls] {
            let site = TestSite::new("", view);
            test(&site, log_on(&site));
        }
    }
}

impl TestSite {
    /// Waits for the end of the only session, and returns the failures that are logged for batches.
    pub(super) fn failures_of_session(&self) -> Vec<Failure> {
        eventually(|| self.log().iter().any(|record| record.kind == Kind::RcSummary));
        let of_batches = self.log().into_iter().filter(|record| record.number.is_some());
        of_batches.map(|record| record.failure).filter(|failure| *failure != Failure::NONE).collect()
    }
}

fn upload_half(client: &mut Client) {
    let mut data = client.open("STOR pay");
    data.write_all(b"half").unwrap();
    data.close_notify();
    data.tcp.shutdown(std::net::Shutdown::Write).unwrap();
    data.all().unwrap();
}

fn die_with_the_reply_unread(client: Client) {
    client.control.tcp.peek(&mut [0]).unwrap();
}

#[test]
fn an_uploader_that_dies_after_the_commit_is_named_in_a_warning() {
    in_every_way(|site, mut client| {
        upload_half(&mut client);
        die_with_the_reply_unread(client);
        assert_eq!(site.failures_of_session(), [Failure::UNCONFIRMED]);
        assert_eq!(site.said("RST122W - BATCH 0000001 IN ACME"), 1);
    });
}

#[test]
fn an_abor_that_comes_after_the_commit_is_named_in_a_warning() {
    in_every_way(|site, mut client| {
        upload_half(&mut client);
        client.expect("226");
        client.dialog("ABOR -> 226\nQUIT -> 221");
        assert_eq!((site.failures_of_session(), site.said("RST122W")), (vec![Failure::UNCONFIRMED], 1));
    });
}

#[test]
fn a_downloader_that_dies_after_the_commit_is_named_in_a_warning() {
    in_every_way(|site, mut client| {
        site.add("ACME", "pay", b"1");
        client.open("RETR pay").all().unwrap();
        die_with_the_reply_unread(client);
        assert_eq!(site.failures_of_session(), [Failure::IN_DOUBT]);
        assert_eq!((site.said("RST123W - BATCH 0000001 IN ACME"), site.states().as_str()), (1, "ACME/pay:ART"));
    });
}

#[test]
fn a_download_whose_control_connection_closed_first_stays_on_offer_as_a_possible_repeat() {
    in_every_way(|site, mut client| {
        site.add("ACME", "pay", b"1");
        let mut data = client.open("RETR pay");
        data.all().unwrap();
        drop((client, data));
        assert_eq!(site.failures_of_session(), [Failure::CONTROL_CLOSED]);
        assert_eq!((site.said("RST124W - BATCH 0000001 IN ACME"), site.states().as_str()), (1, "ACME/pay:AR"));
        assert!(site.batches()[0].possible_repeat);
    });
}

#[test]
fn a_downloader_that_quits_before_the_reply_has_the_batch_and_a_warning() {
    in_every_way(|site, mut client| {
        site.add("ACME", "pay", b"1");
        let mut data = client.open("RETR pay");
        data.all().unwrap();
        client.send("QUIT");
        drop((client, data));
        assert_eq!((site.failures_of_session(), site.states().as_str()), (vec![Failure::IN_DOUBT], "ACME/pay:ART"));
    });
}

#[test]
fn a_client_that_reads_its_reply_may_leave_without_quit() {
    let leavings: [fn(Client); 3] = [
        drop,
        |mut client| client.control.close_notify(),
        |mut client| {
            client.send("NOOP");
            die_with_the_reply_unread(client);
        },
    ];
    for (leave, uploads) in leavings.into_iter().flat_map(|leave| [(leave, true), (leave, false)]) {
        in_every_way(|site, mut client| {
            if uploads {
                assert!(client.put("STOR pay", b"1").starts_with("226"));
            } else {
                site.add("ACME", "pay", b"1");
                client.dialog("RETR pay => 1");
            }
            leave(client);
            assert_eq!((site.failures_of_session(), site.said("RST12")), (vec![], 0));
        });
    }
}

#[test]
fn behind_a_proxy_an_upload_without_close_notify_or_quit_is_named_in_a_warning() {
    for notifies in [true, false] {
        let site = TestSite::new("PROXY_ADDRESSES=127.0.0.2", "");
        let address = site.running().addresses[0];
        let mut tcp = super::client::dial("127.0.0.2", address);
        write!(tcp, "PROXY TCP4 127.0.0.1 127.0.0.1 40000 {}\r\n", address.port()).unwrap();
        let mut client = Client::over(tcp, &site.environment);
        client.reply();
        let mut client = client.start_tls();
        client.log_on("ACME");
        client.dialog("PBSZ 0 -> 200\nPROT P -> 200");
        let mut data = client.open("STOR pay");
        data.write_all(b"half").unwrap();
        if notifies {
            data.close_notify();
        }
        drop(data);
        client.expect("226");
        drop(client);
        assert_eq!(site.failures_of_session().len(), usize::from(!notifies));
        assert_eq!(site.said("RST122W"), usize::from(!notifies));
    }
}

#[test]
fn an_upload_that_is_short_of_its_allo_is_named_or_refused_as_the_remote_says() {
    for (setting, reply, state, warnings) in [
        ("", "226", "ACME/cut:CR", 1),
        ("FTP_SHORT_OF_ALLO=FAIL", "426", "ACME/cut:IC", 0),
        ("FTP_SHORT_OF_ALLO=IGNORE", "226", "ACME/cut:CR", 0),
    ] {
        let site = TestSite::new("", setting);
        let mut client = site.acme();
        client.dialog("ALLO 8 R 80 -> 202");
        assert!(client.put("STOR cut", b"half").starts_with(reply));
        assert_eq!(site.states(), state);
        // The size counts for one upload, and text may grow on its way.
        for allo in ["", "ALLO 4 -> 202", "ALLO 3 -> 202", "ALLO many -> 202"] {
            client.dialog(allo);
            assert!(client.put("STOR whole", b"full").starts_with("226"));
        }
        drop(client);
        assert_eq!(site.failures_of_session().len(), usize::from(!setting.ends_with("IGNORE")));
        assert_eq!((site.said("RST122W"), site.said("RST122W - BATCH 0000001 IN ACME")), (warnings, warnings));
    }
}

#[test]
fn a_missing_close_notify_tells_only_of_a_client_that_has_sent_one() {
    let site = TestSite::new("", "");
    let mut client = site.acme_tls();
    for notifies in [false, false, true, false, false] {
        let mut data = client.open("STOR pay");
        data.write_all(b"1").unwrap();
        if notifies {
            data.close_notify();
        }
        drop(data);
        client.expect("226");
    }
    client.dialog("QUIT -> 221");
    assert_eq!((site.failures_of_session(), site.said("RST122W - BATCH 0000004")), (vec![Failure::UNCONFIRMED], 1));
}
