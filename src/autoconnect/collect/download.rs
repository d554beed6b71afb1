//! One read of a partner's file, into a batch that is not yet whole.

use super::{
    content::{Content, Digester},
    ledger::Fingerprint,
};
use crate::{
    autoconnect::{
        context::Context,
        error::{Error, Result},
    },
    batch::{BatchNumber, Chunk, Layout, Scan},
    exchange::{Collection, Excess, Intake, Leeway, Unconfirmed},
    transport::Download,
};

/// Up to this many bytes stay in memory while they may be those of a file that we have, and take no batch number.
const MAX_IN_MEMORY: u64 = 1 << 20;

/// Where the data of a read is.
pub enum Copy {
    InMemory(Vec<Chunk>),
    Stored(Unconfirmed),
}

/// A read that has come to the end of its file. The file is still open.
pub struct Received {
    pub copy: Copy,
    pub content: Content,
    /// As a batch of the same bytes has it.
    pub crc32: u32,
    /// The limit that it was read past.
    pub excess: Option<Excess>,
}

/// A read that broke off, and the batch that has what came of it, flagged `I`.
pub struct Broken(pub Error, pub Option<BatchNumber>);

impl<E: Into<Error>> From<E> for Broken {
    fn from(error: E) -> Self {
        Self(error.into(), None)
    }
}

struct Sink<'a> {
    context: &'a Context,
    intake: &'a Intake,
    waiting: Vec<Chunk>,
    collection: Option<Collection>,
}

impl Sink<'_> {
    async fn store_waiting(&mut self) -> Result<&mut Collection> {
        let collection = match self.collection.take() {
            Some(collection) => collection,
            None => self.context.visit.collect(self.intake.clone()).await?,
        };
        let collection = self.collection.insert(collection);
        for chunk in self.waiting.drain(..) {
            collection.write(&chunk).await?;
        }
        Ok(collection)
    }

    /// Ends the data and syncs it.
    async fn end(&mut self) -> Result<()> {
        Ok(self.store_waiting().await?.end().await?)
    }

    /// The batch, which is flagged `I` if there is an error.
    async fn close(self, outcome: Result<()>) -> Result<Option<Unconfirmed>, Broken> {
        let Some(collection) = self.collection else { return Ok(outcome.map(|()| None)?) };
        for remark in collection.account().remarks {
            self.context.trace.line("000 ", &remark);
            self.context.transcript.note(format!("000 {remark}"), None);
        }
        let Err(error) = outcome else { return Ok(Some(collection.into())) };
        let number = (!collection.is_withdrawn()).then(|| collection.batch().number);
        collection.fail(error.failure(), &self.context.masked(&error)).await;
        Err(Broken(error, number))
    }
}

impl Copy {
    pub async fn into_batch(self, context: &Context, intake: &Intake) -> Result<Unconfirmed> {
        // It has been read already, and the partner may no longer have it.
        let intake = &Intake { leeway: Leeway::LastCopy(MAX_IN_MEMORY), ..intake.clone() };
        let mut sink = match self {
            Self::Stored(batch) => return Ok(batch),
            Self::InMemory(waiting) => Sink { context, intake, waiting, collection: None },
        };
        let ended = sink.end().await;
        let batch = sink.close(ended).await.map_err(|broken| broken.0)?;
        batch.ok_or(crate::repository::Error::Incomplete.into())
    }

    pub async fn discard(self) -> Result<()> {
        if let Self::Stored(batch) = self { Ok(batch.discard().await?) } else { Ok(()) }
    }
}

/// For a file that is whole and over a limit.
pub fn warn_of_excess(context: &Context, name: &str, excess: Excess) {
    context.caution(format_args!("{name} is kept, since the server may no longer have it, though {excess}"));
}

/// Reads to the end. New data is synced before this returns, since closing the file may take it from the server.
/// `expected` is the length and digest of what it may turn out to be.
pub async fn receive<'a>(
    context: &Context,
    mut download: Box<dyn Download + 'a>,
    intake: &Intake,
    expected: Option<(u64, String)>,
    fingerprint: &mut Fingerprint,
) -> Result<(Received, Box<dyn Download + 'a>), Broken> {
    let room = expected.as_ref().map_or(0, |(bytes, _)| *bytes).min(MAX_IN_MEMORY);
    let (mut digester, mut crc32, mut bytes) = (Digester::new(expected.clone()), crc32fast::Hasher::new(), 0);
    let (mut sink, mut chunk) = (Sink { context, intake, waiting: Vec::new(), collection: None }, Chunk::default());
    let copy = async {
        while download.receive(&mut chunk).await? {
            if intake.scan == Scan::No && intake.format.layout != Layout::Records {
                // Only a scan has any use for the marks in a file without records.
                chunk.record_ends.clear();
            }
            digester.take(&chunk);
            crc32.update(&chunk.bytes);
            fingerprint.take(&chunk.bytes);
            bytes += (chunk.bytes.len() + chunk.record_ends.len()) as u64;
            match bytes > room {
                true => sink.store_waiting().await?.write(&chunk).await?,
                false if chunk != Chunk::default() => sink.waiting.push(chunk.clone()),
                false => {}
            }
        }
        Ok(())
    };
    let mut outcome: Result<()> = copy.await;
    let content = digester.finish();
    let is_new = bytes > 0 && expected.is_none_or(|(_, sha256)| sha256 != content.sha256);
    if outcome.is_ok() && (is_new || sink.collection.is_some()) {
        outcome = sink.end().await;
    } else if matches!(outcome, Err(Error::Partner(_))) && is_new {
        // What came may be all that is left of it.
        let _ = sink.store_waiting().await;
    }
    let (waiting, excess) = (std::mem::take(&mut sink.waiting), sink.collection.as_ref().and_then(Collection::excess));
    match sink.close(outcome).await {
        Ok(batch) => {
            let copy = batch.map_or(Copy::InMemory(waiting), Copy::Stored);
            Ok((Received { copy, content, crc32: crc32.finalize(), excess }, download))
        }
        Err(broken @ Broken(Error::Partner(_), _)) => Err(broken),
        // A file that holds nothing but cards has been dealt with, and a mailbox must not offer it again.
        Err(Broken(empty @ Error::Ours(crate::exchange::Refusal::EmptyFile), number)) => {
            Err(Broken(download.finish().await.map_or_else(Error::from, |()| empty), number))
        }
        Err(Broken(ours, number)) => Err(Broken(download.abandon().await.map_or_else(Error::from, |()| ours), number)),
    }
}
