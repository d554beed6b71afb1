//! `keys`.

use super::{
    Error, Result,
    output::{self, Rows},
    request::{ask, site_clock},
};
use crate::{
    daemon::Environment,
    operator::{Event, KeyOrder, Request},
    repository::{KeyId, KeyUse},
};
use clap::Subcommand;

#[derive(Subcommand)]
pub enum Keys {
    /// Make the file that ENCRYPTION_KEY_FILE names, with a first key
    New,
    /// Show each key, and how much is stored under it
    List {
        /// Print an array of objects
        #[arg(long)]
        json: bool,
    },
    /// Add a key, and encrypt every batch again under it, while transfers go on
    Rotate,
    /// Bring every batch under the newest key; with DECRYPT_BATCHES=YES, under none
    Apply,
    /// Take a key that no batch needs out of the key file
    Retire {
        id: KeyId,
        /// Yes, though backups that were made under it cannot be restored without it
        #[arg(long)]
        destroy: bool,
    },
}

pub async fn keys(environment: &Environment, command: Keys) -> Result {
    let (order, json) = match command {
        Keys::New => {
            let (path, id) = environment.create_keys()?;
            return Ok(output::say(format_args!(
                "{} holds the new key {id}. Keep a copy apart from your backups: without it no batch can be read.\n\
                 Restart the server if it is running. `restante keys apply` then encrypts the batches that are stored already.",
                path.display()
            ))?);
        }
        Keys::List { json } => (KeyOrder::List, json),
        Keys::Rotate => (KeyOrder::Rotate, false),
        Keys::Apply => (KeyOrder::Apply, false),
        Keys::Retire { id, destroy: true } => (KeyOrder::Retire(id), false),
        Keys::Retire { id, destroy: false } => {
            return Err(Error::Said(format!(
                "a backup that was made under key {id} cannot be restored without it; bring your backups up to date \
                 or keep a copy of the key file, then add --destroy"
            )));
        }
    };
    let clock = site_clock(environment);
    ask(environment, Request::Keys(order), async |mut dialogue| {
        while let Some(Event::Keys(keys)) = dialogue.event().await? {
            dialogue.meter.wipe();
            let mut rows = Rows::new(json, "KEY              CREATED               BATCHES          BYTES");
            for key @ KeyUse { id, created, current, batches, bytes } in &keys {
                let created = created.map(|created| output::local(&clock, created)).unwrap_or_default();
                let (id, mark) = (id.as_deref().unwrap_or("unencrypted"), if *current { "current" } else { "" });
                rows.add(key, || format!("{id:16} {created:19} {batches:9} {bytes:14} {mark}"))?;
            }
            rows.finish("")?;
        }
        Ok(())
    })
    .await
}
