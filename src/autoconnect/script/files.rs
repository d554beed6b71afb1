//! Host commands that move files and listings.

use super::{
    commands::{names, operands},
    session::{Done, Fault, Session, rejected},
    verbs::Verb,
};
use crate::{
    autoconnect::{
        call::{Error, Result},
        fetch::{Fetched, own_name},
        link::Link,
        receive::{is_finished_file, is_hidden},
        store::{Offer, Placing},
    },
    batch::{
        BatchId, BidPattern, Content, FlagFilter, Format, Selection, Shorten, Target, decode_name, wildcard_matches,
    },
    exchange::{Intake, Refusal, Request},
    ftp::{client, wire::Representation},
    odf::Separation,
};

pub fn target(parsed: Result<Target, impl std::fmt::Display>) -> Done<Target> {
    parsed.or_else(|error| rejected(601, format!("Command rejected. Path syntax error. {error}")))
}

/// A file that we do not have is never a success, since the script may go on to delete it.
fn left(cause: &str) -> Done {
    rejected(650, format!("Left for the next run: {cause}."))
}

/// The outcome of a command that takes several names: it goes on after one that fails, and reports the first.
#[derive(Default)]
pub struct Several(Option<Fault>);

impl Several {
    pub fn add(&mut self, outcome: Done) -> Done {
        match outcome {
            Err(Fault::Failed(error)) if !error.leaves_session() => return Err(error.into()),
            Err(fault) => drop(self.0.get_or_insert(fault)),
            Ok(()) => {}
        }
        Ok(())
    }

    pub fn end(self) -> Done {
        self.0.map_or(Ok(()), Err)
    }
}

impl<'a> Session<'_, 'a> {
    pub async fn transfer(&mut self, client: &mut Link, verb: Verb, rest: &str) -> Done {
        self.has_transferred |= !matches!(verb, Verb::Dir | Verb::List | Verb::Nlst);
        let outcome = match verb {
            Verb::Get => self.get(client, rest).await,
            Verb::Mget => self.get_many(client, rest).await,
            Verb::Scget => self.copy_in(client, rest).await,
            Verb::Dir | Verb::List | Verb::Nlst => self.list(client, verb, rest).await,
            _ => self.put_many(client, verb, rest).await,
        };
        if !matches!(&outcome, Err(Fault::Failed(Error::Partner(error))) if !error.is_in_step()) {
            // For a QUOTE that depends on it. If it fails, the next command finds out.
            let _quiet = self.call.transcript.quiet();
            let _ = client.represent(self.way).await;
        }
        outcome
    }

    /// Tells the operator of a file that failed, whatever the script makes of it. A file that is not there is no failure.
    pub fn noted<T>(&mut self, outcome: Result<T>, fetching: bool) -> Done<T> {
        match &outcome {
            Err(Error::Partner(client::Error::Refused(_, denial)))
                if fetching && matches!(&denial.text[..3], "450" | "550") => {}
            Err(Error::Interrupted(_)) | Ok(_) => {}
            Err(error) => self.call.note(error),
        }
        Ok(outcome?)
    }

    /// Files of one name, size and time in two directories are two files.
    pub async fn find_folder(&mut self, client: &mut Link) -> Done {
        let matters = self.call.remembers_files() && !self.in_receive_path;
        self.call.folder = if matters { client.directory().await?.unwrap_or_default() } else { String::new() };
        Ok(())
    }

    async fn get(&mut self, client: &mut Link, rest: &str) -> Done {
        let operands = operands(rest, 0, usize::MAX)?;
        let [name, local, ..] = operands[..] else {
            return rejected(601, "Command rejected. GET needs a foreign file name and a User Batch ID.");
        };
        let (name, local) = (self.foreign(client, name).await?, target(local.parse())?);
        let given = target(local.file_name().map(|_| local.clone()))?.file_name().ok().flatten();
        let (mailbox, named) = (local.0.mailbox.unwrap_or(self.mailbox.clone()), given.is_some());
        let mut intake =
            self.call.options.intake(mailbox, given.unwrap_or_else(|| base_name(client, &name)), self.way, None);
        if named {
            intake.shorten = Shorten::First(BatchId::MAX);
        }
        self.find_folder(client).await?;
        let fetched = self.call.fetch(client, &name, self.way, intake).await;
        match self.noted(fetched, true)? {
            Fetched::Held => Ok(()),
            Fetched::Left(cause) => left(cause),
            Fetched::Directory => Err(Fault::Negative),
        }
    }

    async fn get_many(&mut self, client: &mut Link, rest: &str) -> Done {
        let (patterns, mut several) = (names(rest)?, Several::default());
        let blank = self.call.options.intake(self.mailbox.clone(), String::new(), self.way, None);
        let mut passed_over = Ok(());
        self.find_folder(client).await?;
        for pattern in patterns {
            let pattern = self.foreign(client, pattern).await?;
            let found = matching(client, &pattern).await;
            let mut found = self.noted(found, true)?;
            found.retain(|name| is_finished_file(&self.call.entry.server, name));
            if found.is_empty() {
                several.add(rejected(600, "No files listed from server."))?;
            }
            for name in found {
                let intake = Intake { name: base_name(client, &name), ..blank.clone() };
                let fetched = self.call.fetch(client, &name, self.way, intake).await;
                match self.noted(fetched, true) {
                    Ok(Fetched::Left(cause)) => passed_over = left(cause),
                    outcome => several.add(outcome.map(drop))?,
                }
            }
        }
        // A real failure must not hide behind the milder reply.
        several.end().and(passed_over)
    }

    async fn list(&mut self, client: &mut Link, verb: Verb, rest: &str) -> Done {
        let kept = self.call.options.keep_listings;
        let (command, keep) = match verb {
            Verb::Dir => ("LIST", kept.dir),
            Verb::List => ("LIST", kept.list),
            _ => ("NLST", kept.names),
        };
        let name = self.foreign(client, rest).await?;
        let listing = client.listing(command, &name).await?;
        if verb == Verb::Dir {
            self.listing = Some(("DIR.", decode_name(&listing).lines().map(String::from).collect()));
        }
        if keep && !listing.is_empty() {
            let name = format!("{command} {:.19}", self.call.trace.masked(rest)).trim_end().to_owned();
            let intake = Intake {
                carriage: Representation::default().flags(),
                vbq: self.call.options.vbq.spend(),
                ..Intake::new(self.mailbox.clone(), name, Format::TEXT)
            };
            let mut collection = self.call.visit.collect(intake).await?;
            match collection.write(&listing.into()).await {
                Ok(()) => drop(collection.commit(Vec::new()).await?),
                Err(refusal) => return Err(collection.refuse(refusal).await.into()),
            }
        }
        Ok(())
    }

    /// The local batches that an operand names, as far as the session's options admit them.
    pub fn selection(&self, target: &Target, filter: FlagFilter) -> Done<Selection> {
        let pattern = target.pattern().or_else(|error| rejected(601, format!("Command rejected. {error}")))?;
        let mailbox = target.0.mailbox.as_ref().unwrap_or(&self.mailbox).clone();
        Ok(Selection { filter, ..self.call.options.selection(mailbox, pattern) })
    }

    async fn put_many(&mut self, client: &mut Link, verb: Verb, rest: &str) -> Done {
        if rest.is_empty() {
            return rejected(601, "Command rejected. User Batchid required to put a file.");
        }
        let mut locals = match verb {
            Verb::Mput => names(rest)?,
            Verb::Scput => operands(rest, 1, 1)?,
            _ => operands(rest, 1, 2)?,
        };
        if verb == Verb::Scput {
            self.require_mailbox(client)?;
        }
        let given = match locals.len() == 2 && verb != Verb::Mput {
            true => Some(self.foreign(client, locals.remove(1)).await?),
            false => None,
        };
        let (filter, mut several) = (self.call.options.dir_filter.spend(), Several::default());
        for local in locals {
            let selection = self.selection(&target(local.parse())?, filter)?;
            match self.put(client, verb, selection, given.as_deref()).await {
                none @ Err(Fault::Failed(Error::Ours(Refusal::NoBatches | Refusal::EmptyBatch))) => {
                    several.add(none)?
                }
                // What follows may tell the partner that the file before it has come.
                sent => sent?,
            }
        }
        several.end()
    }

    async fn put(&mut self, client: &mut Link, verb: Verb, selection: Selection, given: Option<&str>) -> Done {
        let joined = self.call.options.separation != Separation::Opt4 && verb != Verb::Scput;
        // Someone else may have fetched it since LOCDIR showed it as waiting.
        let allow_repeat =
            !matches!(selection.pattern, BidPattern::Number(number) if self.seen_waiting.remove(&number));
        let mut none = Some(Refusal::NoBatches);
        for request in self.call.requests(selection, joined).await? {
            let may_clash = joined && given.is_none() && !client.is_mailbox();
            let folder = if may_clash { Some(client.directory().await?.unwrap_or_default()) } else { None };
            let offer =
                match self.call.offer(Request { allow_repeat, except: self.sent_before.clone(), ..request }).await {
                    Ok(offer) => offer,
                    Err(Error::Ours(refusal @ (Refusal::NoBatches | Refusal::InUse | Refusal::EmptyBatch))) => {
                        none = none.and(Some(refusal));
                        continue;
                    }
                    Err(error) => return self.noted(Err(error), false),
                };
            let placing = match verb {
                Verb::Scput => self.place_copy(client, &offer).await,
                _ => self.place(client, verb, &offer, given, folder.clone()).await,
            };
            (self.stores, none) = (self.stores + 1, None);
            let name = placing.as_ref().ok().and_then(|placing| placing.name.clone());
            let sent = self.call.send_file(client, offer, placing).await;
            self.noted(sent, false)?;
            self.call.progress.stored.extend(folder.zip(name));
            if self.call.options.one_batch {
                break;
            }
        }
        none.map_or(Ok(()), |refusal| Err(refusal.into()))
    }

    /// `folder` is the partner's directory, if the name is one that other batches could get too.
    async fn place(
        &self,
        client: &mut Link,
        verb: Verb,
        offer: &Offer<'a>,
        given: Option<&str>,
        folder: Option<String>,
    ) -> Result<Placing> {
        let unique = verb == Verb::Stou || self.unique && verb != Verb::Stor;
        // The server would change the line ends of a binary file that came as text.
        let binary = !self.typed && offer.content() == Content::Binary;
        let way = Representation { content: if binary { Content::Binary } else { self.way.content }, ..self.way };
        if let Some((folder, _)) = given.and_then(|path| path.rsplit_once('/')) {
            self.call.furnish(client, folder).await?;
        }
        let (mut name, mut is_free) = ((!unique).then(|| self.call.foreign_name(&offer.first, given)), false);
        if let Some(name) = name.as_mut().filter(|_| !client.is_mailbox()) {
            let size = match client.size(name).await {
                Err(error) if !error.leaves_session() => return Err(error.into()),
                size => size,
            };
            is_free = matches!(size, Ok(None));
            // A name of our own making must not wipe out batches that this run has just flagged `T`.
            let is_ours = folder.is_some_and(|folder| self.call.progress.stored.contains(&(folder, name.clone())));
            if is_ours && matches!(size, Ok(Some(_))) {
                *name = format!("{name}.#{}", offer.first.number);
                is_free = true;
            }
        }
        self.call.announce(client, &offer.first).await?;
        Ok(Placing { name, way, is_free })
    }
}

fn base_name(client: &Link, path: &str) -> String {
    let name = own_name(client, path);
    name.rsplit('/').next().unwrap_or_default().into()
}

/// The names that fit a pattern, as RETR takes them. Some servers know no wildcards, and some leave off the directory.
async fn matching(client: &mut Link, pattern: &str) -> Result<Vec<String>> {
    let mut names = client.names(pattern).await?;
    if client.is_mailbox() {
        return Ok(names);
    }
    let (mut folder, last) = pattern.split_at(pattern.rfind('/').map_or(0, |at| at + 1));
    if !last.contains(['*', '?', '[']) {
        let is_itself = matches!(&names[..], [only] if only.eq_ignore_ascii_case(last));
        if !is_itself && names.iter().any(|name| !name.contains('/')) && client.is_directory(pattern).await? {
            folder = pattern;
        }
    } else if names.is_empty() && last.len() <= 128 {
        names = client.names(folder).await?;
        // As in a shell, no wildcard finds a hidden file.
        let fits = |name: &str| wildcard_matches(last, name) && (is_hidden(last) || !is_hidden(name));
        names.retain(|name| fits(name.rsplit('/').next().unwrap_or_default()));
    }
    let whole = |name: String| match folder.is_empty() || name.contains('/') {
        true => name,
        false => format!("{}/{name}", folder.trim_end_matches('/')),
    };
    Ok(names.into_iter().map(whole).collect())
}
