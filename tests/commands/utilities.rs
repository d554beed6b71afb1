//! The utilities, from flags and from control cards.

use super::*;

impl Site {
    fn file(&self, name: &str) -> PathBuf {
        self.path.with_file_name(name)
    }

    #[track_caller]
    fn add(&self, flags: &str, data: &[u8]) {
        let output = self.feed(&format!("add - {flags}"), data);
        assert!(output.status.success(), "{flags}: {output:?}");
    }

    /// Each batch as `number:flags`.
    fn flags(&self) -> String {
        let batches = self.list(&["number", "flags"]);
        Vec::from_iter(batches.as_array().unwrap().iter().map(|one| format!("{}:{}", one[0], one[1].as_str().unwrap())))
            .join(" ")
    }

    /// The return code, and everything that was said. `;` ends a card.
    fn cards(&self, flags: &str, cards: &str) -> (i32, String) {
        let output = self.feed(format!("utility - {flags}").trim_end(), cards.replace(';', "\n").as_bytes());
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }
}

#[test]
fn add_keeps_the_cards_that_are_meant_for_the_partner() {
    let site = Site::new();
    site.add("--cards --text", b"$$ADD ID=A BID=ask\n/*SIGNON R1\n$$REQ ID=B\n$$ADD ID=A BID=bye\n$$LOGOFF\n");
    assert_eq!(site.list(&["batch_id"]), json!([["ask"], ["bye"]]));
    assert_eq!(site.ok("extract --id A --out -"), "/*SIGNON R1\n$$REQ ID=B\n$$LOGOFF\n");
}

#[test]
fn add_reads_cards_and_fixed_records_splits_and_adds_all_or_nothing() {
    let site = Site::new();
    site.add("--cards --text", b"$$ADD ID=A BID='one'\r\n1\r\n$$ADD ID=B BID='two' MULTXMIT=Y\r\n2\r\n");
    site.add("--id F --bid f --lrecl 12 --split 2 --user-record H&BATCH#&BID", &b"record 12345".repeat(3));
    site.add("--id T --bid t --text --split 1", b"a\nb");
    let expected =
        json!([["A", "one", 1], ["B", "two", 1], ["F", "f", 3], ["F", "f", 2], ["T", "t", 1], ["T", "t", 1]]);
    assert_eq!(site.list(&["mailbox", "batch_id", "records"]), expected);
    assert_eq!(site.ok("extract --number 4 --recsep lf --out -"), "H0000004f   \nrecord 12345\n");

    for (flags, cause) in [
        ("--id F --lrecl 2 --split 1", "1 bytes into a record"),
        ("--cards", "CMU047E"),
        ("--id F --split 1", "--text"),
    ] {
        let output = site.feed(&format!("add - {flags}"), b"12345");
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
    assert_eq!(site.list(&["mailbox", "batch_id", "records"]), expected);
}

#[test]
fn extract_shapes_records_and_a_batch_id_never_steers_a_path() {
    let site = Site::new();
    site.add("--id A --bid ../../-up --text", b"AB\r\nC");
    site.add("--id A --bid bin", b"x\ny");
    assert_eq!(site.ok("extract --id A --recsep X7C --out -"), "AB|C|x\ny");
    assert_eq!(
        site.feed("extract --number 1 --codepage ebcdic --lrecl 3 --out -", b"").stdout,
        b"\xC1\xC2\x40\xC3\x40\x40"
    );
    site.fails("extract --number 1 --lrecl 1 --delete --out short", "--truncate");
    assert_eq!((site.file("short").exists(), site.flags().as_str()), (false, "1:ARE 2:AREX"));
    site.fails("extract --id A --new --out -", "no batch");

    site.ok("extract --id A --dir each --delete --max 1");
    site.ok("extract --id A --dir each --delete");
    let mut names = Vec::from_iter(fs::read_dir(site.file("each")).unwrap().map(|entry| entry.unwrap().file_name()));
    names.sort();
    assert_eq!(
        (names, site.flags()),
        (vec!["_._.._-up.#0000001".into(), "bin.#0000002".into()], "1:ADRE 2:ADREX".into())
    );
    site.fails("extract --id A --dir each", "no batch");
    assert_eq!(site.ok("extract --id A --status D --bid bin --out -"), "x\ny");
}

#[test]
fn destructive_utilities_need_a_selector_have_a_dry_run_and_show_in_history() {
    let site = Site::new();
    (0..4).for_each(|_| site.add("--id A --bid x --text", b"data"));
    for command in ["delete", "erase", "statflg --on T", "move --to-vbq 2"] {
        site.fails(command, "CMU025E");
        assert!(site.ok(&format!("{command} --id * --dry-run")).starts_with("Would "));
        site.fails(&format!("{command} --id B"), "no batch");
    }
    site.fails("statflg --id A --on I", "only R, D");
    assert_eq!(site.flags(), "1:AR 2:AR 3:AR 4:AR");

    site.ok("delete --number 1,3-3");
    site.ok("statflg --number 2 --on M");
    site.ok("move --to-vbq 2 --not-status D");
    site.fails("erase --status D --older-than 1", "no batch");
    site.ok("erase --status deleted --from yesterday");
    assert_eq!(site.list(&["number", "flags", "vbq"]), json!([[2, "ARM", 2], [4, "AR", 2]]));
    site.ok("extract --number 2 --out out");
    let story = site.ok("history 2");
    for part in ["CRC-32 adf3f363", " ADD ", "STATFLG", "to VBQ02", "EXTRACT"] {
        assert!(story.contains(part), "{part} in {story}");
    }
    assert!(site.ok("history 3").contains("no longer stored") && site.ok("history 3").contains("ERASE"));
    site.fails("history 9", "no batch");
    assert_eq!(site.ok("report --csv --id A --type operator").lines().count(), 13);
    site.ok("purge --all");
    assert_eq!(site.flags(), "");
    site.ok("verify");
}

#[test]
fn control_cards_run_the_same_utilities_and_give_return_codes() {
    let site = Site::new();
    fs::write(site.file("in"), "one\ntwo\n").unwrap();
    let add = "* a comment;ADD;VPF='mailbox';ID=pay BID='week 1';USERRCD=1;HDR &IDFIELD;LOG=YES";
    let rest = "STATFLG ID=PAY ONFLAGS=M,T OFFFLAGS=E;EXTRACT;ID=P*;BATCHID=\"week\";STATUS=(TRANS,MULT);DELETE=YES;LIST STATOR=D,I";
    let (code, said) = site.cards("--infile in --outfile out --logfile log", &format!("{add};{rest}"));
    assert_eq!((code, said.matches("CMU013I").count(), site.flags().as_str()), (0, 4, "1:ADRTEM"), "{said}");
    assert_eq!(fs::read_to_string(site.file("out")).unwrap(), "HDR PAY\none\ntwo\n");
    assert!(fs::read_to_string(site.file("log")).unwrap().contains(r#""batch_id":"week 1""#));

    let cases = [
        ("LIST;ID=NONE", 4, "CMU012W"),
        ("REPORT TYPE=ACDETAIL COMPLETION=FAILURE FAILCODE=8,121 FROMDATE=001 FROMTIME=0800", 4, "CMU028W"),
        ("EXTRACT BATCHNUM=1 OUTFILE=again", 4, "CMU046W"),
        ("ERASE ID=PAY;ERASE", 8, "-:2: CMU025E"),
        ("ERASE ID=PAY BID=", 8, "CMU009E"),
        ("ERASE ID=PAY BID=' '", 8, "it is empty"),
        ("ERASE ID=PAY BID='1'", 4, "CMU012W"),
        ("ERASE ID=PAY BID='week 1", 8, "not closed"),
        ("ERASE STATUS=T, DELETE;ID=OTHER", 8, "begins a card"),
        ("ERASE STATUS=T,;DELETE;ID=OTHER", 8, "begins a card"),
        ("ERASE ID=PAY;EXTRACT OUTFILE=o", 8, "-:2: CMU025E"),
        ("EXTRACT ID=PAY OUTFILE=o TRANSLATE=T", 8, "CODEPAGE="),
        ("EXTRACT ID=PAY OUTFILE=o;EXTRACT ID=B OUTFILE=./o", 8, "second EXTRACT"),
        ("PURGE INIT=ALL FORCE=", 8, "it is empty"),
        ("PURGE INIT=ALL FORCE=YES VBQ=2", 8, "CMU006E"),
        ("PURGE INIT=ALL FORCE=YES DRYRUN=YES", 0, "Would erase"),
        ("ADD ID=PAY INFILE=in LRECL=5", 8, "3 bytes into a record"),
        ("ADD ID=PAY INFILE=in;USERRCD=1,E;HDR", 8, "give a count"),
        ("ERASE ID=PAY ID=PAY", 8, "CMU010E"),
        ("ERASE ID=PAY ENCR=X", 8, "CMU006E"),
        ("EXTRACT ID=PAY OUTFILE=o;EXTRACT ID=B OUTFILE=o", 8, "second EXTRACT"),
        ("EXTRACT BATCHNUM=1 OUTFILE=nowhere/out;ERASE ID=PAY", 8, "nowhere/out"),
        ("PURGE INIT=ALL VCF='A.B' VBQ01='A.C' VLF1='A.D'", 8, "RST056E"),
        ("SHRED", 8, "CMU004E"),
        ("ERASE ID=PAY VPF='other'", 12, "CMU011S"),
        ("* nothing", 16, "CMU002T"),
        ("VERIFY TYPE=REPORT ALLERRORS;VERIFY TYPE=REPAIR ALLERRORS", 0, "no damage"),
    ];
    for (cards, code, part) in cases {
        let (returned, said) = site.cards("", cards);
        assert!(returned == code && said.contains(part), "{cards}: {returned} {said}");
        assert_eq!(site.flags(), "1:ADRTEM", "{cards}");
    }
    assert_eq!((site.cards("--dry-run", "ERASE STATUS=DELETE").0, site.flags().as_str()), (0, "1:ADRTEM"));
    assert_eq!((site.cards("", "erase status=delete").0, site.flags().as_str()), (0, ""));
}

#[test]
fn odd_selectors_and_inputs_take_no_more_than_was_meant() {
    let site = Site::new();
    site.add("--id A --bid pay1", b"data");
    for empty in ["", "''", "\"\""] {
        site.fails(&format!("console $$STATFLG ID=A BID={empty} ON=T"), "it is empty");
    }
    site.fails("erase --not-status SENT", "is no flag");
    assert!(site.ok("list --number 1 --bid pay*").contains("pay1"));
    let output = site.feed("add - --id A --cards --text", b"\xFF\xFE$\0$\0");
    assert!(String::from_utf8_lossy(&output.stderr).contains("UTF-16"), "{output:?}");
    assert_eq!(site.flags(), "1:ARX");
}

#[test]
fn extract_replaces_the_file_behind_a_link_only_when_it_is_whole() {
    let site = Site::new();
    site.add("--id A --text", b"data\n");
    fs::write(site.file("real"), "earlier").unwrap();
    std::os::unix::fs::symlink("real", site.file("link")).unwrap();
    site.fails("extract --id A --lrecl 1 --out link", "--truncate");
    assert_eq!(fs::read_to_string(site.file("real")).unwrap(), "earlier");
    site.ok("extract --id A --out link");
    assert_eq!(
        (fs::read_to_string(site.file("real")).unwrap().as_str(), site.file("link").is_symlink()),
        ("data\n", true)
    );
    assert_eq!(site.ok("extract --id A --out /dev/stdout"), "data\n");
}

#[test]
fn a_command_that_stops_reading_does_not_hold_up_a_shutdown() {
    let site = Site::new();
    site.add("--id A", &vec![0; 8 << 20]);
    let mut server = site.serve();
    server.until("CMB002I");
    let mut stalled = site.spawn("extract --id A --delete --out -");
    std::io::Read::read_exact(stalled.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    site.ok("console $$SHUTDOWN");
    server.until("CMB006I");
    assert!(!stalled.wait_with_output().unwrap().status.success());
    assert_eq!(site.flags(), "1:ARX");
}

#[test]
fn autosend_runs_a_command_and_sighup_takes_in_the_odf() {
    let site = Site::new();
    let mut server = site.serve();
    server.until("CMB002I");
    fs::write(site.file("in"), "x\n").unwrap();
    let job = "AUTOSEND=2,E;//JOB1 JOB (1),'AUTOSEND';// F MBOX,$$STATFLG ID=&IDFIELD BID='&BID' ON=M";
    let (code, said) = site.cards("", &format!("ADD ID=A BID='it''s' INFILE=in;{job}"));
    assert_eq!((code, site.flags().as_str()), (0, "1:ARM"), "{said}");

    let odf = site.path.join("odf/site.odf");
    fs::write(&odf, fs::read_to_string(&odf).unwrap().replace("LISTNAME=REHEARSE", "LISTNAME=RENAMED")).unwrap();
    rustix::process::kill_process(rustix::process::Pid::from_child(&server.process), rustix::process::Signal::HUP)
        .unwrap();
    server.until("RST047I");
    assert!(site.ok("console $$LIST LISTNAME").contains("RENAMED"));
}
