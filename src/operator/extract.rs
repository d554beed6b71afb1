//! The EXTRACT utility. A batch is flagged only after the caller has said that its copy is safe.

use super::{Channel, Error, Event, Extraction, Listed, Operator, symbols};
use crate::{
    batch::{Batch, BidPattern, Chunk, Content, Criteria, Flags, Form, Layout, Selection, codepage::CodePage},
    exchange::{Refusal, Request, Transmission, Visit},
    message::{self, Failure},
    odf, site,
};
use std::{io, sync::Arc};

/// Gives one batch's records their length and their separator.
struct Shaper<'a> {
    extraction: &'a Extraction,
    /// A batch with no records goes out as it is.
    has_records: bool,
    content: Content,
    filled: usize,
}

#[derive(Default)]
struct Remarks {
    padded: bool,
    truncated: bool,
    unconverted: bool,
}

impl<'a> Shaper<'a> {
    fn new(extraction: &'a Extraction, batch: &Batch) -> Self {
        let (own, has_records) =
            (batch.format.content, batch.format.layout != Layout::Bytes || batch.attributes.fixed_length().is_some());
        let content = extraction.content.filter(|_| own != Content::Binary).unwrap_or(own);
        Self { extraction, has_records, content, filled: 0 }
    }

    fn shape(&mut self, chunk: Chunk, remarks: &mut Remarks) -> Result<Vec<u8>, Error> {
        if !self.extraction.by_records() || !self.has_records {
            return Ok(chunk.bytes);
        }
        let (length, mut out) = (self.extraction.record_length.map(usize::from), Vec::with_capacity(chunk.bytes.len()));
        for (data, ended) in chunk.stretches() {
            let kept = &data[..length.map_or(data.len(), |length| data.len().min(length - self.filled))];
            if kept.len() < data.len() && !self.extraction.truncate {
                return Err(Error::Said("a record is longer than --lrecl; to cut it, use --truncate".into()));
            }
            out.extend(kept);
            (self.filled, remarks.truncated) = (self.filled + kept.len(), remarks.truncated || kept.len() < data.len());
            if ended {
                let blank = match self.content {
                    Content::Ascii => b' ',
                    Content::Ebcdic => 0x40,
                    Content::Binary => 0,
                };
                let missing = length.map_or(0, |length| length - std::mem::take(&mut self.filled));
                remarks.padded |= missing > 0;
                out.extend(
                    std::iter::repeat_n(blank, missing).chain(self.extraction.separator.iter().flatten().copied()),
                );
            }
        }
        Ok(out)
    }

    fn user_record(&self, text: String, code_page: &CodePage) -> Result<Vec<u8>, Error> {
        let (ebcdic, mut chunk) = (self.content == Content::Ebcdic, Chunk::from(text.into_bytes()));
        chunk.bytes.extend((!self.extraction.by_records()).then_some(b'\n'));
        chunk.bytes.iter_mut().filter(|_| ebcdic).for_each(|byte| *byte = code_page.to_ebcdic[usize::from(*byte)]);
        chunk.end_record();
        let content = if ebcdic { Content::Ebcdic } else { Content::Ascii };
        Self { has_records: true, content, filled: 0, ..*self }.shape(chunk, &mut Remarks::default())
    }
}

impl Extraction {
    fn by_records(&self) -> bool {
        self.separator.is_some() || self.record_length.is_some()
    }
}

impl Operator {
    fn code_page(&self, table: Option<&str>) -> Result<Arc<CodePage>, Error> {
        let Some(name) = table else { return Ok(CodePage::standard()) };
        let unusable = |cause: String| Error::Said(format!("the translation table {name} cannot be used: {cause}"));
        let path = self.site.member("translate", name).map_err(|error| unusable(error.to_string()))?;
        let path = path.ok_or_else(|| unusable("it is not in translate/".into()))?;
        let file = site::read_limited(&path, odf::MAX_SCRIPT).map_err(|error| unusable(error.to_string()))?;
        CodePage::parse(&file, odf::saved_form::decode).map(Arc::new).map_err(unusable)
    }

    pub(super) async fn extract(
        &self,
        visit: &Visit,
        mut extraction: Extraction,
        channel: &mut Channel,
    ) -> Result<(), Error> {
        let criteria = &mut extraction.criteria;
        criteria.selection = self.exchange.repository.resolve(criteria.selection.clone()).await?;
        if !criteria.selection.by_number() {
            criteria.none_of =
                criteria.none_of | (Flags::INCOMPLETE | Flags::DELETED).without(criteria.all_of | criteria.any_of);
        }
        // Two jobs that each mean to take a batch once must not both take it.
        let exclusive = extraction.delete || criteria.none_of.has(Flags::EXTRACTED);
        let _turn = if exclusive { Some(self.extracting.lock().await) } else { None };
        let (content, code_page) =
            (extraction.content.unwrap_or(Content::Binary), self.code_page(extraction.table.as_deref())?);
        let form = Form { content, records: extraction.by_records(), edi: false, code_page };
        let (criteria, mut remarks) = (&extraction.criteria, Remarks::default());
        let request = |criteria: Criteria| Request {
            allow_empty: true,
            most: extraction.most,
            criteria: Some(criteria.clone()),
            ..Request::new(criteria.selection, form.clone())
        };
        if extraction.separately {
            let (mut pages, mut count) = (self.exchange.repository.pages(criteria.selection.clone()), 0);
            while Some(count) != extraction.most
                && let Some(mut page) = pages.next().await?
            {
                page.retain(|batch| criteria.admits(batch) && !batch.flags.has(Flags::UNEXTRACTABLE));
                for batch in page {
                    let selection = Selection {
                        pattern: BidPattern::Number(batch.number),
                        also: None,
                        ..criteria.selection.clone()
                    };
                    match visit.offer(request(Criteria { selection, ..criteria.clone() })).await {
                        Ok(one) => {
                            self.hand_over(one, &extraction, &form, &mut remarks, channel).await.map(|()| count += 1)?
                        }
                        Err(refusal @ Refusal::Storage(_)) => return Err(refusal.into()),
                        Err(refusal) => {
                            channel
                                .send(&Event::Warning(format!("#{} is passed over: {refusal}", batch.number)))
                                .await?
                        }
                    }
                    if Some(count) == extraction.most {
                        break;
                    }
                }
            }
            if count == 0 {
                return Err(Refusal::NoBatches.into());
            }
        } else {
            self.hand_over(visit.offer(request(criteria.clone())).await?, &extraction, &form, &mut remarks, channel)
                .await?;
        }
        let warnings = [
            remarks.padded.then(message::records_padded),
            remarks.truncated.then(message::records_truncated),
            remarks.unconverted.then(message::binary_unconverted),
        ];
        for warning in warnings.into_iter().flatten() {
            channel.send(&Event::Warning(warning.to_string())).await?;
        }
        Ok(())
    }

    /// One output file.
    async fn hand_over(
        &self,
        mut transmission: Transmission,
        extraction: &Extraction,
        form: &Form,
        remarks: &mut Remarks,
        channel: &mut Channel,
    ) -> Result<(), Error> {
        let pour = async {
            transmission.start().await?;
            channel.send(&Event::Progress(0, transmission.batches().map(|batch| batch.bytes).sum())).await?;
            while let Some(batch) = transmission.reading().cloned() {
                let (listed, mut shaper) = (Listed::from(&batch), Shaper::new(extraction, &batch));
                remarks.unconverted |= extraction.content.is_some() && batch.format.content == Content::Binary;
                channel.send(&Event::Batches(vec![listed.clone()])).await?;
                for text in &extraction.user_records {
                    let text = symbols::expand(text, &listed, &self.exchange.clock.local_now(), false);
                    channel.send_data(&shaper.user_record(text, &form.code_page)?).await?;
                }
                while transmission.reading().is_some_and(|now| now.arrival == batch.arrival)
                    && let Some(chunk) = transmission.next().await?
                {
                    // Padding can make much of little, so it is done a few records at a time.
                    for piece in chunk.pieces(if extraction.record_length.is_some() { 64 } else { usize::MAX }) {
                        channel.send_data(&shaper.shape(piece, remarks)?).await?;
                    }
                }
            }
            channel.send(&Event::Turn).await?;
            match channel.expect().await? {
                Event::Done => Ok(()),
                _ => Err(io::Error::other("it could not write its file").into()),
            }
        };
        match pour.await {
            Ok(()) if extraction.delete => Ok(transmission.extracted_and_deleted().await?),
            Ok(()) => Ok(transmission.delivered().await?),
            Err(Error::Refused(refusal)) => Err(transmission.refuse(refusal).await.into()),
            Err(error) => {
                transmission.fail(Failure::DATA_TRANSFER, &error.to_string(), false).await;
                Err(error)
            }
        }
    }
}
