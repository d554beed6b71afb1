//! The repository of several nodes: control records in PostgreSQL, and data in an object store.
//!
//! Nodes never speak to each other. A node has a lease, and under it holds batches; every commit is fenced by its hold.
//! How it fails: while either part is away, steps are refused, and the node recovers by itself. Only the end of a
//! transfer waits for the database. Damage is reported, and confined to the batch that it touches.

mod address;
mod bucket;
mod change;
mod claim;
mod connection;
mod database;
mod find;
mod folder;
mod garbage;
mod holds;
mod hosts;
mod http;
mod keys;
mod lease;
mod log;
mod moving;
mod nodes;
mod notes;
mod objects;
mod outage;
mod parts;
mod peers;
mod pool;
mod privacy;
mod reader;
mod relocate;
mod rows;
mod schema;
mod upload;
mod usage;
mod verify;
mod volumes;
mod writer;

pub use address::Address;
pub use claim::Claim;
pub use holds::Ticket;
pub use reader::Reader;
pub use upload::{Sealed, Upload};

use super::{Disk, Error, Keys, Latency, RealDisk, Result, Word};
use crate::{
    clock::Clock,
    message::{self, Console},
    odf::{BatchStore, Storage},
};
use database::Database;
use objects::Objects;
use parking_lot::Mutex;
use std::{
    collections::HashSet,
    ops::Deref,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};
use tokio::sync::{broadcast, watch};
use tokio_util::sync::CancellationToken;

/// How many records a long job reads or changes at a time.
const STEP: usize = 500;

/// What a process has joined for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Server,
    Command,
    /// It joins only where no other process is, and keeps them out.
    Migration,
}

#[derive(Clone)]
pub struct Config {
    pub address: Address,
    /// For the database and the store.
    pub tls: Arc<rustls::ClientConfig>,
    /// A folder's path is whole.
    pub store: BatchStore,
    pub connections: usize,
    pub lease: Duration,
    pub name: String,
    pub role: Role,
    pub storage: Storage,
    pub keys: Arc<Keys>,
    pub clock: Clock,
    pub console: Console,
}

#[derive(Clone)]
pub struct Cluster(Arc<Node>);

pub struct Node {
    config: Config,
    /// Tells this cluster from others, in its store and on its channel.
    identity: String,
    database: Database,
    objects: Arc<Objects>,
    lease: watch::Sender<lease::Lease>,
    tickets: holds::Tickets,
    log: log::Queue,
    /// As it was last read.
    shape: Mutex<volumes::Shape>,
    /// The console has been told that no VBQ, or no VLF, is left to rotate to.
    stuck: [AtomicBool; 2],
    report: watch::Sender<String>,
    words: broadcast::Sender<Word>,
    /// Objects, with their sizes, that are yet to be listed as garbage.
    disowned: Mutex<Vec<(String, u64)>>,
    watch: Mutex<nodes::Watch>,
    /// The objects whose parts this node is sending to a bucket.
    writing: Mutex<HashSet<String>>,
    latency: Mutex<Latency>,
    closing: CancellationToken,
}

impl Deref for Cluster {
    type Target = Node;
    fn deref(&self) -> &Node {
        &self.0
    }
}

/// An error and all that led to it.
fn causes(error: &dyn std::error::Error) -> String {
    let (mut text, mut source) = (error.to_string(), error.source());
    while let Some(cause) = source {
        if !text.contains(&cause.to_string()) {
            text = format!("{text}: {cause}");
        }
        source = cause.source();
    }
    text
}

impl Cluster {
    pub async fn join(config: Config) -> Result<Self> {
        let database = Database::new(&config)?;
        if !schema::upgrade(&database, &schema::name(&config.storage.name)?).await? {
            config.console.say(message::database_unsynced());
        }
        let site = database.read(|sql| async move { sql.row("SELECT identity, store_is_marked FROM site", &[]).await });
        let (identity, is_marked): (String, bool) =
            site.await.and_then(|row| Ok((row.try_get(0)?, row.try_get(1)?)))?;
        let objects = Arc::new(Objects::open(&config, &identity, is_marked).await?);
        if !is_marked {
            database.durable(|sql| async move { sql.run("UPDATE site SET store_is_marked = true", &[]).await }).await?;
        }
        let cluster = Self(Arc::new(Node {
            identity,
            database,
            objects,
            lease: watch::Sender::new(lease::Lease::none()),
            tickets: holds::Tickets::default(),
            log: log::Queue::default(),
            shape: Mutex::default(),
            stuck: Default::default(),
            report: watch::Sender::default(),
            words: broadcast::Sender::new(4096),
            disowned: Mutex::default(),
            watch: Mutex::default(),
            writing: Mutex::default(),
            latency: Mutex::default(),
            closing: CancellationToken::new(),
            config,
        }));
        cluster.refresh_shape().await?;
        cluster.correct_leases().await?;
        cluster.enrol().await?;
        cluster.background(cluster.clone().keep_lease());
        cluster.background(cluster.clone().keep_holds());
        cluster.background(cluster.clone().keep_log());
        // After a restore, what the garbage lists may be a batch.
        if cluster.config.role != Role::Migration {
            cluster.background(cluster.clone().keep_clean());
        }
        let watched = cluster.clone();
        cluster.background(async move { watched.database.keep_watch().await });
        cluster.background(cluster.objects.clone().keep_watch());
        match cluster.make_private().await.and(cluster.settle_abandoned().await) {
            Ok(()) => Ok(cluster),
            Err(error) => cluster.close().await.and(Err(error)),
        }
    }

    fn background(&self, work: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.closing.clone().run_until_cancelled_owned(work));
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// If the database is away, the lease is left to run out, and the log's last records go to the console.
    pub async fn close(&self) -> Result<()> {
        let _ = self.settle_dropped().await;
        self.flush_log().await;
        self.closing.cancel();
        self.give_up_log();
        let _ = self.leave().await;
        self.database.close();
        Ok(())
    }

    pub fn health(&self) -> Result<()> {
        self.database.outage.check()?;
        self.objects.outage.check()?;
        self.lease.borrow().check()
    }

    pub fn away(&self) -> Vec<&'static str> {
        let database = self.database.outage.check().and(self.lease.borrow().check());
        let parts = [database, self.objects.outage.check()].into_iter();
        parts.filter_map(|health| if let Err(Error::Away { part, .. }) = health { Some(part) } else { None }).collect()
    }

    pub fn whereabouts(&self, folder: &str) -> String {
        if folder.starts_with("vbq") {
            self.objects.shown(folder).display().to_string()
        } else {
            "(the database)".into()
        }
    }

    /// A shared folder that is away could keep the question waiting for good.
    pub async fn free_bytes(&self) -> Option<u64> {
        let BatchStore::Folder(folder) = self.config.store.clone() else { return None };
        self.objects.outage.check().ok()?;
        let free = tokio::task::spawn_blocking(move || RealDisk.free_bytes(&folder));
        tokio::time::timeout(Duration::from_secs(2), free).await.ok()?.ok()?.ok()
    }

    pub fn latency(&self) -> Latency {
        self.latency.lock().clone()
    }

    /// Long jobs ask this between steps, so that they do not hold up a shutdown.
    fn go_on(&self) -> Result<()> {
        if self.closing.is_cancelled() { Err(Error::Closed) } else { Ok(()) }
    }

    /// The commit of a transfer.
    async fn commit_point<T, F: Future<Output = Result<T>>>(&self, work: impl Fn(database::Sql) -> F) -> Result<T> {
        let began = std::time::Instant::now();
        let result = self.database.insist(work).await;
        self.latency.lock().add(began.elapsed());
        result
    }
}

#[cfg(test)]
impl Cluster {
    /// As if the process had been paused for good.
    pub fn stall(&self) {
        self.closing.cancel();
    }

    pub fn lose_next_answer(&self) {
        self.database.loses_answer.store(true, std::sync::atomic::Ordering::SeqCst);
    }

    pub fn store(&self) -> &dyn object_store::ObjectStore {
        &*self.objects.store
    }

    /// Returns how many rows the statement touched.
    pub async fn tamper(&self, statement: &str) -> u64 {
        self.database.read(|sql| async move { sql.run(statement, &[]).await }).await.unwrap()
    }
}
