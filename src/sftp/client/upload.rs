//! Writing one file, with many requests on their way so that distance costs little.

use super::{
    packets::{self, Answer, Kind, Request},
    requests::Pending,
    session::{BLOCK, Session, done},
};
use crate::{
    batch::Chunk,
    transport::{Result, Transport, Upload},
};
use async_trait::async_trait;
use std::collections::VecDeque;

const SYNC: &[u8] = b"fsync@openssh.com";

/// Dropping it never closes the file, since a server may take a close to mean that it is whole.
pub struct Writing<'a> {
    session: &'a Session,
    path: String,
    handle: Vec<u8>,
    on_the_way: VecDeque<Pending>,
    written: u64,
    line_ends: Option<ToLineFeeds>,
}

/// Turns CRLF into LF, wherever the pieces are cut.
#[derive(Default)]
struct ToLineFeeds {
    holds_return: bool,
}

impl ToLineFeeds {
    fn convert(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut out = Vec::with_capacity(bytes.len() + 1);
        for &byte in bytes {
            if std::mem::replace(&mut self.holds_return, byte == b'\r') && byte != b'\n' {
                out.push(b'\r');
            }
            out.extend(Some(byte).filter(|byte| *byte != b'\r'));
        }
        out
    }
}

impl<'a> Writing<'a> {
    pub fn new(session: &'a Session, path: &str, handle: Vec<u8>, to_line_feeds: bool) -> Self {
        let line_ends = to_line_feeds.then(ToLineFeeds::default);
        Self { session, path: path.into(), handle, on_the_way: VecDeque::new(), written: 0, line_ends }
    }

    /// Waits until no more than `most` writes are unconfirmed.
    async fn settle(&mut self, most: usize) -> Result<()> {
        while self.on_the_way.len() > most
            && let Some(pending) = self.on_the_way.pop_front()
        {
            match self.session.0.requests.answer(pending).await? {
                Answer::Status(packets::OK, _) => {}
                refusal => done(&format!("WRITE {}", self.path), refusal)?,
            }
        }
        Ok(())
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        for block in bytes.chunks(BLOCK as usize) {
            self.settle(self.session.0.depth - 1).await?;
            let write = Request::new(Kind::Write).bytes(&self.handle).offset(self.written).bytes(block);
            self.on_the_way.push_back(self.session.0.requests.send(write).await?);
            self.written += block.len() as u64;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        if self.line_ends.take().is_some_and(|line_ends| line_ends.holds_return) {
            self.write(b"\r").await?;
        }
        self.settle(0).await?;
        if !self.session.0.requests.offers(SYNC) {
            return Ok(());
        }
        let what = format!("FSYNC {}", self.path);
        match self.session.ask(&what, Request::new(Kind::Extended).bytes(SYNC).bytes(&self.handle)).await? {
            Answer::Status(packets::UNSUPPORTED, _) => Ok(()),
            answer => done(&what, answer),
        }
    }

    async fn close(&self) -> Result<()> {
        let what = format!("CLOSE {}", self.path);
        done(&what, self.session.ask(&what, Request::new(Kind::Close).bytes(&self.handle)).await?)
    }

    /// A part is closed only once it is removed.
    async fn give_up(&self) -> Result<()> {
        let closed = async { self.session.remove(&self.path).await.map(|()| self.close())?.await };
        closed.await.or_else(|error| if error.leaves_session() { Ok(()) } else { Err(error) })
    }

    async fn end_on_error(&self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.leaves_session() => self.give_up().await.and(Err(error)),
            other => other,
        }
    }
}

#[async_trait]
impl Upload for Writing<'_> {
    async fn send(&mut self, chunk: Chunk) -> Result<()> {
        let converted = self.line_ends.as_mut().map(|line_ends| line_ends.convert(&chunk.bytes));
        let written = self.write(&converted.unwrap_or(chunk.bytes)).await;
        self.end_on_error(written).await
    }

    /// Succeeds only when every write, the sync where there is one, and the close have.
    async fn finish(mut self: Box<Self>) -> Result<()> {
        let flushed = self.flush().await;
        self.end_on_error(flushed).await?;
        self.close().await
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.give_up().await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_return_before_a_line_feed_goes_wherever_the_text_is_cut() {
        let text = b"a\r\nb\rc\r\r\n\r";
        for at in 0..=text.len() {
            let mut line_ends = ToLineFeeds::default();
            assert_eq!([line_ends.convert(&text[..at]), line_ends.convert(&text[at..])].concat(), b"a\nb\rc\r\n");
            assert!(line_ends.holds_return);
        }
    }
}
