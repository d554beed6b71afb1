//! The web console, its API and the metrics: a thin layer over `operator/`.
//!
//! What is trusted: nothing but `/healthz` and `/login` is reached except through `guard::admit`. The role that an
//! API route needs is written once, in its OpenAPI description, and the guard reads it from there.

mod api;
mod feed;
mod guard;
mod listener;
mod logon;
mod metrics;
mod pages;
mod reply;

pub use listener::Transport;

use crate::{
    access::{Login, throttle::Throttle},
    operator::{Listener, Operator},
    shutdown::Shutdown,
};
use axum::{Json, Router, extract::State, http::StatusCode, middleware, routing::get};
use parking_lot::Mutex;
use std::{sync::Arc, time::Duration};
use tokio::net::TcpListener;

/// The longest body of any request but an upload.
const MAX_BODY: usize = 128 << 10;

struct Web {
    operator: Arc<Operator>,
    shutdown: Shutdown,
    /// Cookies are for TLS only.
    secure: bool,
    needs: guard::Needs,
    /// Apart from the partners', so that an operator at a blocked address can lift the block.
    throttle: Mutex<Throttle<Login>>,
    feed: feed::Feed,
    /// Each request that changes something holds it for reading.
    changes: Arc<tokio::sync::RwLock<()>>,
}

type Shared = State<Arc<Web>>;

/// A stranger is told only whether the server can take batches, and which part of a cluster is away.
async fn health(State(web): Shared) -> (StatusCode, String) {
    let away =
        String::from_iter(web.operator.exchange.repository.away().iter().map(|part| format!("{part} is away\n")));
    match web.operator.trouble() {
        None => (StatusCode::OK, "ok\n".into()),
        Some(_) => (StatusCode::SERVICE_UNAVAILABLE, format!("unavailable\n{away}")),
    }
}

/// Serves until `shutdown` has begun and the last request has been answered.
pub fn serve(
    operator: Arc<Operator>,
    shutdown: Shutdown,
    listener: TcpListener,
    transport: Transport,
) -> impl Future<Output = ()> {
    let (routes, document) = api::routes().split_for_parts();
    let said = Listener::new(&operator.exchange);
    let web = Arc::new(Web {
        operator,
        shutdown,
        secure: matches!(transport, Transport::Tls(_)),
        needs: guard::Needs::from(&document),
        throttle: Throttle::new(None, Duration::ZERO).into(),
        feed: feed::Feed::default(),
        changes: Arc::default(),
    });
    let router: Router = routes
        .route("/api/v1/openapi.json", get(async move || Json(document)))
        .route("/metrics", get(metrics::metrics))
        .merge(pages::routes())
        .fallback(reply::no_route)
        .method_not_allowed_fallback(reply::no_method)
        .layer(middleware::from_fn_with_state(web.clone(), guard::admit))
        .route("/healthz", get(health))
        .route("/login", get(logon::page).post(logon::submit))
        .layer(middleware::from_fn(guard::take_body))
        .layer(middleware::map_response(reply::finish))
        .with_state(web.clone());
    async move {
        tokio::select! {
            () = listener::run(&web, listener, transport, router) => {}
            () = web.feed.follow(said, &web.operator.exchange) => {}
        }
    }
}
