//! The sessions, calls and runs in progress, on this node and on the others.

use crate::{
    batch::Name,
    operator::{
        Operator,
        peers::{Answers, Question},
    },
};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use utoipa::ToSchema;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Session {
    /// Its name for `$$STOP FTPTHRD=`. On a cluster it ends in `@` and its node.
    pub thread: String,
    /// Null except on a cluster.
    node: Option<String>,
    /// `FTP` or `SFTP` for a partner that called, `CALL` for one that a list is calling.
    pub kind: String,
    /// Null before logon.
    pub remote: Option<String>,
    pub address: Option<String>,
    /// The list that is calling.
    pub list: Option<String>,
    pub doing: String,
    /// Of the latest transfer.
    bytes_done: u64,
    /// Null for an upload, whose size is not known.
    bytes_total: Option<u64>,
}

/// One node's.
#[derive(Serialize, Deserialize)]
pub struct Work {
    pub node: Option<String>,
    /// The sessions of partners that called, and how many it admits.
    pub callers: (usize, usize),
    /// With the calls.
    pub session_count: usize,
    pub by_remote: HashMap<String, usize>,
    pub sessions: Vec<Session>,
    pub running: Vec<Name>,
}

pub fn keep_busiest(sessions: &mut Vec<Session>, most: usize) {
    sessions.sort_by_key(|session| session.doing == "IDLE");
    sessions.truncate(most);
}

impl Operator {
    /// Every node has an FTPS0001.
    pub(in crate::operator) fn full_thread(&self, thread: &str) -> String {
        match self.exchange.repository.node_name() {
            Some(node) if !thread.contains('@') => format!("{thread}@{node}"),
            _ => thread.into(),
        }
    }

    pub(super) fn own_sessions(&self) -> Vec<Session> {
        let callers = self.online.iter().flat_map(|online| online.door.roster.present()).map(|seat| {
            let (bytes_done, bytes_total) = seat.progress.read();
            Session {
                kind: if seat.thread.starts_with("SFTP") { "SFTP" } else { "FTP" }.into(),
                thread: self.full_thread(&seat.thread),
                node: self.node(),
                remote: seat.remote.map(|name| name.to_string()),
                address: Some(seat.address.to_string()),
                list: None,
                doing: seat.doing,
                bytes_done,
                bytes_total,
            }
        });
        let calls = self.auto_connect.calls().into_iter().map(|call| Session {
            kind: "CALL".into(),
            thread: self.full_thread(&call.thread),
            node: self.node(),
            remote: Some(call.remote.to_string()),
            address: None,
            list: Some(call.list.to_string()),
            doing: format!("LIST {}", call.list),
            bytes_done: 0,
            bytes_total: None,
        });
        calls.chain(callers).collect()
    }

    pub(in crate::operator) fn own_work(&self, most: usize) -> Work {
        let (mut sessions, mut by_remote) = (self.own_sessions(), HashMap::new());
        for remote in sessions.iter().filter_map(|session| session.remote.clone()) {
            *by_remote.entry(remote).or_default() += 1;
        }
        let is_open = self.online.as_ref().is_some_and(|online| !online.door.roster.is_closed());
        let limit = if is_open { self.exchange.settings().admission.max_sessions } else { 0 };
        let callers = (sessions.iter().filter(|session| session.list.is_none()).count(), limit);
        let session_count = sessions.len();
        if session_count > most {
            keep_busiest(&mut sessions, most);
        }
        Work { node: self.node(), callers, session_count, by_remote, sessions, running: self.auto_connect.running() }
    }

    /// With at most this many sessions of each node.
    pub(in crate::operator) async fn work(&self, most: usize) -> Answers<Work> {
        self.ask_all(Question::Work { most }, self.own_work(most)).await
    }
}
