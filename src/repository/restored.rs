//! Allowing for what may have happened since a backup was made.

use super::{Repository, Result, Waiting, entry::Checkpoint, guard::random, interface::Either, migration::Counters};
use crate::batch::{Arrival, Batch, BatchNumber, BidPattern, Flags, MailboxPattern, Selection};

/// Partners may know the numbers that were given out after the backup, so this many are passed over.
const NUMBERS_SKIPPED: u32 = 100_000;

/// Holds a batch back if it may have been sent since, which it tells.
pub fn hold(batch: &mut Batch) -> bool {
    let held = Waiting::once().admits(batch.flags);
    batch.flags = batch.flags | Flags::NONTRANSMITTABLE.when(held);
    batch.possible_repeat |= held;
    held
}

pub fn skip_ahead(counters: Checkpoint) -> Result<Checkpoint> {
    let ahead = counters.last_number + NUMBERS_SKIPPED;
    let rolled = ahead > BatchNumber::MAX;
    Ok(Checkpoint {
        // An arrival is a batch's identity, so it must differ from any of the lost site, or of another restore.
        next_arrival: Arrival(counters.next_arrival.0 + Arrival::RESTORE_GAP + (random()? >> 24)),
        last_number: if rolled { ahead - BatchNumber::MAX } else { ahead },
        rollovers: counters.rollovers + u32::from(rolled),
        ..counters
    })
}

impl Repository {
    /// Does both to a repository that other tools have restored, and that nobody else has open. Returns how many it held.
    pub async fn allow_for_restore(&self) -> Result<u64> {
        self.standing().await?.require_live("the repository")?;
        if let Either::Cluster(cluster) = &self.0 {
            cluster.forget_garbage().await?;
        }
        let all = Selection::new(MailboxPattern::ALL, BidPattern::Any);
        let (mut pages, mut held) = (self.pages(Selection { filter: Waiting::once(), ..all }), 0);
        while let Some(page) = pages.next().await? {
            let amended = self.amend(page.iter().map(|batch| batch.arrival).collect(), hold, |_| Vec::new()).await?;
            held += amended.ok_or(super::Error::Fenced)?.len() as u64;
        }
        let counters @ Counters { next_arrival, last_number, rollovers, .. } = self.counters().await?;
        let Checkpoint { next_arrival, last_number, rollovers, .. } =
            skip_ahead(Checkpoint { first_file: 0, next_arrival, last_number, rollovers })?;
        self.set_counters(Counters { next_arrival, last_number, rollovers, ..counters }).await.map(|()| held)
    }
}
