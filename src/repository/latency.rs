//! How long commits wait for the journal to be synced.

use std::time::Duration;

#[derive(Debug, Clone, Default)]
pub struct Latency {
    /// How many took at most each of [`Self::BOUNDS`].
    pub within: [u64; Self::BOUNDS.len()],
    pub count: u64,
    pub total: Duration,
}

impl Latency {
    /// In seconds.
    pub const BOUNDS: [f64; 10] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0];

    pub fn add(&mut self, time: Duration) {
        for (bound, count) in Self::BOUNDS.iter().zip(&mut self.within) {
            *count += u64::from(time.as_secs_f64() <= *bound);
        }
        (self.count, self.total) = (self.count + 1, self.total + time);
    }
}
