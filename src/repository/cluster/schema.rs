//! Making the tables, and bringing them up to this release's format.

use super::{
    Error, Result,
    connection::Connection,
    database::{Database, away},
};
use std::time::Duration;
use tokio_postgres::error::SqlState;

/// The step to each format, from 1 on.
const STEPS: &[&str] = &[include_str!("schema/1.sql"), include_str!("schema/2.sql")];
pub const FORMAT: i32 = STEPS.len() as i32;
/// How often a step asks for its tables before the database counts as away.
const TRIES: u32 = 10;

/// The schema of a VPF, quoted. A VPF has no character that needs more.
pub fn name(vpf: &str) -> Result<String> {
    match format!("restante_{vpf}") {
        name if name.len() <= 63 => Ok(format!("\"{name}\"")),
        _ => Err(Error::Refused("on a cluster, VPF has at most 54 characters".into())),
    }
}

/// Returns whether the database makes its commits durable.
pub async fn upgrade(database: &Database, schema: &str) -> Result<bool> {
    let connection = database.hosts.find_primary().await?;
    let settings = "SELECT current_setting('server_version_num')::int, current_setting('server_encoding'),
                           current_setting('fsync')::boolean";
    let settings = connection.in_session(connection.row(settings, &[])).await?;
    if settings.try_get::<_, i32>(0)? < 130_000 || !["UTF8", "SQL_ASCII"].contains(&settings.try_get(1)?) {
        return Err(Error::Refused("the database must be PostgreSQL 13 or later, with the encoding UTF8".into()));
    }
    for _ in 0..TRIES {
        connection.begin("").await?;
        match take_steps(&connection, schema).await {
            Ok(version) if version as usize > STEPS.len() => {
                return Err(Error::Newer { path: format!("the schema {schema}").into(), version });
            }
            Ok(_) => return Ok(settings.try_get(2)?),
            Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => connection.say("ROLLBACK").await?,
            Err(error) => return Err(error.into()),
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    Err(away("its tables cannot be upgraded while a long transaction, such as a dump, uses them"))
}

/// Ends the transaction, and returns the format that it found.
async fn take_steps(connection: &Connection, schema: &str) -> Result<u32, tokio_postgres::Error> {
    // Nodes that start together take turns, and a step may take long, so these waits have no limit.
    let sql = &connection.client;
    sql.batch_execute("SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0; SET LOCAL enable_seqscan = on")
        .await?;
    sql.execute("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", &[&schema]).await?;
    let found = sql.query_one("SELECT to_regnamespace($1) IS NULL, to_regclass('format') IS NULL", &[&schema]).await?;
    if found.try_get(0)? {
        sql.batch_execute(&format!("CREATE SCHEMA {schema}")).await?;
    }
    if found.try_get(1)? {
        sql.batch_execute("CREATE TABLE format (version integer NOT NULL); INSERT INTO format VALUES (0)").await?;
    }
    let version = sql.query_one("SELECT version FROM format", &[]).await?.try_get::<_, i32>(0)?.unsigned_abs();
    if let Some(steps @ [_, ..]) = STEPS.get(version as usize..) {
        // The running nodes queue behind a step that waits for a table, so it soon gives way.
        sql.batch_execute("SET LOCAL lock_timeout = '300ms'").await?;
        for step in steps {
            sql.batch_execute(step).await?;
        }
        // Only now has it the primary key that a publication asks for.
        sql.batch_execute(&format!("UPDATE format SET version = {FORMAT}")).await?;
    }
    sql.batch_execute("COMMIT").await.map(|()| version)
}
