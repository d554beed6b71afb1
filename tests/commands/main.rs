//! The built binary, as an operator runs it.

mod keys;
mod payroll;
mod service;
mod utilities;

use serde_json::{Value, json};
use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Output, Stdio},
};

struct Site {
    path: PathBuf,
    _folder: tempfile::TempDir,
}

/// A running `serve`, killed when dropped.
struct Server {
    process: Child,
    output: BufReader<ChildStdout>,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Server {
    /// The output up to the line that holds `text`.
    fn until(&mut self, text: &str) -> String {
        let mut output = String::new();
        while !output.contains(text) {
            assert!(self.output.read_line(&mut output).unwrap() > 0, "no {text} in:\n{output}");
        }
        output
    }
}

impl Site {
    /// Its path is too long for a socket's address.
    fn empty() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join("a long name, with blanks ".repeat(5)), _folder: folder }
    }

    fn new() -> Self {
        let site = Self::empty();
        site.ok("init");
        let odf = site.path.join("odf/site.odf");
        fs::write(&odf, fs::read_to_string(&odf).unwrap().replace("',5555", "',0").replace("',5580", "',0")).unwrap();
        site
    }

    fn spawn(&self, line: &str) -> Child {
        let mut command = Command::new(env!("CARGO_BIN_EXE_restante"));
        command.args(line.split(' ')).env("RESTANTE_SITE", &self.path).current_dir(self.path.parent().unwrap());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn feed(&self, line: &str, input: &[u8]) -> Output {
        let mut process = self.spawn(line);
        let _ = process.stdin.take().unwrap().write_all(input);
        process.wait_with_output().unwrap()
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let output = self.feed(line, b"");
        assert!(output.status.success(), "{line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn fails(&self, line: &str, cause: &str) {
        let output = self.feed(line, b"");
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!output.status.success() && said.contains(cause), "{line}: {said}");
    }

    fn serve(&self) -> Server {
        let mut process = self.spawn("serve");
        Server { output: BufReader::new(process.stdout.take().unwrap()), process }
    }

    /// These fields of every batch.
    fn list(&self, fields: &[&str]) -> Value {
        let batches: Vec<Value> = serde_json::from_str(&self.ok("list --json")).unwrap();
        batches.iter().map(|batch| Value::from_iter(fields.iter().map(|field| batch[field].clone()))).collect()
    }
}

#[test]
fn init_makes_a_clean_site_and_overwrites_nothing() {
    let site = Site::empty();
    site.fails("list", "restante init");
    site.ok("init");
    assert!(site.ok("check").ends_with("0 errors, 0 warnings\n"));
    assert_eq!(site.ok("list --json"), "[]\n");
    let secrets = ["access", "certs/ca.key", "certs/server.key", "demo/netrc"].map(|file| site.path.join(file));
    let before = secrets.each_ref().map(|file| fs::read(file).unwrap());
    fs::write(site.path.join("odf/site.odf"), "*OPTIONS\n  FTP_MAX_SERVER_THREAD=1\n").unwrap();
    site.ok("init");
    assert_eq!(secrets.each_ref().map(|file| fs::read(file).unwrap()), before);
    assert!(secrets.iter().all(|file| fs::metadata(file).unwrap().permissions().mode() & 0o777 == 0o600));
    for command in ["check", "check --json", "serve"] {
        site.fails(command, "site.odf:2:3: error");
    }
}

#[test]
fn add_list_and_extract_work_alike_with_and_without_a_server() {
    for online in [false, true] {
        let site = Site::new();
        let _server = online.then(|| {
            let mut server = site.serve();
            server.until("CMB002I");
            server
        });
        let (file, out) = (site.path.with_file_name("EXLUMP.Y2008"), site.path.with_file_name("out"));
        fs::write(&file, vec![7; 700_000]).unwrap();
        site.ok("add EXLUMP.Y2008 --id pay");
        assert!(site.feed("add - --id PAY --bid 12 --text --multxmit", b"a\n").status.success());
        site.fails("add - --id PAY", "--allow-empty");
        site.fails("add missing --id PAY", "missing");
        site.fails("add . --id PAY", "directory");
        let fields = ["number", "mailbox", "batch_id", "bytes", "flags", "vbq"];
        assert_eq!(
            site.list(&fields),
            json!([[1, "PAY", "EXLUMP.Y2008", 700_000, "ARX", 1], [2, "PAY", "12", 2, "ARM", 1]])
        );

        site.fails("extract --id PAY --bid 12 --number 1 --out out", "no batch");
        site.fails("extract --id PAY --out nowhere/out", "nowhere/out");
        assert_eq!((out.exists(), site.list(&["flags"])), (false, json!([["ARX"], ["ARM"]])));
        assert_eq!(site.ok("extract --id PAY --bid 12 --out -"), "a\n");
        site.ok("extract --id PAY --out out");
        assert!(fs::read(out).unwrap() == [&vec![7; 700_000][..], b"a\n"].concat());
        assert_eq!(site.list(&["flags"]), json!([["AREX"], ["AREM"]]));
        assert!(site.ok("verify").contains("read: 2 (700002 bytes)"));
        assert!(site.ok("report --type operator").contains("EXTRACT"));
        site.fails("console $$DALLOC VBQ01", "CMB236I");
    }
}

#[test]
fn serve_has_the_site_to_itself_and_drains_on_sigterm() {
    let site = Site::new();
    let mut server = site.serve();
    assert!(server.until("CMB002I").contains("\ncurl --ssl-reqd --cacert '"));
    assert_eq!(fs::metadata(site.path.join("run/console.sock")).unwrap().permissions().mode() & 0o777, 0o600);
    site.fails("serve", "already running");
    site.fails("reindex", "already running");
    rustix::process::kill_process(rustix::process::Pid::from_child(&server.process), rustix::process::Signal::TERM)
        .unwrap();
    server.until("CMB006I");
    assert!(server.process.wait().unwrap().success());
    site.ok("reindex");
}

#[test]
fn after_kill_9_what_was_acknowledged_is_whole_and_the_rest_is_flagged_i() {
    let site = Site::new();
    let mut server = site.serve();
    server.until("CMB002I");
    assert!(site.feed("add - --id PAY --bid whole", b"all of it").status.success());
    let mut cut = site.spawn("add - --id PAY --bid cut");
    cut.stdin.as_mut().unwrap().write_all(&vec![1; 3 << 20]).unwrap();
    drop(server);
    assert!(!cut.wait_with_output().unwrap().status.success());
    for _ in 0..2 {
        assert_eq!(site.list(&["batch_id"]), json!([["whole"], ["cut"]]));
        assert_eq!(site.list(&["flags"])[1], json!(["IAX"]));
        assert_eq!(site.ok("extract --id PAY --out -"), "all of it");
        fs::remove_dir_all(site.path.join("data/mailbox/index")).unwrap();
    }
    let segment = site.path.join("data/mailbox/vbq01/00000001.seg");
    let mut bytes = fs::read(&segment).unwrap();
    bytes[20] ^= 1;
    fs::write(segment, bytes).unwrap();
    site.fails("verify", "PAY #0000001");
    site.fails("extract --id PAY --out -", "damaged");
}

#[test]
fn passwords_and_grants_are_kept() {
    let site = Site::new();
    let set = site.feed("passwd later", b"a secret\r\n");
    assert!(set.status.success() && String::from_utf8(set.stderr).unwrap().contains("warning"));
    site.fails("passwd DEMO", "1 to 256 bytes");
    assert_eq!(site.ok("grant demo all bank*"), "DEMO has its own mailbox; ADD,DIR,REQ,DEL on BANK*.\n");
    assert_eq!(site.ok("revoke DEMO ADD,DEL BANK*"), "DEMO has its own mailbox; DIR,REQ on BANK*.\n");
    site.fails("revoke DEMO REQ BANK1", "no such grant");
    site.fails("grant DEMO READ BANK1", "ADD, DIR, REQ, DEL or ALL");
    let access = fs::read_to_string(site.path.join("access")).unwrap();
    assert!(access.contains("password LATER $argon2id$") && !access.contains("secret"));
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let to = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &to)
        } else {
            fs::write(&to, fs::read(entry.path()).unwrap()).unwrap();
            // Git does not keep the mode that a key file needs.
            fs::set_permissions(to, fs::Permissions::from_mode(0o600)).unwrap()
        }
    }
}

/// Each fixture is a site as a release left it, with what `list` and `report` said of it then.
#[test]
fn a_repository_of_every_format_version_opens_whole() {
    let fixtures = Vec::from_iter(fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/sites")).unwrap());
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        let site = Site::empty();
        copy(&fixture.unwrap().path(), &site.path);
        for command in ["list", "report"] {
            let then: Vec<Value> =
                serde_json::from_slice(&fs::read(site.path.join(format!("{command}.json"))).unwrap()).unwrap();
            let now: Vec<Value> = serde_json::from_str(&site.ok(&format!("{command} --json"))).unwrap();
            assert!(!then.is_empty() && now.len() >= then.len());
            for (then, now) in then.iter().zip(now) {
                then.as_object()
                    .unwrap()
                    .iter()
                    .for_each(|(field, value)| assert_eq!(&now[field], value, "{field} of {then}"));
            }
        }
        site.ok("verify");
        assert_eq!(site.ok("extract --id ACME --bid text --out -"), "one\r\ntwo\r\n");
        assert!(site.ok("grant ACME DIR OTHER").contains("ADD,REQ on BANK*"));
        assert!(site.feed("add - --id ACME", b"new").status.success());
    }
}

/// Each is a backup as a release wrote it, of a site with an erased batch and a disabled list.
#[test]
fn a_backup_of_every_format_version_restores_whole() {
    let fixtures =
        Vec::from_iter(fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/backups")).unwrap());
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        let (site, fixture) = (Site::new(), fixture.unwrap());
        copy(&fixture.path(), &site.path.with_file_name("backup"));
        let keys = fixture.path().join("../../sites").join(fixture.file_name()).join("keys");
        if keys.exists() {
            site.fails("restore backup", "holds batches encrypted with key");
            copy(&keys, &site.path.join("keys"));
            site.set_option("", "ENCRYPTION_KEY_FILE='keys/all-zeros-test-key'");
        }
        site.ok("restore backup");
        site.ok("verify");
        assert_eq!(site.list(&["number", "batch_id", "flags"]), json!([[1, "waiting", "ARN"], [3, "sent", "ARTX"]]));
        assert_eq!(site.ok("extract --id ACME --out -"), "one\ntwo");
        assert!(site.ok("console $$LIST LISTNAME").contains("REHEARSE DISABLED"));
        assert!(site.ok("history 2").contains("ERASE"));
    }
}
