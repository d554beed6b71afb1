//! Finding batches. Each statement reads a bounded stretch of one index, and says where to go on from.
//!
//! A run is given as a range, since with an equality the planner may prefer to filter the whole table in arrival order.

use super::{
    Cluster, Result, STEP,
    database::Sql,
    notes,
    rows::{self, Record},
};
use crate::{
    batch::{Arrival, Batch, BidPattern, FlagFilter, MailboxId, MailboxPattern, Selection},
    repository::{Search, Waiting, digits},
};
use std::collections::BTreeSet;
use tokio_postgres::{Row, types::ToSql};

/// The most rows that one step of a search looks at.
const WIDEST: usize = 8192;

pub struct Found {
    pub record: Record,
    /// Someone has the sole right to it.
    pub is_taken: bool,
}

/// The first `$2` batches from `$1` on, in each of the runs `$6`.
fn stretch(column: &str, kind: &str, newest_first: bool) -> String {
    let (from, end, order) = if newest_first { ("<=", ">=", "DESC") } else { (">=", "<=", "") };
    format!(
        "SELECT s.* FROM unnest($6::{kind}[]) AS r (wanted), LATERAL (
            SELECT * FROM batches WHERE ({column}, arrival) {from} (wanted, $1) AND {column} {end} wanted
            ORDER BY {column} {order}, arrival {order} LIMIT $2) s"
    )
}

fn runs(mailbox: &MailboxId, only_waiting: bool) -> Vec<String> {
    [true, false]
        .into_iter()
        .take(if only_waiting { 1 } else { 2 })
        .map(|waiting| rows::run(mailbox, waiting))
        .collect()
}

fn prefix(mailboxes: &MailboxPattern) -> String {
    match mailboxes {
        MailboxPattern::One(mailbox) => mailbox.to_string(),
        MailboxPattern::Prefix(prefix) => rows::storable(prefix),
    }
}

/// The last row's batch, if there may be more after it.
fn last(rows: &[Row], size: usize) -> Result<Option<Arrival>> {
    rows.get(size - 1).map(|row| rows::arrival(row, 0)).transpose()
}

/// The selected batches among the next `size` of the narrowest run, oldest first, and where to go on from.
pub async fn scan(
    sql: &Sql,
    selection: &Selection,
    from: Arrival,
    size: usize,
) -> Result<(Vec<Found>, Option<Arrival>)> {
    let only_waiting = selection.filter.implies(FlagFilter::WAITING);
    let (source, wanted): (String, Box<dyn ToSql + Send + Sync>) = match (&selection.pattern, &selection.mailbox) {
        (BidPattern::Number(number), _) => (
            "SELECT * FROM batches WHERE number = $6 AND arrival + 0 >= $1".into(),
            Box::new(number.get().cast_signed()),
        ),
        (BidPattern::Exact(name), MailboxPattern::One(mailbox)) => (
            format!("{} UNION ALL {}", stretch("name_run", "int8", false), stretch("id_run", "int8", false)),
            Box::new(Vec::from_iter(runs(mailbox, only_waiting).iter().map(|run| rows::name_run(run, name)))),
        ),
        (_, MailboxPattern::One(mailbox)) => (stretch("run", "text", false), Box::new(runs(mailbox, only_waiting))),
        (_, MailboxPattern::Prefix(_)) => ("SELECT * FROM batches WHERE arrival >= $1 AND $6".into(), Box::new(true)),
    };
    let query = format!(
        "SELECT arrival, CASE WHEN flags & $3 = 0 AND flags & $4 = $4 AND starts_with(substr(run, 2), $5) THEN record END,
                EXISTS (SELECT FROM holds h WHERE h.arrival = b.arrival AND sole OFFSET 0)
         FROM ({source}) b ORDER BY arrival LIMIT $2"
    );
    let filter = if selection.by_number() { FlagFilter::OFF } else { selection.filter };
    let [refused, required] = filter.sides().map(|flags| flags.bits().cast_signed());
    let (from, limit, prefix) = (rows::key(from), size as i64, prefix(&selection.mailbox));
    let (stretch, mut found) =
        (sql.rows(&query, &[&from, &limit, &refused, &required, &prefix, &*wanted]).await?, Vec::new());
    for row in &stretch {
        let record: Option<Record> = row.try_get::<_, Option<_>>(1)?.map(rows::parse).transpose()?;
        if let Some(record) = record.filter(|record| selection.matches(&record.batch)) {
            found.push(Found { record, is_taken: row.try_get(2)? });
        }
    }
    Ok((found, last(&stretch, size)?.map(|last| Arrival(last.0 + 1))))
}

impl Cluster {
    /// The first `size` selected records from this arrival on.
    pub(super) async fn records(&self, selection: &Selection, from: Arrival, size: usize) -> Result<Vec<Record>> {
        let (mut records, mut next, mut width) = (Vec::new(), Some(from), size.min(STEP));
        while let Some(from) = next.filter(|_| records.len() < size) {
            self.go_on()?;
            let (found, rest) =
                self.database.read(|sql| async move { scan(&sql, selection, from, width).await }).await?;
            records.extend(found.into_iter().map(|found| found.record));
            (next, width) = (rest, STEP);
        }
        records.truncate(size);
        Ok(records)
    }

    /// The next records of all. `from` is `None` at the end.
    pub(super) async fn next_records(&self, from: &mut Option<Arrival>) -> Result<Option<Vec<Record>>> {
        let Some(start) = *from else { return Ok(None) };
        let records = self.records(&Selection::new(MailboxPattern::ALL, BidPattern::Any), start, STEP).await?;
        *from = records.get(STEP - 1).map(|last| Arrival(last.batch.arrival.0 + 1));
        Ok(Some(records))
    }

    pub(super) async fn record(&self, arrival: Arrival) -> Result<Option<Record>> {
        let query = "SELECT record FROM batches WHERE arrival = $1";
        let found = self.database.read(|sql| async move { sql.rows(query, &[&rows::key(arrival)]).await }).await?;
        found.first().map(|row| rows::parse(row.try_get(0)?)).transpose()
    }

    pub async fn page(&self, selection: Selection, from: Arrival, size: usize) -> Result<Vec<Batch>> {
        Ok(self.records(&selection, from, size).await?.into_iter().map(|record| record.batch).collect())
    }

    pub async fn batches(&self, arrivals: Vec<Arrival>) -> Result<Vec<Batch>> {
        let (query, keys) =
            ("SELECT record FROM batches WHERE arrival = ANY ($1) ORDER BY arrival", &rows::keys(&arrivals));
        let found = self.database.read(|sql| async move { sql.rows(query, &[keys]).await }).await?;
        found.iter().map(|row| Ok(rows::parse::<Record>(row.try_get(0)?)?.batch)).collect()
    }

    pub async fn resolve(&self, mut selection: Selection) -> Result<Selection> {
        let BidPattern::NameOr(name, other) = selection.pattern else { return Ok(selection) };
        // The batches first: an erasure between the two then still leaves the name to be found.
        let exact = Selection::new(selection.mailbox.clone(), BidPattern::Exact(name.clone()));
        let held =
            !self.records(&exact, Arrival(0), 1).await?.is_empty() || self.once_held(&exact.mailbox, &name).await?;
        selection.pattern = if held { exact.pattern } else { *other };
        Ok(selection)
    }

    async fn once_held(&self, mailboxes: &MailboxPattern, name: &str) -> Result<bool> {
        let key = &digits::key(prefix(mailboxes));
        let lists = match mailboxes {
            MailboxPattern::One(_) => {
                Vec::from_iter(self.database.read(|sql| async move { notes::read(&sql, key).await }).await?)
            }
            MailboxPattern::Prefix(_) => {
                self.notes(key.clone(), key.clone(), usize::MAX).await?.into_iter().map(|(_, list)| list).collect()
            }
        };
        Ok(lists.iter().any(|list| digits::holds(list, name)))
    }

    pub async fn search(&self, search: Search, before: Option<Arrival>, limit: usize) -> Result<Vec<Batch>> {
        let mailboxes = search.mailbox.clone().unwrap_or(MailboxPattern::ALL);
        let (source, runs) = match &mailboxes {
            MailboxPattern::One(mailbox) => (stretch("run", "text", true), runs(mailbox, false)),
            MailboxPattern::Prefix(_) => {
                ("SELECT * FROM batches WHERE arrival <= $1 AND $6::text[] = '{}'".into(), Vec::new())
            }
        };
        let query = &format!(
            "SELECT arrival, CASE WHEN flags & $3 = 0 AND flags & $4 = $4 AND starts_with(substr(run, 2), $5)
                    AND strpos(lower_name, $7) > 0 AND lower_origin = coalesce($8, lower_origin) AND created_ms BETWEEN $9 AND $10
                    THEN record END
             FROM ({source}) b ORDER BY arrival DESC LIMIT $2"
        );
        let [refused, required] = [search.none_of, search.all_of].map(|flags| flags.bits().cast_signed());
        let (prefix, name) = (prefix(&mailboxes), rows::storable(&search.name.to_lowercase()));
        let origin = search.origin.as_ref().map(|origin| rows::storable(&origin.to_ascii_lowercase()));
        let from = search.from.map_or(i64::MIN, |from| from.as_millisecond());
        let to = search.to.map_or(i64::MAX, |to| to.as_millisecond());
        let (mut next, mut size, mut found) = (before.or(Some(Arrival(u64::MAX))), limit.clamp(1, STEP), Vec::new());
        while let Some(before) = next.filter(|_| found.len() < limit) {
            self.go_on()?;
            let (latest, width) = (rows::key(before) - 1, size as i64);
            let values: super::database::Values =
                &[&latest, &width, &refused, &required, &prefix, &runs, &name, &origin, &from, &to];
            let stretch = self.database.read(|sql| async move { sql.rows(query, values).await }).await?;
            for row in &stretch {
                if let Some(record) = row.try_get::<_, Option<_>>(1)?.filter(|_| found.len() < limit) {
                    found.push(rows::parse::<Record>(record)?.batch);
                }
            }
            (next, size) = (last(&stretch, size)?, (4 * size).min(WIDEST));
        }
        Ok(found)
    }

    pub async fn waiting(&self) -> Result<Vec<Waiting>> {
        let query = "SELECT substr(wanted, 2), count, (
                SELECT record FROM batches WHERE run >= wanted AND run <= wanted AND flags & $1 = 0 ORDER BY run, arrival LIMIT 1)
            FROM (SELECT run AS wanted, count(*) FROM batches WHERE run >= '1' GROUP BY run) w ORDER BY wanted";
        let refused = Waiting::once().sides()[0].bits().cast_signed();
        let waiting = |row: &Row| {
            let oldest: Option<Record> = row.try_get::<_, Option<_>>(2)?.map(rows::parse).transpose()?;
            let (mailbox, count) = (row.try_get::<_, &str>(0)?.parse(), row.try_get::<_, i64>(1)?.cast_unsigned());
            Ok(mailbox.ok().map(|mailbox| Waiting { mailbox, count, oldest: oldest.map(|record| record.batch) }))
        };
        let found = self.database.read(|sql| async move { sql.rows(query, &[&refused]).await }).await?;
        found.iter().filter_map(|row| waiting(row).transpose()).collect()
    }

    pub async fn mailboxes(&self, prefix: String, limit: usize) -> Result<Vec<MailboxId>> {
        // It hops from each run to the next.
        let query = "WITH RECURSIVE hop AS (
                SELECT (SELECT min(run) FROM batches WHERE run >= $1) AS run
                UNION ALL SELECT (SELECT min(run) FROM batches WHERE run > hop.run) FROM hop WHERE starts_with(hop.run, $1)
            ) SELECT substr(run, 2) FROM hop WHERE starts_with(run, $1) LIMIT $2";
        let (most, mut found) = (i64::try_from(limit).unwrap_or(i64::MAX), BTreeSet::new());
        // A delivery moves a batch from the first kind of run to the second, so in this order it is not missed.
        for start in ["1", "0"].map(|waiting| rows::storable(&format!("{waiting}{prefix}"))).iter() {
            for row in self.database.read(|sql| async move { sql.rows(query, &[start, &most]).await }).await? {
                found.extend(row.try_get::<_, &str>(0)?.parse::<MailboxId>());
            }
        }
        Ok(found.into_iter().take(limit).collect())
    }
}
