//! Each script that `init` writes.

use super::{
    auto_connect::{run, run_with},
    scripted::Scripted,
    *,
};

fn with_library(server: &Scripted, remote: &str, entry: &str) -> TestSite {
    let bank = format!("{};{remote}", server.remote("BANK"));
    let mut site = TestSite::stopped("", &format!("{bank};*CONNECT;LISTNAME=L;TYPE=FTP;BANK {entry}"));
    site.runtime.block_on(daemon::init(&site.environment)).unwrap();
    site.start();
    assert_eq!(site.said("RST043W"), usize::from(entry.is_empty()));
    site
}

#[test]
fn logon_changes_the_password_and_leaves_the_rest_to_the_built_in_exchange() {
    let server = Scripted::ordinary();
    let site = with_library(&server, "LOGON_SCRIPT=LOGON;&NEWPASS=fresh", "");
    site.add("BANK", "pay", b"x");
    assert_eq!(
        (run(&site).as_str(), server.heard("PASS hush/fresh/fresh"), server.files().as_str()),
        ("000", 1, "pay=x")
    );
}

#[test]
fn retry_calls_again_after_a_broken_logon_but_not_after_a_refused_one() {
    for (answer, calls, failures) in [("421 Busy.", 2, 0), ("530 No.", 1, 1)] {
        let mut first = true;
        let server = Scripted::new(move |call, line| {
            let refuse = line.starts_with("PASS") && std::mem::take(&mut first);
            refuse.then(|| call.say(answer)).is_some()
        });
        let site = with_library(&server, "LOGON_SCRIPT=RETRY;DISCINTV=0", "AC_SCRIPT=SEND");
        site.console("$$DIALOG FTPON=*");
        site.console("$$CONNECT L=L");
        eventually(|| {
            // Only the pause is to pass, not SCRIPT_INTERVAL_TIME.
            site.advance(if site.traces().concat().ends_with("The timer is off.\n") { 10 } else { 0 });
            site.said("CMB047I") == 1
        });
        assert_eq!((server.heard("USER"), site.said("ERROR (164)")), (calls, failures));
    }
}

#[test]
fn nobatch_calls_only_when_there_is_something_for_send_to_send() {
    let server = Scripted::ordinary();
    let site = with_library(&server, "LOGON_SCRIPT=NOBATCH;&SENDPATH=in", "AC_SCRIPT=SEND");
    assert_eq!((run(&site).as_str(), server.heard("")), ("000", 0));
    site.add("L", "a b", b"1");
    site.add("L", "c", b"2");
    assert_eq!((run_with(&site, "ID=L BID='a b'").as_str(), server.files().as_str()), ("000", "a b.#0000001=1"));
    assert_eq!((run(&site).as_str(), run(&site).as_str(), server.heard("CWD in")), ("000", "000", 2));
    assert_eq!(site.states(), "L/a b:ART L/c:ART");
}

#[test]
fn receive_and_sendrecv_collect_each_file_once() {
    let server = Scripted::ordinary();
    let site = with_library(&server, "&SENDPATH=in;&RECVPATH=out", "AC_SCRIPT=RECEIVE");
    assert_eq!(run(&site), "000");
    server.put("empty", "", 1);
    server.put("claims", "a\nb", 1);
    assert_eq!((run(&site).as_str(), run(&site).as_str(), site.states().as_str()), ("126", "000", "BANK/claims:C"));
    site.add("BANK", "pay", b"x");
    assert_eq!((run_with(&site, "ACSCRIPT=SENDRECV").as_str(), server.heard("CWD /")), ("000", 1));
    // This server has one directory under every name, so what was sent comes back.
    assert_eq!(site.states(), "BANK/claims:C BANK/pay:ART BANK/pay.#0000002:C");
    assert_eq!(site.batches()[0].format, Format::BINARY);
}

#[test]
fn without_recvpath_nothing_is_collected_and_an_odf_bid_holds_nothing_back() {
    let server = Scripted::ordinary();
    let site = with_library(&server, "RECV_DELETE=YES;&BID=other", "AC_SCRIPT=SENDRECV");
    site.add("BANK", "pay", b"x");
    assert_eq!((run_with(&site, "ID=BANK").as_str(), server.files().as_str()), ("000", "pay.#0000001=x"));
    assert_eq!(site.states(), "BANK/pay:ART");
}

#[test]
fn idlist_sends_the_named_mailboxes_in_order() {
    let server = Scripted::ordinary();
    let site = with_library(&server, "", "AC_SCRIPT=IDLIST &BEGINLIST=Z &IDLIST=B,A &ENDLIST=C");
    ["A", "B", "C", "Z", "BANK"].iter().for_each(|mailbox| site.add(mailbox, mailbox, b"x"));
    assert_eq!(run(&site), "000");
    let commands = server.shelf.lock().commands.clone();
    assert_eq!(
        String::from_iter(commands.iter().filter_map(|command| command.strip_prefix("STOR ")?.get(..1))),
        "ZBAC"
    );
}
