//! What the latest of the activity log adds up to. It is brought up to date when asked, so transfers pay nothing for it.

use super::Answer;
use crate::{
    batch::Name,
    message::Failure,
    operator::Operator,
    repository::{Activity, Function, Kind, LogMark},
};
use jiff::{SignedDuration, Timestamp};
use std::collections::{BTreeMap, HashMap, VecDeque};
use tokio::sync::MutexGuard;

/// How many of the latest log files are read at first: about a million records.
const FIRST_FILES: usize = 64;
pub const KEPT_HOURS: u16 = 31 * 24;
const KEPT_FAILURES: usize = 200;
const KEPT_REFUSALS: usize = 20;

/// Batches and their bytes, in and out, and transfers or logons that failed.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, utoipa::ToSchema)]
pub struct Traffic {
    pub collected: u64,
    pub bytes_collected: u64,
    pub sent: u64,
    pub bytes_sent: u64,
    pub failures: u64,
}

impl std::ops::AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.collected += other.collected;
        self.bytes_collected += other.bytes_collected;
        self.sent += other.sent;
        self.bytes_sent += other.bytes_sent;
        self.failures += other.failures;
    }
}

#[derive(Default)]
pub struct Contact {
    pub last: Option<Activity>,
    /// Logons that failed, in either direction, newest first.
    pub refusals: VecDeque<Activity>,
}

pub struct Digest {
    read_to: Option<LogMark>,
    pub started: Timestamp,
    /// The log has been read up to this node's start. Later records count even if its clock was set back.
    has_own_records: bool,
    /// What this node has done since it started.
    pub total: Traffic,
    pub failures_by_code: BTreeMap<u16, u64>,
    /// By the minute since 1970.
    pub minutes: BTreeMap<i64, Traffic>,
    /// Newest first.
    pub failures: VecDeque<Activity>,
    pub contacts: HashMap<Name, Contact>,
    pub last_runs: HashMap<Name, Activity>,
}

/// Finding nothing to fetch or delete is the usual end of a poll.
fn is_trouble(record: &Activity) -> bool {
    let routine = [Failure::NONE, Failure::NO_BATCHES, Failure::NOT_FOUND, Failure::QUEUED, Failure::UNQUEUED];
    record.kind != Kind::RcSummary && !routine.contains(&record.failure)
}

fn keep(latest: &mut VecDeque<Activity>, record: &Activity, most: usize) {
    latest.truncate(most - 1);
    latest.push_front(record.clone());
}

impl Digest {
    pub fn new(started: Timestamp) -> Self {
        let (total, failures_by_code, minutes, failures, contacts, last_runs) = Default::default();
        Self {
            read_to: None,
            started,
            has_own_records: false,
            total,
            failures_by_code,
            minutes,
            failures,
            contacts,
            last_runs,
        }
    }

    /// A call's own record, and its run's summary, repeat the failure of one of its steps, unless the run was cut short.
    fn repeats(&self, record: &Activity) -> bool {
        let is_call = |record: &Activity| record.function == Some(Function::Conn);
        let before = self.failures.iter().find(|before| (&before.who, before.started) == (&record.who, record.started));
        record.kind == Kind::AcSummary && record.failure != Failure::INTERRUPTED
            || is_call(record) && before.is_some_and(|step| !is_call(step))
    }

    /// `is_remote` keeps names that strangers make up from filling the memory.
    fn add(&mut self, record: Activity, node: Option<&str>, is_remote: impl Fn(&Name) -> bool) {
        let (with_partner, bytes) = (matches!(record.kind, Kind::RcDetail | Kind::AcDetail), record.bytes.unwrap_or(0));
        let traffic = match record.function {
            _ if is_trouble(&record) && !self.repeats(&record) => Traffic { failures: 1, ..Traffic::default() },
            _ if !with_partner || record.failure != Failure::NONE => Traffic::default(),
            Some(Function::Add | Function::Recv) => {
                Traffic { collected: 1, bytes_collected: bytes, ..Traffic::default() }
            }
            Some(Function::Req | Function::Send) => Traffic { sent: 1, bytes_sent: bytes, ..Traffic::default() },
            _ => Traffic::default(),
        };
        *self.minutes.entry(record.time.as_second() / 60).or_default() += traffic;
        let is_own = record.node.as_deref() == node;
        self.has_own_records |= is_own && record.time >= self.started;
        if is_own && self.has_own_records {
            self.total += traffic;
            if record.failure != Failure::NONE && record.kind != Kind::RcSummary && !self.repeats(&record) {
                *self.failures_by_code.entry(record.failure.code()).or_default() += 1;
            }
        }
        if is_trouble(&record) || record.possible_repeat {
            keep(&mut self.failures, &record, KEPT_FAILURES);
        }
        let remote = record.who.as_ref().filter(|_| with_partner).and_then(|who| who.parse().ok()).filter(is_remote);
        if let Some(contact) = remote.map(|remote| self.contacts.entry(remote).or_default()) {
            if record.failure == Failure::NONE {
                contact.last = Some(record);
            } else if matches!(record.function, Some(Function::Signon | Function::Conn)) {
                keep(&mut contact.refusals, &record, KEPT_REFUSALS);
            }
        } else if let (Kind::AcSummary, Some(list)) = (record.kind, record.list.clone()) {
            // A run that was cut short may get its summary only after the next has ended.
            let is_later = |known: &Activity| record.failure == Failure::INTERRUPTED && known.started > record.started;
            if !self.last_runs.get(&list).is_some_and(is_later) {
                self.last_runs.insert(list, record);
            }
        }
    }
}

impl Operator {
    pub(super) async fn digest(&self) -> Answer<MutexGuard<'_, Digest>> {
        let (repository, settings, mut digest) =
            (&self.exchange.repository, self.exchange.settings(), self.digest.lock().await);
        let mut mark = match digest.read_to {
            Some(mark) => mark,
            None => repository.log_mark(FIRST_FILES).await?,
        };
        // On a busy site there is always more.
        let end = repository.log_mark(1).await?;
        while let Some((records, after)) = repository.log_after(mark).await? {
            for record in records {
                digest.add(record, repository.node_name(), |name| {
                    settings.client(name).is_some() || settings.servers.contains_key(name)
                });
            }
            (mark, digest.read_to) = (after, Some(after));
            if mark >= end {
                break;
            }
        }
        let oldest = self.exchange.clock.now().as_second() - SignedDuration::from_hours(KEPT_HOURS.into()).as_secs();
        digest.minutes = digest.minutes.split_off(&(oldest / 60));
        Ok(digest)
    }
}
