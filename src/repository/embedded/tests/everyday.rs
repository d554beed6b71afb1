use super::*;
use crate::batch::BatchNumber;

#[tokio::test]
async fn batches_of_every_size_read_back_after_a_restart_and_a_lost_index() {
    let (mut bench, sizes) = (Bench::new().await, [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK]);
    for size in sizes {
        bench.add(&format!("s{size}"), size).await;
    }
    for lose_index in [false, true] {
        if lose_index {
            bench.index = Arc::new(TempDir::new().unwrap());
        }
        bench = bench.restart().await;
        assert_eq!(bench.said("RST006I"), usize::from(lose_index));
        for size in sizes {
            assert!(bench.read(&format!("s{size}")).await.unwrap() == data(&format!("s{size}"), size));
        }
        let found = bench.repository.verify(unwatched()).await.unwrap();
        assert_eq!((found.batches, found.problems), (6, vec![]));
    }
}

#[tokio::test]
async fn numbers_roll_over_past_those_in_use_and_order_stays() {
    let bench = Bench::new().await;
    bench.add("first", 1).await;
    bench.repository.embedded().store.state.lock().totals.last_number = BatchNumber::MAX - 1;
    bench.add("top", 1).await;
    bench.add("rolled", 1).await;
    assert_eq!(bench.said("CMB142I"), 1);
    let bench = Bench { index: Arc::new(TempDir::new().unwrap()), ..bench }.restart().await;
    bench.add("next", 1).await;
    assert_eq!(Vec::from_iter(bench.batches().await.iter().map(|batch| batch.number.get())), [1, 9_999_999, 2, 3]);
    assert_eq!(bench.repository.status().await.rollovers, 1);
}

#[tokio::test]
async fn collection_and_logging_rotate_and_then_go_on_in_the_last_file() {
    let bench = Bench::with_capacity(2000).await;
    bench.repository.deallocate("VBQ02".parse().unwrap(), true).await.unwrap();
    for number in 0..6 {
        bench.add(&format!("b{number}"), 600).await;
    }
    assert_eq!(Vec::from_iter(bench.batches().await.iter().map(|batch| batch.vbq.get())), [1, 1, 3, 3, 3, 3]);
    assert_eq!((bench.said("ROTATED FROM VBQ01 TO VBQ03"), bench.said("NO SUITABLE VBQ")), (1, 1));

    for number in 0..60 {
        bench.repository.log(Activity::new(jiff::Timestamp::UNIX_EPOCH, Kind::Operator).saying(number));
    }
    bench.repository.log_page(0).await.unwrap();
    assert_eq!((bench.said("LOG FILE ROTATED"), bench.said("NO ELIGIBLE VLF")), (2, 1));
    let (bench, mut after, mut texts) = (bench.restart().await, 0, Vec::new());
    while let Some(page) = bench.repository.log_page(after).await.unwrap() {
        after = page.number;
        texts.extend(page.records.into_iter().map(|record| record.text.unwrap()));
    }
    assert_eq!(texts, Vec::from_iter((0..60).map(|number| number.to_string())));
    assert_eq!(bench.repository.status().await.current.0, VbqId::new(3).unwrap());
}

#[tokio::test]
async fn a_nearly_full_disk_refuses_new_batches_and_still_records_deliveries() {
    let bench = Bench::new().await;
    bench.add("a", 1).await;
    bench.disk.set_capacity(Some((32 << 20) + 3 * BLOCK as u64));
    assert!(matches!(bench.store(label("big"), 8 * BLOCK).await, Err(Error::Full)));
    bench.disk.set_capacity(Some(1 << 20));
    assert!(matches!(bench.store(label("b"), 1).await, Err(Error::Full)));
    bench.claim("a", to("ONE")).await.delivered(Vec::new()).await.unwrap();
    bench.disk.set_capacity(None);
    bench.add("c", 1).await;
    assert_eq!(bench.states().await, "a:CRT big:IC c:CR");
}

#[tokio::test]
async fn the_journal_goes_on_in_a_new_file() {
    let bench = Bench::new().await;
    for (number, name) in ["a", "b", "c"].into_iter().enumerate() {
        bench.add(name, 1).await;
        let notes = (0..90).map(|_| Note { key: number.to_string(), value: Some("x".repeat(100_000)) });
        bench.repository.commit(Vec::new(), notes.collect()).await.unwrap();
    }
    assert!(bench.disk.paths().contains(&"/data/vcf/00000002.jnl".into()));
    let bench = Bench { index: Arc::new(TempDir::new().unwrap()), ..bench }.restart().await;
    assert_eq!(bench.states().await, "a:CR b:CR c:CR");
}

#[tokio::test]
async fn a_batch_that_goes_past_the_cache_of_a_real_disk_reads_back_and_its_damage_is_found() {
    let (folder, content) = (TempDir::new().unwrap(), data("wide", 45 * BLOCK + 4097));
    let repository = Bench::new().await.repository.scratch(folder.path().into(), Console::new(|_| {})).await.unwrap();
    let mut upload = repository.begin(label("wide")).await.unwrap();
    for piece in content.chunks(100_003) {
        upload.write(piece).await.unwrap();
    }
    let (sealed, stored) = upload.seal().await;
    stored.unwrap();
    repository.commit(vec![sealed], Vec::new()).await.unwrap();
    assert!(repository.verify(unwatched()).await.unwrap().problems.is_empty());
    let read = async || {
        let claim = repository.claim(named("wide"), Purpose::Inspect, 1, |_| true).await.unwrap();
        let (mut reader, mut bytes) = (claim.reader(0).unwrap(), Vec::<u8>::new());
        loop {
            match reader.next().await {
                Ok(Some(block)) => bytes.extend(block),
                end => return (bytes, end.is_ok()),
            }
        }
    };
    assert!(read().await == (content.clone(), true));
    let path = std::fs::read_dir(folder.path().join("vbq01")).unwrap().next().unwrap().unwrap().path();
    let file = RealDisk.open(&path).unwrap();
    file.truncate(file.size().unwrap() - 1).unwrap();
    assert!(read().await == (content[..45 * BLOCK].to_vec(), false));
    for block in [30, 20] {
        file.write_at((block * BLOCK + 999) as u64, b"?").unwrap();
        assert!(read().await == (content[..block * BLOCK].to_vec(), false));
    }
}
