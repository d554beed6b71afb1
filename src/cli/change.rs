//! `delete`, `erase`, `statflg`, `move` and `purge`.

use super::{
    Error, Result,
    jobs::Chosen,
    output::Rows,
    request::{ask, site_clock},
    selector::Selector,
};
use crate::{
    batch::MailboxPattern,
    daemon::Environment,
    exchange::Change,
    operator::{Event, Request},
};

/// Returns how many batches were changed.
pub async fn change(
    environment: &Environment,
    Chosen { selector, dry_run, json }: Chosen,
    change: Change,
) -> Result<u64> {
    let criteria = selector.required(&site_clock(environment))?;
    let (done, planned) = match change {
        Change::DELETE => ("Deleted", "Would delete"),
        Change::Flags { .. } => ("Changed", "Would change"),
        Change::Erase => ("Erased", "Would erase"),
        Change::Move(_) => ("Moved", "Would move"),
    };
    let (verb, mut rows, mut count) = (if dry_run { planned } else { done }, Rows::new(json, ""), 0);
    let outcome = ask(environment, Request::Change { criteria, change, dry_run }, async |mut dialogue| {
        while let Some(Event::Batches(batches)) = dialogue.event().await? {
            count += batches.len() as u64;
            batches
                .iter()
                .try_for_each(|batch| rows.add(batch, || format!("{verb} {batch}, flags {}", batch.flags)))?;
            rows.flush()?;
        }
        Ok(())
    })
    .await;
    rows.finish(if outcome.is_ok() { "No batch was changed." } else { "" })?;
    outcome.map(|()| count)
}

pub async fn purge(environment: &Environment, dry_run: bool) -> Result {
    let selector = Selector { id: Some(MailboxPattern::ALL), ..Selector::default() };
    match change(environment, Chosen { selector, dry_run, json: false }, Change::Erase).await {
        Err(Error::NoBatches) => Ok(super::output::say("The repository holds no batch.")?),
        outcome => outcome.map(drop),
    }
}
