//! Letting partners in, over FTP and SFTP alike: one count of sessions, one check of passwords, one list of blocked addresses.
//!
//! A name that is not defined costs the same work and gets the same answer as a wrong password.

mod logon;
mod roster;

pub use logon::Denial;
pub use roster::{Roster, Seat};

use crate::{access::throttle::Throttle, exchange::Exchange, message, shutdown::Shutdown};
use jiff::{SignedDuration, Timestamp};
use parking_lot::{Mutex, MutexGuard};
use std::{net::IpAddr, sync::Arc, time::Duration};
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

pub struct Door {
    pub exchange: Arc<Exchange>,
    pub roster: Arc<Roster>,
    throttle: Mutex<Throttle>,
    shutdown: Shutdown,
}

/// Why a connection gets no seat.
pub enum TurnedAway {
    Closed,
    Blocked,
    Full,
}

impl Door {
    pub fn new(exchange: Arc<Exchange>, shutdown: Shutdown) -> Self {
        Self { exchange, roster: Arc::default(), throttle: Throttle::new(None, Duration::ZERO).into(), shutdown }
    }

    pub fn throttle(&self) -> MutexGuard<'_, Throttle> {
        let (admission, mut throttle) = (self.exchange.settings().admission, self.throttle.lock());
        throttle.set(admission.failure_limit, admission.block_time);
        throttle
    }

    fn is_blocked(&self, address: IpAddr) -> bool {
        self.throttle().is_blocked(address, self.exchange.clock.now())
    }

    /// Accepts connections until a shutdown has begun and the last session has ended. Sessions are named after `protocol`.
    pub async fn attend<F: Future<Output = ()> + Send + 'static>(
        &self,
        listener: TcpListener,
        protocol: &'static str,
        serve: impl Fn(TcpStream, Seat) -> F,
        turn_away: impl Fn(TcpStream, TurnedAway),
    ) {
        let (mut sessions, mut last_warning) = (JoinSet::new(), Timestamp::MIN);
        let Exchange { clock, console, .. } = &*self.exchange;
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                Some(_) = sessions.join_next() => continue,
                () = self.shutdown.draining.cancelled(), if sessions.is_empty() => return,
            };
            let (tcp, address) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    console.say(message::accept_failed(error));
                    tokio::time::sleep(Duration::from_millis(500)).await;
                    continue;
                }
            };
            let most = self.exchange.settings().admission.max_sessions;
            if self.shutdown.draining.is_cancelled() || self.roster.is_closed() {
                turn_away(tcp, TurnedAway::Closed);
            } else if self.is_blocked(address.ip()) {
                turn_away(tcp, TurnedAway::Blocked);
            } else if let Some(seat) = self.roster.admit(protocol, address, most, self.shutdown.part()) {
                sessions.spawn(serve(tcp, seat));
            } else {
                if clock.now().duration_since(last_warning) >= SignedDuration::from_mins(1) {
                    last_warning = clock.now();
                    console.say(message::no_threads(address));
                }
                turn_away(tcp, TurnedAway::Full);
            }
        }
    }
}
