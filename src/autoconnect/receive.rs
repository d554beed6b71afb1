//! Collecting a remote's files, each once.
//!
//! The ledger holds a digest of each collected file's name, size and time. It is committed with the
//! batch, so after a crash there is both or neither.

use super::call::{Call, Error, Home, Result};
use crate::{
    batch::{Chunk, Content, Flags, Format, Layout, Target},
    exchange::{Collection, Intake, Refusal},
    ftp::client::{self, Client},
    message::Failure,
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
#[derive(Clone)]
struct Identity {
    digest: Context,
    by_content: bool,
}

impl Identity {
    fn key(&self) -> String {
        let digest = self.digest.clone().finish();
        digest.as_ref()[..16].iter().fold("ledger ".into(), |key, byte| format!("{key}{byte:02x}"))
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
            let collected = self.receive_file(client, &name, home.is_mailbox).await;
            // A failure that no batch's record shows gets a record of its own.
            if let (Err(error), true) = (&collected, self.visit.counts() == before) {
                self.visit.not_collected(error.failure(), &format!("{name}: {error}"));
            }
            self.survive(collected)?;
        }
        Ok(())
    }

    fn identity(&self, name: &str, Facts { size, time }: &Facts) -> Identity {
        let (server, mut digest) = (&self.entry.server, Context::new(&SHA256));
        let (path, known) = (server.receive_path.as_deref().unwrap_or(""), size.zip(time.as_ref()));
        let stamp = known.map(|(size, time)| format!("{size} {time}")).unwrap_or_default();
        digest.update(format!("{}\n{path}\n{name}\n{stamp}\n", server.name).as_bytes());
        Identity { digest, by_content: known.is_none() }
    }

    async fn in_ledger(&self, identity: &Identity) -> Result<bool> {
        Ok(self.auto.exchange.repository.note(identity.key()).await?.is_some())
    }

    /// A mailbox keeps its own account of what it has handed out, so its files are never passed over.
    async fn receive_file(&self, client: &mut Client, name: &str, from_mailbox: bool) -> Result<()> {
        let before = if from_mailbox { Facts::default() } else { facts(client, name).await? };
        let mut identity = self.identity(name, &before);
        if !identity.by_content && self.in_ledger(&identity).await? {
            return self.delete(client, name, &identity).await;
        }
        if before.size == Some(0) && !self.entry.server.collect_empty {
            return self.leave(name, Failure::EMPTY, "it is empty");
        }
        // A mailbox lists a batch ID in quotes, or with its number.
        let own_name =
            name.parse::<Target>().ok().filter(|_| from_mailbox).and_then(|target| target.file_name().ok()?);
        let intake = self.intake(own_name.as_deref().unwrap_or(name));
        let (collection, received) = match self.download(client, name, intake, &mut identity).await {
            Ok(downloaded) => downloaded,
            Err(Error::Partner(client::Error::Refused(..))) if !from_mailbox && is_directory(client, name).await? => {
                return Ok(());
            }
            Err(error) => return Err(error),
        };
        if from_mailbox {
            return Ok(collection.commit(Vec::new()).await.map(drop)?);
        }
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
            collection.commit(vec![Note { key: identity.key(), value: Some(String::new()) }]).await?;
        }
        after?;
        self.delete(client, name, &identity).await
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
    ) -> Result<(Collection, u64)> {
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
        let error = match pour.await {
            Ok(()) => match transfer.finish_receiving().await {
                Ok(()) => return Ok((collection, received)),
                Err(error) => error.into(),
            },
            Err(Error::Partner(error)) => transfer.explain(error).await.into(),
            Err(empty @ Error::Ours(Refusal::EmptyFile)) => {
                transfer.finish_receiving().await.map_or_else(Error::from, |()| empty)
            }
            Err(ours) => transfer.abandon().await.map_or_else(Error::from, |()| ours),
        };
        if received == 0 {
            collection.discard().await?;
        } else {
            collection.fail(error.failure(), &error.to_string()).await;
        }
        Err(error)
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
