//! User exits, as programs. The security exits can only refuse or redirect what passwords and grants allow, and
//! anything but a clear yes from them is a no.

use super::{
    Agents,
    event::Event,
    perform::Outcome,
    program::{Launch, Output},
};
use crate::{
    access::Right,
    exchange::{Permit, Question},
    message,
};
use std::{fmt::Display, time::Duration};

pub const MAX_SECURITY_RUNS: usize = 16;
/// For a turn, and then again for the answer.
const SECURITY_TIME: Duration = Duration::from_secs(10);

/// A launch whose input says the same as its variables.
fn plain(program: &str, variables: Vec<(String, String)>, time: Duration) -> Launch<'_> {
    let input = variables.iter().map(|(name, value)| (name.to_lowercase(), value.clone())).collect();
    Launch { program, arguments: Vec::new(), variables, input, time }
}

/// Reads the `ID=` and `BID=` lines of an exit's answer to an ADD.
fn amend(permit: &mut Permit, answer: &[u8]) -> Result<(), String> {
    for (keyword, value) in String::from_utf8_lossy(answer).lines().filter_map(|line| line.split_once('=')) {
        let faulty = |error| format!("its answer is faulty: {error}");
        match keyword {
            "ID" => permit.mailbox = Some(value.parse().map_err(faulty)?),
            "BID" => permit.id = Some(value.parse().map_err(faulty)?),
            _ => {}
        }
    }
    Ok(())
}

impl Agents {
    fn exit_ended(&self, program: &str, about: impl Display, outcome: Outcome) -> bool {
        outcome.map_err(|fault| self.tell(message::exit_failed(program, about, fault))).is_ok()
    }

    /// XENDOFB, XLOG or XSECUR2. Tells whether it succeeded.
    pub(super) async fn run_exit(&self, program: &str, event: &Event) -> bool {
        self.exit_ended(program, event, self.run_program(self.launch(program, event, None)).await)
    }

    /// XINIT or XTERM.
    pub(super) async fn run_site_exit(&self, function: &str, program: Option<&str>) {
        let Some(program) = program else { return };
        let launch =
            plain(program, vec![("FUNC".into(), function.into())], self.exchange.settings().agents.program_time);
        let outcome = self.run_program(launch).await;
        self.exit_ended(program, format_args!("THE {function}"), outcome);
    }

    /// XSECUR1, and then X_SECURE, which sees what the first has changed.
    pub(super) async fn ask_security_exits(&self, question: Question) -> Option<Permit> {
        let (settings, mut permit) = (self.exchange.settings(), Permit::default());
        let function = question.request.as_ref().map_or_else(|| "LOGON".into(), |(right, _)| right.to_string());
        for program in &settings.agents.exits.security {
            let values = [
                ("FUNC", Some(function.clone())),
                ("REMOTE", Some(question.remote.to_string())),
                ("ADDRESS", question.address.map(|address| address.ip().to_string())),
                (
                    "ID",
                    question.request.as_ref().map(|(_, asked)| permit.mailbox.as_ref().unwrap_or(asked).to_string()),
                ),
                ("FILENAME", permit.id.as_ref().map(ToString::to_string).or(question.name.clone())),
            ];
            let variables = values.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect();
            let answer = self.ask(plain(program, variables, SECURITY_TIME)).await;
            let adds = matches!(question.request, Some((Right::Add, _)));
            if let Err(cause) = answer.and_then(|answer| if adds { amend(&mut permit, &answer) } else { Ok(()) }) {
                self.exchange.console.say(message::exit_refused(program, function, &question.remote, cause));
                return None;
            }
        }
        Some(permit)
    }

    async fn ask(&self, launch: Launch<'_>) -> Result<Vec<u8>, String> {
        let turn = self.exchange.clock.within(Some(SECURITY_TIME), self.security_turns.acquire()).await;
        let _turn = turn.ok_or("too many are running")?;
        let mut output = Output::default();
        match self.capture(&launch, &mut output).await {
            Ok(()) => Ok(output.out),
            Err(cause) => Err(match String::from_utf8_lossy(&output.errors).lines().next() {
                Some(reason) => format!("{cause}: {reason:.200}"),
                None => cause.to_string(),
            }),
        }
    }
}
