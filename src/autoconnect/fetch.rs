//! One file from a partner, and the ledger that keeps it from being collected twice.
//!
//! The ledger holds a digest of each collected file's name, size and time. It is committed with the
//! batch, so after a crash there is both or neither.

use super::{
    call::{Call, Error, Result},
    link::Link,
};
use crate::{
    batch::{Chunk, Content, Name, Target},
    exchange::{Collection, Intake, Refusal},
    ftp::{
        client::{self, Facts},
        wire::Representation,
    },
    message::{self, Failure},
    repository::{Function, Note},
};
use aws_lc_rs::digest::{Context, SHA256};

/// A file's place in the ledger. Where the server tells too little, the content counts too.
struct Identity {
    remote: Name,
    digest: Context,
    by_content: bool,
}

impl Identity {
    fn key(&self) -> String {
        let digest = self.digest.clone().finish();
        format!("ledger {} {}", self.remote, crate::batch::hex(&digest.as_ref()[..16]))
    }
}

/// A file whose transfer is over, one way or the other.
struct Download {
    collection: Collection,
    received: u64,
    /// The data connection ended in good order.
    ended: bool,
    verdict: Result<()>,
}

impl Download {
    /// The file and its size, if the server confirmed it. Otherwise what came is kept, flagged `I`.
    async fn confirmed(self, call: &Call<'_>) -> Result<(Collection, u64)> {
        let Err(error) = self.verdict else { return Ok((self.collection, self.received)) };
        if self.received == 0 {
            self.collection.discard().await?;
        } else {
            self.collection.fail(error.failure(), &call.told(&error)).await;
        }
        Err(error)
    }
}

/// A listed name as a batch ID. A mailbox lists one in quotes, or with its number.
pub fn own_name(client: &Link, name: &str) -> String {
    let target = name.parse::<Target>().ok().filter(|_| client.is_mailbox());
    target.and_then(|target| target.bare_name()).unwrap_or_else(|| name.into())
}

/// How a fetch ended, if nothing failed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fetched {
    /// We have the file, from now or from before.
    Held,
    /// We do not have it, for this reason, and a later run may.
    Left(&'static str),
    Directory,
}

/// A file to fetch, and what is to become of it.
struct Wanted<'a> {
    name: &'a str,
    way: Representation,
    intake: Intake,
}

impl Call<'_> {
    /// Whether a fetch asks if the file has been collected before.
    pub fn remembers_files(&self) -> bool {
        self.keeps_ledger() || self.run.list.retries > 0
    }

    /// Only the ledger's checks make it safe to delete a file.
    fn keeps_ledger(&self) -> bool {
        self.options.collect_once || self.entry.server.delete_received
    }

    pub async fn fetch(
        &mut self,
        client: &mut Link,
        name: &str,
        way: Representation,
        intake: Intake,
    ) -> Result<Fetched> {
        self.go_on()?;
        let (before, wanted) = (self.visit.own_counts(), Wanted { name, way, intake });
        let collected = match (client.is_mailbox(), self.keeps_ledger()) {
            (true, _) => self.receive_batch(client, wanted).await.map(|()| Fetched::Held),
            (false, true) => self.receive_file(client, wanted).await,
            (false, false) => self.receive_anew(client, wanted).await.map(|()| Fetched::Held),
        };
        // A failure that no batch's record shows gets a record of its own.
        if let (Err(error), true) = (&collected, self.visit.own_counts() == before) {
            self.visit.not_collected(error.failure(), &self.trace.masked(&format!("{name}: {error}")));
        }
        collected
    }

    /// Collects a file whatever earlier runs did, but not once more for each retry of this one.
    async fn receive_anew(&mut self, client: &mut Link, wanted: Wanted<'_>) -> Result<()> {
        let purpose = format!("{}\n{}\n{}", wanted.name, wanted.intake.mailbox, wanted.intake.name);
        let mut identity = self.remembers_files().then(|| self.identity(&purpose, &Facts::default()));
        let (collection, _) = self.download(client, wanted, identity.as_mut()).await?.confirmed(self).await?;
        let key = identity.map(|identity| identity.key());
        if key.as_ref().is_some_and(|key| self.collected_before.contains(key)) {
            return Ok(collection.discard().await?);
        }
        collection.commit(Vec::new()).await?;
        self.progress.collected.extend(key);
        Ok(())
    }

    fn identity(&self, name: &str, Facts { size, time }: &Facts) -> Identity {
        let (known, mut digest) = (size.zip(time.as_ref()), Context::new(&SHA256));
        let stamp = known.map(|(size, time)| format!("{size} {time}")).unwrap_or_default();
        if !self.folder.is_empty() && !name.starts_with('/') {
            digest.update(format!("{}\n", self.folder).as_bytes());
        }
        digest.update(format!("{name}\n{stamp}\n").as_bytes());
        Identity { remote: self.entry.server.name.clone(), digest, by_content: known.is_none() }
    }

    /// The ledger's entry for a file, which holds when it was collected.
    fn entry_for(&self, identity: &Identity) -> Note {
        Note { key: identity.key(), value: Some(self.exchange.clock.now().as_second().to_string()) }
    }

    async fn in_ledger(&self, identity: &Identity) -> Result<bool> {
        Ok(self.exchange.repository.note(identity.key()).await?.is_some())
    }

    async fn receive_file(&self, client: &mut Link, wanted: Wanted<'_>) -> Result<Fetched> {
        let (name, binary) = (wanted.name, wanted.way.content == Content::Binary && wanted.way.is_bare());
        let before = client.facts(name).await?;
        let mut identity = self.identity(name, &before);
        if !identity.by_content && self.in_ledger(&identity).await? {
            return self.delete(client, name, &identity).await;
        }
        if before.size == Some(0) && !wanted.intake.keep_empty {
            return self.leave(name, Failure::EMPTY, "it is empty");
        }
        let fetch = async { self.download(client, wanted, Some(&mut identity)).await?.confirmed(self).await };
        let (collection, received) = match fetch.await {
            Ok(fetched) => fetched,
            Err(Error::Partner(client::Error::Refused(..))) if client.is_directory(name).await? => {
                return Ok(Fetched::Directory);
            }
            Err(error) => return Err(error),
        };
        // A file that has gone, or a session that has, tells nothing against what we have.
        let after = client.facts_after_fetch(name).await.map_err(Error::from);
        let changed = after.as_ref().is_ok_and(|after| after.size.is_some() && *after != before);
        if changed || binary && before.size.is_some_and(|size| size != received) {
            collection.discard().await?;
            return self.leave(name, Failure::UNCONFIRMED, "it changed while it was being collected");
        }
        if identity.by_content && self.in_ledger(&identity).await? {
            collection.discard().await?;
        } else {
            collection.commit(vec![self.entry_for(&identity)]).await?;
        }
        match after {
            Err(error) if !error.leaves_session() => Err(error),
            // An SFTP mailbox takes a file away by itself.
            _ if self.entry.server.ssh.is_some()
                && !self.entry.server.delete_received
                && before.size.is_some()
                && client.facts(name).await?.size.is_none() =>
            {
                self.forget(&identity).await.map(|()| Fetched::Held)
            }
            _ => self.delete(client, name, &identity).await,
        }
    }

    /// A mailbox server flags a batch when we close the data connection, and does not offer it again.
    /// So what has come is never thrown away, and the ledger is only for a batch that stays on offer.
    async fn receive_batch(&self, client: &mut Link, wanted: Wanted<'_>) -> Result<()> {
        let (name, has_end_mark) = (wanted.name, !wanted.way.is_bare());
        let before = if self.options.collect_once { client.facts(name).await? } else { Facts::default() };
        let identity = self.identity(name, &before);
        if !identity.by_content && self.in_ledger(&identity).await? {
            return Ok(());
        }
        let download = self.download(client, wanted, None).await?;
        let lost = download
            .verdict
            .as_ref()
            .is_err_and(|error| matches!(error, Error::Partner(error) if !error.leaves_session()));
        if lost && download.ended && (has_end_mark || before.size == Some(download.received)) {
            download.collection.commit(Vec::new()).await?;
            return download.verdict;
        }
        if lost && download.ended {
            let batch = download.collection.batch();
            self.exchange.console.say(message::unconfirmed(&batch.mailbox, batch.number, &self.entry.server.name));
        }
        download.confirmed(self).await?.0.commit(Vec::new()).await?;
        if !identity.by_content && client.facts(name).await? == before {
            self.exchange.repository.keep_note(self.entry_for(&identity)).await?;
        }
        Ok(())
    }

    fn leave(&self, name: &str, failure: Failure, cause: &'static str) -> Result<Fetched> {
        let text = self.trace.masked(&format!("{name} is left for the next run: {cause}"));
        self.visit.log(self.visit.detail(Function::Recv).failed(failure).saying(text));
        Ok(Fetched::Left(cause))
    }

    /// The data is synced before the connection is closed, since a mailbox takes the close as our receipt.
    async fn download(
        &self,
        client: &mut Link,
        Wanted { name, way, intake }: Wanted<'_>,
        mut identity: Option<&mut Identity>,
    ) -> Result<Download> {
        client.represent(way).await?;
        let mut transfer = client.retrieve(name).await?;
        let mut collection = match self.visit.collect(intake).await {
            Ok(collection) => collection,
            Err(refusal) => return transfer.abandon().await.map_err(Error::from).and(Err(refusal.into())),
        };
        let (mut chunk, mut received) = (Chunk::default(), 0);
        let pour = async {
            while transfer.receive(&mut chunk).await? {
                received += chunk.bytes.len() as u64;
                if let Some(identity) = identity.as_mut().filter(|identity| identity.by_content) {
                    identity.digest.update(&chunk.bytes);
                }
                collection.write(&chunk).await?;
            }
            Ok(collection.end().await?)
        };
        let poured = pour.await;
        for remark in collection.account().remarks {
            self.trace.line("000 ", &remark);
            self.transcript.note(format!("000 {remark}"), None);
        }
        let ended = poured.is_ok();
        let verdict = match poured {
            Ok(()) => transfer.finish_receiving().await.map_err(Error::from),
            Err(Error::Partner(error)) => Err(transfer.explain(error).await.into()),
            Err(empty @ Error::Ours(Refusal::EmptyFile)) => {
                transfer.finish_receiving().await.map_err(Error::from).and(Err(empty))
            }
            Err(ours) => transfer.abandon().await.map_err(Error::from).and(Err(ours)),
        };
        Ok(Download { collection, received, ended, verdict })
    }

    /// Once the file is gone the ledger forgets it, so that a new one just like it is collected.
    async fn delete(&self, client: &mut Link, name: &str, identity: &Identity) -> Result<Fetched> {
        if self.entry.server.delete_received {
            client.require("DELE", name).await?;
            self.forget(identity).await?;
        }
        Ok(Fetched::Held)
    }

    async fn forget(&self, identity: &Identity) -> Result<()> {
        Ok(self.exchange.repository.keep_note(Note { key: identity.key(), value: None }).await?)
    }
}
