//! The console's latest messages, for pages that ask what is new.

use crate::message::{self, Message};
use serde::Serialize;
use std::collections::VecDeque;
use tokio::sync::{broadcast, watch};

const KEPT: usize = 500;

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Said {
    /// Counts from 1 at each start of the server.
    pub sequence: u64,
    #[schema(value_type = String, format = DateTime)]
    time: jiff::Timestamp,
    id: String,
    text: String,
}

#[derive(Default)]
pub struct Feed(watch::Sender<VecDeque<Said>>);

impl Feed {
    pub async fn follow(&self, mut messages: broadcast::Receiver<Message>, clock: &crate::clock::Clock) {
        for sequence in 1.. {
            let Message { id, text } = match messages.recv().await {
                Ok(message) => message,
                Err(broadcast::error::RecvError::Lagged(count)) => message::messages_lost(count),
                Err(broadcast::error::RecvError::Closed) => return,
            };
            self.0.send_modify(|latest| {
                latest.drain(..latest.len().saturating_sub(KEPT - 1));
                latest.push_back(Said { sequence, time: clock.now(), id, text });
            });
        }
    }

    /// Waits until there is a message after this one. A number that is yet to come dates from before a restart, and gets all.
    pub async fn after(&self, sequence: u64) -> Vec<Said> {
        let mut latest = self.0.subscribe();
        let Ok(latest) = latest.wait_for(|latest| latest.back().is_some_and(|last| last.sequence != sequence)).await
        else {
            return Vec::new();
        };
        let sequence = if latest.back().is_some_and(|last| last.sequence < sequence) { 0 } else { sequence };
        latest.iter().filter(|said| said.sequence > sequence).cloned().collect()
    }
}
