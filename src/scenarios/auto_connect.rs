//! The built-in exchange, against the rehearsal partner and against servers that misbehave.

use super::{scripted::Scripted, *};
use crate::{partner::Partner, repository::Kind, tls};
use std::{fs, io::Write};

/// A site whose list L calls BANK.
pub fn calling(server: &Scripted, remote: &str, list: &str) -> TestSite {
    TestSite::new("", &format!("{};{remote};*CONNECT;LISTNAME=L;TYPE=FTP;{list};BANK", server.remote("BANK")))
}

/// Runs the list to its end, and returns its failure code.
pub fn run(site: &TestSite) -> String {
    run_with(site, "")
}

pub fn run_with(site: &TestSite, operands: &str) -> String {
    let before = site.said("CMB047I");
    assert_eq!(site.console(&format!("$$CONNECT L=L {operands}")), "CMB040I - AUTO CONNECT FOR L ACTIVATED");
    eventually(|| site.said("CMB047I") > before);
    site.log().iter().rfind(|record| record.kind == Kind::AcSummary).unwrap().failure.to_string()
}

/// Starts the rehearsal partner with `site`'s certificate authority.
pub fn rehearsal(site: &TestSite, listener: std::net::TcpListener) -> std::path::PathBuf {
    let (certificate, key) = tls::partner_certificate(&site.environment.site, site.environment.clock.now()).unwrap();
    let root = site.environment.site.path("partner");
    ["in", "out/folder"].iter().for_each(|folder| fs::create_dir_all(root.join(folder)).unwrap());
    let partner = Partner { root: root.clone(), certificate, key };
    std::thread::spawn(|| partner.run(listener, Default::default()));
    root
}

fn calling_rehearsal(remote: &str) -> (TestSite, std::net::TcpListener) {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("&IPADDR=127.0.0.1;&PORTNO={};SSL_POLICY=REQUIRED", listener.local_addr().unwrap().port());
    (
        TestSite::new("", &format!("NAME=BANK;TYPE=FTP_SERVER;{address};{remote};*CONNECT;LISTNAME=L;TYPE=FTP;BANK")),
        listener,
    )
}

#[test]
fn a_list_exchanges_with_the_rehearsal_partner_and_a_second_run_moves_nothing() {
    for passive in ["YES", "NO"] {
        let (site, listener) =
            calling_rehearsal(&format!("SENDPASV={passive};&SENDPATH=in;&RECVPATH=out;SEND_TEMP_SUFFIX=.part"));
        let root = rehearsal(&site, listener);
        fs::write(root.join("in/pay"), "theirs").unwrap();
        fs::write(root.join("out/claims.837"), noise(600_000)).unwrap();
        site.add("BANK", "pay", &noise(700_000));
        site.add("L", "../up", b"x");
        for _ in 0..2 {
            assert_eq!(run(&site), "000");
            assert_eq!(site.states(), "BANK/pay:ART L/../up:ART BANK/claims.837:C");
            let mut names =
                Vec::from_iter(fs::read_dir(root.join("in")).unwrap().map(|entry| entry.unwrap().file_name()));
            names.sort();
            assert_eq!(names, ["_._up", "pay", "pay.#0000001"]);
        }
        assert!(fs::read(root.join("in/pay.#0000001")).unwrap() == noise(700_000));
        assert!(site.extract("claims.837").unwrap() == noise(600_000));
        assert_eq!(site.said("CMB043I - SUCCESSFUL TRANSMISSION OF 2 BATCHES FOR L"), 1);
    }
}

#[test]
fn a_partner_whose_certificate_is_not_trusted_gets_nothing() {
    let ((site, listener), stranger) = (calling_rehearsal(""), TestSite::new("", ""));
    rehearsal(&stranger, listener);
    site.add("BANK", "pay", b"x");
    assert_eq!((run(&site).as_str(), site.said("certs/trusted/")), ("150", 1));
    site.write("certs/trusted/bank.pem", &fs::read(stranger.environment.site.path("certs/partner.pem")).unwrap());
    assert_eq!(run(&site), "000");

    let plain = Scripted::ordinary();
    assert_eq!((run(&calling(&plain, "SSL_POLICY=REQUIRED", "")).as_str(), plain.heard("USER")), ("159", 0));
}

#[test]
fn a_timed_list_runs_once_by_its_calendar_and_a_missed_time_is_reported() {
    let server = Scripted::ordinary();
    let odf = format!(
        "{};*CONNECT;LISTNAME=L;TYPE=FTP;TIME=08:00;CALENDAR=C;BANK;*CALENDAR;NAME=C;EXDAYS=TUE",
        server.remote("BANK")
    );
    let mut site = TestSite::new("", &odf);
    let advance_until = |site: &TestSite, time: &str, runs| {
        let time: jiff::Timestamp = time.parse().unwrap();
        site.advance(time.duration_since(site.environment.clock.now()).as_secs().unsigned_abs() - 5);
        eventually(|| {
            site.advance(1);
            std::thread::sleep(std::time::Duration::from_millis(10));
            site.said("CMB040I") == runs
        });
        eventually(|| site.said("CMB047I") == runs);
    };
    advance_until(&site, "2026-01-05T08:00Z", 1);
    site.stop();
    site.start();
    advance_until(&site, "2026-01-07T08:00Z", 2);
    let days = site
        .log()
        .into_iter()
        .filter_map(|record| (record.kind == Kind::AcSummary).then(|| record.time.strftime("%a %H").to_string()));
    assert_eq!(Vec::from_iter(days), ["Mon 08", "Wed 08"]);
    site.stop();
    site.advance(48 * 3600);
    site.start();
    assert_eq!(site.said("RST020W - AUTO CONNECT L DID NOT RUN AT 2026-01-09 08:00 (2 MISSED IN ALL)"), 1);
    assert_eq!(server.heard("USER"), 2);
}

#[test]
fn a_lists_batch_goes_to_every_remote_and_a_retry_only_to_those_that_failed() {
    let mut refusals = 2;
    let busy = move |call: &mut scripted::Call, line: &str| {
        let refuse = line.starts_with("STOR") && refusals > 0;
        refusals -= i32::from(refuse);
        refuse.then(|| call.say("450 Busy.")).is_some()
    };
    let (good, flaky) = (Scripted::ordinary(), Scripted::new(busy));
    let site = TestSite::new(
        "",
        &format!(
            "{};{};*CONNECT;LISTNAME=L;TYPE=FTP;RETRY=1;DELAY=30;FLAKY;GOOD",
            good.remote("GOOD"),
            flaky.remote("FLAKY")
        ),
    );
    site.add("L", "rates", b"x");
    let run_with_retry = |runs| {
        site.console("$$CONNECT L=L");
        eventually(|| {
            site.advance(1);
            site.said("CMB047I") == runs
        });
    };
    run_with_retry(1);
    assert_eq!((site.states().as_str(), good.heard("USER"), flaky.heard("USER")), ("L/rates:AR", 1, 2));
    run_with_retry(2);
    assert_eq!(
        (site.states(), good.files(), flaky.files()),
        ("L/rates:ART".into(), "rates=x".into(), "rates=x".into())
    );
}

#[test]
fn id_lists_types_and_bchsep_shape_what_is_sent() {
    for (entry, files) in
        [("", "a=1 b=2\r\n c=3"), ("BCHSEP=OPT3", "a=12\n c=3"), ("BCHSEP=OPT4 ONEBATCH=YES", "c.#0000003=3")]
    {
        let server = Scripted::ordinary();
        let site = TestSite::new(
            "",
            &format!("{};*CONNECT;LISTNAME=L;TYPE=FTP;BANK {entry} &BEGINLIST=HEAD &IDLIST=ONE", server.remote("BANK")),
        );
        site.add("ONE", "a", b"1");
        site.add_as("ONE", "b", b"2\n", Format::TEXT, Disposition { xmit: true, ..Disposition::default() });
        site.add("HEAD", "c", b"3");
        site.add("BANK", "not listed", b"4");
        assert_eq!((run(&site).as_str(), server.files().as_str()), ("000", files));
    }
}

#[test]
fn the_ledger_passes_over_an_old_file_and_takes_a_new_one_of_the_same_name() {
    for tells_time in [true, false] {
        let server = Scripted::new(move |call, line| {
            (!tells_time && line.starts_with("MDTM")).then(|| call.say("502 No.")).is_some()
        });
        let mut site = calling(&server, "&RECVPATH=/", "");
        for (data, time, batches) in [("one", 1, 1), ("one", 1, 1), ("two", 2, 2)] {
            server.put("daily", data, time);
            assert_eq!((run(&site).as_str(), site.batches().len()), ("000", batches));
            site.stop();
            site.start();
        }
        assert_eq!(site.extract("daily").unwrap(), b"onetwo");
    }
}

#[test]
fn recv_delete_follows_the_commit_and_a_file_just_like_a_deleted_one_is_new() {
    let mut first = true;
    let server = Scripted::new(move |call, line| {
        (line.starts_with("DELE") && std::mem::take(&mut first)).then(|| call.say("550 Locked.")).is_some()
    });
    let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES", "");
    for (code, batches, left) in [("159", 1, "f=x"), ("000", 1, ""), ("000", 2, "")] {
        server.put("f", "x", 1);
        assert_eq!((run(&site).as_str(), site.batches().len(), server.files().as_str()), (code, batches, left));
    }
}

#[test]
fn a_file_that_grows_while_it_is_read_is_read_again_before_it_is_deleted() {
    let mut first = true;
    let server = Scripted::new(move |call, line| {
        if line == "RETR f" && std::mem::take(&mut first) {
            call.shelf.lock().files.get_mut("f").unwrap().0.extend(b" and more");
        }
        false
    });
    let site = calling(&server, "&RECVPATH=/;RECV_DELETE=YES", "");
    server.put("f", "some", 1);
    assert_eq!((run(&site).as_str(), site.states().as_str(), server.heard("DELE")), ("000", "BANK/f:C", 1));
    assert_eq!(site.extract("f").unwrap(), b"some and more");
}

#[test]
fn early_replies_split_replies_and_refused_listings_are_understood() {
    let mut listings = 0;
    let server = Scripted::new(move |call, line| match line {
        "CWD /" => b"250-Welcome\r\n550 x\r\n250 Done\r\n".iter().all(|byte| call.control.write_all(&[*byte]).is_ok()),
        "NLST" => {
            listings += 1;
            (listings <= 2).then(|| call.say(["450 No files.", "550 No files."][listings - 1])).is_some()
        }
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
    server.put("f", "slow", 1);
    let site = calling(&server, "&RECVPATH=/", "");
    for states in ["", "", "BANK/f:C"] {
        assert_eq!((run(&site).as_str(), site.states().as_str()), ("000", states));
    }
    assert_eq!(site.extract("f").unwrap(), b"slow");
}

#[test]
fn a_send_that_the_partner_refuses_or_never_confirms_is_not_flagged() {
    let server = Scripted::new(|call, line| {
        match line {
            "STOR quota" => {
                call.data().reset();
                call.say("552 Quota exceeded.");
            }
            "STOR silent" => {
                call.data().all().unwrap();
                call.control.tcp.shutdown(std::net::Shutdown::Both).unwrap();
            }
            _ => return false,
        }
        true
    });
    let site = calling(&server, "", "");
    site.add("BANK", "quota", &noise(8 << 20));
    site.add("BANK", "fine", b"x");
    site.add("BANK", "silent", b"x");
    assert_eq!((run(&site).as_str(), site.said("552 Quota exceeded.")), ("159", 1));
    assert_eq!(site.states(), "BANK/quota:AR BANK/fine:ART BANK/silent:AR");
    assert_eq!(Vec::from_iter(site.batches().iter().map(|batch| batch.possible_repeat)), [false, false, true]);
    assert_eq!(site.said("hush"), 0);
}

#[test]
fn a_batch_that_we_cannot_read_is_reset_and_cannot_pass_for_a_whole_file() {
    let server = Scripted::ordinary();
    let site = calling(&server, "", "");
    site.add("BANK", "damaged", &noise(600_000));
    let path = site.disk.paths().into_iter().find(|path| path.extension().unwrap() == "batch").unwrap();
    site.disk.edit(&path, |bytes| bytes[550_000] ^= 1);
    assert_eq!((run(&site).as_str(), server.files().as_str()), ("128", ""));
    assert_eq!(site.states(), "BANK/damaged:ARN");
}

#[test]
fn a_listed_name_is_only_ever_a_batch_id() {
    let server = Scripted::ordinary();
    for name in ["../../up", ".in.upload", "a\rDELE keep", "keep"] {
        server.put(name, "x", 1);
    }
    let site = calling(&server, "&RECVPATH=/", "");
    assert_eq!((run(&site).as_str(), site.states().as_str()), ("159", "BANK/up:C BANK/keep:C"));
    assert!(server.shelf.lock().commands.iter().all(|command| !command.contains("DELE")));
}

#[test]
fn an_unreachable_passive_address_suggests_cpaddr_which_then_works() {
    for (setting, code) in [("R227", "123"), ("CPADDR", "000")] {
        let server = Scripted::new(|call, line| {
            let port = call.data_port();
            (line == "PASV").then(|| call.say(&format!("227 (127,0,0,2,{},{})", port >> 8, port & 255))).is_some()
        });
        let site = calling(&server, &format!("&RECVPATH=/;PASV_DATA_IPADDR={setting}"), "");
        assert_eq!((run(&site).as_str(), site.said("PASV_DATA_IPADDR=CPADDR")), (code, usize::from(code != "000")));
    }
}

#[test]
fn a_passing_refusal_of_mdtm_does_not_make_an_old_file_new() {
    let mut asked = 0;
    let server = Scripted::new(move |call, line| {
        asked += i32::from(line.starts_with("MDTM"));
        (line.starts_with("MDTM") && asked == 3).then(|| call.say("450 Busy.")).is_some()
    });
    let site = calling(&server, "&RECVPATH=/", "");
    server.put("f", "x", 1);
    for code in ["000"; 3] {
        assert_eq!((run(&site).as_str(), site.batches().len()), (code, 1));
    }
}

#[test]
fn a_226_is_no_receipt_if_the_partner_then_resets_with_part_of_the_file() {
    let server = Scripted::new(|call, line| {
        if line == "STOR f" {
            let mut data = call.data();
            call.say("226 Thanks.");
            std::io::Read::read_exact(&mut data, &mut [0; 10]).unwrap();
            call.shelf.lock().files.insert("f".into(), (vec![0; 10], 1));
            data.reset();
        }
        line == "STOR f"
    });
    let site = calling(&server, "", "");
    site.add("BANK", "f", &noise(50_000));
    assert_eq!((run(&site).as_str(), site.states().as_str(), server.files().as_str()), ("122", "BANK/f:AR", ""));
}

#[test]
fn a_mailboxs_batch_is_kept_when_only_its_confirmation_is_lost_and_one_that_stays_is_taken_once() {
    let server = Scripted::new(|call, line| {
        match line {
            "PWD" => call.say("257 \"BOX\" is the current working Mailbox ID."),
            "RETR once" => {
                call.data().write_all(b"x").unwrap();
                call.shelf.lock().files.remove("once");
                call.control.tcp.shutdown(std::net::Shutdown::Both).unwrap();
            }
            _ => return false,
        }
        true
    });
    server.put("many", "x", 1);
    server.put("once", "x", 1);
    let site = calling(&server, "&RECVPATH=/", "");
    for code in ["145", "000"] {
        assert_eq!((run(&site).as_str(), site.states().as_str()), (code, "BANK/many:C BANK/once:C"));
    }
}
