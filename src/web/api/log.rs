//! The activity log.

use super::{batches::batch_number, given, page_size, parse, period};
use crate::{
    operator::{LogFilter, LogPage, csv},
    repository::{Kind, LogMark},
    web::{
        Shared, Web,
        reply::{Refused, Reply},
    },
};
use axum::{
    Json,
    body::Body,
    extract::{Path, Query, State},
    http::header,
    response::IntoResponse,
};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use std::sync::Arc;
use utoipa::IntoParams;

/// How many records an export reads at a time; more than a log file holds.
const EXPORT_STEP: usize = 50_000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Any of rcsummary, rcdetail, acsummary, acdetail, acqueue, operator and recovery, with commas between.
    #[serde(rename = "type")]
    kinds: Option<String>,
    /// A remote or an operator.
    who: Option<String>,
    /// An auto connect list.
    list: Option<String>,
    /// It may end in `*`.
    mailbox: Option<String>,
    /// A caller's IP address.
    address: Option<String>,
    /// A batch number.
    number: Option<String>,
    /// Only failures.
    #[serde(default)]
    failed: bool,
    /// Failure codes, with commas between.
    code: Option<String>,
    /// A date or a time; without an offset, in the site's time zone.
    from: Option<String>,
    /// The same. A date takes in its whole day.
    to: Option<String>,
    /// The `next` of the page before.
    before: Option<String>,
    /// 1 to 1,000; 100 if not given. An export has no limit.
    limit: Option<usize>,
}

fn each(list: &Option<String>) -> impl Iterator<Item = &str> {
    list.iter().flat_map(|list| list.split(',')).map(str::trim).filter(|item| !item.is_empty())
}

fn mark(before: &Option<String>) -> Result<LogMark, Refused> {
    Ok(given("before", before)?.unwrap_or(LogMark::END))
}

impl Wanted {
    fn filter(&self, web: &Web) -> Result<LogFilter, Refused> {
        let [from, to] = period(&web.operator.exchange.clock, &self.from, &self.to)?;
        let kind =
            |text| <Kind as clap::ValueEnum>::from_str(text, true).map_err(|cause| Refused::invalid("type", cause));
        Ok(LogFilter {
            kinds: each(&self.kinds).map(kind).collect::<Result<_, _>>()?,
            list: given("list", &self.list)?,
            who: given("who", &self.who)?,
            mailbox: given("mailbox", &self.mailbox)?,
            address: given("address", &self.address)?,
            failed: self.failed,
            codes: each(&self.code).map(|code| parse("code", code)).collect::<Result<_, _>>()?,
            from,
            to,
            numbers: Vec::from_iter(given("number", &self.number)?),
        })
    }
}

/// The activity log, newest first
#[utoipa::path(get, path = "/api/v1/log", security(("role" = ["viewer"])), params(Wanted), responses((status = 200, description = "A page", body = LogPage)))]
pub async fn records(State(web): Shared, Query(wanted): Query<Wanted>) -> Reply<LogPage> {
    Ok(Json(web.operator.log(&wanted.filter(&web)?, mark(&wanted.before)?, page_size(wanted.limit)?).await?))
}

/// All the records that fit, newest first, in the columns of `restante report --csv`
#[utoipa::path(get, path = "/api/v1/log.csv", security(("role" = ["viewer"])), params(Wanted),
    responses((status = 200, description = "The records", body = String, content_type = "text/csv")))]
pub async fn export(State(web): Shared, Query(wanted): Query<Wanted>) -> Result<impl IntoResponse, Refused> {
    let filter = Arc::new(wanted.filter(&web)?);
    let pages = stream::try_unfold(Some(mark(&wanted.before)?), move |before| {
        let (web, filter) = (web.clone(), filter.clone());
        async move {
            let Some(before) = before else { return Ok(None) };
            let page = web.operator.log(&filter, before, EXPORT_STEP).await;
            page.map(|page| {
                Some((
                    String::from_iter(page.records.iter().map(|record| csv::line(&record.activity) + "\r\n")),
                    page.mark,
                ))
            })
        }
    });
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"log.csv\""),
    ];
    Ok((headers, Body::from_stream(stream::iter([Ok(format!("{}\r\n", csv::COLUMNS))]).chain(pages))))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    before: Option<String>,
    /// 1 to 1,000; 100 if not given.
    limit: Option<usize>,
}

/// What the log says of one batch, newest first
#[utoipa::path(get, path = "/api/v1/batches/{number}/history", security(("role" = ["viewer"])), params(Paging), responses((status = 200, description = "A page", body = LogPage)))]
pub async fn history(State(web): Shared, Path(number): Path<String>, Query(paging): Query<Paging>) -> Reply<LogPage> {
    Ok(Json(web.operator.history(batch_number(&number)?, mark(&paging.before)?, page_size(paging.limit)?).await?))
}
