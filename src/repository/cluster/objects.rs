//! The store of batch data: an S3 bucket or a shared folder, marked as this cluster's own.

use super::{
    Config, Error, Result, causes,
    outage::{Outage, Probe},
};
use crate::{odf::BatchStore, repository::joined};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use object_store::{
    BackoffConfig, Certificate, ClientOptions, MultipartUpload, ObjectStore, ObjectStoreExt, PutPayload, RetryConfig,
    aws::AmazonS3Builder, local::LocalFileSystem, path::Path, prefix::PrefixStore,
};
use std::{env, io, ops::Range, path::PathBuf, pin::pin, sync::Arc, time::Duration};
use tokio::sync::Notify;

/// A wrong bucket, or a folder that is not mounted, lacks this object. So it is never taken for lost data.
const MARKER: &str = "restante-store";
/// Written after a failure, to learn when writing works again.
const PROBE: &str = "restante-probe";
const PROBE_LIMIT: Duration = Duration::from_secs(10);
/// With none of these the crate would ask the cloud's metadata address, which nobody has told it to.
const CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

pub struct Objects {
    pub store: Arc<dyn ObjectStore>,
    /// As the ODF names it.
    name: String,
    folder: Option<PathBuf>,
    marking: String,
    pub outage: Outage,
    failure: Notify,
}

fn away(cause: impl ToString) -> Error {
    Error::Away { part: "the batch store", cause: cause.to_string() }
}

/// Why no credentials can be had from these variables. The crate passes over a kind that is only half given.
fn lacking_credentials(has: impl Fn(&str) -> bool) -> Option<String> {
    let partners = ["AWS_SECRET_ACCESS_KEY", "AWS_ROLE_ARN", "", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", ""];
    match CREDENTIALS.into_iter().zip(partners).find(|(name, _)| has(name)) {
        None => Some("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into()),
        Some((name, partner)) => (!partner.is_empty() && !has(partner)).then(|| format!("{partner} beside {name}")),
    }
}

fn bucket(
    config: &Config,
    name: &str,
    endpoint: Option<&str>,
    region: Option<&str>,
) -> Result<impl ObjectStore + use<>> {
    if let Some(empty) = CREDENTIALS.iter().find(|name| env::var_os(name).is_some_and(|value| value.is_empty())) {
        return Err(Error::Refused(format!("{empty} is empty in the environment; give it a value, or unset it")));
    }
    if let Some(lacking) = lacking_credentials(|name| env::var(name).is_ok()) {
        return Err(Error::Refused(format!("BATCH_STORE needs {lacking} in the environment")));
    }
    let refused = |error| Error::Refused(format!("BATCH_STORE cannot be used: {}", causes(&error)));
    let in_clear = endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"));
    let mut options = ClientOptions::new().with_allow_http(in_clear).with_timeout(Duration::from_secs(60));
    for authority in &config.authorities {
        options = options.with_root_certificate(Certificate::from_der(authority).map_err(refused)?);
    }
    let backoff = BackoffConfig { max_backoff: Duration::from_secs(1), ..BackoffConfig::default() };
    let retry = RetryConfig { backoff, max_retries: 4, retry_timeout: Duration::from_secs(10) };
    let mut builder = AmazonS3Builder::from_env().with_bucket_name(name).with_client_options(options).with_retry(retry);
    if let Some(endpoint) = endpoint {
        builder = builder.with_config(object_store::aws::AmazonS3ConfigKey::S3Endpoint, endpoint);
    }
    if let Some(region) = region {
        builder = builder.with_region(region);
    }
    builder.build().map_err(refused)
}

impl Objects {
    pub async fn open(config: &Config, identity: &str, is_marked: bool) -> Result<Self> {
        let (store, name, folder): (Arc<dyn ObjectStore>, _, _) = match &config.store {
            BatchStore::Bucket { name, prefix, endpoint, region } => {
                let bucket = bucket(config, name, endpoint.as_deref(), region.as_deref())?;
                (Arc::new(PrefixStore::new(bucket, prefix.as_str())), format!("s3://{name}/{prefix}"), None)
            }
            BatchStore::Folder(path) => {
                let absent =
                    || Error::Refused(format!("BATCH_STORE {} is no folder; make or mount it", path.display()));
                let folder =
                    LocalFileSystem::new_with_prefix(path).ok().filter(|_| path.is_dir()).ok_or_else(absent)?;
                (Arc::new(folder.with_fsync(true)), path.display().to_string(), Some(path.clone()))
            }
        };
        let (marking, outage) =
            (format!("restante-store 1\n{identity}\n"), Outage::new("the batch store", config.console.clone()));
        let objects = Self { store, name, folder, marking, outage, failure: Notify::new() };
        let advice = match objects.marker().await? {
            Some(marker) if marker == objects.marking => return Ok(objects),
            None if !is_marked => return objects.put(MARKER, objects.marking.clone().into()).await.map(|()| objects),
            None => "is not this cluster's store, for it lacks",
            Some(_) => "belongs to another cluster or VPF, says its",
        };
        Err(Error::Refused(format!("BATCH_STORE {} {advice} object {MARKER}", objects.name)))
    }

    /// An object's name for an operator.
    pub fn shown(&self, object: &str) -> PathBuf {
        PathBuf::from(&self.name).join(object)
    }

    /// Has the store probed at once.
    pub fn failed(&self, error: object_store::Error) -> Error {
        self.failure.notify_one();
        let mut chain = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        let kind = chain.find_map(|error| error.downcast_ref::<io::Error>()).map(io::Error::kind);
        if matches!(kind, Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)) {
            Error::Full
        } else {
            away(causes(&error))
        }
    }

    /// The result of `work`, unless it takes long and the store cannot be read. A folder on a network can hang for ever.
    pub async fn watched<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut work = pin!(work);
        loop {
            match tokio::time::timeout(PROBE_LIMIT / 2, &mut work).await {
                Ok(result) => return result,
                Err(_) => self.outage.check_reading()?,
            }
        }
    }

    pub async fn begin_parts(&self, object: &str) -> object_store::Result<Box<dyn MultipartUpload>> {
        let (store, path, runtime) = (self.store.clone(), Path::from(object), tokio::runtime::Handle::current());
        if self.folder.is_none() {
            return store.put_multipart(&path).await;
        }
        // The crate makes the file on the caller's thread.
        joined(tokio::task::spawn_blocking(move || runtime.block_on(store.put_multipart(&path)))).await
    }

    async fn marker(&self) -> Result<Option<Bytes>> {
        match async { self.store.get(&MARKER.into()).await?.bytes().await }.await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            read => read.map(Some).map_err(|error| away(causes(&error))),
        }
    }

    async fn require_marker(&self) -> Result<()> {
        match self.marker().await? {
            Some(marker) if marker == self.marking => Ok(()),
            _ => Err(away(format_args!("{} is missing, or another cluster's", self.shown(MARKER).display()))),
        }
    }

    /// What was written to a folder that is not mounted would be on this machine alone.
    pub async fn confirm_write(&self) -> Result<()> {
        if self.folder.is_some() {
            self.require_marker().await.inspect_err(|_| self.failure.notify_one())
        } else {
            Ok(())
        }
    }

    pub async fn put(&self, object: &str, data: PutPayload) -> Result<()> {
        self.store.put(&object.into(), data).await.map_err(|error| self.failed(error))?;
        self.confirm_write().await
    }

    /// These bytes of an object, or those of them that it has.
    pub async fn get(&self, object: &str, range: Range<u64>) -> Result<Bytes> {
        match self.store.get_range(&object.into(), range.clone()).await {
            Ok(bytes) => Ok(bytes),
            Err(object_store::Error::NotFound { .. }) => self.require_marker().await.map(|()| Bytes::new()),
            Err(error) => match self.size(object).await {
                Ok(size) if size <= Some(range.start) => Ok(Bytes::new()),
                _ => Err(self.failed(error)),
            },
        }
    }

    pub async fn size(&self, object: &str) -> Result<Option<u64>> {
        match self.store.head(&object.into()).await {
            Err(object_store::Error::NotFound { .. }) => self.require_marker().await.map(|()| None),
            found => found.map(|found| Some(found.size)).map_err(|error| self.failed(error)),
        }
    }

    /// Deletes those of these that exist.
    pub async fn delete(&self, objects: &[String]) -> Result<()> {
        self.watched(self.require_marker()).await?;
        if let Some(folder) = &self.folder {
            // The crate writes under this name first, and does not list what a killed node leaves there.
            for draft in objects.iter().map(|object| folder.join(format!("{object}#1"))) {
                let _ = tokio::fs::remove_file(draft).await;
            }
        }
        let paths = Vec::from_iter(objects.iter().map(|object| Ok(Path::from(object.as_str()))));
        let mut deleted = self.store.delete_stream(stream::iter(paths).boxed());
        while let Some(outcome) = deleted.next().await {
            match outcome {
                Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(away(causes(&error))),
            }
        }
        Ok(())
    }

    pub async fn keep_watch(self: Arc<Self>) {
        loop {
            let failed = self.outage.check().is_err()
                || tokio::time::timeout(Duration::from_secs(2), self.failure.notified()).await.is_ok();
            self.probe(Probe::Read, self.require_marker()).await;
            if failed && self.outage.check_reading().is_ok() {
                let write =
                    async { self.store.put(&PROBE.into(), "?".into()).await.map_err(|error| away(causes(&error))) };
                self.probe(Probe::Write, write).await;
            }
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }

    async fn probe<T>(&self, kind: Probe, work: impl Future<Output = Result<T>>) {
        let mut work = pin!(work);
        let outcome = match tokio::time::timeout(PROBE_LIMIT, &mut work).await {
            Ok(outcome) => outcome,
            Err(_) => {
                // A store that hangs is of no use for reading either.
                self.outage
                    .probed(Probe::Read, Err(away(format_args!("no answer in {} seconds", PROBE_LIMIT.as_secs()))));
                // To give up on a folder would leave a thread behind each time.
                return drop(if self.folder.is_some() { work.await.ok() } else { None });
            }
        };
        self.outage.probed(kind, outcome.map(drop));
    }
}

#[cfg(test)]
#[test]
fn credentials_must_be_named_and_whole() {
    let lacking = |given: &[&str]| lacking_credentials(|name| given.contains(&name));
    assert_eq!(lacking(&[]).unwrap(), "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
    assert_eq!(lacking(&["AWS_WEB_IDENTITY_TOKEN_FILE"]).unwrap(), "AWS_ROLE_ARN beside AWS_WEB_IDENTITY_TOKEN_FILE");
    assert_eq!(lacking(&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]), None);
    assert_eq!(lacking(&["AWS_METADATA_ENDPOINT"]), None);
}
