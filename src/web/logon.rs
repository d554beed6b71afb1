//! The logon page, and the sessions of browsers.

use super::{Shared, Web};
use crate::{
    access::{Credential, Login, Staff},
    message::{self, Failure},
    repository::{Activity, Function, Kind},
};
use aws_lc_rs::digest;
use axum::{
    Form,
    extract::{ConnectInfo, State},
    http::{HeaderMap, StatusCode, header},
    response::{Html, IntoResponse, Redirect, Response},
};
use base64ct::{Base64, Encoding};
use serde::Deserialize;
use std::net::SocketAddr;

const PAGE: &str = include_str!("pages/login.html");
const COOKIE: &str = "restante_session";

pub fn cookie(headers: &HeaderMap) -> Option<&str> {
    let mut cookies =
        headers.get_all(header::COOKIE).iter().flat_map(|value| value.to_str()).flat_map(|line| line.split(';'));
    cookies.find_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('='))
}

/// The page stands alone, since nothing else is served to a stranger. Its one style is allowed by its hash.
fn form(status: StatusCode, notice: &'static str) -> Response {
    let style =
        PAGE.split_once("<style>").and_then(|(_, rest)| rest.split_once("</style>")).map_or("", |(style, _)| style);
    let hash = Base64::encode_string(digest::digest(&digest::SHA256, style.as_bytes()).as_ref());
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{hash}'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    );
    (status, [(header::CONTENT_SECURITY_POLICY, policy)], Html(PAGE.replace("<!--notice-->", notice))).into_response()
}

pub async fn page() -> Response {
    form(StatusCode::OK, "")
}

#[derive(Deserialize)]
pub struct Attempt {
    #[serde(default)]
    name: String,
    /// A token will do in its place.
    password: String,
}

/// Browsers say where a form came from; a client that does not is no browser.
fn is_from_elsewhere(headers: &HeaderMap) -> bool {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    match (text("sec-fetch-site"), text("origin")) {
        (Some(site), _) => site != "same-origin",
        (None, origin) => origin.is_some_and(|origin| origin.split_once("://").map(|(_, host)| host) != text("host")),
    }
}

impl Web {
    fn is_blocked(&self, address: SocketAddr) -> bool {
        let (admission, mut throttle) = (self.operator.exchange.settings().admission, self.throttle.lock());
        throttle.set(admission.failure_limit, admission.block_time);
        throttle.is_blocked(address.ip(), self.operator.exchange.clock.now())
    }
}

pub async fn submit(
    State(web): Shared,
    ConnectInfo(address): ConnectInfo<SocketAddr>,
    headers: HeaderMap,
    Form(Attempt { name, password }): Form<Attempt>,
) -> Response {
    if is_from_elsewhere(&headers) {
        return form(StatusCode::FORBIDDEN, "That form came from another site.");
    }
    let (exchange, login) = (&web.operator.exchange, name.trim().parse::<Login>().ok());
    let unavailable = || form(StatusCode::SERVICE_UNAVAILABLE, "The database is away. Try again later.");
    if exchange.access.catch_up().await.is_err() {
        return unavailable();
    }
    // Guesses made side by side wait in one queue, so each looks for a block when its turn comes.
    let turn = if web.is_blocked(address) { None } else { Some(exchange.access.turn().await) };
    let Some(turn) = turn.filter(|_| !web.is_blocked(address)) else {
        return form(StatusCode::TOO_MANY_REQUESTS, "Too many failed logons from your address. Try again later.");
    };
    let token =
        Some(Credential::of_token(password.trim())).filter(|_| password.trim().starts_with(Staff::TOKEN_PREFIX));
    let token = token.filter(|token| exchange.access.table().staff.holder(token).is_some());
    let credential = match token {
        Some(token) => Some(token),
        None => exchange.access.verify_account(turn, login.as_ref(), password).await,
    };
    let (table, now) = (exchange.access.table(), exchange.clock.now());
    let record =
        Activity { address: Some(address.to_string()), ..Activity::new(now, Kind::Operator).doing(Function::Signon) };
    let Some(((login, _), credential)) =
        credential.and_then(|credential| Some((table.staff.holder(&credential)?, credential)))
    else {
        // Text that is no account's name may be a password typed in the wrong place.
        let who = login
            .clone()
            .filter(|login| table.staff.accounts.contains_key(login))
            .map_or("?".into(), |login| login.to_string());
        exchange.console.say(message::web_logon_refused(&who, address));
        exchange.log(Activity {
            who: Some(who),
            ..record.failed(Failure::LOGON).saying("web console: wrong name or password")
        });
        let delay = web.throttle.lock().failed(address.ip(), login, now);
        if !delay.is_zero() {
            web.shutdown.draining.run_until_cancelled(exchange.clock.sleep(delay)).await;
        }
        return form(StatusCode::UNAUTHORIZED, "The name or password is wrong.");
    };
    web.throttle.lock().succeeded(address.ip(), &login);
    let Ok(id) = exchange.access.begin_session(credential, now).await else { return unavailable() };
    exchange.log(Activity { who: Some(login.to_string()), ..record.saying("web console") });
    let secure = if web.secure { "; Secure" } else { "" };
    ([(header::SET_COOKIE, format!("{COOKIE}={id}; Path=/; HttpOnly; SameSite=Strict{secure}"))], Redirect::to("/"))
        .into_response()
}
