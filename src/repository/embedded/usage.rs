//! What each remote has stored, from a key of its own in the index, and what its uploads have reserved, in memory.

use super::{
    Embedded, Result,
    index::{Index, Summary},
    store::{State, Store},
};
use crate::{batch::Arrival, repository::Usage};
use sled::IVec;
use std::{collections::HashMap, sync::Arc};

const SENDER: u8 = b'o';

/// The value of a sender's key.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    batches: u64,
    bytes: u64,
}

impl Tally {
    pub fn key(sender: &str) -> IVec {
        [&[SENDER], sender.as_bytes()].concat().into()
    }

    pub fn read(value: Option<&IVec>) -> Self {
        let both = value.and_then(|value| value.first_chunk()).copied().map_or(0, u128::from_be_bytes);
        Self { batches: (both >> 64) as u64, bytes: both as u64 }
    }

    /// A sender without batches has no key.
    pub fn value(self) -> Option<IVec> {
        (self.batches > 0).then(|| [self.batches.to_be_bytes(), self.bytes.to_be_bytes()].concat().into())
    }

    /// With a batch added or taken away, as `count` does.
    pub fn counting(self, batch: &Summary, count: fn(u64, u64) -> u64) -> Self {
        Self { batches: count(self.batches, 1), bytes: count(self.bytes, batch.extent.length) }
    }
}

/// They end under the same lock as their batches' records change, so no byte is counted twice or missed.
#[derive(Default)]
pub struct Reservations {
    by_batch: HashMap<Arrival, (String, u64)>,
    by_sender: HashMap<String, u64>,
}

impl Reservations {
    pub fn end(&mut self, arrival: Arrival) {
        if let Some((sender, length)) = self.by_batch.remove(&arrival)
            && let Some(others @ 1..) = self.by_sender.remove(&sender).map(|all| all - length)
        {
            self.by_sender.insert(sender, others);
        }
    }

    fn begin(&mut self, arrival: Arrival, sender: String, length: u64) {
        *self.by_sender.entry(sender.clone()).or_default() += length;
        self.by_batch.insert(arrival, (sender, length));
    }

    fn beside(&self, sender: &str, Tally { batches, bytes }: Tally) -> Usage {
        Usage { stored: bytes, arriving: self.by_sender.get(sender).copied().unwrap_or(0), batches }
    }
}

fn usage(index: &Index, state: &State, sender: &str) -> Result<Usage> {
    Ok(state.reservations.beside(sender, Tally::read(index.0.get(&Tally::key(sender))?.as_ref())))
}

impl Store {
    pub fn reserve_for(&self, sender: String, arrival: Arrival, length: u64, quota: u64) -> Result<bool> {
        let mut state = self.state.lock();
        state.reservations.end(arrival);
        let fits = usage(&self.index, &state, &sender)?.bytes() + length <= quota;
        if fits {
            state.reservations.begin(arrival, sender, length);
        }
        Ok(fits)
    }
}

impl Embedded {
    pub async fn usage(&self, sender: &str) -> Result<Usage> {
        let sender = sender.to_owned();
        self.store.briefly(false, move |store| usage(&store.index, &store.state.lock(), &sender)).await
    }

    pub async fn usages(&self) -> Result<HashMap<String, Usage>> {
        let all = |store: &Arc<Store>| {
            let state = store.state.lock();
            let each = |(key, value): (IVec, IVec)| {
                let sender = String::from_utf8_lossy(&key[1..]).into_owned();
                let usage = state.reservations.beside(&sender, Tally::read(Some(&value)));
                (sender, usage)
            };
            store.index.0.range((&[SENDER]).into()..=(&[SENDER, 0xFF]).into()).map(|pair| pair.map(each)).collect()
        };
        self.store.briefly(true, all).await
    }
}
