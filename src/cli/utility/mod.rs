//! `utility`: the utilities from control cards, with return codes.

mod deck;
mod plan;

use super::{
    Error, Result, add, change, extract, inspect,
    jobs::{Extract, Files},
    output, report,
    selector::Selector,
};
use crate::{
    daemon::Environment,
    exchange::Change,
    message::{self, Message},
    odf::saved_form,
    operator::{Event, Listed, Request},
    site::{self, InFile},
};
use plan::Job;
use std::{
    collections::HashSet,
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

const MAX_DECK: u64 = 1 << 20;
const WARNING: u8 = 4;
const ERROR: u8 = 8;
const SEVERE: u8 = 12;
const TERMINAL: u8 = 16;

fn read_deck(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    if add::is_standard(path) {
        std::io::stdin().take(MAX_DECK + 1).read_to_end(&mut bytes).in_file(path)?;
    } else {
        bytes = site::read_limited(path, MAX_DECK)?;
    }
    if bytes.len() as u64 > MAX_DECK {
        Err(Error::Said("the cards are larger than 1 MiB".into()))
    } else {
        Ok(saved_form::decode(&bytes))
    }
}

fn warned(message: Message) -> u8 {
    output::warn(message);
    WARNING
}

/// The batches are dealt with already, so a failure here is only a warning.
fn log(utility: &str, file: plan::Log, batches: &[Listed]) {
    let Some(path) = file else { return };
    let lines = String::from_iter(
        batches.iter().map(|batch| format!("{}\n", serde_json::json!({"utility": utility, "batch": batch}))),
    );
    let written =
        File::options().create(true).append(true).open(&path).and_then(|mut file| file.write_all(lines.as_bytes()));
    written.in_file(&path).unwrap_or_else(|error| output::warn(message::logfile_failed(error)));
}

async fn has_batches(environment: &Environment) -> Result<bool> {
    let request = Request::List(Selector::default().criteria(&environment.clock)?);
    super::request::ask(environment, request, async |mut dialogue| {
        Ok(matches!(dialogue.event().await?, Some(Event::Batches(_))))
    })
    .await
}

async fn run(environment: &Environment, job: Job, dry_run: bool) -> Result<u8> {
    let unless_none = |count: u64, warning: fn() -> Message| if count == 0 { warned(warning()) } else { 0 };
    match job {
        Job::Add(..) | Job::Extract(..) | Job::Verify { repair: true } if dry_run => output::say("Not run.")?,
        Job::Add(add, file) => log("ADD", file, &add::add(environment, add).await?),
        Job::Extract(extract, file) => {
            let batches = extract::extract(environment, extract).await?;
            let cautions = [
                ('E', message::extracted_again()),
                ('I', message::extracted_incomplete()),
                ('D', message::extracted_deleted()),
            ];
            for (_, caution) in
                cautions.into_iter().filter(|(flag, _)| batches.iter().any(|batch| batch.flags.contains(*flag)))
            {
                output::warn(caution);
            }
            log("EXTRACT", file, &batches);
        }
        Job::List(selector, json) => {
            return Ok(unless_none(inspect::list(environment, selector, json).await?, message::none_selected));
        }
        Job::Change(chosen, change) => {
            let count = change::change(environment, chosen, change).await?;
            return Ok(if matches!(change, Change::Move(_)) { 0 } else { unless_none(count, message::none_changed) });
        }
        Job::Purge { force: false, .. } if has_batches(environment).await? => {
            return Err(Error::Said(message::purge_refused().to_string()));
        }
        Job::Purge { force: false, .. } => output::say("The repository is ready, and holds no batch.")?,
        Job::Purge { force: true, dry_run: asked } => change::purge(environment, dry_run || asked).await?,
        Job::Needless(reason) => output::say(format_args!("Nothing needs doing: {reason}."))?,
        Job::Report(report) => return Ok(unless_none(report::report(environment, report).await?, message::no_records)),
        Job::Verify { repair } => inspect::verify(environment, repair, false).await?,
    }
    Ok(0)
}

/// Every card is checked before any utility runs, and none runs after one that failed: an ERASE
/// must not follow an EXTRACT that did not happen.
async fn run_deck(environment: &Environment, cards: &Path, files: &Files) -> u8 {
    let (text, settings) = match read_deck(cards).and_then(|text| Ok((text, environment.settings()?.0))) {
        Ok(both) => both,
        Err(error) => {
            let report = error.to_string();
            let mut lines = report.lines();
            output::warn(message::utilities_ended(lines.next().unwrap_or_default()));
            lines.for_each(output::note);
            return TERMINAL;
        }
    };
    let planned = |step: &mut deck::Step| Ok((step.name, plan::job(step, files, &settings.storage.name)?));
    let jobs = match deck::parse(&text) {
        Ok(mut steps) => Vec::from_iter(steps.iter_mut().map(planned)),
        Err(fault) => vec![Err(fault)],
    };
    let mut highest = 0;
    for (line, fault) in jobs.iter().filter_map(|job| job.as_ref().err()) {
        output::warn(format_args!("{}:{line}: {fault}", cards.display()));
        highest = highest.max(match fault.id.chars().last() {
            Some('T') => TERMINAL,
            Some('S') => SEVERE,
            _ => ERROR,
        });
    }
    let mut written = HashSet::new();
    for (_, job) in jobs.iter().flatten() {
        if let Job::Extract(Extract { out: Some(out), .. }, _) = job
            && !add::is_standard(out)
            && !written.insert(extract::destination(out))
        {
            output::warn(message::bad_card_value(
                "OUTFILE",
                format_args!("a second EXTRACT would replace {}", out.display()),
            ));
            highest = highest.max(ERROR);
        }
    }
    for (name, job) in jobs.into_iter().flatten() {
        if highest >= ERROR {
            break;
        }
        let warnings = output::warnings();
        let code = match run(environment, job, files.dry_run).await {
            Ok(code) if output::warnings() > warnings => code.max(WARNING),
            Ok(code) => code,
            Err(Error::NoBatches) => warned(message::none_selected()),
            Err(Error::Shown) => ERROR,
            Err(error) => {
                output::warn(&error);
                if matches!(error, Error::Daemon(_)) { SEVERE } else { ERROR }
            }
        };
        highest = highest.max(code);
        output::note(message::utility_completed(name, code, highest));
    }
    highest
}

pub async fn utility(environment: &Environment, cards: PathBuf, files: Files) -> Result {
    match run_deck(environment, &cards, &files).await {
        0 => Ok(()),
        code => Err(Error::Status(code)),
    }
}
