//! SITE and its relatives, and the data's TYPE, MODE and STRU.

use super::*;
use crate::batch::{Attributes, codepage::CodePage};
use std::io::Write;

#[test]
fn the_small_commands_give_the_originals_replies() {
    let site = TestSite::new("FTP_LOGON_REPLY=2;Authorised use only;220 Call 555-0100", "SYST215='MVS on &OSNAME'");
    let greeting = Client::connect(site.running().addresses[0], &site.environment).reply();
    assert_eq!(greeting, "220-Authorised use only\n220-220 Call 555-0100\n220 Restante is ready for a new user.");
    let mut client = site.acme();
    client.dialog(
        r#"SYST -> 215 MVS on Linux
           ACCT 1 -> 200 Account accepted.
           TYPE e n -> 200 Data representation type is E N.
           TYPE L 8 -> 200 Local data representation byte length is 8.
           TYPE X -> 501 TYPE rejected. Invalid parameter.
           MODE -> 501 Syntax error. Missing the mode-code parameter.
           MODE Z -> 501 Syntax error. MODE Z is invalid.
           MODE BB -> 501 Syntax error. Mode parameter is greater than 1 character.
           STRU P -> 501 Unknown structure parameter P. Structure is F.
           NOOP x -> 501 Syntax error. Parameters are not permitted with the NOOP command.
           QUIT x -> 501
           PWD x -> 504 The PWD command does not support parameters.
           STAT x -> 504 STAT command failed.
           STOU x -> 504 The STOU command does not support parameters.
           CWD -> 501 Syntax error. Missing the Mailbox ID parameter.
           CWD a b -> 501 Syntax error. Too many parameters.
           CWD TOOLONGID -> 501 Syntax error. TOOLONGID is invalid for Mailbox ID parameter.
           CWD /$$ id=box -> 250 CWD was successful. Current working Mailbox is "BOX".
           CWD / -> 250 CWD was successful. Current working Mailbox is "ACME".
           MKD x -> 502 Command not supported.
           APPE x -> 502
           APSV -> 502
           HELP a b -> 501
           SITE FTA -> 504
           SITE IDENT PROD_ID=1 PROD_REL=1.5.00 -> 200 PROD_ID=0 PROD_REL=
           SITE KALIVEON=600 KALIVEOFF -> 200"#,
    );
    assert!(client.ask("FEAT").contains("\n REST STREAM\n") && client.ask("HELP").contains("STOU"));
    assert!(client.ask("HELP SITE").contains("214- ONEBATCH=YES|NO: "));
}

#[test]
fn site_changes_all_or_nothing_and_attributes_are_kept() {
    let site = TestSite::new("", "");
    let mut client = site.acme();
    client.dialog(
        "SITE FIXrecfm 80 LRECL=80 RECFM=FB BLKSIZE=23440 -> 200 SITE command was accepted.
         SITE cyl pri=5,sec=2 BID='from host' -> 200
         SITE ONEBATCH=YES LRECL=99999 -> 501 Parameter not recognized. The following text was not accepted: LRECL=99999
         SITE CHMOD 644 x -> 501",
    );
    let (mut data, opening) = client.try_open("STOU").unwrap();
    assert_eq!(opening, "150 FILE: from host.#0000001");
    data.write_all(&[0; 2000]).unwrap();
    drop(data);
    client.expect("226 Transfer complete. 'from host.#0000001' 2,000 bytes.");
    let (recfm, allocation) = (Some("FB".into()), Some("CYLINDERS".into()));
    let kept = Attributes {
        lrecl: Some(80),
        blksize: Some(23440),
        recfm,
        allocation,
        primary: Some(5),
        secondary: Some(2),
        directory: None,
    };
    assert_eq!((&site.batches()[0].attributes, site.batches()[0].records), (&kept, 25));
    let status = client.ask("STAT");
    for part in
        ["211-User: ACME", "TYPE: I  MODE: S  STRUcture: F", "LRECL=80", "ONEBATCH=NO", "2 Kbytes received for 1 batch"]
    {
        assert!(status.contains(part), "{part} in {status}");
    }
    client.dialog("SITE RESET -> 200");
    assert!(client.ask("SITE").contains("LRECL=0"));
}

#[test]
fn a_chosen_vbq_serves_one_upload_unless_it_is_kept() {
    let site = TestSite::new("VBQROTAT=3", "");
    let mut client = site.acme();
    for line in ["VBQ#=2", "XMIT=Y", "VBQ#=03 KEEP", "XMIT=Y"] {
        client.dialog(&format!("SITE {line} -> 200"));
        client.put("STOR a", b"x");
    }
    assert_eq!(Vec::from_iter(site.batches().iter().map(|batch| batch.vbq.get())), [2, 1, 3, 3]);
    site.console("$$DALLOC VBQ03");
    client.dialog("STOR a => 450 STOR failed. File or directory inaccessible.\nSITE VBQ#=9 -> 541 SITE rejected. Requested VBQ not allocated.");
}

#[test]
fn xmit_multxmit_eo_and_to_govern_later_sends_and_extracts() {
    let site = TestSite::new("", "RECEIVE_OPTIONS=(XMIT=NO)");
    let mut client = site.acme();
    for option in ["XMIT", "MULTXMIT", "EO", "TO"] {
        client.dialog(&format!("SITE RESET {option}=YES -> 200"));
        client.put(&format!("STOR {option}"), b"x");
    }
    assert_eq!(site.states(), "ACME/XMIT:CR ACME/MULTXMIT:CRM ACME/EO:CN ACME/TO:CRU");
    assert!(site.extract("TO").is_err() && site.extract("#4").is_err());
    assert!(site.extract("EO").is_ok() && site.extract("EO").is_err());
    client.dialog("RETR * => xxx\nRETR * => x\nRETR #1 => x\nRETR #3 => 550\nRETR #4 => 550");
    assert_eq!(site.states(), "ACME/XMIT:CRT ACME/MULTXMIT:CRM ACME/EO:CEUN ACME/TO:CRTUN");
}

#[test]
fn a_transmit_once_batch_that_broke_off_is_locked_until_the_operator_does_as_told() {
    let site = TestSite::new("", "RECEIVE_OPTIONS=(TO=YES)");
    let mut client = site.acme();
    client.put("STOR once", b"x");
    let data = client.open("RETR once");
    data.tcp.peek(&mut [0]).unwrap();
    drop(data);
    client.expect("426");
    client.dialog("RETR once => 550");
    let advice = site.shown.lock().iter().find(|line| line.starts_with("RST010W")).unwrap().clone();
    assert!(site.console(&advice[advice.find("$$").unwrap()..]).starts_with("CMB167I"));
    client.dialog("RETR once => x");
    let refused = [
        ("BATCHID=#1 OFF=T", "165"),
        ("ID=ACME ON=I", "162"),
        ("ID=ACME", "164"),
        ("OFF=T", "164"),
        ("ID=NONE ON=R", "166"),
    ];
    for (operands, id) in refused {
        assert!(site.console(&format!("$$STATFLG {operands}")).starts_with(&format!("refused CMB{id}I")), "{operands}");
    }
}

#[test]
fn rest_resumes_only_what_this_remote_has_begun() {
    let site = TestSite::new("", "NAME=OTHER;TYPE=FTP_CLIENT");
    site.passwd("OTHER", PASSWORD);
    site.grant("OTHER", "REQ", "ACME");
    site.add("ACME", "a", &noise(16 << 20));
    let (mut client, mut other) = (site.acme(), site.connect());
    other.log_on("OTHER");
    client.dialog("REST x -> 501\nREST 5 -> 350\nSTOR b => 554\nREST 5 -> 350\nRETR a => 554");
    let data = client.open("RETR a");
    data.tcp.peek(&mut [0]).unwrap();
    drop(data);
    client.expect("426");
    other.dialog("REST 5 -> 350\nRETR /ACME/a => 554");
    client.dialog("REST 99999999 -> 350\nRETR a => 554");
    for offset in [300_000, 16_000_000] {
        client.dialog(&format!("REST {offset} -> 350"));
        assert!(client.get("RETR a").unwrap() == noise(16 << 20)[offset..]);
        assert_eq!(site.states(), "ACME/a:ART");
    }
    site.add("ACME", "a", b"a new batch of the same name");
    client.dialog("REST 5 -> 350\nRETR a => 554\nRETR a => a new batch of the same name\nMODE B -> 200\nREST 5 -> 504");
}

#[test]
fn text_stored_in_any_representation_is_fetched_in_any_other() {
    let site = TestSite::new("", "RECEIVE_OPTIONS=(MULTXMIT=YES)");
    let mut client = site.acme();
    // Two lines, `A` and `BBB`.
    let forms: [(&str, &[u8]); 8] = [
        ("A S F", b"A\r\nBBB\r\n"),
        ("E S F", b"\xc1\x15\xc2\xc2\xc2\x15"),
        ("A S R", b"A\xff\x01BBB\xff\x01\xff\x02"),
        ("E S R", b"\xc1\xff\x01\xc2\xc2\xc2\xff\x01\xff\x02"),
        ("A B F", b"\0\0\x08A\r\nBBB\r\n\x40\0\0"),
        ("E B R", b"\x80\0\x01\xc1\x80\0\x03\xc2\xc2\xc2\x40\0\0"),
        ("E C F", b"\x02\xc1\x15\x83\xc2\x01\x15\0\x40"),
        ("A C R", b"\x01A\0\x80\x83B\0\x80\0\x40"),
    ];
    let set = |client: &mut Client, form: &str| {
        let commands = ["TYPE", "MODE", "STRU"].iter().zip(form.split(' '));
        client.dialog(&String::from_iter(commands.map(|(verb, code)| format!("{verb} {code} -> 200\n"))));
    };
    for (stored, wire) in forms {
        set(&mut client, stored);
        assert!(client.put(&format!("STOR {stored}"), wire).starts_with("226"));
        for (fetched, wire) in forms {
            set(&mut client, fetched);
            assert_eq!(client.get(&format!("RETR {stored}")).unwrap(), wire, "{stored} as {fetched}");
        }
    }
    assert!(site.batches().iter().all(|batch| batch.records == 2));
    assert_eq!(site.batches()[5].flags.to_string(), "CRMF19");
    set(&mut client, "I S R");
    client.put("STOR binary", b"\xff\xff\n\xff\x01\x15\xff\x03");
    set(&mut client, "E B R");
    assert_eq!(client.get("RETR binary").unwrap(), b"\x80\0\x02\xff\n\x80\0\x01\x15\x40\0\0");
    set(&mut client, "I S F");
    client.dialog("SIZE binary -> 213 3");
}

#[test]
fn a_block_mode_client_may_wait_for_the_reply_with_its_connection_open() {
    let site = TestSite::new("", "");
    let mut client = site.acme();
    client.dialog("MODE B -> 200 Data transfer mode is B.");
    let mut data = client.open("STOR a");
    data.write_all(b"\x40\0\x01x").unwrap();
    client.expect("226");
}

#[test]
fn malformed_or_cut_framing_is_refused_and_flagged_i() {
    let site = TestSite::new("", "");
    let (mut client, mut other) = (site.acme(), site.acme());
    let cases: [(&str, &[u8], &str); 4] = [
        ("B", b"plain text", "550 Transfer failed."),
        ("B", b"\0\0\x01x", "550 Transfer failed."),
        ("C", b"\x01x\0\x07", "550 Transfer failed. Decompression error."),
        ("C", b"\x7fshort", "550 Transfer failed. Decompression error."),
    ];
    for (mode, wire, reply) in cases {
        client.dialog(&format!("MODE {mode} -> 200"));
        assert!(client.put("STOR bad", wire).starts_with(reply), "{wire:?}");
    }
    other.dialog("RETR * => 550");
    assert_eq!(site.states(), ["ACME/bad:IC"; 4].join(" "));
}

#[test]
fn rifs_kirn_edi_image_text_and_a_custom_table() {
    let mut site = TestSite::stopped(
        "",
        "RECEIVE_OPTIONS=(MULTXMIT=YES);NAME=HOST;TYPE=FTP_CLIENT;TRANSLATE=GERMAN;IMAGE_TEXT=EBCDIC",
    );
    let mut table = CodePage::STANDARD;
    table.to_ebcdic[usize::from(b'[')] = 0x63;
    site.write("translate/german.tbl", &[table.to_ebcdic, table.to_ascii].concat());
    site.passwd("HOST", PASSWORD);
    site.grant("HOST", "REQ", "ACME");
    site.start();
    let (mut client, mut host) = (site.acme(), site.connect());
    client.dialog("TYPE A -> 200");
    for (name, option) in [("lines", "RIFS=YES"), ("bytes", "RIFS=NO"), ("kept", "RIFS=YES KIRN=YES")] {
        client.dialog(&format!("SITE {option} -> 200"));
        client.put(&format!("STOR {name}"), b"[\n");
    }
    assert_eq!([client.get("RETR lines").unwrap(), client.get("RETR bytes").unwrap()], [&b"[\r\n"[..], b"[\n"]);
    client.dialog("SITE EDI=YES -> 200");
    assert_eq!(client.get("RETR lines").unwrap(), b"[\n");
    client.dialog("TYPE E -> 200\nSTRU R -> 200");
    assert_eq!(
        [client.get("RETR lines").unwrap(), client.get("RETR kept").unwrap()],
        [&b"\xad\xff\x01\xff\x02"[..], b"\xad\x15\xff\x01\xff\x02"]
    );
    host.log_on("HOST");
    assert_eq!(host.get("RETR /ACME/lines").unwrap(), b"\x63\x15");
}

#[test]
fn data_ports_come_from_the_range_and_pasv_gives_the_public_address() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let site = TestSite::new(
        "FTP_PASV_ADDRESS=127.0.0.9",
        &format!("FTP_DATA_PORT_RANGE={port}-{port};FTP_PORT_RETRIES=1;FTP_PORT_RETRY_WAIT_TIME=30;DISCINTV=0"),
    );
    let mut client = site.acme();
    client.send("PASV");
    site.advance_until_reply(&client);
    client.expect("425 Cannot open passive connection in Port Range.");
    drop(taken);
    client.dialog(&format!("PASV -> 227 Entering Passive Mode (127,0,0,9,{},{}).", port >> 8, port & 255));

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    client.dialog(&format!("EPRT |1|127.0.0.1|{}| -> 200\nSTOR a -> 150", listener.local_addr().unwrap().port()));
    assert_eq!(listener.accept().unwrap().1.port(), port);
}
