//! Notes, as rows.

use super::{Cluster, Result, STEP, database::Sql};
use crate::repository::Note;
use std::collections::BTreeMap;

const READ: &str = "SELECT value FROM notes WHERE head = substring($1::bytea FOR 512) AND digest = sha256($1)";

fn text(row: &tokio_postgres::Row, column: usize) -> Result<String> {
    Ok(String::from_utf8_lossy(row.try_get(column)?).into_owned())
}

pub async fn read(sql: &Sql, key: &str) -> Result<Option<String>> {
    sql.rows(READ, &[&key.as_bytes()]).await?.first().map(|row| text(row, 0)).transpose()
}

/// The same, and no other such reader gets past it until this transaction ends, whether or not the note exists.
pub async fn lock(sql: &Sql, key: &str) -> Result<Option<String>> {
    sql.take_turn("notes", key.as_bytes()).await?;
    sql.rows(&format!("{READ} FOR UPDATE"), &[&key.as_bytes()]).await?.first().map(|row| text(row, 0)).transpose()
}

pub async fn write(sql: &Sql, notes: &[Note]) -> Result<()> {
    let keep = "INSERT INTO notes SELECT * FROM unnest($1::bytea[], $2::bytea[])
                ON CONFLICT (head, digest) DO UPDATE SET value = EXCLUDED.value";
    let forget = "DELETE FROM notes WHERE key = ANY ($1::bytea[])
                  AND head = ANY (ARRAY(SELECT substring(given FOR 512) FROM unnest($1) given))";
    let mut latest = BTreeMap::new();
    latest.extend(notes.iter().map(|note| (note.key.as_bytes(), note.value.as_deref().map(str::as_bytes))));
    for step in Vec::from_iter(latest).chunks(STEP) {
        let (keys, values): (Vec<_>, Vec<_>) = step.iter().filter_map(|(key, value)| Some((*key, (*value)?))).unzip();
        let gone = Vec::from_iter(step.iter().filter(|(_, value)| value.is_none()).map(|(key, _)| *key));
        if !keys.is_empty() {
            sql.run(keep, &[&keys, &values]).await?;
        }
        if !gone.is_empty() {
            sql.run(forget, &[&gone]).await?;
        }
    }
    Ok(())
}

impl Cluster {
    pub async fn note(&self, key: String) -> Result<Option<String>> {
        let key = &key;
        self.database.read(|sql| async move { read(&sql, key).await }).await
    }

    pub async fn notes(&self, prefix: String, from: String, limit: usize) -> Result<Vec<(String, String)>> {
        let query = "SELECT key, value FROM notes
            WHERE head BETWEEN substring($1::bytea FOR 512) AND substring($2::bytea FOR 512) AND key BETWEEN $1 AND $2
            ORDER BY head, key LIMIT $3";
        // No UTF-8 text holds the byte FF.
        let (end, limit) = ([prefix.as_bytes(), &[0xFF]].concat(), i64::try_from(limit).unwrap_or(i64::MAX));
        let values: super::database::Values = &[&from.as_bytes(), &end, &limit];
        let found = self.database.read(|sql| async move { sql.rows(query, values).await }).await?;
        found.iter().map(|row| Ok((text(row, 0)?, text(row, 1)?))).collect()
    }

    pub async fn keep_notes(&self, notes: Vec<Note>) -> Result<()> {
        let notes = &notes;
        self.database.durable(|sql| async move { write(&sql, notes).await }).await
    }

    pub async fn swap_note(&self, key: String, expected: Option<String>, notes: Vec<Note>) -> Result<bool> {
        let (key, expected, notes) = (&key, &expected, &notes);
        let swap = self.database.durable(|sql| async move {
            if lock(&sql, key).await? == *expected { write(&sql, notes).await.map(|()| true) } else { Ok(false) }
        });
        swap.await
    }
}
