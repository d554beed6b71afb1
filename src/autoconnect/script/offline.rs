//! A script with no list and no connection.

use super::{
    host::{self, ENVIRONMENT, NO_ENVIRONMENT},
    session::NOT_CONNECTED,
    variables::{Answer, Pool},
    verbs::{self, Verb},
};
use crate::{
    clock::Clock,
    rexx::{self, Ending, Host, Interruption, Outcome, Program, Variables},
    site::Site,
};
use std::{
    io::{self, BufRead, Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

struct Terminal {
    /// External routines are looked for beside the script, and then in the site.
    beside: Site,
    site: Site,
    clock: Clock,
    pool: Pool,
    user: String,
    closed: bool,
}

/// SAY goes to standard output, and PULL reads standard input.
pub fn run_offline(site: Site, file: PathBuf, arguments: Option<String>, user: String) -> io::Result<Ending> {
    let run = move || {
        let name = file.file_stem().unwrap_or_default().to_string_lossy().to_ascii_uppercase();
        let folder = file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let (beside, pool) = (Site(folder.into()), Pool::new(Vec::new(), Vec::new()));
        let mut terminal = Terminal { beside, site, clock: Clock::system(), pool, user, closed: false };
        host::read(&file, &name).map_or_else(Ending::Failed, |program| {
            rexx::run(&program, arguments.as_deref().map(str::as_bytes), ENVIRONMENT, &mut terminal)
        })
    };
    let thread = std::thread::Builder::new().stack_size(rexx::STACK_BYTES).spawn(run)?;
    Ok(thread.join().unwrap_or(Ending::Stopped))
}

impl Host for Terminal {
    fn command(&mut self, environment: &str, command: &[u8], variables: &mut Variables) -> Outcome {
        if environment != ENVIRONMENT {
            return NO_ENVIRONMENT;
        }
        let command = crate::batch::decode_name(command);
        let (code, text) = match verbs::split(&command) {
            Some((Verb::Timer, _)) => (0, "Command completed."),
            Some((Verb::Userlog | Verb::Wto, text)) => {
                self.trace(crate::message::printable(text).as_bytes());
                (0, "Command completed.")
            }
            Some(_) => (603, NOT_CONNECTED),
            None => (600, verbs::UNKNOWN),
        };
        let (result, replies) = (if code == 0 { 0 } else { 4 }, vec![format!("{code:03} {text}")]);
        self.pool.apply(Answer { result, replies, last_code: code, ..Answer::default() }, variables)
    }

    // With no list there is nothing to preset.
    fn enter(&mut self, _: &str, _: usize, _: &mut Variables) {}

    fn resume(&mut self, _: &str, _: usize, _: &mut Variables) {}

    fn external(&mut self, name: &str) -> Result<Option<Arc<Program>>, rexx::Error> {
        host::load_from(&self.beside, "", name)?.map_or_else(|| host::load(&self.site, name), |script| Ok(Some(script)))
    }

    fn say(&mut self, line: &[u8]) {
        self.closed |= io::stdout().write_all(&[line, b"\n"].concat()).is_err();
    }

    fn trace(&mut self, line: &[u8]) {
        let _ = io::stderr().write_all(&[line, b"\n"].concat());
    }

    fn read_line(&mut self) -> Option<Vec<u8>> {
        let mut line = Vec::new();
        io::stdin().lock().take(1 << 20).read_until(b'\n', &mut line).ok().filter(|read| *read > 0)?;
        while line.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
        Some(line)
    }

    fn now(&mut self) -> (jiff::civil::DateTime, Duration) {
        host::times(&self.clock)
    }

    fn sleep(&mut self, duration: Duration) {
        std::thread::sleep(duration);
    }

    fn interruption(&mut self) -> Option<Interruption> {
        self.closed.then_some(Interruption::Stop)
    }

    fn user(&self) -> String {
        self.user.clone()
    }

    fn seed(&mut self) -> u64 {
        getrandom::u64().unwrap_or_default()
    }
}
