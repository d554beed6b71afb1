//! The partner simulation. A seed chooses a server's habits, and faults at every step, our own crash among them.
//! Afterwards each file is at its destination whole and once, or still at its source, or named in a warning.

mod habits;
mod server;
mod site;
mod trial;

use site::Site;
use std::time::{Duration, Instant};
use trial::Trial;

const QUICK_SEEDS: u64 = 200;
/// So many seeds share a repository, each with a remote of its own.
const SEEDS_OF_A_SITE: u64 = 20;

/// A rule that a test can take out, by a keyword or by tampering with what the rule has recorded or been told.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Rule {
    Settle,
    PassOverTemporaryNames,
    CheckWhatWasRead,
    KeepLedger,
    TrustOnlyWhatWasSeen,
    RecordEachRead,
    ReportCutListings,
    RecordEachSend,
    CheckWhatWasSent,
    OverwriteNothing,
}

#[derive(Debug, Default)]
struct Totals {
    seeds: usize,
    calls: usize,
    steps: usize,
    faults: usize,
    crashes: usize,
    /// The partner's files: whole here, still there, or handed out and named in a warning.
    collected: usize,
    left: usize,
    named: usize,
    /// Our batches: flagged `T`, of those twice as a possible repeat, held in doubt, or still waiting.
    sent: usize,
    repeated: usize,
    held: usize,
    unsent: usize,
}

/// Runs seeds until one fails, or `goes_on` says no.
async fn run(first: u64, without: Option<Rule>, mut goes_on: impl FnMut(u64) -> bool) -> Result<Totals, String> {
    let (mut totals, mut site) = (Totals::default(), None);
    for seed in (first..).take_while(|seed| *seed == first || goes_on(*seed)) {
        site.take_if(|_| seed % SEEDS_OF_A_SITE == 0);
        let site = match &mut site {
            Some(site) => site,
            None => site.insert(Site::open(Default::default(), Default::default()).await),
        };
        totals.seeds += 1;
        Trial::new(seed, without).run(site, &mut totals).await.map_err(|broken| format!("seed {seed}: {broken}"))?;
    }
    Ok(totals)
}

#[tokio::test]
async fn no_partner_makes_us_lose_cut_or_repeat_a_file_in_silence() {
    let number = |name| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let (first, began) = (number("SIMULATION_SEED").unwrap_or(0), Instant::now());
    let time = number("SIMULATION_SECONDS").map(Duration::from_secs);
    let goes_on = |seed| time.map_or(seed < first + QUICK_SEEDS, |time| began.elapsed() < time);
    let totals = run(first, None, goes_on).await.unwrap_or_else(|broken| panic!("{broken}"));
    println!("{totals:?} in {:.0?}", began.elapsed());
    if time.is_none() {
        let Totals { crashes, collected, left, named, sent, repeated, held, unsent, .. } = totals;
        assert!([crashes, collected, left, named, sent, repeated, held, unsent].iter().all(|count| *count > 0));
    }
}

#[tokio::test]
async fn rare_mixes_break_no_promise() {
    let seeds = [
        989,     // A size refused once after a cut upload.
        639,     // A fault in a folder that shows nothing.
        100_362, // An empty file found after a lost call.
        1057,    // Our own first try in the way of the second, in a folder that shows nothing.
        1317,    // A look at someone else's file, refused once.
        1777,    // The listing that alone shows it, refused once.
        1375,    // A mailbox that did not hear our receipt.
        3719,    // A mailbox's batch that fails, and its twin in size and time.
    ];
    for seed in seeds {
        run(seed, None, |_| false).await.unwrap_or_else(|broken| panic!("{broken}"));
    }
}

#[tokio::test]
async fn it_fails_with_any_rule_taken_out() {
    let cases = [
        (Rule::Settle, "a part counts as a whole batch"),
        (Rule::PassOverTemporaryNames, "a part counts as a whole batch"),
        (Rule::CheckWhatWasRead, "a clean call left"),
        (Rule::KeepLedger, "was collected twice"),
        (Rule::TrustOnlyWhatWasSeen, "is left in silence"),
        (Rule::RecordEachRead, "was lost in silence"),
        (Rule::ReportCutListings, "a clean call left"),
        (Rule::RecordEachSend, "was delivered 2 times"),
        (Rule::CheckWhatWasSent, "is flagged T, and not there"),
        (Rule::OverwriteNothing, "was destroyed"),
    ];
    for (rule, expected) in cases {
        let broken = run(0, Some(rule), |seed| seed < QUICK_SEEDS).await.expect_err(&format!("{rule:?} is not missed"));
        let first_line = broken.lines().next().unwrap();
        println!("without {rule:?}, {first_line}");
        assert!(first_line.contains(expected), "without {rule:?}, {broken}");
    }
}
