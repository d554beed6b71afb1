//! Console messages and failure codes, each declared once. No I/O.

mod agents;
mod catalogue;
mod cluster;
mod failure;
mod folders;
mod intake;
mod machine;
#[cfg(test)]
mod reference;
mod runs;
mod shortages;
mod warnings;

pub use agents::*;
pub use catalogue::*;
pub use cluster::*;
pub use failure::Failure;
pub use folders::*;
pub use intake::*;
pub use machine::*;
pub use runs::*;
pub use shortages::*;
pub use warnings::Warnings;

use serde::{Deserialize, Serialize};
use std::{fmt, sync::Arc};
use tokio::sync::broadcast;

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

/// `text` with nothing in it that could start a new line, steer a terminal, or make the text after it run backwards.
pub fn printable(text: &str) -> String {
    let is_plain = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let steers = |c: char| c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if is_plain { text.into() } else { text.replace(steers, "?") }
}

/// Where unsolicited messages go.
#[derive(Clone)]
pub struct Console {
    show: Arc<dyn Fn(Message) + Send + Sync>,
    listeners: broadcast::Sender<Message>,
}

impl Console {
    pub fn new(show: impl Fn(Message) + Send + Sync + 'static) -> Self {
        Self { show: Arc::new(show), listeners: broadcast::Sender::new(1024) }
    }

    pub fn say(&self, message: Message) {
        Warnings::hear(&message);
        let _ = self.listeners.send(message.clone());
        (self.show)(message);
    }

    /// Every later message. A listener that falls more than 1,024 behind is told how many it lost.
    pub fn listen(&self) -> broadcast::Receiver<Message> {
        self.listeners.subscribe()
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
