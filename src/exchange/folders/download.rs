//! One reader of a file: an SFTP handle, or an FTP RETR. A remote's readers of one file share a [`Fetch`].

use super::{
    Coverage, Folders, Place,
    fetch::{Fetch, LEAST_DIVIDED, Parts, Shared},
};
use crate::{
    access::Right,
    batch::{Batch, Chunk, Content, Flags, Form, MailboxId},
    exchange::{Refusal, Request, cursor::Cursor},
    message::Failure,
    repository::{Activity, Function},
};
use std::{sync::Arc, time::Duration};

/// A reader that begins in the middle may come just before the one that begins at the start. It looks this often for it.
const LOOKS: u32 = 50;
/// And the one that begins at the start may be done just before the others come.
const LOOKS_FOR_OTHERS: u32 = 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

/// What a client has said before it opens a file.
#[derive(Default, Clone, Copy)]
pub struct Opening {
    /// The size that it was told. If that was a namesake's, it would cut the file to it.
    pub told_size: Option<u64>,
    /// Where it reads from, to the end. `None` if it may read anywhere.
    pub offset: Option<u64>,
}

/// Dropping the last reader of a batch releases it.
pub struct Download {
    folders: Folders,
    shared: Arc<Shared>,
    batch: Batch,
    /// `None` until the next piece is asked for.
    cursor: Option<Cursor>,
    /// Where it was last put, and where the next piece begins.
    began: u64,
    position: u64,
    has_read: bool,
}

impl Folders {
    /// Opens the one batch that is this file.
    pub async fn download(&self, place: &Place, form: Form, opening: Opening) -> Result<Download, Refusal> {
        let Place::File(mailbox, name) = place else { return Err(Refusal::NotInFolders("That is a folder")) };
        let (offset, mut looks) = (opening.offset.unwrap_or(0), 0);
        let refused = |refusal| {
            let record = Activity { mailbox: Some(mailbox.clone()), ..self.visit.detail(Function::Req) };
            self.visit.refused(record, refusal)
        };
        self.visit.authorize(Right::Req, mailbox).map_err(refused)?;
        let (shared, batch) = loop {
            match self.join(place, mailbox, name, &form, opening).await {
                Err(Refusal::NotResumable) if looks < LOOKS && self.may_be_divided(mailbox, name).await? => looks += 1,
                joined => break joined.map_err(refused)?,
            }
            tokio::time::sleep(BETWEEN_LOOKS).await;
        };
        let folders = self.clone();
        let download =
            Download { folders, shared, batch, cursor: None, began: offset, position: offset, has_read: false };
        let fits = async { Ok(offset == 0 || offset <= download.measure().await?) };
        match fits.await {
            Ok(true) => Ok(download),
            unfit => {
                let refusal = unfit.err().unwrap_or(Refusal::NotResumable);
                download.fail(refusal.failure(), &refusal.to_string(), false).await;
                Err(refused(refusal))
            }
        }
    }

    async fn may_be_divided(&self, mailbox: &MailboxId, name: &str) -> Result<bool, Refusal> {
        Ok(self.waiting(mailbox, name).await?.is_none_or(|batch| batch.bytes >= LEAST_DIVIDED))
    }

    /// Adds a reader to the remote's fetch of this file, or begins one.
    async fn join(
        &self,
        place: &Place,
        mailbox: &MailboxId,
        name: &str,
        form: &Form,
        opening: Opening,
    ) -> Result<(Arc<Shared>, Batch), Refusal> {
        // In any other form an offset means something else. The sessions of ANONYMOUS are strangers to one another.
        let can_share = form.content == Content::Binary && !form.records && !self.name.is_anonymous();
        let fetches = &self.visit.exchange.sessions.fetches;
        let shared = if can_share { fetches.at(&self.name, place) } else { Arc::default() };
        let mut slot = shared.lock().await;
        if let Some(fetch) = slot.as_mut() {
            if !fetch.is_current().await? {
                fetches.forget(&shared);
                drop(slot);
                return Box::pin(self.join(place, mailbox, name, form, opening)).await;
            }
            self.visit.authorize_request(Right::Req, mailbox).await?;
            self.check_size(&fetch.batch, opening).await?;
            fetch.join(opening.offset == Some(0))?;
            if opening.offset == Some(0) {
                fetch.take_start(&self.outbox).await.inspect_err(|_| fetch.readers -= 1)?;
            }
            return Ok((shared.clone(), fetch.batch.clone()));
        }
        let request = |batch: &Batch| self.request_for(batch, form.clone());
        let mut fetch = match self.waiting(mailbox, name).await? {
            Some(batch) => {
                self.check_size(&batch, opening).await?;
                // An offset means something only in the very file that the remote began.
                if opening.offset > Some(0) && !batch.fetched_by.contains(&self.name) {
                    return Err(Refusal::NotResumable);
                }
                // Each reader of a batch for many has a claim of its own.
                let can_share = can_share && !batch.flags.has(Flags::MULTXMIT);
                Fetch::begin(self, request(&batch), batch, can_share).await?
            }
            None => self.without_claim(mailbox, name, request, opening).await?,
        };
        if opening.offset == Some(0) {
            fetch.take_start(&self.outbox).await?;
        }
        fetch.retrieved_as = opening.offset.map(|_| name.into());
        let batch = fetch.batch.clone();
        if !fetch.can_share {
            return Ok((Arc::new(Shared::new(Some(fetch))), batch));
        }
        *slot = Some(fetch);
        Ok((shared.clone(), batch))
    }

    async fn check_size(&self, batch: &Batch, opening: Opening) -> Result<(), Refusal> {
        match opening.told_size {
            Some(told) if self.file(batch, String::new()).await?.size != Some(told) => {
                Err(Refusal::NotInFolders("SIZE measured another file of this name; list the folder again"))
            }
            _ => Ok(()),
        }
    }

    /// A file that does not wait, and can still be read: the session's own upload, which its listing shows; or the last
    /// part of a download whose other readers, by reading ahead, have covered that part too.
    async fn without_claim(
        &self,
        mailbox: &MailboxId,
        name: &str,
        request: impl Fn(&Batch) -> Request,
        opening: Opening,
    ) -> Result<Fetch, Refusal> {
        let own = self.outbox.find(|sent| sent.is_at(mailbox, name) && !sent.is_requestable && sent.batches.len() == 1);
        if let Some(sent) = own.filter(|_| opening.offset.unwrap_or(0) == 0)
            && let Some(batch) = sent.batches[0].find(&self.visit.exchange).await?
            // A card or an exit may have sent it to a mailbox that the remote cannot read.
            && self.may(Right::Req, &batch.mailbox)
        {
            self.check_size(&batch, opening).await?;
            return Fetch::read_back(self, request(&batch), batch).await;
        }
        let batch = self.fetched(mailbox, name).await?.filter(|_| opening.offset != Some(0));
        let batch = batch.ok_or(Refusal::NoBatches)?;
        Fetch::last_part(self, request(&batch), batch).await
    }
}

impl Download {
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// How many bytes the file has.
    pub async fn measure(&self) -> Result<u64, Refusal> {
        self.shared.lock().await.as_mut().ok_or(Refusal::Changed)?.measure().await
    }

    /// Makes the next piece begin at this byte.
    pub fn seek(&mut self, offset: u64) {
        (self.cursor, self.began, self.position) = (None, offset, offset);
    }

    /// The next piece of the file. After an error the download must be given up.
    pub async fn next(&mut self) -> Result<Option<Chunk>, Refusal> {
        let progress = &self.folders.visit.progress;
        let mut slot = self.shared.lock().await;
        let fetch = slot.as_mut().ok_or(Refusal::Changed)?;
        if self.position == 0 {
            fetch.take_start(&self.folders.outbox).await?;
        }
        if !std::mem::replace(&mut self.has_read, true) {
            progress.begin(self.batch.bytes);
        }
        fetch.prepare_read().await?;
        let cursor = match &mut self.cursor {
            Some(cursor) => cursor,
            none => none.insert(fetch.cursor(self.position)?),
        };
        drop(slot);
        let chunk = cursor.next(progress).await?;
        self.position += chunk.as_ref().map_or(0, |chunk| chunk.bytes.len() as u64);
        Ok(chunk)
    }

    /// The client has closed the file in good order, with these bytes of `size`. The batch is flagged `T` once the
    /// remote's readers together have all of it. `maybe_delivered` is for a batch that stays on offer.
    pub async fn close(self, read: Coverage, size: u64, maybe_delivered: bool) -> Result<(), Refusal> {
        let parts = Parts::of(read, Some(size));
        self.leave(Some(parts), Failure::ABORTED, "the file was closed before all of it was read", maybe_delivered)
            .await
    }

    /// The client has every byte from where it began to the end.
    pub async fn finished(self) -> Result<(), Refusal> {
        let parts = Parts { is_resumed: self.began > 0, ..Parts::of(self.sent(0), Some(self.position)) };
        self.leave(Some(parts), Failure::ABORTED, "other parts of the file were not read", true).await
    }

    /// Whether the remote reads this file in several parts. It waits a moment for the others to begin.
    pub async fn is_one_of_several(&self) -> bool {
        let looks = if self.batch.bytes >= LEAST_DIVIDED { LOOKS_FOR_OTHERS } else { 0 };
        for look in 0..=looks {
            if look > 0 {
                tokio::time::sleep(BETWEEN_LOOKS).await;
            }
            if let Some(fetch) = self.shared.lock().await.as_ref()
                && fetch.is_in_parts().await
            {
                return true;
            }
        }
        false
    }

    /// The client has stopped a stream of which it wanted only a part. It may not have taken all that was sent, so this
    /// never counts as the file's last byte.
    pub async fn stopped(self) -> Result<(), Refusal> {
        let parts = Parts::of(self.sent(1), None);
        self.leave(Some(parts), Failure::ABORTED, "other parts of the file were not read", false).await
    }

    fn sent(&self, short_by: u64) -> Coverage {
        let mut read = Coverage::default();
        read.add(self.began, self.position.saturating_sub(short_by));
        read
    }

    /// Nothing that this reader read counts. A file of which nothing was read leaves no mark.
    pub async fn fail(self, failure: Failure, cause: &str, maybe_delivered: bool) {
        let _ = self.leave(None, failure, cause, maybe_delivered).await;
    }

    /// The same for a client that has left without closing, after asking for these bytes of `size`. One that has them all
    /// looks just like one that was killed with the last of them on their way, so the operator is told if that may be so.
    pub async fn abandon(self, asked: Coverage, size: u64, failure: Failure, cause: &str, maybe_delivered: bool) {
        if let Some(fetch) = self.shared.lock().await.as_mut() {
            fetch.asked.merge(&Parts::of(asked, Some(size)));
        }
        self.fail(failure, cause, maybe_delivered).await;
    }

    /// As `fail`, but it is logged even if nothing was read.
    pub async fn fail_aloud(self, failure: Failure, cause: &str, maybe_delivered: bool) {
        if !self.has_read {
            self.folders.visit.not_sent(&self.batch, failure, cause);
        }
        self.fail(failure, cause, maybe_delivered).await;
    }

    /// Gives up because of `refusal`, which another method returned, and hands it back.
    pub async fn refuse(self, refusal: Refusal) -> Refusal {
        self.folders.visit.report(&refusal);
        self.fail_aloud(refusal.failure(), &refusal.to_string(), false).await;
        refusal
    }

    async fn leave(self, parts: Option<Parts>, failure: Failure, cause: &str, maybe: bool) -> Result<(), Refusal> {
        let mut slot = self.shared.lock().await;
        let fetch = slot.as_mut().ok_or(Refusal::Changed)?;
        fetch.maybe_delivered |= maybe;
        let left = match parts {
            Some(parts) => fetch.add(parts, &self.folders).await,
            None => {
                fetch.lose_reader(&self.folders.outbox, self.has_read);
                Ok(())
            }
        };
        fetch.readers -= 1;
        match slot.take_if(|fetch| fetch.readers == 0) {
            Some(fetch) => left.and(Box::pin(fetch.end(failure, cause)).await),
            None => left,
        }
    }
}
