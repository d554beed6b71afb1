//! Buffers for moving large batches many blocks at a time, and the largest past the page cache.
//!
//! What has just been stored is often fetched soon, so it is left in the cache. But a huge batch would only push out
//! what is of use there. I/O past the cache needs aligned memory, and much of it, so few transfers may do it at once.

use super::disk::ALIGNMENT;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The blocks in one read or write past the cache, and in one write through it.
pub const WIDE: usize = 8;
pub const MIDDLING: usize = 4;
/// With no more blocks than this, a window is not worth its memory.
pub const FEW_BLOCKS: u64 = 16;
/// A batch's first blocks, 512 MiB of them, are written through the cache. Tests get past them sooner.
pub const CACHED_BLOCKS: u64 = if cfg!(test) { 24 } else { 2048 };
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
