//! Batches in doubt.

use super::{batches::batch_number, given, page_size};
use crate::{
    operator::{DoubtFilter, DoubtPage, Doubted, Settlement},
    web::{Shared, guard::Caller, reply::Reply},
};
use axum::{
    Extension, Json,
    extract::{Path, Query, State},
};
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// The number of a batch that went in the file.
    batch: Option<String>,
    remote: Option<String>,
    list: Option<String>,
    /// With `list`, one run: its `started`, as the log has it.
    started: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
    /// 1 to 1,000; 100 if not given.
    limit: Option<usize>,
}

/// The files that a partner may or may not have, whose batches are held until an operator decides
#[utoipa::path(get, path = "/api/v1/doubts", security(("role" = ["viewer"])), params(Wanted), responses((status = 200, description = "A page", body = DoubtPage)))]
pub async fn doubts(State(web): Shared, Query(wanted): Query<Wanted>) -> Reply<DoubtPage> {
    let filter = DoubtFilter {
        batch: given("batch", &wanted.batch)?,
        remote: given("remote", &wanted.remote)?,
        list: given("list", &wanted.list)?,
        started: given("started", &wanted.started)?,
    };
    let after: Option<String> = given("after", &wanted.after)?;
    Ok(Json(web.operator.doubts(&filter, after.as_deref(), page_size(wanted.limit)?).await?))
}

/// Settle the doubt about a batch, and all that went in its file: it arrived, or it is to be sent again
#[utoipa::path(post, path = "/api/v1/batches/{number}/settle", security(("role" = ["operator"])), request_body = Settlement,
    responses((status = 200, description = "The doubt that was settled, with its batches as they are now", body = Doubted)))]
pub async fn settle(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
    Json(settlement): Json<Settlement>,
) -> Reply<Doubted> {
    Ok(Json(web.operator.settle(&caller.name, batch_number(&number)?, settlement).await?.0))
}
