//! Console messages and failure codes, each declared once. No I/O.

mod catalogue;
mod failure;
#[cfg(test)]
mod reference;

pub use catalogue::*;
pub use failure::Failure;

use serde::{Deserialize, Serialize};
use std::{fmt, sync::Arc};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    /// Ends in I (information), W (warning) or E (error).
    pub id: String,
    pub text: String,
}

impl Message {
    fn new(id: &str, text: &str) -> Self {
        Self { id: id.into(), text: printable(text) }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} - {}", self.id, self.text)
    }
}

/// `text` with nothing in it that could start a new line or steer a terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "?")
}

/// Where unsolicited messages go.
#[derive(Clone)]
pub struct Console(Arc<dyn Fn(Message) + Send + Sync>);

impl Console {
    pub fn new(show: impl Fn(Message) + Send + Sync + 'static) -> Self {
        Self(Arc::new(show))
    }

    pub fn say(&self, message: Message) {
        (self.0)(message);
    }
}

#[cfg(test)]
impl Console {
    /// A console, and the lines that it has shown.
    pub fn recording() -> (Self, Arc<parking_lot::Mutex<Vec<String>>>) {
        let lines = Arc::new(parking_lot::Mutex::new(Vec::new()));
        let shown = lines.clone();
        (Self::new(move |message| shown.lock().push(message.to_string())), lines)
    }
}
