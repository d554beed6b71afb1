//! docs/payroll.md, from beginning to end.

use super::*;
use std::net::TcpStream;

const PAGE: &str = include_str!("../../docs/payroll.md");

fn block(language: &str) -> &'static str {
    PAGE.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

/// The port at the end of the last line that holds `text`.
fn port(server: &mut Server, text: &str) -> u16 {
    server.until(text).trim_end().rsplit(':').next().unwrap().parse().unwrap()
}

fn payroll(campus: u8) -> Vec<u8> {
    (0..2000 * usize::from(campus))
        .flat_map(|record| format!("{:94}", format!("6 {campus} {record}")).into_bytes())
        .collect()
}

struct Campus(BufReader<TcpStream>);

impl Campus {
    fn ask(&mut self, command: &str, code: &str) -> String {
        self.0.get_mut().write_all(command.as_bytes()).unwrap();
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        assert!(line.starts_with(code), "{command}: {line}");
        line
    }

    /// Sends the first half of its file.
    fn begin(port: u16, number: u8) -> (Self, TcpStream) {
        let mut campus = Self(BufReader::new(TcpStream::connect(("127.0.0.1", port)).unwrap()));
        campus.ask("", "220");
        campus.ask(&format!("USER CAMPUS{number:02}\r\n"), "331");
        for (command, code) in
            [("PASS a-secret\r\n", "230"), ("TYPE I\r\n", "200"), ("SITE RECFM=FB LRECL=94\r\n", "200")]
        {
            campus.ask(command, code);
        }
        let data_port: u16 = campus.ask("EPSV\r\n", "229").split('|').nth(3).unwrap().parse().unwrap();
        let (mut data, file) = (TcpStream::connect(("127.0.0.1", data_port)).unwrap(), payroll(number));
        campus.ask(&format!("STOR pay{number:02}\r\n"), "150");
        data.write_all(&file[..file.len() / 2]).unwrap();
        (campus, data)
    }

    fn finish((mut campus, mut data): (Self, TcpStream), number: u8) {
        let file = payroll(number);
        data.write_all(&file[file.len() / 2..]).unwrap();
        drop(data);
        campus.ask("", "226");
        campus.ask("QUIT\r\n", "221");
    }
}

fn size(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| size(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

#[test]
fn ten_campuses_reach_the_bank_and_the_site_is_backed_up_and_emptied() {
    let site = Site::new();
    let mut process = site.spawn("partner --root bank --port 0");
    let mut bank = Server { output: BufReader::new(process.stdout.take().unwrap()), process };
    let odf = block("odf").replace("5555", "0").replace("2121", &port(&mut bank, "serves").to_string());
    fs::write(site.path.join("odf/site.odf"), odf).unwrap();
    fs::write(site.path.join("rules/arrivals"), block("rules")).unwrap();
    assert!(site.ok("check").ends_with("0 errors, 0 warnings\n"));
    (1..=10).for_each(|campus| assert!(site.feed(&format!("passwd CAMPUS{campus:02}"), b"a-secret").status.success()));
    let mut server = site.serve();
    let ftp = port(&mut server, "CMB2109I");

    for campus in 1..=10 {
        if campus == 7 {
            let (mut broken, _data) = Campus::begin(ftp, campus);
            broken.ask("ABOR\r\n", "426");
        }
        let upload = Campus::begin(ftp, campus);
        if campus == 6 {
            site.ok("backup backups/today");
        }
        Campus::finish(upload, campus);
    }
    // Each file starts or queues one run.
    (0..10).for_each(|_| drop(server.until("CMB047I")));

    let bank = site.path.with_file_name("bank");
    assert_eq!(fs::read_dir(&bank).unwrap().count(), 10);
    (1..=10).for_each(|campus| assert!(fs::read(bank.join(format!("pay{campus:02}"))).unwrap() == payroll(campus)));
    let count = |line: &str| serde_json::from_str::<Vec<Value>>(&site.ok(&format!("{line} --json"))).unwrap().len();
    assert_eq!(count("report --type rcdetail --id CAMPUS* --code 0"), 10);
    assert_eq!(count("report --type acdetail --id BANK"), 10);
    let failed = site.ok("report --type rcdetail --failed --from yesterday");
    assert!(failed.lines().count() == 2 && failed.contains("CAMPUS07 ADD      142"), "{failed}");
    let story = site.ok("history --id BANK --bid pay07");
    assert!(
        story.contains("From      CAMPUS07") && story.contains("14000 records") && story.contains("Last sent to BANK"),
        "{story}"
    );

    site.ok("--site spare init");
    site.ok("--site spare restore backups/today");
    site.ok("--site spare verify");
    assert_eq!(count("--site spare list --id CAMPUS* --not-status I"), 5);
    assert_eq!(count("--site spare list --status R --not-status TN"), 0);
    assert!(site.feed("--site spare extract --id CAMPUS05 --out -", b"").stdout == payroll(5));

    let repository = site.path.join("data/mailbox");
    assert!(size(&repository) > 20_000_000);
    site.ok("erase --id BANK --status T");
    site.ok("erase --id CAMPUS* --to today");
    assert_eq!(count("list"), 0);
    assert!(size(&repository) < 2_000_000, "{} bytes are left", size(&repository));
    site.ok("verify");
}
