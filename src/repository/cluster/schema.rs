//! Making the tables, and bringing them up to this release's format.

use super::{
    Error, Result,
    database::{Database, in_time},
};

/// The step to each format, from 1 on.
const STEPS: &[&str] = &[include_str!("schema/1.sql")];

/// The schema of a VPF, quoted. A VPF has no character that needs more.
pub fn name(vpf: &str) -> Result<String> {
    match format!("restante_{vpf}") {
        name if name.len() <= 63 => Ok(format!("\"{name}\"")),
        _ => Err(Error::Refused("on a cluster, VPF has at most 54 characters".into())),
    }
}

/// Returns whether the database makes its commits durable.
pub async fn upgrade(database: &Database, schema: &str) -> Result<bool> {
    let (mut client, _open) = database.hosts.find_primary().await?;
    let settings = "SELECT current_setting('server_version_num')::int, current_setting('server_encoding'),
                           current_setting('fsync')::boolean";
    let settings = in_time(client.query_one(settings, &[])).await?;
    if settings.try_get::<_, i32>(0)? < 130_000 || !["UTF8", "SQL_ASCII"].contains(&settings.try_get(1)?) {
        return Err(Error::Refused("the database must be PostgreSQL 13 or later, with the encoding UTF8".into()));
    }
    // Nodes that start together take turns, and a step may take long, so these waits have no limit.
    let sql = in_time(client.transaction()).await?;
    sql.batch_execute("SET LOCAL lock_timeout = 0; SET LOCAL enable_seqscan = on").await?;
    sql.execute("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", &[&schema]).await?;
    let found = sql.query_one("SELECT to_regnamespace($1) IS NULL, to_regclass('format') IS NULL", &[&schema]).await?;
    if found.try_get(0)? {
        sql.batch_execute(&format!("CREATE SCHEMA {schema}")).await?;
    }
    if found.try_get(1)? {
        sql.batch_execute("CREATE TABLE format (version integer NOT NULL); INSERT INTO format VALUES (0)").await?;
    }
    let version = sql.query_one("SELECT version FROM format", &[]).await?.try_get::<_, i32>(0)?.unsigned_abs();
    let newer = || Error::Newer { path: format!("the schema {schema}").into(), version };
    for step in STEPS.get(version as usize..).ok_or_else(newer)? {
        sql.batch_execute(step).await?;
        sql.batch_execute("UPDATE format SET version = version + 1").await?;
    }
    sql.commit().await?;
    Ok(settings.try_get(2)?)
}
