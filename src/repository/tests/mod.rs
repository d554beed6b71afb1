//! The repository on a simulated disk.

mod backups;
mod crashes;
mod damage;
mod encryption;
mod everyday;
mod model;
mod repairs;
mod simulation;
mod space;

use super::{simulated::SimulatedDisk, *};
use crate::{
    batch::{Attributes, BidPattern, FlagFilter, Format, MailboxPattern, VbqId},
    odf::{Encryption, Rotation},
    site::Site,
};
use parking_lot::Mutex;
use std::path::Path;
use tempfile::TempDir;

struct Bench {
    disk: SimulatedDisk,
    index: Arc<TempDir>,
    repository: Repository,
    shown: Arc<Mutex<Vec<String>>>,
    capacity: u64,
}

/// A site with nothing but a key file.
struct KeyFile(TempDir);

impl KeyFile {
    fn new() -> Self {
        let file = Self(TempDir::new().unwrap());
        Keys::create(&Site(file.0.path().into()), "test", &Self::setting(false), jiff::Timestamp::UNIX_EPOCH).unwrap();
        file
    }

    fn setting(decrypt: bool) -> Encryption {
        Encryption { key_file: "keys".into(), decrypt }
    }

    fn load(&self, decrypt: bool) -> Arc<Keys> {
        Keys::load(&Site(self.0.path().into()), "test", Some(&Self::setting(decrypt))).unwrap().into()
    }
}

fn label(name: &str) -> Label {
    Label {
        mailbox: "BOX".parse().unwrap(),
        id: name.parse().unwrap(),
        full_name: None,
        flags: Flags::of("CR"),
        origin: "TEST".into(),
        format: Format::BINARY,
        attributes: Attributes::default(),
        vbq: None,
        transmit_once: false,
        extract_once: false,
    }
}

/// Data that differs from block to block and from name to name.
fn data(name: &str, length: usize) -> Vec<u8> {
    let unit = format!("{name:.<11}");
    let mut data = unit.repeat(length / unit.len() + 1).into_bytes();
    data.truncate(length);
    data
}

fn named(name: &str) -> Selection {
    Selection::new(MailboxPattern::One("BOX".parse().unwrap()), name.parse::<BidPattern>().unwrap())
}

fn unwatched() -> Progress {
    Arc::new(|_, _| {})
}

fn to(remote: &str) -> Purpose {
    Purpose::Send { to: remote.parse().unwrap(), audience: Vec::new() }
}

fn vbq(number: u8) -> VbqId {
    VbqId::new(number).unwrap()
}

fn arrivals(batches: &[Batch]) -> Vec<Arrival> {
    batches.iter().map(|batch| batch.arrival).collect()
}

fn names(batches: &[Batch]) -> String {
    Vec::from_iter(batches.iter().map(|batch| batch.id.as_str())).join(" ")
}

/// Flips a bit in the last place where `text` stands in a file.
fn flip(disk: &SimulatedDisk, path: &str, text: &str) {
    disk.edit(Path::new(path), |bytes| {
        let at = memchr::memmem::rfind(bytes, text.as_bytes()).unwrap();
        bytes[at] ^= 4;
    });
}

/// SplitMix64.
struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ mixed >> 31) % limit as u64) as usize
    }

    /// What a crash may leave of `disk`: nothing unsynced; and some of it, or after a kill all.
    fn crashes(&mut self, disk: &SimulatedDisk) -> [SimulatedDisk; 2] {
        let other = match self.below(4) {
            0 => disk.after_kill(),
            odds => disk.after_power_cut(|| self.below(4) < odds),
        };
        [disk.after_power_cut(|| false), other]
    }
}

fn config(disk: &SimulatedDisk, index: &TempDir, capacity: u64, console: Console) -> Config {
    let rotation = Rotation { capacity, percent: 50, files: 3 };
    Config {
        disk: Arc::new(disk.clone()),
        root: "/data".into(),
        index: index.path().join("index"),
        storage: Storage { name: "test".into(), vbq: rotation, vlf: rotation },
        keys: Arc::default(),
        clock: Clock::manual("2026-01-05T08:00Z"),
        console,
        reindex: false,
    }
}

impl Bench {
    /// Opens `disk` with no index.
    async fn on(disk: SimulatedDisk) -> Result<Self> {
        Self::open(disk, Arc::new(TempDir::new().unwrap()), 1 << 30).await
    }

    async fn reindexed(self) -> Self {
        Self { index: Arc::new(TempDir::new().unwrap()), ..self }.restart().await
    }

    async fn problems(&self) -> Vec<String> {
        self.repository.verify(unwatched()).await.unwrap().problems
    }

    async fn erase(&self, batches: &[Batch]) -> Changed {
        self.repository.erase(arrivals(batches), |_| true).await.unwrap()
    }

    /// Whether or not there is much to gain.
    async fn compact_journal(&self) -> Result<u64> {
        let compact = |store: &Store| {
            let _upkeep = store.upkeep.lock();
            store.compact_journal()
        };
        self.repository.run(compact).await
    }

    fn log(&self, second: i64, text: &str) {
        self.repository.log(Activity::new(jiff::Timestamp::from_second(second).unwrap(), Kind::Operator).saying(text));
    }

    async fn logged(&self) -> String {
        let (mut after, mut texts) = (0, Vec::new());
        while let Some(page) = self.repository.log_page(after).await.unwrap() {
            after = page.number;
            texts.extend(page.records.into_iter().filter_map(|record| record.text));
        }
        texts.join(" ")
    }

    /// Panics unless every complete batch has its data, and `verify` finds nothing.
    async fn assert_sound(&self) {
        for batch in self.batches().await.iter().filter(|batch| !batch.flags.has(Flags::INCOMPLETE)) {
            let name = batch.id.as_str();
            assert!(self.read(name).await.unwrap() == data(name, batch.bytes as usize), "{name}");
        }
        assert_eq!(self.problems().await, [""; 0]);
    }

    async fn new() -> Self {
        Self::with_capacity(1 << 30).await
    }

    async fn with_capacity(capacity: u64) -> Self {
        Self::open(SimulatedDisk::default(), Arc::new(TempDir::new().unwrap()), capacity).await.unwrap()
    }

    async fn open(disk: SimulatedDisk, index: Arc<TempDir>, capacity: u64) -> Result<Self> {
        Self::with_keys(disk, index, capacity, Arc::default()).await
    }

    fn keys(&self) -> Arc<Keys> {
        self.repository.store.config.keys.clone()
    }

    /// Opens `disk` with these keys and no index.
    async fn keyed(disk: SimulatedDisk, keys: Arc<Keys>) -> Result<Self> {
        Self::with_keys(disk, Arc::new(TempDir::new().unwrap()), 1 << 30, keys).await
    }

    async fn with_keys(disk: SimulatedDisk, index: Arc<TempDir>, capacity: u64, keys: Arc<Keys>) -> Result<Self> {
        let (console, shown) = Console::recording();
        let repository = Repository::open(Config { keys, ..config(&disk, &index, capacity, console) });
        Ok(Self { disk, index, repository: repository.await?, shown, capacity })
    }

    /// Opens `disk` with this bench's index. What closing writes goes to the old disk, and is lost.
    async fn reopen_on(self, disk: SimulatedDisk) -> Result<Self> {
        let keys = self.keys();
        self.reopen_with(disk, keys).await
    }

    async fn reopen_with(self, disk: SimulatedDisk, keys: Arc<Keys>) -> Result<Self> {
        self.repository.ask_log_writer(LogRequest::Stop).await;
        self.repository.store.index.flush().unwrap();
        drop(self.repository);
        Self::with_keys(disk, self.index, self.capacity, keys).await
    }

    async fn restart(self) -> Self {
        self.repository.close().await.unwrap();
        let disk = self.disk.clone();
        self.reopen_on(disk).await.unwrap()
    }

    async fn seal(&self, label: Label, length: usize) -> Result<Sealed> {
        let data = data(label.id.as_str(), length);
        let mut upload = self.repository.begin(label).await?;
        upload.write(&data).await?;
        let (sealed, stored) = upload.seal().await;
        stored.map(|()| sealed)
    }

    async fn store(&self, label: Label, length: usize) -> Result<Batch> {
        Ok(self.repository.commit(vec![self.seal(label, length).await?], Vec::new()).await?.remove(0))
    }

    async fn add(&self, name: &str, length: usize) -> Batch {
        self.store(label(name), length).await.unwrap()
    }

    async fn claim(&self, name: &str, purpose: Purpose) -> Claim {
        let selection = Selection { filter: FlagFilter::SENDABLE, ..named(name) };
        self.repository.claim(selection, purpose, 100, |_| true).await.unwrap()
    }

    async fn read(&self, name: &str) -> Result<Vec<u8>> {
        let claim = self.repository.claim(named(name), Purpose::Extract, 1, |_| true).await?;
        let (mut reader, mut data) = (claim.reader(0).unwrap(), Vec::new());
        while let Some(block) = reader.next().await? {
            data.extend(block);
        }
        Ok(data)
    }

    async fn batches(&self) -> Vec<Batch> {
        let (mut pages, mut all) =
            (self.repository.pages(Selection::new(MailboxPattern::ALL, BidPattern::Any)), Vec::new());
        while let Some(page) = pages.next().await.unwrap() {
            all.extend(page);
        }
        all
    }

    /// Each batch as `name:flags`.
    async fn states(&self) -> String {
        Vec::from_iter(self.batches().await.iter().map(|batch| format!("{}:{}", batch.id, batch.flags))).join(" ")
    }

    fn said(&self, text: &str) -> usize {
        self.shown.lock().iter().filter(|line| line.contains(text)).count()
    }
}
