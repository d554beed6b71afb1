//! The FTP server that partners call.
//!
//! A connection is a `Guest` until it logs on and a `Session` after. Only a `Session` has a `Visit`,
//! so no command before logon can reach a batch.

mod data_port;
mod delete;
mod final_reply;
mod folders;
mod general;
mod guest;
mod link;
mod list;
mod logon;
mod passive;
mod protection;
mod replies;
mod retrieve;
mod session;
mod site;
mod source;
mod store;

pub use passive::{Passive, Unset};

use super::wire::{Control, Reply};
use crate::{
    door::{Denial, Door, TurnedAway},
    exchange::Exchange,
    odf::Ftp,
    site::Site,
    tls::Acceptors,
    trace::{Side, Traces},
};
use link::Link;
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::net::{TcpListener, TcpStream};

pub struct Server {
    pub exchange: Arc<Exchange>,
    pub site: Site,
    door: Arc<Door>,
    traces: Arc<Traces>,
    live: Mutex<Arc<Live>>,
}

/// What a refresh of the ODF replaces.
struct Live {
    settings: Ftp,
    passive: Passive,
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
        door: Arc<Door>,
        site: Site,
        traces: Arc<Traces>,
        settings: Ftp,
        passive: Passive,
        tls: Option<Acceptors>,
    ) -> Self {
        Self {
            exchange: door.exchange.clone(),
            site,
            door,
            traces,
            live: Arc::new(Live { settings, passive, tls }).into(),
        }
    }

    fn live(&self) -> Arc<Live> {
        self.live.lock().clone()
    }

    /// For connections from now on. Those that are open keep their certificate, which their TLS sessions belong to.
    pub fn refresh(&self, settings: Ftp, passive: Passive, tls: Option<Acceptors>) {
        *self.live.lock() = Arc::new(Live { settings, passive, tls });
    }

    /// Serves until a shutdown has begun and the last session has ended.
    pub async fn run(self: Arc<Self>, listener: TcpListener, greeting: Greeting) {
        let serve = |tcp, seat| {
            let (server, control) = (self.clone(), Control::new(tcp, self.traces.begin(Side::Server)));
            let link = control.map(|control| Link::new(server, control, seat));
            async move {
                if let Ok(link) = link {
                    guest::serve(link, greeting).await;
                }
            }
        };
        let turn_away = |tcp: TcpStream, why| {
            let refusal = match why {
                TurnedAway::Closed => replies::shutting_down(),
                TurnedAway::Blocked => logon::reply(&Denial::Blocked),
                TurnedAway::Full => Reply::new(421, "Too many sessions. Try again later."),
                TurnedAway::Checked => Reply::new(220, "Restante is ready."),
            };
            if greeting == Greeting::InClear {
                // A new socket's buffer is empty, so this does not wait.
                let _ = socket2::SockRef::from(&tcp).send(refusal.encode().as_bytes());
            }
        };
        self.door.attend(listener, "FTPS", serve, turn_away).await;
    }
}
