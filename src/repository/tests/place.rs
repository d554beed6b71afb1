//! Where a test's repository lies.
//!
//! A cluster gets a schema of its own in the database RESTANTE_TEST_DATABASE. Its store is a temporary folder, or a
//! prefix of the bucket RESTANTE_TEST_STORE (`s3://bucket`) at RESTANTE_TEST_ENDPOINT.

use super::*;
use crate::{
    odf::{BatchStore, StoreLimits},
    tls::Trust,
};
use object_store::{ObjectStore, ObjectStoreExt};
use std::{env, time::Duration};

const MINUTE: Duration = Duration::from_mins(1);

pub struct Place {
    pub capacity: u64,
    pub keys: Arc<Keys>,
    pub lease: Duration,
    pub folder: TempDir,
    pub disk: SimulatedDisk,
    /// A cluster's VPF.
    name: Option<String>,
}

impl Place {
    pub fn embedded() -> Self {
        let (folder, disk, lease) = (TempDir::new().unwrap(), SimulatedDisk::default(), Duration::from_secs(60));
        Self { capacity: 1 << 30, keys: Arc::default(), lease, folder, disk, name: None }
    }

    pub fn cluster() -> Self {
        Self { name: Some(crate::site::random_text(12)), ..Self::embedded() }
    }

    pub fn embedded_config(&self, console: Console) -> Config {
        Config { keys: self.keys.clone(), ..config(&self.disk, &self.folder, self.capacity, console) }
    }

    pub fn cluster_config(&self, role: Role, console: Console) -> ClusterConfig {
        let (name, clock) = (self.name.clone().unwrap(), Clock::manual("2026-01-05T08:00Z"));
        let store = match env::var("RESTANTE_TEST_STORE") {
            Ok(bucket) => BatchStore::Bucket {
                name: bucket.trim_start_matches("s3://").into(),
                prefix: name.clone(),
                endpoint: Some(env::var("RESTANTE_TEST_ENDPOINT").expect("RESTANTE_TEST_ENDPOINT")),
                region: None,
                limits: StoreLimits { idle: MINUTE, request: MINUTE, retry: MINUTE / 30 },
            },
            Err(_) => BatchStore::Folder(self.folder.path().into()),
        };
        let trust = Trust::load(&Site(self.folder.path().into())).unwrap();
        ClusterConfig {
            address: env::var("RESTANTE_TEST_DATABASE").expect("RESTANTE_TEST_DATABASE").parse().unwrap(),
            tls: trust.client_configs(&clock, None).unwrap().newest,
            store,
            connections: 4,
            lease: self.lease,
            name: "node".into(),
            role,
            storage: storage(&name, self.capacity),
            keys: self.keys.clone(),
            clock,
            console,
        }
    }

    pub async fn try_open(&self) -> Result<Desk> {
        let (console, shown) = Console::recording();
        let repository = match self.name {
            None => Repository::open(self.embedded_config(console)).await?,
            Some(_) => Repository::join(self.cluster_config(Role::Server, console)).await?,
        };
        Ok(Desk { repository, shown })
    }

    pub async fn open(&self) -> Desk {
        self.try_open().await.unwrap()
    }

    /// Two nodes of a cluster, or the one embedded repository twice.
    pub async fn open_two(&self) -> (Desk, Desk) {
        let one = self.open().await;
        (one.clone(), if self.name.is_some() { self.open().await } else { one })
    }

    pub async fn restart(&self, desk: Desk) -> Desk {
        desk.repository.close().await.unwrap();
        drop(desk);
        self.open().await
    }

    /// Flips a bit in each piece of stored data that holds this text. Returns how many there were.
    pub async fn damage(&self, desk: &Desk, text: &str) -> usize {
        let count = std::sync::atomic::AtomicUsize::new(0);
        let flip = |bytes: &mut Vec<u8>| {
            if let Some(at) = memchr::memmem::rfind(bytes, text.as_bytes()) {
                bytes[at] ^= 4;
                count.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            }
        };
        if self.name.is_none() {
            let paths = self.disk.paths().into_iter().filter(|path| path.to_string_lossy().contains("/vbq"));
            paths.for_each(|path| self.disk.edit(&path, flip));
        } else {
            for object in desk.objects().await {
                let mut bytes = desk.objects_store().get(&object).await.unwrap().bytes().await.unwrap().to_vec();
                flip(&mut bytes);
                desk.objects_store().put(&object, bytes.into()).await.unwrap();
            }
        }
        count.into_inner()
    }
}

impl Desk {
    pub fn node(&self) -> &crate::repository::cluster::Cluster {
        let interface::Either::Cluster(cluster) = &self.repository.0 else { panic!("it is embedded") };
        cluster
    }

    pub fn objects_store(&self) -> &dyn ObjectStore {
        self.node().store()
    }

    /// The objects in a cluster's VBQs.
    pub async fn objects(&self) -> Vec<object_store::path::Path> {
        let all: Vec<_> = futures_util::TryStreamExt::try_collect(self.objects_store().list(None)).await.unwrap();
        all.into_iter().map(|found| found.location).filter(|path| path.as_ref().starts_with("vbq")).collect()
    }
}
