//! What a rule or an exit runs for, as symbols, as a program's environment and as JSON.

use super::{
    Agent,
    language::{RECORD_TYPES, SYMBOLS, Symbol, words_of},
};
use crate::{
    batch::{Batch, BatchNumber, Name},
    exchange::{EndOfBatch, Exchange},
    message::printable,
    repository::Activity,
    site::random_text,
};
use jiff::Timestamp;
use serde_json::{Value, json};
use std::fmt;

#[derive(Debug, Clone)]
pub struct Event {
    pub id: String,
    pub time: Timestamp,
    /// How far rules have recursed to cause it, if they did.
    pub depth: Option<u32>,
    pub about: About,
}

#[derive(Debug, Clone)]
pub enum About {
    Batch(Box<Batch>, Option<Name>),
    Record(Box<Activity>),
    Message(String),
    Time,
}

impl About {
    pub fn agent(&self) -> Agent {
        match self {
            Self::Batch(..) => Agent::EndOfBatch,
            Self::Record(_) => Agent::Log,
            Self::Message(_) => Agent::Console,
            Self::Time => Agent::Scheduler,
        }
    }
}

pub fn new_id(agent: Agent) -> String {
    format!("{agent}-{}", random_text(16))
}

impl From<EndOfBatch> for Event {
    fn from(EndOfBatch { id, time, batch, list, depth }: EndOfBatch) -> Self {
        Self { id, time, depth, about: About::Batch(batch.into(), list) }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.number(), &self.about) {
            (Some(number), _) => write!(f, "BATCH {number}"),
            (_, About::Message(text)) => write!(f, "MSGID {:.20}", words_of(text).next().unwrap_or_default()),
            _ => write!(f, "EVENT {}", self.id),
        }
    }
}

fn text(value: &Option<impl ToString>) -> Option<String> {
    value.as_ref().map(ToString::to_string)
}

impl Event {
    pub fn new(time: Timestamp, depth: Option<u32>, about: About) -> Self {
        Self { id: new_id(about.agent()), time, depth, about }
    }

    pub fn number(&self) -> Option<BatchNumber> {
        match &self.about {
            About::Batch(batch, _) => Some(batch.number),
            About::Record(record) => record.number,
            _ => None,
        }
    }

    /// A symbol's value, with no control character in it.
    pub fn value(&self, symbol: Symbol, rule: Option<&Name>, exchange: &Exchange) -> Option<String> {
        let value = match (symbol, &self.about) {
            (Symbol::Clock(format), _) => exchange.clock.local(self.time).strftime(format).to_string(),
            (Symbol::EventId, _) => self.id.clone(),
            (Symbol::Rule, _) => rule?.to_string(),
            (Symbol::System, _) => exchange.settings().calling.system_name.clone(),
            (Symbol::Number, _) => text(&self.number()).or(matches!(self.about, About::Record(_)).then(String::new))?,
            (Symbol::Mailbox, About::Batch(batch, _)) => batch.mailbox.to_string(),
            (Symbol::BatchId, About::Batch(batch, _)) => batch.id.to_string(),
            (Symbol::FileName, About::Batch(batch, _)) => batch.name().into(),
            (Symbol::Bytes, About::Batch(batch, _)) => batch.bytes.to_string(),
            (Symbol::Status, About::Batch(batch, _)) => batch.flags.status().to_string(),
            (Symbol::Remote, About::Batch(batch, _)) => batch.origin.clone(),
            (Symbol::List, About::Batch(_, list)) => text(list).unwrap_or_default(),
            // Records of one type differ in what they have, and an alarm must not fail for lack of a detail.
            (Symbol::Mailbox, About::Record(record)) => text(&record.mailbox).unwrap_or_default(),
            (Symbol::BatchId, About::Record(record)) => text(&record.batch_id).unwrap_or_default(),
            (Symbol::Bytes, About::Record(record)) => text(&record.bytes).unwrap_or_default(),
            (Symbol::Remote, About::Record(record)) => text(&record.who).unwrap_or_default(),
            (Symbol::List, About::Record(record)) => text(&record.list).unwrap_or_default(),
            (Symbol::LogText, About::Record(record)) => text(&record.text).unwrap_or_default(),
            (Symbol::Function, About::Record(record)) => json!(record.function).as_str().unwrap_or_default().into(),
            (Symbol::FailCode, About::Record(record)) => record.failure.to_string(),
            (Symbol::RecordType, About::Record(record)) => {
                RECORD_TYPES.iter().find(|(_, kind)| *kind == record.kind)?.0.into()
            }
            (Symbol::Message, About::Message(message)) => message.clone(),
            (Symbol::Word(place), About::Message(message)) => {
                words_of(message).nth(place - 1).unwrap_or_default().into()
            }
            _ => return None,
        };
        Some(printable(&value))
    }

    pub fn variables(&self, rule: Option<&Name>, exchange: &Exchange) -> Vec<(String, String)> {
        let variable =
            |(name, symbol): &(&str, Symbol)| Some((name.replace('#', "NO"), self.value(*symbol, rule, exchange)?));
        SYMBOLS.iter().filter_map(variable).chain([("AGENT".into(), self.about.agent().to_string())]).collect()
    }

    pub fn json(&self, rule: Option<&Name>, exchange: &Exchange) -> Value {
        let mut all = json!({
            "id": self.id,
            "agent": self.about.agent().to_string(),
            "rule": rule,
            "time": self.time,
            "system": exchange.settings().calling.system_name,
        });
        match &self.about {
            About::Batch(batch, list) => {
                all["batch"] = json!({
                    "number": batch.number,
                    "mailbox": batch.mailbox,
                    "batch_id": batch.id,
                    "name": batch.name(),
                    "bytes": batch.bytes,
                    "crc32": format!("{:08x}", batch.checksum),
                    "flags": batch.flags.status().to_string(),
                    "remote": batch.origin,
                    "list": list,
                });
            }
            About::Record(record) => all["record"] = json!(record),
            About::Message(message) => all["message"] = json!(message),
            About::Time => {}
        }
        all
    }
}
