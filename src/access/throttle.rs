//! Slowing and blocking an address whose logons keep failing. No partner is ever locked out elsewhere.

use crate::batch::Name;
use jiff::Timestamp;
use std::{
    collections::{BTreeSet, HashMap},
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

/// Failures that cost nothing. Each further one doubles the wait for its answer.
const FREE_FAILURES: usize = 3;
const FIRST_DELAY: Duration = Duration::from_millis(500);
const LONGEST_DELAY: Duration = Duration::from_secs(4);
const MAX_ADDRESSES: usize = 50_000;

struct Record<N> {
    /// The name that each failure was for.
    names: Vec<Option<N>>,
    last: Timestamp,
}

pub struct Throttle<N = Name> {
    /// The failures that block an address; `None` only slows it.
    limit: Option<u32>,
    /// How long after its last failure an address is forgiven.
    memory: Duration,
    records: HashMap<IpAddr, Record<N>>,
}

/// One IPv6 user has a whole /64.
pub fn source(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from(address.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

impl<N: Clone + Ord> Throttle<N> {
    pub fn set(&mut self, limit: Option<u32>, memory: Duration) {
        (self.limit, self.memory) = (limit, memory);
    }

    pub fn new(limit: Option<u32>, memory: Duration) -> Self {
        Self { limit, memory, records: HashMap::new() }
    }

    fn failures(&self, address: IpAddr, now: Timestamp) -> usize {
        let record = self.records.get(&source(address));
        record
            .filter(|record| now.duration_since(record.last).unsigned_abs() < self.memory)
            .map_or(0, |record| record.names.len())
    }

    pub fn is_blocked(&self, address: IpAddr, now: Timestamp) -> bool {
        self.limit.is_some_and(|limit| self.failures(address, now) >= limit as usize)
    }

    /// Each blocked address, the latest first, with the names that it tried and the end of its block.
    pub fn blocked(&self, now: Timestamp) -> Vec<(IpAddr, BTreeSet<N>, Timestamp)> {
        let blocked = self.records.iter().filter(|(address, _)| self.is_blocked(**address, now));
        let mut blocked = Vec::from_iter(blocked.map(|(address, Record { names, last })| {
            (
                *address,
                names.iter().flatten().cloned().collect(),
                last.checked_add(self.memory).unwrap_or(Timestamp::MAX),
            )
        }));
        blocked.sort_by_key(|(.., until)| std::cmp::Reverse(*until));
        blocked
    }

    /// Tells whether the address had any failures.
    pub fn forgive(&mut self, address: IpAddr) -> bool {
        self.records.remove(&source(address)).is_some()
    }

    /// Counts a failure, and returns how long its answer is to wait.
    pub fn failed(&mut self, address: IpAddr, name: Option<N>, now: Timestamp) -> Duration {
        if self.records.len() >= MAX_ADDRESSES {
            let mut times = Vec::from_iter(self.records.values().map(|record| record.last));
            let median = *times.select_nth_unstable(MAX_ADDRESSES / 2).1;
            self.records.retain(|_, record| record.last > median);
        }
        let (before, most) = (self.failures(address, now), (self.limit.unwrap_or(0) as usize).max(FREE_FAILURES + 8));
        let record = self.records.entry(source(address)).or_insert(Record { names: Vec::new(), last: now });
        record.names.truncate(before.min(most - 1));
        record.names.push(name);
        record.last = now;
        before
            .checked_sub(FREE_FAILURES)
            .map_or(Duration::ZERO, |over| (FIRST_DELAY * (1 << over.min(8))).min(LONGEST_DELAY))
    }

    /// A logon clears only its own name's failures, or one good account would cover guesses at the others.
    pub fn succeeded(&mut self, address: IpAddr, name: &N) {
        if let Some(record) = self.records.get_mut(&source(address)) {
            record.names.retain(|failed| failed.as_ref() != Some(name));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_slow_and_then_block_one_address_for_a_while() {
        let (mut throttle, at) =
            (Throttle::new(Some(8), Duration::from_secs(900)), |second| Timestamp::from_second(second).unwrap());
        let [guesser, neighbour, elsewhere] =
            ["2001:db8::1", "2001:db8::2", "2001:db8:1::1"].map(|text| text.parse().unwrap());
        let (own, other): (Name, Name) = ("OWN".parse().unwrap(), "OTHER".parse().unwrap());
        throttle.failed(guesser, Some(own.clone()), at(0));
        let guess = |_| {
            throttle.succeeded(guesser, &own);
            assert!(!throttle.is_blocked(guesser, at(0)));
            throttle.failed(guesser, Some(other.clone()), at(0)).as_millis()
        };
        assert_eq!(Vec::from_iter((0..8).map(guess)), [0, 0, 0, 500, 1000, 2000, 4000, 4000]);
        assert!(throttle.is_blocked(neighbour, at(899)) && !throttle.is_blocked(elsewhere, at(0)));
        assert!(!throttle.is_blocked(guesser, at(900)));
        assert_eq!(throttle.failed(guesser, None, at(900)), Duration::ZERO);
    }
}
