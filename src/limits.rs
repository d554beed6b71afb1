//! The system's limits on this process: descriptors, threads and the size of files.

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use std::{
    env,
    io::{self, ErrorKind, Write},
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, ExitCode},
    sync::OnceLock,
    time::Duration,
};
use tokio::{
    runtime::Runtime,
    signal::unix::{SignalKind, signal},
};

/// The name under which this binary only puts the descriptor limit back, and becomes another program.
const LAUNCHER: &str = "restante-launcher";
const NOT_STARTED: u8 = 126;
/// Well within the ten seconds after which the runtime ends an idle thread.
const STIR: Duration = Duration::from_secs(3);

/// The soft limit on descriptors that the server was started with, once it has been raised.
static FIRST_LIMIT: OnceLock<u64> = OnceLock::new();

/// Keeps a limit on file size or on threads from ending the process or one of its tasks.
pub fn withstand(runtime: &Runtime) -> io::Result<()> {
    let _inside = runtime.enter();
    // With a handler, which stays for good, the limit is an error from `write`.
    drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?);
    // When no thread can be started, blocking work waits for one that exists. If none does, its task panics.
    runtime.spawn(async {
        loop {
            drop(tokio::task::spawn_blocking(|| ()));
            tokio::time::sleep(STIR).await;
        }
    });
    Ok(())
}

/// A session needs up to four descriptors, and the usual soft limit is 1024.
pub fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if let Some(first) = current.filter(|_| current != maximum)
        && setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).is_ok()
    {
        FIRST_LIMIT.get_or_init(|| first);
    }
}

/// A command that runs `program` under the limit that the server was started with. Programs that use `select`, or
/// close every possible descriptor, break or crawl under a high one.
pub fn command(program: &Path) -> Command {
    // This path leads to our binary even after an upgrade has replaced it.
    let launcher = Path::new("/proc/self/exe");
    let Some(limit) = FIRST_LIMIT.get().filter(|_| launcher.exists()) else { return Command::new(program) };
    let mut command = Command::new(launcher);
    command.arg0(LAUNCHER).arg(limit.to_string()).arg(program);
    command
}

/// Why the launcher could not start its program, if that is what this exit code and error output say.
pub fn start_failure(code: i32, errors: &[u8]) -> Option<String> {
    let cause = errors.strip_prefix(LAUNCHER.as_bytes()).filter(|_| code == i32::from(NOT_STARTED))?;
    Some(String::from_utf8_lossy(cause).trim_start_matches(": ").trim_end().into())
}

/// `None` unless this process was started by [`command`]. Then it returns only if the program cannot be started.
pub fn launch_if_asked() -> Option<ExitCode> {
    let mut arguments = env::args_os();
    arguments.next().filter(|name| name == LAUNCHER)?;
    let (limit, program) = (arguments.next()?.to_str()?.parse().ok()?, arguments.next()?);
    // It fails only if the hard limit has since been set lower still.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(limit), ..getrlimit(Resource::Nofile) });
    let mut command = Command::new(program);
    let mut error = command.args(arguments).exec();
    // The file is still open for writing somewhere, as just after it was replaced.
    for _ in 0..20 {
        if error.kind() == ErrorKind::ExecutableFileBusy {
            std::thread::sleep(Duration::from_millis(25));
            error = command.exec();
        }
    }
    let _ = writeln!(io::stderr(), "{LAUNCHER}: {error}");
    Some(NOT_STARTED.into())
}
