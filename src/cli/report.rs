//! `report` and `history`: the activity log, for people and for programs.

use super::{
    Error, Result,
    jobs::Report,
    output::{self, Rows},
    request::{ask, site_clock},
    selector::Selector,
};
use crate::{
    batch::{BatchNumber, Numbers},
    clock::Clock,
    daemon::Environment,
    message::{Failure, printable},
    operator::{Event, Listed, LogFilter, Request, csv},
    repository::{Activity, Counts},
};
use serde_json::json;

const HEADING: &str = "TIME                TYPE      WHO      FUNCTION CODE DETAILS";
/// The most batches whose stories are told at once.
const MAX_STORIES: usize = 100;

fn line(clock: &Clock, record: &Activity) -> String {
    let upper = |word: String| word.to_uppercase();
    let (kind, function) =
        (upper(format!("{:?}", record.kind)), record.function.map(|function| upper(format!("{function:?}"))));
    let counts = |counts: Counts| {
        let failed = counts.send_failures + counts.collect_failures;
        let rare = [
            ("possible repeats", counts.possible_repeats),
            ("failed calls", counts.failed_calls),
            ("held in doubt", counts.held_in_doubt),
        ];
        let rare = rare.iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!(", {what} {count}"));
        format!("sent {}, collected {}, failed {failed}{}", counts.sent, counts.collected, String::from_iter(rare))
    };
    let text = record.text.clone().or((record.failure != Failure::NONE).then(|| record.failure.meaning().into()));
    let details = [
        record.list.as_ref().map(|list| format!("list {list}")),
        record.mailbox.as_ref().map(ToString::to_string),
        record.number.map(|number| format!("#{number}")),
        record.batch_id.as_ref().map(|id| format!("'{id}'")),
        record.bytes.map(|bytes| format!("{bytes} bytes")),
        record.name.as_ref().map(|name| format!("named '{name}'")),
        record.counts.map(counts),
        record.possible_repeat.then(|| "POSSIBLE REPEAT".into()),
        record.address.as_ref().map(|address| format!("from {address}")),
        text.map(|text| format!("({text})")),
    ];
    let (who, details) =
        (record.who.as_deref().unwrap_or("-"), Vec::from_iter(details.into_iter().flatten()).join(" "));
    let (time, function) = (output::local(clock, record.time), function.unwrap_or("-".into()));
    format!("{time} {kind:9} {who:8} {function:8} {}  {details}", record.failure)
}

/// Returns how many records there were.
pub async fn report(environment: &Environment, report: Report) -> Result<u64> {
    let (clock, Report { kinds, list, remote, id, address, failed, code, period, json, csv }) =
        (site_clock(environment), report);
    let (from, to) = period.bounds(&clock)?;
    let filter = LogFilter {
        kinds,
        list,
        who: remote,
        mailbox: id,
        address,
        failed,
        codes: code,
        from,
        to,
        numbers: Vec::new(),
    };
    let (mut rows, mut count) = (Rows::new(json, if csv { csv::COLUMNS } else { HEADING }), 0);
    ask(environment, Request::Report(filter), async |mut dialogue| {
        while let Some(Event::Records(records)) = dialogue.event().await? {
            count += records.len() as u64;
            for record in &records {
                rows.add(record, || if csv { csv::line(record) } else { line(&clock, record) })?;
            }
        }
        rows.finish(if csv { csv::COLUMNS } else { "No records." })?;
        Ok(count)
    })
    .await
}

fn tell(clock: &Clock, number: BatchNumber, batch: Option<&Listed>, records: &[&Activity]) -> std::io::Result<()> {
    let mut lines = match batch {
        None => vec![format!("Batch #{number} is no longer stored.")],
        Some(batch) => vec![
            format!("Batch {batch}, flags {}, in VBQ{:02}", batch.flags, batch.vbq),
            format!("  Name      {}", batch.name),
            format!("  From      {} at {}", batch.origin, output::local(clock, batch.created)),
            format!("  Content   {}, {} records, CRC-32 {}", batch.content, batch.records, batch.crc32),
            match batch.sent_to.as_ref().zip(batch.sent) {
                Some((remote, time)) => format!("  Last sent to {remote} at {}", output::local(clock, time)),
                None if batch.flags.contains('M') => "  It may be sent many times; each send is below".into(),
                None => "  No partner has received it".into(),
            },
        ],
    };
    lines.extend([HEADING.into()].into_iter().chain(records.iter().map(|record| line(clock, record))));
    lines.iter().try_for_each(|line| output::say(printable(line.trim_end())))
}

pub async fn history(
    environment: &Environment,
    number: Option<BatchNumber>,
    mut selector: Selector,
    json: bool,
) -> Result {
    selector.number.extend(number.map(|number| Numbers(number, number)));
    let (clock, mut batches, mut records) = (site_clock(environment), Vec::new(), Vec::new());
    ask(environment, Request::List(selector.required(&clock)?), async |mut dialogue| {
        while let Some(Event::Batches(page)) = dialogue.event().await? {
            batches.extend(page);
            if batches.len() > MAX_STORIES {
                return Err(Error::Said(format!(
                    "more than {MAX_STORIES} batches fit; narrow the choice, or use `report`"
                )));
            }
        }
        Ok(())
    })
    .await?;
    let numbers =
        if batches.is_empty() { Vec::from_iter(number) } else { batches.iter().map(|batch| batch.number).collect() };
    if numbers.is_empty() {
        return Err(Error::NoBatches);
    }
    ask(
        environment,
        Request::Report(LogFilter { numbers: numbers.clone(), ..LogFilter::default() }),
        async |mut dialogue| {
            while let Some(Event::Records(page)) = dialogue.event().await? {
                records.extend(page);
            }
            Ok(())
        },
    )
    .await?;
    if batches.is_empty() && records.is_empty() {
        return Err(Error::NoBatches);
    }
    let mut stories = Vec::new();
    for (place, number) in numbers.into_iter().enumerate() {
        let batch = batches.get(place);
        // An earlier batch may have had the number.
        let own = |record: &&Activity| {
            record.number == Some(number) && batch.is_none_or(|batch| record.time >= batch.created)
        };
        let own = Vec::from_iter(records.iter().filter(own));
        if json {
            stories.push(json!({"number": number, "batch": batch, "records": own}));
        } else {
            (place > 0).then(|| output::say("")).transpose()?;
            tell(&clock, number, batch, &own)?;
        }
    }
    if json { Ok(output::say(format_args!("{:#}", json!(stories)))?) } else { Ok(()) }
}
