//! What a program or a page asks of the operator API, with typed answers. Fields may be added, but never changed or taken away.

mod batches;
mod digest;
mod doubts;
mod lists;
mod log;
mod nodes;
mod overview;
mod partners;
mod preview;
mod work;

pub use batches::{BatchPage, Described, NewBatch};
pub use digest::Digest;
pub use doubts::{DoubtFilter, DoubtPage, Doubted};
pub use lists::{Dialog, Lists};
pub use log::LogPage;
pub use nodes::{Differences, Setup};
pub use overview::{Measures, Overview};
pub use partners::{Block, Partner};
pub use preview::{Preview, Showing};

use super::Operator;
use crate::{
    exchange::{Party, Refusal, Visit},
    message::Message,
    repository,
};

/// Why a request was not carried out.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("{0}")]
    NotFound(String),
    /// The request can never succeed as it stands.
    #[error("{0}")]
    Invalid(String),
    /// It cannot succeed as things stand.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Unavailable(String),
}

pub type Answer<T> = Result<T, Problem>;

impl From<repository::Error> for Problem {
    fn from(error: repository::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Storage(error) => error.into(),
            Refusal::NoBatches => Self::NotFound(refusal.to_string()),
            Refusal::EmptyFile | Refusal::Card(_) => Self::Invalid(refusal.to_string()),
            _ => Self::Conflict(refusal.to_string()),
        }
    }
}

impl From<Message> for Problem {
    fn from(refusal: Message) -> Self {
        Self::Conflict(refusal.to_string())
    }
}

impl Operator {
    fn visit(&self, who: &str) -> Visit {
        Visit::new(self.exchange.clone(), Party::Operator(who.into()))
    }
}
