//! Finding batches, and acting on one.

use super::{Answer, DoubtFilter, Problem};
use crate::{
    batch::{
        Arrival, Batch, BatchNumber, BidPattern, Disposition, Flags, Format, MailboxId, MailboxPattern, Selection,
    },
    exchange::{Change, Intake, Transmission},
    message::Failure,
    operator::{Listed, Operator},
    repository::Search,
};
use futures_util::{Stream, StreamExt};
use serde::Serialize;
use std::pin::pin;
use utoipa::ToSchema;

const MEANINGS: [(&str, &str); 12] = [
    ("H", "Held under a temporary name, until its sender renames it"),
    ("I", "Incomplete, so it is never sent"),
    ("A", "Added by an operator"),
    ("C", "Collected from a partner"),
    ("D", "Deleted; its data is kept until it is erased"),
    ("R", "Can be requested by a partner"),
    ("T", "Transmitted to a partner"),
    ("E", "Extracted by an operator"),
    ("M", "Can be sent any number of times"),
    ("U", "Cannot be extracted or looked at"),
    ("N", "Cannot be transmitted"),
    ("X", "Binary, so it is never converted"),
];

#[derive(Serialize, ToSchema)]
pub struct BatchPage {
    /// Newest first.
    pub batches: Vec<Listed>,
    /// Give this as `before` for the next page; null on the last.
    pub next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Flag {
    letter: &'static str,
    meaning: &'static str,
}

#[derive(Serialize, ToSchema)]
pub struct Described {
    #[serde(flatten)]
    pub batch: Listed,
    flag_meanings: Vec<Flag>,
    /// A send of it may have reached its partner without being recorded.
    possible_repeat: bool,
}

impl From<&Batch> for Described {
    fn from(batch: &Batch) -> Self {
        let flags = batch.flags.without(Flags::INCOMPLETE.when(batch.flags.has(Flags::HELD)));
        let set = MEANINGS.into_iter().filter(|(letter, _)| flags.has(Flags::of(letter)));
        let flag_meanings = set.map(|(letter, meaning)| Flag { letter, meaning }).collect();
        Self { batch: batch.into(), flag_meanings, possible_repeat: batch.possible_repeat }
    }
}

pub struct NewBatch {
    pub mailbox: MailboxId,
    pub name: String,
    pub text: bool,
    pub multxmit: bool,
}

fn numbered(number: BatchNumber) -> Selection {
    Selection::new(MailboxPattern::ALL, BidPattern::Number(number))
}

impl Operator {
    pub async fn search(&self, search: Search, before: Option<Arrival>, limit: usize) -> Answer<BatchPage> {
        let mut found = self.exchange.repository.search(search, before, limit + 1).await?;
        let more = found.len() > limit;
        found.truncate(limit);
        let next = found.last().filter(|_| more).map(|last| last.arrival.0.to_string());
        Ok(BatchPage { batches: found.iter().map(Listed::from).collect(), next })
    }

    pub(super) async fn stored(&self, number: BatchNumber) -> Answer<Batch> {
        let page = self.exchange.repository.pages(numbered(number)).next().await?;
        page.and_then(|mut page| page.pop()).ok_or_else(|| Problem::NotFound(format!("there is no batch {number}")))
    }

    pub async fn batch(&self, number: BatchNumber) -> Answer<Described> {
        Ok((&self.stored(number).await?).into())
    }

    /// Opens a batch's data, which is logged with `how` and changes no flag.
    pub async fn open(&self, who: &str, number: BatchNumber, how: &str) -> Answer<Transmission> {
        let batch = self.stored(number).await?;
        if batch.flags.has(Flags::UNEXTRACTABLE) {
            return Err(Problem::Conflict(format!("batch {number} is flagged U, so its content cannot be had")));
        }
        Ok(self.visit(who).look(&batch, how).await?)
    }

    async fn apply(&self, who: &str, batch: Batch, change: Change) -> Answer<Described> {
        let number = batch.number;
        let changed = self.visit(who).change(&[batch], &numbered(number).into(), change).await?;
        if !changed.in_use.is_empty() {
            return Err(Problem::Conflict(format!("batch {number} is in use; try again when its transfer has ended")));
        }
        self.batch(number).await
    }

    /// Offers a batch to its mailbox's partner once more.
    pub async fn resend(&self, who: &str, number: BatchNumber) -> Answer<Described> {
        let batch = self.stored(number).await?;
        let obstacle = match batch.flags {
            flags if flags.has(Flags::INCOMPLETE) => "is incomplete",
            flags if flags.has(Flags::NONTRANSMITTABLE) => {
                match self.doubts(&DoubtFilter { batch: Some(number), ..DoubtFilter::default() }, None, 1).await?.doubts
                    [..]
                {
                    [] => "is flagged N; `restante statflg --off N` lifts that",
                    _ => "is in doubt; settle that instead",
                }
            }
            _ => {
                let change = Change::Flags { on: Flags::REQUESTABLE, off: Flags::TRANSMITTED | Flags::DELETED };
                return self.apply(who, batch, change).await;
            }
        };
        Err(Problem::Conflict(format!("batch {number} {obstacle}")))
    }

    pub async fn release(&self, who: &str, number: BatchNumber) -> Answer<Described> {
        match self.stored(number).await? {
            batch if batch.flags.has(Flags::HELD) => self.apply(who, batch, Change::RELEASE).await,
            _ => Err(Problem::Conflict(format!("batch {number} is not held"))),
        }
    }

    pub async fn delete(&self, who: &str, number: BatchNumber) -> Answer<Described> {
        self.apply(who, self.stored(number).await?, Change::DELETE).await
    }

    /// Adds a requestable batch. If `data` fails, or this is dropped, what came is left flagged `I`.
    pub async fn upload(
        &self,
        who: &str,
        NewBatch { mailbox, name, text, multxmit }: NewBatch,
        data: impl Stream<Item = Result<Vec<u8>, String>>,
    ) -> Answer<Described> {
        let intake = Intake {
            disposition: Disposition { xmit: true, multxmit, ..Disposition::default() },
            ..Intake::new(mailbox, name, if text { Format::TEXT } else { Format::BINARY })
        };
        let (mut collection, mut data) = (self.visit(who).collect(intake).await?, pin!(data));
        while let Some(piece) = data.next().await {
            match piece {
                Ok(bytes) => {
                    if let Err(refusal) = collection.write(&bytes.into()).await {
                        return Err(collection.refuse(refusal).await.into());
                    }
                }
                Err(cause) => {
                    collection.fail(Failure::DATA_TRANSFER, &cause).await;
                    return Err(Problem::Invalid(format!("the upload broke off, and is flagged incomplete: {cause}")));
                }
            }
        }
        let batches = collection.commit(Vec::new()).await?;
        batches.first().map(Described::from).ok_or_else(|| Problem::Invalid("the upload made no batch".into()))
    }
}
