use super::{damage::filled, *};
use std::sync::atomic::AtomicBool;

const BACKUP: &str = "/backup";

impl Bench {
    async fn back_up(&self) -> Result<Copied> {
        self.repository.backup(BACKUP.into(), unwatched()).await
    }
}

/// The disk without its repository.
fn wiped(disk: &SimulatedDisk) -> SimulatedDisk {
    let disk = disk.after_kill();
    disk.paths().iter().filter(|path| path.starts_with("/data")).for_each(|path| disk.remove(path).unwrap());
    disk.after_power_cut(|| true)
}

async fn restore_on(disk: &SimulatedDisk) -> Result<Copied> {
    restore(config(disk, &TempDir::new().unwrap(), 1 << 30, Console::new(drop)), BACKUP.into(), unwatched()).await
}

async fn restored(disk: &SimulatedDisk) -> Bench {
    let disk = wiped(disk);
    restore_on(&disk).await.unwrap();
    let bench = Bench::on(disk).await.unwrap();
    bench.assert_sound().await;
    bench
}

fn refusal(result: Result<Copied>) -> String {
    result.unwrap_err().to_string()
}

#[tokio::test]
async fn a_restore_holds_what_may_have_been_sent_and_skips_numbers() {
    let bench = filled().await;
    bench.store(Label { flags: Flags::of("CRM"), vbq: Some(vbq(2)), ..label("rates") }, 0).await.unwrap();
    bench.claim("before", to("ONE")).await.delivered(Vec::new()).await.unwrap();
    bench.repository.keep_note(Note { key: "key".into(), value: Some("value".into()) }).await.unwrap();
    let _arriving = bench.seal(label("arriving"), BLOCK).await.unwrap();
    let copied = bench.back_up().await.unwrap();
    assert_eq!((copied.batches, copied.bytes, copied.bytes_copied), (6, 300 + 2 * BLOCK as u64, copied.bytes));

    assert_eq!(restore_on(&wiped(&bench.disk)).await.unwrap().held, 3);
    let bench = restored(&bench.disk).await;
    assert_eq!(bench.states().await, "before:CRT victim:CRN large:CRN after:CRN rates:CRM arriving:IC");
    let batches = bench.batches().await;
    assert!(batches.iter().all(|batch| batch.possible_repeat == batch.flags.has(Flags::NONTRANSMITTABLE)));
    assert_eq!((batches[4].vbq, bench.add("next", 1).await.number.get()), (vbq(2), 100_007));
    assert_eq!(bench.repository.note("key".into()).await.unwrap().unwrap(), "value");
    assert_eq!((bench.logged().await.as_str(), bench.back_up().await.unwrap().bytes_copied), ("logged", 1));
}

#[tokio::test]
async fn a_later_backup_copies_only_what_is_new_or_has_rotted_and_drops_what_is_dead() {
    let bench = filled().await;
    let bulky = bench.add("bulky", 200_000).await;
    bench.back_up().await.unwrap();
    bench.repository.move_to(arrivals(&bench.batches().await), vbq(2)).await.unwrap();
    bench.repository.compact().await.unwrap();
    bench.add("new", 7).await;
    assert_eq!(bench.back_up().await.unwrap().bytes_copied, 7);
    flip(&bench.disk, "/backup/vbq01/000000000002.batch", "large");
    assert_eq!(bench.back_up().await.unwrap().bytes_copied, 2 * BLOCK as u64);
    flip(&bench.disk, "/backup/manifest", "after");
    assert_eq!(bench.back_up().await.unwrap().batches, 6);
    bench.erase(&[bulky, bench.batches().await.remove(2)]).await;
    bench.back_up().await.unwrap();
    assert!(bench.disk.bytes_in(BACKUP) < 5000);
    assert_eq!(names(&restored(&bench.disk).await.batches().await), "before victim after new");
}

#[tokio::test]
async fn the_wrong_folder_or_a_repository_with_batches_is_refused() {
    let bench = filled().await;
    let into = async |folder: &str| refusal(bench.repository.backup(folder.into(), unwatched()).await);
    bench.disk.create(Path::new("/home/letters/one")).unwrap();
    assert_eq!(into("/home").await, "/home is neither empty nor a backup");
    assert_eq!(into("/other/../data/copy").await, "/other/../data/copy lies inside the repository");
    assert_eq!(refusal(restore_on(&wiped(&bench.disk)).await), "/backup holds no finished backup");
    bench.back_up().await.unwrap();
    assert!(refusal(restore_on(&bench.disk.after_kill()).await).starts_with("/data is not empty"));

    let other = Bench::on(wiped(&bench.disk)).await.unwrap();
    assert_eq!(refusal(other.back_up().await), "/backup holds a backup of another repository");
    other.log(1, "replaced");
    other.repository.close().await.unwrap();
    assert_eq!(restore_on(&other.disk).await.unwrap().batches, 4);
    assert!(other.disk.bytes_in("/data/replaced") > 0);
}

#[tokio::test]
async fn damage_on_either_side_is_reported_and_costs_only_its_batch() {
    let bench = filled().await;
    flip(&bench.disk, "/data/vbq01/000000000002.batch", "large");
    assert!(matches!(bench.back_up().await, Err(Error::LeftOut { count: 1, .. })));
    flip(&bench.disk, "/data/vbq01/00000001.seg", "after");
    assert!(matches!(bench.back_up().await, Err(Error::LeftOut { count: 1, .. })));
    flip(&bench.disk, damage::JOURNAL, "before");
    assert!(matches!(bench.back_up().await, Err(Error::NeedsRepair)));

    let disk = wiped(&bench.disk);
    flip(&disk, "/backup/vbq01/00000001.seg", "victim");
    assert!(refusal(restore_on(&disk).await).contains("batch BOX #0000002"));
    let bench = Bench::on(disk).await.unwrap();
    assert_eq!(bench.states().await, "before:CRN victim:IC large:IC after:CRN");
    bench.assert_sound().await;
    flip(&bench.disk, "/backup/manifest", "after");
    assert!(matches!(restore_on(&wiped(&bench.disk)).await, Err(Error::Damaged { .. })));
}

/// Crashes a second backup at each change, and returns the first outcome that is neither backup.
async fn crash_backup_everywhere(left_out: Option<&'static str>) -> Option<String> {
    let (bench, mut dice) = (filled().await, Dice(5));
    let bulky = bench.add("bulky", 200_000).await;
    bench.back_up().await.unwrap();
    bench.erase(&[bulky, bench.batches().await.remove(2)]).await;
    bench.add("new", BLOCK + 1).await;
    bench.log(1, "again");
    left_out.inspect(|name| bench.disk.ignore_syncs(name));
    bench.disk.images();
    bench.back_up().await.unwrap();
    let outcomes = ["before victim after new; logged again", "before victim large after bulky; logged"];
    let images = bench.disk.images().into_iter().map(|image| (image, &outcomes[..]));
    for (image, allowed) in images.chain([(bench.disk.after_kill(), &outcomes[..1])]) {
        for disk in dice.crashes(&image) {
            if let Err(error) = restore_on(&wiped(&disk)).await {
                return Some(error.to_string());
            }
            let after = restored(&disk).await;
            let found = format!("{}; {}", names(&after.batches().await), after.logged().await);
            if !allowed.contains(&found.as_str()) {
                return Some(found);
            }
            let again = Bench::on(disk).await.unwrap();
            again.back_up().await.unwrap();
            assert_eq!(restore_on(&wiped(&again.disk)).await.unwrap().bytes, 301 + BLOCK as u64);
        }
    }
    None
}

#[tokio::test]
async fn a_crash_at_any_point_of_a_backup_leaves_the_earlier_one_or_the_new() {
    assert_eq!(crash_backup_everywhere(None).await, None);
    assert!(crash_backup_everywhere(Some("new")).await.is_some());
}

#[tokio::test]
async fn a_failure_of_the_backup_s_disk_does_not_stop_the_repository() {
    let bench = filled().await;
    bench.back_up().await.unwrap();
    bench.disk.fail_once(1, io::ErrorKind::Other);
    assert!(matches!(bench.back_up().await, Err(Error::Io { .. })));
    bench.add("next", 1).await;
    assert_eq!(bench.said("RST001E"), 0);
}

#[tokio::test]
async fn a_restore_that_a_crash_interrupts_does_not_open_and_can_be_run_again() {
    let (bench, mut dice) = (filled().await, Dice(6));
    bench.back_up().await.unwrap();
    let disk = wiped(&bench.disk);
    disk.images();
    restore_on(&disk).await.unwrap();
    for disk in disk.images().iter().chain([&disk]).flat_map(|image| dice.crashes(image)) {
        let untouched = !disk.paths().iter().any(|path| path.starts_with("/data"));
        if untouched || matches!(Bench::on(disk.after_kill()).await, Err(Error::Folder(..))) {
            restore_on(&disk).await.unwrap();
        }
        let bench = Bench::on(disk).await.unwrap();
        assert_eq!(bench.states().await, "before:CRN victim:CRN large:CRN after:CRN");
        bench.assert_sound().await;
    }
}

#[tokio::test]
async fn a_backup_is_of_its_first_moment_whatever_is_erased_moved_or_compacted_meanwhile() {
    let bench = Arc::new(filled().await);
    bench.add("mover", BLOCK).await;
    let (other, runtime, done) = (bench.clone(), tokio::runtime::Handle::current(), AtomicBool::new(false));
    let upheaval = async move || {
        let batches = other.batches().await;
        other.erase(&batches[..4]).await;
        for target in [2, 1, 2, 1] {
            other.repository.move_to(arrivals(&batches[4..]), vbq(target)).await.unwrap();
        }
        other.repository.compact().await.unwrap();
        other.compact_journal().await.unwrap();
        other.assert_sound().await;
    };
    let progress = move |_, _| {
        if !done.swap(true, Ordering::SeqCst) {
            runtime.block_on(upheaval());
        }
    };
    bench.repository.backup(BACKUP.into(), Arc::new(progress)).await.unwrap();
    assert_eq!(names(&restored(&bench.disk).await.batches().await), "before victim large after mover");
    assert!(bench.disk.bytes_in("/data") < BLOCK + 330_000);
    bench.assert_sound().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn backup_and_verify_run_beside_transfers_and_upkeep_on_other_threads() {
    let bench = Arc::new(Bench::new().await);
    bench.add("kept", 100).await;
    let partner = async |bench: Arc<Bench>, partner: usize| {
        for round in 0..60 {
            let name = format!("p{partner}r{round}");
            let batch = [bench.add(&name, [300, 40_000, 40_000, BLOCK + 1][round % 4]).await];
            bench.repository.move_to(arrivals(&batch), vbq(1 + round as u8 % 2)).await.unwrap();
            assert!(bench.read(&name).await.unwrap() == data(&name, batch[0].bytes as usize));
            bench.claim(&name, to("ONE")).await.delivered(Vec::new()).await.unwrap();
            assert_eq!(bench.erase(&batch[..usize::from(round % 20 > 0)]).await.in_use.len(), 0);
            bench.repository.compact().await.unwrap();
            if round % 5 == 0 {
                bench.compact_journal().await.unwrap();
            }
        }
    };
    let partners = Vec::from_iter((0..3).map(|number| tokio::spawn(partner(bench.clone(), number))));
    while !partners.iter().all(JoinHandle::is_finished) {
        let copied = bench.back_up().await.unwrap();
        assert_eq!(bench.problems().await, [""; 0]);
        assert_eq!(restored(&bench.disk).await.batches().await.len() as u64, copied.batches);
    }
    for partner in partners {
        partner.await.unwrap();
    }
    assert_eq!(bench.batches().await.len(), 10);
    bench.assert_sound().await;
}
