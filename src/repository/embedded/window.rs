//! Buffers for moving large batches past the page cache.
//!
//! Filling the cache costs more than the disk does, and a large batch would only push out what is of
//! use there. Such I/O needs aligned memory, and wants much of it at a time, so few transfers may do it at once.

use super::disk::ALIGNMENT;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The blocks in one read or write past the cache.
pub const WIDE: usize = 8;
/// A batch's first blocks always go through the cache.
pub const CACHED_BLOCKS: u64 = 16;
/// A transfer has up to three windows, so this bounds their memory at 48 MiB.
const TRANSFERS: usize = 8;

pub struct Permits(Arc<Semaphore>);

pub type Permit = OwnedSemaphorePermit;

impl Default for Permits {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(TRANSFERS)))
    }
}

impl Permits {
    pub fn take(&self) -> Option<Permit> {
        self.0.clone().try_acquire_owned().ok()
    }
}

/// The bytes from `start` on, which lies at an aligned address for as long as `bytes` does not move.
#[derive(Default)]
pub struct Window {
    pub bytes: Vec<u8>,
    pub start: usize,
}

impl Window {
    /// Empties it, and makes aligned room for about this many bytes.
    pub fn reset(&mut self, room: usize) {
        if !(room + ALIGNMENT..2 * room).contains(&self.bytes.capacity()) {
            self.bytes = Vec::with_capacity(room + ALIGNMENT);
        }
        self.start = self.bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        self.bytes.resize(self.start, 0);
    }

    /// Aligned room for exactly this many bytes, with whatever it held.
    pub fn room(&mut self, length: usize) -> &mut [u8] {
        if self.bytes.len() < self.start + length {
            self.reset(length);
            self.bytes.resize(self.start + length, 0);
        }
        self.bytes.truncate(self.start + length);
        &mut self.bytes[self.start..]
    }

    pub fn content(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}
