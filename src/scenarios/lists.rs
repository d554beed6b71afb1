//! Starting lists: sessions, threads, the queue, and `$$CONNECT`'s operands.

use super::{
    auto_connect::{calling, run, run_with},
    scripted::Scripted,
    *,
};
use crate::{
    autoconnect::{AutoConnect, Obstacle, Order, Overrides, Start},
    repository::{Kind, Note},
    trace::Traces,
};
use std::sync::mpsc;

/// A server that answers each USER only when it is told to, or when the sender is dropped.
pub fn gated() -> (Scripted, mpsc::Sender<()>) {
    let (open, gate) = mpsc::channel();
    let hold = move |_: &mut _, line: &str| {
        let _ = line.starts_with("USER").then(|| gate.recv());
        false
    };
    (Scripted::new(hold), open)
}

fn id(answer: String) -> String {
    answer.split(" - ").next().unwrap().into()
}

#[test]
fn sessions_call_remotes_at_once_and_each_gets_the_lists_batch_once() {
    let [(a, open_a), (b, open_b), (c, open_c)] = [gated(), gated(), gated()];
    let remotes = [a.remote("A"), b.remote("B"), c.remote("C")].join(";");
    let site = TestSite::new("", &format!("{remotes};*CONNECT;LISTNAME=L;TYPE=FTP;SESSIONS=2;A;B;C"));
    site.add("L", "prices", &b"p".repeat(500_000));
    site.console("$$CONNECT L=L");
    eventually(|| a.heard("USER") + b.heard("USER") == 2);
    assert_eq!((c.heard(""), site.console("$$LIST FTP").matches("CALLED BY L").count()), (0, 2));
    drop((open_a, open_b, open_c));
    eventually(|| site.said("CMB047I") == 1);
    assert_eq!(([a, b, c].map(|server| server.heard("STOR prices")), site.states().as_str()), ([1; 3], "L/prices:ART"));
}

#[test]
fn acqueue_decides_what_waits_and_the_queue_outlives_a_restart() {
    let (server, open) = gated();
    let lists = "LISTNAME=L;TYPE=FTP;ACQUEUE=Y;BANK;LISTNAME=NO;TYPE=FTP;BANK;LISTNAME=F;TYPE=FTP;ACQUEUE=F;BANK";
    let mut site = TestSite::new("FTP_MAX_CLIENT_THREADS=1", &format!("{};*CONNECT;{lists}", server.remote("BANK")));
    let steps = [
        ("$$LIST ACQUEUE", "CMB212I"),
        ("$$CONNECT L=L", "CMB040I"),
        ("$$CONNECT L=L", "refused CMB041I"),
        ("$$CONNECT L=L ID=BOX", "CMB207I"),
        ("$$CONNECT L=L ID=BOX", "refused CMB041I"),
        ("$$CONNECT L=NO", "refused CMB206I"),
        ("$$CONNECT L=NO ACQ=F", "CMB207I"),
        ("$$CONNECT L=F", "CMB207I"),
        ("$$CONNECT L=F", "CMB207I"),
        ("$$DELACQ ENTRY=4", "CMB215I"),
        ("$$DELACQ ENTRY=4", "refused CMB213I"),
        ("$$DISABLE L=NO", "CMB802I"),
        ("$$DISABLE L=NO", "CMB806I"),
        ("$$DISABLE L=X", "refused CMB803I"),
        ("$$CONNECT L=NO", "refused CMB807I"),
    ];
    for (command, answer) in steps {
        assert_eq!(id(site.console(command)), answer, "{command}");
    }
    site.add("BOX", "late", b"x");
    site.console("$$SHUTDOWN,I");
    site.wait();
    let queue = site.console("$$LIST ACQUEUE");
    assert!(
        queue.contains("L        0000000001 26005 0700 ACTIVE   0000000001") && queue.contains("THREAD   0000000003"),
        "{queue}"
    );
    drop(open);
    site.start();
    eventually(|| site.said("CMB047I") == 3);
    assert_eq!((site.said("CMB208I"), site.said("CMB809I"), server.files().as_str()), (2, 1, "late=x"));
    assert_eq!(id(site.console("$$LIST ACQUEUE")), "CMB212I");
    assert!(site.console("$$LIST LISTNAME").contains("LISTNAME=NO       DISABLED"));
    let codes =
        site.log().into_iter().filter(|record| record.kind == Kind::AcQueue).map(|record| record.failure.to_string());
    assert_eq!(Vec::from_iter(codes), ["155", "155", "155", "155", "156", "000", "201", "000"]);
}

#[test]
fn a_disabled_list_misses_its_times_and_the_schedule_says_so() {
    let site = calling(&Scripted::ordinary(), "", "TIME=08:00");
    site.console("$$DISABLE L=L");
    let mut runs = Vec::new();
    site.ask(Request::Schedule { list: None, days: 2 }, |frame| {
        if let Frame::Message(Event::Runs(page)) = frame {
            runs.extend(page.into_iter().map(|run| (run.local, run.enabled)));
        }
    });
    assert_eq!(runs, [("Mon 2026-01-05 08:00 UTC".into(), false), ("Tue 2026-01-06 08:00 UTC".into(), false)]);
    eventually(|| {
        site.advance(600);
        site.said("CMB808I") > 0
    });
    assert_eq!((id(site.console("$$ENABLE L=L")).as_str(), run(&site).as_str()), ("CMB800I", "000"));
}

#[test]
fn id_never_sends_one_remotes_mailbox_to_another_and_a_number_sends_again() {
    let (a, b) = (Scripted::ordinary(), Scripted::ordinary());
    let site = TestSite::new("", &format!("{};{};*CONNECT;LISTNAME=L;TYPE=FTP;A;B", a.remote("A"), b.remote("B")));
    [("B", "one"), ("B", "two"), ("A", "own"), ("ELSE", "all")]
        .iter()
        .for_each(|(mailbox, id)| site.add(mailbox, id, b"x"));
    run_with(&site, "ID=B BATCHID='two'");
    assert_eq!((a.heard(""), b.files().as_str()), (0, "two=x"));
    run_with(&site, "ID=B BATCHID=#2");
    run_with(&site, "ID=ELSE");
    assert_eq!((a.files().as_str(), b.files().as_str()), ("all=x", "all=x two=x two.#0000002=x"));
    assert_eq!(site.states(), "B/one:AR B/two:ART A/own:AR ELSE/all:ART");
}

#[test]
fn summary_chooses_which_failure_a_run_carries() {
    for (summary, failing, code) in [("ONLY", 2, "000"), ("ANY", 1, "121"), ("FINAL", 1, "000"), ("FINAL", 2, "121")] {
        let mut calls = 0;
        let server = Scripted::new(move |call, line| {
            calls += u32::from(line.starts_with("PASS"));
            (line.starts_with("PASS") && calls <= failing).then(|| call.say("530 No.")).is_some()
        });
        let list = "*CONNECT;LISTNAME=L;TYPE=FTP;RETRY=1;DELAY=0;BANK";
        let site = TestSite::new(&format!("SUMMARY={summary}"), &format!("{};{list}", server.remote("BANK")));
        assert_eq!(run(&site), code, "{summary}");
    }
}

/// The auto connect of a second server, on the same repository, clock and console.
pub fn peer(site: &TestSite) -> Arc<AutoConnect> {
    let (Environment { site: folder, clock, console, .. }, running) = (&site.environment, site.running());
    let none = running.exchange.settings();
    let traces = Traces::new(folder.path("traces"), clock.clone(), console.clone(), [&none.dialog_traces[..]; 2]);
    let open = AutoConnect::open(running.exchange.clone(), folder.clone(), traces.into(), running.shutdown.part());
    site.runtime.block_on(open).unwrap()
}

#[test]
fn servers_share_the_queue_the_disabled_lists_and_what_is_running() {
    let (server, open) = gated();
    let site = calling(&server, "", "ACQUEUE=Y");
    let (other, list) = (peer(&site), site.running().exchange.settings().lists[0].clone());
    let start = |mailbox: &str| {
        let overrides = Overrides { mailbox: mailbox.parse().ok(), ..Overrides::default() };
        site.runtime.block_on(other.start(&list, Order { list: list.name.clone(), overrides }, None)).unwrap()
    };
    site.console("$$CONNECT L=L ID=A");
    assert_eq!(id(site.console("$$CONNECT L=L ID=B")), "CMB207I");
    let (refused, queued) = (Start::Refused(Obstacle::Active), Start::Queued(Obstacle::Active));
    assert_eq!(["A", "B", "C", "D"].map(start), [refused, refused, queued, queued]);
    assert_eq!(id(site.console("$$DELACQ ENTRY=2")), "CMB215I");
    assert_eq!(Vec::from_iter(site.runtime.block_on(other.queued()).iter().map(|queued| queued.entry)), [1, 3]);

    site.runtime.spawn(other.clone().follow_queue());
    drop(open);
    eventually(|| site.said("CMB047I") == 3);
    site.console("$$DISABLE L=L");
    assert_eq!((start("A"), site.said("CMB208I"), server.heard("USER")), (Start::Disabled, 2, 3));
}

#[test]
fn one_of_several_servers_fires_each_time() {
    let server = Scripted::ordinary();
    let mut site = calling(&server, "", "TIME=08:00;ACQUEUE=F");
    let schedules =
        [peer(&site), peer(&site)].map(|other| {
            site.runtime.spawn(other.clone().follow_schedule(
                site.runtime.block_on(other.resume_schedule()),
                site.running().exchange.clock_set_back(),
            ))
        });
    for day in 1..=3 {
        site.advance(86_400);
        eventually(|| site.said("CMB047I") >= day);
    }
    site.stop();
    schedules.into_iter().for_each(|schedule| site.runtime.block_on(schedule).unwrap());
    assert_eq!((site.said("CMB040I"), site.said("CMB207I"), server.heard("USER")), (3, 0, 3));
}

#[test]
fn the_notes_of_earlier_releases_are_read_and_a_missed_time_is_reported_once() {
    let server = Scripted::ordinary();
    let mut site = calling(&server, "", "TIME=08:00");
    let exchange = site.running().exchange.clone();
    let queue = r#"{"queue": [{"entry": 7, "order": {"list": "L", "overrides": {}}, "since": "2026-01-03T07:00:00Z",
        "obstacle": "Thread"}], "last_entry": 7, "disabled": []}"#;
    let notes = [("timetable/lists", None), ("schedule", Some("2026-01-03T07:00:00Z")), ("auto connect", Some(queue))];
    let notes = notes.map(|(key, value)| Note { key: key.into(), value: value.map(Into::into) });
    site.runtime.block_on(exchange.repository.keep_notes(notes.into())).unwrap();
    drop(exchange);
    for other in [peer(&site), peer(&site)] {
        site.runtime.block_on(other.resume_schedule()).unwrap();
    }
    site.stop();
    site.start();
    eventually(|| site.said("CMB047I") == 1);
    assert_eq!((site.said("RST020W"), site.said("DID NOT RUN AT 2026-01-04 08:00 (2 MISSED")), (1, 1));
}
