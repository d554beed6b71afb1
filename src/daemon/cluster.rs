//! Joining the cluster that the ODF names, and migrating to and from it.

use super::{Environment, Error, Result, environment::Opened};
use crate::{
    access::{self, Access},
    exchange::{Party, Visit},
    message,
    odf::{BatchStore, Cluster, Settings},
    repository::{self, ClusterConfig, Config, Copied, Function, Migrated, Migration, Progress, Repository, Role},
    tls::Trust,
};
use std::{pin::pin, time::Duration};
use tokio::time::{Instant, sleep, sleep_until};

const MAX_NODE_NAME: usize = 64;
/// A node that cannot start tries again after this pause, and says so this often.
const PAUSE: Duration = Duration::from_secs(1);
const REMINDER: Duration = Duration::from_mins(1);
/// A first try that takes this long is waiting for something.
const SLOW: Duration = Duration::from_secs(15);

fn node_name() -> String {
    let given = std::env::var("RESTANTE_NODE").ok().filter(|name| !name.trim().is_empty());
    let name = given.unwrap_or_else(|| rustix::system::uname().nodename().to_string_lossy().into_owned());
    // It must be one word in a `$$` command.
    let plain = |c: char| if c.is_ascii_alphanumeric() || ".-".contains(c) { c } else { '_' };
    name.trim().chars().map(plain).take(MAX_NODE_NAME).collect()
}

impl Environment {
    fn cluster_config(&self, cluster: &Cluster, local: &Config, role: Role) -> Result<ClusterConfig> {
        let url = self.site.reveal(&cluster.database).map_err(|cause| Error::Secret("REPOSITORY", cause))?;
        let trust = Trust::load(&self.site)?;
        Ok(ClusterConfig {
            address: url.parse()?,
            tls: trust.client_configs(&local.clock, None)?.newest,
            store: match &cluster.store {
                BatchStore::Folder(path) => BatchStore::Folder(self.site.path(path)),
                bucket => bucket.clone(),
            },
            connections: cluster.connections,
            lease: cluster.lease,
            name: node_name(),
            role,
            storage: local.storage.clone(),
            keys: local.keys.clone(),
            clock: local.clock.clone(),
            console: local.console.clone(),
        })
    }

    /// `local` describes the site's embedded repository, which stays shut.
    pub(super) async fn join(&self, cluster: &Cluster, local: &Config, role: Role) -> Result<(Repository, Access)> {
        if local.reindex {
            return Err(repository::Error::Refused("a cluster has no index of ours to rebuild".into()).into());
        }
        if repository::is_left_behind(&local.root)? {
            return Err(Error::LeftBehind(local.root.clone()));
        }
        let (repository, file) =
            (Repository::join(self.cluster_config(cluster, local, role)?).await?, self.site.access());
        match Access::in_cluster(repository.clone(), &file, role == Role::Server, self.console.clone()).await {
            Ok(access) => Ok((repository, access)),
            Err(error) => Err(repository.close().await.map_or_else(Error::from, |()| error.into())),
        }
    }

    /// Opens the repository for a server. While a cluster's database or store is away it calls `waiting`, and keeps trying.
    pub(super) async fn open_when_there(
        &self,
        settings: &Settings,
        stop: impl Future<Output = ()>,
        mut waiting: impl FnMut(),
    ) -> Result<Opened> {
        if settings.cluster.is_none() {
            return self.open(settings).await;
        }
        let attempt = |pause| {
            Box::pin(async move {
                sleep(pause).await;
                self.open(settings).await
            })
        };
        let (mut stop, mut trying) = (pin!(stop), attempt(Duration::ZERO));
        let (mut lacking, mut remind) = (None, Instant::now() + SLOW);
        let mut cause =
            String::from("the database is slow: it may be upgrading its tables, or waiting for its standby");
        loop {
            tokio::select! {
                () = &mut stop => return Err(Error::Stopped),
                () = sleep_until(remind) => {
                    waiting();
                    self.console.say(message::node_waiting(&cause));
                    remind = Instant::now() + REMINDER;
                }
                opened = &mut trying => match opened {
                    Err(
                        Error::Repository(error @ repository::Error::Away { part, .. })
                        | Error::Access(access::Error::Repository(error @ repository::Error::Away { part, .. }))
                    ) => {
                        if lacking.replace(part) != Some(part) {
                            remind = Instant::now();
                        }
                        (cause, trying) = (error.to_string(), attempt(PAUSE));
                    }
                    opened => return opened,
                },
            }
        }
    }

    /// Makes a cluster safe to serve after its database has been restored.
    pub async fn restore_database(&self, login: String) -> Result<Copied> {
        let settings = self.settings()?.0;
        settings.cluster.as_ref().ok_or(Error::NoCluster)?;
        let opened = self.try_open(&settings, false, Role::Migration).await?;
        let opened = opened.ok_or_else(|| Error::AlreadyRunning(self.site.0.clone()))?;
        let (repository, visit) =
            (&opened.exchange.repository, Visit::new(opened.exchange.clone(), Party::Operator(login)));
        let held = repository.allow_for_restore().await;
        if let Ok(held) = held {
            visit.log(visit.detail(Function::Restore).saying(format_args!("the database; {held} batches are held")));
        }
        let status = repository.status().await;
        repository.close().await?;
        Ok(Copied { batches: status.batches.into(), bytes: status.batch_bytes(), bytes_copied: 0, held: held? })
    }

    pub async fn migrate(&self, to_cluster: bool, progress: Progress) -> Result<Migrated> {
        let settings: Settings = self.settings()?.0;
        let cluster = settings.cluster.as_ref().ok_or(Error::NoCluster)?;
        let running = || Error::AlreadyRunning(self.site.0.clone());
        let (_lock, local) = self.try_claim(&settings, false)?.ok_or_else(running)?;
        let config = self.cluster_config(cluster, &local, Role::Migration)?;
        let migration = Migration::open(local, config, to_cluster).await?;
        let migrate = async {
            let migrated = migration.copy(progress).await?;
            let cluster = if to_cluster { &migration.target } else { &migration.source };
            access::migrate(&self.site.access(), cluster.clone(), to_cluster, self.console.clone()).await?;
            migration.finish().await?;
            Ok::<_, Error>(migrated)
        };
        let migrated = migrate.await;
        let closed = migration.close().await;
        migrated.and_then(|migrated| Ok(closed.map(|()| migrated)?))
    }
}
