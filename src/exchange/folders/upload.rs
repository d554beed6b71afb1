//! Uploading in the folder view, and renaming what was uploaded.

use super::{
    Folders, Place,
    held::{self, HOLDING, Replaced},
    sent::{Outbox, Sent, listed_until},
};
use crate::{
    access::Right,
    batch::{Batch, MAX_NAME, MailboxId, Target},
    exchange::{Collection, Intake, Refusal},
    repository::{Activity, Function, Label, Note},
};
use std::{collections::HashSet, sync::Arc};

/// Where in the folder view an upload was put.
#[derive(Debug, Clone)]
pub struct Filing {
    sent: Sent,
    /// It has a temporary name.
    pub held: bool,
    outbox: Arc<Outbox>,
}

const NOT_A_FILE: Refusal = Refusal::NotInFolders("A file goes directly into the folder of a mailbox");

impl Folders {
    /// Begins to collect a file whose `intake` this view has made.
    pub async fn collect(&self, intake: Intake) -> Result<Collection, Refusal> {
        if let Some(Filing { sent, held, .. }) = &intake.filing {
            if !held {
                self.restore_unread(&sent.mailbox, &sent.name).await?;
            }
            self.outbox.note_unfinished(sent);
        }
        self.visit.collect(intake).await
    }

    /// How a file is to be collected at `path`. `intake` gives the protocol's part of that.
    pub fn intake(
        &self,
        from: &Place,
        path: &str,
        intake: impl FnOnce(MailboxId, String) -> Intake,
    ) -> Result<Intake, Refusal> {
        let last = path.rsplit('/').next().unwrap_or(path);
        if last.len() > MAX_NAME {
            return Err(Refusal::NotInFolders("The name is too long: it may have 1,024 bytes"));
        }
        // Taken as a name, it would land in this mailbox and not the one that it asks for.
        if Target::has_operands(last) {
            return Err(Refusal::NotInFolders("$$ operands do not apply to folders; send the file to /MAILBOX/name"));
        }
        let Ok(Place::File(mailbox, name)) = self.place(from, path) else { return Err(NOT_A_FILE) };
        let sent = Sent {
            remote: self.name.clone(),
            filed_as: (mailbox.clone(), name.clone()),
            mailbox: mailbox.clone(),
            name: name.clone(),
            bytes: 0,
            time: self.visit.exchange.clock.now(),
            batches: Vec::new(),
            is_requestable: false,
        };
        let filing = Filing { sent, held: self.remote.temp_names.is_temporary(&name), outbox: self.outbox.clone() };
        Ok(Intake { filing: Some(filing), ..intake(mailbox, name) })
    }

    /// Renames a file that the remote has just sent or fetched, or that is held. A held one becomes a batch
    /// like any other, with its event, in one durable step.
    pub async fn rename(&self, here: &Place, from: &str, to: &str) -> Result<(), Refusal> {
        let file = match self.place(here, from) {
            Ok(Place::File(mailbox, name)) => Some((mailbox, name)),
            Ok(_) => return Err(Refusal::NotInFolders("A mailbox cannot be renamed")),
            Err(_) => None,
        };
        let mailbox = file.as_ref().map(|(mailbox, _)| mailbox.clone());
        let record = Activity { mailbox, ..self.visit.detail(Function::Rename) };
        let renamed = async {
            let mut sent = None;
            if let Some((mailbox, name)) = &file {
                // The client means its latest upload, and must not release an earlier one in its place.
                if self.outbox.has_unfinished(mailbox, name) {
                    return Err(Refusal::NotInFolders("The latest upload of that name has not arrived whole"));
                }
                if let Some(held) = self.held(mailbox, name).await? {
                    return self.refile(held, true, here, to).await;
                }
                sent = self.sent(mailbox, name).await?.map(|memory| memory.sent);
            }
            // Where the remote has both sent and fetched a file of this name, it means the later.
            match (sent, self.fetched_at(here, from).await?) {
                (Some(sent), Some(batch)) if batch.sent.is_none_or(|fetched| fetched < sent.time) => {
                    self.refile(sent, false, here, to).await
                }
                (_, Some(batch)) => self.rename_fetched(&batch, here, to).await,
                (Some(sent), None) => self.refile(sent, false, here, to).await,
                (None, None) => {
                    self.stat(here, from).await?;
                    Err(Refusal::NotInFolders("Only a file that you have just sent or fetched can be renamed"))
                }
            }
        };
        let renamed = renamed.await;
        if let (Err(Refusal::NoBatches), Ok(Place::File(mailbox, name))) = (&renamed, self.place(here, to)) {
            self.outbox.note_failed_rename(mailbox, name, self.visit.exchange.clock.now());
        }
        renamed.map_err(|refusal| self.visit.refused(record, refusal))
    }

    /// A batch that has its mailbox or its name from a card takes only the other from a rename. The exits have not seen that pair.
    async fn vet_cards(&self, old: &Sent, new: &Sent, moves: bool) -> Result<(), Refusal> {
        let mut seen = HashSet::from([new.filed_as.clone()]);
        for key in &old.batches {
            let Some(batch) = key.find(&self.visit.exchange).await? else { continue };
            let mailbox = if moves && batch.mailbox == old.filed_as.0 { &new.filed_as.0 } else { &batch.mailbox };
            let name = if batch.name() == old.filed_as.1 { &new.filed_as.1 } else { batch.name() };
            if (mailbox, name) != (&batch.mailbox, batch.name()) && seen.insert((mailbox.clone(), name.into())) {
                self.visit.ask_exits(Right::Add, mailbox, Some(name)).await?;
            }
        }
        Ok(())
    }

    async fn refile(&self, old: Sent, was_held: bool, here: &Place, to: &str) -> Result<(), Refusal> {
        let (visit, exchange) = (&self.visit, &self.visit.exchange);
        let mut intake = self.intake(here, to, |mailbox, name| Intake {
            shorten: self.remote.rename,
            default_id: self.remote.default_id.clone(),
            ..Intake::new(mailbox, name, crate::batch::Format::BINARY)
        })?;
        let Filing { sent: new, held, .. } = intake.filing.take().ok_or(NOT_A_FILE)?;
        if !was_held && new.mailbox != old.mailbox {
            return Err(Refusal::NotInFolders("A batch that has been announced cannot move to another mailbox"));
        }
        if was_held && held && new.is_at(&old.mailbox, &old.name) {
            return Ok(());
        }
        visit.vet(&mut intake).await?;
        visit.authorize(Right::Add, &intake.mailbox)?;
        let (stays_held, Label { mailbox, id, full_name, .. }) = (was_held && held, intake.label(visit));
        let filed_as = (mailbox.clone(), full_name.clone().unwrap_or(id.to_string()));
        let new = Sent { mailbox: new.mailbox, name: new.name, filed_as, ..old.clone() };
        let replaced = if stays_held { held::find(exchange, &self.name, &new.mailbox, &new.name).await? } else { None };
        self.vet_cards(&old, &new, was_held).await?;
        if !stays_held {
            visit.restore_namesakes(&self.name, &new.mailbox, &new.name, old.time).await?;
        }
        let sharing = exchange.sharing(Some(&self.outbox), &[&old, &new]).await?;
        let until = listed_until(stays_held, exchange.clock.now());

        let (old_mailbox, old_name) = old.filed_as.clone();
        let change = move |batch: &mut Batch| {
            if batch.name() == old_name {
                (batch.id, batch.full_name) = (id.clone(), full_name.clone());
            }
            if was_held && batch.mailbox == old_mailbox {
                batch.mailbox = mailbox.clone();
            }
            let fits = if was_held { held::is_held(batch) } else { !batch.flags.has(HOLDING) };
            batch.flags = batch.flags.without(HOLDING.when(!stays_held));
            fits
        };
        let (noted, forgotten, announcer) = (new.clone(), was_held.then(|| old.forgotten()), visit.clone());
        let notes = move |batches: &[Batch]| -> Vec<Note> {
            let sent = noted.clone().made_of(batches.iter());
            let more = match (was_held, stays_held) {
                (_, true) => vec![sent.note()],
                (true, false) => announcer.events(batches.iter()),
                (false, false) => Vec::new(),
            };
            forgotten.iter().cloned().chain(more).chain(sharing.notes(&sent, until)).collect()
        };
        let arrivals = old.batches.iter().map(|key| key.arrival).collect();
        let batches = exchange.repository.amend(arrivals, change, notes).await?.ok_or(Refusal::NoBatches)?;

        let function = if was_held && !stays_held { Function::Add } else { Function::Rename };
        for batch in &batches {
            visit.log(visit.detail(function).of(function, batch).saying(format_args!("renamed from {}", old.name)));
        }
        if !was_held {
            self.outbox.note_former_name(&old);
        }
        let replaced = replaced.map(|held| Replaced::new(held, &self.outbox));
        exchange.sessions.forget(&self.name, |sent| sent.is_at(&old.mailbox, &old.name));
        exchange.sessions.remember(&self.outbox, new.made_of(batches.iter()), until);
        visit.give_up_held(replaced).await;
        exchange.tell_of_events();
        Ok(())
    }
}

impl Collection {
    /// The file as the folder view will know it once it is committed.
    fn as_sent(&self) -> Option<(&Filing, Sent)> {
        let filing = self.intake.filing.as_ref()?;
        let filed_as = (self.first.mailbox.clone(), self.first.name().into());
        let sent = Sent { filed_as, bytes: self.account.bytes, time: self.first.created, ..filing.sent.clone() };
        Some((filing, sent.made_of(self.sealed.iter().map(|part| part.batch()))))
    }

    /// Completes the batches, and keeps `notes` with them. Only `Ok` may be acknowledged.
    pub async fn commit(mut self, mut notes: Vec<Note>) -> Result<Vec<Batch>, Refusal> {
        if let Err(refusal) = self.end().await {
            return Err(self.refuse(refusal).await);
        }
        let visit = self.visit.clone();
        let Some((Filing { held, outbox, .. }, sent)) = self.as_sent().map(|(filing, sent)| (filing.clone(), sent))
        else {
            return self.complete(notes).await;
        };
        let mut replaced = None;
        if held {
            replaced = held::find(&visit.exchange, &sent.remote, &sent.mailbox, &sent.name).await.unwrap_or(None);
            notes.push(sent.note());
        }
        let until = listed_until(held, visit.exchange.clock.now());
        let sharing = visit.exchange.sharing(Some(&outbox), &[&sent]).await;
        notes.extend(sharing.iter().flat_map(|sharing| sharing.notes(&sent, until)));
        // The commit waits out a restart of the database, and is not given up for the sake of that note.
        let batches = self.complete(notes).await?;
        if sharing.is_err() {
            Box::pin(visit.exchange.share_late(&outbox, &sent, until)).await;
        }
        let replaced = replaced.map(|held| Replaced::new(held, &outbox));
        visit.exchange.sessions.remember(&outbox, sent, until);
        visit.give_up_held(replaced).await;
        Ok(batches)
    }
}
