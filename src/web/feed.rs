//! The console's latest messages, for pages that ask what is new.

use crate::{exchange::Exchange, message::Message, operator::Listener};
use serde::Serialize;
use std::collections::VecDeque;
use tokio::sync::watch;

const KEPT: usize = 500;

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Said {
    /// Counts from 1 at each start of the server. Each node of a cluster has its own count.
    pub sequence: u64,
    #[schema(value_type = String, format = DateTime)]
    time: jiff::Timestamp,
    id: String,
    text: String,
    /// The node of a cluster that said it.
    node: Option<String>,
}

#[derive(Default)]
pub struct Feed(watch::Sender<VecDeque<Said>>);

impl Feed {
    pub async fn follow(&self, mut messages: Listener, exchange: &Exchange) {
        for sequence in 1.. {
            let Some((other, Message { id, text })) = messages.next().await else { return };
            let node = other.or_else(|| exchange.repository.node_name().map(Into::into));
            self.0.send_modify(|latest| {
                latest.drain(..latest.len().saturating_sub(KEPT - 1));
                latest.push_back(Said { sequence, time: exchange.clock.now(), id, text, node });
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
