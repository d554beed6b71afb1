//! The three promises, with the power cut at every write and sync in turn.

use super::*;
use std::collections::BTreeMap;

/// What the repository has acknowledged.
#[derive(Default)]
struct Told {
    stored: Vec<&'static str>,
    sending: Vec<&'static str>,
    delivered: Vec<&'static str>,
}

const SIZES: [(&str, usize); 5] =
    [("small", 700), ("large", BLOCK + 900), ("twin1", 600), ("twin2", 800), ("last", 50)];

async fn workload(bench: &Bench, told: &mut Told) -> Result<()> {
    let sizes = BTreeMap::from(SIZES);
    for name in ["small", "large"] {
        bench.store(label(name), sizes[name]).await?;
        told.stored.push(name);
    }
    let mut claim = bench.claim("small", to("ONE")).await;
    claim.start().await?;
    told.sending.push("small");
    claim.delivered(Vec::new()).await?;
    told.delivered.push("small");
    let twins =
        vec![bench.seal(label("twin1"), sizes["twin1"]).await?, bench.seal(label("twin2"), sizes["twin2"]).await?];
    bench.repository.commit(twins, vec![Note { key: "twins".into(), value: Some(String::new()) }]).await?;
    told.stored.extend(["twin1", "twin2"]);
    bench.store(label("last"), sizes["last"]).await?;
    told.stored.push("last");
    Ok(())
}

async fn broken_promise(bench: &Bench, told: &Told) -> Option<String> {
    let batches = BTreeMap::from_iter(bench.batches().await.into_iter().map(|batch| (batch.id.to_string(), batch)));
    let complete = |name: &str| batches.get(name).is_some_and(|batch| !batch.flags.has(Flags::INCOMPLETE));
    for (name, size) in SIZES {
        let flags = batches.get(name).map(|batch| batch.flags).unwrap_or_default();
        let offered = bench.claim(name, to("TWO")).await;
        let broken = if told.stored.contains(&name) && !complete(name) {
            "was lost"
        } else if complete(name) && bench.read(name).await.ok() != Some(data(name, size)) {
            "is cut short"
        } else if !complete(name) && flags.has(Flags::REQUESTABLE) {
            "is partial and requestable"
        } else if told.delivered.contains(&name) && offered.batches().len() > 0 {
            "is offered again"
        } else if told.sending.contains(&name) && offered.batches().any(|batch| !batch.possible_repeat) {
            "is not marked as a possible repeat"
        } else if !told.sending.contains(&name) && flags.has(Flags::TRANSMITTED) {
            "is flagged T unsent"
        } else {
            continue;
        };
        return Some(format!("{name} {broken}"));
    }
    let noted = bench.repository.note("twins".into()).await.unwrap().is_some();
    if complete("twin1") != noted || complete("twin2") != noted {
        return Some("a transaction was split".into());
    }
    bench.add("after", 10).await;
    bench.repository.verify(unwatched()).await.unwrap().problems.pop()
}

/// Cuts the workload short at each change in turn, and returns the first broken promise.
async fn crash_everywhere(
    keys: Arc<Keys>,
    prepare: impl Fn(&SimulatedDisk),
    crash: impl Fn(&SimulatedDisk, u64) -> SimulatedDisk,
) -> Option<String> {
    for changes in 1.. {
        let (bench, mut told) = (Bench::keyed(SimulatedDisk::default(), keys.clone()).await.unwrap(), Told::default());
        prepare(&bench.disk);
        bench.disk.fail_after(changes);
        let finished = workload(&bench, &mut told).await.is_ok();
        let disk = crash(&bench.disk, changes);
        let bench = bench.reopen_on(disk).await.unwrap();
        if let Some(broken) = broken_promise(&bench, &told).await {
            return Some(format!("after {changes} changes: {broken}"));
        }
        if finished {
            assert!(changes > 30);
            break;
        }
    }
    None
}

fn lose_everything(disk: &SimulatedDisk, _: u64) -> SimulatedDisk {
    disk.after_power_cut(|| false)
}

#[tokio::test]
async fn a_kill_at_any_point_breaks_no_promise() {
    assert_eq!(crash_everywhere(Arc::default(), |_| {}, |disk, _| disk.after_kill()).await, None);
}

#[tokio::test]
async fn a_power_cut_that_drops_unsynced_writes_breaks_no_promise() {
    assert_eq!(crash_everywhere(Arc::default(), |_| {}, lose_everything).await, None);
}

#[tokio::test]
async fn a_power_cut_that_tears_and_reorders_writes_breaks_no_promise() {
    let tear = |disk: &SimulatedDisk, mut seed: u64| {
        disk.after_power_cut(|| {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            seed >> 63 == 1
        })
    };
    assert_eq!(crash_everywhere(Arc::default(), |_| {}, tear).await, None);
    assert_eq!(crash_everywhere(KeyFile::new().load(false), |_| {}, tear).await, None, "encrypted");
}

#[tokio::test]
async fn without_its_syncs_the_repository_is_caught() {
    for (extension, broken) in
        [("jnl", "small was lost"), ("seg", "small is cut short"), ("batch", "large is cut short")]
    {
        let found = crash_everywhere(Arc::default(), |disk| disk.ignore_syncs(extension), lose_everything).await;
        assert!(found.as_ref().is_some_and(|found| found.ends_with(broken)), "{extension}: {found:?}");
    }
}

#[tokio::test]
async fn a_kill_keeps_what_arrived_flagged_i_and_marks_a_send_as_a_possible_repeat() {
    let bench = Bench::new().await;
    bench.add("sent", 10).await;
    bench.add("unsent", 10).await;
    let (mut claim, mut upload) =
        (bench.claim("sent", to("ONE")).await, bench.repository.begin(label("cut")).await.unwrap());
    claim.start().await.unwrap();
    upload.write(&data("cut", 2 * BLOCK)).await.unwrap();
    let unsealed = upload.seal().await;
    let disk = bench.disk.after_kill();
    bench.disk.fail_after(1);
    drop((claim, unsealed));
    let bench = bench.reopen_on(disk).await.unwrap();
    assert_eq!(bench.states().await, "sent:CR unsent:CR cut:IC");
    assert!(bench.read("cut").await.unwrap() == data("cut", 2 * BLOCK));
    assert_eq!(
        Vec::from_iter(bench.claim("*", to("ONE")).await.batches().map(|batch| batch.possible_repeat)),
        [true, false]
    );
    assert_eq!((bench.said("RST007W"), bench.said("RST008W")), (1, 1));
}

#[tokio::test]
async fn a_failed_sync_stops_writes_and_is_not_retried() {
    let bench = Bench::new().await;
    bench.add("a", 10).await;
    bench.disk.fail_next_sync();
    for name in ["b", "c"] {
        assert!(matches!(bench.store(label(name), 10).await, Err(Error::Stopped(_))));
    }
    assert!(bench.claim("a", to("ONE")).await.start().await.is_err());
    assert_eq!((bench.states().await.as_str(), bench.said("RST001E")), ("a:CR b:IC", 1));
}

#[tokio::test]
async fn a_sync_that_fails_while_data_still_arrives_fails_the_upload() {
    let bench = Bench::new().await;
    let mut upload = bench.repository.begin(label("long")).await.unwrap();
    bench.disk.fail_next_sync();
    // A pause before each block keeps it in the cache, where it is synced in steps.
    for _ in 0..36 {
        std::thread::sleep(std::time::Duration::from_millis(11));
        let _ = upload.write(&data("long", BLOCK)).await;
    }
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(60);
    while bench.said("RST001E") == 0 {
        assert!(std::time::Instant::now() < deadline, "nothing was synced before the end");
        tokio::task::yield_now().await;
    }
    assert!(upload.seal().await.1.is_err());
}
