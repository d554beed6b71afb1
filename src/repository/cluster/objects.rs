//! The store of batch data: an S3 bucket or a shared folder, marked as this cluster's own.

use super::{
    Config, Error, Result, bucket, causes,
    folder::Folder,
    http::{self, Connector},
    outage::{Outage, Probe},
};
use crate::{odf::BatchStore, repository::joined};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use object_store::{
    ObjectStore, ObjectStoreExt, PutPayload, local::LocalFileSystem, multipart::MultipartStore, path::Path,
    prefix::PrefixStore,
};
use std::{
    io,
    ops::Range,
    path::PathBuf,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};
use tokio::{sync::Notify, time::timeout};

/// A wrong bucket, or a folder that is not mounted, lacks this object. So it is never taken for lost data.
pub const MARKER: &str = "restante-store";
/// Written after a failure, to learn when writing works again.
pub const PROBE: &str = "restante-probe";
const PROBE_LIMIT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub enum Kind {
    Bucket(Arc<dyn MultipartStore>),
    Folder(Folder),
}

pub struct Objects {
    pub store: Arc<dyn ObjectStore>,
    pub kind: Kind,
    /// As the ODF names it.
    name: String,
    marking: String,
    /// How many requests a bucket has answered.
    answers: Arc<AtomicU64>,
    pub outage: Outage,
    failure: Notify,
}

fn away(cause: impl ToString) -> Error {
    Error::Away { part: "the batch store", cause: cause.to_string() }
}

fn silent() -> Error {
    away(format_args!("no answer in {} seconds", PROBE_LIMIT.as_secs()))
}

/// A name that a listing gave is not encoded again.
pub fn path(object: &str) -> Path {
    Path::parse(object).unwrap_or_else(|_| object.into())
}

/// Work on a folder, on a thread of its own.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> object_store::Result<T> {
    let done = joined(tokio::task::spawn_blocking(work)).await;
    done.map_err(|error| object_store::Error::Generic { store: "folder", source: error.into() })
}

/// The folder's store, unless it is no folder.
async fn open_folder(path: PathBuf) -> Result<Option<LocalFileSystem>> {
    let open = move || LocalFileSystem::new_with_prefix(&path).ok().filter(|_| path.is_dir());
    timeout(PROBE_LIMIT, joined(tokio::task::spawn_blocking(open))).await.map_err(|_| silent())
}

impl Objects {
    /// Fails as away only where waiting may help.
    pub async fn open(config: &Config, identity: &str, is_marked: bool) -> Result<Self> {
        let answers = Arc::<AtomicU64>::default();
        let (store, name, kind): (Arc<dyn ObjectStore>, _, _) = match &config.store {
            BatchStore::Bucket { name, prefix, endpoint, region, limits } => {
                let connector = Connector { tls: config.tls.clone(), limits: *limits, answers: answers.clone() };
                let client = bucket::client(name, endpoint.as_deref(), region.as_deref(), connector)?;
                let store = Arc::new(PrefixStore::new(client, prefix.as_str()));
                (store.clone(), format!("s3://{name}/{prefix}"), Kind::Bucket(store))
            }
            BatchStore::Folder(path) => {
                let Some(store) = open_folder(path.clone()).await? else {
                    let absent = format!("BATCH_STORE {} is no folder; make or mount it", path.display());
                    return Err(if is_marked { away(absent) } else { Error::Refused(absent) });
                };
                (Arc::new(store.with_fsync(true)), path.display().to_string(), Kind::Folder(Folder(path.clone())))
            }
        };
        let (marking, outage) =
            (format!("restante-store 1\n{identity}\n"), Outage::new("the batch store", config.console.clone()));
        let objects = Self { store, kind, name, marking, answers, outage, failure: Notify::new() };
        objects.in_time(objects.adopt(is_marked)).await.map(|()| objects)
    }

    async fn adopt(&self, is_marked: bool) -> Result<()> {
        let unusable = |error: object_store::Error| {
            let cause = causes(&error);
            // A machine that has just started may not have the time yet.
            let passes = match &self.kind {
                Kind::Bucket(_) => http::gave_up(&error) || cause.contains("RequestTimeTooSkewed"),
                Kind::Folder(_) => !matches!(
                    io_kind(&error),
                    Some(io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
                ),
            };
            if passes { away(cause) } else { Error::Refused(format!("BATCH_STORE cannot be used: {cause}")) }
        };
        let fault = |what| format!("BATCH_STORE {} {what} object {MARKER}", self.name);
        match self.marker().await.map_err(unusable)? {
            Some(marker) if marker == self.marking => Ok(()),
            Some(_) => Err(Error::Refused(fault("belongs to another cluster or VPF, says its"))),
            None if !is_marked => self.write(MARKER, vec![self.marking.clone().into()]).await.map_err(unusable),
            None => {
                let lacking = fault("is not this cluster's store, for it lacks");
                if let Kind::Folder(folder) = self.kind.clone()
                    && blocking(move || Ok(folder.looks_unmounted())).await.map_err(unusable)?
                {
                    return Err(away(format_args!("{lacking}; it may not be mounted yet")));
                }
                Err(Error::Refused(lacking))
            }
        }
    }

    /// An object's name for an operator.
    pub fn shown(&self, object: &str) -> PathBuf {
        PathBuf::from(&self.name).join(object)
    }

    /// Has the store probed at once.
    pub fn failed(&self, error: object_store::Error) -> Error {
        self.failure.notify_one();
        if matches!(io_kind(&error), Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)) {
            Error::Full
        } else {
            away(causes(&error))
        }
    }

    /// The result of `work`, unless it takes long and the folder cannot be read: on a network it can hang for ever.
    /// A bucket's requests have their own limits.
    pub async fn watched<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut work = pin!(work);
        loop {
            match (timeout(PROBE_LIMIT / 2, &mut work).await, &self.kind) {
                (Ok(result), _) => return result,
                (Err(_), Kind::Folder(_)) => self.outage.check_reading()?,
                (Err(_), Kind::Bucket(_)) => {}
            }
        }
    }

    /// The result of a small piece of work, unless the store gives no sign of life meanwhile.
    pub async fn in_time<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.unless_silent(work).await.unwrap_or_else(|| Err(silent()))
    }

    async fn unless_silent<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        loop {
            let answers = self.answers.load(Ordering::Relaxed);
            let outcome = timeout(PROBE_LIMIT, &mut work).await.ok();
            if outcome.is_some() || self.answers.load(Ordering::Relaxed) == answers {
                return outcome;
            }
        }
    }

    async fn marker(&self) -> object_store::Result<Option<Bytes>> {
        match async { self.store.get(&MARKER.into()).await?.bytes().await }.await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            read => read.map(Some),
        }
    }

    async fn require_marker(&self) -> Result<()> {
        match self.marker().await.map_err(|error| away(causes(&error)))? {
            Some(marker) if marker == self.marking => Ok(()),
            _ => Err(away(format_args!("{} is missing, or another cluster's", self.shown(MARKER).display()))),
        }
    }

    /// What was written to a folder that is not mounted would be on this machine alone.
    pub async fn confirm_write(&self) -> Result<()> {
        match self.kind {
            Kind::Folder(_) => self.require_marker().await.inspect_err(|_| self.failure.notify_one()),
            Kind::Bucket(_) => Ok(()),
        }
    }

    async fn write(&self, object: &str, data: Vec<Bytes>) -> object_store::Result<()> {
        let Kind::Folder(folder) = self.kind.clone() else {
            return self.store.put(&path(object), PutPayload::from_iter(data)).await.map(drop);
        };
        let object = object.to_owned();
        blocking(move || folder.draft(&object)?.write(&data)?.publish()).await
    }

    pub async fn put(&self, object: &str, data: Vec<Bytes>) -> Result<()> {
        self.write(object, data).await.map_err(|error| self.failed(error))?;
        self.confirm_write().await
    }

    /// These bytes of an object, or those of them that it has.
    pub async fn get(&self, object: &str, range: Range<u64>) -> Result<Bytes> {
        match self.store.get_range(&path(object), range.clone()).await {
            Ok(bytes) => Ok(bytes),
            Err(object_store::Error::NotFound { .. }) => self.require_marker().await.map(|()| Bytes::new()),
            Err(error) if http::gave_up(&error) => Err(self.failed(error)),
            Err(error) => match self.size(object).await {
                Ok(size) if size <= Some(range.start) => Ok(Bytes::new()),
                _ => Err(self.failed(error)),
            },
        }
    }

    pub async fn size(&self, object: &str) -> Result<Option<u64>> {
        match self.store.head(&path(object)).await {
            Err(object_store::Error::NotFound { .. }) => self.require_marker().await.map(|()| None),
            found => found.map(|found| Some(found.size)).map_err(|error| self.failed(error)),
        }
    }

    /// Deletes those of these that exist. Returns those that are still there, each with the cause.
    pub async fn delete(&self, objects: Vec<String>) -> Result<Vec<(String, Error)>> {
        self.watched(self.require_marker()).await?;
        if let Kind::Folder(folder) = self.kind.clone() {
            let objects = objects.clone();
            joined(tokio::task::spawn_blocking(move || objects.iter().for_each(|object| folder.remove_draft(object))))
                .await;
        }
        let paths = Vec::from_iter(objects.iter().map(|object| Ok(path(object))));
        let outcomes: Vec<_> = self.store.delete_stream(stream::iter(paths).boxed()).collect().await;
        let refusal = |outcome| match outcome {
            Ok(_) | Err(object_store::Error::NotFound { .. }) => None,
            Err(error) => Some(away(causes(&error))),
        };
        // The outcomes are in order, but a request that fails as a whole has only one.
        if outcomes.len() != objects.len() {
            return Err(outcomes.into_iter().find_map(refusal).unwrap_or_else(|| away("it deletes nothing")));
        }
        Ok(objects
            .into_iter()
            .zip(outcomes)
            .filter_map(|(object, outcome)| Some((object, refusal(outcome)?)))
            .collect())
    }

    pub async fn keep_watch(self: Arc<Self>) {
        loop {
            let failed =
                self.outage.check().is_err() || timeout(Duration::from_secs(2), self.failure.notified()).await.is_ok();
            self.probe(Probe::Read, self.require_marker()).await;
            if failed && self.outage.check_reading().is_ok() {
                let write = async { self.write(PROBE, vec!["?".into()]).await.map_err(|error| away(causes(&error))) };
                self.probe(Probe::Write, write).await;
            }
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }

    async fn probe(&self, probe: Probe, work: impl Future<Output = Result<()>>) {
        let mut work = pin!(work);
        match (self.unless_silent(&mut work).await, &self.kind) {
            (Some(outcome), _) => self.outage.probed(probe, outcome),
            (None, Kind::Bucket(_)) => self.outage.probed(probe, Err(silent())),
            (None, Kind::Folder(_)) => {
                // A folder that hangs is of no use for reading either. To give up would leave a thread behind each time.
                self.outage.probed(Probe::Read, Err(silent()));
                let _ = work.await;
            }
        }
    }
}

fn io_kind(error: &object_store::Error) -> Option<io::ErrorKind> {
    let mut chain = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    chain.find_map(|error| error.downcast_ref::<io::Error>()).map(io::Error::kind)
}
