//! The connections that a node's steps borrow.

use super::{Error, Result, connection::Connection, database::away, hosts::Hosts};
use parking_lot::Mutex;
use std::{
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

type Idle = Arc<Mutex<Vec<Arc<Connection>>>>;

pub struct Pool {
    idle: Idle,
    places: Arc<Semaphore>,
}

struct Lent {
    connection: Arc<Connection>,
    /// No statement or transaction is open on it. Otherwise it is closed when dropped, which rolls back.
    is_done: AtomicBool,
    idle: Idle,
    place: OwnedSemaphorePermit,
}

impl Drop for Lent {
    fn drop(&mut self) {
        if *self.is_done.get_mut() && !self.place.semaphore().is_closed() {
            self.idle.lock().push(self.connection.clone());
        }
    }
}

/// A connection, for the length of one step.
#[derive(Clone)]
pub struct Sql(Arc<Lent>);

impl Deref for Sql {
    type Target = Connection;
    fn deref(&self) -> &Connection {
        &self.0.connection
    }
}

impl Sql {
    /// It may be lent again.
    pub fn done(&self) {
        self.0.is_done.store(true, Ordering::SeqCst);
    }
}

impl Pool {
    pub fn new(size: usize) -> Self {
        Self { idle: Idle::default(), places: Semaphore::new(size).into() }
    }

    pub async fn lend(&self, hosts: &Hosts) -> Result<Sql> {
        let place = self.places.clone().acquire_owned().await.map_err(|_| Error::Closed)?;
        let idle = std::iter::from_fn(|| self.idle.lock().pop()).find(|idle| !idle.client.is_closed());
        let connection = match idle {
            Some(idle) => idle,
            // A node that has started takes any failure for a passing one.
            None => Arc::new(hosts.connect().await.map_err(|error| match error {
                Error::Away { .. } => error,
                refusal => away(refusal),
            })?),
        };
        Ok(Sql(Arc::new(Lent { connection, is_done: false.into(), idle: self.idle.clone(), place })))
    }

    pub fn forget_idle(&self) {
        self.idle.lock().clear();
    }

    pub fn close(&self) {
        self.places.close();
        self.forget_idle();
    }
}
