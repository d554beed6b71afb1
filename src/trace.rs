//! Dialog traces: a file for each traced session, with its commands and replies and no secret.

use crate::{
    batch::Name,
    clock::Clock,
    message::{self, Console, printable},
};
use parking_lot::Mutex;
use std::{
    fmt::Display,
    fs,
    io::{self, Write},
    mem,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::PathBuf,
    sync::Arc,
};

const MAX_BYTES: usize = 16 << 20;
/// The oldest trace makes way for the next.
const MAX_FILES: usize = 1000;
const MAX_SECRETS: usize = 32;
/// A secret of fewer characters turns up inside other words, where a mask would garble them and give it away.
const LONG_SECRET: usize = 6;
const MASK: &str = "*****";

/// Which remotes are meant: the last of these patterns that fits a name decides.
#[derive(Debug, Clone, Default)]
pub struct Chosen(Vec<(String, bool)>);

impl Chosen {
    /// A pattern is a name, which may end in `*`.
    pub fn set(&mut self, pattern: &str, on: bool) {
        self.0.retain(|(earlier, _)| !fits(pattern, earlier));
        if on || !self.0.is_empty() {
            self.0.push((pattern.into(), on));
        }
    }

    fn includes(&self, name: &Name) -> bool {
        self.0.iter().rfind(|(pattern, _)| fits(pattern, name.as_str())).is_some_and(|(_, on)| *on)
    }
}

pub fn fits(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |prefix| name.starts_with(prefix))
}

/// What is traced, for every session that begins from now on.
pub struct Traces {
    folder: PathBuf,
    clock: Clock,
    console: Console,
    pub dialogs: Mutex<Chosen>,
    pub transfers: Mutex<Chosen>,
    numbering: Mutex<()>,
}

/// Our role in the session.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Side {
    Client,
    Server,
}

enum Sink {
    /// The remote is not yet known.
    Waiting(Vec<String>),
    Writing(Box<dyn Write + Send>),
    Off,
}

struct Page {
    sink: Sink,
    name: String,
    written: usize,
    transfers: bool,
    secrets: Vec<String>,
    clock: Clock,
    side: Side,
    /// Where to say that its file cannot be written.
    console: Option<Console>,
}

/// One session's trace, which may be off. Its secrets are masked even then, for the log's sake.
#[derive(Clone, Default)]
pub struct Trace(Option<Arc<Mutex<Page>>>);

impl Traces {
    pub fn new(folder: PathBuf, clock: Clock, console: Console, [dialogs, transfers]: [&[String]; 2]) -> Self {
        let chosen = |patterns: &[String]| Mutex::new(Chosen(patterns.iter().map(|one| (one.clone(), true)).collect()));
        let (dialogs, transfers) = (chosen(dialogs), chosen(transfers));
        Self { folder, clock, console, dialogs, transfers, numbering: Mutex::default() }
    }

    /// A trace that keeps its lines until `decide` has been called.
    pub fn begin(&self, side: Side) -> Trace {
        let idle = side == Side::Server && self.dialogs.lock().0.is_empty() && self.transfers.lock().0.is_empty();
        if idle { Trace::default() } else { Trace::new(Sink::Waiting(Vec::new()), self.clock.clone(), side) }
    }

    /// Gives the trace a file if its remote is traced, and otherwise turns it off.
    pub fn decide(&self, trace: &Trace, remote: &Name) {
        let Some(mut page) = trace.0.as_ref().map(|page| page.lock()) else { return };
        let Sink::Waiting(lines) = &mut page.sink else { return };
        let lines = mem::take(lines);
        (page.sink, page.transfers) = (Sink::Off, self.transfers.lock().includes(remote));
        if page.transfers || self.dialogs.lock().includes(remote) {
            match self.create(remote) {
                Ok((name, file)) => {
                    (page.name, page.sink) = (name, Sink::Writing(Box::new(file)));
                    page.console = Some(self.console.clone());
                }
                Err(error) => self.console.say(message::trace_failed(self.folder.display(), error)),
            }
            lines.into_iter().for_each(|line| page.write(line));
        }
    }

    fn create(&self, remote: &Name) -> io::Result<(String, fs::File)> {
        let _one_at_a_time = self.numbering.lock();
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        let numbered = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            Some((name.strip_prefix("DT")?.split_once('-')?.0.parse::<u32>().ok()?, entry.path()))
        };
        let mut files = Vec::from_iter(fs::read_dir(&self.folder)?.flatten().filter_map(numbered));
        files.sort();
        for (_, old) in files.iter().rev().skip(MAX_FILES - 1) {
            fs::remove_file(old)?;
        }
        let name = format!("DT{:06}", files.last().map_or(1, |(last, _)| last.wrapping_add(1)));
        let path = self.folder.join(format!("{name}-{remote}.txt"));
        Ok((name, fs::File::options().write(true).create_new(true).mode(0o600).open(path)?))
    }
}

impl Page {
    fn write(&mut self, mut line: String) {
        self.written += line.len();
        let full = self.written > MAX_BYTES;
        if full {
            line = format!("THE TRACE ENDS HERE, AT ITS LIMIT OF {} MiB\n", MAX_BYTES >> 20);
        }
        let failed = match &mut self.sink {
            Sink::Waiting(lines) => return lines.push(line),
            Sink::Writing(out) => out.write_all(line.as_bytes()).err(),
            Sink::Off => None,
        };
        if let (Some(error), Some(console)) = (&failed, &self.console) {
            console.say(message::trace_cut_short(&self.name, error));
        }
        if full || failed.is_some() {
            self.sink = Sink::Off;
        }
    }

    fn masked(&self, text: &str) -> String {
        let mut text = printable(text);
        for secret in &self.secrets {
            let places = places_of(secret, &text.to_ascii_uppercase());
            places.into_iter().rev().for_each(|at| text.replace_range(at..at + secret.len(), MASK));
        }
        without_password_operands(&text)
    }
}

/// Where a secret begins in `text`. A short one counts only with no letter or digit on either side.
fn places_of(secret: &str, text: &str) -> Vec<usize> {
    let (is_long, mut places, mut from) = (secret.chars().count() >= LONG_SECRET, Vec::new(), 0);
    while let Some(at) = text[from..].find(secret).map(|found| from + found) {
        let end = at + secret.len();
        if is_long || !(text[..at].ends_with(char::is_alphanumeric) || text[end..].starts_with(char::is_alphanumeric)) {
            places.push(at);
            from = end;
        } else {
            from = text.ceil_char_boundary(at + 1);
        }
    }
    places
}

/// Masks the value of each `PASSWORD=`, which partners put in file names and cards.
fn without_password_operands(text: &str) -> String {
    let Some(at) = text.to_ascii_uppercase().find("PASSWORD=") else { return text.into() };
    let (before, value) = text.split_at(at + "PASSWORD=".len());
    let end = match value.chars().next() {
        Some(quote @ ('\'' | '"')) => value[1..].find(quote).map(|close| close + 2),
        _ => value.find([' ', ',']),
    };
    format!("{before}{MASK}{}", without_password_operands(&value[end.unwrap_or(value.len())..]))
}

/// A command with nothing after a verb that carries a secret.
pub fn without_credentials(command: &str) -> String {
    let verb = command.trim_start().split([' ', '\t']).next().unwrap_or_default();
    let secret = ["PASS", "ACCT"].iter().any(|name| verb.to_ascii_uppercase().contains(name));
    let option = command.split_whitespace().nth(1).unwrap_or_default().to_ascii_uppercase();
    if secret {
        format!("{verb:.4} {MASK}")
    } else if verb.eq_ignore_ascii_case("SITE") && ["PSWD", "CPWD", "PASSWD", "PASSWORD", "CHPASS"].contains(&&*option)
    {
        format!("{verb} {option} {MASK}")
    } else {
        command.into()
    }
}

/// The same for a caller's line. One that is no command may be a password that a script sent out of turn.
fn as_heard(line: &str) -> String {
    let verb = line.trim_start_matches(|c: char| !c.is_ascii_graphic()).split([' ', '\t']).next().unwrap_or_default();
    let is_verb = verb.len() <= 4 && verb.bytes().all(|byte| byte.is_ascii_alphabetic());
    if is_verb || without_credentials(line) != line {
        without_credentials(line)
    } else {
        format!("{MASK} (no command)")
    }
}

impl Trace {
    fn new(sink: Sink, clock: Clock, side: Side) -> Self {
        let page = Page {
            sink,
            name: String::new(),
            written: 0,
            transfers: false,
            secrets: Vec::new(),
            clock,
            side,
            console: None,
        };
        Self(Some(Arc::new(Mutex::new(page))))
    }

    /// A client's trace that goes to `out`, and not to a file of the site.
    pub fn to(out: impl Write + Send + 'static, clock: Clock) -> Self {
        Self::new(Sink::Writing(Box::new(out)), clock, Side::Client)
    }

    /// How its file's name begins; empty if it has none.
    pub fn name(&self) -> String {
        self.0.as_ref().map(|page| page.lock().name.clone()).unwrap_or_default()
    }

    /// From now on this text is masked, in any letter case; a short one only where it is a word of its own.
    pub fn hide(&self, secret: &str) {
        let (Some(page), secret) = (&self.0, secret.trim().to_ascii_uppercase()) else { return };
        let secrets = &mut page.lock().secrets;
        if !secret.is_empty() && secrets.len() < MAX_SECRETS && !secrets.contains(&secret) {
            secrets.push(secret);
            secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        }
    }

    pub fn masked(&self, text: &str) -> String {
        self.0.as_ref().map_or_else(|| printable(text), |page| page.lock().masked(text))
    }

    pub fn line(&self, label: &str, text: impl Display) {
        let Some(mut page) = self.0.as_ref().map(|page| page.lock()) else { return };
        if !matches!(page.sink, Sink::Off) {
            let (now, text) = (page.clock.local_now(), page.masked(&format!("{:.8192}", text.to_string())));
            page.write(format!("{}:{:02}  {label}{text}\n", now.strftime("%T"), now.millisecond() / 10));
        }
    }

    /// Lines of the control connection.
    pub fn control(&self, ours: bool, lines: &[u8]) {
        let Some(side) = self.0.as_ref().map(|page| page.lock().side) else { return };
        for line in crate::batch::decode_name(lines).lines() {
            match (side, ours) {
                (Side::Client, true) => self.line("FTP CLIENT OUTPUT: ", without_credentials(line)),
                (Side::Server, false) => self.line("FTP CLIENT INPUT: ", as_heard(line)),
                _ => self.line("FTP SERVER OUTPUT: ", line),
            }
        }
    }

    /// An event on a data connection. The data itself is never traced.
    pub fn transfer(&self, event: impl Display) {
        if self.0.as_ref().is_some_and(|page| page.lock().transfers) {
            self.line("DATA: ", event);
        }
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        let now = self.clock.local_now();
        self.write(format!("{}:{:02}  CLOSING TRACE\n", now.strftime("%T"), now.millisecond() / 10));
    }
}

#[cfg(test)]
#[test]
fn a_caller_s_stray_password_is_masked() {
    let heard = ["Tr4nsit-2008", "site pswd old new", "PASS x", "RETR pay", "SITE LRECL=80"].map(as_heard);
    assert_eq!(heard, ["***** (no command)", "site PSWD *****", "PASS *****", "RETR pay", "SITE LRECL=80"]);
}

#[cfg(test)]
#[test]
fn a_short_secret_is_masked_only_as_a_word_and_a_long_one_anywhere() {
    for (secret, text, masked) in [
        ("p", "b.ach.0000002.part; set SEND_TEMP_SUFFIX", "b.ach.0000002.part; set SEND_TEMP_SUFFIX"),
        ("p", "p: 530 'P' is wrong, up2 ép p", "*****: 530 '*****' is wrong, up2 ép *****"),
        ("é-é", "bé-é-é", "bé-*****"),
        ("12345", "#0012345 12345", "#0012345 *****"),
        ("s3cret", "xS3CRETs3cret9", "x**********9"),
    ] {
        let trace = Trace::to(io::sink(), Clock::system());
        trace.hide(secret);
        assert_eq!(trace.masked(text), masked);
    }
}
