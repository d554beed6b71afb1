//! Who is connected: for the session limits, and for the operator.

use crate::{access::throttle::source, batch::Name, exchange::Progress, repository::Lock, shutdown::Shutdown};
use parking_lot::Mutex;
use std::{
    collections::{BTreeMap, HashMap},
    net::SocketAddr,
    sync::Arc,
};
use tokio_util::sync::CancellationToken;

#[derive(Debug, Clone)]
pub struct Presence {
    pub thread: String,
    pub address: SocketAddr,
    pub remote: Option<Name>,
    pub doing: String,
    pub progress: Arc<Progress>,
    evicted: CancellationToken,
    shutdown: Shutdown,
}

#[derive(Default)]
pub struct Roster(Mutex<Seats>);

#[derive(Default)]
struct Seats {
    last: u64,
    /// `$$STOP FTP` is in force.
    closed: bool,
    taken: BTreeMap<u64, Presence>,
    /// By these, other nodes count the sessions of remotes that have a limit.
    locks: HashMap<u64, Lock>,
}

/// One connection's place, given up when dropped.
pub struct Seat {
    roster: Arc<Roster>,
    protocol: &'static str,
    pub(super) number: u64,
    pub address: SocketAddr,
    /// The load balancer's address that the peer connected to, if it came through one.
    pub called: Option<SocketAddr>,
    /// Cancelled if the place is taken away before logon.
    pub evicted: CancellationToken,
    /// Follows the server's, and `$$STOP` can begin it for this connection alone.
    pub shutdown: Shutdown,
}

impl Seats {
    /// Takes a place from the address that has the most connections yet to log on, if that is more
    /// than the newcomer's would have. So one address cannot keep the others out by connecting.
    fn make_room_for(&mut self, newcomer: SocketAddr) -> bool {
        let mut guests = HashMap::<_, (usize, u64)>::new();
        for (number, seat) in self.taken.iter().filter(|(_, seat)| seat.remote.is_none()) {
            guests.entry(source(seat.address.ip())).or_insert((0, *number)).0 += 1;
        }
        let own = guests.get(&source(newcomer.ip())).map_or(0, |(count, _)| *count);
        let oldest = guests.into_values().max().filter(|(count, _)| *count > own + 1);
        oldest.and_then(|(_, number)| self.taken.remove(&number)).map(|seat| seat.evicted.cancel()).is_some()
    }
}

impl Roster {
    pub fn present(&self) -> Vec<Presence> {
        self.0.lock().taken.values().cloned().collect()
    }

    /// Ends the chosen sessions, after their transfers or at once. Returns how many there were.
    pub fn stop(&self, chosen: impl Fn(&Presence) -> bool, immediate: bool) -> usize {
        self.present().iter().filter(|seat| chosen(seat)).map(|seat| seat.shutdown.begin(immediate)).count()
    }

    /// While closed, no connection is admitted. Returns how it was before.
    pub fn set_closed(&self, closed: bool) -> bool {
        std::mem::replace(&mut self.0.lock().closed, closed)
    }

    pub fn is_closed(&self) -> bool {
        self.0.lock().closed
    }

    /// Keeps the lock until that seat's session ends.
    pub(super) fn count_by(&self, number: u64, lock: Lock) {
        let mut seats = self.0.lock();
        if seats.taken.get(&number).is_some_and(|seat| seat.remote.is_some()) {
            seats.locks.insert(number, lock);
        }
    }

    /// The seats whose locks are lost, and their remotes.
    pub(super) fn uncounted(&self) -> Vec<(u64, Name)> {
        let seats = self.0.lock();
        let lost = seats.locks.iter().filter(|(_, lock)| !lock.is_held());
        lost.filter_map(|(number, _)| Some((*number, seats.taken.get(number)?.remote.clone()?))).collect()
    }

    pub(super) fn admit(
        self: &Arc<Self>,
        protocol: &'static str,
        address: SocketAddr,
        limit: usize,
        shutdown: Shutdown,
    ) -> Option<Seat> {
        let mut seats = self.0.lock();
        if seats.taken.len() >= limit && !seats.make_room_for(address) {
            return None;
        }
        seats.last += 1;
        let evicted = CancellationToken::new();
        let seat = Seat {
            roster: self.clone(),
            protocol,
            address,
            called: None,
            number: seats.last,
            evicted: evicted.clone(),
            shutdown: shutdown.clone(),
        };
        seats.taken.insert(
            seat.number,
            Presence {
                thread: seat.thread(),
                address,
                remote: None,
                doing: "LOGON".into(),
                progress: Arc::default(),
                evicted,
                shutdown,
            },
        );
        Some(seat)
    }
}

impl Seat {
    pub fn thread(&self) -> String {
        format!("{}{:04}", self.protocol, self.number)
    }

    /// Names the seat's remote, unless that remote already has `limit` sessions.
    pub fn log_on(&self, remote: &Name, limit: Option<usize>) -> bool {
        let mut seats = self.roster.0.lock();
        let sessions = || seats.taken.values().filter(|seat| seat.remote.as_ref() == Some(remote)).count();
        let room = limit.is_none_or(|limit| sessions() < limit);
        seats.taken.get_mut(&self.number).filter(|_| room).map(|seat| seat.remote = Some(remote.clone())).is_some()
    }

    pub(super) fn follow(&self, progress: Arc<Progress>) {
        if let Some(seat) = self.roster.0.lock().taken.get_mut(&self.number) {
            seat.progress = progress;
        }
    }

    pub fn log_off(&self) {
        let mut seats = self.roster.0.lock();
        seats.locks.remove(&self.number);
        if let Some(seat) = seats.taken.get_mut(&self.number) {
            seat.remote = None;
        }
    }

    pub fn doing(&self, doing: impl Into<String>) {
        if let Some(seat) = self.roster.0.lock().taken.get_mut(&self.number) {
            seat.doing = doing.into();
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut seats = self.roster.0.lock();
        seats.locks.remove(&self.number);
        seats.taken.remove(&self.number);
    }
}
