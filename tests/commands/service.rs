//! What a service manager, a log collector and a package need of the binary.

use super::*;
use rustix::process::{Pid, Signal, kill_process};
use std::{io::Read, os::unix::net::UnixDatagram};

/// Level, ID and text of each line, all of which must be JSON.
fn records(output: &str) -> Vec<Value> {
    let record = |line: &str| {
        let record: Value = serde_json::from_str(line).expect(line);
        record["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
        json!([record["level"], record["id"], record["text"]])
    };
    output.lines().map(record).collect()
}

#[test]
fn every_line_of_a_json_log_is_json() {
    let site = Site::new();
    let mut process = site.spawn("serve --log-format json");
    let mut server = Server { output: BufReader::new(process.stdout.take().unwrap()), process };
    let mut output = server.until("CMB002I");
    kill_process(Pid::from_child(&server.process), Signal::TERM).unwrap();
    server.output.read_to_string(&mut output).unwrap();
    let records = records(&output);
    assert!(records.iter().any(|record| record[0] == "INFO" && record[1] == "CMB006I"), "{output}");
    assert!(records.iter().any(|record| record[1].is_null() && record[2].as_str().unwrap().contains("\ncurl ")));
}

#[test]
fn a_json_log_says_why_the_server_did_not_start() {
    let site = Site::new();
    fs::write(site.path.join("odf/site.odf"), "*OPTIONS\n  FTP=\"perhaps\\\n").unwrap();
    let output = site.feed("serve --log-format json", b"");
    let records = records(&String::from_utf8(output.stdout).unwrap());
    assert_eq!((output.status.code(), records.len(), &records[0][0]), (Some(1), 1, &json!("ERROR")));
    assert!(records[0][2].as_str().unwrap().contains("site.odf:2:"));
}

#[test]
fn systemd_hears_when_the_server_is_ready() {
    let site = Site::new();
    let path = site.path.with_file_name("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_restante"));
    command.arg("serve").env("RESTANTE_SITE", &site.path).env("NOTIFY_SOCKET", path);
    let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut server = Server { output: BufReader::new(process.stdout.take().unwrap()), process };
    server.until("CMB002I");
    systemd.set_nonblocking(true).unwrap();
    let mut heard = [0; 64];
    let length = systemd.recv(&mut heard).unwrap();
    assert_eq!(&heard[..length], b"READY=1");
}

#[test]
fn output_that_nobody_reads_holds_up_neither_commands_nor_the_shutdown() {
    let site = Site::new();
    let odf = site.path.join("odf/site.odf");
    fs::write(&odf, fs::read_to_string(&odf).unwrap().replacen("*OPTIONS", "*OPTIONS\n  RULES=YES RULESSCH=LOUD", 1))
        .unwrap();
    fs::create_dir_all(site.path.join("rules")).unwrap();
    let says = format!("MESSAGE TEXT='{}'\n", "x".repeat(50)).repeat(8);
    fs::write(site.path.join("rules/loud"), format!("RULE NAME=A\n{says}SELECT RULE=A,TIME=00:00\n")).unwrap();
    let mut server = site.serve();
    server.until("CMB002I");
    // Several times what a pipe holds.
    let commands = "$$INVOKE RULES=SCH RULENAME=A\n".repeat(200) + "$$SHUTDOWN\n";
    let answers = site.feed("console", commands.as_bytes());
    assert_eq!(String::from_utf8(answers.stdout).unwrap().matches("CMB255I").count(), 200);
    assert!(server.process.wait().unwrap().success());
    let mut rest = String::new();
    server.output.read_to_string(&mut rest).unwrap();
    assert!(rest.contains("RST060I") && !rest.contains("CMB006I"));
}

#[test]
fn a_packaged_site_has_no_credentials() {
    for odf in [include_str!("../../packaging/debian/site.odf"), include_str!("../../packaging/container/site.odf")] {
        let site = Site::empty();
        fs::create_dir_all(site.path.join("odf")).unwrap();
        fs::write(site.path.join("odf/site.odf"), odf).unwrap();
        site.ok("init");
        let checked = site.ok("check");
        assert!(checked.contains("nobody can log on") && checked.ends_with("0 errors, 1 warning\n"), "{checked}");
        assert_eq!(site.ok("operator"), "There are no accounts or tokens.\n");
        assert!(!site.path.join("demo").exists());
        assert!(!fs::read_to_string(site.path.join("access")).unwrap_or_default().contains("argon2"));
    }
}

#[test]
fn man_pages_and_completions_follow_the_arguments() {
    let site = Site::empty();
    site.ok("manual man");
    let page = |name: &str| fs::read_to_string(site.path.with_file_name("man").join(name)).unwrap();
    assert!(page("restante.1").contains(r"restante\-serve(1)"));
    assert!(page("restante-serve.1").contains(r"\-\-log\-format"));
    assert!(page("restante-keys-retire.1").contains(r"\-\-destroy"));
    site.fails("manual man/restante.1", "man/restante.1");
    for shell in ["bash", "zsh", "fish"] {
        assert!(site.ok(&format!("completions {shell}")).contains("log-format"));
    }
}
