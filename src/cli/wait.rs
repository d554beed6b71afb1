//! `console --wait`: a `$$CONNECT` that returns when its run ends.

use super::{Error, Result, output, request::ask};
use crate::{
    autoconnect::Ending,
    daemon::Environment,
    message::{self, Message},
    operator::{Event, Request, is_connect},
};
use serde_json::{Value, json};

// The exit statuses. The first two are those of every command.
const NOT_RUN: u8 = 1;
const MISTAKE: u8 = 2;
const FAILED: u8 = 3;
const UNKNOWN: u8 = 4;

/// The result's word, and the exit status.
fn verdict(ending: &Ending) -> (&'static str, u8) {
    match ending {
        Ending::Ran(run) if run.fault().is_none() => ("clean", 0),
        Ending::Ran(_) => ("failed", FAILED),
        Ending::NotRun(_) => ("not_run", NOT_RUN),
        Ending::Unknown(_) => ("unknown", UNKNOWN),
    }
}

fn as_json(ending: &Ending) -> Value {
    let result = verdict(ending).0;
    match ending {
        Ending::Ran(run) => json!({
            "result": result,
            "list": run.list,
            "started": run.started,
            "failure": run.failure,
            "counts": run.counts,
            "warnings": run.warnings.messages,
            "warnings_left_out": run.warnings.left_out,
        }),
        Ending::NotRun(refusal) => json!({"result": result, "cause": refusal.to_string()}),
        Ending::Unknown(cause) => json!({"result": result, "cause": cause}),
    }
}

fn show(ending: &Ending) -> std::io::Result<()> {
    match ending {
        Ending::Ran(run) => {
            run.warnings.messages.iter().try_for_each(output::say)?;
            if run.warnings.left_out > 0 {
                output::warn(format_args!("{} more warnings are in the server's output", run.warnings.left_out));
            }
            run.totals().iter().try_for_each(output::say)
        }
        Ending::NotRun(refusal) => output::say(refusal),
        Ending::Unknown(cause) => {
            output::warn(format_args!("the end of the run is not known: {cause}"));
            Ok(())
        }
    }
}

pub async fn wait(environment: &Environment, line: String, json: bool) -> Result {
    if !is_connect(&line) {
        output::warn(
            "--wait waits for a run, so it goes only with $$CONNECT, as in: console --wait '$$CONNECT L=NIGHTLY'",
        );
        return Err(Error::Status(MISTAKE));
    }
    // Output that cannot be written must neither end the wait nor change the status, which is the run's.
    let say = |messages: &[Message]| drop(messages.iter().filter(|_| !json).try_for_each(output::say));
    let followed = ask(environment, Request::ConnectAndWait(line), async |mut dialogue| {
        loop {
            match dialogue.event().await {
                Ok(Some(Event::Messages(messages))) => say(&messages),
                Ok(Some(Event::Ended(ending))) => return Ok(ending),
                Ok(_) => return Ok(Ending::Unknown("the server gave no result".into())),
                Err(Error::Lost(cause)) => return Ok(Ending::Unknown(format!("the server went away ({cause})"))),
                Err(error) => return Err(error),
            }
        }
    });
    let ending = match followed.await {
        Err(error) if json => Ending::NotRun(message::command_failed(error)),
        followed => followed?,
    };
    let _ = if json { output::say(format_args!("{:#}", as_json(&ending))) } else { show(&ending) };
    match verdict(&ending) {
        (_, 0) => Ok(()),
        (_, status) => Err(Error::Status(status)),
    }
}
