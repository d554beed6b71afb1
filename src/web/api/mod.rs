//! `/api/v1`. Each route's `security` names the least role that may use it.

mod batches;
mod console;
mod doubts;
mod lists;
mod log;
mod partners;

use super::{
    Web,
    reply::{ErrorBody, Refused},
};
use crate::clock::Clock;
use jiff::{
    Timestamp,
    civil::{DateTime, Time},
};
use std::{fmt::Display, str::FromStr, sync::Arc};
use utoipa::{
    OpenApi,
    openapi::{
        ContentBuilder, Ref, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};
use utoipa_axum::{router::OpenApiRouter, routes};

const MAX_PAGE: usize = 1000;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Restante",
        description = "Send `Authorization: Bearer TOKEN`, with a token from `restante token NAME --role ROLE`. \
        Each operation names the least role that it needs: viewer, operator or admin."
    ),
    components(schemas(ErrorBody, crate::operator::Showing))
)]
struct Document;

pub fn routes() -> OpenApiRouter<Arc<Web>> {
    let mut router = OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(console::session, console::log_out))
        .routes(routes!(console::overview))
        .routes(routes!(console::commands, console::command))
        .routes(routes!(console::messages))
        .routes(routes!(batches::search, batches::upload))
        .routes(routes!(batches::batch, batches::delete))
        .routes(routes!(batches::content))
        .routes(routes!(batches::preview))
        .routes(routes!(batches::resend))
        .routes(routes!(batches::release))
        .routes(routes!(doubts::doubts))
        .routes(routes!(doubts::settle))
        .routes(routes!(log::history))
        .routes(routes!(log::records))
        .routes(routes!(log::export))
        .routes(routes!(partners::partners))
        .routes(routes!(partners::partner))
        .routes(routes!(partners::set_password))
        .routes(routes!(partners::add_keys, partners::remove_key))
        .routes(routes!(partners::grant, partners::revoke))
        .routes(routes!(partners::blocks))
        .routes(routes!(partners::lift_block))
        .routes(routes!(lists::lists))
        .routes(routes!(lists::schedule))
        .routes(routes!(lists::run))
        .routes(routes!(lists::enable))
        .routes(routes!(lists::disable))
        .routes(routes!(lists::unqueue))
        .routes(routes!(lists::dialogs))
        .routes(routes!(lists::dialog));
    let document = router.get_openapi_mut();
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("role", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let body = ContentBuilder::new().schema(Some(Ref::from_schema_name("ErrorBody"))).build();
    let failure = ResponseBuilder::new().description("Why it was refused").content("application/json", body).build();
    for item in document.paths.paths.values_mut() {
        for operation in [&mut item.get, &mut item.post, &mut item.put, &mut item.delete].into_iter().flatten() {
            operation.responses.responses.insert("default".into(), failure.clone().into());
        }
    }
    router
}

fn parse<T: FromStr<Err: Display>>(what: &str, text: &str) -> Result<T, Refused> {
    text.trim().parse().map_err(|cause| Refused::invalid(what, cause))
}

/// A form sends the fields that were left empty too.
fn given<T: FromStr<Err: Display>>(what: &str, text: &Option<String>) -> Result<Option<T>, Refused> {
    text.as_deref().filter(|text| !text.trim().is_empty()).map(|text| parse(what, text)).transpose()
}

fn page_size(limit: Option<usize>) -> Result<usize, Refused> {
    Some(limit.unwrap_or(100))
        .filter(|limit| (1..=MAX_PAGE).contains(limit))
        .ok_or_else(|| Refused::invalid("limit", format_args!("use 1 to {MAX_PAGE}")))
}

/// The two ends of a period. Without an offset each is in the site's time zone, and a bare date takes in its whole day.
fn period(clock: &Clock, from: &Option<String>, to: &Option<String>) -> Result<[Option<Timestamp>; 2], Refused> {
    let end = |what, text: &Option<String>, time_of_day: Time| {
        let Some(text) = given::<String>(what, text)? else { return Ok(None) };
        let local = || {
            let time = text.parse::<DateTime>().ok()?;
            let time = if text.contains(['T', 't', ' ']) { time } else { time.date().to_datetime(time_of_day) };
            Some(clock.zone().to_timestamp(time).unwrap_or(Timestamp::MAX))
        };
        let time = text.parse().ok().or_else(local).map(Some);
        time.ok_or_else(|| Refused::invalid(what, "use 2026-01-31, 2026-01-31T08:00 or 2026-01-31T08:00:00Z"))
    };
    Ok([end("from", from, Time::MIN)?, end("to", to, Time::MAX)?])
}
