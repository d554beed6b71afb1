//! The operator's commands, and shutting down.

use super::*;
use std::io::Write;

#[test]
fn directory_files_and_space() {
    let site = TestSite::new("VBQROTAT=2;VBQSIZE=1K", "");
    site.add("ACME", "a batch ID that is longer than 24", &[0; 256]);
    let line =
        "CMB017I - ACME     #0000001 CT=000000001 BID=a batch ID that is longe 0700-2026005   A R      X     VBQ01";
    assert_eq!(site.console("$$DIRECTORY24"), line);
    assert_eq!(
        site.console("$$dir id=acme"),
        format!("{line}\nCMB427I - #0000001 BID=a batch ID that is longer than 24")
    );
    assert_eq!(site.console("$$DIR ID=OTHER"), "CMB166I - NO BATCHES FOUND TO MATCH ID/BID");
    let transcript = [
        ("$$SPACE VBQ01", "CMB235I - VBQ01 %USED=025 HI-ALLOC-RBA=00000000001024 HI-USED-RBA=00000000000256"),
        ("$$DALLOC VBQ01", "refused CMB236I"),
        ("$$ALLOC VBQ03", "refused CMB240I - VBQ03 IS NOT ALLOCATED/DEFINED TO THE SYSTEM"),
        (
            "$$ALLOC VBQ02,C",
            "CMB233I - VBQ02 WAS ALREADY ALLOCATED AND NOW CURRENT COLLECTION FILE (PREV CC VBQ = VBQ01)",
        ),
        ("$$DALLOC VBQ01", "CMB237I - VBQ01 DEALLOCATED"),
        ("$$CONNECT L=NONE", "refused CMB038I"),
        ("$$FROBNICATE", "refused CMB004I"),
    ];
    for (command, answer) in transcript {
        assert!(site.console(command).starts_with(answer), "{command}: {}", site.console(command));
    }
    let files = site.console("$$LIST FILES");
    assert!(
        files.contains("VBQ01       /") && files.contains("VBQ02 AL,CC /") && files.ends_with("END OF $$LIST FILES"),
        "{files}"
    );
    let mut client = site.acme();
    assert!(client.get("LIST").unwrap().ends_with(b"VBQ01 OFFLINE\r\n"));
    client.dialog("RETR * => 450");
    assert_eq!(site.console("$$ALLOC VBQ01"), "CMB233I - VBQ01 IS NOW ALLOCATED");
    assert_eq!(client.get("RETR *").unwrap(), [0; 256]);
}

#[test]
fn a_shutdown_lets_transfers_finish_and_turns_the_rest_away() {
    let mut site = TestSite::new("", "");
    let (mut busy, mut idle) = (site.acme(), site.acme());
    let mut data = busy.open("STOR late");
    assert!(site.console("$$LIST FTP").contains("STOR ACME #0000001"));
    assert_eq!(site.console("$$SHUTDOWN"), "CMB012I - SHUTDOWN REQUEST ACCEPTED");
    idle.expect("421");
    Client::connect(site.running().addresses[0], &site.environment).expect("421 Restante shutdown in progress.");
    assert!(site.console("$$ALLOC VBQ01").starts_with("refused CMB080I"));
    data.write_all(b"x").unwrap();
    drop(data);
    busy.expect("226");
    site.wait();
    assert_eq!((site.said("CMB006I"), site.extract("late").unwrap()), (1, b"x".to_vec()));
    assert!(site.console("$$SHUTDOWN").starts_with("refused"));
}

#[test]
fn an_immediate_shutdown_breaks_transfers_off() {
    let mut site = TestSite::new("", "");
    site.add("ACME", "out", b"x");
    let (mut uploader, mut downloader) = (site.acme(), site.acme());
    let (_up, mut down) = (uploader.open("STOR in"), downloader.open("RETR out"));
    down.all().unwrap();
    site.console("$$SHUTDOWN,I");
    site.wait();
    site.start();
    assert_eq!(site.states(), "ACME/out:AR ACME/in:IC");
    site.acme().dialog("RETR out => x");
    assert!(site.log().iter().any(|record| record.possible_repeat));
}

#[test]
fn a_second_server_is_refused() {
    let site = TestSite::new("", "");
    let second = site.runtime.block_on(Daemon::start(&site.environment, std::future::pending()));
    assert!(matches!(second, Err(daemon::Error::AlreadyRunning(_))));
    assert!(site.console("$$LIST FTP").contains("OF 1000"));
}

#[test]
fn a_refresh_takes_in_remotes_lists_and_certificates_and_drops_no_session() {
    let (site, partner) = (TestSite::new("", ""), scripted::Scripted::ordinary());
    let mut open = site.acme_tls();
    let path = site.environment.site.odf();
    let before = std::fs::read_to_string(&path).unwrap();
    let more = format!(
        "NAME=NEW;TYPE=FTP_CLIENT;{};*CONNECT;LISTNAME=L;TYPE=FTP;TIME=06:00,09:00;BANK",
        partner.remote("BANK")
    );
    site.passwd("NEW", PASSWORD);

    std::fs::write(&path, format!("{before}\n{more}\nNONSENSE=1").replace(';', "\n")).unwrap();
    assert!(site.console("$$REFRESH ODF").starts_with("refused RST048E"));
    site.connect().dialog(&format!("USER NEW -> 331\nPASS {PASSWORD} -> 530"));

    std::fs::write(&path, format!("{before}\n{more}").replace("SSL=YES", "SSL=YES;VBQROTAT=2").replace(';', "\n"))
        .unwrap();
    let certificate = site.environment.site.path("certs/server.pem");
    let old = std::fs::read(&certificate).unwrap();
    std::fs::remove_file(&certificate).unwrap();
    let answer = site.console("$$refresh odf");
    assert!(
        answer.starts_with("RST047I - THE ODF IS REFRESHED: 3 REMOTES, 1 LISTS\nRST049W - A CHANGE TO VPF"),
        "{answer}"
    );
    assert_ne!(std::fs::read(&certificate).unwrap(), old);
    site.connect().start_tls().log_on("NEW");
    assert!(open.put("STOR still", b"here").starts_with("226"));
    eventually(|| {
        site.advance(600);
        site.said("CMB047I") > 0
    });
    assert_eq!((site.said("CMB047I - AUTO CONNECT COMPLETE FOR L AT 07:"), site.said("RST020W")), (0, 0));
}

#[test]
fn stop_ends_the_chosen_sessions_and_start_admits_again() {
    let site = TestSite::new("", "NAME=OTHER;TYPE=FTP_CLIENT");
    site.passwd("OTHER", PASSWORD);
    let (mut busy, mut other) = (site.acme(), site.connect());
    other.log_on("OTHER");
    let mut data = busy.open("STOR whole");
    assert!(site.console("$$STOP RMT=acme").starts_with("CMB182I"));
    data.write_all(b"x").unwrap();
    drop(data);
    busy.expect("226");
    busy.expect("421");

    let _data = other.open("STOR cut");
    assert!(site.console("$$STOP FTP,FTPTHRD=FTPS0002,I").starts_with("CMB182I"));
    eventually(|| site.log().iter().any(|record| record.failure.to_string() == "141"));
    assert_eq!(site.states(), "ACME/whole:CR OTHER/cut:IC");

    assert!(site.console("$$START FTP").starts_with("refused CMB2106W"));
    assert!(site.console("$$STOP FTP").contains("CMB2125I"));
    Client::connect(site.running().addresses[0], &site.environment).expect("421");
    assert!(site.console("$$START FTP").starts_with("CMB2101I"));
    site.acme();
}

#[test]
fn dalloc_with_retry_waits_for_the_file_to_be_idle() {
    let site = TestSite::new("VBQROTAT=2", "DISCINTV=0");
    let mut client = site.acme();
    let mut data = client.open("STOR slow");
    site.console("$$ALLOC VBQ02,C");
    assert!(site.console("$$DALLOC VBQ01").starts_with("refused CMB238I"));
    assert!(site.console("$$DALLOC VBQ01 INUSE=RETRY").starts_with("RST050I"));
    assert!(site.console("$$LIST FILES,PD").starts_with("CMB234I - VBQ01 AL,PD"));
    data.write_all(b"x").unwrap();
    drop(data);
    client.expect("226");
    eventually(|| {
        site.advance(30);
        site.said("CMB237I - VBQ01 DEALLOCATED") == 1
    });
}

#[test]
fn every_display_answers_and_every_action_is_logged_with_its_operator() {
    let site = TestSite::new("", "");
    let transcript = [
        ("$$help dalloc", "RST046I - $$DALLOC file [INUSE"),
        ("$$LIST CERT,SERVER", "CMB2352I"),
        ("$$LIST CERT", "CMB2351I"),
        ("$$LIST SESSIONS", "RST040I"),
        ("$$LIST BACKUP", "RST051I - LAST BACKUP: NONE"),
        ("$$LIST RESOURCES,D", "RST052I"),
        ("$$SPACEX ALL", "CMB422I"),
        ("$$REFRESH FILES", "CMB249I"),
        ("$$TRACE FTPON=ACME", "CMB511I - FTP TRACING WAS TURNED ON FOR 1"),
        ("$$DUMP", "CMB077I"),
        ("$$START SNA", "refused RST045I"),
    ];
    for (command, answer) in transcript {
        assert!(site.console(command).starts_with(answer), "{command}: {}", site.console(command));
    }
    site.acme().put("STOR x", b"secret payroll");
    let traces = site.traces().concat();
    assert!(
        traces.contains("DATA: received 14 bytes") && traces.contains("CMB2353I - Certificate EXPIRES"),
        "{traces}"
    );
    assert!(!traces.contains("payroll"));
    let logged =
        site.log().into_iter().filter(|record| record.who.as_deref() == Some("tester")).flat_map(|record| record.text);
    assert_eq!(Vec::from_iter(logged), ["$$REFRESH FILES: CMB249I", "$$TRACE FTPON=ACME: CMB511I", "$$DUMP: CMB077I"]);
}

#[test]
fn retention_erases_only_old_finished_batches() {
    let site = TestSite::new("RETAIN_BATCH_DAYS=2", "RECEIVE_OPTIONS=(XMIT=NO);DISCINTV=0");
    ["waiting", "sent", "sent late", "deleted", "read"].iter().for_each(|id| site.add("ACME", id, b"x"));
    let mut client = site.acme();
    ["unread", "extracted"].iter().for_each(|id| drop(client.put(&format!("STOR {id}"), b"x")));
    client.dialog("RETR sent => x\nDELE deleted -> 250");
    ["extracted", "read"].iter().for_each(|id| drop(site.extract(id)));
    site.advance(86_400 + 3600);
    client.dialog("RETR sent late => x");
    eventually(|| {
        // Each step passes 03:00 at most once, and the first that finds anything is on the third day.
        site.advance(if site.environment.clock.now() < "2026-01-08T04:00Z".parse().unwrap() { 600 } else { 0 });
        site.said("RST054I - DAILY UPKEEP: 3 BATCHES ERASED") == 1
    });
    assert_eq!(site.states(), "ACME/waiting:AR ACME/sent late:ART ACME/read:ARE ACME/unread:C");
}

#[test]
fn rules_are_listed_stopped_invoked_and_refreshed_from_the_console() {
    let mut site = TestSite::stopped("RULES=YES;RULESEOB=EOB", "");
    let rules = |text: &str| format!("RULE NAME=R\nMESSAGE TEXT='{text} &BID'\nSELECT RULE=R,ID=*\n");
    site.write("rules/eob", rules("old").as_bytes());
    site.start();
    site.add("ACME", "added", b"x");
    let path = site.environment.site.path("rules/eob");
    std::fs::write(&path, "NONSENSE").unwrap();
    let transcript = [
        ("$$LIST RULES", "CMB382I"),
        ("$$REFRESH RULES=EOB", "refused CMB387E"),
        ("$$REFRESH ODF", "refused CMB387E"),
        ("$$STOP RULES=eob", "CMB392I"),
        ("$$INVOKE RULES=EOB,BATCHNUM=1", "refused CMB377I"),
        ("$$START RULES", "CMB374I"),
        ("$$INVOKE BATCHNUM=1", "refused CMB226I"),
        ("$$INVOKE RULES=SCH", "refused CMB231W"),
        ("$$STOP RULES=WKT", "refused RST045I"),
        ("$$INVOKE RULES=EOB,BATCHNUM=1-9", "CMB224I"),
    ];
    for (command, start) in transcript {
        let answer = site.console(command);
        assert!(answer.starts_with(start), "{command}: {answer}");
    }
    eventually(|| site.said("old added") == 1);
    std::fs::write(&path, rules("new")).unwrap();
    assert!(site.console("$$REFRESH ODF").contains("CMB265I"));
    site.acme().put("STOR stored", b"x");
    eventually(|| site.said("new stored") == 1);
}
