use super::*;

pub const JOURNAL: &str = "/data/vcf/00000001.jnl";

pub async fn filled() -> Bench {
    let bench = Bench::new().await;
    for (name, size) in [("before", 100), ("victim", 100), ("large", 2 * BLOCK), ("after", 100)] {
        bench.add(name, size).await;
    }
    bench.repository.log(Activity::new(jiff::Timestamp::UNIX_EPOCH, Kind::Operator).saying("logged"));
    bench.restart().await
}

#[tokio::test]
async fn verify_finds_a_flipped_bit_in_each_kind_of_file_and_its_header() {
    let files = [
        (JOURNAL, "victim"),
        ("/data/vbq01/00000001.seg", "victim"),
        ("/data/vbq01/000000000002.batch", "large"),
        ("/data/vlf1/00000001.log", "logged"),
    ];
    for (path, text) in files.into_iter().flat_map(|(path, text)| [(path, text), (path, "RSTN")]) {
        let bench = filled().await;
        flip(&bench.disk, path, text);
        let bench = bench.restart().await;
        let problems = bench.repository.verify(unwatched()).await.unwrap().problems;
        assert!(problems.len() == 1 && problems[0].contains(path), "{path} {text}: {problems:?}");
        for name in ["before", "after"] {
            assert_eq!(bench.read(name).await.unwrap(), data(name, 100));
        }
    }
}

#[tokio::test]
async fn damaged_data_is_not_sent_and_stops_being_offered() {
    let bench = filled().await;
    flip(&bench.disk, "/data/vbq01/00000001.seg", "victim");
    assert!(matches!(bench.read("victim").await, Err(Error::Damaged { .. })));
    assert_eq!((bench.states().await.as_str(), bench.said("RST005E")), ("before:CR victim:CRN large:CR after:CR", 1));
}

#[tokio::test]
async fn journal_damage_is_set_aside_and_reported() {
    let bench = filled().await;
    flip(&bench.disk, JOURNAL, "victim");
    assert_eq!((bench.states().await.as_str(), bench.said("RST004E")), ("before:CR large:CR after:CR", 1));
    let bench = Bench { index: Arc::new(TempDir::new().unwrap()), ..bench }.restart().await;
    assert_eq!((bench.states().await.as_str(), bench.said("RST003E")), ("before:CR victim:IC large:CR after:CR", 1));
    assert!(bench.disk.paths().iter().any(|path| path.starts_with("/data/damaged")));
}

#[tokio::test]
async fn a_torn_tail_is_cut_off() {
    let bench = filled().await;
    let disk = bench.disk.after_kill();
    disk.edit(Path::new(JOURNAL), |bytes| bytes.extend(b"\xa5half a record"));
    let bench = bench.reopen_on(disk).await.unwrap();
    bench.add("next", 1).await;
    assert_eq!((bench.batches().await.len(), bench.said("RST002W")), (5, 1));
    assert_eq!(bench.repository.verify(unwatched()).await.unwrap().problem_count, 0);
}

#[tokio::test]
async fn a_damaged_index_or_that_of_another_journal_is_rebuilt() {
    let Bench { disk, index, desk: Desk { repository, .. }, capacity } = filled().await;
    repository.close().await.unwrap();
    drop(repository);
    let file = index.path().join("index/1/db");
    std::fs::write(&file, Vec::from_iter(std::fs::read(&file).unwrap().iter().map(|byte| byte ^ 0x20))).unwrap();
    let bench = Bench::open(disk, index, capacity).await.unwrap();
    assert_eq!((bench.batches().await.len(), bench.said("RST006I")), (4, 1));

    let other = Bench::new().await;
    other.add("other", 1).await;
    assert_eq!(bench.reopen_on(other.disk.after_kill()).await.unwrap().states().await, "other:CR");
}

#[tokio::test]
async fn a_flipped_bit_in_the_index_changes_nothing_that_is_seen() {
    let mut dice = Dice(9);
    for _ in 0..20 {
        let Bench { disk, index, desk: Desk { repository, .. }, capacity } = filled().await;
        repository.close().await.unwrap();
        drop(repository);
        let file = index.path().join("index/1/db");
        let mut bytes = std::fs::read(&file).unwrap();
        let used = Vec::from_iter((0..bytes.len()).filter(|at| bytes[*at] != 0));
        bytes[used[dice.below(used.len())]] ^= 1 << dice.below(8);
        std::fs::write(&file, bytes).unwrap();
        let bench = Bench::open(disk, index, capacity).await.unwrap();
        assert_eq!(bench.states().await, "before:CR victim:CR large:CR after:CR");
        bench.assert_sound().await;
    }
}

#[tokio::test]
async fn an_index_from_before_a_compaction_is_rebuilt_without_alarm() {
    let bench = filled().await;
    let later = Bench::on(bench.disk.after_kill()).await.unwrap();
    later.erase(&later.batches().await[1..]).await;
    later.compact_journal().await.unwrap();
    let bench = bench.reopen_on(later.disk.after_kill()).await.unwrap();
    assert_eq!((bench.states().await.as_str(), bench.said("RST006I"), bench.said("RST")), ("before:CR", 1, 1));
}

#[tokio::test]
async fn a_later_format_or_a_lost_journal_is_refused() {
    let bench = filled().await;
    let disk = bench.disk.after_kill();
    disk.edit(Path::new(JOURNAL), |bytes| {
        bytes[8] = 2;
        let check = crc32fast::hash(&bytes[..12]);
        bytes[12..16].copy_from_slice(&check.to_le_bytes());
    });
    assert!(matches!(bench.reopen_on(disk.clone()).await, Err(Error::Newer { version: 2, .. })));
    disk.remove(Path::new(JOURNAL)).unwrap();
    assert!(matches!(Bench::new().await.reopen_on(disk).await, Err(Error::NoJournal(_))));
}

#[tokio::test]
async fn a_journal_that_has_lost_its_end_is_reported_and_its_sends_are_in_doubt() {
    let bench = filled().await;
    let older = bench.disk.after_kill();
    bench.claim("before", to("ONE")).await.delivered(Vec::new()).await.unwrap();
    let bench = bench.reopen_on(older).await.unwrap();
    assert_eq!(bench.said("RST012E"), 1);
    assert!(bench.claim("before", to("ONE")).await.batches().next().unwrap().possible_repeat);
}
