//! Erasing, moving and compacting.

use super::*;
use crate::batch::BatchNumber;
use std::time::Duration;

fn real_size(folder: &Path) -> u64 {
    let size = |entry: std::fs::DirEntry| match entry.metadata().unwrap() {
        found if found.is_dir() => real_size(&entry.path()),
        found => found.len(),
    };
    std::fs::read_dir(folder).unwrap().flatten().map(size).sum()
}

async fn add_many(bench: &Bench, count: usize, size: usize) -> Vec<Batch> {
    let mut batches = Vec::new();
    for number in 0..count {
        batches.push(bench.add(&format!("b{number}"), size).await);
    }
    batches
}

#[tokio::test]
async fn batches_in_use_or_no_longer_wanted_are_left_alone() {
    let bench = Bench::new().await;
    for name in ["sending", "spared", "idle"] {
        bench.add(name, BLOCK).await;
    }
    let _using = (bench.claim("sending", to("ONE")).await, bench.repository.begin(label("arriving")).await.unwrap());
    let (repository, all) = (&bench.repository, arrivals(&bench.batches().await).repeat(2));
    for (changed, done) in [
        (repository.change_idle_flags(all.clone(), |flags| flags | Flags::DELETED).await, "spared idle"),
        (repository.move_to(all.clone(), vbq(2)).await, "spared idle"),
        (repository.move_to(all.clone(), vbq(2)).await, ""),
        (repository.erase(all.clone(), |batch| batch.id.as_str() != "spared").await, "idle"),
    ] {
        let changed = changed.unwrap();
        assert_eq!((names(&changed.done), names(&changed.in_use)), (done.into(), "sending arriving".into()));
    }
    assert_eq!(bench.states().await, "sending:CR spared:CDR arriving:IC");
    assert!(bench.disk.bytes_in("/data/vbq01") + bench.disk.bytes_in("/data/vbq02") < 2 * BLOCK + 100);
    bench.assert_sound().await;
}

#[tokio::test]
async fn a_vbq_can_be_closed_to_the_utilities_and_a_move_needs_an_allocated_one() {
    let (bench, volume) = (Bench::new().await, Volume::Vbq(vbq(2)));
    let batch = [bench.store(Label { vbq: Some(vbq(2)), ..label("a") }, 10).await.unwrap()];
    bench.repository.deallocate(volume, false).await.unwrap();
    bench.compact_journal().await.unwrap();
    let bench = bench.reindexed().await;
    let repository = &bench.repository;
    assert!(matches!(repository.move_to(Vec::new(), vbq(2)).await, Err(Error::NotAllocated(_))));
    assert!(matches!(repository.move_to(Vec::new(), vbq(9)).await, Err(Error::NotDefined(_))));
    assert_eq!(bench.claim("a", Purpose::Extract).await.passed().offline, 1);
    assert_eq!(names(&bench.erase(&batch).await.in_use), "a");
    assert_eq!(names(&repository.move_to(arrivals(&batch), vbq(1)).await.unwrap().in_use), "a");
    repository.deallocate(volume, true).await.unwrap();
    assert_eq!(names(&repository.move_to(arrivals(&batch), vbq(1)).await.unwrap().done), "a");
}

#[tokio::test]
async fn the_latest_erased_names_of_digits_are_still_read_as_names() {
    let bench = Bench::new().await;
    let mut batches = Vec::new();
    for name in 1..=1001 {
        batches.push(bench.add(&name.to_string(), 0).await);
    }
    bench.erase(&batches).await;
    bench.repository.compact().await.unwrap();
    let bench = bench.reindexed().await;
    let resolved = async |selection| bench.repository.resolve(selection).await.unwrap().pattern;
    assert_eq!(resolved(named("2")).await, BidPattern::Exact("2".into()));
    assert_eq!(resolved(Selection { mailbox: MailboxPattern::ALL, ..named("2") }).await, BidPattern::Exact("2".into()));
    assert_eq!(resolved(named("1")).await, BidPattern::Number(BatchNumber::FIRST));
    let elsewhere = Selection { mailbox: "BO".parse().unwrap(), ..named("2") };
    assert!(matches!(resolved(elsewhere).await, BidPattern::Number(_)));
}

#[tokio::test]
async fn erasing_everything_leaves_under_a_megabyte_and_keeps_the_counters() {
    let bench = Bench::new().await;
    let mut batches = add_many(&bench, 1500, 100).await;
    batches.push(bench.add("large", 3 * BLOCK).await);
    bench.erase(&batches).await;
    assert!(bench.repository.compact().await.unwrap() > 500_000);
    let size = |bench: &Bench| bench.disk.bytes_in("/data") as u64 + real_size(bench.index.path());
    assert!(size(&bench) < 1 << 20, "{}", size(&bench));
    assert_eq!(bench.repository.compact().await.unwrap(), 0);
    let bench = bench.restart().await;
    assert_eq!((bench.said("RST"), size(&bench) < 1 << 20), (0, true), "{}", size(&bench));
    let next = bench.reindexed().await.add("next", 1).await;
    assert_eq!((next.number.get(), next.arrival), (1502, Arrival(1501)));
}

#[tokio::test]
async fn compaction_writes_nothing_when_there_is_little_to_gain() {
    let bench = Bench::new().await;
    let batches = add_many(&bench, 1000, 100).await;
    bench.repository.compact().await.unwrap();
    let index = || {
        Vec::from_iter(std::fs::read_dir(bench.index.path().join("index")).unwrap().flatten().map(|entry| entry.path()))
    };
    let generation = index();
    bench.erase(&batches[..5]).await;
    bench.repository.compact().await.unwrap();
    bench.disk.images();
    assert_eq!((bench.repository.compact().await.unwrap(), bench.disk.images().len(), index()), (0, 0, generation));
}

#[tokio::test]
async fn a_site_in_steady_state_does_not_grow() {
    let (bench, mut sizes) = (Bench::new().await, Vec::new());
    for day in 0..40 {
        bench.add(&format!("kept{day}"), 10).await;
        let batches = add_many(&bench, 40, 5000).await;
        bench.claim("b*", to("ONE")).await.delivered(Vec::new()).await.unwrap();
        bench.log(day, &"x".repeat(400));
        bench.erase(&batches).await;
        bench.repository.compact().await.unwrap();
        bench.repository.erase_log(jiff::Timestamp::from_second(day - 2).unwrap()).await.unwrap();
        sizes.push((bench.disk.bytes_in("/data"), real_size(bench.index.path()), bench.disk.paths().len()));
    }
    assert!(sizes.iter().all(|(data, index, files)| *data < 500_000 && *index < 1 << 20 && *files < 8), "{sizes:?}");
    bench.assert_sound().await;
}

#[tokio::test]
async fn a_mostly_dead_journal_compacts_itself() {
    let bench = Bench::new().await;
    bench.add("a", 10).await;
    let notes = (0..50).map(|_| Note { key: "key".into(), value: Some("x".repeat(100_000)) });
    bench.repository.commit(Vec::new(), notes.collect()).await.unwrap();
    let shrunk = async {
        while bench.disk.bytes_in("/data/vcf") > 1 << 20 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), shrunk).await.unwrap();
    let bench = bench.reindexed().await;
    assert_eq!(
        (bench.states().await.as_str(), bench.repository.notes("k".into(), 9).await.unwrap().len()),
        ("a:CR", 1)
    );
}

#[tokio::test]
async fn a_segment_stays_while_an_upload_or_a_claim_needs_it() {
    let bench = Bench::new().await;
    let dead = [bench.add("dead", 200_000).await];
    let sealed = bench.seal(label("late"), 100).await.unwrap();
    bench.erase(&dead).await;
    assert_eq!(bench.repository.compact().await.unwrap(), 0);
    bench.repository.commit(vec![sealed], Vec::new()).await.unwrap();
    let claim = bench.claim("late", to("ONE")).await;
    assert_eq!(bench.repository.compact().await.unwrap(), 0);
    drop(claim);
    assert!(bench.repository.compact().await.unwrap() >= 200_000);
    bench.assert_sound().await;
}

#[tokio::test]
async fn erasing_frees_a_disk_that_refuses_uploads() {
    let bench = Bench::new().await;
    let batches = add_many(&bench, 20, 100_000).await;
    bench.disk.set_capacity(Some(33 << 20));
    assert!(matches!(bench.store(label("refused"), 1).await, Err(Error::Full)));
    bench.erase(&batches[1..]).await;
    bench.repository.compact().await.unwrap();
    bench.add("taken", 1).await;
    bench.assert_sound().await;
}

#[tokio::test]
async fn old_log_files_go_and_later_records_follow_in_order() {
    let bench = Bench::new().await;
    let erase = async |second| bench.repository.erase_log(jiff::Timestamp::from_second(second).unwrap()).await.unwrap();
    bench.log(1, "a");
    bench.log(5, "b");
    assert_eq!(erase(5).await, 0);
    bench.log(9, "c");
    assert!(erase(6).await > 0);
    assert_eq!(bench.logged().await, "c");
    erase(10).await;
    bench.log(11, "d");
    assert_eq!(bench.repository.log_page(2).await.unwrap().unwrap().records.len(), 1);
    assert_eq!(bench.restart().await.logged().await, "d");
}

#[tokio::test]
async fn the_index_keeps_what_changes_while_it_is_rewritten() {
    let bench = Bench::new().await;
    let batches = add_many(&bench, 200, 1).await;
    let (store, victims) = (&bench.repository.embedded().store, Mutex::new(arrivals(&batches[1..])));
    let meanwhile = || {
        store.commit(&Vec::from_iter((0..40).map_while(|_| victims.lock().pop().map(Entry::Removed))))?;
        store.index.flush()
    };
    store.index.0.rewrite(meanwhile).unwrap();
    let bench = bench.restart().await;
    assert_eq!((bench.states().await.as_str(), bench.said("RST")), ("b0:CR", 0));
}

#[tokio::test]
async fn a_missing_first_journal_file_is_not_taken_for_a_compacted_one() {
    let bench = Bench::new().await;
    bench.add("a", 1).await;
    bench.repository.embedded().store.journal.turn_over().unwrap();
    bench.add("b", 1).await;
    let disk = bench.disk.after_kill();
    disk.remove(Path::new(damage::JOURNAL)).unwrap();
    assert!(matches!(Bench::on(disk).await, Err(Error::Damaged { .. })));
}

#[tokio::test]
async fn an_erased_batch_stays_erased_wherever_the_journal_s_removal_breaks_off() {
    let (bench, mut dice) = (Bench::new().await, Dice(1));
    bench.add("kept", 1).await;
    for name in ["a", "b", "c"] {
        let batch = [bench.add(name, 1).await];
        bench.repository.embedded().store.journal.turn_over().unwrap();
        bench.erase(&batch).await;
    }
    bench.disk.images();
    bench.compact_journal().await.unwrap();
    for image in bench.disk.images() {
        for _ in 0..4 {
            let after = Bench::on(image.after_power_cut(|| dice.below(2) == 0)).await.unwrap();
            assert_eq!((after.states().await.as_str(), after.add("next", 1).await.number.get()), ("kept:CR", 5));
        }
    }
}
