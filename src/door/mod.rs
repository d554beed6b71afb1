//! Letting partners in, over FTP and SFTP alike: one count of sessions, one check of passwords, one list of blocked addresses.
//!
//! A name that is not defined costs the same work and gets the same answer as a wrong password.

mod entrance;
mod logon;
mod parting;
mod proxy;
mod roster;

pub use entrance::{Arrival, Entrance, Seldom};
pub use logon::Denial;
pub use parting::peer_took_everything;
pub use proxy::{Origin, canonical, read_header};
pub use roster::{Roster, Seat};

use crate::{access::throttle::Throttle, exchange::Exchange, message, shutdown::Shutdown};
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
    /// It is a load balancer's health check, and all is well.
    Checked,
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
        let (mut sessions, mut warning) = (JoinSet::new(), Seldom::default());
        let (mut entrance, Exchange { clock, console, .. }) =
            (Entrance::new(listener, self.exchange.clone()), &*self.exchange);
        loop {
            let Arrival { tcp, peer: address, origin } = tokio::select! {
                arrival = entrance.next() => arrival,
                Some(_) = sessions.join_next() => continue,
                () = self.shutdown.draining.cancelled(), if sessions.is_empty() => return,
            };
            let most = self.exchange.settings().admission.max_sessions;
            if self.shutdown.draining.is_cancelled() || self.roster.is_closed() {
                turn_away(tcp, TurnedAway::Closed);
            } else if origin == Origin::Balancer {
                let leaving = self.shutdown.announced.is_cancelled();
                turn_away(tcp, if leaving { TurnedAway::Closed } else { TurnedAway::Checked });
            } else if self.is_blocked(address.ip()) {
                turn_away(tcp, TurnedAway::Blocked);
            } else if let Some(mut seat) = self.roster.admit(protocol, address, most, self.shutdown.part()) {
                if let Origin::Relayed { called } = origin {
                    seat.called = Some(called);
                }
                sessions.spawn(serve(tcp, seat));
            } else {
                if warning.is_due(clock.now()) {
                    console.say(message::no_threads(address));
                }
                turn_away(tcp, TurnedAway::Full);
            }
        }
    }
}
