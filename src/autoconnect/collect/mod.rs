//! Collecting from a partner, by any transport: each file whole and once, or named in a warning.
//!
//! `tracker/` has the rules for one name, and `file.rs` carries them out. This file takes a folder's names through
//! them in rounds, with one listing between rounds, so that a call waits once for all its files to settle.

mod content;
mod download;
mod file;
mod habits;
mod ledger;
mod mailbox;
mod survey;
mod tracker;

use super::{
    context::Context,
    error::{Error, Result},
};
use crate::{
    batch::Content,
    exchange::Intake,
    message::Failure,
    transport::{self, DataType, Listing, Metadata, Reason, Transport},
};
use file::{File, Job, now};
use ledger::{Collected, Entry, Ledger};
use std::{
    collections::{BTreeSet, HashMap, HashSet},
    time::Duration,
};
use survey::Survey;
use tracker::{Now, Policy, Step, Tracker};

/// How often a call lists a folder anew because its listing was cut, and files have since left it.
const MAX_PASSES: usize = 1000;
/// For so many files of a call, a server whose habits are not known is listed at once, to learn them.
const MAX_PROBES: usize = 3;

/// How files are to be collected.
#[derive(Clone)]
pub struct Wanted {
    /// If it has no name, each file gives its own.
    pub intake: Intake,
    pub data_type: DataType,
    /// The ledger keeps each file from being collected again.
    pub remembers: bool,
    /// The working folder, as far as it tells files apart; empty for &RECVPATH.
    pub directory: String,
    /// The server and the user, where a script has chosen others than the ODF's.
    pub account: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fetched {
    /// We have the file, from now or from before.
    Held,
    Folder,
}

/// What a run's earlier attempts have collected without the ledger. A retry must not collect it again.
#[derive(Clone, Default)]
pub struct Collectings(HashMap<String, Collected>);

/// Which names of a folder are wanted.
#[derive(Clone, Copy)]
enum Choice<'a> {
    /// All but those of unfinished files.
    All,
    These(&'a [transport::Entry]),
    /// One file of this path, whether or not it is listed.
    One(&'a transport::Entry),
}

/// The collecting of one call. The operator has been told of every error that it returns.
pub struct Collector {
    context: Context,
    /// Read when it is first needed, and again after it could not be written.
    ledger: Option<Ledger>,
    /// The latest listing of each folder, by its name in the ledger.
    surveys: HashMap<String, Survey>,
    /// Since when each file of those folders has had its metadata.
    watched: HashMap<(String, String), (Metadata, Now)>,
    /// The names in each folder of files that this call has seen, and does not hold.
    left: HashMap<String, BTreeSet<String>>,
    probes: usize,
    collected_before: Collectings,
    pub collected: Collectings,
}

impl Collector {
    pub fn new(context: Context, collected: Collectings) -> Self {
        let (ledger, surveys, watched, left, probes) = Default::default();
        Self { context, ledger, surveys, watched, left, probes, collected_before: collected.clone(), collected }
    }

    /// Every finished file of the working folder. An error ends the call.
    pub async fn collect_all(&mut self, transport: &dyn Transport, wanted: &Wanted) -> Result<()> {
        self.collect(transport, wanted, "", Choice::All).await.map(drop)
    }

    /// The finished files of a script's listing. There is a result for each, and an error for a gap in the listing.
    pub async fn collect_listed(
        &mut self,
        transport: &dyn Transport,
        wanted: &Wanted,
        pattern: &str,
        Listing { entries: mut files, gap }: Listing,
    ) -> Result<Vec<Result<Fetched>>> {
        let is_mailbox = transport.features().is_mailbox;
        files.retain(|file| file.kind == transport::Kind::File);
        for file in Vec::from_iter(files.extract_if(.., |file| !is_mailbox && self.is_temporary(&file.name))) {
            let (folder, name) = transport::split(&file.path);
            self.left.entry(folder_key(transport, wanted, folder).await?).or_default().insert(name.into());
        }
        let mut results = Vec::from_iter(gap.map(|gap| Err(report_gap(&self.context, &gap))));
        let folder = |file: &transport::Entry| if is_mailbox { "" } else { transport::split(&file.path).0 }.to_owned();
        if files.is_empty() {
            // What has gone is forgotten all the same.
            let folder = if is_mailbox { "" } else { transport::split(pattern).0 };
            self.collect(transport, wanted, folder, Choice::These(&[])).await?;
        }
        for files in files.chunk_by(|one, next| folder(one) == folder(next)) {
            results.extend(self.collect(transport, wanted, &folder(&files[0]), Choice::These(files)).await?);
        }
        Ok(results)
    }

    pub async fn collect_one(&mut self, transport: &dyn Transport, wanted: &Wanted, path: &str) -> Result<Fetched> {
        let (folder, name) = if transport.features().is_mailbox { ("", path) } else { transport::split(path) };
        let (name, path, kind) = (name.into(), path.into(), transport::Kind::File);
        let file = transport::Entry { name, path, kind, metadata: Metadata::default() };
        self.collect(transport, wanted, folder, Choice::One(&file)).await?.pop().unwrap_or(Ok(Fetched::Held))
    }

    pub fn has_left_files(&self) -> bool {
        self.left.values().any(|names| !names.is_empty())
    }

    /// The files of a folder that this call has seen, and does not hold.
    pub async fn left_in(&self, transport: &dyn Transport, wanted: &Wanted, folder: &str) -> Result<BTreeSet<String>> {
        Ok(self.left.get(&folder_key(transport, wanted, folder).await?).cloned().unwrap_or_default())
    }

    fn note_left(&mut self, folder: &str, name: &str, is_left: bool) {
        let names = self.left.entry(folder.into()).or_default();
        if is_left {
            names.insert(name.into())
        } else {
            names.remove(name)
        };
    }

    fn is_temporary(&self, name: &str) -> bool {
        let server = &self.context.server;
        server.temp_names.is_temporary(name) || server.temp_suffix.as_ref().is_some_and(|suffix| name.ends_with(suffix))
    }

    async fn collect(
        &mut self,
        transport: &dyn Transport,
        wanted: &Wanted,
        folder: &str,
        choice: Choice<'_>,
    ) -> Result<Vec<Result<Fetched>>> {
        let (context, failures) = (self.context.clone(), self.context.visit.own_counts().collect_failures);
        let work = async {
            let key = &folder_key(transport, wanted, folder).await?;
            let mut ledger = match self.ledger.take() {
                Some(ledger) => ledger,
                None => {
                    let retention = context.exchange.settings().operating.batch_days;
                    Ledger::open(context.repository(), &context.server, now(&context).second, retention).await?
                }
            };
            ledger.open_folder(key).await?;
            let mut job = Job { context: &context, transport, ledger: &mut ledger, wanted, key };
            let results = match transport.features().is_mailbox {
                true => self.collect_batches(&mut job, choice).await,
                false => self.collect_files(&mut job, folder, choice).await,
            };
            // After a failure of ours it may hold what was never committed.
            if !matches!(results, Err(Error::Ours(_))) {
                ledger.write().await?;
                self.ledger = Some(ledger);
            }
            results
        };
        work.await.inspect_err(|error| {
            if context.visit.own_counts().collect_failures == failures && !matches!(error, Error::Interrupted(_)) {
                context.log_left(None, error.failure(), error, true);
            }
            context.report(error);
        })
    }

    async fn collect_files(
        &mut self,
        job: &mut Job<'_>,
        folder: &str,
        choice: Choice<'_>,
    ) -> Result<Vec<Result<Fetched>>> {
        let (mut results, mut tried, mut tried_twice) = (Vec::new(), HashSet::new(), HashSet::new());
        let is_idle = matches!(choice, Choice::These([])) && job.ledger.entries(job.key).next().is_none();
        for _ in 0..if is_idle { 0 } else { MAX_PASSES } {
            if !matches!(choice, Choice::One(_)) || !self.surveys.contains_key(job.key) {
                self.survey(job, folder, matches!(choice, Choice::All)).await?;
                self.forget_what_is_gone(job, folder).await?;
            }
            let mut chosen = match choice {
                Choice::All => self.finished_files(job),
                Choice::These(files) => files.to_vec(),
                Choice::One(file) => vec![file.clone()],
            };
            chosen.retain(|file| tried.insert(file.name.clone()));
            let gap = self.surveys[job.key].gap.clone().filter(|_| matches!(choice, Choice::All));
            if let Some(gap) = gap.as_ref().filter(|_| chosen.is_empty()) {
                report_gap(job.context, gap);
                break;
            }
            let mut files = self.begin(job, chosen, matches!(choice, Choice::One(_)), &mut results).await?;
            let outcome = self.take_rounds(job, folder, &mut files, !matches!(choice, Choice::All)).await;
            let mut unread = 0;
            for mut file in files.into_iter().filter(|_| !matches!(outcome, Err(Error::Ours(_)))) {
                if file.tracker.has_undecided() {
                    file.step = file.tracker.give_up("the call ended before it could be checked");
                }
                unread += usize::from(!matches!(file.step, Step::Done(_)) && !file.tracker.has_gained);
                file.apply_verdicts(job).await?;
                // A cut listing did not show whether the name has more files. A later one may.
                let Tracker { entry, has_gained, .. } = &file.tracker;
                if file.tracker.seen().is_assumed
                    && file.step == Step::Done(tracker::Ending::Held)
                    && (*has_gained || tried_twice.insert(entry.name.clone()))
                {
                    tried.remove(&entry.name);
                }
                results.push(file.conclude(job, self));
            }
            if let Some(error) = outcome.as_ref().err().filter(|_| unread > 0) {
                job.context.leave(
                    None,
                    error.failure(),
                    format!("{unread} more files are left for the next run: {error}"),
                );
            }
            outcome?;
            if gap.is_none() {
                break;
            }
        }
        Ok(results)
    }

    async fn begin(
        &mut self,
        job: &mut Job<'_>,
        chosen: Vec<transport::Entry>,
        just_one: bool,
        results: &mut Vec<Result<Fetched>>,
    ) -> Result<Vec<File>> {
        let (server, features, wanted) = (&job.context.server, job.transport.features(), job.wanted);
        let policy = Policy {
            settle: server.settle,
            verify: server.receive_verify,
            remembers: wanted.remembers,
            deletes: server.delete_received,
            just_one,
            keeps_empty: wanted.intake.keep_empty,
            marks_end: features.marks_end,
            is_converted: features.converts_text
                && (wanted.data_type.content != Content::Binary || wanted.data_type.records),
        };
        let looks = self.first_looks(job, &policy, &chosen).await?;
        looks.iter().flatten().for_each(|look| job.ledger.habits.note_time(&look.sighting.metadata));
        let mut files = Vec::new();
        for (listed, look) in chosen.into_iter().zip(looks) {
            let Some(look) = look else {
                results.push(Ok(Fetched::Folder));
                continue;
            };
            let (mut entry, intake) = (job.ledger.get(job.key, &listed.name), intake_for(wanted, &listed.name, false));
            entry.is_listed |= look.is_listed;
            if !wanted.remembers {
                entry.collected = self.collected_before.0.get(&purpose(job.key, &entry.name, &intake)).cloned();
            } else if let Some(Reason::Passing | Reason::Other) = look.refusal
                && entry.collected.is_none()
                && look.sighting.metadata.is_blank()
                && job.ledger.has_old_fingerprints
            {
                let text = format!("{} is left for the next run: the server cannot tell its size just now", entry.name);
                self.note_left(job.key, &entry.name, true);
                results.push(Err(job.context.leave(Some(&entry.name), Failure::REFUSED, text)));
                continue;
            } else {
                job.take_over(&mut entry, &listed.path, &look.sighting.metadata).await?;
            }
            let since = self.watch(job.key, &entry.name, &look.sighting.metadata);
            let tracker = Tracker::new(policy, entry, look.sighting, since, look.is_listed);
            files.push(File::new(listed.path, tracker, look.refusal.is_none(), intake, job));
        }
        Ok(files)
    }

    /// `looks_ahead` is for a script, which may ask for the folder's other files next.
    async fn take_rounds(
        &mut self,
        job: &mut Job<'_>,
        folder: &str,
        files: &mut [File],
        looks_ahead: bool,
    ) -> Result<()> {
        let is_due = |file: &File, now: Duration| matches!(file.step, Step::Look(time) if time <= now);
        loop {
            for file in files.iter_mut() {
                file.advance(job).await?;
                let habits = &job.ledger.habits;
                if file.step == Step::Look(Duration::ZERO)
                    && !(habits.has_kept || habits.has_handed_out)
                    && self.probes < MAX_PROBES
                {
                    self.probes += 1;
                    self.look_again(job, folder, vec![file]).await?;
                    file.advance(job).await?;
                }
            }
            let times =
                files.iter().filter_map(|file| if let Step::Look(time) = file.step { Some(time) } else { None });
            let Some(last) = times.max() else { return Ok(()) };
            // What has just been read is looked at first. The others wait together, and are read in order.
            let until =
                if files.iter().any(|file| file.step == Step::Look(Duration::ZERO)) { Duration::ZERO } else { last };
            if until > now(job.context).elapsed {
                if looks_ahead {
                    self.watch_the_others(job).await?;
                }
                job.ledger.write().await?;
                let until = until.max(self.latest_watch() + job.context.server.settle);
                job.context.wait_for_files(until.saturating_sub(now(job.context).elapsed)).await?;
            }
            self.look_again(job, folder, files.iter_mut().filter(|file| is_due(file, until)).collect()).await?;
        }
    }

    fn keep_for_retry(&mut self, job: &Job<'_>, intake: &Intake, entry: &Entry) {
        if !job.wanted.remembers {
            self.collected.0.extend(entry.collected.clone().map(|file| (purpose(job.key, &entry.name, intake), file)));
        }
    }
}

/// A folder's name in the ledger.
async fn folder_key(transport: &dyn Transport, wanted: &Wanted, folder: &str) -> Result<String> {
    // Some servers put the working folder in front of each name that they list.
    let is_here = folder.starts_with('/') && transport.folder().await?.as_deref() == Some(folder);
    let place = transport::join(&wanted.directory, if is_here { "" } else { folder });
    Ok(format!("{}{}", wanted.account, transport::tidy(&place)))
}

fn report_gap(context: &Context, gap: &str) -> Error {
    context.leave(None, Failure::UNCONFIRMED, format!("the listing is not complete, so files may be left: {gap}"))
}

/// A script may collect one file twice, into two batches.
fn purpose(folder: &str, name: &str, intake: &Intake) -> String {
    format!("{folder}\n{name}\n{}\n{}", intake.mailbox, intake.name)
}

/// A mailbox lists a name in quotes, or with its batch's number.
fn intake_for(wanted: &Wanted, listed: &str, is_mailbox: bool) -> Intake {
    let own = || match listed.parse::<crate::batch::Target>().ok().filter(|_| is_mailbox) {
        Some(target) => target.bare_name().unwrap_or(listed.into()),
        None => transport::split(listed).1.into(),
    };
    let name = if wanted.intake.name.is_empty() { own() } else { wanted.intake.name.clone() };
    Intake { name, ..wanted.intake.clone() }
}
