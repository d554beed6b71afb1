//! The ADD utility: one input becomes one batch or several, all of them or none.

use super::{Addition, Channel, Error, Event, Frame, Listed, Operator, symbols};
use crate::{
    batch::{
        Attributes, Chunk, Content, Disposition, Format, Layout, Scan,
        codepage::{CodePage, NL},
    },
    exchange::{Collection, Intake, Visit},
    message::Failure,
};
use std::io;

/// The most batches that one input is split into.
const MAX_SPLIT: u32 = 10_000;

/// Counts records on their way into a collection.
struct Feeder<'a> {
    operator: &'a Operator,
    addition: &'a Addition,
    /// Bytes of the open record, and whole records of the open batch.
    filled: usize,
    records: u64,
    batches: u32,
}

impl Addition {
    fn format(&self) -> Format {
        let layout = match (self.content, self.record_length) {
            (Content::Binary, _) => return Format::BINARY,
            (_, Some(_)) => Layout::Records,
            (_, None) => Layout::Lines,
        };
        Format { content: self.content, layout }
    }

    fn line_end(&self) -> u8 {
        if self.content == Content::Ebcdic { NL } else { b'\n' }
    }
}

impl Feeder<'_> {
    async fn begin_batch(&mut self, collection: &mut Collection) -> Result<(), Error> {
        if self.batches == MAX_SPLIT {
            return Err(Error::Said(format!("the input would be split into more than {MAX_SPLIT} batches")));
        }
        if self.batches > 0 {
            collection.split().await?;
        }
        (self.batches, self.records) = (self.batches + 1, 0);
        let (addition, now) = (self.addition, self.operator.exchange.clock.local_now());
        for text in &addition.user_records {
            let mut record = symbols::expand(text, &collection.open_batch().into(), &now, false).into_bytes();
            match addition.record_length.map(usize::from) {
                Some(length) if record.len() > length => {
                    return Err(Error::Said(format!(
                        "the user record has {} bytes, and a record has {length}",
                        record.len()
                    )));
                }
                Some(length) => record.resize(length, b' '),
                None => record.push(b'\n'),
            }
            if addition.content == Content::Ebcdic {
                record.iter_mut().for_each(|byte| *byte = CodePage::STANDARD.to_ebcdic[usize::from(*byte)]);
            }
            let record_ends = Vec::from_iter((addition.format().layout == Layout::Records).then_some(record.len()));
            collection.write(&Chunk { bytes: record, record_ends }).await?;
        }
        Ok(())
    }

    async fn feed(&mut self, collection: &mut Collection, data: Vec<u8>) -> Result<(), Error> {
        let addition = self.addition;
        if addition.record_length.is_none() && addition.split.is_none() {
            return Ok(collection.write(&data.into()).await?);
        }
        let (mut rest, mut chunk) = (&data[..], Chunk::default());
        while !rest.is_empty() {
            if Some(self.records) == addition.split {
                collection.write(&std::mem::take(&mut chunk)).await?;
                self.begin_batch(collection).await?;
            }
            let end = match addition.record_length {
                Some(length) => Some(usize::from(length) - self.filled).filter(|end| *end <= rest.len()),
                None => memchr::memchr(addition.line_end(), rest).map(|at| at + 1),
            };
            let taken;
            (taken, rest) = rest.split_at(end.unwrap_or(rest.len()));
            chunk.bytes.extend(taken);
            self.filled = if end.is_some() { 0 } else { self.filled + taken.len() };
            self.records += u64::from(end.is_some());
            if end.is_some() && addition.format().layout == Layout::Records {
                chunk.end_record();
            }
        }
        Ok(collection.write(&chunk).await?)
    }

    async fn pour(&mut self, collection: &mut Collection, channel: &mut Channel) -> Result<(), Error> {
        self.begin_batch(collection).await?;
        channel.send(&Event::Turn).await?;
        loop {
            match channel.receive().await? {
                Frame::Data(data) => self.feed(collection, data).await?,
                Frame::Message(Event::Done) => break,
                Frame::Message(_) => return Err(io::Error::other("it could not read its file").into()),
            }
        }
        match self.addition.record_length.filter(|_| self.filled > 0) {
            Some(length) => Err(Error::Said(format!("the input ends {} bytes into a record of {length}", self.filled))),
            None => Ok(()),
        }
    }
}

impl Operator {
    pub(super) async fn add(&self, visit: &Visit, addition: Addition, channel: &mut Channel) -> Result<(), Error> {
        let (lrecl, multxmit, transmit_once) = (addition.record_length, addition.multxmit, addition.transmit_once);
        let intake = Intake {
            disposition: Disposition { xmit: true, multxmit, transmit_once, extract_once: false },
            keep_empty: addition.allow_empty,
            attributes: Attributes { lrecl, recfm: lrecl.map(|_| "FB".into()), ..Attributes::default() },
            scan: if addition.cards { Scan::All } else { Scan::No },
            vbq: addition.vbq,
            ..Intake::new(addition.mailbox.clone(), addition.name.clone(), addition.format())
        };
        let mut collection = visit.collect(intake).await?;
        let mut feeder = Feeder { operator: self, addition: &addition, filled: 0, records: 0, batches: 0 };
        let batches = match feeder.pour(&mut collection, channel).await {
            Ok(()) => Vec::from_iter(collection.commit(Vec::new()).await?.iter().map(Listed::from)),
            Err(Error::Refused(refusal)) => return Err(collection.refuse(refusal).await.into()),
            // The operator still has the file.
            Err(Error::Said(cause)) => {
                return collection
                    .discard()
                    .await
                    .map_err(Error::from)
                    .and(Err(Error::Said(cause + "; nothing was added")));
            }
            Err(error) => {
                collection.fail(Failure::UNCONFIRMED, &error.to_string()).await;
                return Err(error);
            }
        };
        channel.send(&Event::Batches(batches.clone())).await?;
        let skipped = if addition.autosend_once { batches.len().saturating_sub(1) } else { 0 };
        let now = self.exchange.clock.local_now();
        let commands =
            |batch| Vec::from_iter(addition.autosend.iter().map(|text| symbols::expand(text, batch, &now, true)));
        for line in Vec::from_iter(batches[skipped..].iter().flat_map(commands)) {
            let event = match self.command(visit.who(), &line).await {
                Ok(messages) => Event::Messages(messages),
                Err(refusal) => Event::Warning(format!("the batch is added, but {line} was refused: {refusal}")),
            };
            channel.send(&event).await?;
        }
        Ok(())
    }
}
