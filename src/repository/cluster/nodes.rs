//! Watching the other nodes' rows: for leases that have run out, for a namesake, and for a jump of the database's clock.
//!
//! That clock may be set at any time, so a lease is taken back only when this node has itself seen it go unrenewed.

use super::{Cluster, Result, Role};
use crate::message;
use jiff::{SignedDuration, Timestamp};
use std::{collections::HashMap, time::Duration};
use tokio::time::Instant;

/// After an outage the other nodes get this long to come back too, before their leases are taken.
const STEADY: Duration = Duration::from_secs(3);
/// A smaller change of the database's clock is no jump.
const JUMP: SignedDuration = SignedDuration::from_secs(10);
/// After a jump, whoever was asking about an earlier commit has given up by then.
const CALM: Duration = Duration::from_mins(2);

struct Row {
    id: i64,
    name: String,
    is_server: bool,
    renewed: Timestamp,
    lease: Duration,
}

struct Seen {
    renewed: Timestamp,
    /// When this node first saw that time.
    since: Instant,
    renewals: u64,
}

/// The database's time, at some moment between two of ours.
#[derive(Clone, Copy)]
struct Reading {
    time: Timestamp,
    asked: Instant,
    answered: Instant,
}

#[derive(Default)]
pub struct Watch {
    seen: HashMap<i64, Seen>,
    /// The latest reading, and since when the clock has been seen to run evenly.
    clock: Option<(Reading, Instant)>,
}

impl Watch {
    /// Returns how far the clock has jumped, if it has.
    fn read_clock(&mut self, now: Reading) -> Option<SignedDuration> {
        let (before, even_since) = self.clock.unwrap_or((now, now.answered));
        let ahead = |passed: Duration| {
            now.time.duration_since(before.time) - SignedDuration::try_from(passed).unwrap_or_default()
        };
        let (least, most) = (ahead(now.answered - before.asked), ahead(now.asked - before.answered));
        let jump = (least > JUMP || most < -JUMP).then_some(least);
        self.clock = Some((now, if jump.is_some() { now.answered } else { even_since }));
        jump
    }

    /// The database's time as last read, if the ages that it gives can be trusted.
    pub fn even_time(&self) -> Option<Timestamp> {
        self.clock.filter(|(now, even_since)| now.asked - *even_since >= CALM).map(|(now, _)| now.time)
    }

    /// Notes the renewals, and returns the rows that have just shown that their nodes are alive.
    fn note<'a>(&mut self, rows: &'a [Row], now: Reading) -> Vec<&'a Row> {
        self.seen.retain(|id, _| rows.iter().any(|row| row.id == *id));
        let is_newly_alive = |row: &&Row| {
            let first = Seen { renewed: row.renewed, since: now.answered, renewals: 0 };
            let seen = self.seen.entry(row.id).or_insert(first);
            if seen.renewed == row.renewed {
                return false;
            }
            *seen = Seen { renewed: row.renewed, since: now.answered, renewals: seen.renewals + 1 };
            // One change may be a dead node's last, or a correction after a jump.
            seen.renewals == 2
        };
        rows.iter().filter(is_newly_alive).collect()
    }

    /// `steady` is since when the database has answered this node without a break.
    fn has_run_out(&self, row: &Row, now: Reading, steady: Instant, role: Role) -> bool {
        let age = Duration::try_from(now.time.duration_since(row.renewed)).unwrap_or_default();
        let silent = self.seen.get(&row.id).map_or(Duration::ZERO, |seen| now.asked - seen.since.max(steady));
        // A command is gone before it has seen anything.
        (role == Role::Command && age > 2 * row.lease)
            || (silent >= STEADY && age > row.lease)
            || (silent >= row.lease && now.asked - steady >= STEADY)
    }
}

impl Cluster {
    /// Lets a lease that was last renewed before the database's clock went back run from now.
    pub(super) async fn correct_leases(&self) -> Result<()> {
        let correct = "UPDATE nodes SET renewed = clock_timestamp() WHERE renewed > clock_timestamp() + interval '1s'";
        self.database.tentative(|sql| async move { sql.run(correct, &[]).await.map(drop) }).await
    }

    /// Takes back the leases that have run out, and says what else is amiss.
    pub(super) async fn watch_nodes(&self) -> Result<()> {
        let (lease, asked, config) = (*self.lease.borrow(), Instant::now(), &self.config);
        if lease.check().is_err() {
            return Ok(());
        }
        let query = "SELECT id, name, role = 'Server', renewed, extract(epoch FROM lease)::int8, now() FROM nodes";
        let found = self.database.read(|sql| async move { sql.rows(query, &[]).await }).await?;
        let Some(first) = found.first() else { return Ok(()) };
        let now = Reading { time: first.try_get(5)?, asked, answered: Instant::now() };
        let row = |row: &tokio_postgres::Row| {
            let (id, name, is_server, renewed) = (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?, row.try_get(3)?);
            Ok(Row {
                id,
                name,
                is_server,
                renewed,
                lease: Duration::from_secs(row.try_get::<_, i64>(4)?.unsigned_abs()),
            })
        };
        let mut rows = found.iter().map(row).collect::<Result<Vec<_>>>()?;
        rows.retain(|row| row.id != lease.node);
        {
            let (mut watch, steady) = (self.watch.lock(), self.lease.borrow().steady);
            if let Some(jump) = watch.read_clock(now) {
                let way = if jump.is_negative() { "BACK" } else { "FORWARD" };
                config.console.say(message::database_clock_jumped(way, jump.as_secs().unsigned_abs()));
            }
            let is_namesake = |row: &&Row| row.is_server && config.role == Role::Server && row.name == config.name;
            if watch.note(&rows, now).iter().any(is_namesake) {
                config.console.say(message::node_name_shared(&config.name));
            }
            rows.retain(|row| watch.has_run_out(row, now, steady, config.role));
        }
        for Row { id, name, is_server, renewed, .. } in &rows {
            let evict = "DELETE FROM nodes WHERE id = $1 AND renewed = $2";
            if self.database.durable(|sql| async move { sql.run(evict, &[id, renewed]).await }).await? == 1
                && *is_server
            {
                config.console.say(message::node_lost(name));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After so many of our seconds, with the database's clock this far ahead.
    fn reading(start: Instant, seconds: i64, ahead: i64) -> Reading {
        let asked = start + Duration::from_secs(seconds.unsigned_abs());
        Reading { time: Timestamp::from_second(seconds + ahead).unwrap(), asked, answered: asked }
    }

    /// The second at which a lease of 30 is taken back. The clock jumps at 10, just after a renewal.
    fn taken_at(dies_at: i64, jump: i64) -> Option<i64> {
        let (mut watch, start) = (Watch::default(), Instant::now());
        (0..100).find(|second| {
            let last = dies_at.min(*second);
            let renewed = reading(start, last, if last > 10 { jump } else { 0 }).time;
            let rows = [Row { id: 1, name: "n".into(), is_server: true, renewed, lease: Duration::from_secs(30) }];
            let now = reading(start, *second, if *second >= 10 { jump } else { 0 });
            watch.note(&rows, now);
            watch.has_run_out(&rows[0], now, start, Role::Server)
        })
    }

    #[test]
    fn only_a_dead_nodes_lease_is_taken_back_whichever_way_the_clock_jumps() {
        assert_eq!([0, 86_400, -86_400].map(|jump| taken_at(i64::MAX, jump)), [None; 3]);
        assert_eq!([0, 86_400, -86_400].map(|jump| taken_at(8, jump)), [Some(38), Some(11), Some(38)]);
    }

    #[test]
    fn ages_are_not_trusted_soon_after_a_jump_and_a_slow_answer_is_none() {
        let (mut watch, start) = (Watch::default(), Instant::now());
        let slow = Reading { asked: start + Duration::from_secs(1), ..reading(start, 30, 0) };
        let readings = [(130, 0), (131, 3600), (200, 3600), (260, 3600), (261, 0)];
        let readings = readings.map(|(seconds, ahead)| reading(start, seconds, ahead));
        let outcomes = [reading(start, 0, 0), slow]
            .into_iter()
            .chain(readings)
            .map(|reading| (watch.read_clock(reading).map_or(0, |jump| jump.as_secs()), watch.even_time().is_some()));
        let expected = [(0, false), (0, false), (0, true), (3600, false), (0, false), (0, true), (-3600, false)];
        assert_eq!(Vec::from_iter(outcomes), expected);
    }
}
