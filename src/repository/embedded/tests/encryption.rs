//! Encrypted batches: what the disk shows, wrong keys, and changing keys.

use super::*;
use crate::repository::{embedded::files::HEADER, entry::Extent};

const SIZES: [(&str, usize); 4] = [("small", 700), ("exact", BLOCK), ("large", 2 * BLOCK + 900), ("empty", 0)];
const STATES: &str = "small:CR exact:CR large:CR empty:CR";

async fn filled(keys: Arc<Keys>) -> Bench {
    let bench = Bench::keyed(SimulatedDisk::default(), keys).await.unwrap();
    for (name, size) in SIZES {
        bench.add(name, size).await;
    }
    bench
}

fn content(disk: &SimulatedDisk, path: &Path) -> Vec<u8> {
    disk.open(path).unwrap().read_at(0, usize::MAX).unwrap()
}

/// Whether any batch's data can be read in a file under `folder`.
fn shows_data(disk: &SimulatedDisk, folder: &str) -> bool {
    let mut paths = disk.paths().into_iter().filter(|path| path.starts_with(folder));
    paths.any(|path| memchr::memmem::find(&content(disk, &path), b"......").is_some())
}

impl Bench {
    async fn restart_with(self, keys: Arc<Keys>) -> Result<Self> {
        self.repository.close().await.unwrap();
        let disk = self.disk.clone();
        self.reopen_with(disk, keys).await
    }

    async fn apply(&self) -> Unconverted {
        self.repository.apply_key(unwatched()).await.unwrap()
    }

    /// How many batches are unencrypted, and under each key.
    async fn counts(&self) -> Vec<u64> {
        self.repository.keys().await.unwrap().iter().map(|row| row.batches).collect()
    }

    fn stored(&self, batch: &Batch) -> (PathBuf, Extent) {
        let store = &self.repository.embedded().store;
        let record = store.record(batch.arrival).unwrap().unwrap();
        (store.segments.path(store::owner(&record.batch), record.extent), record.extent)
    }
}

#[tokio::test]
async fn no_file_shows_the_data_and_no_two_copies_share_a_key_stream() {
    let file = KeyFile::new();
    let (bench, twin) = (filled(file.load(false)).await, filled(file.load(false)).await);
    let huge = bench.add("huge", 50 * BLOCK + 5).await;
    bench.assert_sound().await;
    assert!(!shows_data(&bench.disk, "/"));
    bench.erase(&[huge]).await;
    // The same data, arrival and key: in a copy of the site, and after a move.
    let large = bench.batches().await.remove(2);
    let start = |bench: &Bench| content(&bench.disk, &bench.stored(&large).0)[HEADER..][..32].to_vec();
    let before = start(&bench);
    bench.repository.move_to(vec![large.arrival], vbq(2)).await.unwrap();
    assert!(before != start(&twin) && before != start(&bench));
    bench.assert_sound().await;
}

#[tokio::test]
async fn a_block_that_is_changed_or_out_of_place_is_damage() {
    let changes: [fn(&mut Vec<u8>); 2] =
        [|bytes| bytes[99] ^= 1, |bytes| bytes[HEADER..][..2 * (BLOCK + 16)].rotate_left(BLOCK + 16)];
    for change in changes {
        let bench = filled(KeyFile::new().load(false)).await;
        bench.disk.edit(&bench.stored(&bench.batches().await[2]).0, change);
        assert!(matches!(bench.read("large").await, Err(Error::Damaged { offset: 16, .. })));
        assert_eq!(bench.states().await, "small:CR exact:CR large:CRN empty:CR");
    }
    let bench = filled(KeyFile::new().load(false)).await;
    let small = bench.batches().await.remove(0);
    let as_another = segment::Owner { vbq: small.vbq, arrival: Arrival(99) };
    assert!(bench.repository.embedded().store.segments.reader(as_another, bench.stored(&small).1).read().is_err());
}

#[tokio::test]
async fn a_wrong_key_stops_the_start_and_costs_not_even_an_interrupted_upload() {
    let file = KeyFile::new();
    let bench = filled(file.load(false)).await;
    let cut = bench.seal(label("cut"), 2 * BLOCK + 5).await.unwrap();
    let disk = bench.disk.after_kill();
    drop(cut);
    for (keys, cause) in [(KeyFile::new().load(false), "does not hold that key"), (Arc::default(), "no ENCRYPTION_KEY")]
    {
        let refusal = Bench::keyed(disk.clone(), keys).await.err().unwrap().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
    let bench = Bench::keyed(disk, file.load(false)).await.unwrap();
    assert_eq!(bench.states().await, format!("{STATES} cut:IC"));
    assert!(bench.read("cut").await.unwrap() == data("cut", 2 * BLOCK));
    bench.assert_sound().await;
}

#[tokio::test]
async fn turning_it_on_leaves_no_plain_data_and_turning_it_off_needs_no_key() {
    let (file, bench) = (KeyFile::new(), filled(Arc::default()).await);
    let alone = bench.store(Label { vbq: Some(vbq(2)), ..label("gone") }, 500).await.unwrap();
    let bench = bench.restart_with(file.load(false)).await.unwrap();
    // This segment's only batch is encrypted, but an erased one lies beside it.
    bench.store(Label { vbq: Some(vbq(2)), ..label("new") }, 500).await.unwrap();
    bench.erase(&[alone]).await;
    assert_eq!((bench.counts().await, shows_data(&bench.disk, "/data/vbq02")), (vec![3, 1], true));
    assert_eq!(bench.apply().await, Unconverted::default());
    assert_eq!((bench.counts().await, shows_data(&bench.disk, "/")), (vec![0, 4], false));
    bench.assert_sound().await;
    let segments = || Vec::from_iter(bench.disk.paths().into_iter().filter(|path| path.starts_with("/data/vbq01")));
    let before = segments();
    bench.apply().await;
    assert_eq!(segments(), before);

    let bench = bench.restart_with(file.load(true)).await.unwrap();
    assert_eq!((bench.apply().await, bench.counts().await), (Unconverted::default(), vec![4, 0]));
    bench.restart_with(Arc::default()).await.unwrap().assert_sound().await;
}

#[tokio::test]
async fn a_key_is_retired_only_when_nothing_needs_it() {
    let file = KeyFile::new();
    let bench = filled(file.load(false)).await;
    let (repository, old) = (&bench.repository, bench.keys().current().unwrap().id);
    let refusal = async || repository.retire_key(old).await.unwrap_err().to_string();
    assert!(refusal().await.contains("is the newest"));
    let (claim, upload) = (bench.claim("small", to("ONE")).await, bench.seal(label("late"), BLOCK).await.unwrap());
    repository.add_key().await.unwrap();
    assert_eq!(bench.apply().await, Unconverted { batches: 2, files: 1, set_aside: 0 });
    assert!(refusal().await.contains("needed by batches (2)"));
    drop(claim);
    repository.commit(vec![upload], Vec::new()).await.unwrap();
    let snapshot = repository.embedded().store.snapshot().unwrap();
    assert_eq!(bench.apply().await, Unconverted { batches: 0, files: 2, set_aside: 0 });
    assert!(refusal().await.contains("backup or verify"));
    drop(snapshot);
    repository.retire_key(old).await.unwrap();
    let bench = Bench::keyed(bench.disk.after_power_cut(|| false), file.load(false)).await.unwrap();
    assert_eq!(bench.counts().await, [0, 4]);
    bench.assert_sound().await;
}

#[tokio::test]
async fn a_crash_at_any_point_of_encrypting_loses_nothing_and_a_second_run_finishes() {
    let file = KeyFile::new();
    let bench = filled(Arc::default()).await.restart_with(file.load(false)).await.unwrap();
    bench.disk.images();
    bench.apply().await;
    let (images, mut dice) = (bench.disk.images(), Dice(7));
    assert!(images.len() > 30);
    for image in images {
        let [_, disk] = dice.crashes(&image);
        let bench = Bench::keyed(disk, bench.keys()).await.unwrap();
        assert_eq!(bench.states().await, STATES);
        let left = bench.apply().await;
        assert_eq!((left.batches, left.files, shows_data(&bench.disk, "/")), (0, 0, false));
        assert_eq!(bench.problems().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_backup_follows_the_current_key_and_a_restore_needs_it() {
    let (file, bench) = (KeyFile::new(), filled(Arc::default()).await);
    let back_up =
        async |bench: &Bench| bench.repository.backup("/backup".into(), unwatched()).await.unwrap().bytes_copied;
    let all = back_up(&bench).await;
    assert!(shows_data(&bench.disk, "/backup"));
    let bench = bench.restart_with(file.load(false)).await.unwrap();
    assert_eq!((back_up(&bench).await, back_up(&bench).await, shows_data(&bench.disk, "/backup")), (all, 0, false));
    let (outdated, old) = (file.load(false), bench.keys().current().unwrap().id);
    bench.repository.add_key().await.unwrap();
    bench.apply().await;
    bench.repository.retire_key(old).await.unwrap();
    assert_eq!(back_up(&bench).await, all);

    let (disk, index) = (bench.disk.after_kill(), TempDir::new().unwrap());
    disk.paths().iter().filter(|path| path.starts_with("/data")).for_each(|path| disk.remove(path).unwrap());
    let restore = async |keys| {
        restore(Config { keys, ..config(&disk, &index, 1 << 30, Console::new(drop)) }, "/backup".into(), unwatched())
            .await
    };
    assert!(restore(outdated).await.unwrap_err().to_string().contains("does not hold that key"));
    assert_eq!(disk.bytes_in("/data"), 0);
    assert_eq!(restore(file.load(false)).await.unwrap().bytes, all);
    assert!(!shows_data(&disk, "/"));
    Bench::keyed(disk, file.load(false)).await.unwrap().assert_sound().await;
}

#[tokio::test]
async fn a_key_file_that_was_changed_meanwhile_is_not_overwritten() {
    let file = KeyFile::new();
    let bench = filled(file.load(false)).await;
    file.load(false).add(jiff::Timestamp::UNIX_EPOCH).unwrap();
    assert!(bench.repository.add_key().await.unwrap_err().to_string().contains("has changed"));
}

#[test]
fn an_unencrypted_extent_is_written_as_in_format_1() {
    assert_eq!(pack(&Extent { shared: Some(1), offset: 16, length: 7, cipher: None }), [0x93, 1, 16, 7]);
}

#[tokio::test]
async fn a_backup_that_breaks_off_while_it_changes_key_leaves_a_whole_one() {
    let (file, mut bench, mut dice) = (KeyFile::new(), filled(Arc::default()).await, Dice(3));
    let all = bench.repository.backup("/backup".into(), unwatched()).await.unwrap().bytes;
    for decrypt in [false, true] {
        bench = bench.restart_with(file.load(decrypt)).await.unwrap();
        bench.disk.images();
        bench.repository.backup("/backup".into(), unwatched()).await.unwrap();
        let images = bench.disk.images();
        assert!(images.len() > 20);
        for image in images {
            let ([_, disk], index) = (dice.crashes(&image), TempDir::new().unwrap());
            let config = config(&disk, &index, 1 << 30, Console::new(drop));
            let config = Config { root: "/restored".into(), keys: bench.keys(), ..config };
            assert_eq!(restore(config, "/backup".into(), unwatched()).await.unwrap().bytes, all);
        }
    }
}

#[tokio::test]
async fn a_scratch_repository_is_encrypted_too() {
    let (bench, folder) = (filled(KeyFile::new().load(false)).await, TempDir::new().unwrap());
    let scratch = bench.repository.scratch(folder.path().into(), Console::new(drop)).await.unwrap();
    let claim = bench.claim("small", Purpose::Inspect).await;
    scratch.adopt(claim.batch(0).unwrap(), claim.reader(0).unwrap()).await.unwrap();
    scratch.close().await.unwrap();
    let segment = std::fs::read(folder.path().join("vbq01/00000001.seg")).unwrap();
    assert!(segment.len() > 700 && memchr::memmem::find(&segment, b"......").is_none());
}
