//! Passwords, keys, grants and operators' accounts: in the site's `access` file, or in a cluster's repository.
//!
//! A change counts for the next logon on any node. How it fails: if the file cannot be read, nobody logs on and no grant
//! counts. While a cluster's database is away nobody logs on, and open sessions keep the grants that they had.

mod file;
mod hashing;
mod moving;
mod order;
mod recent;
mod role;
mod sessions;
mod shared;
mod ssh_key;
mod staff;
mod table;
#[cfg(test)]
mod tests;
pub mod throttle;

pub use moving::migrate;
pub use order::{Order, Outcome};
pub use role::Role;
pub use ssh_key::SshKey;
pub use staff::{Credential, Login, Staff};
pub use table::{Right, Rights, Table};

use crate::{
    batch::{MailboxId, Name},
    message::{self, Console},
    repository::{self, Repository},
    site::FileError,
};
use hashing::{Hashing, Turn};
use jiff::Timestamp;
use parking_lot::Mutex;
use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

pub const MAX_PASSWORD: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Repository(#[from] repository::Error),
    #[error("{}: {}", .0.display(), .1)]
    Malformed(PathBuf, String),
    #[error("a password has 1 to {MAX_PASSWORD} bytes and no control characters")]
    UnusablePassword,
    #[error("the password could not be hashed")]
    NotHashed,
    #[error("too many other changes of access are being made; try again")]
    Busy,
    #[error("the copy differs from the source in its passwords and grants; run `restante migrate` again")]
    NotCopied,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// With the time at which the password was set.
    Right(Timestamp),
    Wrong,
    NoPassword,
}

enum Keeper {
    File(file::File),
    Shared(shared::Shared),
}

pub struct Access {
    keeper: Keeper,
    hashing: Hashing,
    recent: recent::Recent,
    sessions: Mutex<sessions::Sessions>,
}

async fn hash_in_turn(hashing: &Hashing, password: String) -> Result<String, Error> {
    if !(1..=MAX_PASSWORD).contains(&password.len()) || password.contains(char::is_control) {
        return Err(Error::UnusablePassword);
    }
    hashing.turn().await.hash(password).await.ok_or(Error::NotHashed)
}

/// A new password's hash, for a process that makes no other.
pub async fn hash(password: String) -> Result<String, Error> {
    hash_in_turn(&Hashing::default(), password).await
}

impl Access {
    fn new(keeper: Keeper) -> Self {
        Self { keeper, hashing: Hashing::default(), recent: Default::default(), sessions: Mutex::default() }
    }

    pub fn in_file(path: PathBuf, console: Console) -> Result<Self, Error> {
        Ok(Self::new(Keeper::File(file::File::open(path, console)?)))
    }

    /// `path` is where this node's `access` file would lie. With `warn`, the console hears of one that is not used.
    pub async fn in_cluster(repository: Repository, path: &Path, warn: bool, console: Console) -> Result<Self, Error> {
        let shared = shared::Shared::new(repository, console.clone());
        if moving::adopt(&shared, path, &console).await? && warn {
            console.say(message::access_unused(path.display()));
        }
        shared.catch_up().await?;
        Ok(Self::new(Keeper::Shared(shared)))
    }

    /// It has the changes of other nodes as far as the last `catch_up`.
    pub fn table(&self) -> Arc<Table> {
        match &self.keeper {
            Keeper::File(file) => file.table(),
            Keeper::Shared(shared) => shared.table(),
        }
    }

    /// Brings in every change that has been made anywhere. A logon begins with this.
    pub async fn catch_up(&self) -> repository::Result<()> {
        match &self.keeper {
            Keeper::File(_) => Ok(()),
            Keeper::Shared(shared) => Box::pin(shared.catch_up()).await,
        }
    }

    /// A remote has its own mailbox, and what it is granted.
    pub fn allows(&self, name: &Name, right: Right, mailbox: &MailboxId) -> bool {
        *mailbox == name.mailbox() || self.table().allows(name, right, mailbox)
    }

    /// Durably. Orders that are given at the same moment all count.
    pub async fn carry_out(&self, order: Order) -> Result<Outcome, Error> {
        match &self.keeper {
            Keeper::File(file) => {
                let path = file.path.clone();
                tokio::task::spawn_blocking(move || file::carry_out(&path, &order)).await.map_err(|_| Error::Busy)?
            }
            Keeper::Shared(shared) => Box::pin(shared.carry_out(&order)).await,
        }
    }

    /// Waits, in order of arrival, until a hash may be computed.
    pub async fn turn(&self) -> Turn {
        self.hashing.turn().await
    }

    pub async fn set_password(&self, name: Name, password: String, changed: Timestamp) -> Result<(), Error> {
        let hash = hash_in_turn(&self.hashing, password).await?;
        self.carry_out(Order::SetPassword { name, hash, changed }).await.map(drop)
    }

    /// Takes as long for a name that has no account as for one that has.
    pub async fn verify_account(&self, turn: Turn, login: Option<&Login>, password: String) -> Option<Credential> {
        match login.and_then(|login| Some((login.clone(), self.table().staff.accounts.get(login)?.1.clone()))) {
            Some((login, hash)) => turn.matches(password, &hash).await.then_some(Credential::Password { login, hash }),
            None => turn.hash(password).await.and(None),
        }
    }

    /// Takes as long for a name that has no password as for one that has.
    pub async fn verify(&self, turn: Turn, name: Option<&Name>, password: String) -> Verdict {
        match name.and_then(|name| self.table().passwords.get(name).cloned()) {
            Some(known) if self.recent.knows(&known.hash, &password, Instant::now()) => Verdict::Right(known.changed),
            Some(known) => {
                if turn.matches(password.clone(), &known.hash).await {
                    self.recent.remember(&known.hash, &password, Instant::now());
                    Verdict::Right(known.changed)
                } else {
                    Verdict::Wrong
                }
            }
            None => {
                turn.hash(password).await;
                Verdict::NoPassword
            }
        }
    }
}
