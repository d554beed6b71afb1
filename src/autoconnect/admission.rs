//! What a run holds: its list, and in turn each remote. Both are locks in the repository, so they count for every server.

use super::{AutoConnect, Obstacle, Overrides, open_runs::OpenRun, run::Run, waiting::Stage};
use crate::{
    batch::{Name, hex},
    odf::List,
    repository::{Lock, Result},
    site,
};
use aws_lc_rs::digest::{SHA256, digest};
use std::{collections::HashSet, sync::Arc};
use tokio::sync::OwnedMutexGuard;

const LISTS: &str = "list ";

fn list_lock(list: &Name) -> String {
    format!("{LISTS}{list}")
}

/// It keeps nobody out, and only shows other servers with which operands the list runs.
fn order_lock(list: &Name, overrides: &Overrides) -> String {
    let operands = digest(&SHA256, serde_json::json!(overrides).to_string().as_bytes());
    format!("{LISTS}{list} {}", hex(&operands.as_ref()[..16]))
}

/// The runs of all servers, as they were a moment ago.
pub(super) struct Running(HashSet<String>);

impl Running {
    pub fn has(&self, list: &Name, overrides: &Overrides) -> bool {
        self.0.contains(&order_lock(list, overrides))
    }
}

pub(super) struct ListTurn {
    order: Option<Lock>,
    pub list: Lock,
    /// This very run's, which shows that it has not been cut short.
    run: Option<Lock>,
}

impl ListTurn {
    pub async fn release(self) {
        drop(self.order);
        self.list.release().await;
        // Last, so that a command that waits for this run finds the list free.
        if let Some(run) = self.run {
            run.release().await;
        }
    }
}

/// The lock is given back first, so that the next in this server's line finds it free.
pub(super) struct RemoteTurn {
    _lock: Lock,
    _line: OwnedMutexGuard<()>,
}

impl AutoConnect {
    pub(super) async fn running_anywhere(&self) -> Result<Running> {
        self.exchange.repository.locks(LISTS).await.map(Running)
    }

    /// Marks a list as running, here and in `running`, unless something is in its way. The caller holds `starting`.
    pub(super) async fn admit(
        self: &Arc<Self>,
        list: &Arc<List>,
        overrides: &Overrides,
        running: &mut Running,
    ) -> Result<Result<Run, Obstacle>> {
        self.admit_for(None, list, overrides, running).await
    }

    /// The same for a start that a command may wait for, under this ID.
    pub(super) async fn admit_for(
        self: &Arc<Self>,
        waiter: Option<&str>,
        list: &Arc<List>,
        overrides: &Overrides,
        running: &mut Running,
    ) -> Result<Result<Run, Obstacle>> {
        let (repository, name) = (&self.exchange.repository, list_lock(&list.name));
        if running.0.contains(&name) || self.active.borrow().runs.contains_key(&list.name) {
            return Ok(Err(Obstacle::Active));
        }
        let Some(thread) = self.thread() else { return Ok(Err(Obstacle::Thread)) };
        let lock = repository.lock(&name, 1).await?;
        running.0.insert(name);
        let Some(lock) = lock else { return Ok(Err(Obstacle::Active)) };
        let order = repository.lock(&order_lock(&list.name, overrides), usize::MAX).await?;
        let id = waiter.map_or_else(|| site::random_text(16), String::from);
        let turn = ListTurn { order, list: lock, run: repository.lock(&OpenRun::lock(&id), usize::MAX).await? };
        let shutdown = self.shutdown.part();
        self.active.send_modify(|active| {
            active.runs.insert(list.name.clone(), shutdown.clone());
            active.awaited.entry(id.clone()).and_modify(|stage| *stage = Stage::Running);
        });
        Ok(Ok(Run::new(thread, turn, (id, waiter.is_some()), list.clone(), overrides.clone(), shutdown)))
    }

    /// Two lists take turns with a remote, or both could collect the same file. It waits out an outage too.
    pub(super) async fn turn_with(&self, remote: &Name) -> Result<RemoteTurn> {
        let line = self.turns.lock().entry(remote.clone()).or_default().clone();
        let (line, repository, name) =
            (line.lock_owned().await, &self.exchange.repository, format!("calling {remote}"));
        loop {
            match repository.outlast(&self.shutdown.draining, || repository.lock(&name, 1)).await? {
                Some(lock) => return Ok(RemoteTurn { _lock: lock, _line: line }),
                None => repository.changed_elsewhere().await,
            }
        }
    }
}
