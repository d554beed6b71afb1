//! What the cards of a scanned file do: each `$$ADD` begins a batch, under the sender's own grants.

use super::{
    Collection, Intake, Party, Refusal, Visit,
    scan::{Division, Piece, Setup, Stop},
};
use crate::{
    access::Right,
    batch::{Batch, BatchId, Content, Flags, Layout, Operands, Shorten},
    message, repository,
};

/// The most `$$ADD` cards in one file.
const MAX_CARDS: u32 = 10_000;
/// Past this many, remarks are left out, except those that say why the scan stopped or what went wrong.
const MAX_REMARKS: usize = 2_000;

/// What the scan of a file has found, for the sender.
#[derive(Debug, Clone, Default)]
pub struct Account {
    /// Each begins with the number of the card that it is about.
    pub remarks: Vec<String>,
    pub add_cards: u32,
    /// Cards included.
    pub bytes: u64,
    cards: u64,
}

impl Account {
    pub(super) fn remark(&mut self, text: impl std::fmt::Display) {
        match self.remarks.len() {
            ..MAX_REMARKS => self.remarks.push(format!("{:07} {text}", self.cards)),
            MAX_REMARKS => self.remarks.push(format!("{:07} Further remarks are left out", self.cards)),
            _ => {}
        }
    }

    pub(super) fn batch(&mut self, verb: &str, batch: &Batch) {
        self.remark(format_args!("{verb}: ID={} BID='{}' Batch Number={}", batch.mailbox, batch.id, batch.number));
    }

    fn always_remark(&mut self, text: impl std::fmt::Display) {
        self.remarks.push(format!("{:07} {text}", self.cards));
    }

    fn reject(&mut self, text: String, refusal: Refusal) -> Refusal {
        self.always_remark(text);
        refusal
    }
}

/// Looks for `$$ADD` in data that is no longer scanned, where its sender may have meant it as a card.
pub(super) struct Lookout {
    reason: Stop,
    /// The last bytes so far, in which one may have begun.
    tail: Vec<u8>,
    has_seen: bool,
}

impl Lookout {
    /// `$$ADD` and a blank, in ASCII and in EBCDIC.
    const VERBS: [&[u8; 6]; 2] = [b"$$ADD ", b"\x5B\x5B\xC1\xC4\xC4\x40"];
    const TAIL: usize = 5;

    pub fn look(&mut self, data: &[u8]) {
        let holds = |data: &[u8]| Self::VERBS.iter().any(|verb| memchr::memmem::find(data, *verb).is_some());
        self.tail.extend(data.iter().take(Self::TAIL));
        self.has_seen = self.has_seen || holds(&self.tail) || holds(data);
        let latest = if data.len() > Self::TAIL { data } else { &self.tail };
        self.tail = latest[latest.len().saturating_sub(Self::TAIL)..].to_vec();
    }
}

impl Intake {
    pub(super) fn scan_setup(&self, visit: &Visit) -> Setup {
        let (content, layout) = (self.format.content, self.format.layout);
        let is_utility = matches!(*visit.party, Party::Operator(_));
        let fixed = self.attributes.fixed_length().filter(|_| layout == Layout::Bytes);
        let division = match layout {
            Layout::Records => Division::Records,
            Layout::Lines | Layout::LinesKept => Division::Lines(content),
            Layout::Bytes if is_utility && fixed.is_none() => Division::Lines(content),
            Layout::Bytes if content != Content::Binary => Division::Undivided,
            Layout::Bytes if is_utility || self.carriage.has_any(Flags::MODE_BLOCK | Flags::MODE_COMPRESSED) => {
                Division::Records
            }
            Layout::Bytes => Division::Image,
        };
        Setup { scan: self.scan, division, fixed, only_add: is_utility }
    }

    /// The same, as a card or a `$$` file name changes it. The caller sees to VBQ# and SCAN.
    pub fn with(&self, operands: &Operands) -> Self {
        Self {
            mailbox: operands.mailbox.as_ref().unwrap_or(&self.mailbox).clone(),
            disposition: operands.disposition(self.disposition),
            ..self.clone()
        }
    }
}

impl Collection {
    pub(super) async fn take_pieces(&mut self, pieces: Vec<Piece>) -> Result<(), Refusal> {
        for piece in pieces {
            self.account.cards += u64::from(!matches!(piece, Piece::Data(_) | Piece::Stopped(_)));
            match piece {
                Piece::Data(chunk) => self.store(&chunk).await?,
                Piece::Removed(card) => self.account.remark(format_args!("Non-$$ADD command removed: {card}")),
                Piece::Add(card, operands) if self.account.add_cards < MAX_CARDS => self.add(&card, &operands).await?,
                Piece::Add(..) => return Err(self.faulty(format!("a file may hold {MAX_CARDS} $$ADD cards"))),
                Piece::Stopped(reason) => {
                    self.account.always_remark(reason);
                    self.lookout =
                        (!reason.was_asked_for()).then(|| Lookout { reason, tail: Vec::new(), has_seen: false });
                }
                Piece::Faulty(cause) => return Err(self.faulty(cause)),
            }
        }
        Ok(())
    }

    /// Once the data has ended: tells the operator if the open batch holds what may have been meant as a card.
    pub(super) fn warn_of_kept_card(&mut self) {
        if let Some(Lookout { reason, has_seen: true, .. }) = self.lookout.take() {
            let (batch, sender) = (self.open_batch(), self.visit.who());
            self.visit.exchange.console.say(message::card_kept_as_data(
                &batch.mailbox,
                batch.number,
                sender,
                reason as u8,
            ));
            self.account.always_remark("A later $$ADD is stored as data");
        }
    }

    fn faulty(&mut self, cause: String) -> Refusal {
        self.account.reject(format!("$$ command rejected: {cause}. Unable to continue."), Refusal::Card(cause))
    }

    async fn add(&mut self, card: &str, operands: &Operands) -> Result<(), Refusal> {
        let mut intake = Intake { vbq: operands.vbq.or(self.intake.vbq), ..self.intake.with(operands) };
        if let Some(name) = operands.name() {
            (intake.name, intake.shorten) = (name, Shorten::First(BatchId::MAX));
        }
        self.account.remark(match operands.listed().next() {
            Some(_) => format!("$$ADD command: {card}"),
            None => "$$ADD command has no parameters".into(),
        });
        let asked = (intake.mailbox.clone(), intake.name.clone());
        if let Err(refusal) = self.visit.vet(&mut intake).await {
            return Err(self.account.reject("$$ADD rejected by X_SECURE exit".into(), refusal));
        }
        if intake.mailbox != asked.0 {
            self.account.remark(format_args!("$$ADD modified by X_SECURE exit: ID changed to {}", intake.mailbox));
        }
        if intake.name != asked.1 {
            self.account.remark(format_args!("$$ADD modified by X_SECURE exit: BID changed to '{}'", intake.name));
        }
        let profile = format!("{}, MAILBOX.MAILBOX.ONLINE.$$ADD.{}", self.visit.who(), intake.mailbox);
        if intake.mailbox != self.intake.mailbox
            && let Err(refusal) = self.visit.authorize(Right::Add, &intake.mailbox)
        {
            return Err(self.account.reject(format!("$$ADD rejected by security interface: {profile}"), refusal));
        }

        // The batch that began with the file is used for the first card, if no data has gone into it.
        let reuse = self.account.add_cards == 0 && self.current.as_ref().is_some_and(|part| part.is_empty());
        if !reuse {
            self.seal_current().await?;
        }
        let batch = match self.open_for(&intake).await {
            Err(Refusal::Storage(repository::Error::NotAllocated(_))) if operands.vbq.is_some() => {
                self.open_for(&Intake { vbq: self.intake.vbq, ..intake }).await
            }
            opened => opened,
        }?;
        self.account.add_cards += 1;
        if !reuse {
            self.account.batch("Batch created", &Batch { number: batch.number, ..self.first.clone() });
        }
        for (keyword, value) in operands.listed() {
            self.account.remark(format_args!("$$ADD parameter: {keyword} = {value}"));
        }
        self.account.remark(format_args!("$$ADD approved by security interface: {profile}"));
        if let Some(wanted) = operands.vbq.filter(|wanted| *wanted != batch.vbq) {
            self.account.remark(format_args!("$$ADD {wanted} not available, reverting to {}", batch.vbq));
        }
        self.account.batch("$$ADD Batch re-used", &batch);
        Ok(())
    }

    /// Makes the open batch, or else a new one, the one that `intake` describes.
    async fn open_for(&mut self, intake: &Intake) -> Result<Batch, Refusal> {
        let label = intake.label(&self.visit);
        let part = match &mut self.current {
            Some(part) => part.upload.relabel(label).await.map(|()| part)?,
            None => self.current.insert(self.visit.exchange.repository.begin(label).await?.into()),
        };
        Ok(part.upload.batch().clone())
    }
}
