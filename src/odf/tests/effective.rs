//! What valid files come to.

use super::*;
use crate::{
    batch::{DirForm, FlagFilter, Name, Shorten},
    odf::{Listen, MailboxCheck, PasswordCase, Policy, Ports, Secret, Separation},
};
use serde_json::json;
use std::{fs, time::Duration};

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

#[test]
fn the_samples_are_clean() {
    let samples: Vec<_> = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/odf/samples")).unwrap().collect();
    assert!(!samples.is_empty());
    for sample in samples {
        let path = sample.unwrap().path();
        assert_eq!(read(fs::read(&path).unwrap()).report(&path.display().to_string()), "");
    }
}

#[test]
fn defaults() {
    let settings = valid(lines("*OPTIONS;FTP=YES"));
    let (storage, ftp, client) = (settings.storage, settings.ftp.unwrap(), settings.client_defaults);
    assert_eq!((storage.name.as_str(), storage.vbq.capacity, storage.vlf.capacity), ("mailbox", 10 << 30, 500 << 20));
    assert_eq!(
        (ftp.listen, settings.admission.max_sessions, settings.admission.failure_limit),
        (Listen { host: None, port: 5555 }, 1000, Some(10))
    );
    assert_eq!((settings.mailbox_check, client.password_case), (MailboxCheck::Enforce, PasswordCase::Mixed));
    assert_eq!((client.tls_policy, client.ls_filter), (Policy::Disallowed, FlagFilter::new("BDIST", "R")));
    assert_eq!((&client.dirform, client.rename, client.max_logons), (&DirForm::Zos(24), Shorten::First(24), None));

    let client = valid(lines("*OPTIONS;SSL=YES;DEFAULT_MODE=BID64")).client_defaults;
    assert_eq!((client.tls_policy, client.certificate_policy), (Policy::Optional, Policy::Disallowed));
    assert_eq!((&client.dirform, client.rename, client.none_name_width), (&DirForm::Zos(64), Shorten::First(64), 64));
}

#[test]
fn the_nearest_value_wins() {
    let settings = valid(lines(
        "*OPTIONS;FTP_DEFAULT_DISCINTV=20;FTP_DEFAULT_SERVER_MAX_REMOTE_LOGON=3;MBXSECURE=OFF;FTPSECURE=WARN;\
         FTP_DEFAULT_SERVER_DATA_PORT_RANGE=l-1;FTP_AC_SCRIPT_DEFAULT=usual;\
         *REMOTES;NAME=a TYPE=FTP_CLIENT MAX_REMOTE_LOGON=FTP_DEFAULT_SERVER_MAX_REMOTE_LOGON;\
         NAME=a* TYPE=FTP_CLIENT DISCINTV = 0 MAX_REMOTE_LOGON=0 FTP_DATA_PORT_RANGE=10-20, 30;\
         NAME=s TYPE=FTP_SERVER BCHSEP=OPT3;*CONNECT;LISTNAME=l;TYPE=FTP;s;s BCHSEP=OPT4 AC_SCRIPT=own",
    ));
    assert_eq!(settings.mailbox_check, MailboxCheck::Warn);
    let (own, generic) = (settings.client(&name("A")).unwrap(), settings.client(&name("AB")).unwrap());
    assert_eq!((own.idle_time, own.max_logons), (Some(Duration::from_secs(20)), Some(3)));
    assert_eq!((generic.idle_time, generic.max_logons), (None, Some(0)));
    assert_eq!(own.data_ports.ports, Ports::BelowListener);
    assert_eq!(generic.data_ports.ports, Ports::Ranges(vec![10..=20, 30..=30]));
    let entries = &settings.list(&name("L")).unwrap().entries;
    let chosen: Vec<_> = entries.iter().map(|entry| (entry.separation.unwrap(), entry.script.as_deref())).collect();
    assert_eq!(chosen, [(Separation::Opt3, Some("USUAL")), (Separation::Opt4, Some("OWN"))]);
    assert_eq!(entries[0].server.user, "S");
}

#[test]
fn a_mainframe_file_loads() {
    let odf = read(MIGRATED);
    assert!(!odf.report("").contains("not valid"));
    let settings = valid(odf);
    assert_eq!(settings.ftp.unwrap().greeting, ["  ** Bienvenue au dépôt **"]);
    let client = &settings.clients[&name("DEPOT")];
    assert_eq!((client.default_id.as_str(), client.disposition.xmit), ("From the depot, (late)", true));
    let [list] = &settings.lists[..] else { panic!("only the FTP list runs") };
    assert_eq!(list.times.iter().map(|time| time.hour()).collect::<Vec<_>>(), [6, 12, 18]);
    assert_eq!((&list.calendar.dates[..], list.calendar.except_days.len()), (&[(2, 29)][..], 2));
    let entry = &list.entries[0];
    assert_eq!(entry.id_list.iter().map(|id| id.as_str()).collect::<Vec<_>>(), ["ORDERS", "PRICES", "STOCK"]);
    assert_eq!((entry.server.port, entry.one_batch, entry.end_list.is_some()), (2121, true, true));
}

#[test]
fn listen_addresses() {
    let cases = [
        ("0", None, 0),
        ("'127.0.0.1',21", Some("127.0.0.1"), 21),
        ("'::1' , 990 ** why", Some("::1"), 990),
        ("'[::]',21", Some("::"), 21),
        ("localhost,21", Some("localhost"), 21),
    ];
    for (text, host, port) in cases {
        let ftp = valid(lines(&format!("*OPTIONS;FTP=YES;FTP_SERVER_CONTROL_PORT={text}"))).ftp.unwrap();
        assert_eq!((ftp.listen.host.as_deref(), ftp.listen.port), (host, port));
    }
}

#[test]
fn passwords_arrive_whole() {
    let literal = |text: &str| Secret::Literal(text.into());
    let cases = [
        ("MiXed,a=b(c)'*", literal("MiXed,a=b(c)'*")),
        ("'two words' &USERID='x'", literal("two words")),
        ("'it's' ** don't", literal("it's")),
        ("**x", literal("**x")),
        ("env:Name", Secret::Env("Name".into())),
        ("'file:my secrets/a'", Secret::File("my secrets/a".into())),
    ];
    for (text, secret) in cases {
        let settings = valid(lines(&format!("*OPTIONS;*REMOTES;NAME=S TYPE=FTP_SERVER;&PASSWORD={text} ;")));
        assert!(settings.servers[&name("S")].password == Some(secret), "{text}");
    }
    let shared_line = valid(lines("*OPTIONS;*REMOTES;NAME=S TYPE=FTP_SERVER &PASSWORD=x NAME=T TYPE=FTP_SERVER"));
    assert_eq!(shared_line.servers[&name("T")].user, "T");
}

#[test]
fn the_json_has_its_documented_shape() {
    let json = read(MIGRATED).json();
    let members: Vec<_> = json.as_object().unwrap().keys().collect();
    let documented = ["calendars", "errors", "format", "greeting", "lists", "options", "remotes", "valid", "warnings"];
    assert_eq!(members, documented);
    let cases = [
        ("/valid", json!(true)),
        ("/options/FTP_SERVER_CONTROL_PORT", json!({ "ADDRESS": null, "PORT": 5555 })),
        ("/options/VBQSIZE", json!(10_u64 << 30)),
        ("/options/NOT_IN_EFFECT/SSL_KEY_DBASE", json!("/etc/keys/'site.kdb")),
        ("/options/NOT_IN_EFFECT/SSL_KEY_DBASE_PW", json!("********")),
        ("/remotes/0/DISCINTV", json!(45)),
        ("/remotes/0/RECEIVE_OPTIONS/RENAME", json!("FIRST24")),
        ("/remotes/1/&PASSWORD", json!("********")),
        ("/remotes/1/&SENDPATH", json!(null)),
        ("/remotes/2/NOT_IN_EFFECT/LUNAME", json!(["LUN1", "LUN2"])),
        ("/lists/0/TIME", json!(["06:15", "18:00", "12:00"])),
        ("/lists/0/REMOTES/0/ONEBATCH", json!("YES")),
        ("/lists/2/REMOTES/1/NAME", json!("EAST")),
        ("/calendars/0/EXDATES", json!([])),
        ("/calendars/0/EXDAYS", json!(["SAT", "SUN"])),
    ];
    for (pointer, value) in cases {
        assert_eq!(json.pointer(pointer), Some(&value), "{pointer}");
    }
}
