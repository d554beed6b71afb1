//! What `serve` writes to standard output, as text or as JSON lines. A write that fails never stops the server.

use super::output;
use crate::{
    clock::Clock,
    message::{Console, Message},
};
use clap::ValueEnum;
use serde::Serialize;
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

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
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    level: &'a str,
    id: Option<&'a str>,
    text: &'a str,
}

impl Log {
    pub fn start(format: Format, clock: Clock) -> Self {
        if let Format::Text = format {
            // Only our own messages: a library's could hold a partner's text, unescaped.
            let filter = Targets::new().with_target(env!("CARGO_CRATE_NAME"), Level::INFO);
            let lines = tracing_subscriber::fmt::layer().with_target(false).with_ansi(false).log_internal_errors(false);
            tracing_subscriber::registry().with(lines).with(filter).init();
        }
        Self { format, clock }
    }

    pub fn console(&self) -> Console {
        let log = self.clone();
        Console::new(move |message| match (log.format, level(&message)) {
            (Format::Json, level) => log.json(level, Some(&message.id), &message.text),
            (Format::Text, Level::ERROR) => tracing::error!("{message}"),
            (Format::Text, Level::WARN) => tracing::warn!("{message}"),
            (Format::Text, _) => tracing::info!("{message}"),
        })
    }

    /// Advice for whoever started the server, which is no console message.
    pub fn hint(&self, text: &str) {
        match self.format {
            Format::Text => drop(output::say(text)),
            Format::Json => self.json(Level::INFO, None, text),
        }
    }

    /// Why the server ends. Standard error has it too, but a collector of JSON may not read that.
    pub fn failure(&self, text: &str) {
        if let Format::Json = self.format {
            self.json(Level::ERROR, None, text);
        }
    }

    fn json(&self, level: Level, id: Option<&str>, text: &str) {
        let line = Line { time: format!("{:.6}", self.clock.now()), level: level.as_str(), id, text };
        let _ = serde_json::to_string(&line).map(output::say);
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
