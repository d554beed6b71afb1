//! What both back ends must do. Each test runs on the embedded one, and with `--ignored` on a cluster: see `place.rs`.

mod changes;
mod cluster;
mod keeping;
mod migration;
mod place;
mod transfers;
mod usage;

use super::{simulated::SimulatedDisk, *};
use crate::{
    batch::{Attributes, BidPattern, FlagFilter, Flags, Format, MailboxPattern, Selection, VbqId},
    clock::Clock,
    message::Console,
    odf::{Encryption, Rotation, Storage},
    site::Site,
};
use parking_lot::Mutex;
pub use place::Place;
use std::sync::Arc;
use tempfile::TempDir;

/// Makes two tests of each of these functions.
macro_rules! on_both {
    ($($test:ident),* $(,)?) => {
        mod when_embedded {
            $(
                #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
                async fn $test() {
                    super::$test(super::Place::embedded()).await;
                }
            )*
        }
        mod on_a_cluster {
            $(
                #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
                #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
                async fn $test() {
                    super::$test(super::Place::cluster()).await;
                }
            )*
        }
    };
}
use on_both;

/// An open repository, and what its console has shown.
#[derive(Clone)]
pub struct Desk {
    pub repository: Repository,
    pub shown: Arc<Mutex<Vec<String>>>,
}

/// A site with nothing but a key file.
pub struct KeyFile(pub TempDir);

impl KeyFile {
    pub fn new() -> Self {
        let file = Self(TempDir::new().unwrap());
        Keys::create(&Site(file.0.path().into()), "test", &Self::setting(false), jiff::Timestamp::UNIX_EPOCH).unwrap();
        file
    }

    pub fn setting(decrypt: bool) -> Encryption {
        Encryption { key_file: "keys".into(), decrypt }
    }

    pub fn load(&self, decrypt: bool) -> Arc<Keys> {
        Keys::load(&Site(self.0.path().into()), "test", Some(&Self::setting(decrypt))).unwrap().into()
    }
}

pub fn label(name: &str) -> Label {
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
pub fn data(name: &str, length: usize) -> Vec<u8> {
    let unit = format!("{name:.<11}");
    let mut data = unit.repeat(length / unit.len() + 1).into_bytes();
    data.truncate(length);
    data
}

pub fn named(name: &str) -> Selection {
    Selection::new(MailboxPattern::One("BOX".parse().unwrap()), name.parse::<BidPattern>().unwrap())
}

pub fn unwatched() -> Progress {
    Arc::new(|_, _| {})
}

pub fn to(remote: &str) -> Purpose {
    Purpose::Send { to: remote.parse().unwrap(), audience: Vec::new() }
}

pub fn vbq(number: u8) -> VbqId {
    VbqId::new(number).unwrap()
}

pub fn arrivals(batches: &[Batch]) -> Vec<Arrival> {
    batches.iter().map(|batch| batch.arrival).collect()
}

pub fn names(batches: &[Batch]) -> String {
    Vec::from_iter(batches.iter().map(|batch| batch.id.as_str())).join(" ")
}

fn storage(name: &str, capacity: u64) -> Storage {
    let rotation = Rotation { capacity, percent: 50, files: 3 };
    Storage { name: name.into(), vbq: rotation, vlf: rotation }
}

fn note(key: &str, value: Option<&str>) -> Note {
    Note { key: key.into(), value: value.map(String::from) }
}

pub fn config(disk: &SimulatedDisk, index: &TempDir, capacity: u64, console: Console) -> Config {
    Config {
        disk: Arc::new(disk.clone()),
        root: "/data".into(),
        index: index.path().join("index"),
        storage: storage("test", capacity),
        keys: Arc::default(),
        clock: Clock::manual("2026-01-05T08:00Z"),
        console,
        reindex: false,
    }
}

impl Desk {
    pub async fn problems(&self) -> Vec<String> {
        self.repository.verify(unwatched()).await.unwrap().problems
    }

    pub async fn erase(&self, batches: &[Batch]) -> Changed {
        self.repository.erase(arrivals(batches), |_| true).await.unwrap()
    }

    pub fn log(&self, second: i64, text: &str) {
        self.repository.log(Activity::new(jiff::Timestamp::from_second(second).unwrap(), Kind::Operator).saying(text));
    }

    pub async fn logged(&self) -> String {
        let (mut after, mut texts) = (0, Vec::new());
        while let Some(page) = self.repository.log_page(after).await.unwrap() {
            after = page.number;
            texts.extend(page.records.into_iter().filter_map(|record| record.text));
        }
        texts.join(" ")
    }

    /// Panics unless every complete batch has its data, and `verify` finds nothing.
    pub async fn assert_sound(&self) {
        for batch in self.batches().await.iter().filter(|batch| !batch.flags.has(Flags::INCOMPLETE)) {
            let name = batch.id.as_str();
            assert!(self.read(name).await.unwrap() == data(name, batch.bytes as usize), "{name}");
        }
        assert_eq!(self.problems().await, [""; 0]);
    }

    pub async fn seal(&self, label: Label, length: usize) -> Result<Sealed> {
        let data = data(label.id.as_str(), length);
        let mut upload = self.repository.begin(label).await?;
        upload.write(&data).await?;
        let (sealed, stored) = upload.seal().await;
        stored.map(|()| sealed)
    }

    pub async fn store(&self, label: Label, length: usize) -> Result<Batch> {
        Ok(self.repository.commit(vec![self.seal(label, length).await?], Vec::new()).await?.remove(0))
    }

    pub async fn add(&self, name: &str, length: usize) -> Batch {
        self.store(label(name), length).await.unwrap()
    }

    pub async fn claim(&self, name: &str, purpose: Purpose) -> Claim {
        let selection = Selection { filter: FlagFilter::SENDABLE, ..named(name) };
        self.repository.claim(selection, purpose, 100, |_| true).await.unwrap()
    }

    pub async fn read(&self, name: &str) -> Result<Vec<u8>> {
        let claim = self.repository.claim(named(name), Purpose::Extract, 1, |_| true).await?;
        let (mut reader, mut data) = (claim.reader(0).unwrap(), Vec::new());
        while let Some(block) = reader.next().await? {
            data.extend(block);
        }
        claim.release(false).await;
        Ok(data)
    }

    pub async fn batches(&self) -> Vec<Batch> {
        let (mut pages, mut all) =
            (self.repository.pages(Selection::new(MailboxPattern::ALL, BidPattern::Any)), Vec::new());
        while let Some(page) = pages.next().await.unwrap() {
            all.extend(page);
        }
        all
    }

    /// Each batch as `name:flags`.
    pub async fn states(&self) -> String {
        Vec::from_iter(self.batches().await.iter().map(|batch| format!("{}:{}", batch.id, batch.flags))).join(" ")
    }

    pub fn said(&self, text: &str) -> usize {
        self.shown.lock().iter().filter(|line| line.contains(text)).count()
    }
}
