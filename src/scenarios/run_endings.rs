//! How a run ends: its result for a command that waits, and its summary after a crash.

use super::{
    auto_connect::{calling, run},
    lists::{gated, peer},
    scripted::Scripted,
    *,
};
use crate::{
    autoconnect::{Ending, Order},
    repository::{Function, Kind},
};
use std::sync::mpsc;

/// `console --wait`, in brief: the refusal's ID, or the run's fault and the IDs of its warnings.
fn wait_for(site: &TestSite, operands: &str) -> String {
    let mut last = None;
    site.ask(Request::ConnectAndWait(format!("$$CONNECT {operands}")), |frame| {
        if let Frame::Message(Event::Ended(ending)) = frame {
            last = Some(ending);
        }
    });
    brief(last.unwrap())
}

fn brief(ending: Ending) -> String {
    match ending {
        Ending::NotRun(refusal) => refusal.id,
        Ending::Unknown(_) => "unknown".into(),
        Ending::Ran(run) => {
            let fault = run.fault().map_or("clean".into(), |fault| format!("{fault:.11}"));
            let warnings = String::from_iter(run.warnings.messages.iter().map(|warning| format!(" {}", warning.id)));
            format!("{fault}, sent {}{warnings}", run.counts.sent)
        }
    }
}

fn summaries(site: &TestSite) -> Vec<Activity> {
    site.log().into_iter().filter(|record| record.kind == Kind::AcSummary).collect()
}

fn notes_of_runs(site: &TestSite) -> usize {
    site.runtime.block_on(site.running().exchange.repository.notes("run/".into(), 100)).unwrap().len()
}

#[test]
fn summary_only_does_not_make_a_failed_run_look_clean() {
    let server = Scripted::new(|call, line| line.starts_with("PASS").then(|| call.say("530 No.")).is_some());
    let site = TestSite::new("SUMMARY=ONLY", &format!("{};*CONNECT;LISTNAME=L;TYPE=FTP;BANK", server.remote("BANK")));
    assert_eq!(wait_for(&site, "L=L"), "FAILURE 121, sent 0 CMB048I");
    let summary = summaries(&site).remove(0);
    assert_eq!((summary.failure.code(), summary.counts.unwrap().failed_calls), (0, 1));
    assert_eq!(site.said("RST178W - AUTO CONNECT L WAS NOT CLEAN: FAILURE 121: The logon was refused"), 1);
}

#[test]
fn a_wait_ends_when_the_list_is_free_and_a_refusal_ends_it_at_once() {
    let site = calling(&Scripted::ordinary(), "", "");
    site.add("BANK", "pay", b"x");
    assert_eq!(
        ["L=L", "L=L", "L=NONE"].map(|start| wait_for(&site, start)),
        ["clean, sent 1", "clean, sent 0", "CMB038I"]
    );
    site.console("$$DISABLE L=L");
    assert_eq!((wait_for(&site, "L=L").as_str(), notes_of_runs(&site)), ("CMB807I", 0));
}

#[test]
fn each_wait_follows_its_own_start_through_the_queue() {
    let (server, open) = gated();
    let site = calling(&server, "", "ACQUEUE=F");
    [("A", "a1"), ("B", "b1"), ("B", "b2")].iter().for_each(|(mailbox, id)| site.add(mailbox, id, b"x"));
    std::thread::scope(|scope| {
        let site = &site;
        let waits = [(1, "L=L ID=A"), (2, "L=L ID=A"), (3, "L=L ID=B"), (4, "L=L ID=C")].map(|(place, start)| {
            let wait = scope.spawn(move || wait_for(site, start));
            eventually(|| server.heard("USER") + site.console("$$LIST ACQUEUE").matches("ACTIVE").count() == place);
            wait
        });
        site.console("$$DELACQ ENTRY=1");
        drop(open);
        assert_eq!(
            waits.map(|wait| wait.join().unwrap()),
            ["clean, sent 1", "CMB206I", "clean, sent 2", "clean, sent 0"]
        );
    });
    eventually(|| notes_of_runs(&site) == 0);
}

#[test]
fn a_wait_gets_the_result_and_the_warnings_of_a_run_that_another_server_makes() {
    let (open, gate) = mpsc::channel::<()>();
    let server = Scripted::new(move |call, line| {
        let _ = line.starts_with("USER").then(|| gate.recv());
        line.starts_with("PASS").then(|| call.say("530 No.")).is_some()
    });
    let site = calling(&server, "", "ACQUEUE=F");
    site.console("$$CONNECT L=L");
    // This one never looks at the queue, so the site's own server takes the start.
    let (other, list) = (peer(&site), site.running().exchange.settings().lists[0].clone());
    let waiter = site.runtime.block_on(other.waiter()).unwrap();
    let order = Order { list: list.name.clone(), overrides: Default::default() };
    site.runtime.block_on(other.start_for(Some(&waiter), &list, order, None)).unwrap();
    drop(open);
    eventually(|| site.said("CMB047I") == 2);
    assert_eq!(brief(site.runtime.block_on(waiter.ending())), "FAILURE 121, sent 0 CMB048I");
    run(&site);
    eventually(|| notes_of_runs(&site) == 0);
}

#[test]
fn a_shutdown_sees_out_the_wait_for_a_run_and_ends_that_for_a_queued_start() {
    let (server, open) = gated();
    let mut site = calling(&server, "", "ACQUEUE=F");
    site.add("BANK", "pay", b"x");
    std::thread::scope(|scope| {
        let running = scope.spawn(|| wait_for(&site, "L=L"));
        eventually(|| server.heard("USER") == 1);
        let queued = scope.spawn(|| wait_for(&site, "L=L"));
        eventually(|| site.console("$$LIST ACQUEUE").contains("ACTIVE"));
        site.console("$$SHUTDOWN");
        assert_eq!(queued.join().unwrap(), "unknown");
        drop(open);
        assert!(running.join().unwrap().starts_with("FAILURE 148, sent 0"));
    });
    site.wait();
    site.start();
    eventually(|| site.said("CMB047I") == 2 && notes_of_runs(&site) == 0);
    assert_eq!((server.files().as_str(), site.said("RST179W")), ("pay=x", 0));
}

/// Stops the server, and gives the site the disk that a crash would have left.
fn crash(site: &mut TestSite, image: SimulatedDisk) {
    site.running().shutdown.begin(true);
    // It fails if the disk has.
    let _ = site.runtime.block_on(site.running.take().unwrap().task).unwrap();
    (site.environment.disk, site.disk) = (Arc::new(image.clone()), image);
    site.shown.lock().clear();
}

#[test]
fn a_run_that_a_crash_cut_short_gets_one_summary_with_the_totals_in_the_log() {
    let (bank, (slow, _open)) = (Scripted::ordinary(), gated());
    let remotes = [bank.remote("BANK"), slow.remote("SLOW")].join(";");
    let mut site = TestSite::new("", &format!("{remotes};*CONNECT;LISTNAME=L;TYPE=FTP;BANK;SLOW"));
    site.add("BANK", "pay", b"12345");
    let started = site.environment.clock.now();
    site.console("$$CONNECT L=L");
    eventually(|| slow.heard("USER") == 1);
    assert_eq!(summaries(&site), []);
    let image = site.disk.after_kill();
    crash(&mut site, image);
    site.advance(3600);
    for _ in 0..2 {
        site.start();
        let [summary] = &summaries(&site)[..] else { panic!("{:?}", summaries(&site)) };
        let counts = summary.counts.unwrap();
        assert_eq!((summary.failure.code(), summary.started, counts.sent, counts.bytes_sent), (1, Some(started), 1, 5));
        let warning =
            "RST179W - AUTO CONNECT L, BEGUN AT 2026-01-05 07:00:00, WAS CUT SHORT AFTER IT SENT 1 AND COLLECTED 0";
        assert_eq!((site.said(warning), notes_of_runs(&site)), (1, 0));
        site.stop();
    }
}

#[test]
fn a_run_that_a_crash_cut_short_names_the_batch_that_was_on_its_way() {
    let (open, gate) = mpsc::channel::<()>();
    let bank = Scripted::new(move |call, line| {
        if line == "STOR pay" {
            let data = call.data().all().unwrap();
            call.shelf.lock().files.insert("pay".into(), (data, 1));
            // Meanwhile it greets no later call either.
            let _ = gate.recv();
        }
        line == "STOR pay"
    });
    let mut site = calling(&bank, "", "");
    site.add("BANK", "pay", b"12345");
    let started = site.environment.clock.now();
    site.console("$$CONNECT L=L");
    eventually(|| bank.files() == "pay=12345");
    let image = site.disk.after_kill();
    crash(&mut site, image);
    site.advance(60);
    site.start();
    let warning =
        "SENT 0 AND COLLECTED 0 BATCHES; ON THE WAY: #0000001 TO BANK; THE NEXT CALL LOOKS WHETHER EACH ARRIVED";
    assert_eq!(site.said(warning), 1);
    let sends =
        |site: &TestSite| Vec::from_iter(site.log().into_iter().filter(|it| it.function == Some(Function::Send)));
    let [send] = &sends(&site)[..] else { panic!("{:?}", site.log()) };
    assert_eq!((send.failure.code(), send.started, send.who.as_deref()), (1, Some(started), Some("BANK")));
    assert_eq!((send.number, send.possible_repeat), (Some(site.batches()[0].number), false));
    assert!(send.text.as_ref().unwrap().contains("the next call looks whether it arrived"));
    assert!(summaries(&site)[0].text.as_ref().unwrap().contains("on the way: #0000001 to BANK"));

    // The send is still open when a second run is cut short, but is not that run's.
    site.console("$$CONNECT L=L");
    let image = site.disk.after_kill();
    crash(&mut site, image);
    site.advance(60);
    site.start();
    assert_eq!((site.said("RST179W"), site.said("ON THE WAY"), sends(&site).len()), (1, 0, 1));
    assert_eq!(Vec::from_iter(summaries(&site).iter().map(|it| it.counts.unwrap().send_failures)), [1, 0]);

    drop(open);
    assert_eq!((run(&site).as_str(), site.states().as_str(), bank.heard("STOR")), ("000", "BANK/pay:ART", 1));
}

/// A server that takes each file before it can be renamed, which puts it in doubt.
fn taking() -> Scripted {
    Scripted::new(|call, _| {
        call.shelf.lock().files.clear();
        false
    })
}

#[test]
fn a_file_in_doubt_is_no_failed_call() {
    let site = calling(&taking(), "SEND_TEMP_SUFFIX=.part", "");
    site.add("BANK", "pay", b"x");
    assert!(wait_for(&site, "L=L").starts_with("FAILURE 202, sent 0"));
    let (summary, log) = (summaries(&site).remove(0), site.log());
    let counts = summary.counts.unwrap();
    assert_eq!((summary.failure.code(), counts.send_failures, counts.failed_calls), (202, 1, 0));
    let code = |function| log.iter().find(|record| record.function == Some(function)).unwrap().failure.code();
    assert_eq!((code(Function::Send), code(Function::Conn)), (202, 0));
}

#[test]
fn no_run_is_clean_while_a_batch_is_held_for_its_remote_and_none_retries_for_it() {
    let bank = taking();
    let lists = "*CONNECT;LISTNAME=L;TYPE=FTP;BANK;LISTNAME=AGAIN;TYPE=FTP;RETRY=2;BANK;LISTNAME=ELSE;TYPE=FTP;OTHER";
    let remotes = format!("{};SEND_TEMP_SUFFIX=.part;{}", bank.remote("BANK"), bank.remote("OTHER"));
    let site = TestSite::new("", &format!("{remotes};{lists}"));
    site.add("BANK", "pay", b"x");
    assert_eq!(run(&site), "202");
    assert_eq!((wait_for(&site, "L=AGAIN").as_str(), bank.heard("USER")), ("1 BATCHES A, sent 0 RST171W", 2));
    assert_eq!(site.said("RST178W - AUTO CONNECT AGAIN WAS NOT CLEAN: 1 BATCHES ARE STILL HELD IN DOUBT"), 1);
    let summary = summaries(&site).remove(1);
    assert_eq!((summary.failure.code(), summary.counts.unwrap().held_in_doubt), (0, 1));
    assert_eq!(wait_for(&site, "L=ELSE"), "clean, sent 0");
    site.console("$$SETTLE BATCHNUM=1 ARRIVED");
    assert_eq!(wait_for(&site, "L=AGAIN"), "clean, sent 0");
}

#[test]
fn wherever_the_power_fails_a_queued_start_gets_exactly_one_summary() {
    let server = Scripted::ordinary();
    let odf = format!("{};*CONNECT;LISTNAME=L;TYPE=FTP;ACQUEUE=F;BANK", server.remote("BANK"));
    let mut codes = std::collections::BTreeSet::new();
    for changes in 0.. {
        let mut site = TestSite::new("", &odf);
        site.console("$$STOP FTP");
        assert!(site.console("$$CONNECT L=L").starts_with("CMB207I"));
        site.disk.fail_after(changes);
        site.console("$$START FTP");
        eventually(|| site.said("CMB047I") + site.said("THE AUTO CONNECT QUEUE") > 0);
        let (image, has_ended) = (site.disk.after_power_cut(|| false), site.said("CMB047I") > site.said("RST011E"));
        crash(&mut site, image);
        site.start();
        eventually(|| site.console("$$LIST ACQUEUE").starts_with("CMB212I") && notes_of_runs(&site) == 0);
        let [summary] = &summaries(&site)[..] else { panic!("after {changes} changes: {:?}", summaries(&site)) };
        codes.insert(summary.failure.code());
        if has_ended {
            break;
        }
    }
    assert_eq!(Vec::from_iter(codes), [0, 1]);
}
