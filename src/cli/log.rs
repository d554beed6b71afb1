//! What `serve` writes to standard output, as text or as JSON lines. A reader that is slow, stuck or gone holds nothing up.

use super::spool::Spool;
use crate::{
    clock::Clock,
    message::{self, Console, Message},
};
use clap::ValueEnum;
use serde::Serialize;
use std::{
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    sync::Arc,
    time::Duration,
};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

/// How long the end of the server waits for a reader that takes nothing.
const LAST_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    /// Lines for people
    Text,
    /// One object a line, with time, level, id and text
    Json,
}

#[derive(Clone)]
pub struct Log {
    format: Format,
    clock: Clock,
    sink: Sink,
}

/// Each write is one whole line.
#[derive(Clone)]
enum Sink {
    /// It has no reader to wait for, and so has every line even if the server is killed.
    File(Arc<File>),
    Spool(Spool),
}

impl Write for Sink {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => drop(file.write_all(line)),
            Self::Spool(spool) => spool.push(line.into()),
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    level: &'a str,
    id: Option<&'a str>,
    text: &'a str,
}

fn json(clock: &Clock, level: Level, id: Option<&str>, text: &str) -> String {
    let line = Line { time: format!("{:.6}", clock.now()), level: level.as_str(), id, text };
    serde_json::to_string(&line).unwrap_or_default() + "\n"
}

fn gap(format: Format, clock: &Clock, count: u64) -> String {
    let message = message::output_dropped(count);
    match format {
        Format::Text => format!("{:.6}  WARN {message}\n", clock.now()),
        Format::Json => json(clock, Level::WARN, Some(&message.id), &message.text),
    }
}

impl Log {
    pub fn start(format: Format, clock: Clock) -> io::Result<Self> {
        let (out, time) = (File::from(io::stdout().as_fd().try_clone_to_owned()?), clock.clone());
        let sink = match out.metadata()?.is_file() {
            true => Sink::File(out.into()),
            false => Sink::Spool(Spool::start(out, move |count| gap(format, &time, count).into())?),
        };
        if let Format::Text = format {
            // Only our own messages: a library's could hold a partner's text, unescaped.
            let (filter, sink) = (Targets::new().with_target(env!("CARGO_CRATE_NAME"), Level::INFO), sink.clone());
            let lines = tracing_subscriber::fmt::layer().with_target(false).with_ansi(false).log_internal_errors(false);
            tracing_subscriber::registry().with(lines.with_writer(move || sink.clone())).with(filter).init();
        }
        Ok(Self { format, clock, sink })
    }

    pub fn console(&self) -> Console {
        let log = self.clone();
        Console::new(move |message| match (log.format, level(&message)) {
            (Format::Json, level) => log.write(json(&log.clock, level, Some(&message.id), &message.text)),
            (Format::Text, Level::ERROR) => tracing::error!("{message}"),
            (Format::Text, Level::WARN) => tracing::warn!("{message}"),
            (Format::Text, _) => tracing::info!("{message}"),
        })
    }

    /// Advice for whoever started the server, which is no console message.
    pub fn hint(&self, text: &str) {
        self.write(match self.format {
            Format::Text => format!("{text}\n"),
            Format::Json => json(&self.clock, Level::INFO, None, text),
        });
    }

    /// `failure` is why the server ends. Standard error has it too, but a collector of JSON may not read that.
    pub fn end(&self, failure: Option<String>) {
        if let (Format::Json, Some(text)) = (self.format, failure) {
            self.write(json(&self.clock, Level::ERROR, None, &text));
        }
        if let Sink::Spool(spool) = &self.sink {
            spool.drain(LAST_PATIENCE);
        }
    }

    fn write(&self, line: String) {
        let _ = self.sink.clone().write(line.as_bytes());
    }
}

fn level(message: &Message) -> Level {
    match message.id.chars().last() {
        Some('E') => Level::ERROR,
        Some('W') => Level::WARN,
        _ if message.text.starts_with("WARNING") => Level::WARN,
        _ => Level::INFO,
    }
}
