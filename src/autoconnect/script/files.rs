//! Host commands that move files and listings.

use super::{
    commands::{names, operands},
    link::Link,
    patterns,
    session::{Done, Fault, Session, rejected},
    verbs::Verb,
};
use crate::{
    autoconnect::{
        collect::{Fetched, Wanted},
        error::{Error, Result},
        offer::Offer,
        send::{Arrived, Destination, Naming, names::file_name},
    },
    batch::{BatchId, BidPattern, Content, FlagFilter, Format, Selection, Shorten, Target, decode_name},
    exchange::{Intake, Refusal, Request},
    ftp::wire::Representation,
    odf::Separation,
    transport::{self, DataType},
};

pub fn target(parsed: Result<Target, impl std::fmt::Display>) -> Done<Target> {
    parsed.or_else(|error| rejected(601, format!("Command rejected. Path syntax error. {error}")))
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
            let _quiet = self.call.context.transcript.quiet();
            let _ = client.represent(self.way).await;
        }
        outcome
    }

    /// The server and the users, as far as they are not the ODF's. A file there is another than one here.
    fn account(&self) -> String {
        String::from_iter(self.logons.iter().map(|logon| format!("{logon}\n")))
    }

    pub async fn wanted(&mut self, client: &mut Link, intake: Intake, way: Representation) -> Done<Wanted> {
        // Files of one name, size and time in two directories are two files.
        let (mut account, directory) = match self.in_receive_path {
            true => (self.account(), Some(String::new())),
            false => (self.account(), client.directory().await?),
        };
        if directory.is_none() {
            account += &format!("{}\n", self.way_here);
        }
        Ok(Wanted {
            intake,
            data_type: DataType { content: way.content, records: way.records },
            // Only the ledger's checks make it safe to delete a file.
            remembers: self.call.options.collect_once || self.call.entry.server.delete_received,
            directory: directory.unwrap_or_default(),
            account,
        })
    }

    async fn get(&mut self, client: &mut Link, rest: &str) -> Done {
        let operands = operands(rest, 0, usize::MAX)?;
        let [name, local, ..] = operands[..] else {
            return rejected(601, "Command rejected. GET needs a foreign file name and a User Batch ID.");
        };
        let (name, local) = (self.foreign(client, name).await?, target(local.parse())?);
        let given = target(local.file_name().map(|_| local.clone()))?.file_name().ok().flatten();
        let (mailbox, named) = (local.0.mailbox.unwrap_or(self.mailbox.clone()), given.is_some());
        let mut intake = self.call.options.intake(mailbox, given.unwrap_or_default(), self.way, None);
        if named {
            intake.shorten = Shorten::First(BatchId::MAX);
        }
        let wanted = self.wanted(client, intake, self.way).await?;
        match self.call.collector.collect_one(&client.transport(self.way.mode, false)?, &wanted, &name).await? {
            Fetched::Held => Ok(()),
            Fetched::Folder => rejected(550, "Not a plain file."),
        }
    }

    async fn get_many(&mut self, client: &mut Link, rest: &str) -> Done {
        let (patterns, mut several, mut left) = (names(rest)?, Several::default(), Ok(()));
        let intake = self.call.options.intake(self.mailbox.clone(), String::new(), self.way, None);
        let wanted = self.wanted(client, intake, self.way).await?;
        for pattern in patterns {
            let pattern = self.foreign(client, pattern).await?;
            let found = client.find(&pattern).await.map_err(|error| self.call.noted(error))?;
            let transport = client.transport(self.way.mode, false)?;
            let results = self.call.collector.collect_listed(&transport, &wanted, &pattern, found).await?;
            if results.is_empty() {
                several.add(rejected(600, "No files listed from server."))?;
            }
            for fetched in results {
                match fetched {
                    // A file that we do not have is never a success, since the script may go on to delete it.
                    Err(unsettled @ Error::Unsettled(..)) => left = Err(unsettled.into()),
                    outcome => several.add(outcome.map(drop).map_err(Fault::from))?,
                }
            }
        }
        // A real failure must not hide behind the milder reply.
        several.end().and(left)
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
            let name = format!("{command} {:.19}", self.call.context.trace.masked(rest)).trim_end().to_owned();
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

    /// Settles what earlier calls left, at the script's first send.
    async fn destination(&mut self, client: &mut Link) -> Done<Destination> {
        let destination = Destination { account: self.account(), folder: client.directory().await? };
        if !std::mem::replace(&mut self.has_recovered, true) {
            let _quiet = self.call.context.transcript.quiet();
            self.arrived =
                self.call.sender.recover(&client.transport(self.way.mode, true)?, &destination, false).await?;
            self.sent_before.extend(self.arrived.iter().map(|it| it.batch.arrival));
        }
        Ok(destination)
    }

    async fn put(&mut self, client: &mut Link, verb: Verb, selection: Selection, given: Option<&str>) -> Done {
        let joined = self.call.options.separation != Separation::Opt4 && verb != Verb::Scput;
        // Someone else may have fetched it since LOCDIR showed it as waiting.
        let allow_repeat =
            !matches!(selection.pattern, BidPattern::Number(number) if self.seen_waiting.remove(&number));
        let (destination, mut none) = (self.destination(client).await?, Some(Refusal::NoBatches));
        let resolved = self.call.exchange.repository.resolve(selection.clone()).await?;
        let arrived = Vec::from_iter(self.arrived.extract_if(.., |it| resolved.matches(&it.batch)));
        if let Some(first) = arrived.first() {
            self.note_earlier_name(first, given, &destination);
            // The script goes on as it would have then, perhaps to rename the file. Another must not take its place first.
            self.reply(226, "The file arrived in an earlier call.")?;
            if joined || self.call.options.one_batch {
                return self.tell_what_waits(selection).await;
            }
            none = None;
        }
        for request in self.call.requests(selection, joined).await? {
            let offer =
                match self.call.offer(Request { allow_repeat, except: self.sent_before.clone(), ..request }).await {
                    Ok(offer) => offer,
                    Err(Error::Ours(refusal @ (Refusal::NoBatches | Refusal::InUse | Refusal::EmptyBatch))) => {
                        none = none.and(Some(refusal));
                        continue;
                    }
                    Err(error @ Error::Interrupted(_)) => return Err(error.into()),
                    Err(error) => return Err(self.call.noted(error).into()),
                };
            (self.stores, none) = (self.stores + 1, None);
            let placed = match verb {
                Verb::Scput => self.place_copy(client, &offer.first).await,
                _ => self.place(client, verb, &offer, given).await,
            };
            let (naming, way) = match placed {
                Ok(placed) => placed,
                Err(error) => return Err(offer.fail(self.call, error).await.into()),
            };
            let data_type = DataType { content: way.content, records: way.records };
            let (outgoing, _turn) = self.call.outgoing(offer, naming, data_type, verb != Verb::Scput);
            self.call.sender.send(&client.transport(way.mode, true)?, &destination, outgoing).await?;
            if self.call.options.one_batch {
                break;
            }
        }
        none.map_or(Ok(()), |refusal| Err(refusal.into()))
    }

    /// Many scripts put the time into a name, so the PUT of a later call gives another.
    fn note_earlier_name(&mut self, arrived: &Arrived, given: Option<&str>, at: &Destination) {
        let (Some(given), Some(name)) = (given, &arrived.name) else { return };
        let folder = arrived.folder.as_deref().filter(|_| arrived.folder != at.folder);
        let (earlier, wanted) =
            (transport::join(folder.unwrap_or(""), name), self.call.foreign_name(&arrived.batch, Some(given)));
        if earlier != wanted {
            self.call.context.caution(format_args!(
                "batch #{} arrived in an earlier call as {earlier}, so there is no {wanted}; a RENAME takes the earlier name",
                arrived.batch.number
            ));
            self.earlier_names.insert(wanted, earlier);
        }
    }

    async fn tell_what_waits(&mut self, selection: Selection) -> Done {
        let mut pages = self.call.exchange.repository.pages(Selection { filter: FlagFilter::SENDABLE, ..selection });
        let page = pages.next().await?.unwrap_or_default();
        if let Some(batch) = page.iter().find(|batch| !self.sent_before.contains(&batch.arrival)) {
            self.call.context.caution(format_args!(
                "{} (batch #{}) waits for the next PUT, since this one stands for a file of an earlier call",
                batch.name(),
                batch.number
            ));
        }
        Ok(())
    }

    /// A script may delete by a listing or a pattern, and so take what GET or MGET has just left at the partner.
    pub async fn refuse_to_delete_what_is_left(&mut self, client: &mut Link, pattern: &str) -> Done {
        if !self.call.collector.has_left_files() {
            return Ok(());
        }
        let intake = Intake::new(self.mailbox.clone(), String::new(), Format::TEXT);
        let wanted = self.wanted(client, intake, self.way).await?;
        let (folder, last) = transport::split(pattern);
        let left = self.call.collector.left_in(&client.transport(self.way.mode, false)?, &wanted, folder).await?;
        let Some(name) = left.iter().find(|name| patterns::fits(last, name)) else { return Ok(()) };
        self.call
            .context
            .caution(format_args!("{name} has not been collected, so the script may not delete {pattern}"));
        rejected(650, format!("Not deleted: {name} has not been collected."))
    }

    async fn place(
        &self,
        client: &mut Link,
        verb: Verb,
        offer: &Offer<'a>,
        given: Option<&str>,
    ) -> Result<(Naming, Representation)> {
        // The server would change the line ends of a binary file that came as text.
        let binary = !self.typed && offer.content() == Content::Binary;
        let way = Representation { content: if binary { Content::Binary } else { self.way.content }, ..self.way };
        if let Some((folder, _)) = given.and_then(|path| path.rsplit_once('/')) {
            self.call.furnish(&mut client.connection, folder).await?;
        }
        let name = self.call.foreign_name(&offer.first, given);
        let naming = match given {
            _ if verb == Verb::Stou || self.unique && verb != Verb::Stor => {
                Naming::Unique(file_name(offer.first.id.as_str()))
            }
            Some(_) => Naming::Given(name),
            None => Naming::Derived(name),
        };
        Ok((naming, way))
    }
}
