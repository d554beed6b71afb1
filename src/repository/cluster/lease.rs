//! A node's lease. It runs on the database's clock, and ends when another node deletes the row.
//!
//! The node's own reckoning begins before each renewal is sent, so it ends first. That stops a cut-off node's transfers
//! in good time, but no promise rests on it: commits are fenced in the database.

use super::{
    Cluster, Error, Result, Role,
    database::{away, in_time},
    outage::Probe,
};
use crate::{message, repository::migration::Standing};
use std::time::Duration;
use tokio::time::Instant;

const RETRY: Duration = Duration::from_millis(250);
/// After an outage the other nodes get this long to come back too, before their leases are taken.
const STEADY: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub struct Lease {
    pub node: i64,
    /// Since when it has been renewed without a break.
    pub since: Instant,
    pub until: Instant,
    /// Since when the database has answered without a break.
    steady: Instant,
}

impl Lease {
    pub fn none() -> Self {
        let now = Instant::now();
        Self { node: 0, since: now, until: now, steady: now }
    }

    pub fn check(&self) -> Result<()> {
        if Instant::now() < self.until { Ok(()) } else { Err(away("this node's lease has not been renewed")) }
    }
}

impl Cluster {
    /// Takes a new lease.
    pub(super) async fn enrol(&self) -> Result<()> {
        let (config, asked) = (&self.config, Instant::now());
        let enrol = self.database.insist(|sql| async move {
            sql.take_turn("nodes", b"").await?;
            let is_migration = config.role == Role::Migration;
            let obstacles = "SELECT name FROM nodes WHERE renewed + lease > now() AND ($1 OR role = 'Migration')";
            if let Some(row) = sql.rows(obstacles, &[&is_migration]).await?.first() {
                let name = row.try_get::<_, &str>(0)?;
                return Err(Error::Refused(match is_migration {
                    true => {
                        format!("node {name} is using the cluster; stop every node, or wait for its lease to run out")
                    }
                    false => format!("node {name} is migrating or restoring the cluster; wait for it to end"),
                }));
            }
            self.require_keys(&sql).await?;
            if is_migration {
                sql.run("DELETE FROM nodes", &[]).await?;
            } else {
                sql.run("DELETE FROM nodes WHERE role = 'Migration'", &[]).await?;
                Standing::read(&sql).await?.require_live("the cluster")?;
            }
            let insert =
                "INSERT INTO nodes (name, role, lease) VALUES ($1, $2, make_interval(secs => $3)) RETURNING id";
            let row =
                sql.row(insert, &[&config.name, &format!("{:?}", config.role), &config.lease.as_secs_f64()]).await?;
            Ok(row.try_get(0)?)
        });
        let node = enrol.await?;
        self.lease.send_replace(Lease { node, since: asked, until: asked + config.lease, steady: Instant::now() });
        Ok(())
    }

    pub(super) async fn leave(&self) -> Result<u64> {
        let node = self.lease.borrow().node;
        self.database.read(|sql| async move { sql.run("DELETE FROM nodes WHERE id = $1", &[&node]).await }).await
    }

    /// Renews the lease and listens to the peers, on a connection that no transfer can take.
    pub(super) async fn keep_lease(self) {
        loop {
            let Err(error) = self.renew_until_failure().await;
            self.database.outage.probed(Probe::Read, Err(error));
            self.database.forget_connections();
            tokio::time::sleep(RETRY).await;
        }
    }

    async fn renew_until_failure(&self) -> Result<std::convert::Infallible> {
        let (client, mut notifications) = self.database.hosts.find_primary().await?;
        in_time(client.batch_execute(&format!("SET synchronous_commit = off; LISTEN \"{}\"", self.identity))).await?;
        self.hearing.has_begun.cancel();
        let renew = "UPDATE nodes SET renewed = now(), report = coalesce($2, report) WHERE id = $1";
        let (renew, mut report) = (in_time(client.prepare(renew)).await?, self.report.subscribe());
        self.lease.send_modify(|lease| lease.steady = Instant::now());
        report.mark_changed();
        loop {
            let (asked, node) = (Instant::now(), self.lease.borrow().node);
            let news = report.has_changed().unwrap_or(false).then(|| report.borrow_and_update().clone());
            if in_time(client.execute(&renew, &[&node, &news])).await? == 1 {
                self.lease.send_modify(|lease| {
                    if lease.check().is_err() {
                        (lease.since, lease.steady) = (asked, asked);
                    }
                    lease.until = asked + self.config.lease;
                });
            } else if self.config.role == Role::Migration {
                return Err(Error::Fenced);
            } else {
                self.lease.send_modify(|lease| lease.until = asked);
                self.enrol().await?;
                self.config.console.say(message::lease_lost(&self.config.name));
                report.mark_changed();
            }
            self.database.outage.probed(Probe::Read, Ok(()));
            let next = asked + (self.config.lease / 6).min(Duration::from_secs(1));
            while let Ok(notification) = tokio::time::timeout_at(next, notifications.recv()).await {
                self.hear(&notification.ok_or_else(|| away("the connection was closed"))?);
                if Instant::now() >= next {
                    break;
                }
            }
        }
    }

    /// Takes back the leases that have run out.
    pub(super) async fn evict(&self) -> Result<()> {
        let lease = *self.lease.borrow();
        if lease.check().is_err() {
            return Ok(());
        }
        // A lease that ran out a whole lease ago needs no grace from a command, which is gone before it is steady.
        let (steady, is_command) = (lease.steady.elapsed() >= STEADY, self.config.role == Role::Command);
        let overdue =
            "FROM nodes WHERE id <> $1 AND renewed + lease < now() AND ($2 OR $3 AND renewed + 2 * lease < now())";
        let values: super::database::Values = &[&lease.node, &steady, &is_command];
        let any = self.database.read(|sql| async move { sql.rows(&format!("SELECT {overdue}"), values).await });
        if any.await?.is_empty() {
            return Ok(());
        }
        let evict = self.database.durable(|sql| async move {
            sql.rows(&format!("DELETE {overdue} RETURNING name, role = 'Server'"), values).await
        });
        for row in evict.await? {
            if row.try_get(1)? {
                self.config.console.say(message::node_lost(row.try_get::<_, &str>(0)?));
            }
        }
        Ok(())
    }
}
