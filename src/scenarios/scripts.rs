//! Scripts and their host commands.

use super::{
    auto_connect::{run, run_with},
    scripted::Scripted,
    *,
};
use crate::{
    autoconnect::{Order, Overrides},
    repository::Function,
};

const LOG_ON: &str = r#""open" ipaddr "," portno; if hcrc > 0 then exit 4; "user" userid; "pass" password; exit hcrc"#;

/// A site whose list L calls BANK with the scripts IN and AC.
pub fn scripted(server: &Scripted, options: &str, remote: &str, script: &str) -> TestSite {
    let bank = format!("{};LOGON_SCRIPT=IN;{remote}", server.remote("BANK"));
    let site = TestSite::new(options, &format!("{bank};*CONNECT;LISTNAME=L;TYPE=FTP;BANK AC_SCRIPT=AC"));
    site.script("in", LOG_ON);
    site.script("AC", script);
    site
}

/// Runs each `command -> HCRC LASTRC` as a line of a script.
#[track_caller]
pub fn expect(site: &TestSite, steps: &str) {
    let steps = Vec::from_iter(steps.lines().filter_map(|step| step.trim().split_once(" -> ")));
    let line = |(command, _): &(&str, &str)| format!("\"{}\"; \"!WTO\" hcrc lastrc\n", command.replace('"', "\"\""));
    site.script("AC", &String::from_iter(steps.iter().map(line)));
    run(site);
    let told = site.told();
    let seen = Vec::from_iter(steps.iter().zip(told.split('|')).map(|((command, _), result)| (*command, result)));
    assert_eq!(seen, steps);
}

#[test]
fn each_command_gives_its_result_and_reply_code() {
    let server = Scripted::ordinary();
    let site = scripted(&server, "", "", "");
    server.put("a b", "one", 1);
    server.put("old", "two", 1);
    site.add("BOX", "pay", b"x");
    expect(
        &site,
        "acct 7 -> 0 200
        cd dir -> 0 200
        cd old -> 4 550
        cd -> 4 601
        pwd -> 0 257
        type x -> 4 602
        stru r -> 0 200
        mode b -> 4 603
        stru f -> 0 200
        bin -> 0 200
        get 'a b' /IN/'my id' -> 0 226
        get nothing x -> 4 550
        get old -> 4 601
        get 'a b x -> 4 601
        put * -> 4 650
        loccd BOX -> 0 050
        loccd a b -> 4 600
        locpwd -> 0 057
        locdir -> 0 050
        locdir nothing -> 4 650
        locsite bchsep=opt4 remote_filename_length=short -> 0 000
        locsite nlst_quotes=no -> 4 600
        locsite vbq#=7 -> 4 641
        locstat -> 0 011
        put pay -> 0 226
        put pay -> 4 650
        rename old new -> 0 250
        mdelete gone new -> 4 550
        quote ccc -> 4 601
        quote xyz 1 -> 0 200
        scput pay -> 4 611
        sunique maybe -> 4 601
        userlog ULFC=239 x -> 4 601
        userlog all is well -> 0 051
        frobnicate -> 4 600
        quit -> 0 200
        noop -> 4 603
        open 127.0.0.1,0 -> 8 600",
    );
    assert_eq!(site.states(), "BOX/pay:ART IN/my id:C");
    assert_eq!(server.files(), "#0000001.dat=x a b=one new=two");
    assert_eq!((server.heard("SITE IDENT PROD_ID=0"), server.heard("xyz 1")), (1, 1));
}

#[test]
fn put_names_and_joins_by_bchsep_and_sends_binary_as_binary() {
    let server = Scripted::ordinary();
    let script = r#""PUT a* joined"; "LOCSITE BCHSEP=OPT4"; "PUT b given"; "MPUT c 'd e'"; "ASCII"; "LOCSITE BCHSEP=OPT3"; "PUT"  '"t"'; "!WTO" cnt batches_sent bytes_sent"#;
    let site = scripted(&server, "", "SEND_TEMP_SUFFIX=.tmp", script);
    ["a1", "a2", "b", "b", "c", "d e"].iter().for_each(|id| site.add("BANK", id, format!("<{id}>").as_bytes()));
    site.add_as("BANK", "text", b"1\n2\n", Format::TEXT, Disposition { xmit: true, ..Disposition::default() });
    assert_eq!((run(&site).as_str(), site.told().as_str()), ("000", "6 7 26"));
    let files =
        "c.#0000005=<c> d e.#0000006=<d e> given.#0000003=<b> given.#0000004=<b> joined=<a1><a2> text=1\r\n2\r\n";
    assert_eq!(server.files(), files);
    let commands = server.shelf.lock().commands.clone();
    let type_before =
        |store: &str| commands.iter().take_while(|one| *one != store).filter(|one| one.starts_with("TYPE")).last();
    assert_eq!(type_before("STOR joined.tmp").unwrap(), "TYPE I");
    assert_eq!(type_before("STOR text.tmp").unwrap(), "TYPE A");
}

#[test]
fn listings_fill_stems_and_batches_and_cards_are_scanned_under_the_remotes_grants() {
    let server = Scripted::new(|call, line| {
        let list = line.starts_with("LIST");
        if list {
            std::io::Write::write_all(&mut call.data(), b"first\r\nsecond\r\n").unwrap();
            call.say("226 Listed.");
        }
        list
    });
    let script = r#""DIR a/very/long/path/to/somewhere"; "!WTO" dir.0 dir.2
        "LOCSITE CREATE_LIST_BATCH=NO SCAN=ALL"; "LIST"; "LS"; "MGET *"; "!WTO" hcrc locscan
        "LOCSITE DIRFORM=$I"; "LOCDIR /OK/"; "!WTO" locdir.0 strip(locdir.1)"#;
    let site = scripted(&server, "", "", script);
    site.grant("BANK", "ADD", "OK");
    server.put("one", "$$ADD ID=OK BID='good'\r\ndata\r\n", 1);
    server.put("two", "$$ADD ID=ACME BID='bad'\r\ndata\r\n", 1);
    assert_eq!((run(&site).as_str(), site.told().as_str()), ("029", "2 second|4 ALL|1 good"));
    assert_eq!(site.states(), "BANK/LIST a/very/long/path/to:C BANK/NLST:C OK/good:C BANK/two:IC");
    assert_eq!(site.extract("NLST").unwrap(), b"one\r\ntwo\r\n");
}

#[test]
fn variables_are_preset_in_each_script_and_routine() {
    let server = Scripted::ordinary();
    let script = r#"bid = "changed"; "NOOP"; call inner; "!WTO" scripttype scriptname execnest symbol("MINE") maxrc"#;
    let site = scripted(&server, "MBXNAME=HERE", "&BID='a b';&SENDPATH=out", script);
    site.script(
        "in",
        &format!("mine = 1; '!WTO' scripttype date rmtname listname threadid '['server_cntl_ipaddr']'; {LOG_ON}"),
    );
    site.script(
        "inner",
        r#""!WTO" execnest bid batch# id sendpath mbxname datatype lastrc reply.0 server_cntl_ipaddr"#,
    );
    run(&site);
    assert_eq!(site.told(), "L 26005 BANK L FTPC0001 []|2 a b   out HERE A 200 0 127.0.0.1|A AC 1 LIT 200");
    site.script(
        "other",
        r#""!WTO" id bid batch#; do i = 1 to words(rdxvars); if symbol(word(rdxvars, i)) \= "VAR" then exit 1; end"#,
    );
    assert_eq!(run_with(&site, "ID=BOX BATCHID=#12 ACSCRIPT=other"), "000");
    assert!(site.told().ends_with("|BOX #12 #12"));
}

#[test]
fn the_way_a_script_ends_is_its_failure_code() {
    let server = Scripted::ordinary();
    let site = scripted(&server, "", "", "");
    let cases = [
        ("exit 8", "164"),
        ("say 1 +", "162"),
        ("say 1 / 0", "162"),
        ("call nowhere", "162"),
        ("call ac", "162"),
        ("'USERLOG ULFC=250,bad file'", "250"),
        ("'GET absent x'; address tso 'ls'; exit rc + 3", "000"),
    ];
    for (script, code) in cases {
        site.script("AC", script);
        assert_eq!(run(&site), code, "{script}");
    }
    assert!(
        site.log().iter().any(|one| one.function == Some(Function::Userlog) && one.text.as_deref() == Some("bad file"))
    );
    let calls = server.heard("USER");
    assert_eq!((run_with(&site, "ACSCRIPT=absent").as_str(), server.heard("USER")), ("168", calls));
    site.script("in", "exit 4");
    site.script("AC", "'!WTO ran'");
    assert_eq!((run(&site).as_str(), site.told().as_str()), ("164", ""));
}

#[test]
fn the_timer_stops_a_loop_even_one_that_traps_halt() {
    let site = scripted(&Scripted::ordinary(), "SCRIPT_INTERVAL_TIME=5", "DISCINTV=0", "");
    site.script("in", "");
    let loops = [
        "do forever; end",
        "again: signal on halt name again; do forever; end",
        "call on halt; do forever; end; halt: '!TIMER OFF'; return",
        "call syscalls 'ON'; address syscall 'sleep 9999'",
    ];
    for script in loops {
        site.script("AC", script);
        let before = site.said("CMB047I");
        site.console("$$CONNECT L=L");
        eventually(|| {
            site.advance(1);
            site.said("CMB047I") > before
        });
    }
    assert_eq!(site.said("ERROR (163)"), loops.len());
}

#[test]
fn with_its_timer_off_a_script_may_sleep_and_only_an_operator_stops_it() {
    let script =
        "call syscalls 'ON'; '!TIMER OFF'; say 'asleep'; address syscall 'sleep 600'; say 'awake'; do forever; end";
    let site = scripted(&Scripted::ordinary(), "SCRIPT_INTERVAL_TIME=5;DIALOG_FTP=*", "DISCINTV=0", script);
    site.console("$$CONNECT L=L");
    eventually(|| site.traces().concat().contains("asleep"));
    eventually(|| {
        site.advance(100);
        site.traces().concat().contains("awake")
    });
    assert!(
        site.console("$$LIST FTP").lines().any(|line| line.contains("SESS ID=FTPC0001") && line.contains(" RMT=BANK"))
    );
    site.console("$$STOP L=L,I");
    eventually(|| site.said("ERROR (070)") == 1);
}

#[test]
fn a_stopped_script_cannot_go_on_to_delete_what_it_did_not_get() {
    let (held, release) = std::sync::mpsc::channel();
    let server = Scripted::new(move |_, line| line == "RETR a" && release.recv().is_err());
    let site = scripted(&server, "", "", "'GET a a'; '!WTO' hcrc; 'GET b b'; 'DELETE b'");
    server.put("a", "1", 1);
    server.put("b", "2", 1);
    site.console("$$CONNECT L=L");
    eventually(|| server.heard("RETR a") == 1);
    assert!(site.console("$$STOP L=L").starts_with("CMB182I"));
    held.send(()).unwrap();
    eventually(|| site.said("CMB047I") == 1);
    assert_eq!((site.told().as_str(), site.states().as_str(), server.files().as_str()), ("6", "BANK/a:C", "a=1 b=2"));
    assert!(site.console("$$STOP L=L").starts_with("refused CMB181I"));
}

#[test]
fn broken_connections_have_their_own_results_and_flag_nothing() {
    let server = Scripted::new(|call, line| {
        match line {
            "STOR full" => {
                drop(call.data());
                call.say("552 No room.");
            }
            "STOR broken" => call.say("425 No data connection."),
            "STOR gone" => call.say("421 Going down."),
            _ => return false,
        }
        true
    });
    let site = scripted(&server, "", "", "");
    site.add("BANK", "pay", &noise(3_000_000));
    expect(
        &site,
        "put pay full -> 4 552\nput pay broken -> 12 425\nnoop -> 0 200\nput pay gone -> 16 604\nnoop -> 4 603",
    );
    assert_eq!((site.states().as_str(), site.said("CMB044I - FAILED TRANSMISSION OF 3")), ("BANK/pay:AR", 1));
}

/// `hub`, as the remote HUB that list L calls as ACME.
pub fn calling_hub(hub: &TestSite, remote: &str) -> TestSite {
    let address = format!("&IPADDR=127.0.0.1;&PORTNO={}", hub.running().addresses[0].port());
    let logon = format!("&USERID=ACME;&PASSWORD={PASSWORD};{remote}");
    let site = TestSite::new(
        "",
        &format!("NAME=HUB;TYPE=FTP_SERVER;{address};{logon};*CONNECT;LISTNAME=L;TYPE=FTP;HUB AC_SCRIPT=AC"),
    );
    site.write("certs/trusted/hub.pem", &std::fs::read(hub.environment.site.path("certs/ca.pem")).unwrap());
    site
}

#[test]
fn scput_and_scget_keep_mailbox_batch_id_and_kind() {
    let hub = TestSite::new("", "SCAN=ALL");
    hub.grant("ACME", "ALL", "PAY");
    let (site, other) = (calling_hub(&hub, ""), calling_hub(&hub, "SENDPASV=YES"));
    let (long, sendable) =
        ("it's an ID of R&D? It has over 24 characters.#0000009", Disposition { xmit: true, ..Disposition::default() });
    site.add("PAY", long, &noise(300_000));
    site.add_as("PAY", "text", b"$$ADD ID=X\r\nline\r\n", Format::TEXT, sendable);
    expect(&site, "scput /PAY/* -> 0 226");
    assert_eq!(hub.states(), format!("PAY/{long}:CR PAY/text:CR"));
    expect(&other, "cd PAY -> 0 250\nscget -> 0 226\nscget -> 4 600");
    assert_eq!(other.states(), format!("PAY/{long}:C PAY/text:C"));
    assert_eq!(hub.states(), format!("PAY/{long}:CRT PAY/text:CRT"));
    assert_eq!(Vec::from_iter(other.batches().iter().map(|batch| batch.format)), [Format::BINARY, Format::TEXT]);
    assert!(other.extract("it*").unwrap() == noise(300_000));
    assert_eq!(other.extract("text").unwrap(), b"$$ADD ID=X\r\nline\r\n");
}

#[test]
fn every_mode_and_type_carries_text_there_and_back_after_ccc() {
    let hub = TestSite::new("SSL_DEFAULT_CLIENT_CCC_POLICY=REQUIRED", "");
    let site = calling_hub(
        &hub,
        "SSL_POLICY=REQUIRED;SSL_CCC_POLICY=REQUIRED;SENDSITE=YES;FTP_DATA_PORT_RANGE=U;SENDPASV=YES",
    );
    for (number, setting) in ["mode b", "mode c", "stru r", "ebcdic"].iter().enumerate() {
        site.add_as(
            "HUB",
            "t",
            b"one  \r\ntwo\r\n",
            Format::TEXT,
            Disposition { xmit: true, ..Disposition::default() },
        );
        expect(&site, &format!("{setting} -> 0 200\nput t -> 0 226\nget t back{number} -> 0 226"));
        site.console(&format!("$$STATFLG ID=HUB BID=back{number} ON=R"));
        site.grant("ACME", "REQ", "HUB");
        site.acme().dialog(&format!("TYPE A -> 200\nRETR /HUB/back{number} => one  |two|"));
    }
    let refusing = TestSite::new("", "");
    let site = calling_hub(&refusing, "SSL_CCC_POLICY=REQUIRED");
    site.script("AC", "'NOOP'");
    assert_eq!(run(&site), "181");
}

#[test]
fn traces_show_both_sides_and_no_password() {
    let hub = TestSite::new("DIALOG_FTP=AC*", "");
    let site = calling_hub(&hub, "LOGON_SCRIPT=IN");
    site.script("in", &format!("trace r; {LOG_ON}"));
    site.script("AC", "say 'it is' translate(password); trace a; 'QUOTE PASS literal'; 'QUOTE STOR $$ PASSWORD=inline'; 'USERLOG' password; say dtddname");
    run(&site);
    assert_eq!(site.traces(), [""; 0]);
    assert_eq!(site.console("$$DIALOG FTPON=HUB,X*"), "CMB510I - DIALOG TRACING WAS TURNED ON FOR 1 REMOTES.");
    run(&site);
    site.console("$$DIALOG FTPOFF=*");
    run(&site);
    let (ours, theirs) = (site.traces(), hub.traces());
    assert_eq!((ours.len(), theirs.len()), (1, 3));
    for line in [
        "07:00:00:00  COMMAND FROM SCRIPT: PASS *****",
        "FTP CLIENT OUTPUT: USER ACME",
        "OUTPUT: 230 ",
        "it is *****",
        "  DT000001\n",
    ] {
        assert!(ours[0].contains(line), "{line} in {}", ours[0]);
    }
    for line in ["FTP SERVER OUTPUT: 220 ", "FTP CLIENT INPUT: PASS *****", "FTP CLIENT INPUT: SITE IDENT"] {
        assert!(theirs[0].contains(line), "{line} in {}", theirs[0]);
    }
    let everything = format!("{ours:?} {theirs:?} {:?}", site.log()).to_lowercase();
    assert!(["secret-1", "literal", "inline"].iter().all(|secret| !everything.contains(secret)), "{everything}");
}

#[test]
fn what_a_killed_rehearsal_left_goes_at_the_next_start() {
    let mut site = TestSite::stopped("", "");
    let left = site.environment.site.path("run/rehearsal-abc/data");
    std::fs::create_dir_all(&left).unwrap();
    site.start();
    assert!(!left.parent().unwrap().exists());
}

#[test]
fn a_character_pasted_from_a_manual_is_named() {
    let site = scripted(&Scripted::ordinary(), "", "", "");
    for (script, named) in [("“NOOP”", "typographic quote"), ("say\u{A0}1", "no-break space"), ("é = 1", "é may")]
    {
        site.script("AC", script);
        assert_eq!((run(&site).as_str(), site.said(named)), ("162", 2));
    }
}

#[test]
fn a_rehearsal_contacts_no_partner_and_changes_nothing() {
    let server = Scripted::ordinary();
    let site = scripted(
        &server,
        "",
        "",
        "'CD in/today'; 'LOCCD' 'B'||'OX'; 'PUT * out'; 'GET out back'; 'PUT *'; '!WTO' lastrc",
    );
    site.add("ELSE", "other", b"y");
    site.add("BOX", "pay", b"payroll");
    let (root, before, mut dialog) = (site.environment.site.path("theirs"), site.batches(), Vec::new());
    let order = Order { list: "L".parse().unwrap(), overrides: Overrides::default() };
    site.ask(Request::Rehearse { order, root: Some(root.clone()) }, |frame| match frame {
        Frame::Data(lines) => dialog.extend(lines),
        Frame::Message(event) => panic!("{event:?}\n{}", String::from_utf8_lossy(&dialog)),
    });
    let dialog = String::from_utf8(dialog).unwrap();
    for line in ["rehearsal partner", "STOR out", "BANK: 650", "TRANSMISSION OF 1 BATCHES", "COLLECTION OF 1 BATCHES"] {
        assert!(dialog.contains(line), "{line} in {dialog}");
    }
    assert_eq!(std::fs::read(root.join("in/today/out")).unwrap(), b"payroll");
    assert_eq!((site.batches(), server.heard(""), site.said("CMB040I")), (before, 0, 0));
    assert!(std::fs::read_dir(site.environment.site.path("run")).unwrap().all(|entry| !entry.unwrap().path().is_dir()));
}
