//! `backup` and `restore`.

use super::{
    Error, Result,
    output::{self, Meter},
    request::{ask, login},
};
use crate::{
    daemon::Environment,
    operator::{Event, Request},
    site::InFile,
};
use parking_lot::Mutex;
use std::{path::PathBuf, sync::Arc};

pub async fn backup(environment: &Environment, folder: PathBuf, json: bool) -> Result {
    // The server has a working directory of its own.
    let request = Request::Backup(std::path::absolute(&folder).in_file(&folder)?);
    let answer = ask(environment, request, async |mut dialogue| dialogue.event().await).await?;
    let Some(Event::Copied(copied)) = answer else { return Err(Error::Said("the server gave no result".into())) };
    Ok(output::say(match json {
        true => format!("{:#}", serde_json::json!(copied)),
        false => format!(
            "{} holds {} batches ({} bytes); {} bytes were copied. The ODF, `access` and certs/ are not in it.",
            folder.display(),
            copied.batches,
            copied.bytes,
            copied.bytes_copied
        ),
    })?)
}

/// Without a folder, a cluster has been restored in place.
pub async fn restore(environment: &Environment, folder: Option<PathBuf>, json: bool) -> Result {
    let meter = Mutex::new(Meter::new(0));
    let copied = match folder {
        Some(folder) => {
            environment.restore(folder, login(), Arc::new(move |done, all| meter.lock().set(done, all))).await?
        }
        None => environment.restore_database(login()).await?,
    };
    if json {
        return Ok(output::say(format_args!("{:#}", serde_json::json!(copied)))?);
    }
    output::say(format_args!("Restored {} batches ({} bytes).", copied.batches, copied.bytes))?;
    if copied.held > 0 {
        output::say(format_args!(
            "{} that were waiting may have been sent since, and are held with flag N. See them with \
             `restante list --status RN --not-status T`; release each that its partner lacks with \
             `restante statflg --number NUMBER --off N`.",
            copied.held
        ))?;
    }
    Ok(())
}
