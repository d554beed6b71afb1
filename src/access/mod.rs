//! Passwords and grants, in the site's `access` file.
//!
//! The file is replaced whole and looked at before each check, so a change takes effect at once.
//! If it cannot be read, nobody logs on and no grant counts.

mod hashing;
mod recent;
mod ssh_key;
mod staff;
mod table;
pub mod throttle;

pub use ssh_key::SshKey;
pub use staff::{Credential, Login, Role, Staff};
pub use table::{Right, Rights, Table};

use crate::{
    batch::{MailboxId, Name},
    message::{self, Console},
    site::{self, FileError, InFile},
};
use hashing::{Hashing, Turn};
use jiff::Timestamp;
use parking_lot::Mutex;
use std::{
    fs,
    io::ErrorKind,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};
use table::Password;

pub const MAX_PASSWORD: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{}: {}", .0.display(), .1)]
    Malformed(PathBuf, String),
    #[error("a password has 1 to {MAX_PASSWORD} bytes and no control characters")]
    UnusablePassword,
    #[error("the password could not be hashed")]
    NotHashed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// With the time at which the password was set.
    Right(Timestamp),
    Wrong,
    NoPassword,
}

/// What changes when the file is replaced or edited.
type Stamp = Option<(u64, u64, i64, i64)>;

pub struct Access {
    path: PathBuf,
    console: Console,
    cache: Mutex<(Stamp, Arc<Table>)>,
    hashing: Hashing,
    recent: recent::Recent,
}

fn read(path: &Path) -> Result<Table, Error> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Table::default()),
        text => text.in_file(path)?.parse().map_err(|cause| Error::Malformed(path.into(), cause)),
    }
}

/// Changes the file under a lock, so that two changes at once both count.
fn edit<T>(path: &Path, change: impl FnOnce(&mut Table) -> T) -> Result<T, Error> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let _lock = fs::File::open(folder).and_then(|lock| lock.lock().map(|()| lock)).in_file(folder)?;
    let mut table = read(path)?;
    let result = change(&mut table);
    site::replace(path, table.to_string().as_bytes(), 0o600)?;
    Ok(result)
}

impl Access {
    pub fn open(path: PathBuf, console: Console) -> Result<Self, Error> {
        read(&path)?;
        Ok(Self { path, console, cache: Mutex::default(), hashing: Hashing::default(), recent: Default::default() })
    }

    pub fn table(&self) -> Arc<Table> {
        let stamp = fs::metadata(&self.path).ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()));
        let mut cache = self.cache.lock();
        if cache.0 != stamp {
            let table = read(&self.path).inspect_err(|error| self.console.say(message::access_unreadable(error)));
            *cache = (stamp, Arc::new(table.unwrap_or_default()));
        }
        cache.1.clone()
    }

    /// A remote has its own mailbox, and what it is granted.
    pub fn allows(&self, name: &Name, right: Right, mailbox: &MailboxId) -> bool {
        *mailbox == name.mailbox() || self.table().allows(name, right, mailbox)
    }

    pub fn edit<T>(&self, change: impl FnOnce(&mut Table) -> T) -> Result<T, Error> {
        edit(&self.path, change)
    }

    /// Waits, in order of arrival, until a hash may be computed.
    pub async fn turn(&self) -> Turn {
        self.hashing.turn().await
    }

    async fn store_hash(
        &self,
        password: String,
        keep: impl FnOnce(&mut Table, String) + Send + 'static,
    ) -> Result<(), Error> {
        if !(1..=MAX_PASSWORD).contains(&password.len()) || password.contains(char::is_control) {
            return Err(Error::UnusablePassword);
        }
        let hash = self.turn().await.hash(password).await.ok_or(Error::NotHashed)?;
        let path = self.path.clone();
        tokio::task::spawn_blocking(move || edit(&path, |table| keep(table, hash)))
            .await
            .map_err(|_| Error::NotHashed)?
    }

    pub async fn set_password(&self, name: Name, password: String, changed: Timestamp) -> Result<(), Error> {
        self.store_hash(password, move |table, hash| drop(table.passwords.insert(name, Password { hash, changed })))
            .await
    }

    pub async fn set_account(&self, login: Login, role: Role, password: String) -> Result<(), Error> {
        self.store_hash(password, move |table, hash| table.staff.set_account(login, role, hash)).await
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn changes_take_effect_at_once_and_a_broken_file_denies() {
        let folder = tempfile::tempdir().unwrap();
        let (console, shown) = Console::recording();
        let open = || Access::open(folder.path().join("access"), console.clone()).unwrap();
        let (server, operator, acme) = (open(), open(), "acme".parse::<Name>().unwrap());
        let allows = |right, mailbox: &str| server.allows(&acme, right, &mailbox.parse().unwrap());
        assert!(allows(Right::Del, "ACME") && !allows(Right::Dir, "PAY1"));
        assert_eq!(server.verify(server.turn().await, Some(&acme), "x".into()).await, Verdict::NoPassword);

        operator.set_password(acme.clone(), "a b/c".into(), Timestamp::UNIX_EPOCH).await.unwrap();
        operator.edit(|table| table.grant(acme.clone(), "all".parse().unwrap(), "pay*".parse().unwrap())).unwrap();
        assert!(operator.edit(|table| table.revoke(&acme, &"DEL".parse().unwrap(), &"PAY*".parse().unwrap())).unwrap());
        assert!(allows(Right::Req, "PAY1") && !allows(Right::Del, "PAY1") && !allows(Right::Req, "PA"));
        assert_eq!(
            server.verify(server.turn().await, Some(&acme), "a b/c".into()).await,
            Verdict::Right(Timestamp::UNIX_EPOCH)
        );
        assert_eq!(server.verify(server.turn().await, Some(&acme), "A B/C".into()).await, Verdict::Wrong);
        assert_eq!(fs::metadata(folder.path().join("access")).unwrap().mode() & 0o777, 0o600);

        fs::write(folder.path().join("access"), "restante-access 1\ngrant ACME ALL *\nnonsense\n").unwrap();
        assert!(!allows(Right::Req, "PAY1"));
        assert!(shown.lock()[0].contains("line 3"));
    }
}
