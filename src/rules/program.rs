//! Running one of the site's programs.
//!
//! What is in `programs/` is trusted as the server itself is. What a partner chose is not, and reaches a program only
//! as whole arguments, variables or JSON. No shell reads it, and the server's own environment, which may hold
//! passwords, is not passed on.

use super::{
    Agents,
    event::Event,
    perform::{Fault, Outcome},
};
use crate::{
    batch::Name,
    limits,
    message::{self, printable},
    site::Site,
};
use rustix::process::{Pid, Signal, kill_process_group};
use std::{
    io,
    os::unix::{fs::PermissionsExt, process::ExitStatusExt},
    path::{self, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
};

/// Of each of the two streams. The rest is read and dropped.
const MAX_OUTPUT: usize = 16 * 1024;
const MAX_LINES_SHOWN: usize = 20;
const MAX_LINE_SHOWN: usize = 200;
const PATH: &str = "/usr/local/bin:/usr/bin:/bin";

pub struct Launch<'a> {
    pub program: &'a str,
    pub arguments: Vec<String>,
    /// Each name gets `RESTANTE_` before it.
    pub variables: Vec<(String, String)>,
    pub input: serde_json::Value,
    pub time: Duration,
}

#[derive(Default)]
pub struct Output {
    pub out: Vec<u8>,
    pub errors: Vec<u8>,
}

/// Kills a program and all that it started, however its run ends.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        let _ = self.0.map(|leader| kill_process_group(leader, Signal::KILL));
    }
}

/// The name is only compared with those in the folder, so it cannot lead out of it.
pub fn find(site: &Site, name: &str) -> Result<PathBuf, String> {
    let path = site.member("programs", name).map_err(|error| error.to_string())?;
    let path = path.ok_or_else(|| format!("the program {name} is missing from programs/"))?;
    let unusable = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
    match path.metadata().map_err(|error| unusable(&error))?.permissions().mode() {
        mode if mode & 0o111 == 0 => Err(unusable(&"it is not executable")),
        mode if mode & 0o002 != 0 => Err(unusable(&"anyone may write to it")),
        _ => path::absolute(&path).map_err(|error| unusable(&error)),
    }
}

async fn spawn(site: &Site, launch: &Launch<'_>) -> Result<Child, String> {
    let mut command = Command::from(limits::command(&find(site, launch.program)?));
    command.args(&launch.arguments).current_dir(&site.0).env_clear().env("PATH", PATH);
    command.envs(launch.variables.iter().map(|(name, value)| (format!("RESTANTE_{name}"), printable(value))));
    command.envs(path::absolute(&site.0).map(|site| ("RESTANTE_SITE", site)));
    command.envs(std::env::current_exe().map(|binary| ("RESTANTE_BINARY", binary)));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0).kill_on_drop(true);
    let mut tries = 0;
    loop {
        match command.spawn() {
            // The file is still open for writing somewhere, as just after it was replaced.
            Err(error) if error.kind() == io::ErrorKind::ExecutableFileBusy && tries < 20 => tries += 1,
            spawned => return spawned.map_err(|error| format!("{} cannot be started: {error}", launch.program)),
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

async fn drain(stream: Option<impl AsyncRead + Unpin>, kept: &mut Vec<u8>) {
    let (Some(mut stream), mut block) = (stream, vec![0; 8192]) else { return };
    while let Ok(length @ 1..) = stream.read(&mut block).await {
        kept.extend(&block[..length.min(MAX_OUTPUT - kept.len())]);
    }
}

async fn attend(mut child: Child, input: String, output: &mut Output) -> io::Result<ExitStatus> {
    let group = Group(child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)));
    let (stdin, stdout, stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    let feed = async { stdin?.write_all(input.as_bytes()).await.ok() };
    let mut streams =
        std::pin::pin!(async { tokio::join!(feed, drain(stdout, &mut output.out), drain(stderr, &mut output.errors)) });
    tokio::select! {
        _ = &mut streams => child.wait().await,
        status = child.wait() => {
            drop(group);
            // A process that left the group may hold the streams open for ever.
            let _ = tokio::time::timeout(Duration::from_secs(1), streams).await;
            status
        }
    }
}

impl Agents {
    pub(super) fn launch<'a>(&self, program: &'a str, event: &Event, rule: Option<&Name>) -> Launch<'a> {
        Launch {
            program,
            arguments: Vec::new(),
            variables: event.variables(rule, &self.exchange),
            input: event.json(rule, &self.exchange),
            time: self.exchange.settings().agents.program_time,
        }
    }

    /// Succeeds if the program exits with 0 in time. `output` has what it wrote, either way.
    pub(super) async fn capture(&self, launch: &Launch<'_>, output: &mut Output) -> Outcome {
        let (program, stopping) = (launch.program, &self.shutdown.stopping);
        let run = async {
            let child = spawn(&self.site, launch).await?;
            attend(child, format!("{}\n", launch.input), output).await.map_err(|error| error.to_string())
        };
        let ended = stopping.run_until_cancelled(self.exchange.clock.within(Some(launch.time), run)).await;
        let late = || format!("{program} was killed after {} seconds", launch.time.as_secs());
        let status = ended.ok_or(Fault::Interrupted)?.ok_or_else(late)??;
        match (status.code(), status.signal()) {
            (Some(0), _) => Ok(()),
            (Some(code), _) => match limits::start_failure(code, &output.errors) {
                Some(cause) => {
                    output.errors.clear();
                    Err(format!("{program} cannot be started: {cause}").into())
                }
                None => Err(format!("{program} exited with {code}").into()),
            },
            (None, signal) => Err(format!("{program} was ended by signal {}", signal.unwrap_or(0)).into()),
        }
    }

    /// Runs a program, and shows the beginning of its output on the console.
    pub(super) async fn run_program(&self, launch: Launch<'_>) -> Outcome {
        let mut output = Output::default();
        let outcome = self.capture(&launch, &mut output).await;
        let is_secret = |(name, value): &&(String, String)| name.ends_with("PASSWORD") && !value.is_empty();
        let mut text = String::from_utf8_lossy(&[output.errors, output.out].join(&b'\n')).into_owned();
        for (_, secret) in launch.variables.iter().filter(is_secret) {
            text = text.replace(secret, "********");
        }
        for line in text.lines().filter(|line| !line.trim().is_empty()).take(MAX_LINES_SHOWN) {
            self.tell(message::program_says(launch.program, format_args!("{line:.MAX_LINE_SHOWN$}")));
        }
        outcome
    }
}
