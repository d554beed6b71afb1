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
