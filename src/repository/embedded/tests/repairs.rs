//! What `repair` makes of each kind of damage, and that upkeep does not destroy the evidence first.

use super::{
    damage::{JOURNAL, filled},
    *,
};

const SHARED: &str = "/data/vbq01/00000001.seg";
const OWN: &str = "/data/vbq01/000000000002.batch";

impl Bench {
    async fn repair(&self) -> Vec<String> {
        self.repository.repair(unwatched()).await.unwrap()
    }

    fn set_aside(&self, bytes: &[u8]) -> bool {
        let holds = |path: &PathBuf| {
            memchr::memmem::find(&self.repository.embedded().store.files.read(path).unwrap(), bytes).is_some()
        };
        self.disk.paths().iter().filter(|path| path.starts_with("/data/damaged")).any(holds)
    }
}

#[tokio::test]
async fn a_flipped_bit_anywhere_is_found_or_harmless_and_harms_at_most_one_batch() {
    let (sound, mut dice) = (filled().await, Dice(7));
    for compacted in [false, true] {
        if compacted {
            sound.compact_journal().await.unwrap();
        }
        for path in sound.disk.paths() {
            let bytes = sound.repository.embedded().store.files.read(&path).unwrap();
            // The last frame only vouches for a sync, so damage to it is cut off as a torn tail.
            let used = bytes.iter().rposition(|byte| *byte != 0).unwrap() - frames::HEAD;
            for _ in 0..12 {
                let (disk, at, bit) = (sound.disk.after_kill(), dice.below(used), dice.below(8));
                disk.edit(&path, |bytes| bytes[at] ^= 1 << bit);
                let (bench, case) = (Bench::on(disk).await.unwrap(), format!("{} byte {at}", path.display()));
                assert!(!bench.problems().await.is_empty(), "{case}");
                assert!(!bench.repair().await.is_empty(), "{case}");
                let claim = bench.claim("*", to("ONE")).await;
                for Batch { id, bytes, .. } in claim.batches() {
                    assert!(bench.read(id.as_str()).await.unwrap() == data(id.as_str(), *bytes as usize), "{case}");
                }
                let (offered, left) = (claim.batches().len(), bench.problems().await);
                assert!(offered >= 3 && offered + left.len() <= 4, "{case}: {offered} {left:?}");
                assert!(left.iter().all(|problem| problem.starts_with("batch BOX")), "{case}: {left:?}");
                assert_eq!(bench.repair().await, [""; 0], "{case}");
            }
        }
    }
}

#[tokio::test]
async fn headers_and_the_log_are_mended_without_loss_of_a_batch() {
    let bench = filled().await;
    bench.log(1, "sound");
    bench.logged().await;
    for (path, text) in [(JOURNAL, "RSTN"), (SHARED, "RSTN"), (OWN, "RSTN"), ("/data/vlf1/00000001.log", "logged")] {
        flip(&bench.disk, path, text);
    }
    assert_eq!((bench.problems().await.len(), bench.repair().await.len()), (4, 5));
    let bench = bench.reindexed().await;
    assert_eq!(bench.states().await, "before:CR victim:CR large:CR after:CR");
    assert_eq!(bench.logged().await, "sound");
    bench.assert_sound().await;
}

#[tokio::test]
async fn a_damaged_record_is_made_again_from_an_earlier_one_and_the_index() {
    for (sent, state) in [(false, "victim:IC"), (true, "victim:CRTN")] {
        let bench = filled().await;
        if sent {
            bench.claim("victim", to("ONE")).await.delivered(Vec::new()).await.unwrap();
        }
        flip(&bench.disk, JOURNAL, "victim");
        assert!(matches!(bench.compact_journal().await, Err(Error::NeedsRepair)));
        bench.repair().await;
        let bench = bench.reindexed().await;
        assert_eq!(bench.states().await, format!("before:CR {state} large:CR after:CR"));
        assert_eq!(bench.read("victim").await.unwrap(), data("victim", 100));
        bench.assert_sound().await;
    }
}

#[tokio::test]
async fn the_data_of_a_batch_whose_only_record_is_lost_is_kept() {
    for (name, reindex) in [("victim", false), ("victim", true), ("large", false), ("large", true)] {
        let mut bench = filled().await;
        bench.compact_journal().await.unwrap();
        flip(&bench.disk, "/data/vcf/00000002.jnl", name);
        if reindex {
            bench = bench.reindexed().await;
        }
        bench.erase(&bench.batches().await).await;
        bench.repository.compact().await.unwrap();
        bench.repair().await;
        bench.repository.compact().await.unwrap();
        assert!(bench.set_aside(&data(name, 100)), "{name} {reindex}");
        assert_eq!(bench.disk.bytes_in("/data/vbq01"), 0);
        bench.reindexed().await.assert_sound().await;
    }
}

#[tokio::test]
async fn a_journal_file_that_has_lost_its_end_is_found_and_not_compacted() {
    let bench = filled().await;
    bench.repository.embedded().store.journal.turn_over().unwrap();
    bench.disk.edit(Path::new(JOURNAL), |bytes| bytes.truncate(files::HEADER));
    assert!(matches!(bench.compact_journal().await, Err(Error::NeedsRepair)));
    assert!(bench.problems().await[0].contains("lost records"));
    bench.repair().await;
    assert!(bench.set_aside(&data("victim", 100)) && bench.set_aside(&data("large", 100)));
    bench.assert_sound().await;
}

#[tokio::test]
async fn an_orphan_is_removed_if_its_batch_was_erased_and_otherwise_kept() {
    let bench = filled().await;
    bench.erase(&bench.batches().await[2..3]).await;
    for (path, text) in [(OWN, "spent"), ("/data/vbq02/000000000099.batch", "unknown")] {
        bench.disk.create(Path::new(path)).unwrap().write_at(0, text.as_bytes()).unwrap();
    }
    assert_eq!((bench.problems().await.len(), bench.repair().await.len()), (2, 2));
    assert_eq!((bench.set_aside(b"spent"), bench.set_aside(b"unknown")), (false, true));
    bench.assert_sound().await;
}

#[tokio::test]
async fn a_move_leaves_damaged_data_behind_and_says_so() {
    let bench = filled().await;
    flip(&bench.disk, OWN, "large");
    let moved = bench.repository.move_to(arrivals(&bench.batches().await), vbq(2)).await;
    assert!(matches!(moved, Err(Error::Damaged { .. })));
    assert_eq!(Vec::from_iter(bench.batches().await.iter().map(|batch| batch.vbq.get())), [2, 2, 1, 2]);
    assert_eq!((bench.states().await.contains("large:CRN"), bench.problems().await.len()), (true, 1));
}

#[tokio::test]
async fn a_repair_that_a_crash_interrupts_can_be_run_again() {
    let (bench, mut dice) = (filled().await, Dice(3));
    bench.compact_journal().await.unwrap();
    for (path, text) in [("/data/vcf/00000002.jnl", "victim"), ("/data/vlf1/00000001.log", "logged")] {
        flip(&bench.disk, path, text);
    }
    bench.disk.images();
    bench.repair().await;
    for disk in bench.disk.images().iter().flat_map(|image| dice.crashes(image)) {
        let bench = Bench::on(disk).await.unwrap();
        bench.repair().await;
        bench.repository.compact().await.unwrap();
        assert_eq!(bench.states().await, "before:CR large:CR after:CR");
        assert!(bench.set_aside(&data("victim", 100)));
        bench.assert_sound().await;
    }
}
