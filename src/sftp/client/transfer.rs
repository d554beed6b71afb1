//! One file, read or written with many requests on their way, so that distance costs little.

use super::{
    Client, done,
    packets::{self, Answer, Kind, Request},
    refused, unwanted,
};
use crate::{
    batch::{Chunk, Content},
    ftp::{
        client::{Error, Result},
        wire::Reply,
    },
};
use std::collections::VecDeque;

/// The size of a read or write that every server must take.
const BLOCK: u32 = 32 << 10;
const MAX_ON_THE_WAY: usize = 128;

const READ: u32 = 1;
const WRITE: u32 = 2;
const CREATE: u32 = 8;
const TRUNCATE: u32 = 16;
const EXCLUSIVE: u32 = 32;

/// An open file. Dropping it never closes it, since a server may take a close to mean that it is whole.
pub struct Transfer<'a> {
    client: &'a mut Client,
    what: String,
    name: String,
    handle: Vec<u8>,
    writing: bool,
    /// Each unanswered request's number and length, oldest first.
    on_the_way: VecDeque<(u32, u32)>,
    /// How far the requests reach, and how far the data received does.
    asked: u64,
    received: u64,
    /// Only a guide to how much to ask for.
    size: u64,
    block: u32,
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

impl Client {
    pub async fn retrieve(&mut self, name: &str) -> Result<Transfer<'_>> {
        let what = format!("RETR {name}");
        self.announce(&what);
        self.at_end = None;
        let attributes = self.attributes(name).await?.unwrap_or_default();
        if !attributes.may_be_file() {
            return self.told(Err(refused(&what, 550, "Not a plain file.")));
        }
        let transfer = self.open(what, name, READ).await?;
        Ok(Transfer { size: attributes.size.unwrap_or(0), ..transfer })
    }

    /// Opens `stored_as`, which is `name` or else a temporary name that only we use.
    pub async fn store(&mut self, name: &str, stored_as: &str) -> Result<Transfer<'_>> {
        let what = format!("STOR {stored_as}");
        self.announce(&what);
        let free = self.require_free(&what, name).await;
        self.told(free)?;
        self.open(what, stored_as, WRITE | CREATE | if name == stored_as { EXCLUSIVE } else { TRUNCATE }).await
    }

    async fn open(&mut self, what: String, name: &str, flags: u32) -> Result<Transfer<'_>> {
        let handle = match self.ask(self.about(Kind::Open, name).number(flags).number(0)).await? {
            Answer::Handle(handle) => handle,
            other => return self.told(Err(unwanted(&what, other))),
        };
        self.tell(Reply::new(150, "The file is open."));
        let to_line_feeds = self.way.content == Content::Ascii && self.server.ssh.as_ref().is_some_and(|ssh| !ssh.crlf);
        Ok(Transfer {
            client: self,
            what,
            name: name.into(),
            handle,
            writing: flags != READ,
            on_the_way: VecDeque::new(),
            asked: 0,
            received: 0,
            size: 0,
            block: BLOCK,
            line_ends: to_line_feeds.then(ToLineFeeds::default),
        })
    }
}

impl Transfer<'_> {
    fn request(&self, kind: Kind) -> Request {
        Request::new(kind).bytes(&self.handle)
    }

    async fn dispatch(&mut self, request: Request, length: u32) -> Result<()> {
        self.on_the_way.push_back((self.client.packets()?.send(request).await?, length));
        self.asked += u64::from(length);
        Ok(())
    }

    /// Waits until no more than `most` writes are unconfirmed.
    async fn settle(&mut self, most: usize) -> Result<()> {
        while self.on_the_way.len() > most
            && let Some((id, _)) = self.on_the_way.pop_front()
        {
            done(&self.what, self.client.packets()?.answer(id).await?)?;
        }
        Ok(())
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        for block in bytes.chunks(BLOCK as usize) {
            self.settle(MAX_ON_THE_WAY - 1).await?;
            self.dispatch(self.request(Kind::Write).offset(self.asked).bytes(block), block.len() as u32).await?;
        }
        Ok(())
    }

    pub async fn send(&mut self, chunk: Chunk) -> Result<()> {
        let converted = self.line_ends.as_mut().map(|line_ends| line_ends.convert(&chunk.bytes));
        self.write(&converted.unwrap_or(chunk.bytes)).await
    }

    fn forget(&mut self) -> Result<()> {
        self.on_the_way.clear();
        self.asked = self.received;
        self.client.packets().map(|packets| packets.forget())
    }

    /// Replaces what `chunk` holds with the next data, and tells whether the file goes on.
    pub async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool> {
        // One read past the size finds the end, unless the size has proved wrong.
        while self.on_the_way.len() < MAX_ON_THE_WAY && (self.asked <= self.size || self.received > self.size)
            || self.on_the_way.is_empty()
        {
            let left = self.size.checked_sub(self.asked).filter(|left| *left > 0);
            let length = left.map_or(self.block, |left| left.min(self.block.into()) as u32);
            self.dispatch(self.request(Kind::Read).offset(self.asked).number(length), length).await?;
        }
        let Some((id, length)) = self.on_the_way.pop_front() else { return Ok(false) };
        match self.client.packets()?.answer(id).await? {
            Answer::Data(bytes) if (1..=length as usize).contains(&bytes.len()) => {
                self.received += bytes.len() as u64;
                // A server may give less than was asked. The reads behind this one would leave a gap.
                if bytes.len() < length as usize {
                    self.block = (bytes.len() as u32).max(512);
                    self.forget()?;
                }
                *chunk = bytes.into();
                Ok(true)
            }
            Answer::Status(packets::END, _) => self.forget().map(|()| false),
            other => Err(unwanted(&self.what, other)),
        }
    }

    /// The end of the file has shown that we have it all, so a close that fails takes nothing back.
    pub async fn finish_receiving(self) -> Result<()> {
        self.client.at_end = self.client.facts(&self.name).await.ok();
        let _ = self.client.ask(self.request(Kind::Close)).await;
        self.client.tell(Reply::new(226, format!("{} bytes received.", self.received)));
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        if self.line_ends.take().is_some_and(|line_ends| line_ends.holds_return) {
            self.write(b"\r").await?;
        }
        self.settle(0).await?;
        if !self.client.packets()?.can_sync {
            return Ok(());
        }
        match self.client.ask(Request::new(Kind::Extended).bytes(b"fsync@openssh.com").bytes(&self.handle)).await? {
            Answer::Status(packets::UNSUPPORTED, _) => Ok(()),
            answer => done(&self.what, answer),
        }
    }

    /// Succeeds only when every write, the sync where there is one, and the close have.
    pub async fn finish_sending(mut self) -> Result<()> {
        if let Err(error) = self.flush().await {
            return Err(self.explain(error).await);
        }
        let closed = done(&self.what, self.client.ask(self.request(Kind::Close)).await?);
        self.client.told(closed)?;
        self.client.tell(Reply::new(226, format!("{} bytes sent.", self.asked)));
        Ok(())
    }

    /// Ends the transfer after `send` or `receive` failed.
    pub async fn explain(mut self, error: Error) -> Error {
        let Error::Refused(what, reply) = error else { return error };
        // To a script, 550 means that there was no such file.
        let reply = self.client.tell(Reply { code: 451, ..super::reply_of(&reply) });
        self.give_up().await.err().unwrap_or(Error::Refused(what, reply.into()))
    }

    pub async fn abandon(mut self) -> Result<()> {
        self.client.tell(Reply::new(426, "The transfer was given up."));
        self.give_up().await
    }

    /// A part that we wrote is closed only once it is removed. A file that we may have read to its
    /// end stays open, since a mailbox would take the close as our receipt.
    async fn give_up(&mut self) -> Result<()> {
        let may_be_read = self.asked >= self.size;
        self.forget()?;
        let may_close = match self.writing {
            true => done(&self.what, self.client.ask(self.client.about(Kind::Remove, &self.name)).await?).is_ok(),
            false => !may_be_read,
        };
        if may_close {
            self.client.ask(self.request(Kind::Close)).await?;
        }
        Ok(())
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
