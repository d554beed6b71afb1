//! `doubts` and `settle`.

use super::{
    Result,
    output::{self, Rows},
    request::{ask, site_clock},
};
use crate::{
    batch::{BatchNumber, Name},
    daemon::Environment,
    exchange::Choice,
    operator::{Doubted, Event, Request, Settlement},
};
use clap::{ArgGroup, Args};

#[derive(Args)]
#[command(group(ArgGroup::new("choice").required(true)))]
pub struct Settle {
    /// The batch's number. All batches that went in its file are settled with it
    number: BatchNumber,
    /// The partner has the file: count the batches as delivered there
    #[arg(long, group = "choice")]
    arrived: bool,
    /// Let the batches go again, as possible repeats
    #[arg(long, group = "choice")]
    resend: bool,
    /// Which remote is meant, if the batch is in doubt at several
    #[arg(long, value_name = "NAME")]
    remote: Option<Name>,
    /// Print the batches as an array of objects
    #[arg(long)]
    json: bool,
}

pub async fn doubts(environment: &Environment, json: bool) -> Result {
    let clock = site_clock(environment);
    let line = |Doubted { remote, list, since, file, cause, batch_count, batches, .. }: &Doubted| {
        let first = batches.first().map(|batch| batch.number.to_string()).unwrap_or_default();
        format!("{first:7} {batch_count:7} {remote:8} {list:8} {} {file}: {cause}", output::local(&clock, *since))
    };
    ask(environment, Request::Doubts, async |mut dialogue| {
        let mut rows = Rows::new(json, "NUMBER  BATCHES REMOTE   LIST     SINCE               FILE, AND WHAT IS KNOWN");
        while let Some(Event::Doubts(doubts)) = dialogue.event().await? {
            doubts.iter().try_for_each(|doubt| rows.add(doubt, || line(doubt)))?;
        }
        Ok(rows.finish("No batch is in doubt.")?)
    })
    .await
}

pub async fn settle(environment: &Environment, Settle { number, arrived, remote, json, .. }: Settle) -> Result {
    let (choice, verb) = if arrived { (Choice::Arrived, "Delivered") } else { (Choice::Resend, "To be sent again") };
    let request = Request::Settle(number, Settlement { choice, remote, since: None });
    ask(environment, request, async |mut dialogue| {
        let mut rows = Rows::new(json, "");
        while let Some(Event::Doubts(doubts)) = dialogue.event().await? {
            for Doubted { remote, batch_count, batches, .. } in doubts {
                for batch in &batches {
                    rows.add(batch, || format!("{verb} to {remote}: {batch}, flags {}", batch.flags))?;
                }
                if batch_count > batches.len() {
                    rows.flush()?;
                    output::note(format_args!("These are the first {} of {batch_count} batches.", batches.len()));
                }
            }
        }
        Ok(rows.finish("")?)
    })
    .await
}
