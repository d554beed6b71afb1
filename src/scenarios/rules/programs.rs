//! The site's programs: EXECUTE, SUBMIT, ROUTE and the user exits.

use super::*;
use crate::scenarios::PASSWORD;
use serde_json::Value;

#[test]
fn a_hostile_batch_id_reaches_a_program_as_data() {
    let program = r#"printf '%s|%s|%s|%s\n' $# "$2" "$RESTANTE_BID" "$CARGO_MANIFEST_DIR$HOME" >>seen; cat >>json"#;
    let site = on_each_batch("SUBMIT MEMBER=Note,ARGS=(&BATCH#,&BID)", "", &[("note", program)]);
    let names = ["$(touch pwned)", "`touch pwned`; touch pwned", "a' \"b\\ | touch pwned &", "-rf * &DATE"];
    for (count, name) in names.into_iter().enumerate() {
        site.add("ACME", name, b"1");
        site.invoke_batches(&(count + 1).to_string(), &(count + 1).to_string());
    }
    site.settle();
    assert_eq!(site.file("seen"), names.map(|name| format!("2|{name}|{name}|\n")).concat());
    let inputs = Vec::from_iter(site.file("json").lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert_eq!(Vec::from_iter(inputs.iter().map(|input| input["batch"]["batch_id"].clone())), names);
    assert!(!site.environment.site.path("pwned").exists());
}

#[test]
fn a_hanging_program_holds_up_nothing_else_and_is_killed_with_its_children() {
    let program = "[ $RESTANTE_BID = hang ] || exit 0; sleep 600 & echo $! >child; wait";
    let site = on_each_batch("EXECUTE PROGRAM=p,TIMEOUT=20;MESSAGE TEXT='done &BID'", "", &[("p", program)]);
    site.grant("ACME", "ALL", "OTHER");
    let mut client = site.acme();
    store(&mut client, "hang", b"1");
    eventually(|| site.file("child").ends_with('\n'));
    store(&mut client, "next", b"1");
    client.dialog("CWD OTHER -> 250");
    store(&mut client, "beside", b"1");
    site.until_said("done beside", 1);
    site.advance(20);
    site.settle();
    assert_eq!(
        (site.messages(), site.said("P was killed after 20 seconds")),
        ("done beside|done hang|done next".into(), 1)
    );
    let stat = format!("/proc/{}/stat", site.file("child").trim());
    eventually(|| fs::read_to_string(&stat).map_or(true, |stat| stat.contains(") Z ")));
}

#[test]
fn output_is_bounded_and_an_exit_code_is_a_failure() {
    let program =
        "echo why >&2; i=0; while [ $i -lt 9999 ]; do echo line of output $i; i=$((i+1)); done; sleep 600 & exit 3";
    let site = on_each_batch("EXECUTE PROGRAM=p;EXECUTE PROGRAM=gone", "", &[("p", program)]);
    store(&mut site.acme(), "a", b"1");
    site.settle();
    let counts = ["RST066I", "P: why", "P exited with 3", "BATCH 0000001: the program GONE is missing"];
    assert_eq!(counts.map(|text| site.said(text)), [20, 1, 1, 1]);
}

#[test]
fn route_hands_over_the_batch_and_flags_it_only_on_success() {
    let program = r#"cat "$1" >copy; shift; echo "$@" >arguments; echo "as $RESTANTE_ROUTE_PNODEID_USER"
        echo "$RESTANTE_ROUTE_PNODEID_PASSWORD" | tee password; [ $RESTANTE_BID != bad ]"#;
    let route = "ROUTE PROC=send,PNODEID=(me,hush),TODSN='D&DATE.&BID1',PROFDSN=LIB(ONE),TRANSPORT=TCP,1363,node";
    let site = on_each_batch(route, "RULES_ROUTE_PROGRAM=cd", &[("cd", program)]);
    store(&mut site.acme(), "bad", b"1");
    store(&mut site.acme(), "pay", b"wages");
    site.settle();
    assert_eq!(site.states(), "ACME/bad:CR ACME/pay:CRE");
    let arguments = "PROC=SEND TODSN=D2026005.pay PROFDSN=LIB PROFMEM=ONE TRANSPORT=TCP COMADDR=1363,NODE RMTID=ACME \
                     BATCHNO=0000002 BATCHID=pay MBNAME=MAILBOX VPF=mailbox\n";
    assert_eq!(["copy", "arguments", "password"].map(|name| site.file(name)), ["wages", arguments, "HUSH\n"]);
    assert_eq!((site.said("as ME"), site.said("HUSH")), (2, 0));
    assert_eq!(fs::read_dir(site.environment.site.path("run/route")).unwrap().count(), 0);
}

#[test]
fn the_exits_run_without_any_rules() {
    let mut site = TestSite::stopped("XINIT=X;XTERM=X;XLOG=X;XENDOFB=EOB;XSECUR2=ALARM;MAXRP=1", "");
    site.program("x", "echo ${RESTANTE_FUNC:-$RESTANTE_RECTYPE} >>x");
    site.program("eob", "echo $RESTANTE_ID $RESTANTE_BATCHNO >>eob");
    site.program("alarm", "echo $RESTANTE_REMOTE $RESTANTE_FAILCODE >>alarm");
    site.start();
    let mut client = site.acme();
    store(&mut client, "a", b"1");
    client.dialog("CWD OTHER -> 250");
    client.get("RETR a").unwrap_err();
    site.settle();
    site.stop();
    assert_eq!(site.file("x"), "START\nSIGNON\nADD\nREQ\nRCSUMMARY\nEND\n");
    assert_eq!([site.file("eob"), site.file("alarm")], ["ACME 0000001\n", "ACME 029\n"]);
}

fn guarded(program: &str, rest: &str) -> TestSite {
    let mut site = TestSite::stopped("X_SECURE=GUARD", rest);
    site.program("guard", program);
    site.start();
    site
}

#[test]
fn a_security_exit_refuses_and_redirects_but_grants_nothing() {
    let program = r#"echo $RESTANTE_FUNC $RESTANTE_REMOTE $RESTANTE_ADDRESS $RESTANTE_ID >>asked
        case $RESTANTE_FUNC/$RESTANTE_FILENAME in
            DEL/* | ADD/*.exe) echo not that >&2; exit 1;;
            ADD/move) echo ID=INBOX; echo BID=moved;;
            ADD/escape) echo ID=PRIVATE;;
            ADD/garbled) echo 'ID=not a mailbox';;
        esac"#;
    let site = guarded(program, "SCAN=YES");
    site.grant("ACME", "ADD", "INBOX");
    let mut client = site.acme();
    store(&mut client, "move", b"1");
    store(&mut client, "kept", b"1");
    assert_eq!(site.file("asked"), "LOGON ACME 127.0.0.1\nADD ACME 127.0.0.1 ACME\nADD ACME 127.0.0.1 ACME\n");
    for command in ["STOR a.exe", "STOR escape", "STOR garbled"] {
        assert!(client.try_open(command).err().unwrap().starts_with("550 "), "{command}");
    }
    client.dialog("DELE kept -> 550");
    assert_eq!(client.get("RETR kept").unwrap(), b"1");
    client.dialog("TYPE A -> 200");
    assert!(client.put("STOR cards", b"$$ADD BID='b.exe'\r\ndata\r\n").contains("rejected by X_SECURE"));
    assert_eq!(site.states(), "INBOX/moved:CR ACME/kept:CRT ACME/cards:IC");
    assert_eq!(site.said("GUARD exited with 1: not that"), 3);
}

#[test]
fn a_security_exit_sees_each_mailbox_and_name_that_a_rename_brings_together() {
    let site = guarded("case $RESTANTE_ID/$RESTANTE_FILENAME in INBOX/*.exe) exit 1;; esac", "VIEW=FOLDERS;SCAN=ALL");
    site.grant("ACME", "ADD", "INBOX");
    let mut client = site.acme();
    store(&mut client, "a.tmp", b"$$ADD ID=INBOX\ndata\n");
    store(&mut client, "b.tmp", b"$$ADD BID='b.exe'\ndata\n");
    client.dialog("RNFR a.tmp -> 350\nRNTO a.exe -> 550\nRNFR b.tmp -> 350\nRNTO /INBOX/b -> 550");
    client.dialog("RNFR a.tmp -> 350\nRNTO a -> 250\nRNFR b.tmp -> 350\nRNTO b -> 250");
    assert_eq!(site.states(), "INBOX/a:CR ACME/b.exe:CR");
}

#[test]
fn a_security_exit_that_breaks_hangs_or_goes_refuses() {
    let site = guarded("", "");
    let (mut early, mut client) = (site.acme(), site.connect());
    let refused = format!("USER ACME -> 331\nPASS {PASSWORD} -> 530");
    site.program("guard", "kill -9 $$");
    client.dialog(&refused);

    site.program("guard", "echo >hanging; exec sleep 600");
    client.dialog("USER ACME -> 331");
    client.send(&format!("PASS {PASSWORD}"));
    eventually(|| !site.file("hanging").is_empty());
    site.advance(10);
    client.expect("530");

    fs::remove_file(site.environment.site.path("programs/guard.sh")).unwrap();
    site.connect().dialog(&refused);
    assert!(early.try_open("STOR a").is_err());
    assert_eq!((site.said("RST069W"), site.states()), (4, String::new()));
    assert!(site.environment.settings().is_err());
}
