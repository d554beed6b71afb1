//! Listing and deleting on a party's behalf.

use super::{Refusal, Visit, transmit::MAX_BATCHES};
use crate::{
    access::Right,
    batch::{Batch, FlagFilter, Flags, Selection},
    message::Failure,
    repository::{Function, Pages},
};

impl Visit {
    pub async fn directory(&self, selection: Selection) -> Result<Pages, Refusal> {
        let record = self.about(Function::Dir, &selection.mailbox);
        match self.admit(Right::Dir, selection).await {
            Ok(selection) => {
                self.log(record);
                Ok(self
                    .exchange
                    .repository
                    .pages(Selection { filter: selection.filter.and(self.hidden()), ..selection }))
            }
            Err(refusal) => Err(self.refused(record, refusal)),
        }
    }

    /// Flags the selected batches `D`, except those to `spare`, and returns them.
    pub async fn delete(&self, selection: Selection, spare: impl Fn(&Batch) -> bool) -> Result<Vec<Batch>, Refusal> {
        let record = self.about(Function::Del, &selection.mailbox);
        let deleted =
            self.flag_deleted(selection, spare).await.map_err(|refusal| self.refused(record.clone(), refusal))?;
        if deleted.is_empty() {
            self.log(record.failed(Failure::NOT_FOUND));
            return Err(Refusal::NoBatches);
        }
        deleted.iter().for_each(|batch| self.log(record.clone().of(Function::Del, batch)));
        Ok(deleted)
    }

    async fn flag_deleted(&self, selection: Selection, spare: impl Fn(&Batch) -> bool) -> Result<Vec<Batch>, Refusal> {
        let repository = &self.exchange.repository;
        let selection =
            Selection { filter: FlagFilter::UNDELETED.and(self.hidden()), ..self.admit(Right::Del, selection).await? };
        let (mut pages, mut deleted) = (repository.pages(selection), Vec::new());
        while deleted.len() < MAX_BATCHES
            && let Some(page) = pages.next().await?
        {
            let arrivals = page.iter().filter(|batch| !spare(batch)).map(|batch| batch.arrival).collect();
            deleted.extend(repository.change_flags(arrivals, |flags| flags | Flags::DELETED).await?);
        }
        Ok(deleted)
    }
}
