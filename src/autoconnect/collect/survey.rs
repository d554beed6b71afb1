//! Looking at a partner's folder: what is listed, what each file's size and time are, and what has gone.

use super::{
    Collector,
    file::{File, Job, now, report_unfinished_except},
    ledger::{Passed, Why},
    tracker::{Now, Policy, Sighting},
};
use crate::{
    autoconnect::error::{Result, answered},
    message::Failure,
    transport::{self, Entry, Kind, Listing, Metadata, Reason, Stat, Transport},
};
use futures_util::future::join_all;
use std::{collections::HashMap, time::Duration};

/// The most files of a folder that are watched for a script before it has asked for them.
const MAX_WATCHED: usize = 1000;
/// A temporary name is reported when it has been there so long, and then once a day.
const STALE: i64 = 3600;
const DAY: i64 = 24 * 3600;

/// A listing, by name.
#[derive(Default)]
pub struct Survey {
    entries: Vec<Entry>,
    places: HashMap<String, Vec<usize>>,
    /// Why there may be more.
    pub gap: Option<String>,
    is_watched: bool,
}

pub struct Look {
    pub sighting: Sighting,
    pub is_listed: bool,
    /// Why the server would not tell of the file when it was asked.
    pub refusal: Option<Reason>,
}

impl From<Listing> for Survey {
    fn from(Listing { entries, gap }: Listing) -> Self {
        let mut places = HashMap::<_, Vec<_>>::new();
        entries.iter().enumerate().for_each(|(at, entry)| places.entry(entry.name.clone()).or_default().push(at));
        Self { entries, places, gap, is_watched: false }
    }
}

impl Survey {
    fn named(&self, name: &str) -> impl Iterator<Item = &Entry> {
        self.places.get(name).into_iter().flatten().map(|at| &self.entries[*at])
    }

    /// The listing's metadata serves where the server will not be asked.
    fn sighting(&self, name: &str, stat: &Stat) -> Sighting {
        let listed = Vec::from_iter(self.named(name));
        let metadata = match stat {
            Stat::File(metadata) => metadata.clone(),
            _ => listed.first().map(|entry| entry.metadata.clone()).unwrap_or_default(),
        };
        let sizes = listed.iter().map(|entry| entry.metadata.size).filter(|_| listed.len() > 1).collect();
        Sighting { count: listed.len(), metadata, sizes, is_assumed: false }
    }
}

/// Of a file that the server has told of until now.
pub fn says_gone(stat: &Stat) -> bool {
    matches!(stat, Stat::Absent | Stat::Folder | Stat::Unknown(Reason::Unavailable))
}

async fn stat_all(transport: &dyn Transport, paths: Vec<&str>) -> transport::Result<Vec<Stat>> {
    let mut stats = Vec::new();
    for paths in paths.chunks(transport.features().concurrency) {
        for stat in join_all(paths.iter().map(|path| transport.stat_with_retry(path))).await {
            stats.push(stat?);
        }
    }
    Ok(stats)
}

impl Collector {
    /// Unless the listing `is_needed`, a refusal is only a gap in it.
    pub(super) async fn survey(&mut self, job: &Job<'_>, folder: &str, is_needed: bool) -> Result<()> {
        let listing = match answered(job.transport.list(folder).await)? {
            Err(error) if !is_needed => Listing { entries: Vec::new(), gap: Some(error.to_string()) },
            listing => listing?,
        };
        let is_watched = self.surveys.get(job.key).is_some_and(|survey| survey.is_watched);
        self.surveys.insert(job.key.into(), Survey { is_watched, ..listing.into() });
        Ok(())
    }

    /// A listing may be cut without a word, so the server is also asked about each file that has left it.
    pub(super) async fn forget_what_is_gone(&self, job: &mut Job<'_>, folder: &str) -> Result<()> {
        let survey = &self.surveys[job.key];
        report_unfinished_except(job, |name| survey.places.contains_key(name));
        if survey.gap.is_some() {
            return Ok(());
        }
        let is_missing = |entry: &&super::Entry| entry.is_listed && !survey.places.contains_key(&entry.name);
        let mut missing = Vec::from_iter(job.ledger.entries(job.key).filter(is_missing).cloned());
        missing.sort_by(|one, other| one.name.cmp(&other.name));
        let paths = Vec::from_iter(missing.iter().map(|entry| transport::join(folder, &entry.name)));
        let stats = stat_all(job.transport, paths.iter().map(String::as_str).collect()).await?;
        for (entry, stat) in missing.into_iter().zip(stats) {
            match (stat, &entry.collected) {
                (Stat::File(metadata), Some(file)) if file.stays && file.metadata == metadata => {}
                (Stat::Unknown(Reason::Passing), _) => {}
                _ => job.ledger.set(job.key, super::Entry { name: entry.name, ..Default::default() }),
            }
        }
        Ok(())
    }

    /// The listed names that may be whole files. The operator hears of the others that should not be there for long.
    pub(super) fn finished_files(&self, job: &mut Job<'_>) -> Vec<Entry> {
        let (context, second, mut files) = (job.context, now(job.context).second, Vec::new());
        for listed in &self.surveys[job.key].entries {
            let (name, last) = (&listed.name, transport::split(&listed.name).1);
            let why = match listed.kind {
                Kind::Unsafe => Why::Unsafe,
                // Servers and copying programs keep their own files under such names, and only some servers list them.
                _ if listed.kind == Kind::Folder || last.starts_with('.') => continue,
                _ if self.is_temporary(last) => Why::Temporary,
                _ => {
                    files.push(listed.clone());
                    continue;
                }
            };
            let mut entry = job.ledger.get(job.key, name);
            let mut since = entry.passed.as_ref().filter(|passed| passed.why == why).map(|passed| passed.since);
            let complaint = match (why, since) {
                (Why::Unsafe, None) => Some("its name could lead out of the folder"),
                (Why::Temporary, Some(first)) if second - first >= STALE => {
                    since = Some(second + DAY - STALE);
                    Some("it has had a temporary name for over an hour; see TEMP_SUFFIXES")
                }
                (Why::Temporary, None) => {
                    context.inform(format_args!("{name} has a temporary name, and is passed over"));
                    None
                }
                _ => None,
            };
            if let Some(cause) = complaint {
                context.leave(Some(name), Failure::UNCONFIRMED, format!("{name} is not collected: {cause}"));
            }
            let passed = Passed { why, metadata: Metadata::default(), sha256: None, since: since.unwrap_or(second) };
            (entry.passed, entry.is_listed) = (Some(passed), true);
            job.ledger.set(job.key, entry);
        }
        files
    }

    /// `None` is a folder. A file that the ledger knows from its line in a fresh listing is not asked about.
    pub(super) async fn first_looks(
        &self,
        job: &Job<'_>,
        policy: &Policy,
        chosen: &[Entry],
    ) -> Result<Vec<Option<Look>>> {
        let (survey, now) = (&self.surveys[job.key], now(job.context));
        let is_known = |file: &Entry| {
            let collected = job.ledger.get(job.key, &file.name).collected.filter(|it| it.metadata == file.metadata);
            policy.remembers && collected.is_some_and(|it| policy.recognises(&it, &job.ledger.habits, now))
        };
        let known = Vec::from_iter(chosen.iter().map(is_known));
        let asked = chosen.iter().zip(&known).filter(|(_, is_known)| !**is_known).map(|(file, _)| file.path.as_str());
        let mut stats = stat_all(job.transport, asked.collect()).await?.into_iter();
        let look = |(file, is_known): (&Entry, bool)| {
            let stat = if is_known { Stat::File(file.metadata.clone()) } else { stats.next()? };
            let mut sighting = survey.sighting(&file.name, &stat);
            let is_listed = sighting.count > 0;
            sighting.count = sighting.count.max(1);
            // An earlier command's listing may be out of date.
            if policy.just_one && stat == Stat::Absent {
                sighting.metadata = Metadata::default();
            }
            let refusal = match stat {
                Stat::File(_) => None,
                // Some gateways say so of any path, and the listing knows better.
                Stat::Folder if sighting.metadata.size.is_none() => return None,
                Stat::Folder | Stat::Absent => Some(Reason::NotFound),
                Stat::Unknown(reason) => Some(reason),
            };
            Some(Look { sighting, is_listed, refusal })
        };
        Ok(chosen.iter().zip(known).map(look).collect())
    }

    /// Lists the folder, and tells each of these files' trackers what is there now.
    pub(super) async fn look_again(&mut self, job: &mut Job<'_>, folder: &str, files: Vec<&mut File>) -> Result<()> {
        self.survey(job, folder, false).await?;
        let stats = stat_all(job.transport, files.iter().map(|file| file.path.as_str()).collect()).await?;
        for (file, stat) in files.into_iter().zip(stats) {
            let (survey, before, name) = (&self.surveys[job.key], file.tracker.seen(), &file.tracker.entry.name);
            let mut sighting = survey.sighting(name, &stat);
            let is_there = matches!(stat, Stat::File(_));
            let is_gone = file.answers_stat && says_gone(&stat);
            if (survey.gap.is_some() || !file.tracker.is_listed) && sighting.count < before.count && !is_gone {
                (sighting.count, sighting.is_assumed) = (before.count, !is_there || before.count > 1);
            }
            // A refusal this once is no change of the file's.
            if file.answers_stat && !is_there && sighting.count > 0 && sighting.metadata.is_blank() {
                file.step = file.tracker.give_up("the server no longer tells its size and time");
                continue;
            }
            file.answers_stat = is_there;
            self.watch(job.key, &name.clone(), &sighting.metadata);
            file.step = file.tracker.saw(sighting, now(job.context), &mut job.ledger.habits);
        }
        Ok(())
    }

    /// Since when a file has had this metadata, as far as this call has seen.
    pub(super) fn watch(&mut self, folder: &str, name: &str, metadata: &Metadata) -> Now {
        let fresh = (metadata.clone(), now(&self.context));
        let watched = self.watched.entry((folder.into(), name.into())).or_insert_with(|| fresh.clone());
        if watched.0 != *metadata {
            *watched = fresh;
        }
        watched.1
    }

    pub(super) fn latest_watch(&self) -> Duration {
        self.watched.values().map(|(_, since)| since.elapsed).max().unwrap_or_default()
    }

    /// Begins to watch the folder's other files, so that one wait serves for them all.
    pub(super) async fn watch_the_others(&mut self, job: &Job<'_>) -> Result<()> {
        let Some(survey) = self.surveys.get_mut(job.key).filter(|survey| !survey.is_watched) else { return Ok(()) };
        survey.is_watched = true;
        let is_new =
            |it: &&Entry| it.kind == Kind::File && !self.watched.contains_key(&(job.key.into(), it.name.clone()));
        let others = Vec::from_iter(survey.entries.iter().filter(is_new).take(MAX_WATCHED).cloned());
        let stats = stat_all(job.transport, others.iter().map(|entry| entry.path.as_str()).collect()).await?;
        for (entry, stat) in others.iter().zip(stats) {
            let metadata = self.surveys[job.key].sighting(&entry.name, &stat).metadata;
            self.watch(job.key, &entry.name, &metadata);
        }
        Ok(())
    }
}
