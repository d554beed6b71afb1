//! Naming, filtering and listing batches.

use super::*;

/// Four batches that can be fetched any number of times, an hour apart from 07:00 on day 26005.
fn stocked(options: &str, rest: &str) -> (TestSite, Client) {
    let site = TestSite::new(options, &format!("DISCINTV=0;{rest}"));
    let many = Disposition { multxmit: true, ..Disposition::default() };
    for (name, data) in [("pay.txt", "1"), ("pay roll", "2"), ("pay.txt", "3"), ("2", "4")] {
        site.add_as("ACME", name, data.as_bytes(), Format::BINARY, many);
        site.advance(3600);
    }
    let client = site.acme();
    (site, client)
}

#[test]
fn every_form_of_name_selects_for_retr_list_and_dele() {
    let (site, mut client) = stocked("", "DIRFORM=$N");
    let forms: [(&str, &[u32]); 15] = [
        ("pay.txt", &[1, 3]),
        ("'pay roll'", &[2]),
        ("pay roll", &[2]),
        ("\"pay\"", &[1, 2, 3]),
        ("*.txt", &[1, 3]),
        ("'pay?[q-s]*'", &[2]),
        ("#3", &[3]),
        ("3", &[3]),
        ("2", &[4]),
        ("pay.txt.#0000001", &[1]),
        ("#0000002.dat", &[2]),
        ("/acme/pay.txt", &[1, 3]),
        ("ACME/pay.txt", &[1, 3]),
        ("$$ ID=ACME BID='pay roll'", &[2]),
        ("\"$$ id=acme\"", &[1, 2, 3, 4]),
    ];
    for (form, numbers) in forms {
        let (data, lines) =
            (numbers.iter().map(u32::to_string), numbers.iter().map(|number| format!("#000000{number}|")));
        client.dialog(&format!(
            "RETR {form} => {}\nLIST {form} => {}",
            String::from_iter(data),
            String::from_iter(lines)
        ));
    }
    client.dialog(
        "RETR PAY.TXT => 550 RETR failed. No batches found.
         RETR => 501 Syntax error. Missing the User Batch ID parameter
         LIST $$ COLOUR=RED => 501 Syntax error. COLOUR is not a keyword
         DELE \"pay.\" -> 250-Batch deleted: 'pay.txt.#0000001'
         DELE #1 -> 550 DELE failed. No batches found.
         RETR #1 => 550
         LIST => #0000002|#0000004|
         LIST #1 => #0000001|",
    );
    assert_eq!(site.states(), "ACME/pay.txt:ADRM ACME/pay roll:ARM ACME/pay.txt:ADRM ACME/2:ARM");
}

#[test]
fn a_filter_lasts_one_command_unless_it_is_kept() {
    let (_site, mut client) = stocked("", "DIRFORM=$N");
    client.put("STOR plain", b"5");
    client.dialog(
        "DELE 2 -> 250
         SITE DIR_FILTER -> 200 The value of the DIR_FILTER is D.
         SITE LS_FILTER QUERY -> 200 The value of the LS_FILTER is BDI!RST.
         SITE DIR_FILTER=!D -> 200 SITE command was accepted.
         NLST => pay.txt|'pay roll'|plain|
         LIST => #0000004|
         LIST => #0000001|#0000002|#0000003|#0000005|
         SITE DIR_FILTER=M KEEP LS_FILTER=!C -> 200
         LIST => #0000005|
         LIST => #0000005|
         NLST => plain|
         SITE DIR_FILTER OFF -> 200
         LIST 2 => #0000004|
         LIST 2 => 550 LIST failed. No batches found.
         SITE DIR_FILTER DEFAULT DIR_FILTER QUERY -> 200 The value of the DIR_FILTER is D.
         SITE DIR_FILTER=Q -> 501 Parameter not recognized. The following text was not accepted: DIR_FILTER=Q",
    );
}

#[test]
fn times_and_origin_narrow_everything_but_a_number() {
    let (site, mut client) = stocked("", "");
    site.advance(48 * 3600);
    client.put("STOR late", b"5");
    client.dialog(
        "SITE FTIME=26005:0800 TTIME=2026005:0900 -> 200
         RETR * => 23
         RETR #1 => 1
         SITE FTIME=2 TTIME=2 -> 200
         RETR * => 1234
         SITE TTIME FTIME=1 -> 200
         NLST => late|
         SITE RESET ORIGIN=tester -> 200
         NLST => pay.txt|'pay roll'|2|
         SITE FTIME=26366 -> 501
         SITE TTIME=26005:2460 -> 501",
    );
}

#[test]
fn bchsep_and_onebatch_decide_what_one_file_is() {
    let (_site, mut client) = stocked("", "BCHSEP=OPT4;NLST_QUOTES=NO");
    client.dialog(
        r#"NLST "pay" => pay.txt.#0000001|pay roll.#0000002|pay.txt.#0000003|
           RETR pay.txt => 1
           SITE REMOTE_FILENAME_LENGTH=SHORT -> 200
           NLST pay.txt => #0000001.dat|#0000003.dat|
           SITE BCHSEP=OPT3 -> 200
           NLST "pay" => pay.txt|pay roll|
           RETR pay.txt => 13
           SITE ONEBATCH=Y -> 200
           RETR pay.txt => 1"#,
    );
}

#[test]
fn a_file_of_several_batches_flags_all_of_them_or_none() {
    let site = TestSite::new("", "");
    site.add("ACME", "a", b"first");
    site.add("ACME", "a", &noise(16 << 20));
    let mut client = site.acme();
    let (mut data, opening) = client.try_open("RETR a").unwrap();
    assert_eq!(opening, "150 Opening data connection. 2 batches for 16,777,221 bytes selected.");
    std::io::Read::read_exact(&mut data, &mut [0; 100]).unwrap();
    drop(data);
    client.expect("426");
    assert_eq!(site.states(), "ACME/a:AR ACME/a:AR");
    client.dialog("REST 100 -> 350\nRETR a => 554");
    client.get("RETR a").unwrap();
    assert_eq!(site.states(), "ACME/a:ART ACME/a:ART");
    client.dialog("RETR #1 => first");
}

#[test]
fn deleted_and_empty_batches_go_only_where_they_are_allowed() {
    let site = TestSite::new("", "FTP_ALLOW_GETBYNBR_DFLAG=YES;COLL_EMPTY_BATCH=YES");
    let mut client = site.acme_tls();
    assert_eq!(client.put("STOR empty", b""), "226 Transfer complete. 'empty.#0000001' 0 bytes.");
    client.put("STOR gone", b"x");
    client.dialog(
        "DELE gone -> 250
         RETR gone => 550
         RETR #2 => x
         RETR empty => 550 RETR failed. No batches found.
         RETR #1 => 550 RETR failed. Requested batch is empty.
         SITE XMIT_EMPTY_BATCH=YES -> 200
         RETR empty =>",
    );
    assert_eq!(site.states(), "ACME/empty:CRT ACME/gone:CDRT");
}

#[test]
fn dele_after_retr_spares_a_batch_that_was_not_fetched() {
    let site = TestSite::new("", "");
    let mut client = site.acme();
    site.add("ACME", "a", b"1");
    client.dialog("RETR a => 1");
    site.add("ACME", "a", b"2");
    client.dialog("DELE a -> 250");
    assert_eq!(site.states(), "ACME/a:ADRT ACME/a:AR");
    client.dialog("DELE a -> 250-Batch deleted: 'a.#0000002'");
}

#[test]
fn every_dirform() {
    let site = TestSite::new("", "");
    let mut client = site.acme();
    client.dialog("TYPE A -> 200\nSITE RENAME=FIRST64 -> 200");
    let (id, head) = ("July invoices of the western region", "July invoices of the wes");
    client.put(&format!("STOR {id}"), b"a\r\nb\r\n");
    let (start, long, short) = ("ACME     #0000001 CT=00000006 BID=", " C   R    F   38    ", " C R      ");
    let forms = [
        ("MBOX_ZOS", format!("{start}{head} 0700-26005 {long} VBQ01")),
        ("MBOX_ZOS64", format!("{start}{id:64} 0700-26005 {long} VBQ01")),
        ("MBOX_CLIENT", format!("{start}{head} 0700-26005 {short} ACME")),
        ("MBOX_CLIENT64", format!("{start}{id:64} 0700-26005 {short} ACME")),
        ("MBOX_EXT1_CLIENT64", format!("{start}{id:64} 0700-26005 {short} ACME     REC=00000000002 VBQ01")),
        ("BROWSER", format!("{short} 1 ACME     0000001 00000006 JAN 05 07:00 {head}")),
        ("BROWSER64", format!("{short} 1 ACME     0000001 00000006 JAN 05 07:00 {id}")),
        ("UNIX", format!("-rw-r--r--   1 ACME     ACME                6 Jan 05 07:00 {head}.#0000001")),
        ("UNIX64", format!("-rw-r--r--   1 ACME     ACME                6 Jan 05 07:00 {id}.#0000001")),
        ("$KNIOY", format!("CT=000000000000006 #0000001 {head} ACME     {id}")),
    ];
    for (form, line) in forms {
        client.dialog(&format!("SITE DIRFORM={form} -> 200\nLIST => {line}|"));
    }
    client.dialog("SITE DIRFORM=UNIX -> 200\nSYST -> 215 UNIX\nSITE DIRFORM=$N -> 200\nTYPE E -> 200");
    assert_eq!(client.get("LIST").unwrap(), b"\x7b\xf0\xf0\xf0\xf0\xf0\xf0\xf1\x15");
}

#[test]
fn long_and_awkward_names_can_be_fetched_as_they_are_listed() {
    let long = "0123456789abcdefghijklmnopqrstuvwxyz.txt";
    let site = TestSite::new("", "RECEIVE_OPTIONS=(BID='SPARE',RENAME=LAST24,MULTXMIT=YES)");
    let mut client = site.acme();
    for (rename, id) in
        [("", &long[16..]), ("RENAME=FIRST24", &long[..24]), ("RENAME=BID24", "SPARE"), ("RENAME=BID64", long)]
    {
        client.ask(&format!("SITE {rename}"));
        assert!(client.put(&format!("STOR {long}"), b"x").contains(&format!("'{id}.#")));
    }
    client.dialog(&format!(
        "RETR {long} => xxxx\nDELE * -> 250\nSTOR a*b => 501 Syntax error. User Batch ID contains wildcard"
    ));
    for name in [long, "it's here", "a/b", "#1", "[x]", "7", "\"q\"", "été"] {
        site.add("ACME", name, name.as_bytes());
        let listed = String::from_utf8(client.get("NLST").unwrap()).unwrap();
        assert_eq!(client.get(&format!("RETR {}", listed.trim_end())).unwrap(), name.as_bytes(), "{listed}");
    }
}

#[test]
fn a_whole_name_of_24_characters_is_no_prefix() {
    let (site, name) = (TestSite::new("", ""), "payroll_2026-01-15_a.csv");
    site.add("ACME", name, b"data");
    site.add("ACME", &format!("{name}.sig"), b"signature");
    site.acme().dialog(&format!("NLST => {name}|{name}.#0000002|\nRETR {name} => data\nDELE {name} -> 250"));
    assert_eq!(site.states(), format!("ACME/{name}:ADRT ACME/{name}.sig:AR"));
}

#[test]
fn of_two_pollers_that_list_a_numbered_name_one_gets_it() {
    let site = TestSite::new("", "BCHSEP=OPT4");
    site.add("ACME", "a", b"x");
    let (mut first, mut second) = (site.acme(), site.acme());
    second.dialog("NLST => a.#0000001|");
    first.dialog("NLST => a.#0000001|\nRETR a.#0000001 => x");
    second.dialog("RETR a.#0000001 => 550");
    first.dialog("RETR a.#0000001 => x");
    assert_eq!(site.log().iter().filter(|record| record.text.as_deref() == Some("sent again on request")).count(), 1);
}
