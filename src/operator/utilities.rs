//! Add, extract, list and report.

use super::{Addition, Channel, Error, Event, Frame, Listed, Operator};
use crate::{
    batch::{Content, Disposition, Form, Format, Selection},
    exchange::{Intake, Request, Visit},
    message::Failure,
};
use std::io;

/// How many batches or records go in one frame.
const PER_FRAME: usize = 500;

pub async fn add(visit: &Visit, addition: Addition, channel: &mut Channel) -> Result<(), Error> {
    let intake = Intake {
        disposition: Disposition { xmit: true, multxmit: addition.multxmit, ..Disposition::default() },
        keep_empty: addition.allow_empty,
        ..Intake::new(addition.mailbox, addition.name, if addition.text { Format::TEXT } else { Format::BINARY })
    };
    let mut collection = visit.collect(intake).await?;
    let pour = async {
        channel.send(&Event::Turn).await?;
        loop {
            match channel.receive().await? {
                Frame::Data(data) => collection.write(&data.into()).await?,
                Frame::Message(Event::Done) => return Ok(()),
                Frame::Message(_) => return Err(io::Error::other("it could not read its file").into()),
            }
        }
    };
    match pour.await {
        Ok(()) => {
            let batches = collection.commit(Vec::new()).await?;
            Ok(channel.send(&Event::Batches(batches.iter().map(Listed::from).collect())).await?)
        }
        Err(Error::Refused(refusal)) => Err(collection.refuse(refusal).await.into()),
        Err(error) => {
            collection.fail(Failure::UNCONFIRMED, &error.to_string()).await;
            Err(error)
        }
    }
}

/// Flags `E` only after the caller has said that its copy is safe.
pub async fn extract(visit: &Visit, selection: Selection, channel: &mut Channel) -> Result<(), Error> {
    let request = Request { allow_empty: true, ..Request::new(selection, Form::plain(Content::Binary)) };
    let mut transmission = visit.offer(request).await?;
    let pour = async {
        for batches in Vec::from_iter(transmission.batches()).chunks(PER_FRAME) {
            channel.send(&Event::Batches(batches.iter().copied().map(Listed::from).collect())).await?;
        }
        transmission.start().await?;
        while let Some(chunk) = transmission.next().await? {
            channel.send_data(&chunk.bytes).await?;
        }
        channel.send(&Event::Turn).await?;
        match channel.expect().await? {
            Event::Done => Ok(()),
            _ => Err(io::Error::other("it could not write its file").into()),
        }
    };
    match pour.await {
        Ok(()) => Ok(transmission.delivered().await?),
        Err(Error::Refused(refusal)) => Err(transmission.refuse(refusal).await.into()),
        Err(error) => {
            transmission.fail(Failure::DATA_TRANSFER, &error.to_string(), false).await;
            Err(error)
        }
    }
}

impl Operator {
    pub(super) async fn list(&self, selection: Selection, channel: &mut Channel) -> Result<(), Error> {
        let mut pages = self.exchange.repository.pages(selection);
        while let Some(page) = pages.next().await? {
            channel.send(&Event::Batches(page.iter().map(Listed::from).collect())).await?;
        }
        Ok(())
    }

    pub(super) async fn report(&self, channel: &mut Channel) -> Result<(), Error> {
        let mut after = 0;
        while let Some(page) = self.exchange.repository.log_page(after).await? {
            for damage in &page.damage {
                channel.send(&Event::Warning(damage.to_string())).await?;
            }
            for records in page.records.chunks(PER_FRAME) {
                channel.send(&Event::Records(records.to_vec())).await?;
            }
            after = page.number;
        }
        Ok(())
    }
}
