//! Encryption at rest, from the first key to turning it off.

use super::*;

const KEY_FILE: &str = "ENCRYPTION_KEY_FILE='keys/batches.key'";

impl Site {
    /// Takes `old` out of the ODF, and puts `new` under `*OPTIONS`.
    pub fn set_option(&self, old: &str, new: &str) {
        let odf = self.path.join("odf/site.odf");
        let text = fs::read_to_string(&odf).unwrap().replace(old, "");
        fs::write(odf, text.replacen("\n*OPTIONS\n", &format!("\n*OPTIONS\n  {new}\n"), 1)).unwrap();
    }

    fn keys(&self) -> Vec<Value> {
        serde_json::from_str(&self.ok("keys list --json")).unwrap()
    }

    fn counts(&self) -> Value {
        self.keys().iter().map(|key| key["batches"].clone()).collect()
    }
}

#[test]
fn keys_are_made_rotated_and_retired_while_the_server_runs() {
    let site = Site::new();
    assert!(site.feed("add - --id PAY --bid old", b"salaries").status.success());
    site.fails("keys new", "ENCRYPTION_KEY_FILE");
    site.fails("keys rotate", "there is no key file");
    site.set_option("", KEY_FILE);
    site.ok("keys new");
    site.fails("keys new", "is there already");
    let mut server = site.serve();
    server.until("CMB002I");
    assert!(site.feed("add - --id PAY --bid new", b" and wages").status.success());
    assert_eq!(site.counts(), json!([1, 1]));
    site.ok("keys rotate");
    assert_eq!(site.counts(), json!([0, 0, 2]));
    let [old, new] = [1, 2].map(|row| site.keys()[row]["id"].as_str().unwrap().to_owned());
    site.fails(&format!("keys retire {old}"), "add --destroy");
    site.fails(&format!("keys retire {new} --destroy"), "is the newest");
    site.ok(&format!("keys retire {old} --destroy"));
    site.fails(&format!("keys retire {old} --destroy"), "is not in");
    let file = site.path.join("keys/batches.key");
    assert!(!fs::read_to_string(&file).unwrap().contains(&old));
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    drop(server);
    assert_eq!(site.ok("extract --id PAY --out -"), "salaries and wages");

    site.set_option("", "DECRYPT_BATCHES=YES");
    site.ok("keys apply");
    site.set_option(KEY_FILE, "");
    assert_eq!(site.ok("extract --id PAY --out -"), "salaries and wages");
}

#[test]
fn a_key_file_that_is_missing_wrong_or_exposed_stops_the_start() {
    let site = Site::new();
    let inside = "ENCRYPTION_KEY_FILE='odf/../data/key'";
    site.set_option("", inside);
    site.fails("keys new", "lies inside data/");
    site.set_option(inside, KEY_FILE);
    site.ok("keys new");
    assert!(site.feed("add - --id PAY", b"salaries").status.success());
    let file = site.path.join("keys/batches.key");
    let right = fs::read_to_string(&file).unwrap();
    let refused = |cause| ["serve", "verify --repair"].map(|command| site.fails(command, cause));

    fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    refused("chmod 600");
    fs::remove_file(&file).unwrap();
    refused("batches.key is missing");
    site.fails("check", "batches.key is missing");
    site.ok("keys new");
    refused("does not hold that key");
    fs::write(&file, format!("{}00000000\n", &right[..right.len() - 9])).unwrap();
    refused("damaged key in line 3");
    site.set_option(KEY_FILE, "");
    refused("the ODF has no ENCRYPTION_KEY_FILE");

    site.set_option("", KEY_FILE);
    fs::write(&file, format!("\u{feff}{}", right.replace('\n', " \r\n"))).unwrap();
    assert_eq!(site.list(&["flags"]), json!([["ARX"]]));
    assert_eq!(site.ok("extract --id PAY --out -"), "salaries");
}
