//! What the server does for the operator by the clock.

use super::Operator;
use std::sync::Arc;

impl Operator {
    /// Runs until a shutdown begins.
    pub async fn keep_house(self: Arc<Self>) {
        if let Some(online) = &self.online {
            online.shutdown.draining.run_until_cancelled(self.retry_deallocations()).await;
        }
    }

    async fn retry_deallocations(&self) {
        loop {
            self.exchange.clock.sleep(self.exchange.settings().operating.retry_interval).await;
            let waiting = self.waiting_files.lock().clone();
            for (volume, utilities) in waiting {
                let outcome = self.deallocate(volume, Some(true), Some(utilities)).await;
                if self.waiting_files.lock().iter().all(|(file, _)| *file != volume) {
                    outcome
                        .unwrap_or_else(|refusal| vec![refusal])
                        .into_iter()
                        .for_each(|line| self.exchange.console.say(line));
                }
            }
        }
    }
}
