//! A listener that knows each caller's real address, behind a load balancer too.

use super::proxy::{BadHeader, Origin, canonical, read_header};
use crate::{exchange::Exchange, message};
use jiff::{SignedDuration, Timestamp};
use std::{net::SocketAddr, sync::Arc, time::Duration};
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

/// How many connections may owe their header. More wait in the kernel's queue.
const MAX_UNNAMED: usize = 1024;

pub struct Arrival {
    pub tcp: TcpStream,
    pub peer: SocketAddr,
    pub origin: Origin,
}

/// Lets something be said at most once a minute.
#[derive(Default)]
pub struct Seldom(Option<Timestamp>);

impl Seldom {
    pub fn is_due(&mut self, now: Timestamp) -> bool {
        let due = self.0.is_none_or(|last| now.duration_since(last).abs() >= SignedDuration::from_mins(1));
        if due {
            self.0 = Some(now);
        }
        due
    }
}

pub struct Entrance {
    listener: TcpListener,
    exchange: Arc<Exchange>,
    unnamed: JoinSet<Result<Arrival, (SocketAddr, BadHeader)>>,
    warning: Seldom,
    failure: Seldom,
}

impl Entrance {
    pub fn new(listener: TcpListener, exchange: Arc<Exchange>) -> Self {
        Self { listener, exchange, unnamed: JoinSet::new(), warning: Seldom::default(), failure: Seldom::default() }
    }

    /// A slow header holds up nobody else. It is safe to cancel.
    pub async fn next(&mut self) -> Arrival {
        let Exchange { clock, console, .. } = &*self.exchange;
        loop {
            let accepted = tokio::select! {
                accepted = self.listener.accept(), if self.unnamed.len() < MAX_UNNAMED => accepted,
                Some(named) = self.unnamed.join_next() => match named {
                    Ok(Ok(arrival)) => return arrival,
                    Ok(Err((_, BadHeader::Closed(_)))) | Err(_) => continue,
                    Ok(Err((balancer, cause))) => {
                        if self.warning.is_due(clock.now()) {
                            console.say(message::bad_proxy_header(balancer, cause));
                        }
                        continue;
                    }
                },
            };
            let (mut tcp, peer) = match accepted {
                Ok((tcp, peer)) => (tcp, canonical(peer)),
                Err(error) => {
                    if self.failure.is_due(clock.now()) {
                        console.say(message::accept_failed(error));
                    }
                    tokio::time::sleep(Duration::from_millis(500)).await;
                    continue;
                }
            };
            if !self.exchange.settings().balancing.is_proxy(peer.ip()) {
                return Arrival { tcp, peer, origin: Origin::Direct };
            }
            let clock = clock.clone();
            self.unnamed.spawn(async move {
                let (peer, origin) = read_header(&mut tcp, peer, &clock).await.map_err(|cause| (peer, cause))?;
                Ok(Arrival { tcp, peer, origin })
            });
        }
    }
}
