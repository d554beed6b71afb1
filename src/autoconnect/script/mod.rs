//! LOGON_SCRIPT and AC_SCRIPT: the interpreter runs on a thread of its own, and hands each host command to the call.

mod commands;
mod files;
mod host;
mod link;
mod local;
mod mailboxes;
mod offline;
mod patterns;
mod session;
mod sftp;
mod transcribed;
mod variables;
mod verbs;

pub use offline::run_offline;

use super::{
    call::Call,
    connection::Connection,
    error::{Error, Result},
};
use crate::{
    message::Failure,
    rexx::{Ending, Interruption, Program},
};
use host::{Ask, Interpreter};
use session::Session;
use std::{future::pending, pin::Pin, sync::Arc, time::Duration};

/// The most host commands of one script, and the most after it was told of a shutdown.
const MAX_COMMANDS: u32 = 1_000_000;
const MAX_LAST_COMMANDS: u32 = 100;
/// How long a script may then go without a host command, whatever its timer says.
const LAST_SILENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Logon,
    Exchange,
}

/// Runs the scripts. Returns the connection if a logon script has left it for the built-in exchange.
pub async fn converse(
    call: &mut Call<'_>,
    logon: Option<&String>,
    exchange: Option<&String>,
) -> Result<Option<Connection>> {
    // Both are read first, so that a faulty AC_SCRIPT makes no connection.
    let load = |name: &String| host::load(&call.run.auto.site, name)?.ok_or_else(|| Error::ScriptMissing(name.clone()));
    let (logon, exchange) = (logon.map(load).transpose()?, exchange.map(load).transpose()?);
    let mut session = Session::new(call, logon.is_none());
    let mut outcome = Ok(());
    for (kind, program) in [(Kind::Logon, &logon), (Kind::Exchange, &exchange)] {
        if let (Some(program), Ok(())) = (program, &outcome) {
            outcome = session.run(kind, program).await;
        }
    }
    // Many scripts never look at HCRC, and a call that did not get through must not pass for a good one.
    if let Some(error) = session.cut_off.take().filter(|_| *session.call.context.failure.lock() == Failure::NONE) {
        session.call.note(&error);
    }
    let goes_on = outcome.is_ok() && exchange.is_none() && !session.has_transferred;
    match session.client {
        Some(client) if goes_on => return Ok(Some(client.connection)),
        Some(client) => client.connection.quit().await,
        None => {}
    }
    outcome.map(|()| None)
}

type Timer<'a> = Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

impl<'a> Session<'_, 'a> {
    fn timer(&self) -> Timer<'a> {
        let exchange = self.call.exchange;
        match exchange.settings().calling.script_time.filter(|_| self.timer_on) {
            Some(limit) => Box::pin(exchange.clock.sleep(limit)),
            None => Box::pin(pending()),
        }
    }

    /// Serves one script until it ends. Its thread is told to stop when this returns, and is never waited for.
    async fn run(&mut self, kind: Kind, program: &Arc<Program>) -> Result<()> {
        let (run, clock, name) = (self.call.run, &self.call.exchange.clock, program.name());
        self.call.context.go_on()?;
        let mut interpreter = Interpreter::start(self, kind, program.clone())?;
        let stuck = |cause: &str| Error::ScriptStuck(name.into(), cause.into());
        let overdue = || stuck("it ran for longer than SCRIPT_INTERVAL_TIME without a host command");
        self.timer_on = true;
        let (mut timer, mut halted, mut commands, mut last_commands) = (self.timer(), false, 0, 0);
        let mut nap: Option<(Timer, tokio::sync::oneshot::Sender<()>)> = None;
        loop {
            let draining = run.shutdown.draining.is_cancelled();
            if draining {
                nap = None;
            }
            let ask = tokio::select! {
                biased;
                () = run.shutdown.stopping.cancelled() => return Err(Error::Interrupted(run.interruption())),
                ask = interpreter.next() => ask,
                () = async { if let Some((nap, _)) = &mut nap { nap.await } }, if nap.is_some() => {
                    nap = None;
                    continue;
                }
                // The first time the script may tidy up, in a trap. The second time it is given up.
                () = &mut timer => {
                    if std::mem::replace(&mut halted, true) {
                        return Err(overdue());
                    }
                    interpreter.interrupt(Interruption::Halt);
                    (timer, nap) = (self.timer(), None);
                    continue;
                }
                () = run.shutdown.draining.cancelled(), if !draining => continue,
                () = clock.sleep(LAST_SILENCE), if draining => return Err(Error::Interrupted(run.interruption())),
            };
            match ask {
                Ask::Sleep(_, _) if draining && last_commands >= MAX_LAST_COMMANDS => return self.call.context.go_on(),
                Ask::Sleep(time, woken) => nap = Some((Box::pin(clock.sleep(time)), woken)),
                Ask::Command(_, _) if commands >= MAX_COMMANDS => return Err(stuck("it gave a million host commands")),
                Ask::Command(_, _) if last_commands >= MAX_LAST_COMMANDS => return self.call.context.go_on(),
                Ask::Command(line, answer) => {
                    let _ = answer.send(self.answer(&line).await?);
                    // A script that has been halted cannot turn the timer off.
                    self.timer_on |= halted;
                    (timer, commands) = (self.timer(), commands + 1);
                }
                Ask::Ended(_) if halted => return Err(overdue()),
                Ask::Ended(Ending::Failed(error)) => return Err(error.into()),
                Ask::Ended(Ending::Stopped) => return Err(stuck("its thread ended")),
                Ask::Ended(Ending::Exit(value)) => {
                    let value = String::from_utf8_lossy(value.as_deref().unwrap_or_default()).trim().to_owned();
                    if value.is_empty() || value.parse() == Ok(0.0) {
                        return Ok(());
                    }
                    return self.call.context.go_on().and(Err(Error::ScriptExit(name.into(), value)));
                }
            }
            last_commands += u32::from(draining);
        }
    }
}
