//! What work that runs by itself builds from notes and locks, so that it is right however many servers do it.

use super::{Error, Lock, Note, Repository, Result};
use serde::{Serialize, de::DeserializeOwned};
use std::sync::Arc;
use tokio_util::sync::CancellationToken;

fn parsed<T: DeserializeOwned + Default>(text: Option<&str>) -> T {
    text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
}

impl Repository {
    /// A note that holds JSON. One that is missing or unreadable is the default.
    pub async fn json_note<T: DeserializeOwned + Default>(&self, key: &str) -> Result<T> {
        Ok(parsed(self.note(key.into()).await?.as_deref()))
    }

    /// Changes such a note, durably. If a peer changes it meanwhile, `change` is called again on what the peer left.
    pub async fn change_note<T, R>(&self, key: &str, mut change: impl FnMut(&mut T) -> R) -> Result<R>
    where
        T: Serialize + DeserializeOwned + Default + Clone + PartialEq,
    {
        self.change_note_with(key, |value| (change(value), Vec::new())).await
    }

    /// The same, and if it is changed, the other notes that `change` returns are kept in the same step.
    pub async fn change_note_with<T, R>(&self, key: &str, mut change: impl FnMut(&mut T) -> (R, Vec<Note>)) -> Result<R>
    where
        T: Serialize + DeserializeOwned + Default + Clone + PartialEq,
    {
        loop {
            let text = self.note(key.into()).await?;
            let before: T = parsed(text.as_deref());
            let mut after = before.clone();
            let (result, mut notes) = change(&mut after);
            if after == before {
                return Ok(result);
            }
            notes.push(Note { key: key.into(), value: Some(serde_json::json!(after).to_string()) });
            if self.swap_note(key.into(), text, notes).await? {
                return Ok(result);
            }
        }
    }

    /// For a duty that one server has for as long as it can: takes the lock, unless `turn` still holds it or a peer
    /// does. Tells whether `turn` holds it now.
    pub async fn keep_turn(&self, turn: &mut Option<Arc<Lock>>, name: &str) -> Result<bool> {
        turn.take_if(|lock| !lock.is_held());
        // Looking is cheaper than trying.
        if turn.is_none() && self.held_locks(vec![name.into()]).await?.is_empty() {
            *turn = self.lock(name, 1).await?.map(Arc::new);
        }
        Ok(turn.is_some())
    }

    /// Does `work` again for as long as it finds the repository away, or until `give_up`. No try is cut short.
    pub async fn outlast<T, F: Future<Output = Result<T>>>(
        &self,
        give_up: &CancellationToken,
        mut work: impl FnMut() -> F,
    ) -> Result<T> {
        loop {
            match work().await {
                Err(Error::Away { .. }) if self.rest(give_up).await => {}
                result => return result,
            }
        }
    }

    /// Waits until it is time to look again. Tells whether that came before `give_up`.
    pub async fn rest(&self, give_up: &CancellationToken) -> bool {
        give_up.run_until_cancelled(self.changed_elsewhere()).await.is_some()
    }

    /// It also asks, since an outage that has just begun may not have been noticed.
    pub async fn is_away(&self) -> bool {
        matches!(self.health(), Err(Error::Away { .. })) || matches!(self.peers().await, Err(Error::Away { .. }))
    }

    /// Whether it is known that no other server could do a thing in this one's place.
    pub async fn is_alone(&self) -> bool {
        self.peers().await.is_ok_and(|peers| peers.is_empty())
    }
}
