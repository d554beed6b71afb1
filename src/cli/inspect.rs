//! `list`, `verify` and `reindex`.

use super::{
    Error, Result,
    output::{self, Rows},
    request::{ask, site_clock},
    selector::Selector,
};
use crate::{
    daemon::{self, Environment},
    operator::{Event, Listed, Request},
};

/// Returns how many batches there were.
pub async fn list(environment: &Environment, selector: Selector, json: bool) -> Result<u64> {
    let heading = "NUMBER  MAILBOX  FLAGS         BYTES CREATED             VBQ ORIGIN   BATCH ID";
    let (clock, mut rows, mut count) = (site_clock(environment), Rows::new(json, heading), 0);
    ask(environment, Request::List(selector.criteria(&clock)?), async |mut dialogue| {
        while let Some(Event::Batches(batches)) = dialogue.event().await? {
            count += batches.len() as u64;
            for batch @ Listed { number, mailbox, flags, bytes, created, vbq, origin, batch_id, .. } in &batches {
                let created = output::local(&clock, *created);
                rows.add(batch, || {
                    format!("{number} {mailbox:8} {flags:6} {bytes:12} {created} {vbq:3} {origin:8} {batch_id}")
                })?;
            }
        }
        rows.finish("No batches.")?;
        Ok(count)
    })
    .await
}

pub async fn verify(environment: &Environment, repair: bool, json: bool) -> Result {
    let (found, repairs) = ask(environment, Request::Verify { repair }, async |mut dialogue| {
        let mut repairs = Vec::new();
        loop {
            match dialogue.event().await? {
                Some(Event::Repaired(action)) => repairs.push(action),
                Some(Event::Verified(found)) => return Ok((found, repairs)),
                _ => return Err(Error::Said("the server gave no findings".into())),
            }
        }
    })
    .await?;
    if json {
        let mut findings = serde_json::json!(found);
        findings["repairs"] = repairs.into();
        output::say(format_args!("{findings:#}"))?;
    } else {
        repairs.iter().try_for_each(|action| output::say(format_args!("Repaired: {action}")))?;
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
