//! The state of the whole server, for a person and for a monitor.

use super::{
    Answer, DoubtFilter, Doubted, Problem,
    digest::{KEPT_HOURS, Traffic},
    log::Record,
    nodes::Node,
    work::{Session, keep_busiest},
};
use crate::{
    batch::Flags,
    clock::age,
    exchange::EndOfBatch,
    operator::{Listed, Operator, Planned},
    repository::{Latency, Search, Waiting},
    tls,
};
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// The most rows in each of the overview's tables.
const MOST: usize = 200;
/// The most files in doubt that the overview shows.
const MOST_DOUBTS: usize = 50;
/// Events beyond this many are not counted.
const MOST_EVENTS: usize = 10_000;

#[derive(Serialize, ToSchema)]
pub struct Period {
    #[schema(value_type = String, format = DateTime)]
    start: Timestamp,
    #[serde(flatten)]
    traffic: Traffic,
}

#[derive(Serialize, ToSchema)]
pub struct Overdue {
    mailbox: String,
    /// All that wait there.
    waiting: u64,
    oldest: Listed,
}

#[derive(Serialize, ToSchema)]
pub struct Fill {
    /// Such as VBQ01 or VLF1.
    pub name: String,
    pub used: u64,
    pub capacity: u64,
    current: bool,
    allocated: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Certificate {
    /// Its subject and its file.
    pub name: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires: Timestamp,
    /// It has expired, or will within SSL_CHECK_CERT_EXPIRE_WARN_DATE days.
    near: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// Why batches cannot be taken; null if they can.
    trouble: Option<String>,
    batches: u32,
    waiting: u64,
    period_seconds: i64,
    /// Oldest first, with no gaps.
    traffic: Vec<Period>,
    /// All of them, of which `sessions` has at most 200, the busy ones first.
    session_count: usize,
    sessions: Vec<Session>,
    /// All of them. `doubts` has the first 50 of the files that they went in.
    batches_in_doubt: usize,
    doubts: Vec<Doubted>,
    /// Failures and possible repeats in that time, newest first.
    failures: Vec<Record>,
    /// Mailboxes whose oldest batch has waited too long, the worst first.
    overdue: Vec<Overdue>,
    /// Uploads under a temporary name for longer than HELD_WARN_TIME.
    held: Vec<Listed>,
    volumes: Vec<Fill>,
    /// Null if batches go to a bucket.
    disk_free: Option<u64>,
    next_runs: Vec<Planned>,
    /// Soonest to expire first.
    certificates: Vec<Certificate>,
    /// Those of a cluster, this one first; otherwise empty.
    nodes: Vec<Node>,
}

/// What a monitor is given. Counts run from the server's start. They and the sessions are this node's own, so that nodes add up.
pub struct Measures {
    pub started: Timestamp,
    pub now: Timestamp,
    pub writable: bool,
    pub total: Traffic,
    pub failures: BTreeMap<u16, u64>,
    pub sessions: Vec<Session>,
    pub nodes: Vec<Node>,
    pub commits: Latency,
    pub queued_lists: usize,
    pub pending_events: usize,
    pub batches: u32,
    pub batches_in_doubt: usize,
    pub waiting: Vec<Waiting>,
    pub volumes: Vec<Fill>,
    pub disk_free: Option<u64>,
    /// Each remote that has batches or is defined by name, with its bytes and its quota.
    pub senders: BTreeMap<String, (u64, Option<u64>)>,
    pub certificates: Vec<Certificate>,
}

impl Operator {
    /// Why batches cannot be taken, if they cannot.
    pub fn trouble(&self) -> Option<String> {
        if self.online.as_ref().is_some_and(|online| online.shutdown.announced.is_cancelled()) {
            Some("the server is shutting down".into())
        } else {
            self.exchange.repository.health().err().map(|error| error.to_string())
        }
    }

    async fn fills(&self) -> (u32, Vec<Fill>) {
        let status = self.exchange.repository.status().await;
        let fills = status.volumes.iter().map(|file| Fill {
            name: file.volume.to_string(),
            used: file.used,
            capacity: file.capacity,
            current: file.current,
            allocated: file.allocated,
        });
        (status.batches, fills.collect())
    }

    fn dated_certificates(&self) -> Vec<Certificate> {
        let (settings, clock) = (self.exchange.settings(), &self.exchange.clock);
        let Some(tls) = &settings.tls else { return Vec::new() };
        let notice = SignedDuration::from_hours(24 * i64::from(tls.expiry_check.map_or(30, |check| check.warn_days)));
        let found = tls::certificates(&self.site, tls, true, clock).into_iter().flatten();
        let mut found = Vec::from_iter(found.map(|one| Certificate {
            near: one.left < notice,
            expires: one.expires,
            name: one.name,
        }));
        found.sort_by_key(|certificate| certificate.expires);
        found
    }

    /// Traffic and failures are those of the last `hours`.
    pub async fn overview(&self, hours: u16, too_long: SignedDuration) -> Answer<Overview> {
        if !(1..=KEPT_HOURS).contains(&hours) {
            return Err(Problem::Invalid(format!("hours runs from 1 to {KEPT_HOURS}")));
        }
        let (repository, now) = (&self.exchange.repository, self.exchange.clock.now());
        let span = i64::from(hours) * 60;
        let step = [1, 5, 15, 30, 60, 180, 360].into_iter().find(|step| span / step <= 72).unwrap_or(720);
        let (last, digest) = (now.as_second() / 60 / step, self.digest().await?);
        let period = |index: i64| {
            let mut traffic = Traffic::default();
            digest.minutes.range(index * step..(index + 1) * step).for_each(|(_, minute)| traffic += *minute);
            Period { start: Timestamp::from_second(index * step * 60).unwrap_or(now), traffic }
        };
        let traffic = (last - span / step + 1..=last).map(period).collect();
        let recent = digest.failures.iter().filter(|record| age(record.time, now).as_mins() < span);
        let failures = recent.cloned().map(Record::from).collect();
        drop(digest);

        let waiting = repository.waiting().await?;
        let late = |Waiting { mailbox, count, oldest }: &Waiting| {
            let oldest = oldest.as_ref().filter(|batch| now.duration_since(batch.created) >= too_long)?;
            Some(Overdue { mailbox: mailbox.to_string(), waiting: *count, oldest: oldest.into() })
        };
        let mut overdue = Vec::from_iter(waiting.iter().filter_map(late));
        overdue.sort_by_key(|mailbox| mailbox.oldest.created);
        overdue.truncate(MOST);
        let to = now.checked_sub(self.exchange.settings().operating.held_time).ok();
        // A search for a rare flag walks the whole index, so it is made only when there is something to find.
        let held = match self.exchange.holds_uploads().await? {
            true => {
                self.search(
                    Search { all_of: Flags::HELD, none_of: Flags::DELETED, to, ..Search::default() },
                    None,
                    MOST,
                )
                .await?
                .batches
            }
            false => Vec::new(),
        };
        let (work, (batches, volumes)) = (self.work(MOST).await.given, self.fills().await);
        let session_count = work.iter().map(|work| work.session_count).sum();
        let mut sessions = work.into_iter().flat_map(|work| work.sessions).collect();
        keep_busiest(&mut sessions, MOST);
        Ok(Overview {
            trouble: self.trouble(),
            batches,
            waiting: waiting.iter().map(|mailbox| mailbox.count).sum(),
            period_seconds: step * 60,
            traffic,
            session_count,
            sessions,
            batches_in_doubt: self.exchange.count_in_doubt().await?,
            doubts: self.doubts(&DoubtFilter::default(), None, MOST_DOUBTS).await?.doubts,
            failures,
            overdue,
            held,
            volumes,
            disk_free: repository.free_bytes().await,
            next_runs: self.planned(&self.exchange.settings().lists, 366, 10).await,
            certificates: self.dated_certificates(),
            nodes: self.nodes().await?,
        })
    }

    pub async fn measures(&self) -> Answer<Measures> {
        let (repository, digest) = (&self.exchange.repository, self.digest().await?);
        let (started, total, failures) = (digest.started, digest.total, digest.failures_by_code.clone());
        drop(digest);
        let (batches, volumes) = self.fills().await;
        let (settings, usages) = (self.exchange.settings(), repository.usages().await?);
        let defined = settings.clients.keys().chain(settings.servers.keys()).cloned();
        let senders = defined.chain(usages.keys().filter_map(|name| name.parse().ok())).map(|name| {
            let bytes = usages.get(name.as_str()).map_or(0, |usage| usage.bytes());
            (name.to_string(), (bytes, settings.limits(&name).quota))
        });
        Ok(Measures {
            senders: senders.collect(),
            started,
            now: self.exchange.clock.now(),
            writable: self.trouble().is_none(),
            total,
            failures,
            sessions: self.own_sessions(),
            nodes: self.nodes().await?,
            commits: repository.latency(),
            queued_lists: self.auto_connect.queued().await.len(),
            pending_events: repository.notes(EndOfBatch::KEYS.into(), MOST_EVENTS).await?.len(),
            batches,
            batches_in_doubt: self.exchange.count_in_doubt().await?,
            waiting: repository.waiting().await?,
            volumes,
            disk_free: repository.free_bytes().await,
            certificates: self.dated_certificates(),
        })
    }
}
