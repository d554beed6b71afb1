//! Auto connect lists, their queue, and the dialogs of their runs.

use super::{Answer, Problem, log::Record};
use crate::{odf::List, operator::Operator, site::is_shortage};
use jiff::Timestamp;
use serde::Serialize;
use std::{fs, path::PathBuf, sync::Arc};
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct ListState {
    name: String,
    enabled: bool,
    running: bool,
    /// The node of a cluster that is running it.
    node: Option<String>,
    remotes: Vec<String>,
    /// As HH:MM in the site's time zone.
    times: Vec<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    next_run: Option<Timestamp>,
    /// Its latest summary record.
    last_run: Option<Record>,
}

#[derive(Serialize, ToSchema)]
pub struct QueuedStart {
    /// Its number for `$$DELACQ`.
    entry: u64,
    list: String,
    #[schema(value_type = String, format = DateTime)]
    since: Timestamp,
    reason: String,
}

#[derive(Serialize, ToSchema)]
pub struct Lists {
    lists: Vec<ListState>,
    queue: Vec<QueuedStart>,
}

/// The trace of one session, which is kept while `$$DIALOG` or DIALOG_FTP names its remote.
#[derive(Serialize, ToSchema)]
pub struct Dialog {
    pub name: String,
    pub remote: String,
    /// When it was last written to.
    #[schema(value_type = String, format = DateTime)]
    pub ended: Timestamp,
    bytes: u64,
    #[serde(skip)]
    path: PathBuf,
}

impl Operator {
    pub async fn lists(&self) -> Answer<Lists> {
        let (auto, now) = (&self.auto_connect, self.exchange.clock.now());
        let work = self.work(0).await.given;
        let runner = |list: &List| work.iter().find(|work| work.running.contains(&list.name));
        let (disabled, queue, digest) = (auto.disabled().await, auto.queued().await, self.digest().await?);
        let state = |list: &Arc<List>| ListState {
            name: list.name.to_string(),
            enabled: !disabled.contains(&list.name),
            running: runner(list).is_some(),
            node: runner(list).and_then(|work| work.node.clone()),
            remotes: list.entries.iter().map(|entry| entry.server.name.to_string()).collect(),
            times: list.times.iter().map(|time| time.strftime("%R").to_string()).collect(),
            next_run: auto.runs_between(list, now, Timestamp::MAX).next(),
            last_run: digest.last_runs.get(&list.name).cloned().map(Record::from),
        };
        let queue = queue.into_iter().map(|start| QueuedStart {
            entry: start.entry,
            list: start.order.list.to_string(),
            since: start.since,
            reason: start.obstacle.to_string(),
        });
        Ok(Lists { lists: self.exchange.settings().lists.iter().map(state).collect(), queue: queue.collect() })
    }

    /// Newest first. There are at most a thousand.
    pub fn dialogs(&self) -> Answer<Vec<Dialog>> {
        let dialog = |entry: fs::DirEntry| {
            let (file, about) = (entry.file_name().into_string().ok()?, entry.metadata().ok()?);
            let (name, remote) =
                file.strip_suffix(".txt")?.split_once('-').filter(|(name, _)| name.starts_with("DT"))?;
            let ended = about.modified().ok()?.try_into().ok()?;
            Some(Dialog { name: name.into(), remote: remote.into(), ended, bytes: about.len(), path: entry.path() })
        };
        let mut found = match fs::read_dir(self.site.path("traces")) {
            Err(error) if is_shortage(&error) => return Err(Problem::Unavailable(error.to_string())),
            entries => Vec::from_iter(entries.into_iter().flatten().flatten().filter_map(dialog)),
        };
        found.sort_by(|one, other| other.name.cmp(&one.name));
        Ok(found)
    }

    pub async fn dialog(&self, name: &str) -> Answer<Vec<u8>> {
        let missing = || Problem::NotFound("there is no such dialog".into());
        let dialog = self.dialogs()?.into_iter().find(|dialog| dialog.name == name).ok_or_else(missing)?;
        let read = tokio::fs::read(dialog.path).await;
        read.map_err(|error| if is_shortage(&error) { Problem::Unavailable(error.to_string()) } else { missing() })
    }
}
