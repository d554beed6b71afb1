//! Deleting in the folder view. Where a name can mean several batches, it means the one whose loss costs nothing.

use super::{
    Folders, Place,
    sent::{Key, Sent},
};
use crate::{
    access::Right,
    batch::{Batch, FlagFilter, Flags, MailboxId},
    exchange::Refusal,
    message::Failure,
    repository::{Activity, Function},
};
use jiff::SignedDuration;

/// For this long after a download, deleting its name means that batch and not a later one of the same name.
const DELETE_FOLLOWS: SignedDuration = SignedDuration::from_hours(1);

impl Folders {
    /// Flags one file `D`.
    pub async fn remove(&self, place: &Place) -> Result<(), Refusal> {
        let Place::File(mailbox, name) = place else {
            return Err(Refusal::FOLDERS_STAY);
        };
        if self.drop_held(mailbox, name).await? {
            return Ok(());
        }
        let sent = self.sent(mailbox, name).await?.map(|memory| memory.sent);
        let Some(keys) = self.to_remove(mailbox, name, sent.clone()).await? else {
            // Only a remote that may delete there learns whether the file exists.
            let record = Activity { mailbox: Some(mailbox.clone()), ..self.visit.detail(Function::Del) };
            self.visit.authorize(Right::Del, mailbox).map_err(|refusal| self.visit.refused(record.clone(), refusal))?;
            self.visit.log(record.failed(Failure::NOT_FOUND));
            return Err(Refusal::NoBatches);
        };
        for key in &keys {
            self.visit.delete(key.selection(), |batch| batch.arrival != key.arrival).await?;
        }
        self.visit.exchange.sessions.forget(&self.name, |sent| keys.contains(&sent.batches[0]));
        match sent.filter(|sent| keys.contains(&sent.batches[0])) {
            Some(sent) => self.forget(&sent).await,
            None => Ok(()),
        }
    }

    /// `None` if there is no such file. With no batches, the delete succeeds and changes nothing.
    async fn to_remove(
        &self,
        mailbox: &MailboxId,
        name: &str,
        sent: Option<Sent>,
    ) -> Result<Option<Vec<Key>>, Refusal> {
        let now = self.visit.exchange.clock.now();
        let lately = |batch: &Batch| batch.sent.is_some_and(|sent| now.duration_since(sent) < DELETE_FOLLOWS);
        let is_there = |batch: &Batch| !batch.flags.has(Flags::DELETED);
        let (mut fetched, mut waiting) = (None, None);
        let sort = |batch: Batch| {
            if batch.flags.has(Flags::TRANSMITTED) && batch.sent_to.as_ref() == Some(&self.name) {
                let both = fetched.take().into_iter().chain([batch]);
                fetched = both.max_by_key(|batch| (lately(batch), is_there(batch), batch.sent));
            } else if waiting.is_none() && self.is_offered(&batch) {
                waiting = Some(batch);
            }
            true
        };
        self.each_named(mailbox, name, FlagFilter::new("I", ""), sort).await?;
        let may_delete = self.may(Right::Del, mailbox);
        let if_granted = |batch: &Batch| Vec::from_iter(may_delete.then(|| batch.into()));
        Ok(Some(match (fetched, sent, waiting) {
            (Some(batch), sent, waiting)
                if is_there(&batch) && (lately(&batch) || sent.is_none() && waiting.is_none()) =>
            {
                if_granted(&batch)
            }
            (_, Some(sent), _) => sent.batches,
            // The client may not have had the answer to its first delete.
            (Some(batch), ..) if lately(&batch) => Vec::new(),
            (.., Some(_)) if self.is_making_way(mailbox, name).await? => Vec::new(),
            (.., Some(batch)) if batch.flags.has(Flags::MULTXMIT) && batch.fetched_by.contains(&self.name) => {
                if_granted(&batch)
            }
            (.., Some(batch)) => vec![Key::from(&batch)],
            _ => return Ok(None),
        }))
    }

    /// Clients delete what has a name before they rename their upload to it, and an upload overwrites nothing.
    async fn is_making_way(&self, mailbox: &MailboxId, name: &str) -> Result<bool, Refusal> {
        Ok(self.sent_to(mailbox, &format!("{name}.")).await?.iter().any(|sent| self.is_temporary(&sent.name)))
    }
}
