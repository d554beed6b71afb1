//! The sessions of operators' browsers. A cluster keeps them in notes, so that any node knows them; otherwise they are in memory.

use super::{Access, Credential, Keeper, staff::token_digest};
use crate::{
    clock::age,
    repository::{Note, Result},
    site,
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

const KEYS: &str = "cluster/access/session/";
const LIFE: SignedDuration = SignedDuration::from_hours(12);
/// The oldest makes way for the next.
const MOST: usize = 1000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Session {
    pub credential: Credential,
    pub csrf_token: String,
    began: Timestamp,
}

/// By `key`.
pub type Sessions = HashMap<String, Session>;

/// Whoever reads the database learns no cookie.
fn key(id: &str) -> String {
    format!("{KEYS}{}", token_digest(id))
}

/// The keys of those that must go before another begins.
fn outgoing(sessions: &Sessions, now: Timestamp) -> Vec<String> {
    let mut ages = Vec::from_iter(sessions.iter().map(|(key, session)| (age(session.began, now), key)));
    ages.sort();
    let staying = ages.partition_point(|(age, _)| *age < LIFE).min(MOST - 1);
    ages[staying..].iter().map(|(_, key)| key.to_string()).collect()
}

impl Access {
    pub async fn session(&self, id: &str, now: Timestamp) -> Result<Option<Session>> {
        let session = match &self.keeper {
            Keeper::File(_) => self.sessions.lock().get(&key(id)).cloned(),
            Keeper::Shared(shared) => {
                shared.repository.note(key(id)).await?.and_then(|note| serde_json::from_str(&note).ok())
            }
        };
        Ok(session.filter(|session| age(session.began, now) < LIFE))
    }

    /// Returns its ID, which is a secret.
    pub async fn begin_session(&self, credential: Credential, now: Timestamp) -> Result<String> {
        let (id, session) =
            (site::random_text(48), Session { credential, csrf_token: site::random_text(32), began: now });
        match &self.keeper {
            Keeper::File(_) => {
                let mut sessions = self.sessions.lock();
                outgoing(&sessions, now).iter().for_each(|key| drop(sessions.remove(key)));
                sessions.insert(key(&id), session);
            }
            Keeper::Shared(shared) => {
                let notes = shared.repository.notes(KEYS.into(), 2 * MOST).await?.into_iter();
                let sessions = notes.filter_map(|(key, note)| Some((key, serde_json::from_str(&note).ok()?))).collect();
                let ended = outgoing(&sessions, now).into_iter().map(|key| Note { key, value: None });
                let begun = Note { key: key(&id), value: Some(serde_json::json!(session).to_string()) };
                shared.repository.keep_notes(ended.chain([begun]).collect()).await?;
            }
        }
        Ok(id)
    }

    pub async fn end_session(&self, id: &str) -> Result<()> {
        match &self.keeper {
            Keeper::File(_) => drop(self.sessions.lock().remove(&key(id))),
            Keeper::Shared(shared) => shared.repository.keep_note(Note { key: key(id), value: None }).await?,
        }
        Ok(())
    }
}
