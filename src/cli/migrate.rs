//! `migrate`.

use super::{
    Result,
    output::{self, Meter},
};
use crate::{daemon::Environment, repository::Migrated};
use parking_lot::Mutex;
use std::sync::Arc;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Target {
    /// From data/ into the cluster that the ODF names
    Cluster,
    /// From that cluster into data/
    Embedded,
}

pub async fn migrate(environment: &Environment, to: Target, json: bool) -> Result {
    let meter = Mutex::new(Meter::new(0));
    let progress = Arc::new(move |done, all| meter.lock().set(done, all));
    let migrated = environment.migrate(to == Target::Cluster, progress).await?;
    if json {
        return Ok(output::say(format_args!("{:#}", serde_json::json!(migrated)))?);
    }
    let Migrated { batches, bytes, batches_copied, log_records, .. } = migrated;
    let next = match to {
        Target::Cluster => "Start the nodes. What is in data/ is no longer used.",
        Target::Embedded => "Take REPOSITORY and BATCH_STORE out of the ODF, and start the server.",
    };
    Ok(output::say(format_args!(
        "Migrated and verified {batches} batches ({bytes} bytes; {batches_copied} copied by this run) and \
         {log_records} log records. {next}"
    ))?)
}
