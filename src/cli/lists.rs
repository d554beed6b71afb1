//! `schedule`, `rehearse` and `rexx`.

use super::{
    Error, Result,
    arguments::Rehearse,
    output::{self, Rows},
    request::{ask, login},
};
use crate::{
    autoconnect::{self, Order, Overrides},
    batch::Name,
    daemon::Environment,
    operator::{Event, Frame, Request},
    rexx::Ending,
    site::InFile,
};
use std::{io::Write, path::PathBuf};

pub async fn schedule(environment: &Environment, list: Option<Name>, days: u16, json: bool) -> Result {
    ask(environment, Request::Schedule { list, days }, async |mut dialogue| {
        let mut rows = Rows::new(json, "TIME                       LIST     REMOTES");
        while let Some(Event::Runs(runs)) = dialogue.event().await? {
            for run in runs {
                let remotes = Vec::from_iter(run.remotes.iter().map(Name::as_str)).join(" ");
                let state = if run.enabled { "" } else { " (disabled)" };
                rows.add(&run, || format!("{:26} {:8} {remotes}{state}", run.local, run.list))?;
            }
        }
        Ok(rows.finish(&format!("No list runs by the clock in the next {days} days."))?)
    })
    .await
}

pub async fn rehearse(environment: &Environment, Rehearse { list, root, id, bid, script }: Rehearse) -> Result {
    let overrides = Overrides { mailbox: id, batch_id: bid, one_batch: None, script };
    // The server has a working directory of its own.
    let root = root.map(|root| std::path::absolute(&root).in_file(&root)).transpose()?;
    ask(environment, Request::Rehearse { order: Order { list, overrides }, root }, async |mut dialogue| {
        let show = async {
            while let Some(Frame::Data(lines)) = dialogue.next().await? {
                std::io::stdout().write_all(&lines)?;
            }
            Ok(())
        };
        // Going away in good order ends the rehearsal, which then removes its copies of batches.
        tokio::select! {
            shown = show => shown,
            _ = tokio::signal::ctrl_c() => Err(Error::Said("the rehearsal was interrupted".into())),
        }
    })
    .await
}

pub fn rexx(environment: &Environment, file: PathBuf, arguments: Vec<String>) -> Result {
    let arguments = (!arguments.is_empty()).then(|| arguments.join(" "));
    match autoconnect::run_offline(environment.site.clone(), file, arguments, login())? {
        Ending::Exit(value) => match String::from_utf8_lossy(&value.unwrap_or_default()).trim().parse::<i64>() {
            Ok(0) | Err(_) => Ok(()),
            // An exit status has eight bits, and a failure must not wrap round to success.
            Ok(status) => Err(Error::Status((status as u8).max(1))),
        },
        Ending::Failed(error) => {
            output::warn(crate::message::printable(&error.to_string()));
            Err(Error::Shown)
        }
        Ending::Stopped => Err(Error::Shown),
    }
}
