//! Connecting to whichever of the database's hosts takes writes.

use super::{Config, Error, Result, database::away, schema};
use deadpool_postgres::{ConfigConnectImpl, Connect};
use futures_util::future::BoxFuture;
use std::{
    future,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};
use tokio::{sync::mpsc, task::JoinHandle};
use tokio_postgres::{AsyncMessage, Client};
use tokio_postgres_rustls::MakeRustlsConnect;

/// For all of a logon. The crate limits only the TCP connection, and so never gets past a host that takes one and hangs.
const LOGON: Duration = Duration::from_secs(8);

/// Statements are planned once, when the tables may be empty, so scans are ruled out. A node that stalls in a
/// transaction, or in reading an answer, loses it, and with it its row locks.
const SESSION: &str = "-c plan_cache_mode=force_generic_plan -c enable_seqscan=off -c enable_bitmapscan=off -c jit=off \
    -c default_transaction_isolation=read\\ committed -c lock_timeout=10s \
    -c idle_in_transaction_session_timeout=5s -c tcp_user_timeout=8s";

#[derive(Clone)]
pub struct Hosts {
    all: Arc<[tokio_postgres::Config]>,
    /// The one that last took writes. The pool connects only to that.
    primary: Arc<AtomicUsize>,
    tls: Arc<ConfigConnectImpl<MakeRustlsConnect>>,
}

impl Hosts {
    pub fn new(site: &Config) -> Result<Self> {
        let (mut all, schema) = (site.address.0.clone(), schema::name(&site.storage.name)?);
        for host in &mut all {
            host.options(format!("{} -c search_path={schema} {SESSION}", host.get_options().unwrap_or_default()));
            host.application_name(format!("restante {}", site.name)).keepalives_idle(Duration::from_secs(30));
        }
        let tls = ConfigConnectImpl { tls: MakeRustlsConnect::new(site.tls.as_ref().clone()) };
        Ok(Self { all: all.into(), primary: Arc::default(), tls: tls.into() })
    }

    /// A connection outside the pool, and the notifications that it gets. It closes when they are dropped.
    pub async fn find_primary(&self) -> Result<(Client, mpsc::Receiver<String>)> {
        let (first, mut failures) = (self.primary.load(Ordering::SeqCst), Vec::new());
        for place in (first..self.all.len()).chain(0..first) {
            match self.connect_to(&self.all[place]).await {
                Ok(connected) => {
                    self.primary.store(place, Ordering::SeqCst);
                    return Ok(connected);
                }
                Err(Error::Away { cause, .. }) => failures.push(cause),
                Err(error) if self.all.len() == 1 => return Err(error),
                Err(error) => failures.push(error.to_string()),
            }
        }
        Err(away(failures.join("; ")))
    }

    async fn connect_to(&self, host: &tokio_postgres::Config) -> Result<(Client, mpsc::Receiver<String>)> {
        let logon = tokio::time::timeout(LOGON, host.connect(self.tls.tls.clone())).await;
        let (client, mut connection) =
            logon.map_err(|_| away(format_args!("no logon in {} seconds", LOGON.as_secs())))??;
        let (sender, notifications) = mpsc::channel(4096);
        tokio::spawn(async move {
            loop {
                let message = tokio::select! {
                    message = future::poll_fn(|context| connection.poll_message(context)) => message,
                    () = sender.closed() => None,
                };
                match message {
                    Some(Ok(AsyncMessage::Notification(told))) => drop(sender.try_send(told.payload().into())),
                    Some(Ok(_)) => {}
                    Some(Err(_)) | None => return,
                }
            }
        });
        Ok((client, notifications))
    }
}

impl Connect for Hosts {
    fn connect(
        &self,
        _: &tokio_postgres::Config,
    ) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), tokio_postgres::Error>> {
        self.tls.connect(&self.all[self.primary.load(Ordering::SeqCst)])
    }
}
