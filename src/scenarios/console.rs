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
    let second = site.runtime.block_on(Daemon::start(&site.environment));
    assert!(matches!(second, Err(daemon::Error::AlreadyRunning(_))));
    assert!(site.console("$$LIST FTP").contains("OF 1000"));
}
