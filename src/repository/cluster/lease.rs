//! A node's lease. It ends when another node deletes the row.
//!
//! The node's own reckoning begins before each renewal is sent, so it ends first. That stops a cut-off node's transfers
//! in good time, but no promise rests on it: commits are fenced in the database.

use super::{Cluster, Error, Result, Role, database::away, outage::Probe, schema::FORMAT};
use crate::{message, repository::migration::Standing};
use std::time::Duration;
use tokio::time::Instant;

const RETRY: Duration = Duration::from_millis(250);
/// The least time between two looks for messages. Anyone may notify, and as often as they like.
const LOOK: Duration = Duration::from_millis(5);

#[derive(Clone, Copy)]
pub struct Lease {
    pub node: i64,
    /// Since when it has been renewed without a break.
    pub since: Instant,
    pub until: Instant,
    /// Since when the database has answered without a break.
    pub steady: Instant,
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
            let insert = "INSERT INTO nodes (name, role, lease, format) VALUES ($1, $2, make_interval(secs => $3), $4)
                          RETURNING id";
            let role = format!("{:?}", config.role);
            let row = sql.row(insert, &[&config.name, &role, &config.lease.as_secs_f64(), &FORMAT]).await?;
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
        let sql = self.database.hosts.find_primary().await?;
        sql.in_session(sql.say(&format!("SET synchronous_commit = off; LISTEN \"{}\"", self.identity))).await?;
        self.read_messages(&sql).await?;
        let renew = "UPDATE nodes SET renewed = now(), report = coalesce($2, report) WHERE id = $1";
        let mut report = self.report.subscribe();
        self.lease.send_modify(|lease| lease.steady = Instant::now());
        report.mark_changed();
        loop {
            let (asked, node) = (Instant::now(), self.lease.borrow().node);
            let news = report.has_changed().unwrap_or(false).then(|| report.borrow_and_update().clone());
            if sql.in_session(sql.run(renew, &[&node, &news])).await? == 1 {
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
            while Instant::now() < next && tokio::time::timeout_at(next, sql.notified()).await.is_ok() {
                self.read_messages(&sql).await?;
                tokio::time::sleep(LOOK).await;
            }
        }
    }
}
