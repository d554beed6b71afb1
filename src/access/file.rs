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
    cache: Mutex<Cache>,
}

struct Cache {
    /// That of the file that `table` was read from.
    stamp: Option<Stamp>,
    table: Arc<Table>,
    /// That of the file of whose fault the console was last told.
    reported: Option<Stamp>,
    /// A descriptor to give up, so that a changed file can be read while there is no other.
    spare: Option<fs::File>,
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
        let stamp = Some(stamp(&path));
        let table = Arc::new(read(&path)?.unwrap_or_default());
        Ok(Self { path, console, cache: Mutex::new(Cache { stamp, table, reported: None, spare: spare() }) })
    }

    /// Empty while the file is malformed or cannot be read, since it may have revoked anything.
    pub fn table(&self) -> Arc<Table> {
        self.table_by(read)
    }

    fn table_by(&self, read: impl FnOnce(&Path) -> Result<Option<Table>, Error>) -> Arc<Table> {
        let (stamp, mut cache) = (Some(stamp(&self.path)), self.cache.lock());
        if cache.stamp != stamp {
            cache.spare = None;
            let table = read(&self.path);
            cache.spare = spare();
            if let Err(error) = &table
                && std::mem::replace(&mut cache.reported, stamp) != stamp
            {
                self.console.say(message::access_unreadable(error));
            }
            // A read that failed may succeed the next time, with the file unchanged.
            cache.stamp = stamp.filter(|_| matches!(table, Ok(_) | Err(Error::Malformed(..))));
            cache.table = Arc::new(table.ok().flatten().unwrap_or_default());
        }
        cache.table.clone()
    }
}

fn stamp(path: &Path) -> Stamp {
    fs::metadata(path).ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

fn spare() -> Option<fs::File> {
    fs::File::open("/dev/null").ok()
}

#[cfg(test)]
#[test]
fn a_read_that_fails_in_passing_is_tried_again() {
    let (folder, (console, shown)) = (tempfile::TempDir::new().unwrap(), Console::recording());
    let file = File::open(folder.path().join("access"), console).unwrap();
    write(&file.path, &Table::default()).unwrap();
    let reads = std::cell::Cell::new(0);
    for works in [false, false, true, true] {
        file.table_by(|path| {
            reads.set(reads.get() + 1);
            if works { read(path) } else { Ok(Err(rustix::io::Errno::MFILE.into()).in_file(path)?) }
        });
    }
    assert_eq!((reads.get(), shown.lock().len()), (3, 1));
}
