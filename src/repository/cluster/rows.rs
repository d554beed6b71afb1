//! Control records as rows of `batches`.

use super::{Error, Result, STEP, database::Sql};
use crate::{
    batch::{Arrival, FlagFilter, MailboxId},
    repository::entry::{self, Cipher, Phase},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio_postgres::Row;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// One copy of a batch's data. Each has a name of its own, so none is ever overwritten.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub tag: u64,
    /// Without the header and the checksums.
    pub length: u64,
    pub cipher: Option<Cipher>,
}

pub type Record = entry::Record<Object>;

impl Record {
    pub fn path(&self) -> String {
        format!("{}/{:012}-{:016x}", self.batch.vbq, self.batch.arrival.0, self.extent.tag).to_lowercase()
    }

    /// The object that it has, or is about to have.
    pub fn object(&self) -> Option<String> {
        (self.extent.length > 0 || self.phase == Phase::Collecting).then(|| self.path())
    }
}

/// The batch whose object this is, by its name.
pub fn owner(object: &str) -> Option<i64> {
    object.split_once('/')?.1.split_once('-')?.0.parse().ok()
}

pub fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("our own types always serialise to memory")
}

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| Error::Database(format!("a stored record is malformed: {error}")))
}

/// PostgreSQL's text cannot hold NUL.
pub fn storable(text: &str) -> String {
    text.replace('\0', "\u{FFFD}")
}

pub fn key(arrival: Arrival) -> i64 {
    i64::try_from(arrival.0).unwrap_or(i64::MAX)
}

pub fn keys(arrivals: &[Arrival]) -> Vec<i64> {
    arrivals.iter().copied().map(key).collect()
}

pub fn arrival(row: &Row, column: usize) -> Result<Arrival> {
    Ok(Arrival(row.try_get::<_, i64>(column)?.cast_unsigned()))
}

/// Waiting batches have runs of their own, which keeps a mailbox quick however many transmitted ones lie behind it.
pub fn run(mailbox: &MailboxId, waiting: bool) -> String {
    format!("{}{mailbox}", u8::from(waiting))
}

pub fn name_run(run: &str, name: &str) -> i64 {
    xxh3_64_with_seed(name.as_bytes(), xxh3_64(run.as_bytes())).cast_signed()
}

#[derive(Serialize)]
struct Columns {
    arrival: i64,
    number: u32,
    name_run: i64,
    id_run: Option<i64>,
    run: String,
    flags: i32,
    vbq: String,
    bytes: u64,
    key_id: Option<i64>,
    object: Option<String>,
    created_ms: i64,
    lower_origin: String,
    lower_name: String,
    record: String,
}

fn columns(records: &[Record]) -> String {
    let columns = |record: &Record| {
        let batch = &record.batch;
        let run = run(&batch.mailbox, FlagFilter::WAITING.admits(batch.flags));
        Columns {
            arrival: key(batch.arrival),
            number: batch.number.get(),
            name_run: name_run(&run, batch.name()),
            id_run: (batch.id.as_str() != batch.name()).then(|| name_run(&run, batch.id.as_str())),
            run,
            flags: batch.flags.bits().cast_signed(),
            vbq: batch.vbq.to_string(),
            bytes: record.extent.length,
            key_id: record.object().and(record.extent.cipher).map(|cipher| cipher.key.0.cast_signed()),
            object: record.object(),
            created_ms: batch.created.as_millisecond(),
            lower_origin: storable(&batch.origin.to_ascii_lowercase()),
            lower_name: storable(&batch.name().to_lowercase()),
            record: json(record),
        }
    };
    json(&Vec::from_iter(records.iter().map(columns)))
}

/// Adds a new batch, held under this ticket, unless its arrival or number is in use.
pub async fn insert(sql: &Sql, record: &Record, ticket: i64, node: i64) -> Result<bool> {
    let insert = "WITH new AS (
            INSERT INTO batches SELECT * FROM json_populate_recordset(NULL::batches, $1::text::json)
            ON CONFLICT DO NOTHING RETURNING arrival
        ) INSERT INTO holds SELECT $2, arrival, $3, true FROM new";
    Ok(sql.run(insert, &[&columns(std::slice::from_ref(record)), &ticket, &node]).await? == 1)
}

/// Rewrites records that this transaction has locked.
pub async fn update(sql: &Sql, records: &[Record]) -> Result<()> {
    let update = "INSERT INTO batches SELECT * FROM json_populate_recordset(NULL::batches, $1::text::json)
        ON CONFLICT (arrival) DO UPDATE
        SET (run, name_run, id_run, flags, vbq, bytes, key_id, object, created_ms, lower_origin, lower_name, record) =
            (EXCLUDED.run, EXCLUDED.name_run, EXCLUDED.id_run, EXCLUDED.flags, EXCLUDED.vbq, EXCLUDED.bytes, EXCLUDED.key_id,
             EXCLUDED.object, EXCLUDED.created_ms, EXCLUDED.lower_origin, EXCLUDED.lower_name, EXCLUDED.record)";
    for step in records.chunks(STEP) {
        sql.run(update, &[&columns(step)]).await?;
    }
    Ok(())
}

pub async fn delete(sql: &Sql, arrivals: &[Arrival]) -> Result<()> {
    sql.run("DELETE FROM batches WHERE arrival = ANY ($1)", &[&keys(arrivals)]).await.map(drop)
}

pub async fn end_holds(sql: &Sql, tickets: &[i64]) -> Result<()> {
    sql.run("DELETE FROM holds WHERE ticket = ANY ($1)", &[&tickets]).await.map(drop)
}

/// A record that nobody else can change, take or let go until this transaction ends, and the tickets that hold it.
pub struct Locked {
    pub record: Record,
    pub held: Vec<i64>,
    /// Those whose nodes still have their leases.
    alive: Vec<i64>,
    sole: Vec<i64>,
}

impl Locked {
    /// Whether another ticket has the sole right to it.
    pub fn is_taken_from(&self, ticket: i64) -> bool {
        self.sole.iter().any(|sole| *sole != ticket)
    }
}

/// Those of these batches that exist, oldest first. All lock in that order, so none can deadlock.
pub async fn lock(sql: &Sql, arrivals: &[Arrival]) -> Result<Vec<Locked>> {
    let (mut keys, mut locked) = (keys(arrivals), Vec::new());
    keys.sort_unstable();
    keys.dedup();
    for step in keys.chunks(STEP) {
        for row in sql.rows("SELECT * FROM lock_batches($1)", &[&step]).await? {
            let (held, alive, sole) = (row.try_get(1)?, row.try_get(2)?, row.try_get(3)?);
            locked.push(Locked { record: parse(row.try_get(0)?)?, held, alive, sole });
        }
    }
    Ok(locked)
}

/// The fence: locks these batches, and fails unless each is still held under its ticket and a lease.
pub async fn fence(sql: &Sql, mut held: Vec<(Arrival, i64)>) -> Result<Vec<Record>> {
    held.sort_unstable();
    let locked = lock(sql, &Vec::from_iter(held.iter().map(|(arrival, _)| *arrival))).await?;
    if locked.len() != held.len()
        || locked.iter().zip(held).any(|(locked, (_, ticket))| !locked.alive.contains(&ticket))
    {
        return Err(Error::Fenced);
    }
    Ok(locked.into_iter().map(|locked| locked.record).collect())
}
