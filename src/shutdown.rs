//! The steps of stopping: give notice, let work in progress finish, or end it now.

use std::time::Duration;
use tokio_util::sync::CancellationToken;

#[derive(Debug, Clone)]
pub struct Shutdown {
    /// A load balancer is told to send no more. `draining` implies this.
    pub announced: CancellationToken,
    /// No new work starts.
    pub draining: CancellationToken,
    /// Transfers are broken off. This implies `draining`.
    pub stopping: CancellationToken,
}

impl Default for Shutdown {
    fn default() -> Self {
        Self::ended_by(CancellationToken::new())
    }
}

impl Shutdown {
    fn ended_by(stopping: CancellationToken) -> Self {
        let draining = stopping.child_token();
        Self { announced: draining.child_token(), draining, stopping }
    }

    /// The daemon begins to drain when the notice has run out.
    pub fn announce(&self, notice: Duration) {
        if notice.is_zero() { self.draining.cancel() } else { self.announced.cancel() }
    }

    pub fn begin(&self, immediate: bool) {
        self.draining.cancel();
        if immediate {
            self.stopping.cancel();
        }
    }

    /// One that follows this, and can also begin by itself.
    pub fn part(&self) -> Self {
        let draining = self.draining.child_token();
        Self { announced: draining.child_token(), draining, stopping: self.stopping.child_token() }
    }

    /// One that stops with this, but drains only when it is told to.
    pub fn last_part(&self) -> Self {
        Self::ended_by(self.stopping.child_token())
    }
}
