//! Collecting a remote's files, each once.
//!
//! The ledger holds a digest of each collected file's name, size and time. It is committed with the
//! batch, so after a crash there is both or neither.

use super::call::{Call, Error, Home, Result};
use crate::{
    batch::{Chunk, Content, Flags, Format, Layout, Name, Target},
    exchange::{Collection, Intake, Refusal},
    ftp::client::{self, Client},
    message::{self, Failure},
    repository::{Function, Note},
};
use aws_lc_rs::digest::{Context, SHA256};

/// What the partner's server tells of a file.
#[derive(Debug, Clone, Default, PartialEq)]
struct Facts {
    size: Option<u64>,
    time: Option<String>,
}

async fn facts(client: &mut Client, name: &str) -> Result<Facts> {
    Ok(Facts { size: client.size(name).await?, time: client.modified(name).await? })
}

/// A file's place in the ledger. Where the server tells too little, the content counts too.
struct Identity {
    remote: Name,
    digest: Context,
    by_content: bool,
}

impl Identity {
    fn key(&self) -> String {
        let digest = self.digest.clone().finish();
        digest.as_ref()[..16].iter().fold(format!("ledger {} ", self.remote), |key, byte| format!("{key}{byte:02x}"))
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
    async fn confirmed(self) -> Result<(Collection, u64)> {
        let Err(error) = self.verdict else { return Ok((self.collection, self.received)) };
        if self.received == 0 {
            self.collection.discard().await?;
        } else {
            self.collection.fail(error.failure(), &error.to_string()).await;
        }
        Err(error)
    }
}

impl Call<'_> {
    pub async fn receive(&mut self, client: &mut Client, home: &Home) -> Result<()> {
        let server = &self.entry.server;
        let Some(path) = &server.receive_path else { return Ok(()) };
        if server.send_path.is_some() && !path.starts_with('/') {
            let unknown = || Error::Definition("the server does not answer PWD, so &RECVPATH must begin with /".into());
            self.enter(client, Function::Recv, home.path.as_ref().ok_or_else(unknown)?).await?;
        }
        self.enter(client, Function::Recv, path).await?;
        let unfinished = |name: &str| server.temp_suffix.as_ref().is_some_and(|suffix| name.ends_with(suffix));
        let mut names = client.names().await?;
        names.retain(|name| name != "." && name != ".." && !name.ends_with('/') && !unfinished(name));
        for name in names {
            self.go_on()?;
            let before = self.visit.counts();
            let collected = if home.is_mailbox {
                self.receive_batch(client, &name).await
            } else {
                self.receive_file(client, &name).await
            };
            // A failure that no batch's record shows gets a record of its own.
            if let (Err(error), true) = (&collected, self.visit.counts() == before) {
                self.visit.not_collected(error.failure(), &format!("{name}: {error}"));
            }
            self.survive(collected)?;
        }
        Ok(())
    }

    fn identity(&self, name: &str, Facts { size, time }: &Facts) -> Identity {
        let (known, mut digest) = (size.zip(time.as_ref()), Context::new(&SHA256));
        let stamp = known.map(|(size, time)| format!("{size} {time}")).unwrap_or_default();
        digest.update(format!("{name}\n{stamp}\n").as_bytes());
        Identity { remote: self.entry.server.name.clone(), digest, by_content: known.is_none() }
    }

    /// The ledger's entry for a file, which holds when it was collected.
    fn entry_for(&self, identity: &Identity) -> Note {
        Note { key: identity.key(), value: Some(self.auto.exchange.clock.now().as_second().to_string()) }
    }

    async fn in_ledger(&self, identity: &Identity) -> Result<bool> {
        Ok(self.auto.exchange.repository.note(identity.key()).await?.is_some())
    }

    async fn receive_file(&self, client: &mut Client, name: &str) -> Result<()> {
        let before = facts(client, name).await?;
        let mut identity = self.identity(name, &before);
        if !identity.by_content && self.in_ledger(&identity).await? {
            return self.delete(client, name, &identity).await;
        }
        if before.size == Some(0) && !self.entry.server.collect_empty {
            return self.leave(name, Failure::EMPTY, "it is empty");
        }
        let fetch = async { self.download(client, name, self.intake(name), &mut identity).await?.confirmed().await };
        let (collection, received) = match fetch.await {
            Ok(fetched) => fetched,
            Err(Error::Partner(client::Error::Refused(..))) if is_directory(client, name).await? => return Ok(()),
            Err(error) => return Err(error),
        };
        let binary = collection.batch().format.content == Content::Binary;
        // A file that has gone, or a session that has, tells nothing against what we have.
        let after = facts(client, name).await;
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
            _ => self.delete(client, name, &identity).await,
        }
    }

    /// A mailbox server flags a batch when we close the data connection, and does not offer it again.
    /// So what has come is never thrown away, and the ledger is only for a batch that stays on offer.
    async fn receive_batch(&self, client: &mut Client, name: &str) -> Result<()> {
        let before = facts(client, name).await?;
        let mut identity = self.identity(name, &before);
        if !identity.by_content && self.in_ledger(&identity).await? {
            return Ok(());
        }
        // It lists a batch ID in quotes, or with its number.
        let own_name = name.parse::<Target>().ok().and_then(|target| target.file_name().ok()?);
        let download =
            self.download(client, name, self.intake(own_name.as_deref().unwrap_or(name)), &mut identity).await?;
        let lost = download
            .verdict
            .as_ref()
            .is_err_and(|error| matches!(error, Error::Partner(error) if !error.leaves_session()));
        if lost && download.ended && before.size == Some(download.received) {
            download.collection.commit(Vec::new()).await?;
            return download.verdict;
        }
        if lost && download.ended {
            let batch = download.collection.batch();
            self.auto.exchange.console.say(message::unconfirmed(&batch.mailbox, batch.number, &self.entry.server.name));
        }
        download.confirmed().await?.0.commit(Vec::new()).await?;
        if !identity.by_content && facts(client, name).await? == before {
            self.auto.exchange.repository.keep_note(self.entry_for(&identity)).await?;
        }
        Ok(())
    }

    fn leave(&self, name: &str, failure: Failure, cause: &str) -> Result<()> {
        self.visit.log(
            self.visit
                .detail(Function::Recv)
                .failed(failure)
                .saying(format!("{name} is left for the next run: {cause}")),
        );
        Ok(())
    }

    fn intake(&self, name: &str) -> Intake {
        let server = &self.entry.server;
        let format = match server.data_type {
            None | Some(Content::Binary) => Format::BINARY,
            Some(content) => Format { content, layout: Layout::Lines },
        };
        Intake {
            shorten: server.rename,
            carriage: Flags::FTP | Flags::MODE_STREAM | Flags::STRU_FILE,
            keep_empty: server.collect_empty,
            ..Intake::new(server.name.mailbox(), name.into(), format)
        }
    }

    /// The data is synced before the connection is closed, since a mailbox takes the close as our receipt.
    async fn download(
        &self,
        client: &mut Client,
        name: &str,
        intake: Intake,
        identity: &mut Identity,
    ) -> Result<Download> {
        client.set_type(intake.format.content).await?;
        let mut transfer = client.begin("RETR", name).await?;
        let mut collection = match self.visit.collect(intake).await {
            Ok(collection) => collection,
            Err(refusal) => return transfer.abandon().await.map_err(Error::from).and(Err(refusal.into())),
        };
        let (mut chunk, mut received) = (Chunk::default(), 0);
        let pour = async {
            while transfer.receive(&mut chunk.bytes).await? {
                received += chunk.bytes.len() as u64;
                if identity.by_content {
                    identity.digest.update(&chunk.bytes);
                }
                collection.write(&chunk).await?;
            }
            Ok(collection.end().await?)
        };
        let poured = pour.await;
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
    async fn delete(&self, client: &mut Client, name: &str, identity: &Identity) -> Result<()> {
        if self.entry.server.delete_received {
            client.require("DELE", name).await?;
            self.auto.exchange.repository.keep_note(Note { key: identity.key(), value: None }).await?;
        }
        Ok(())
    }
}

/// NLST does not say what is a directory, so we try to enter it.
async fn is_directory(client: &mut Client, name: &str) -> Result<bool> {
    let (Some(here), _) = client.directory().await? else { return Ok(false) };
    if !client.command("CWD", name).await?.is_done() {
        return Ok(false);
    }
    // Going on from the wrong directory could collect, or delete, the wrong files.
    client
        .require("CWD", &here)
        .await
        .map_err(|_| client::Error::Protocol("it will not go back to the directory that PWD named"))?;
    Ok(true)
}
