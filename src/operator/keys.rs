//! Listing, rotating and retiring the keys of encrypted batches.

use super::{Channel, Error, Event, Operator, maintain::with_progress};
use crate::{
    exchange::Visit,
    repository::{Function, KeyId, Unconverted},
};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum KeyOrder {
    List,
    Rotate,
    Apply,
    Retire(KeyId),
}

impl Operator {
    /// Every order is answered with the keys as they then stand.
    pub(super) async fn keys(&self, visit: &Visit, order: KeyOrder, channel: &mut Channel) -> Result<(), Error> {
        let repository = &self.exchange.repository;
        let log = |text: String| visit.log(visit.detail(Function::Command).saying(text));
        let mut left = Unconverted::default();
        if let KeyOrder::Rotate = order {
            let id = repository.add_key().await?;
            log(format!("keys rotate: key {id} is current"));
            let advice =
                format!("key {id} is new: renew your copy of the key file, or later backups cannot be restored");
            let _ = channel.send(&Event::Warning(advice)).await;
        }
        match order {
            KeyOrder::List => {}
            KeyOrder::Rotate | KeyOrder::Apply => {
                left = with_progress(channel, |progress| repository.apply_key(progress)).await?;
                log(format!("keys apply: {} batches and {} files are left", left.batches, left.files));
            }
            KeyOrder::Retire(id) => {
                repository.retire_key(id).await?;
                log(format!("keys retire: key {id} is destroyed"));
            }
        }
        channel.send(&Event::Keys(repository.keys().await?)).await?;
        if left.set_aside > 0 {
            let folder = self.site.repository(&self.exchange.settings().storage.name).join("damaged");
            let warning = format!("the files in {} were not rewritten, and may hold batch data", folder.display());
            channel.send(&Event::Warning(warning)).await?;
        }
        if left.batches + left.files == 0 {
            return Ok(());
        }
        Err(Error::Said(format!(
            "some data is left as it was (batches: {}, files: {}): it is in transfer, being backed up or verified, \
             damaged, or in a VBQ that is closed to the utilities; run `restante keys apply` again later",
            left.batches, left.files
        )))
    }
}
