//! Batches.

use super::{given, page_size, parse, period};
use crate::{
    batch::{Arrival, BatchNumber, Flags, MAX_NAME, Status},
    operator::{BatchPage, Described, NewBatch, Preview, Problem, Showing},
    repository::Search,
    web::{
        Shared,
        guard::Caller,
        reply::{Refused, Reply},
    },
};
use axum::{
    Extension, Json,
    body::Body,
    extract::{Path, Query, State},
    http::{StatusCode, header},
    response::IntoResponse,
};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use std::time::Duration;
use utoipa::IntoParams;

/// How long an upload may be silent.
const SILENCE: Duration = Duration::from_secs(120);

pub fn batch_number(text: &str) -> Result<BatchNumber, Refused> {
    parse("number", text)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// It may end in `*`.
    mailbox: Option<String>,
    /// Part of the name, in any letter case.
    name: Option<String>,
    /// Flag letters that a batch must all have.
    flags: Option<String>,
    /// Flag letters of which it may have none.
    not_flags: Option<String>,
    /// The remote or operator that made it.
    sender: Option<String>,
    /// A date or a time; without an offset, in the site's time zone.
    from: Option<String>,
    /// The same. A date takes in its whole day.
    to: Option<String>,
    /// The `next` of the page before.
    before: Option<String>,
    /// 1 to 1,000; 100 if not given.
    limit: Option<usize>,
}

/// Letters in any order, or the words that the command line takes.
fn flags(what: &str, text: &Option<String>) -> Result<Flags, Refused> {
    match text.as_deref().map(|text| (text, Flags::of(text).status())) {
        Some((text, letters)) if letters.to_string().len() == text.len() => Ok(letters),
        _ => Ok(given::<Status>(what, text)?.map_or(Flags::NONE, |status| status.0)),
    }
}

/// Search for batches, newest first
#[utoipa::path(get, path = "/api/v1/batches", security(("role" = ["viewer"])), params(Wanted), responses((status = 200, description = "A page", body = BatchPage)))]
pub async fn search(State(web): Shared, Query(wanted): Query<Wanted>) -> Reply<BatchPage> {
    let [from, to] = period(&web.operator.exchange.clock, &wanted.from, &wanted.to)?;
    let search = Search {
        mailbox: given("mailbox", &wanted.mailbox)?,
        name: given("name", &wanted.name)?.unwrap_or_default(),
        all_of: flags("flags", &wanted.flags)?,
        none_of: flags("not_flags", &wanted.not_flags)?,
        origin: given("sender", &wanted.sender)?,
        from,
        to,
    };
    let before = given("before", &wanted.before)?.map(Arrival);
    Ok(Json(web.operator.search(search, before, page_size(wanted.limit)?).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Upload {
    mailbox: String,
    /// The batch ID is its first 64 characters.
    name: String,
    /// Lines of text, which are converted for a partner that asks for that; otherwise binary.
    #[serde(default)]
    text: bool,
    /// It can be fetched any number of times.
    #[serde(default)]
    multxmit: bool,
}

/// Add the request's body as a batch that a partner can request
#[utoipa::path(post, path = "/api/v1/batches", security(("role" = ["operator"])), params(Upload),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 201, description = "The batch is safely on disk", body = Described)))]
pub async fn upload(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Query(Upload { mailbox, name, text, multxmit }): Query<Upload>,
    headers: axum::http::HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Described>), Refused> {
    if name.trim().is_empty() || name.len() > MAX_NAME || name.contains(char::is_control) {
        return Err(Refused::invalid("name", format_args!("use 1 to {MAX_NAME} bytes and no control characters")));
    }
    let has = |name, start: &str| {
        headers.get(name).is_some_and(|value| value.as_bytes().to_ascii_lowercase().starts_with(start.as_bytes()))
    };
    let encoded = has(header::CONTENT_ENCODING, "") && !has(header::CONTENT_ENCODING, "identity");
    if encoded || has(header::CONTENT_RANGE, "") || has(header::CONTENT_TYPE, "multipart/form-data") {
        let text = "send the whole file itself as the body: no form, Content-Range or Content-Encoding";
        return Err(Refused(StatusCode::UNSUPPORTED_MEDIA_TYPE, text.into()));
    }
    let batch = NewBatch { mailbox: parse("mailbox", &mailbox)?, name, text, multxmit };
    let data = stream::unfold(body.into_data_stream(), async |mut body| {
        let piece = match tokio::time::timeout(SILENCE, body.next()).await {
            Ok(piece) => piece?.map(Vec::from).map_err(|error| error.to_string()),
            Err(_) => Err("nothing came for two minutes".into()),
        };
        Some((piece, body))
    });
    Ok((StatusCode::CREATED, Json(web.operator.upload(&caller.name, batch, data).await?)))
}

/// One batch
#[utoipa::path(get, path = "/api/v1/batches/{number}", security(("role" = ["viewer"])), responses((status = 200, description = "The batch", body = Described)))]
pub async fn batch(State(web): Shared, Path(number): Path<String>) -> Reply<Described> {
    Ok(Json(web.operator.batch(batch_number(&number)?).await?))
}

/// Flag a batch D; its data is kept until it is erased
#[utoipa::path(delete, path = "/api/v1/batches/{number}", security(("role" = ["operator"])), responses((status = 200, description = "The batch", body = Described)))]
pub async fn delete(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
) -> Reply<Described> {
    Ok(Json(web.operator.delete(&caller.name, batch_number(&number)?).await?))
}

/// Offer a batch again: R on, T and D off
#[utoipa::path(post, path = "/api/v1/batches/{number}/resend", security(("role" = ["operator"])), responses((status = 200, description = "The batch", body = Described)))]
pub async fn resend(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
) -> Reply<Described> {
    Ok(Json(web.operator.resend(&caller.name, batch_number(&number)?).await?))
}

/// Make an upload that is held under a temporary name a batch like any other
#[utoipa::path(post, path = "/api/v1/batches/{number}/release", security(("role" = ["operator"])), responses((status = 200, description = "The batch", body = Described)))]
pub async fn release(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
) -> Reply<Described> {
    Ok(Json(web.operator.release(&caller.name, batch_number(&number)?).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Look {
    /// As the data looks, if not given.
    #[serde(rename = "as")]
    showing: Option<Showing>,
    #[serde(default)]
    offset: u64,
    /// 0 is lines. If not given, what the batch's attributes say.
    record_length: Option<u16>,
}

/// Up to 200 rows of a batch's data; this is logged
#[utoipa::path(get, path = "/api/v1/batches/{number}/preview", security(("role" = ["operator"])), params(Look), responses((status = 200, description = "The rows", body = Preview)))]
pub async fn preview(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
    Query(Look { showing, offset, record_length }): Query<Look>,
) -> Reply<Preview> {
    Ok(Json(web.operator.preview(&caller.name, batch_number(&number)?, showing, offset, record_length).await?))
}

/// Names a download by RFC 6266, so that nothing in the name can end the header or lead out of a folder.
fn attachment(name: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    let name = name.replace(['/', '\\'], "_");
    let encoded =
        name.bytes().map(|byte| if is_plain(byte.into()) { char::from(byte).into() } else { format!("%{byte:02X}") });
    format!(
        "attachment; filename=\"{}\"; filename*=UTF-8''{}",
        name.replace(|c| !is_plain(c), "_"),
        String::from_iter(encoded)
    )
}

/// A batch's data, as it was received; this is logged, and changes no flag
#[utoipa::path(get, path = "/api/v1/batches/{number}/content", security(("role" = ["operator"])),
    responses((status = 200, description = "The data", body = String, content_type = "application/octet-stream")))]
pub async fn content(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
) -> Result<impl IntoResponse, Refused> {
    let mut source = web.operator.open(&caller.name, batch_number(&number)?, "downloaded").await?;
    // A part must not pass for the whole file once it is on the operator's disk.
    let is_part = |flags: Flags| flags.has(Flags::INCOMPLETE) && !flags.has(Flags::HELD);
    let name = String::from_iter(
        source.batches().flat_map(|batch| [batch.name(), if is_part(batch.flags) { ".incomplete" } else { "" }]),
    );
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_DISPOSITION, attachment(&name)),
        (header::CONTENT_LENGTH, source.measure().await.map_err(Problem::from)?.to_string()),
    ];
    source.seek(0);
    let pieces = stream::try_unfold(source, async |mut source| {
        source.next().await.map(|piece| piece.map(|piece| (piece.bytes, source)))
    });
    Ok((headers, Body::from_stream(pieces)))
}
