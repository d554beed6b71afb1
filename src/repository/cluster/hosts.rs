//! Connecting to whichever of the database's hosts takes writes.

use super::{Config, Error, Result, connection::Connection, database::away, schema};
use std::{
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};
use tokio_postgres_rustls::MakeRustlsConnect;

pub struct Hosts {
    all: Vec<tokio_postgres::Config>,
    /// The one that last took writes. The pool connects only to that.
    primary: AtomicUsize,
    tls: MakeRustlsConnect,
    schema: String,
}

impl Hosts {
    pub fn new(site: &Config) -> Result<Self> {
        let (mut all, schema) = (site.address.0.clone(), schema::name(&site.storage.name)?);
        for host in &mut all {
            host.application_name(format!("restante {}", site.name)).keepalives_idle(Duration::from_secs(30));
        }
        Ok(Self { all, primary: AtomicUsize::new(0), tls: MakeRustlsConnect::new(site.tls.as_ref().clone()), schema })
    }

    /// A connection outside the pool. If no host gives one, a refusal counts for more than a host that is away.
    pub async fn find_primary(&self) -> Result<Connection> {
        let (first, mut failures, mut refusal) = (self.primary.load(Ordering::SeqCst), Vec::new(), None);
        for place in (first..self.all.len()).chain(0..first) {
            match self.examine(place).await {
                Ok(connection) => {
                    self.primary.store(place, Ordering::SeqCst);
                    return Ok(connection);
                }
                Err(Error::Away { cause, .. }) => failures.push(cause),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        Err(refusal.unwrap_or_else(|| away(failures.join("; "))))
    }

    async fn examine(&self, place: usize) -> Result<Connection> {
        let connection = self.log_on(place).await?;
        if connection.is_pooled {
            connection.require_own_session(self.log_on(place).await?).await?;
        }
        connection.configure(&self.schema).await
    }

    /// A connection for the pool.
    pub async fn connect(&self) -> Result<Connection> {
        self.log_on(self.primary.load(Ordering::SeqCst)).await?.configure(&self.schema).await
    }

    async fn log_on(&self, place: usize) -> Result<Connection> {
        Box::pin(Connection::log_on(&self.all[place], self.tls.clone())).await
    }
}
