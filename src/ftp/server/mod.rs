//! The FTP server that partners call.
//!
//! A connection is a `Guest` until it logs on and a `Session` after. Only a `Session` has a `Visit`,
//! so no command before logon can reach a batch.

mod data_port;
mod delete;
mod general;
mod guest;
mod link;
mod list;
mod logon;
mod protection;
mod replies;
mod retrieve;
mod roster;
mod session;
mod site;
mod store;

pub use roster::Roster;

use super::{
    trace::{Side, Traces},
    wire::{Control, Reply},
};
use crate::{
    access::throttle::Throttle, exchange::Exchange, message, odf::Ftp, shutdown::Shutdown, site::Site, tls::Acceptors,
};
use jiff::{SignedDuration, Timestamp};
use link::Link;
use parking_lot::Mutex;
use std::{net::IpAddr, sync::Arc, time::Duration};
use tokio::{net::TcpListener, task::JoinSet};

pub struct Server {
    pub exchange: Arc<Exchange>,
    pub site: Site,
    roster: Arc<Roster>,
    traces: Arc<Traces>,
    throttle: Mutex<Throttle>,
    shutdown: Shutdown,
    live: Mutex<Arc<Live>>,
}

/// What a refresh of the ODF replaces.
struct Live {
    settings: Ftp,
    tls: Option<Acceptors>,
}

/// How a listener's connections begin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Greeting {
    InClear,
    /// Implicit FTPS.
    UnderTls,
}

impl Server {
    pub fn new(
        exchange: Arc<Exchange>,
        site: Site,
        roster: Arc<Roster>,
        traces: Arc<Traces>,
        shutdown: Shutdown,
        settings: Ftp,
        tls: Option<Acceptors>,
    ) -> Self {
        let throttle = Throttle::new(settings.failure_limit, settings.block_time).into();
        Self { exchange, site, roster, traces, throttle, shutdown, live: Arc::new(Live { settings, tls }).into() }
    }

    fn live(&self) -> Arc<Live> {
        self.live.lock().clone()
    }

    /// For connections from now on. Those that are open keep their certificate, which their TLS sessions belong to.
    pub fn refresh(&self, settings: Ftp, tls: Option<Acceptors>) {
        self.throttle.lock().set(settings.failure_limit, settings.block_time);
        *self.live.lock() = Arc::new(Live { settings, tls });
    }

    fn is_blocked(&self, address: IpAddr) -> bool {
        self.throttle.lock().is_blocked(address, self.exchange.clock.now())
    }

    /// Serves until a shutdown has begun and the last session has ended.
    pub async fn run(self: Arc<Self>, listener: TcpListener, greeting: Greeting) {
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
            let refusal = if self.shutdown.draining.is_cancelled() || self.roster.is_closed() {
                replies::shutting_down()
            } else if self.is_blocked(address.ip()) {
                logon::Denial::Blocked.reply()
            } else if let Some(seat) =
                self.roster.admit(address, self.live().settings.max_sessions, self.shutdown.part())
            {
                if let Ok(control) = Control::new(tcp, self.traces.begin(Side::Server)) {
                    sessions.spawn(guest::serve(Link::new(self.clone(), control, seat), greeting));
                }
                continue;
            } else {
                if clock.now().duration_since(last_warning) >= SignedDuration::from_mins(1) {
                    last_warning = clock.now();
                    console.say(message::no_threads(address));
                }
                Reply::new(421, "Too many sessions. Try again later.")
            };
            if greeting == Greeting::InClear {
                // A new socket's buffer is empty, so this does not wait.
                let _ = socket2::SockRef::from(&tcp).send(refusal.encode().as_bytes());
            }
        }
    }
}
