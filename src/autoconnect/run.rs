//! One run of a list: each remote in turn, then retries of those that failed, then the summary.

use super::{
    Running,
    call::{Call, Progress},
};
use crate::{
    exchange::{Party, Visit},
    message::{self, Failure},
    odf::List,
    repository::Counts,
};
use std::sync::Arc;

pub async fn run(running: Running, list: Arc<List>) {
    let Running(auto, name) = &running;
    let (exchange, draining) = (auto.exchange.clone(), &auto.shutdown.draining);
    let party = |remote| Party::Called { name: remote, list: name.clone() };
    let run = Visit::new(exchange.clone(), party(name.clone()));
    exchange.console.say(message::list_started(name));

    let mut waiting = Vec::from_iter(list.entries.iter().map(|entry| (entry, Progress::default(), Failure::NONE)));
    for attempt in 0..=list.retries {
        if attempt > 0 && !waiting.is_empty() {
            for (entry, ..) in &waiting {
                exchange.console.say(message::list_retry(name, &entry.server.name, list.retry_delay.as_secs()));
            }
            if draining.run_until_cancelled(exchange.clock.sleep(list.retry_delay)).await.is_none() {
                break;
            }
        }
        for (entry, progress, failure) in &mut waiting {
            let turn = auto.turns.lock().entry(entry.server.name.clone()).or_default().clone();
            let _turn = turn.lock().await;
            let visit = run.with_party(party(entry.server.name.clone()));
            *failure = Call { auto, list: &list, entry, visit, progress, failure: Failure::NONE }.make().await;
        }
        waiting.retain(|(.., failure)| *failure != Failure::NONE);
    }

    run.end(waiting.first().map_or(Failure::NONE, |(.., failure)| *failure));
    let Counts { sent, send_failures, collected, collect_failures, .. } = run.counts();
    let (console, name) = (&exchange.console, name.clone());
    console.say(message::list_ending(&name));
    console.say(message::list_sent(sent, &name));
    if send_failures > 0 {
        console.say(message::list_send_failures(send_failures, &name));
    }
    console.say(message::list_collected(collected, &name));
    if collect_failures > 0 {
        console.say(message::list_collect_failures(collect_failures, &name));
    }
    // An operator who sees the last line can start the list again at once.
    drop(running);
    console.say(message::list_complete(name, exchange.clock.local_now().strftime("%H:%M")));
}
