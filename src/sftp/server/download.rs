//! A file that is open for reading. Its batch is flagged `T` at CLOSE, and only if every byte was read.

use super::status::Denied;
use crate::{
    exchange::{Refusal, Transmission},
    message::Failure,
};
use std::collections::{BTreeMap, VecDeque};

/// How many pieces are kept for reads that come a little out of order.
const KEPT: usize = 4;
/// A read this far ahead is a seek.
const FAR: u64 = 1 << 20;
/// The most separate stretches that count as read.
const MAX_STRETCHES: usize = 4096;

/// How many bytes the client had sent when it made a request, and at least how many when that was answered.
#[derive(Clone, Copy)]
pub struct Turn {
    pub asked: u64,
    pub answered: u64,
}

/// Which bytes have been read: the end of each stretch, by its start.
#[derive(Default)]
struct Coverage(BTreeMap<u64, u64>);

impl Coverage {
    fn add(&mut self, mut start: u64, mut end: u64) {
        while let Some((&from, &to)) = self.0.range(..=end).next_back().filter(|(_, to)| **to >= start) {
            (start, end) = (start.min(from), end.max(to));
            self.0.remove(&from);
        }
        if self.0.len() < MAX_STRETCHES {
            self.0.insert(start, end);
        }
    }

    fn is_whole(&self, size: u64) -> bool {
        self.0.get(&0).map_or(0, |end| *end) == size
    }

    fn reaches(&self, size: u64) -> bool {
        self.0.last_key_value().is_some_and(|(_, end)| *end == size)
    }
}

pub struct Download {
    /// After a failure, what every later request is told.
    transmission: Result<Transmission, Denied>,
    pub size: u64,
    started: bool,
    /// The latest pieces, each with its offset. The next begins at `position`.
    pieces: VecDeque<(u64, Vec<u8>)>,
    position: u64,
    read: Coverage,
    /// When the read that left no byte out was answered.
    whole_at: Option<u64>,
}

impl Download {
    pub async fn open(transmission: Transmission) -> Result<Self, Refusal> {
        match transmission.measure().await {
            Ok(size) => {
                let (pieces, read) = Default::default();
                Ok(Self {
                    transmission: Ok(transmission),
                    size,
                    started: false,
                    pieces,
                    position: 0,
                    read,
                    whole_at: (size == 0).then_some(0),
                })
            }
            Err(refusal) => Err(transmission.refuse(refusal).await),
        }
    }

    pub async fn read(&mut self, offset: u64, length: usize, turn: Turn) -> Result<Vec<u8>, Denied> {
        self.transmission.as_ref().map_err(Denied::clone)?;
        if offset >= self.size {
            return Err(Denied::end_of_file());
        }
        match self.gather(offset, length.min((self.size - offset) as usize)).await {
            Ok(data) => {
                self.read.add(offset, offset + data.len() as u64);
                self.whole_at = self.whole_at.or(self.read.is_whole(self.size).then_some(turn.answered));
                Ok(data)
            }
            Err(refusal) => {
                let denied = Denied::from(&refusal);
                if let Ok(transmission) = std::mem::replace(&mut self.transmission, Err(denied.clone())) {
                    transmission.refuse(refusal).await;
                }
                Err(denied)
            }
        }
    }

    async fn gather(&mut self, offset: u64, length: usize) -> Result<Vec<u8>, Refusal> {
        let (transmission, mut data) =
            (self.transmission.as_mut().map_err(|_| Refusal::Changed)?, Vec::with_capacity(length));
        if !std::mem::replace(&mut self.started, true) {
            transmission.start().await?;
        }
        if offset < self.pieces.front().map_or(self.position, |(start, _)| *start) || offset > self.position + FAR {
            transmission.seek(offset);
            (self.pieces, self.position) = (VecDeque::new(), offset);
        }
        while data.len() < length {
            let at = offset + data.len() as u64;
            if let Some((start, piece)) =
                self.pieces.iter().rfind(|(start, _)| *start <= at).filter(|_| at < self.position)
            {
                let rest = &piece[(at - start) as usize..];
                data.extend_from_slice(&rest[..rest.len().min(length - data.len())]);
                continue;
            }
            let piece = transmission.next().await?.ok_or(Refusal::Changed)?.bytes;
            if self.pieces.len() == KEPT {
                self.pieces.pop_front();
            }
            let start = self.position;
            self.position += piece.len() as u64;
            self.pieces.push_back((start, piece));
        }
        Ok(data)
    }

    /// A client that asks for everything ahead, and then fails, sends its CLOSE before the last of the data has left.
    pub async fn close(self, turn: Turn) -> Result<(), Denied> {
        if self.whole_at.is_some_and(|whole_at| whole_at < turn.asked) {
            return Ok(self.transmission?.delivered().await?);
        }
        self.fail(Failure::ABORTED, "the file was closed before all of it was read").await;
        Ok(())
    }

    /// Leaves the batch on offer. A file of which nothing was read leaves no mark.
    /// A client that has read the end may have had the rest from an earlier attempt.
    pub async fn fail(self, failure: Failure, cause: &str) {
        if let (Ok(transmission), true) = (self.transmission, self.started) {
            transmission.fail(failure, cause, self.read.reaches(self.size)).await;
        }
    }
}

#[cfg(test)]
#[test]
fn reads_cover_a_file_only_when_no_byte_is_left_out() {
    let mut read = Coverage::default();
    for (start, end) in [(6, 10), (0, 2), (3, 7), (0, 1), (8, 9)] {
        read.add(start, end);
        assert!(!read.is_whole(10));
    }
    read.add(2, 3);
    assert!(read.is_whole(10) && !read.is_whole(11));
}
