//! The warnings that one piece of work has caused, among all that the console shows meanwhile.

use super::Message;
use serde::{Deserialize, Serialize};
use std::cell::RefCell;

const MOST_KEPT: usize = 200;

tokio::task_local! {
    static CAUSED: RefCell<Warnings>;
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Warnings {
    /// The earliest, in order.
    pub messages: Vec<Message>,
    /// How many more there were.
    pub left_out: u64,
}

impl Warnings {
    /// Does `work`, and also returns the warnings and errors that it says. Tasks that it spawns are not heard.
    pub async fn of<T>(work: impl Future<Output = T>) -> (T, Self) {
        CAUSED.scope(RefCell::default(), async { (work.await, CAUSED.with(RefCell::take)) }).await
    }

    pub(super) fn hear(message: &Message) {
        // The original product's warnings have IDs that end in I.
        if message.id.ends_with(['W', 'E']) || message.text.starts_with("WARNING") {
            let _ = CAUSED.try_with(|caused| match &mut *caused.borrow_mut() {
                Self { messages, .. } if messages.len() < MOST_KEPT => messages.push(message.clone()),
                Self { left_out, .. } => *left_out += 1,
            });
        }
    }
}

#[cfg(test)]
#[tokio::test]
async fn work_hears_its_own_warnings_and_no_others() {
    let console = super::Console::new(drop);
    let say = async |node: &str, count: usize| {
        for _ in 0..count {
            console.say(super::node_lost(node));
            console.say(super::node_agrees(node));
            tokio::task::yield_now().await;
        }
    };
    let (((), few), ((), many), ()) = tokio::join!(Warnings::of(say("A", 2)), Warnings::of(say("B", 203)), say("C", 5));
    assert_eq!(few, Warnings { messages: vec![super::node_lost("A"); 2], left_out: 0 });
    assert_eq!(many, Warnings { messages: vec![super::node_lost("B"); 200], left_out: 3 });
}
