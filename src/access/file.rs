//! The site's `access` file. It is replaced whole, and looked at before each check.

use super::{Error, Order, Outcome, Table};
use crate::{
    message::{self, Console},
    site::{self, InFile},
};
use parking_lot::Mutex;
use std::{
    fs,
    io::ErrorKind,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
};

/// What changes when the file is replaced or edited.
type Stamp = Option<(u64, u64, i64, i64)>;

pub struct File {
    pub path: PathBuf,
    console: Console,
    cache: Mutex<(Stamp, Arc<Table>)>,
}

/// `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<Table>, Error> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        text => text.in_file(path)?.parse().map(Some).map_err(|cause| Error::Malformed(path.into(), cause)),
    }
}

pub fn write(path: &Path, table: &Table) -> Result<(), Error> {
    Ok(site::replace(path, table.to_string().as_bytes(), 0o600)?)
}

/// Changes the file under a lock, so that two changes at once both count. It blocks.
pub fn carry_out(path: &Path, order: &Order) -> Result<Outcome, Error> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let _lock = fs::File::open(folder).and_then(|lock| lock.lock().map(|()| lock)).in_file(folder)?;
    let outcome = order.apply(read(path)?.unwrap_or_default());
    if outcome.changed > 0 {
        write(path, &outcome.table)?;
    }
    Ok(outcome)
}

impl File {
    pub fn open(path: PathBuf, console: Console) -> Result<Self, Error> {
        read(&path).map(|_| Self { path, console, cache: Mutex::default() })
    }

    pub fn table(&self) -> Arc<Table> {
        let stamp = fs::metadata(&self.path).ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()));
        let mut cache = self.cache.lock();
        if cache.0 != stamp {
            let table = read(&self.path).inspect_err(|error| self.console.say(message::access_unreadable(error)));
            *cache = (stamp, Arc::new(table.ok().flatten().unwrap_or_default()));
        }
        cache.1.clone()
    }
}
