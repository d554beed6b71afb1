//! `list`, `report`, `verify` and `reindex`.

use super::{
    Error, Result,
    arguments::Selector,
    output::{self, Rows},
    request::ask,
};
use crate::{
    clock::Clock,
    daemon::{self, Environment},
    message::Failure,
    operator::{Event, Listed, Request},
    repository::{Activity, Kind},
};
use jiff::Timestamp;

/// Times are shown as the server shows them.
fn site_clock(environment: &Environment) -> Clock {
    environment.clock.clone().in_zone(environment.settings().ok().and_then(|(settings, _)| settings.time_zone))
}

fn local(clock: &Clock, time: Timestamp) -> String {
    clock.local(time).strftime("%F %T").to_string()
}

pub async fn list(environment: &Environment, selector: Selector, json: bool) -> Result {
    let heading = "NUMBER  MAILBOX  FLAGS         BYTES CREATED             VBQ ORIGIN   BATCH ID";
    let (clock, mut rows) = (site_clock(environment), Rows::new(json, heading));
    ask(environment, Request::List(selector.into()), async |mut dialogue| {
        while let Some(Event::Batches(batches)) = dialogue.event().await? {
            for batch @ Listed { number, mailbox, flags, bytes, created, vbq, origin, batch_id, .. } in &batches {
                rows.add(batch, || {
                    format!(
                        "{number} {mailbox:8} {flags:6} {bytes:12} {} {vbq:3} {origin:8} {batch_id}",
                        local(&clock, *created)
                    )
                })?;
            }
        }
        Ok(rows.finish("No batches.")?)
    })
    .await
}

fn report_line(clock: &Clock, record: &Activity) -> String {
    let upper = |word: String| word.to_uppercase();
    let (kind, function) =
        (upper(format!("{:?}", record.kind)), record.function.map(|function| upper(format!("{function:?}"))));
    let counts = |counts: crate::repository::Counts| {
        let failed = counts.send_failures + counts.collect_failures;
        format!("sent {}, collected {}, failed {failed}", counts.sent, counts.collected)
    };
    let details = [
        record.list.as_ref().map(|list| format!("list {list}")),
        record.mailbox.as_ref().map(ToString::to_string),
        record.number.map(|number| format!("#{number}")),
        record.batch_id.as_ref().map(|id| format!("'{id}'")),
        record.bytes.map(|bytes| format!("{bytes} bytes")),
        record.counts.map(counts),
        record.possible_repeat.then(|| "POSSIBLE REPEAT".into()),
        record.address.as_ref().map(|address| format!("from {address}")),
        record
            .text
            .clone()
            .or((record.failure != Failure::NONE).then(|| record.failure.meaning().into()))
            .map(|text| format!("({text})")),
    ];
    let (who, details) =
        (record.who.as_deref().unwrap_or("-"), Vec::from_iter(details.into_iter().flatten()).join(" "));
    format!(
        "{} {kind:9} {who:8} {:8} {}  {details}",
        local(clock, record.time),
        function.unwrap_or("-".into()),
        record.failure
    )
}

pub async fn report(environment: &Environment, kind: Option<Kind>, json: bool) -> Result {
    let (clock, mut rows) =
        (site_clock(environment), Rows::new(json, "TIME                TYPE      WHO      FUNCTION CODE DETAILS"));
    ask(environment, Request::Report, async |mut dialogue| {
        while let Some(Event::Records(records)) = dialogue.event().await? {
            for record in records.iter().filter(|record| kind.is_none_or(|kind| kind == record.kind)) {
                rows.add(record, || report_line(&clock, record))?;
            }
        }
        Ok(rows.finish("No records.")?)
    })
    .await
}

pub async fn verify(environment: &Environment, json: bool) -> Result {
    let answer = ask(environment, Request::Verify, async |mut dialogue| dialogue.event().await).await?;
    let Some(Event::Verified(found)) = answer else { return Err(Error::Said("the server gave no findings".into())) };
    if json {
        output::say(serde_json::to_string_pretty(&found).map_err(std::io::Error::from)?)?;
    } else {
        found.problems.iter().try_for_each(output::say)?;
        let verdict =
            if found.problem_count == 0 { "no damage".into() } else { format!("{} damaged", found.problem_count) };
        output::say(format_args!(
            "Batches read: {} ({} bytes). Log records read: {}. Found: {verdict}.",
            found.batches, found.bytes, found.log_records
        ))?;
    }
    if found.problem_count == 0 { Ok(()) } else { Err(Error::Shown) }
}

pub async fn reindex(environment: &Environment) -> Result {
    daemon::reach(environment, true).await?.close().await?;
    Ok(output::say("The index is rebuilt.")?)
}
