//! Who is asking, and whether they may.

use super::{Shared, Web, logon, reply::Refused};
use crate::{
    access::{Credential, Role},
    repository,
};
use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};
use std::collections::HashMap;
use utoipa::openapi::OpenApi;

pub const CSRF_HEADER: &str = "x-csrf-token";

#[derive(Clone)]
pub struct Caller {
    pub name: String,
    pub role: Role,
    /// What a browser must send with each change. A bearer of a token needs none.
    pub csrf_token: Option<String>,
}

impl Caller {
    pub fn require(&self, role: Role) -> Result<(), Refused> {
        let text = || format!("this needs the role {role}, and {} has the role {}", self.name, self.role);
        if self.role >= role { Ok(()) } else { Err(Refused(StatusCode::FORBIDDEN, text())) }
    }
}

/// The least role for each method and route of the API.
pub struct Needs(HashMap<(Method, String), Role>);

impl From<&OpenApi> for Needs {
    fn from(document: &OpenApi) -> Self {
        let mut needs = HashMap::new();
        for (path, item) in &document.paths.paths {
            let methods = [
                (Method::GET, &item.get),
                (Method::HEAD, &item.get),
                (Method::POST, &item.post),
                (Method::PUT, &item.put),
                (Method::DELETE, &item.delete),
            ];
            for (method, operation) in
                methods.into_iter().filter_map(|(method, operation)| Some((method, operation.as_ref()?)))
            {
                let role =
                    serde_json::json!(operation.security)[0]["role"][0].as_str().and_then(|role| role.parse().ok());
                needs.insert((method, path.clone()), role.unwrap_or(Role::Admin));
            }
        }
        Self(needs)
    }
}

fn bearer(value: &HeaderValue) -> Option<Credential> {
    let (scheme, token) = value.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Credential::of_token(token.trim()))
}

impl Web {
    async fn caller(&self, headers: &HeaderMap) -> repository::Result<Option<Caller>> {
        let (access, now) = (&self.operator.exchange.access, self.operator.exchange.clock.now());
        let shown = match (headers.get(header::AUTHORIZATION), logon::cookie(headers)) {
            (Some(value), _) => bearer(value).map(|credential| (credential, None)),
            (None, Some(id)) => access.session(id, now).await?.map(|own| (own.credential, Some(own.csrf_token))),
            (None, None) => None,
        };
        let Some((credential, csrf_token)) = shown else { return Ok(None) };
        access.catch_up().await?;
        let holder = access.table().staff.holder(&credential);
        Ok(holder.map(|(login, role)| Caller { name: login.to_string(), role, csrf_token }))
    }
}

/// Takes in the whole body of any request but an upload, so that nobody can hold a connection by withholding it.
pub async fn take_body(request: Request, next: Next) -> Result<Response, Refused> {
    if request.method() == Method::POST && request.uri().path() == "/api/v1/batches" {
        return Ok(next.run(request).await);
    }
    let (head, body) = request.into_parts();
    let body = tokio::time::timeout(super::listener::OPENING_TIME, axum::body::to_bytes(body, super::MAX_BODY)).await;
    let body = body.map_err(|_| Refused(StatusCode::REQUEST_TIMEOUT, "the body did not come in time".into()))?;
    let too_long = || format!("the body broke off, or is longer than {} KiB", super::MAX_BODY >> 10);
    let body = body.map_err(|_| Refused(StatusCode::PAYLOAD_TOO_LARGE, too_long()))?;
    Ok(next.run(Request::from_parts(head, body.into())).await)
}

pub async fn admit(State(web): Shared, mut request: Request, next: Next) -> Result<Response, Refused> {
    // The caller may be a stranger, so the cause is not told.
    let unavailable = |_| Refused(StatusCode::SERVICE_UNAVAILABLE, "the database is away".into());
    let Some(caller) = web.caller(request.headers()).await.map_err(unavailable)? else {
        return match request.uri().path() {
            "/" => Ok(Redirect::to("/login").into_response()),
            _ => Err(Refused(StatusCode::UNAUTHORIZED, "log in, or send a token from `restante token`".into())),
        };
    };
    let sent = request.headers().get(CSRF_HEADER).map_or(&[][..], |value| value.as_bytes());
    let is_forged = |token: &String| aws_lc_rs::constant_time::verify_slices_are_equal(token.as_bytes(), sent).is_err();
    if !request.method().is_safe() && caller.csrf_token.as_ref().is_some_and(is_forged) {
        return Err(Refused(StatusCode::FORBIDDEN, "the request lacks this session's X-CSRF-Token".into()));
    }
    // The routes outside the API's document only show things.
    let route = request.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str);
    caller.require(web.needs.0.get(&(request.method().clone(), route.into())).copied().unwrap_or(Role::Viewer))?;
    // The console refuses for itself what a shutdown forbids.
    let starts_work = !request.method().is_safe() && !["/api/v1/console", "/api/v1/session"].contains(&route);
    if starts_work && web.operator.online.as_ref().is_some_and(|online| online.shutdown.draining.is_cancelled()) {
        return Err(Refused(StatusCode::SERVICE_UNAVAILABLE, "the server is shutting down".into()));
    }
    request.extensions_mut().insert(caller);
    if request.method().is_safe() {
        return Ok(next.run(request).await);
    }
    // A change and its log record are finished even if the client goes away.
    let unfinished = web.changes.clone().read_owned().await;
    let change = tokio::spawn(async move { (next.run(request).await, unfinished).0 });
    change.await.map_err(|error| Refused(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}
