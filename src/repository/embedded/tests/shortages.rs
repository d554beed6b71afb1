//! Running out of descriptors, memory or space at every step, and what a failed sync leaves in the cache.

use super::{
    model::{Expected, Form, Model, NOTE, UNFINISHED},
    *,
};
use crate::repository::simulated::Shortage;

/// Work that goes on past its failures, and what the repository may hold after it.
struct Work<'a> {
    bench: &'a Bench,
    model: Model,
    stored: Vec<Batch>,
    failures: Vec<Error>,
}

impl<'a> Work<'a> {
    fn on(bench: &'a Bench) -> Self {
        Self { bench, model: Model { note: vec![None], ..Model::default() }, stored: Vec::new(), failures: Vec::new() }
    }

    fn note<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.failures.push(error)).ok()
    }

    /// An upload that is refused must never turn out whole, or its sender's second try would be a repeat.
    async fn add(&mut self, name: &str, size: usize) {
        let stored = self.bench.store(label(name), size).await;
        let stored = self.note(stored);
        let forms = stored.as_ref().map_or(UNFINISHED.into(), |batch| vec![Form::of(batch)]);
        self.model.batches.insert(name.into(), Expected { size, forms, in_doubt: false });
        self.stored.extend(stored);
    }

    fn find(&self, name: &str) -> Option<Batch> {
        self.stored.iter().find(|batch| batch.id.as_str() == name).cloned()
    }

    async fn send(&mut self, name: &str) {
        let Some(batch) = self.find(name) else { return };
        let (repository, expected) = (&self.bench.repository, self.model.batch(&batch));
        let sent = async {
            let mut claim = repository.claim(named(name), to("ONE"), 1, |_| true).await?;
            claim.start().await?;
            expected.in_doubt = true;
            let mut reader = claim.reader(0).unwrap();
            while reader.next().await?.is_some() {}
            claim.delivered(Vec::new()).await?;
            (expected.forms, expected.in_doubt) =
                (vec![Form::Whole(batch.flags | Flags::TRANSMITTED, batch.vbq)], false);
            Ok(())
        };
        let sent = sent.await;
        self.note(sent);
    }

    /// Erases a batch, or moves it.
    async fn change(&mut self, name: &str, target: Option<VbqId>) {
        let Some(batch) = self.find(name) else { return };
        let (changed, form) = match target {
            Some(vbq) => (self.bench.repository.move_to(vec![batch.arrival], vbq).await, Form::Whole(batch.flags, vbq)),
            None => (self.bench.repository.erase(vec![batch.arrival], |_| true).await, Form::Absent),
        };
        if self.note(changed).is_some() {
            self.model.batch(&batch).forms = vec![form];
        }
    }

    async fn all(&mut self) {
        let (bench, value) = (self.bench, Some("kept".to_owned()));
        for (name, size) in [("sent", 700), ("moved", BLOCK + 9), ("erased", 70_000)] {
            self.add(name, size).await;
        }
        self.send("sent").await;
        self.change("erased", None).await;
        self.note(bench.repository.compact().await);
        self.change("moved", Some(vbq(2))).await;
        self.note(bench.compact_journal().await);
        if self.note(bench.repository.keep_note(Note { key: NOTE.into(), value: value.clone() }).await).is_some() {
            self.model.note = vec![value];
        }
        for second in [1, 60] {
            bench.log(second, "logged");
            self.note(bench.repository.erase_log(jiff::Timestamp::from_second(50).unwrap()).await);
        }
        self.add("last", 50).await;
    }

    async fn check(&self, bench: &Bench, case: &str) {
        assert_eq!(self.model.check(bench).await, Ok(()), "{case}");
        assert_eq!(bench.problems().await, [""; 0], "{case}");
    }
}

/// The shortage begins at each operation in turn, and fails either that one or all from there on.
async fn run_short_everywhere(shortage: Shortage, keys: Arc<Keys>, cause: &str) {
    let (mut dice, mut failures) = (Dice(7), 0);
    for lasting in [false, true] {
        for spared in 0.. {
            let case = format!("{shortage:?} after {spared} operations, lasting: {lasting}");
            let bench = Bench::keyed(SimulatedDisk::default(), keys.clone()).await.unwrap();
            let mut work = Work::on(&bench);
            bench.disk.run_short(shortage, spared, lasting);
            work.all().await;
            let crashed = bench.disk.after_power_cut(|| dice.below(2) == 0);
            if !bench.disk.mend() {
                break;
            }
            assert!(work.failures.iter().all(|error| error.to_string().contains(cause)), "{case}: {:?}", work.failures);
            assert!(lasting || work.failures.len() <= 1, "{case}: {:?}", work.failures);
            failures += work.failures.len();
            work.check(&Bench::keyed(crashed, keys.clone()).await.unwrap(), &case).await;

            work.failures.clear();
            work.add("afterwards", 900).await;
            work.send("afterwards").await;
            bench.log(70, "afterwards");
            work.note(bench.compact_journal().await);
            assert!(work.failures.is_empty() && bench.logged().await.ends_with("afterwards"), "{case}");
            work.check(&bench, &case).await;
            bench.repository.close().await.unwrap();
        }
    }
    assert!(failures > 10, "{failures}");
}

#[tokio::test]
async fn a_lack_of_descriptors_fails_only_what_meets_it() {
    run_short_everywhere(Shortage::Descriptors, Arc::default(), "Too many open files").await;
}

#[tokio::test]
async fn a_lack_of_memory_fails_only_what_meets_it() {
    run_short_everywhere(Shortage::Memory, KeyFile::new().load(false), "Cannot allocate memory").await;
}

#[tokio::test]
async fn a_lack_of_space_fails_only_what_meets_it() {
    run_short_everywhere(Shortage::SpaceToOverwrite, Arc::default(), "the disk is full").await;
}

#[tokio::test]
async fn a_quota_or_a_limit_fails_only_what_meets_it() {
    run_short_everywhere(Shortage::Quota, Arc::default(), "uota exceeded").await;
    run_short_everywhere(Shortage::FileSize, Arc::default(), "File too large").await;
    run_short_everywhere(Shortage::Inodes, Arc::default(), "inodes").await;
}

#[tokio::test]
async fn a_start_that_runs_short_takes_nothing_for_damage() {
    let bench = Bench::new().await;
    bench.add("whole", 10).await;
    let mut upload = bench.repository.begin(label("cut")).await.unwrap();
    upload.write(&data("cut", 2 * BLOCK)).await.unwrap();
    let _unsealed = upload.seal().await;
    for shortage in [Shortage::Descriptors, Shortage::Memory] {
        for spared in 0.. {
            let disk = bench.disk.after_kill();
            disk.run_short(shortage, spared, false);
            let first = Bench::on(disk.clone()).await;
            let struck = disk.mend();
            let after = match first {
                Ok(opened) => opened,
                Err(_) => Bench::on(disk).await.unwrap(),
            };
            assert_eq!(after.states().await, "whole:CR cut:IC");
            assert!(after.read("cut").await.unwrap() == data("cut", 2 * BLOCK), "{shortage:?} after {spared}");
            assert_eq!(after.said("RST003E") + after.said("RST009W"), 0);
            if !struck {
                break;
            }
        }
    }
}

#[tokio::test]
async fn a_repair_that_runs_short_holds_no_batch_back() {
    let bench = Bench::new().await;
    bench.add("large", BLOCK).await;
    for spared in 0.. {
        bench.disk.run_short(Shortage::Descriptors, spared, false);
        let _ = bench.repository.repair(unwatched()).await;
        let problems = bench.repository.verify(unwatched()).await.map(|found| found.problems).unwrap_or_default();
        let struck = bench.disk.mend();
        assert_eq!((bench.states().await.as_str(), problems), ("large:CR", Vec::new()));
        if !struck {
            break;
        }
    }
}

#[tokio::test]
async fn a_delivery_is_recorded_without_a_descriptor() {
    let bench = Bench::new().await;
    bench.add("a", 10).await;
    let mut claim = bench.claim("a", to("ONE")).await;
    claim.start().await.unwrap();
    bench.repository.embedded().store.journal.turn_over().unwrap();
    bench.disk.run_short(Shortage::Descriptors, 0, true);
    claim.delivered(Vec::new()).await.unwrap();
    assert_eq!(bench.states().await, "a:CRT");
}

#[tokio::test]
async fn under_a_limit_on_file_size_every_series_goes_on_in_new_files() {
    let bench = Bench::new().await;
    bench.disk.limit_file_size(Some(8000));
    for number in 0..40 {
        bench.add(&format!("b{number}"), 1000).await;
        bench.log(number, &"x".repeat(500));
    }
    assert!(matches!(bench.store(label("large"), BLOCK).await, Err(Error::OverLimit { .. })));
    assert_eq!((bench.logged().await.matches('x').count(), bench.said("CMB100W")), (40 * 500, 0));
    bench.reindexed().await.assert_sound().await;
}

#[tokio::test]
async fn what_a_failed_write_left_is_never_read_as_part_of_a_transaction() {
    let (bench, mut dice) = (Bench::new().await, Dice(2));
    let notes =
        |keys: &str| Vec::from_iter(keys.chars().map(|key| Note { key: key.into(), value: Some("v".repeat(600)) }));
    bench.disk.images();
    bench.disk.run_short(Shortage::Memory, 0, true);
    assert!(bench.repository.commit(Vec::new(), notes("abcdef")).await.is_err());
    bench.disk.mend();
    bench.repository.commit(Vec::new(), notes("xyz")).await.unwrap();
    for image in bench.disk.images() {
        for _ in 0..8 {
            let after = Bench::on(image.after_power_cut(|| dice.below(3) > 0)).await.unwrap();
            let kept = after.repository.notes(String::new(), 9).await.unwrap();
            let kept = String::from_iter(kept.into_iter().map(|(key, _)| key));
            assert!(["", "xyz"].contains(&&*kept), "{kept}");
        }
    }
}

#[tokio::test]
async fn a_restart_after_a_failed_sync_trusts_nothing_that_is_only_in_the_cache() {
    for changes in 1.. {
        let bench = Bench::new().await;
        bench.disk.fail_once(changes, io::ErrorKind::Other);
        bench.log(1, &"x".repeat(2000));
        let _ = bench.repository.erase_log(jiff::Timestamp::UNIX_EPOCH).await;
        let notes = vec![Note { key: NOTE.into(), value: Some("x".repeat(2000)) }];
        let _ = bench.repository.commit(Vec::new(), notes).await;
        let _ = (bench.store(label("small"), 2000).await, bench.store(label("large"), 2 * BLOCK).await);
        if !bench.disk.mend() {
            break;
        }
        let disk = bench.disk.after_kill();
        let restarted = bench.reopen_on(disk).await.unwrap();
        restarted.add("later", 2000).await;
        restarted.log(2, "later");
        let (states, note) = (restarted.states().await, restarted.repository.note(NOTE.into()).await.unwrap());
        restarted.repository.close().await.unwrap();
        let after = Bench::on(restarted.disk.after_power_cut(|| false)).await.unwrap();
        assert_eq!((after.states().await, after.repository.note(NOTE.into()).await.unwrap()), (states, note));
        assert_eq!(after.problems().await, [""; 0], "change {changes}");
    }
}

#[tokio::test]
async fn an_index_that_fails_is_replaced_and_later_returns_to_the_disk() {
    let bench = Bench::new().await;
    let store = &bench.repository.embedded().store;
    bench.add("a", 10).await;
    let mut claim = bench.claim("a", to("ONE")).await;
    claim.start().await.unwrap();
    store.index.0.shelf().fail("no space left");
    bench.disk.run_short(Shortage::Descriptors, 0, true);
    let refused = bench.store(label("refused"), 10).await.unwrap_err();
    assert!(refused.to_string().contains("no space left"), "{refused}");
    bench.disk.mend();
    claim.delivered(Vec::new()).await.unwrap();
    bench.add("b", 10).await;
    bench.repository.compact().await.unwrap();
    assert_eq!((bench.said("RST210W"), bench.said("RST211I"), bench.said("RST001E")), (1, 1, 0));
    let bench = bench.restart().await;
    assert_eq!((bench.states().await.as_str(), bench.said("RST006I")), ("a:CRT b:CR", 0));
}

#[tokio::test]
async fn a_site_opens_where_its_index_cannot_be_made() {
    let (bench, index) = (Bench::new().await, TempDir::new().unwrap());
    bench.add("a", 10).await;
    std::fs::write(index.path().join("index"), "no folder").unwrap();
    let bench = Bench::open(bench.disk.after_kill(), index.into(), 1 << 30).await.unwrap();
    bench.add("b", 10).await;
    bench.repository.compact().await.unwrap();
    assert_eq!((bench.states().await.as_str(), bench.said("RST210W")), ("a:CR b:CR", 1));
}
