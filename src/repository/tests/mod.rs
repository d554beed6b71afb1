//! The repository on a simulated disk.

mod crashes;
mod damage;
mod everyday;

use super::{simulated::SimulatedDisk, *};
use crate::{
    batch::{Attributes, BidPattern, FlagFilter, Format, MailboxPattern},
    odf::Rotation,
};
use parking_lot::Mutex;
use tempfile::TempDir;

struct Bench {
    disk: SimulatedDisk,
    index: Arc<TempDir>,
    repository: Repository,
    shown: Arc<Mutex<Vec<String>>>,
    capacity: u64,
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

impl Bench {
    async fn new() -> Self {
        Self::with_capacity(1 << 30).await
    }

    async fn with_capacity(capacity: u64) -> Self {
        Self::open(SimulatedDisk::default(), Arc::new(TempDir::new().unwrap()), capacity).await.unwrap()
    }

    async fn open(disk: SimulatedDisk, index: Arc<TempDir>, capacity: u64) -> Result<Self> {
        let ((console, shown), rotation) = (Console::recording(), Rotation { capacity, percent: 50, files: 3 });
        let repository = Repository::open(Config {
            disk: Arc::new(disk.clone()),
            root: "/data".into(),
            index: index.path().join("index"),
            storage: Storage { name: "test".into(), vbq: rotation, vlf: rotation },
            clock: Clock::manual("2026-01-05T08:00Z"),
            console,
            reindex: false,
        });
        Ok(Self { disk, index, repository: repository.await?, shown, capacity })
    }

    /// Opens `disk` with this bench's index. What closing writes goes to the old disk, and is lost.
    async fn reopen_on(self, disk: SimulatedDisk) -> Result<Self> {
        self.repository.ask_log_writer(LogRequest::Stop).await;
        self.repository.store.index.flush().unwrap();
        drop(self.repository);
        Self::open(disk, self.index, self.capacity).await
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
