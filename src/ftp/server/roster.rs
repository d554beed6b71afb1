//! Who is connected: for the session limits, and for the operator.

use crate::batch::Name;
use parking_lot::Mutex;
use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

#[derive(Debug, Clone)]
pub struct Presence {
    pub thread: String,
    pub address: SocketAddr,
    pub remote: Option<Name>,
    pub doing: String,
}

#[derive(Default)]
pub struct Roster(Mutex<Seats>);

#[derive(Default)]
struct Seats {
    last: u64,
    taken: BTreeMap<u64, Presence>,
}

/// One connection's place, given up when dropped.
pub struct Seat {
    roster: Arc<Roster>,
    number: u64,
}

impl Roster {
    pub fn present(&self) -> Vec<Presence> {
        self.0.lock().taken.values().cloned().collect()
    }

    pub(super) fn admit(self: &Arc<Self>, address: SocketAddr, limit: usize) -> Option<Seat> {
        let mut seats = self.0.lock();
        if seats.taken.len() >= limit {
            return None;
        }
        seats.last += 1;
        let seat = Seat { roster: self.clone(), number: seats.last };
        seats
            .taken
            .insert(seat.number, Presence { thread: seat.thread(), address, remote: None, doing: "LOGON".into() });
        Some(seat)
    }
}

impl Seat {
    pub fn thread(&self) -> String {
        format!("FTPS{:04}", self.number)
    }

    /// Names the seat's remote, unless that remote already has `limit` sessions.
    pub fn log_on(&self, remote: &Name, limit: Option<usize>) -> bool {
        let mut seats = self.roster.0.lock();
        let sessions = || seats.taken.values().filter(|seat| seat.remote.as_ref() == Some(remote)).count();
        let room = limit.is_none_or(|limit| sessions() < limit);
        if let Some(seat) = seats.taken.get_mut(&self.number).filter(|_| room) {
            seat.remote = Some(remote.clone());
        }
        room
    }

    pub fn doing(&self, doing: impl Into<String>) {
        if let Some(seat) = self.roster.0.lock().taken.get_mut(&self.number) {
            seat.doing = doing.into();
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.roster.0.lock().taken.remove(&self.number);
    }
}
