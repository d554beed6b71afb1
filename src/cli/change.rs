//! `delete`, `erase`, `statflg`, `move` and `purge`.

use super::{
    Error, Result,
    output::Rows,
    request::ask,
    selector::{Selector, site_clock},
};
use crate::{
    batch::{Flags, MailboxPattern, Status},
    daemon::Environment,
    exchange::Change,
    message,
    operator::{Event, Request},
};
use clap::Args;

#[derive(Args, Default)]
pub struct Chosen {
    /// Show the batches, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the batches as an array of objects
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub selector: Selector,
}

pub fn flag_change(on: Option<Status>, off: Option<Status>) -> Result<Change> {
    let [on, off] = [on, off].map(|status| status.map_or(Flags::NONE, |status| status.0));
    if (on, off) == (Flags::NONE, Flags::HELD) {
        return Ok(Change::RELEASE);
    }
    if !Flags::of("RDTEM").has(on) || !Flags::of("RDTEMN").has(off) {
        return Err(Error::Said("only R, D, T, E and M can be turned on or off, N off, and H off by itself".into()));
    }
    Change::flags(on, off).ok_or_else(|| Error::Said(message::flags_missing().to_string()))
}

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
