//! Auto connect: lists that call partners' servers, by the clock or on command.

mod call;
mod receive;
mod run;
mod schedule;
mod send;

use crate::{batch::Name, exchange::Exchange, odf::List, shutdown::Shutdown, site::Site};
use parking_lot::Mutex;
use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};
use tokio::sync::watch;

pub struct AutoConnect {
    exchange: Arc<Exchange>,
    site: Site,
    shutdown: Shutdown,
    running: watch::Sender<BTreeSet<Name>>,
    /// Two lists take turns with a remote, or both could collect the same file.
    turns: Mutex<HashMap<Name, Arc<tokio::sync::Mutex<()>>>>,
}

/// The list is already running.
#[derive(Debug)]
pub struct Busy;

/// Marks a list as running until it is dropped.
struct Running(Arc<AutoConnect>, Name);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.running.send_if_modified(|running| running.remove(&self.1));
    }
}

impl AutoConnect {
    pub fn new(exchange: Arc<Exchange>, site: Site, shutdown: Shutdown) -> Arc<Self> {
        Arc::new(Self { exchange, site, shutdown, running: watch::Sender::default(), turns: Mutex::default() })
    }

    /// Begins a run, and returns without waiting for it.
    pub fn start(self: &Arc<Self>, list: &Arc<List>) -> Result<(), Busy> {
        if !self.running.send_if_modified(|running| running.insert(list.name.clone())) {
            return Err(Busy);
        }
        tokio::spawn(run::run(Running(self.clone(), list.name.clone()), list.clone()));
        Ok(())
    }

    pub fn running(&self) -> BTreeSet<Name> {
        self.running.borrow().clone()
    }

    pub async fn idle(&self) {
        let _ = self.running.subscribe().wait_for(BTreeSet::is_empty).await;
    }
}
