//! The caller's own session, the overview, and the `$$` console.

use crate::{
    access::Role,
    message::Message,
    operator::{self, COMMANDS, Overview, Problem},
    web::{
        Shared,
        feed::Said,
        guard::Caller,
        logon,
        reply::{Refused, Reply},
    },
};
use axum::{
    Extension, Json,
    extract::{Query, State},
    http::{HeaderMap, StatusCode},
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use utoipa::{IntoParams, ToSchema};

/// How long a request for new messages is kept waiting.
const LONG_POLL: Duration = Duration::from_secs(20);

#[derive(Serialize, ToSchema)]
pub struct Identity {
    name: String,
    role: Role,
    /// A browser sends this as `X-CSRF-Token` with every change; null for a bearer of a token.
    csrf_token: Option<String>,
    /// MBXNAME
    system: String,
    version: &'static str,
    /// The site's, by its IANA name; null if it has none.
    time_zone: Option<String>,
    /// That zone's offset at present, as +01:00.
    utc_offset: String,
    #[schema(value_type = String, format = DateTime)]
    now: Timestamp,
}

/// Who is asking, and of which server
#[utoipa::path(get, path = "/api/v1/session", security(("role" = ["viewer"])), responses((status = 200, description = "The caller", body = Identity)))]
pub async fn session(
    State(web): Shared,
    Extension(Caller { name, role, csrf_token }): Extension<Caller>,
) -> Json<Identity> {
    let (clock, system) = (&web.operator.exchange.clock, web.operator.exchange.settings().calling.system_name.clone());
    let (version, time_zone) = (env!("CARGO_PKG_VERSION"), clock.zone().iana_name().map(Into::into));
    let now = clock.now();
    let utc_offset = clock.local(now).strftime("%:z").to_string();
    Json(Identity { name, role, csrf_token, system, version, time_zone, utc_offset, now })
}

/// End a browser's session
#[utoipa::path(delete, path = "/api/v1/session", security(("role" = ["viewer"])), responses((status = 204, description = "It has ended")))]
pub async fn log_out(State(web): Shared, headers: HeaderMap) -> Result<StatusCode, Refused> {
    if let Some(id) = logon::cookie(&headers) {
        web.operator.exchange.access.end_session(id).await.map_err(Problem::from)?;
    }
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Span {
    /// How far back traffic and failures go: 1 to 744; 24 if not given.
    hours: Option<u16>,
    /// How long a batch may wait before it is overdue; 24 if not given.
    overdue_hours: Option<u16>,
}

/// Traffic, sessions, what needs attention, space, coming runs and certificates
#[utoipa::path(get, path = "/api/v1/overview", security(("role" = ["viewer"])), params(Span), responses((status = 200, description = "The overview", body = Overview)))]
pub async fn overview(State(web): Shared, Query(span): Query<Span>) -> Reply<Overview> {
    let too_long = SignedDuration::from_hours(span.overdue_hours.unwrap_or(24).into());
    Ok(Json(web.operator.overview(span.hours.unwrap_or(24), too_long).await?))
}

#[derive(Serialize, ToSchema)]
pub struct Verb {
    verb: &'static str,
    operands: &'static str,
    help: &'static str,
}

#[derive(Serialize, ToSchema)]
pub struct Verbs {
    commands: Vec<Verb>,
}

/// The `$$` commands
#[utoipa::path(get, path = "/api/v1/console", security(("role" = ["viewer"])), responses((status = 200, description = "The commands", body = Verbs)))]
pub async fn commands() -> Json<Verbs> {
    Json(Verbs { commands: COMMANDS.iter().map(|&(verb, operands, help)| Verb { verb, operands, help }).collect() })
}

#[derive(Deserialize, ToSchema)]
pub struct Typed {
    command: String,
}

#[derive(Serialize, ToSchema)]
pub struct Line {
    id: String,
    text: String,
}

#[derive(Serialize, ToSchema)]
pub struct Answered {
    messages: Vec<Line>,
}

impl From<Vec<Message>> for Answered {
    fn from(messages: Vec<Message>) -> Self {
        Self { messages: messages.into_iter().map(|Message { id, text }| Line { id, text }).collect() }
    }
}

/// Carry out a `$$` command
///
/// A viewer may give only displays. $$SHUTDOWN, $$REFRESH, $$ALLOC, $$DALLOC, $$INVOKE, and $$STOP or $$START of all
/// FTP or of rules need an admin. $$DIRECTORY gives at most 500 batches.
#[utoipa::path(post, path = "/api/v1/console", security(("role" = ["viewer"])), request_body = Typed, responses((status = 200, description = "Its answer", body = Answered)))]
pub async fn command(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Json(Typed { command }): Json<Typed>,
) -> Reply<Answered> {
    caller.require(operator::role_for(&command).map_err(|refusal| Problem::Invalid(refusal.to_string()))?)?;
    Ok(Json(web.operator.command(&caller.name, &command).await.map_err(Problem::from)?.into()))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Since {
    /// The `sequence` of the last message that the caller has.
    #[serde(default)]
    after: u64,
}

#[derive(Serialize, ToSchema)]
pub struct Messages {
    messages: Vec<Said>,
}

/// The console's latest 500 messages; if none is new, this waits up to 20 seconds for one
#[utoipa::path(get, path = "/api/v1/messages", security(("role" = ["viewer"])), params(Since), responses((status = 200, description = "Oldest first", body = Messages)))]
pub async fn messages(State(web): Shared, Query(Since { after }): Query<Since>) -> Json<Messages> {
    let news = web.shutdown.draining.run_until_cancelled(tokio::time::timeout(LONG_POLL, web.feed.after(after))).await;
    Json(Messages { messages: news.and_then(Result::ok).unwrap_or_default() })
}
