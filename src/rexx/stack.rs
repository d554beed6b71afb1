//! The data stack, with TSO/E's buffers (MAKEBUF) and private stacks (NEWSTACK).

use super::limits::ITEM_COST;
use std::collections::LinkedList;

/// The top line is at the front. A list, so that a buffer gives its memory back as it empties.
type Lines = LinkedList<Box<[u8]>>;

#[derive(Default)]
struct Level {
    base: Lines,
    buffers: Vec<Lines>,
    lines: usize,
}

#[derive(Default)]
pub struct DataStack {
    current: Level,
    hidden: Vec<Level>,
    bytes: usize,
}

impl DataStack {
    /// What it counts for against the memory limit.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn queued(&self) -> usize {
        self.current.lines
    }

    pub fn push(&mut self, line: Vec<u8>) {
        self.admit(&line).push_front(line.into());
    }

    pub fn queue(&mut self, line: Vec<u8>) {
        self.admit(&line).push_back(line.into());
    }

    fn admit(&mut self, line: &[u8]) -> &mut Lines {
        self.bytes += line.len() + ITEM_COST;
        self.current.lines += 1;
        self.current.buffers.last_mut().unwrap_or(&mut self.current.base)
    }

    /// Reading past the end of a buffer removes the buffer.
    pub fn pull(&mut self) -> Option<Vec<u8>> {
        while self.current.buffers.last().is_some_and(Lines::is_empty) {
            self.drop_buffers(self.buffers());
        }
        let line = self.current.buffers.last_mut().unwrap_or(&mut self.current.base).pop_front()?;
        self.bytes -= line.len() + ITEM_COST;
        self.current.lines -= 1;
        Some(line.into())
    }

    pub fn buffers(&self) -> usize {
        self.current.buffers.len()
    }

    pub fn lines_in_buffer(&self) -> usize {
        self.current.buffers.last().map_or(0, Lines::len)
    }

    pub fn make_buffer(&mut self) {
        self.bytes += ITEM_COST;
        self.current.buffers.push(Lines::new());
    }

    /// Removes buffer `first` and all later ones. Buffer 0 is what was there before any was made.
    pub fn drop_buffers(&mut self, first: usize) {
        let level = &mut self.current;
        let kept = first.saturating_sub(1).min(level.buffers.len());
        self.bytes -= (level.buffers.len() - kept) * ITEM_COST;
        let base = (first == 0).then(|| std::mem::take(&mut level.base));
        for line in level.buffers.drain(kept..).chain(base).flatten() {
            self.bytes -= line.len() + ITEM_COST;
            level.lines -= 1;
        }
        if level.buffers.capacity() > 4 * kept {
            level.buffers.shrink_to_fit();
        }
    }

    pub fn stacks(&self) -> usize {
        self.hidden.len() + 1
    }

    pub fn new_stack(&mut self) {
        self.bytes += ITEM_COST;
        self.hidden.push(std::mem::take(&mut self.current));
    }

    /// The first stack is only emptied.
    pub fn delete_stack(&mut self) {
        self.drop_buffers(0);
        if let Some(level) = self.hidden.pop() {
            self.bytes -= ITEM_COST;
            self.current = level;
        }
    }
}
