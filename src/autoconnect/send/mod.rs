//! Sending to a partner, by any transport: each file whole and once, or named in a warning.
//!
//! A send is recorded before it begins (`attempt.rs`), under a name that overwrites nothing (`placing.rs`). However it
//! ends, `finding.rs` says what has become of it, and this file flags, holds or releases its batches.

mod attempt;
mod finding;
mod inspect;
pub mod names;
mod placing;
mod recovery;

use super::{
    context::Context,
    error::{Error, Result},
};
use crate::{
    batch::{Arrival, Attributes, Batch, Chunk, Flags, Form, Name},
    exchange::{Doubt, Refusal, Transmission},
    message::Failure,
    repository::Note,
    transport::{self, DataType, NewFile, Reason, Transport},
};
use attempt::Size;
pub(super) use attempt::{Attempt, Stage};
use finding::{Finding, Inquiry};
pub use recovery::Arrived;
use std::collections::{HashMap, HashSet, VecDeque};

/// What a file is to be called.
#[derive(Debug, Clone)]
pub enum Naming {
    /// This, or with the batch's number added if it is taken.
    Free(String),
    /// A script's PUT has made it from the batch's ID.
    Derived(String),
    /// A script has given it.
    Given(String),
    /// The server's choice, or else one that begins so.
    Unique(String),
}

/// Claimed batches that are to go as one file.
pub struct Outgoing {
    pub transmission: Transmission,
    /// As the request for them had it.
    pub audience: Vec<Name>,
    pub naming: Naming,
    pub data_type: DataType,
    pub edi: bool,
    /// The record format, if the server is to be told.
    pub attributes: Option<Attributes>,
}

/// Where files go.
#[derive(Debug, Clone, Default)]
pub struct Destination {
    /// The server and the user, where a script has chosen others than the ODF's.
    pub account: String,
    /// The working folder, if the server tells.
    pub folder: Option<String>,
}

/// What a run's attempts have sent to one remote.
#[derive(Clone, Default)]
pub struct Sendings {
    /// An `M` batch stays sendable, and must not go again in a retry.
    pub batches: HashSet<Arrival>,
    /// Their paths, without case.
    names: HashSet<String>,
}

/// The sending of one call. The operator has been told of every error that it returns.
pub struct Sender {
    context: Context,
    pub progress: Sendings,
    /// The remote's attempts that are on record, once they have been read.
    unfinished: Option<Vec<Attempt>>,
    folders: HashMap<String, placing::Folder>,
}

/// A file's data, with a look ahead to its end.
struct Source {
    ahead: VecDeque<Chunk>,
    has_ended: bool,
    size: Size,
}

impl Source {
    /// Reads on until there are two pieces, or the end. So before the last piece leaves, it is known for the last.
    async fn fill(&mut self, transmission: &mut Transmission, data_type: DataType) -> Result<(), Refusal> {
        while !self.has_ended && self.ahead.len() < 2 {
            match transmission.next().await? {
                Some(chunk) if chunk == Chunk::default() => {}
                Some(chunk) => {
                    self.size.add(&chunk, data_type);
                    self.ahead.push_back(chunk);
                }
                None => self.has_ended = true,
            }
        }
        Ok(())
    }
}

impl Sender {
    pub fn new(context: Context, progress: Sendings) -> Self {
        Self { context, progress, unfinished: None, folders: HashMap::new() }
    }

    fn form(&self, DataType { content, records }: DataType, edi: bool) -> Form {
        Form { content, records, edi, code_page: self.context.server.code_page.clone() }
    }

    async fn keep(&self, notes: Vec<Note>) -> Result<()> {
        Ok(self.context.repository().keep_notes(notes).await?)
    }

    async fn record(&self, attempt: &mut Attempt, stage: Stage) -> Result<()> {
        attempt.stage = stage;
        self.keep(vec![attempt.note(&self.context.server.name)]).await
    }

    /// Sends the file, and flags, holds or releases its batches. `recover` must have been called.
    pub async fn send(&mut self, transport: &dyn Transport, to: &Destination, outgoing: Outgoing) -> Result<()> {
        let Outgoing { mut transmission, audience, naming, data_type, edi, attributes } = outgoing;
        let batches = Vec::from_iter(transmission.batches().cloned());
        let first = batches.first().ok_or(Refusal::NoBatches)?;
        let own = HashSet::<_>::from_iter(batches.iter().map(|batch| batch.arrival));
        let is_of_these = |earlier: &mut Attempt| earlier.batches.iter().any(|(arrival, _)| own.contains(arrival));
        let earlier = Vec::from_iter(self.unfinished.get_or_insert_default().extract_if(.., is_of_these));
        let mut attempt = Attempt {
            mailbox: first.mailbox.clone(),
            batches: batches.iter().map(|batch| (batch.arrival, batch.number)).collect(),
            audience,
            account: to.account.clone(),
            folder: to.folder.clone(),
            name: None,
            temporary: None,
            replaces: false,
            is_own_fragment: false,
            is_unseen: true,
            data_type,
            edi,
            stage: Stage::Retry,
            was_transmitted: first.flags.has(Flags::TRANSMITTED),
            is_resend: earlier.iter().any(|earlier| earlier.is_resend),
            run: Some((self.context.list.clone(), self.context.visit.started)),
        };
        transmission.render_as(self.form(data_type, edi));
        if let Err(error) = self.place(transport, &mut attempt, &naming, first.number, earlier.first()).await {
            self.unfinished.get_or_insert_default().extend(earlier);
            return Err(self.release(transmission, error, false).await);
        }
        let written = self.write(transport, &mut attempt, &earlier, &mut transmission, attributes.as_ref()).await;
        let (is_stored, mut error) = (written.is_ok(), written.err());
        let is_vague = |reason| matches!(reason, Reason::Transfer | Reason::Passing | Reason::Other);
        let mut inquiry = Inquiry {
            is_refusal_vague: error.as_ref().and_then(Error::reason).is_some_and(is_vague),
            context: &self.context,
            transport,
            attempt: &attempt,
            ours: Some(&mut transmission).filter(|_| !matches!(error, Some(Error::Ours(_)))),
            is_fresh: true,
            is_questioned: false,
            was_seen: false,
        };
        let found = match error.take_if(|error| matches!(error, Error::Partner(error) if !error.is_in_step())) {
            Some(lost) => Err(lost),
            None => inquiry.find_out().await,
        };
        let is_acknowledged = is_stored && attempt.temporary.is_none() && !inquiry.is_questioned;
        attempt.is_unseen = !inquiry.was_seen && !transport.features().is_mailbox;
        match found {
            Ok(finding) => self.conclude(attempt, finding, transmission, error, &naming).await,
            Err(lost) if is_acknowledged => {
                let name = describe(&batches);
                self.conclude(attempt, Finding::Arrived, transmission, None, &naming).await?;
                let text = format!("{name} was acknowledged, but its size could not be checked: {lost}");
                self.context.warn(lost.failure(), text);
                Err(lost)
            }
            Err(lost) => {
                let may_have_it = match attempt.stage {
                    Stage::Ending(_) => attempt.temporary.is_none(),
                    stage => matches!(stage, Stage::Stored(_)),
                };
                if let (Stage::Stored(size), None) = (attempt.stage, &attempt.temporary) {
                    attempt.stage = Stage::Ending(size);
                }
                self.unfinished.get_or_insert_default().push(attempt);
                Err(self.release(transmission, lost, may_have_it).await)
            }
        }
    }

    /// Takes the attempt as far as the server's acknowledgement. Each stage is on record before it can be true.
    async fn write(
        &self,
        transport: &dyn Transport,
        attempt: &mut Attempt,
        earlier: &[Attempt],
        transmission: &mut Transmission,
        attributes: Option<&Attributes>,
    ) -> Result<()> {
        let (remote, data_type) = (&self.context.server.name, attempt.data_type);
        let mut source = Source { ahead: VecDeque::new(), has_ended: false, size: Size::default() };
        transmission.seek(0);
        source.fill(transmission, data_type).await?;
        let stage = if source.has_ended { Stage::Ending(source.size) } else { Stage::Writing };
        let replaced = earlier.iter().map(|earlier| earlier.forgotten(remote));
        self.keep(replaced.chain([Attempt { stage, ..attempt.clone() }.note(remote)]).collect()).await?;
        let replace = attempt.replaces || attempt.is_own_fragment || attempt.temporary.is_some();
        let mut upload =
            match transport.write(NewFile { path: attempt.stored_as(), replace, data_type, attributes }).await {
                Ok(upload) => upload,
                Err(error) => {
                    // A refusal has left nothing, and whatever has the name is not ours.
                    let is_refused = error.leaves_session()
                        && !matches!(error, transport::Error::Data(_))
                        && error.reason() != Some(Reason::Transfer);
                    if !is_refused {
                        self.record(attempt, Stage::Writing).await?;
                    } else if error.reason() != Some(Reason::Passing) {
                        attempt.is_own_fragment = false;
                    }
                    // SFTP's version 3 has no status for a name that is taken, as it may be by our own first try.
                    let reason = error.reason().filter(|_| !replace);
                    if reason == Some(Reason::Exists) || reason == Some(Reason::Other) && attempt.is_resend {
                        let second = self.context.clock.now().as_second();
                        self.keep(attempt.name_note(remote, second).into_iter().collect()).await?;
                    }
                    return Err(error.into());
                }
            };
        attempt.stage = stage;
        let copy = async {
            transmission.start().await?;
            while let Some(chunk) = source.ahead.pop_front() {
                source.fill(transmission, data_type).await?;
                if source.has_ended && attempt.stage == Stage::Writing {
                    self.record(attempt, Stage::Ending(source.size)).await?;
                }
                upload.send(chunk).await?;
            }
            Ok(())
        };
        let sent = match copy.await {
            Ok(()) => upload.finish().await.map_err(Error::from),
            Err(theirs @ Error::Partner(_)) => Err(theirs),
            Err(ours) => {
                attempt.stage = Stage::Writing;
                Err(upload.abandon().await.map_or_else(Error::from, |()| ours))
            }
        };
        match sent.as_ref().map_err(Error::reason) {
            // Under its own name it is flagged next, which says as much.
            Ok(()) if attempt.temporary.is_none() => attempt.stage = Stage::Stored(source.size),
            Ok(()) => self.record(attempt, Stage::Stored(source.size)).await?,
            // The server has said that it does not have the file. "No such file" may mean that it has been taken.
            Err(Some(reason)) if !matches!(reason, Reason::NotFound | Reason::Closing) => {
                let stage = if let Stage::Ending(_) = attempt.stage { Stage::Rejected } else { Stage::Writing };
                self.record(attempt, stage).await?;
            }
            Err(_) => {}
        }
        sent
    }

    /// Counts and logs a failed send, and tells the operator.
    async fn release(&self, transmission: Transmission, error: Error, may_have_it: bool) -> Error {
        let what = describe(&Vec::from_iter(transmission.batches().cloned()));
        let next = if may_have_it { "; the next call looks whether it arrived" } else { "" };
        self.context.warn(error.failure(), format_args!("{what} was not sent: {error}{next}"));
        match error {
            Error::Ours(refusal) => transmission.refuse(refusal).await.into(),
            error => {
                transmission.fail(error.failure(), &self.context.masked(&error), may_have_it).await;
                error
            }
        }
    }

    fn closing_notes(&self, attempt: &Attempt) -> Vec<Note> {
        attempt.closing_notes(&self.context.server.name, self.context.clock.now().as_second())
    }

    fn note_arrival(&mut self, attempt: &Attempt) {
        self.progress.batches.extend(attempt.arrivals());
        self.reserve(attempt);
    }

    /// `error` is why the send failed, if it did.
    async fn conclude(
        &mut self,
        attempt: Attempt,
        finding: Finding,
        transmission: Transmission,
        error: Option<Error>,
        naming: &Naming,
    ) -> Result<()> {
        let batches = Vec::from_iter(transmission.batches().cloned());
        if let Finding::Arrived = finding {
            self.note_arrival(&attempt);
            let is_renamed = |name: &&String| matches!(naming, Naming::Free(it) | Naming::Derived(it) if it != *name);
            let remark = attempt.name.as_ref().filter(is_renamed).map(|name| format!("sent as {name}"));
            let flagged = transmission.delivered_with(remark, self.closing_notes(&attempt)).await;
            return flagged.map_err(Error::from).inspect_err(|error| {
                self.context
                    .warn(error.failure(), format_args!("{} arrived, but is not flagged: {error}", describe(&batches)))
            });
        }
        let may_have_it = matches!(finding, Finding::Unknown { .. } | Finding::Astray(_));
        let error = match (self.settle(attempt, finding, &batches).await, error) {
            (Err(ours), _) => ours,
            (Ok(Some(found)), None) => found,
            (Ok(Some(Error::Unsettled(Failure::IN_DOUBT, doubt))), Some(error)) if error.leaves_session() => {
                Error::Unsettled(error.failure(), format!("{error}; {doubt}"))
            }
            (Ok(_), Some(error)) => error,
            (Ok(None), None) => Error::Unsettled(Failure::DATA_TRANSFER, "it did not arrive".into()),
        };
        if !may_have_it {
            return Err(self.release(transmission, error, false).await);
        }
        self.context.warn(error.failure(), format_args!("{} may have arrived: {error}", describe(&batches)));
        transmission.fail(error.failure(), &self.context.masked(&error), true).await;
        Err(error)
    }

    /// Records what follows from any finding but an arrival. Returns what the operator is to be told.
    async fn settle(&mut self, mut attempt: Attempt, finding: Finding, batches: &[Batch]) -> Result<Option<Error>> {
        let (context, remote) = (self.context.clone(), &self.context.server.name.clone());
        let is_locked = batches.iter().any(|batch| batch.transmit_once);
        let (told, is_kept) = match finding {
            Finding::Arrived => (None, false),
            Finding::Waits(error) => (Some(error), true),
            Finding::NotSent { cause, has_fragment } => {
                if let Some(path) = attempt.stored_as().filter(|_| has_fragment) {
                    context.caution(format_args!(
                        "a part of {} may be left as {path}; we could not remove it",
                        describe(batches)
                    ));
                }
                let has_fragment = has_fragment || attempt.stage == Stage::Retry && attempt.is_own_fragment;
                if !has_fragment {
                    (attempt.name, attempt.temporary) = (None, None);
                } else if attempt.temporary.is_some() {
                    attempt.name = None;
                }
                attempt.stage = Stage::Retry;
                (cause, has_fragment || attempt.is_resend)
            }
            Finding::Unknown { cause, may_be_there }
                if !(context.server.hold_in_doubt || attempt.is_resend || is_locked) =>
            {
                // Under the same name it at least leaves no second copy.
                attempt.name.take_if(|_| !may_be_there || attempt.temporary.is_some());
                (attempt.stage, attempt.is_resend) = (Stage::Retry, true);
                let mark = |batch: &mut Batch| !std::mem::replace(&mut batch.possible_repeat, true);
                let note = attempt.note(remote);
                context.repository().revise(attempt.arrivals(), None, mark, move |_| vec![note.clone()]).await?;
                let text = format!("{cause}; it goes once more, as a possible repeat");
                (Some(Error::Unsettled(Failure::IN_DOUBT, text)), true)
            }
            Finding::Unknown { cause, .. } | Finding::Astray(cause) => {
                let name = attempt.name.as_deref().unwrap_or("a name of the server's choice");
                let file = context.masked(transport::join(attempt.folder.as_deref().unwrap_or(""), name));
                let (list, audience, cause) = (context.list.clone(), attempt.audience.clone(), context.masked(cause));
                let doubt = Doubt { remote: remote.clone(), list, file, cause: cause.clone(), audience };
                context.visit.hold_in_doubt(&attempt.arrivals(), doubt, self.closing_notes(&attempt)).await?;
                self.reserve(&attempt);
                return Ok(Some(Error::Unsettled(Failure::IN_DOUBT, format!("{cause}; it is held, flagged N"))));
            }
        };
        self.keep(vec![if is_kept { attempt.note(remote) } else { attempt.forgotten(remote) }]).await?;
        self.unfinished.get_or_insert_default().extend(is_kept.then_some(attempt));
        Ok(told)
    }
}

fn describe(batches: &[Batch]) -> String {
    let more = if batches.len() > 1 { format!(" with {} more", batches.len() - 1) } else { String::new() };
    batches.first().map(|first| format!("{} (batch #{}{more})", first.name(), first.number)).unwrap_or_default()
}
