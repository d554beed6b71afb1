//! `$$ADD` cards: one upload, several batches.

use super::*;
use crate::batch::codepage::CodePage;
use std::io::Write;

fn granted(options: &str, rest: &str) -> (TestSite, Client) {
    let site = TestSite::new(options, &format!("RECEIVE_OPTIONS=(XMIT=NO);{rest}"));
    site.grant("ACME", "ADD", "BANK*");
    let client = site.acme();
    (site, client)
}

/// An EBCDIC deck in compressed mode, as one mailbox server sends to another.
#[test]
fn a_deck_of_cards_becomes_batches_in_several_mailboxes() {
    let (site, mut client) = granted("VBQROTAT=4", "");
    let deck = [
        "/*SIGNON      PLANT7",
        "$$REQ         ID=ACME",
        "$$DIRECTORY",
        "$$ADD ID=BANK1 BATCHID='WAGES 51' TO=Y VBQ#=5 SCAN=YES XMIT=Y $$END",
        "W1",
        "$$ADD ID=BANK2 BATCHID='TAX 51' EO=Y VBQ#=4 $$END",
        "T1",
        "T2",
        "$$ADD MULTXMIT=Y",
        "R1",
    ];
    let image = |line: &&str| {
        Vec::from_iter(format!("{line:80}").bytes().map(|byte| CodePage::STANDARD.to_ebcdic[usize::from(byte)]))
    };
    let wire = deck.iter().flat_map(|line| [vec![80], image(line)].concat()).chain([0, 0x40]);
    client.dialog("SITE SCAN=ALL -> 200\nMODE C -> 200 Data transfer mode is C.\nSTRU F -> 200 Data structure is F.\nTYPE I -> 200");
    let expected = "\
226-0000000 SCAN=ALL is the initial setting
226-0000000 Batch created: ID=ACME BID='WEEK 51' Batch Number=0000001
226-0000001 Non-$$ADD command removed: /*SIGNON PLANT7
226-0000002 Non-$$ADD command removed: $$REQ ID=ACME
226-0000003 Non-$$ADD command removed: $$DIRECTORY
226-0000004 $$ADD command: $$ADD ID=BANK1 BATCHID='WAGES 51' TO=Y VBQ#=5 SCAN=YES XMIT=Y $$END
226-0000004 $$ADD parameter: ID = BANK1
226-0000004 $$ADD parameter: BATCHID = WAGES 51
226-0000004 $$ADD parameter: TO = Y
226-0000004 $$ADD parameter: XMIT = Y
226-0000004 $$ADD parameter: VBQ# = 05
226-0000004 $$ADD parameter: SCAN = YES
226-0000004 $$ADD approved by security interface: ACME, MAILBOX.MAILBOX.ONLINE.$$ADD.BANK1
226-0000004 $$ADD VBQ05 not available, reverting to VBQ01
226-0000004 $$ADD Batch re-used: ID=BANK1 BID='WAGES 51' Batch Number=0000001
226-0000005 $$ADD command: $$ADD ID=BANK2 BATCHID='TAX 51' EO=Y VBQ#=4 $$END
226-0000005 Batch created: ID=ACME BID='WEEK 51' Batch Number=0000002
226-0000005 $$ADD parameter: ID = BANK2
226-0000005 $$ADD parameter: BATCHID = TAX 51
226-0000005 $$ADD parameter: EO = Y
226-0000005 $$ADD parameter: VBQ# = 04
226-0000005 $$ADD approved by security interface: ACME, MAILBOX.MAILBOX.ONLINE.$$ADD.BANK2
226-0000005 $$ADD Batch re-used: ID=BANK2 BID='TAX 51' Batch Number=0000002
226-0000006 $$ADD command: $$ADD MULTXMIT=Y
226-0000006 Batch created: ID=ACME BID='WEEK 51' Batch Number=0000003
226-0000006 $$ADD parameter: MULTXMIT = Y
226-0000006 $$ADD approved by security interface: ACME, MAILBOX.MAILBOX.ONLINE.$$ADD.ACME
226-0000006 $$ADD Batch re-used: ID=ACME BID='WEEK 51' Batch Number=0000003
226 Transfer complete. 'WEEK 51', 3 $$ADD cards, 800 bytes.";
    assert_eq!(client.put("STOR 'WEEK 51'.#0000077", &Vec::from_iter(wire)), expected);
    assert_eq!(site.states(), "BANK1/WAGES 51:CRU BANK2/TAX 51:CN ACME/WEEK 51:CRM");
    assert_eq!(Vec::from_iter(site.batches().iter().map(|batch| batch.vbq.get())), [1, 4, 1]);
    assert_eq!(site.extract("TAX 51").unwrap(), Vec::from_iter(deck[6..8].iter().flat_map(image)));
}

#[test]
fn the_card_overrides_the_session_which_overrides_the_remote_which_overrides_the_options() {
    let file = b"$$ADD BID=one\n1\n$$ADD BID=two SCAN=NO\n2\n$$ADD BID=three\n3\n";
    let cases = [("ALL", "", "", 2), ("ALL", "SCAN=NO", "", 0), ("NO", "SCAN=NO", "SCAN=YES", 1), ("NO", "", "", 0)];
    for (options, remote, session, cards) in cases {
        let (site, mut client) = granted(&format!("FTP_DEFAULT_SERVER_SCAN={options}"), remote);
        client.ask(&format!("SITE {session}"));
        client.dialog("TYPE A -> 200");
        assert!(client.put("STOR f", file).starts_with("226"));
        let batches = cards.max(1);
        assert_eq!(site.batches().len(), batches);
        let last = [&file[..], b"1\n$$ADD BID=two SCAN=NO\n2\n$$ADD BID=three\n3\n", b"2\n$$ADD BID=three\n3\n"][cards];
        assert_eq!(site.extract(&format!("#{batches}")).unwrap(), last);
    }
}

#[test]
fn a_scanned_file_with_no_card_is_one_batch_and_a_file_name_can_be_a_card() {
    let (site, mut client) = granted("", "SCAN=YES");
    assert!(client.put("STOR f", b"data").ends_with("\n226 Transfer complete. 'f', batch number 0000001, 4 bytes."));
    let reply = client.put("STOR \"$$ ID=BANK1 BID='ACH 1' XMIT=Y PASSWORD=hush\"", b"data");
    assert_eq!(site.states(), "ACME/f:C BANK1/ACH 1:CR");
    assert!(!format!("{reply} {:?}", site.log()).contains("hush"));
    client.dialog("STOR $$ ID=OTHER BID=x => 550 STOR failed. Remote is not authorized.");
}

#[test]
fn if_any_part_fails_every_batch_of_the_upload_is_flagged_i() {
    let endless = format!("$$ADD BID='{}", "A".repeat(100_000));
    let cases = [
        (
            "$$ADD ID=OTHER\nx",
            "550-0000002 $$ADD rejected by security interface: ACME, MAILBOX.MAILBOX.ONLINE.$$ADD.OTHER\n550 Transfer failed.",
            "",
        ),
        ("$$ADD COLOUR=RED\nx", "550-0000002 $$ command rejected: COLOUR is not a keyword of $$ADD.", ""),
        (&endless, "has no closing quote", ""),
        ("$$ADD BID=empty\n", "550 STOR failed. The file is empty.", " ACME/empty:IC"),
    ];
    for (rest, reply, more) in cases {
        let (site, mut client) = granted("", "SCAN=ALL");
        client.dialog("TYPE A -> 200");
        let said = client.put("STOR f", format!("$$ADD ID=BANK1 BID=good XMIT=Y\ndata\n{rest}").as_bytes());
        assert!(said.starts_with("550-") && said.contains(reply), "{said}");
        assert_eq!(site.states(), format!("BANK1/good:IC{more}"));
    }

    let (site, mut client) = granted("", "SCAN=ALL");
    client.dialog("TYPE A -> 200");
    let mut data = client.open("STOR f");
    data.write_all(b"$$ADD ID=BANK1 XMIT=Y\n1\n$$ADD ID=BANK2 XMIT=Y\n2").unwrap();
    eventually(|| site.batches().len() == 2);
    assert_eq!(site.states(), "BANK1/f:IC BANK2/f:IC");
    data.reset();
    client.expect("426-0000000 SCAN=ALL");
    assert_eq!(site.states(), "BANK1/f:IC BANK2/f:IC");
}

#[test]
fn the_reply_stays_bounded_however_many_cards_there_are() {
    let (site, mut client) = granted("", "SCAN=ALL");
    client.dialog("TYPE A -> 200");
    let reply = client.put("STOR f", ("$$DIR\n".repeat(5000) + "data").as_bytes());
    assert_eq!((reply.lines().count(), site.extract("f").unwrap()), (2003, b"data".to_vec()));
}

#[test]
fn the_trace_says_why_scanning_stopped_and_the_rest_is_stored_as_it_came() {
    let rest = "x\r\n$$REQ ID=B\r\n$$ADD BID=inner\r\ny\r\n";
    let cases = [
        ("TYPE I", "$$ADD BID=f $$END", ""),
        ("TYPE A", "", ""),
        ("SITE RIFS=NO", "", "$$DIR\r\n"),
        ("TYPE A", "$$ADD\r\n/*BINASC\r\n", ""),
        ("TYPE A", "$$ADD SCAN=NO\r\n", ""),
        ("SITE SCAN=YES", "$$ADD\r\n", ""),
    ];
    for (reason, (command, cards, kept)) in (1..).zip(cases) {
        let (mut site, mut client) = granted("DIALOG_FTP=ACME", "SCAN=ALL");
        client.dialog(&format!("TYPE A -> 200\n{command} -> 200"));
        assert!(client.put("STOR f", format!("{cards}{kept}{rest}").as_bytes()).starts_with("226"));
        assert_eq!((site.states().as_str(), site.extract("f").unwrap()), ("ACME/f:C", format!("{kept}{rest}").into()));
        assert_eq!(site.said("RST200W"), usize::from(reason <= 3));
        client.dialog("QUIT -> 221");
        site.stop();
        eventually(|| site.traces().concat().contains(&format!("Scanning disabled, reason code {reason}: ")));
    }
}

#[test]
fn in_binary_blocks_a_card_follows_a_record_mark_and_never_a_line_end() {
    let (site, mut client) = granted("", "SCAN=ALL");
    let records: [&[u8]; _] =
        [b"$$ADD BID=one", b"\0\n$$REQ ID=B\n", b"$$DIR", b"$$ADD BID=two", b"\n$$ADD\n", b"\xFF"];
    let wire = records.iter().flat_map(|record| [&[128, 0, record.len() as u8], *record].concat()).chain([64, 0, 0]);
    client.dialog("MODE B -> 200");
    assert!(client.put("STOR f", &Vec::from_iter(wire)).starts_with("226"));
    assert_eq!(site.states(), "ACME/one:C ACME/two:C");
    assert_eq!(
        [site.extract("one").unwrap(), site.extract("two").unwrap()],
        [records[1].to_vec(), records[4..].concat()]
    );
}

#[test]
fn a_list_collects_an_archive_that_holds_a_card_unchanged() {
    let (server, archive) = (scripted::Scripted::ordinary(), "member\0\0\n$$REQ ID=B\n\0");
    server.put("a.tar", archive, 1);
    let site = auto_connect::calling(&server, "&RECVPATH=/;SCAN=ALL", "");
    assert_eq!((auto_connect::run(&site).as_str(), site.extract("a.tar").unwrap()), ("000", archive.into()));
}
