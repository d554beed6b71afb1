//! Connections: how many, for how long, and under TLS or not.

use super::Web;
use crate::{
    door::{Arrival, Entrance},
    message,
    tls::{Acceptors, Use},
};
use axum::{Extension, Router, extract::ConnectInfo};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use std::{collections::HashMap, pin::pin, sync::Arc, time::Duration};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    task::JoinSet,
};

const MAX_CONNECTIONS: usize = 512;
/// So that one address cannot keep the others out.
const MAX_FROM_ONE_ADDRESS: usize = 128;
/// For the TLS handshake, and for the head and the body of each request but an upload.
pub const OPENING_TIME: Duration = Duration::from_secs(30);
/// A reader that takes nothing for this long is dropped, so that it cannot keep a batch in use.
#[cfg(target_os = "linux")]
const STALLED_TIME: Duration = Duration::from_secs(120);

pub enum Transport {
    /// Only on loopback.
    Clear,
    Tls(Arc<Acceptors>),
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router, shutdown: &crate::shutdown::Shutdown) {
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(OPENING_TIME);
    let mut connection = pin!(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)));
    if shutdown.draining.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        // Even an immediate shutdown lets the request that asked for it have its answer.
        let cut_off = async {
            shutdown.stopping.cancelled().await;
            tokio::time::sleep(Duration::from_millis(200)).await;
        };
        tokio::select! {
            _ = connection => {}
            () = cut_off => {}
        }
    }
}

pub async fn run(web: &Web, listener: TcpListener, mut transport: Transport, router: Router) {
    let (exchange, site) = (&web.operator.exchange, &web.operator.site);
    let (mut connections, mut sources, mut refreshes) = (JoinSet::new(), HashMap::new(), exchange.refreshes());
    let mut entrance = Entrance::new(listener, exchange.clone());
    loop {
        let Arrival { tcp, peer: address, .. } = tokio::select! {
            biased;
            () = web.shutdown.draining.cancelled() => break,
            Some(ended) = connections.join_next_with_id() => {
                sources.remove(&ended.map_or_else(|error| error.id(), |(id, _)| id));
                continue;
            }
            Ok(()) = refreshes.changed() => {
                if let (Transport::Tls(acceptors), Some(tls)) = (&mut transport, &exchange.settings().tls) {
                    match Acceptors::new(site, tls, false, &exchange.clock) {
                        Ok(fresh) => *acceptors = fresh.into(),
                        Err(error) => exchange.console.say(message::certificate_unreadable(error)),
                    }
                }
                continue;
            }
            arrival = entrance.next(), if connections.len() < MAX_CONNECTIONS => arrival,
        };
        let source = crate::access::throttle::source(address.ip());
        if sources.values().filter(|other| **other == source).count() >= MAX_FROM_ONE_ADDRESS {
            continue;
        }
        let _ = tcp.set_nodelay(true);
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&tcp).set_tcp_user_timeout(Some(STALLED_TIME));
        let (router, shutdown) = (router.clone().layer(Extension(ConnectInfo(address))), web.shutdown.clone());
        let tls =
            if let Transport::Tls(acceptors) = &transport { Some(acceptors.get(Use::Control).clone()) } else { None };
        let task = connections.spawn(async move {
            let Some(tls) = tls else { return converse(tcp, router, &shutdown).await };
            let handshake = shutdown.draining.run_until_cancelled(tokio::time::timeout(OPENING_TIME, tls.accept(tcp)));
            if let Some(Ok(Ok(stream))) = handshake.await {
                converse(stream, router, &shutdown).await;
            }
        });
        sources.insert(task.id(), source);
    }
    drop(entrance);
    while connections.join_next().await.is_some() {}
    drop(web.changes.write().await);
}
