//! What a RETR sends: claimed batches in the mailbox view, or one file in the folder view.

use crate::{
    batch::{Batch, Chunk},
    exchange::{Download, Refusal, Transmission},
    message::Failure,
};

pub enum Source {
    Batches(Box<Transmission>),
    File(Box<Download>),
}

impl Source {
    pub fn batches(&self) -> Vec<&Batch> {
        match self {
            Self::Batches(transmission) => transmission.batches().collect(),
            Self::File(download) => vec![download.batch()],
        }
    }

    /// Call it before sending anything. A file's first piece does the same for it.
    pub async fn start(&mut self) -> Result<(), Refusal> {
        match self {
            Self::Batches(transmission) => transmission.start().await,
            Self::File(_) => Ok(()),
        }
    }

    pub async fn next(&mut self) -> Result<Option<Chunk>, Refusal> {
        match self {
            Self::Batches(transmission) => transmission.next().await,
            Self::File(download) => download.next().await,
        }
    }

    /// The client has read to the end.
    pub async fn delivered(self) -> Result<(), Refusal> {
        match self {
            Self::Batches(transmission) => transmission.delivered().await,
            Self::File(download) => download.finished().await,
        }
    }

    pub async fn refuse(self, refusal: Refusal) -> Refusal {
        match self {
            Self::Batches(transmission) => transmission.refuse(refusal).await,
            Self::File(download) => download.refuse(refusal).await,
        }
    }

    pub async fn fail(self, failure: Failure, cause: &str, maybe_delivered: bool) {
        match self {
            Self::Batches(transmission) => transmission.fail(failure, cause, maybe_delivered).await,
            // A data connection that never came about belongs in the log too.
            Self::File(download) => download.fail_aloud(failure, cause, maybe_delivered).await,
        }
    }
}
