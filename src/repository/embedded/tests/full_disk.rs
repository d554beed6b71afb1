//! A disk with no free byte.

use super::*;

/// Stores so many batches in one transaction, and leaves the disk no free byte.
async fn filled(count: usize, size: usize) -> (Bench, Vec<Batch>) {
    let (bench, mut parts) = (Bench::new().await, Vec::new());
    for number in 0..count {
        parts.push(bench.seal(label(&format!("b{number}")), size).await.unwrap());
    }
    let batches = bench.repository.commit(parts, Vec::new()).await.unwrap();
    bench.disk.fill();
    (bench, batches)
}

/// Writes notes until even the shortest is refused.
async fn use_up_the_share_for_sending(bench: &Bench) {
    for length in [20_000, 500, 0] {
        let note = || Note { key: "filler".into(), value: Some("x".repeat(length)) };
        while bench.repository.keep_note(note()).await.is_ok() {}
    }
}

fn free(bench: &Bench) -> u64 {
    bench.disk.free_bytes(Path::new("/data")).unwrap()
}

#[tokio::test]
async fn every_batch_can_still_be_sent_once_and_then_erased() {
    let (bench, batches) = filled(700, 1000).await;
    assert!(matches!(bench.store(label("refused"), 1).await, Err(Error::Full)));
    for batch in &batches {
        let mut claim = bench.claim(batch.id.as_str(), to("ONE")).await;
        claim.start().await.unwrap();
        claim.delivered(Vec::new()).await.unwrap();
    }
    assert!(bench.batches().await.iter().all(|batch| batch.flags.has(Flags::TRANSMITTED) && !batch.possible_repeat));
    assert_eq!((bench.erase(&batches).await.done.len(), bench.said("RST212W")), (700, 1));
    bench.repository.compact().await.unwrap();
    assert_eq!(bench.disk.bytes_in("/data/vbq01"), 0);
    bench.disk.set_capacity(None);
    bench.add("later", 1).await;
    assert_eq!((bench.said("RST213I"), bench.said("RST001E")), (1, 0));
    bench.reindexed().await.assert_sound().await;
}

#[tokio::test]
async fn nothing_but_erasing_can_use_up_the_share_for_erasing() {
    let (mut bench, batches) = filled(300, 1000).await;
    use_up_the_share_for_sending(&bench).await;
    (0..50).for_each(|second| bench.log(second, "no room"));
    // A send that could not be recorded does not begin.
    assert!(matches!(bench.claim("b0", to("ONE")).await.start().await, Err(Error::Full)));
    let end = |bench: &Bench| bench.repository.embedded().store.journal.end();
    bench = bench.restart().await;
    let before = end(&bench);
    bench = bench.restart().await;
    assert_eq!((end(&bench), bench.said("RST210W"), free(&bench)), (before, 1, 0));
    assert!(bench.batches().await.iter().all(|batch| !batch.possible_repeat));
    for batch in batches.chunks(1) {
        assert_eq!(bench.erase(batch).await.done.len(), 1);
    }
    bench.repository.compact().await.unwrap();
    assert!(free(&bench) > 100_000);
    let disk = bench.disk.after_power_cut(|| false);
    let bench = bench.reopen_on(disk).await.unwrap();
    assert_eq!((bench.states().await.as_str(), bench.said("RST009W")), ("", 1));
}

#[tokio::test]
async fn a_crash_is_recovered_from_without_a_free_byte() {
    let (bench, mut dice) = (Bench::new().await, Dice(4));
    let kept = [bench.add("kept", BLOCK).await];
    bench.disk.images();
    bench.log(1, &"x".repeat(2000));
    bench.repository.erase_log(jiff::Timestamp::UNIX_EPOCH).await.unwrap();
    bench.add("cut", BLOCK + 5).await;
    bench.repository.keep_note(Note { key: "long".into(), value: Some("x".repeat(3000)) }).await.unwrap();
    for image in bench.disk.images() {
        for disk in dice.crashes(&image) {
            disk.fill();
            let after = Bench::on(disk).await.unwrap();
            assert_eq!(names(&after.erase(&kept).await.done), "kept");
            assert!(free(&after) > 0);
            after.assert_sound().await;
        }
    }
}

#[tokio::test]
async fn erasing_some_of_a_segment_frees_their_space_and_harms_no_other() {
    let (bench, batches) = filled(40, 30_000).await;
    let mut dice = Dice(5);
    bench.disk.images();
    bench.erase(&Vec::from_iter(batches.iter().step_by(4).cloned())).await;
    let snapshot = bench.repository.embedded().store.snapshot().unwrap();
    bench.repository.compact().await.unwrap();
    assert_eq!(free(&bench), 0, "a backup may be reading them");
    drop(snapshot);
    bench.repository.compact().await.unwrap();
    assert!(free(&bench) > 100_000, "{}", free(&bench));
    for image in bench.disk.images().into_iter().chain([bench.disk.clone()]) {
        Bench::on(image.after_power_cut(|| dice.below(2) == 0)).await.unwrap().assert_sound().await;
    }
}

#[tokio::test]
async fn log_records_from_a_wrong_clock_do_not_keep_later_files() {
    let bench = Bench::new().await;
    for (second, text) in [(4_000_000_000, "future"), (5, "old")] {
        bench.log(second, text);
        bench.repository.erase_log(jiff::Timestamp::from_second(10).unwrap()).await.unwrap();
    }
    assert_eq!(bench.logged().await, "future");
}
