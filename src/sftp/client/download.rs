//! Reading one file, with many requests on their way so that distance costs little.
//!
//! Some servers fail a read that is out of turn, too long or past the end. So no read goes past the end until the data
//! has reached it, and after a failure the server gets one short read at a time.

use super::{
    packets::{self, Answer, Kind, Request},
    requests::Pending,
    session::{BLOCK, Session, unwanted},
};
use crate::{
    batch::Chunk,
    transport::{Download, Result},
};
use async_trait::async_trait;
use std::{collections::VecDeque, sync::atomic::Ordering::Relaxed};

const SHORTEST_RETRY: u32 = 4 << 10;

/// Dropping it never closes the file, since a mailbox takes the close as our receipt.
pub struct Reading<'a> {
    session: &'a Session,
    what: String,
    handle: Vec<u8>,
    /// Each unanswered read and its length, oldest first.
    on_the_way: VecDeque<(Pending, u32)>,
    /// How far the requests reach, and how far the data received does.
    asked: u64,
    received: u64,
    /// Only a guide to how much to ask for.
    size: Option<u64>,
    block: u32,
    /// Reads of this length are answered in full, so several can be asked for at once.
    is_block_known: bool,
    has_failed_at_size: bool,
}

impl<'a> Reading<'a> {
    pub fn new(session: &'a Session, what: String, handle: Vec<u8>, size: Option<u64>) -> Self {
        let (on_the_way, is_block_known) = (VecDeque::new(), session.0.gives_blocks.load(Relaxed));
        let (asked, received, has_failed_at_size) = Default::default();
        Self {
            session,
            what,
            handle,
            on_the_way,
            asked,
            received,
            size,
            block: BLOCK,
            is_block_known,
            has_failed_at_size,
        }
    }

    async fn ask_for_more(&mut self) -> Result<()> {
        let shared = &self.session.0;
        let depth = if self.is_block_known && !shared.is_strict.load(Relaxed) { shared.depth } else { 1 };
        let size = self.size.filter(|size| self.received <= *size);
        let has_more = |asked| size.map_or(self.received >= self.block.into(), |size| asked < size);
        while self.on_the_way.is_empty() || self.on_the_way.len() < depth && has_more(self.asked) {
            let left = size.and_then(|size| size.checked_sub(self.asked)).filter(|left| *left > 0);
            let length = left.map_or(self.block, |left| left.min(self.block.into()) as u32);
            let read = Request::new(Kind::Read).bytes(&self.handle).offset(self.asked).number(length);
            self.on_the_way.push_back((shared.requests.send(read).await?, length));
            self.asked += u64::from(length);
        }
        Ok(())
    }

    /// The reads on their way would leave a gap.
    fn start_over(&mut self) {
        self.on_the_way.clear();
        self.asked = self.received;
    }

    async fn close(&self) -> Result<Answer> {
        let what = format!("CLOSE after {} bytes", self.received);
        self.session.ask(&what, Request::new(Kind::Close).bytes(&self.handle)).await
    }

    /// A file that we may have read to its end stays open.
    async fn give_up(&self) -> Result<()> {
        if self.size.is_some_and(|size| self.asked < size) { self.close().await.map(drop) } else { Ok(()) }
    }
}

#[async_trait]
impl Download for Reading<'_> {
    async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool> {
        let shared = &self.session.0;
        loop {
            self.ask_for_more().await?;
            let Some((pending, length)) = self.on_the_way.pop_front() else { return Ok(false) };
            match shared.requests.answer(pending).await? {
                Answer::Data(bytes) if (1..=length as usize).contains(&bytes.len()) => {
                    let given = bytes.len() as u32;
                    self.received += u64::from(given);
                    if given < length {
                        (self.block, self.is_block_known) = (given.max(512), false);
                        self.start_over();
                    } else if given == self.block {
                        self.is_block_known = true;
                        shared.gives_blocks.fetch_or(given == BLOCK, Relaxed);
                    }
                    *chunk = bytes.into();
                    return Ok(true);
                }
                Answer::Status(packets::END, _) => return Ok(false),
                // If it lasts, it is this server's way of saying that the file ends here.
                Answer::Status(1.., _) if self.size == Some(self.received) => {
                    if std::mem::replace(&mut self.has_failed_at_size, true) {
                        return Ok(false);
                    }
                    self.start_over();
                }
                Answer::Data(none) if none.is_empty() && self.size.is_none_or(|size| size <= self.received) => {
                    return Ok(false);
                }
                Answer::Status(1.., _) if !shared.is_strict.swap(true, Relaxed) => self.start_over(),
                Answer::Status(1.., _) if length > SHORTEST_RETRY => {
                    self.block = (length / 2).max(SHORTEST_RETRY);
                    self.start_over();
                }
                other => return self.give_up().await.and(Err(unwanted(&self.what, other))),
            }
        }
    }

    /// The end of the file has shown that we have it all, so a close that is refused takes nothing back.
    async fn finish(self: Box<Self>) -> Result<()> {
        self.close().await.map(drop)
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.give_up().await
    }
}
