//! A file that is open for reading. Its batch is flagged `T` at CLOSE, and only once every byte was read.

use super::status::Denied;
use crate::{
    exchange::{self, Coverage, Refusal, Unacknowledged},
    message::Failure,
};
use std::{collections::VecDeque, ops::Range};

/// How many pieces are kept for reads that come a little out of order.
const KEPT: usize = 4;
/// A read this far ahead is a seek.
const FAR: u64 = 1 << 20;
/// The most reads that are remembered one by one until they are confirmed.
const MAX_UNDER_WAY: usize = 8192;

/// How many bytes the client had sent when it made a request, and at least how many when that was answered.
#[derive(Clone, Copy)]
pub struct Turn {
    pub asked: u64,
    pub answered: u64,
}

pub struct Download {
    /// After a failure, what every later request is told.
    source: Result<exchange::Download, Denied>,
    pub size: u64,
    /// The latest pieces, each with its offset. The next begins at `position`.
    pieces: VecDeque<(u64, Vec<u8>)>,
    position: u64,
    /// What had left before the client's latest request was made.
    read: Coverage,
    /// The reads since, each with the turn at which it was answered.
    under_way: VecDeque<(u64, Range<u64>)>,
    has_read_end: bool,
}

impl Download {
    pub async fn open(source: exchange::Download) -> Result<Self, Refusal> {
        match source.measure().await {
            Ok(size) => {
                let (pieces, read, under_way) = Default::default();
                Ok(Self { source: Ok(source), size, pieces, position: 0, read, under_way, has_read_end: false })
            }
            Err(refusal) => Err(source.refuse(refusal).await),
        }
    }

    pub async fn read(&mut self, offset: u64, length: usize, turn: Turn) -> Result<Vec<u8>, Denied> {
        self.source.as_ref().map_err(Denied::clone)?;
        if offset >= self.size {
            return Err(Denied::end_of_file());
        }
        match self.gather(offset, length.min((self.size - offset) as usize)).await {
            Ok(data) => {
                self.count(offset..offset + data.len() as u64, turn);
                Ok(data)
            }
            Err(refusal) => {
                let denied = Denied::from(&refusal);
                if let Ok(source) = std::mem::replace(&mut self.source, Err(denied.clone())) {
                    source.refuse(refusal).await;
                }
                Err(denied)
            }
        }
    }

    /// A client that asks for everything ahead, and then fails, sends its CLOSE before the last of the data has left.
    /// So a read counts only once the client has asked for something after it was answered.
    fn confirm(&mut self, turn: Turn) {
        while let Some((_, bytes)) = self.under_way.pop_front_if(|(answered, _)| *answered < turn.asked) {
            self.read.add(bytes.start, bytes.end);
        }
    }

    fn count(&mut self, bytes: Range<u64>, turn: Turn) {
        self.confirm(turn);
        self.has_read_end |= bytes.end == self.size;
        // Reads that are counted together are confirmed later, never sooner.
        if self.under_way.len() == MAX_UNDER_WAY {
            let mut all = Coverage::default();
            self.under_way.drain(..).for_each(|(_, bytes)| all.add(bytes.start, bytes.end));
            self.under_way.extend(all.stretches().take(MAX_UNDER_WAY / 2).map(|bytes| (turn.answered, bytes)));
        }
        self.under_way.push_back((turn.answered, bytes));
    }

    async fn gather(&mut self, offset: u64, length: usize) -> Result<Vec<u8>, Refusal> {
        let (source, mut data) = (self.source.as_mut().map_err(|_| Refusal::Changed)?, Vec::with_capacity(length));
        // A reader that begins further on must not ask for the first byte, which only one session may have.
        let far = if self.pieces.is_empty() { 0 } else { FAR };
        if offset < self.pieces.front().map_or(self.position, |(start, _)| *start) || offset > self.position + far {
            source.seek(offset);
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
            let piece = source.next().await?.ok_or(Refusal::Changed)?.bytes;
            if self.pieces.len() == KEPT {
                self.pieces.pop_front();
            }
            let start = self.position;
            self.position += piece.len() as u64;
            self.pieces.push_back((start, piece));
        }
        Ok(data)
    }

    /// A client that has read the end may have had the rest from an earlier attempt. One that has not gives `None`.
    pub async fn close(mut self, turn: Turn) -> Result<Option<Unacknowledged>, Denied> {
        self.confirm(turn);
        let source = self.source?;
        let download = self.has_read_end.then(|| Unacknowledged::Download(vec![source.batch().clone()]));
        source.close(self.read, self.size, self.has_read_end).await?;
        Ok(download)
    }

    /// Leaves the batch on offer.
    pub async fn fail(mut self, failure: Failure, cause: &str) {
        if let Ok(source) = self.source {
            self.under_way.into_iter().for_each(|(_, bytes)| self.read.add(bytes.start, bytes.end));
            source.abandon(self.read, self.size, failure, cause, self.has_read_end).await;
        }
    }
}
