//! The two steps of stopping: let work in progress finish, or end it now.

use tokio_util::sync::CancellationToken;

#[derive(Debug, Clone)]
pub struct Shutdown {
    /// No new work starts.
    pub draining: CancellationToken,
    /// Transfers are broken off. This implies `draining`.
    pub stopping: CancellationToken,
}

impl Default for Shutdown {
    fn default() -> Self {
        let stopping = CancellationToken::new();
        Self { draining: stopping.child_token(), stopping }
    }
}

impl Shutdown {
    pub fn begin(&self, immediate: bool) {
        self.draining.cancel();
        if immediate {
            self.stopping.cancel();
        }
    }

    /// One that follows this, and can also begin by itself.
    pub fn part(&self) -> Self {
        Self { draining: self.draining.child_token(), stopping: self.stopping.child_token() }
    }
}
