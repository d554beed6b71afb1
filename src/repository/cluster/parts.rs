//! An object that is written part by part. What is never completed is given up, by another node if this one dies.

use super::{
    Cluster, Result,
    folder::Draft,
    http,
    objects::{self, Kind, blocking},
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use object_store::{
    PutPayload,
    multipart::{MultipartStore, PartId},
};
use std::sync::Arc;

/// S3's limits.
pub const MOST_PARTS: u64 = 10_000;
pub const SMALLEST_PART: u64 = 5 << 20;

pub struct Parts {
    cluster: Cluster,
    target: Target,
}

enum Target {
    Bucket(Multipart),
    Folder(Draft),
}

/// It is aborted when dropped.
struct Multipart {
    cluster: Cluster,
    store: Arc<dyn MultipartStore>,
    object: String,
    id: String,
    sent: Vec<PartId>,
    bytes: u64,
    is_complete: bool,
}

impl Multipart {
    async fn put(mut self, data: PutPayload) -> object_store::Result<Self> {
        self.bytes += data.content_length() as u64;
        self.sent.push(self.store.put_part(&objects::path(&self.object), &self.id, self.sent.len(), data).await?);
        Ok(self)
    }

    async fn complete(mut self) -> Result<()> {
        let (objects, parts) = (&self.cluster.objects, std::mem::take(&mut self.sent));
        if let Err(error) = self.store.complete_multipart(&objects::path(&self.object), &self.id, parts).await {
            // A try whose answer was lost may have done it, and then the next finds no such upload.
            if objects.in_time(objects.size(&self.object)).await.ok().flatten() != Some(self.bytes) {
                return Err(objects.failed(error));
            }
        }
        self.is_complete = true;
        Ok(())
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        self.cluster.writing.lock().remove(&self.object);
        if let Some(runtime) = tokio::runtime::Handle::try_current().ok().filter(|_| !self.is_complete) {
            let (store, path, id) = (self.store.clone(), objects::path(&self.object), self.id.clone());
            runtime.spawn(async move { store.abort_multipart(&path, &id).await });
        }
    }
}

impl Parts {
    pub async fn put(self, data: Vec<Bytes>) -> Result<Self> {
        let Self { cluster, target } = self;
        let target = match target {
            Target::Bucket(upload) => upload.put(PutPayload::from_iter(data)).await.map(Target::Bucket),
            Target::Folder(draft) => blocking(move || draft.write(&data)).await.map(Target::Folder),
        };
        Ok(Self { target: target.map_err(|error| cluster.objects.failed(error))?, cluster })
    }

    /// The object is durable when this returns.
    pub async fn complete(self) -> Result<()> {
        let objects = &self.cluster.objects;
        match self.target {
            Target::Bucket(upload) => upload.complete().await?,
            Target::Folder(draft) => blocking(|| draft.publish()).await.map_err(|error| objects.failed(error))?,
        }
        objects.confirm_write().await
    }
}

impl Cluster {
    pub(super) async fn begin_parts(&self, object: &str) -> Result<Parts> {
        let (object, failed) = (object.to_owned(), |error| self.objects.failed(error));
        let target = match self.objects.kind.clone() {
            Kind::Folder(folder) => Target::Folder(blocking(move || folder.draft(&object)).await.map_err(failed)?),
            Kind::Bucket(store) => {
                let id = store.create_multipart(&objects::path(&object)).await.map_err(failed)?;
                self.writing.lock().insert(object.clone());
                let (cluster, sent) = (self.clone(), Vec::new());
                let upload = Multipart { cluster, store, object, id, sent, bytes: 0, is_complete: false };
                let note = "INSERT INTO multipart_uploads VALUES ($1, $2, $3)
                            ON CONFLICT (object) DO UPDATE SET upload = $2, node = $3";
                let (noted, node) = (&upload, self.lease.borrow().node);
                // An upload outlasts a restart of the database, so it goes on even if this fails.
                let _ = self
                    .database
                    .tentative(|sql| async move { sql.run(note, &[&noted.object, &noted.id, &node]).await })
                    .await;
                Target::Bucket(upload)
            }
        };
        Ok(Parts { cluster: self.clone(), target })
    }

    /// Aborts the uploads that nobody will complete, and forgets those that are over.
    pub(super) async fn abort_abandoned(&self) -> Result<()> {
        let Kind::Bucket(store) = &self.objects.kind else { return Ok(()) };
        let query = "SELECT object, upload FROM multipart_uploads
                     WHERE node = $1 OR NOT EXISTS (SELECT FROM nodes WHERE id = node)";
        let node = self.lease.borrow().node;
        let found = self.database.read(|sql| async move { sql.rows(query, &[&node]).await }).await?;
        let end = |row: tokio_postgres::Row| async move {
            let (object, id): (String, String) = (row.try_get(0)?, row.try_get(1)?);
            if self.writing.lock().contains(&object) {
                return Ok(());
            }
            // Some stores have harmed an object whose upload was aborted after its completion.
            let aborted = match self.objects.size(&object).await? {
                Some(_) => Ok(()),
                None => match store.abort_multipart(&objects::path(&object), &id).await {
                    Err(error) if http::gave_up(&error) => return Err(self.objects.failed(error)),
                    Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
                    Err(refusal) => Err(self.objects.failed(refusal)),
                },
            };
            let (forget, object, id) =
                ("DELETE FROM multipart_uploads WHERE object = $1 AND upload = $2", &object, &id);
            self.database.tentative(|sql| async move { sql.run(forget, &[object, id]).await }).await?;
            aborted
        };
        stream::iter(found).map(end).buffer_unordered(8).fold(Ok(()), |all, one| async { all.and(one) }).await
    }
}
