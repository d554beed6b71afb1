//! Auto connect. Its past runs are the log's `acsummary` records, and their steps its `acdetail` records.

use super::{console::Answered, given, parse, period};
use crate::{
    batch::Name,
    operator::{Dialog, Lists, Planned, Problem},
    web::{
        Shared, Web,
        guard::Caller,
        reply::{Refused, Reply},
    },
};
use axum::{
    Extension, Json,
    extract::{Path, Query, State},
    http::header,
    response::IntoResponse,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// The lists, and the queue of starts that wait
#[utoipa::path(get, path = "/api/v1/lists", security(("role" = ["viewer"])), responses((status = 200, description = "The lists", body = Lists)))]
pub async fn lists(State(web): Shared) -> Reply<Lists> {
    Ok(Json(web.operator.lists().await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Ahead {
    /// 7 if not given.
    days: Option<u16>,
}

#[derive(Serialize, ToSchema)]
pub struct Schedule {
    /// At most the first 1,000.
    runs: Vec<Planned>,
}

/// The coming runs of all lists
#[utoipa::path(get, path = "/api/v1/schedule", security(("role" = ["viewer"])), params(Ahead), responses((status = 200, description = "The runs", body = Schedule)))]
pub async fn schedule(State(web): Shared, Query(Ahead { days }): Query<Ahead>) -> Json<Schedule> {
    let settings = web.operator.exchange.settings();
    Json(Schedule { runs: web.operator.planned(&settings.lists, days.unwrap_or(7), super::MAX_PAGE).await })
}

async fn obey(web: &Web, caller: &Caller, line: String) -> Reply<Answered> {
    Ok(Json(web.operator.command(&caller.name, &line).await.map_err(Problem::from)?.into()))
}

async fn about_list(web: &Web, caller: &Caller, verb: &str, name: &str) -> Reply<Answered> {
    let name: Name = parse("name", name)?;
    web.operator
        .exchange
        .settings()
        .list(&name)
        .ok_or_else(|| Problem::NotFound(format!("the ODF has no list {name}")))?;
    obey(web, caller, format!("{verb} L={name}")).await
}

/// Start a run of a list, and return at once
#[utoipa::path(post, path = "/api/v1/lists/{name}/run", security(("role" = ["operator"])), responses((status = 200, description = "It has started, or is queued", body = Answered)))]
pub async fn run(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> Reply<Answered> {
    about_list(&web, &caller, "$$CONNECT", &name).await
}

/// Let a list start again
#[utoipa::path(post, path = "/api/v1/lists/{name}/enable", security(("role" = ["operator"])), responses((status = 200, description = "It is enabled", body = Answered)))]
pub async fn enable(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> Reply<Answered> {
    about_list(&web, &caller, "$$ENABLE", &name).await
}

/// Keep a list from starting, even after a restart
#[utoipa::path(post, path = "/api/v1/lists/{name}/disable", security(("role" = ["operator"])), responses((status = 200, description = "It is disabled", body = Answered)))]
pub async fn disable(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> Reply<Answered> {
    about_list(&web, &caller, "$$DISABLE", &name).await
}

/// Delete a queued start
#[utoipa::path(delete, path = "/api/v1/queue/{entry}", security(("role" = ["operator"])), responses((status = 200, description = "It is deleted", body = Answered)))]
pub async fn unqueue(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(entry): Path<u64>,
) -> Reply<Answered> {
    obey(&web, &caller, format!("$$DELACQ ENTRY={entry}")).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    remote: Option<String>,
    /// Only those that ended from this date or time on.
    from: Option<String>,
    /// Only those that ended by then.
    to: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Dialogs {
    dialogs: Vec<Dialog>,
}

/// The traces of sessions, newest first
#[utoipa::path(get, path = "/api/v1/dialogs", security(("role" = ["viewer"])), params(Wanted), responses((status = 200, description = "The traces", body = Dialogs)))]
pub async fn dialogs(State(web): Shared, Query(wanted): Query<Wanted>) -> Reply<Dialogs> {
    let (remote, [from, to]) =
        (given::<Name>("remote", &wanted.remote)?, period(&web.operator.exchange.clock, &wanted.from, &wanted.to)?);
    let mut dialogs = web.operator.dialogs()?;
    dialogs.retain(|dialog| {
        remote.as_ref().is_none_or(|remote| remote.as_str() == dialog.remote)
            && from.is_none_or(|from| dialog.ended >= from)
            && to.is_none_or(|to| dialog.ended <= to)
    });
    Ok(Json(Dialogs { dialogs }))
}

/// One trace: its commands and replies, with no secret and no data
#[utoipa::path(get, path = "/api/v1/dialogs/{name}", security(("role" = ["viewer"])),
    responses((status = 200, description = "The trace", body = String, content_type = "text/plain")))]
pub async fn dialog(State(web): Shared, Path(name): Path<String>) -> Result<impl IntoResponse, Refused> {
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], web.operator.dialog(&name).await?))
}
