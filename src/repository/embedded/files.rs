//! The repository's folder: format headers, numbered files, syncs, and the stop after a failed one.

pub use super::guard::HEADER;
use super::guard::{HEADER_VERSION, header};
use super::{
    Error, Result,
    disk::{Disk, File},
    frames::{self, Position},
};
use crate::message::{self, Console};
pub use crate::repository::paths::At;
use std::{
    io,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

/// The latest format. The second added to the records, and left the files and their headers as they were.
pub const FORMAT_VERSION: u32 = 2;
/// The folder for what cannot be used and must not be lost.
pub const DAMAGED: &str = "damaged";
/// New batches leave this much of the disk free, so that deliveries can still be recorded.
const RESERVE: u64 = 32 << 20;

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Journal,
    Segment,
    Log,
    Manifest,
}

impl Kind {
    pub fn header(self) -> Vec<u8> {
        header(match self {
            Self::Journal => b"RSTN-VCF",
            Self::Segment => b"RSTN-VBQ",
            Self::Log => b"RSTN-VLF",
            Self::Manifest => b"RSTN-BAK",
        })
    }
}

pub struct Files {
    pub disk: Arc<dyn Disk>,
    pub root: PathBuf,
    pub console: Console,
    stopped: OnceLock<String>,
}

impl Files {
    pub fn new(disk: Arc<dyn Disk>, root: PathBuf, console: Console) -> Self {
        Self { disk, root, console, stopped: OnceLock::new() }
    }

    pub fn writable(&self) -> Result<()> {
        self.stopped.get().map_or(Ok(()), |cause| Err(Error::Stopped(cause.clone())))
    }

    pub fn has_room(&self) -> Result<()> {
        self.has_free(RESERVE)
    }

    pub fn has_free(&self, bytes: u64) -> Result<()> {
        self.writable()?;
        if self.disk.free_bytes(&self.root).at(&self.root)? < bytes { Err(Error::Full) } else { Ok(()) }
    }

    /// For failures after which the disk's state is unknown. A second sync could report success
    /// for pages that the kernel has dropped, so nothing is written again until a restart.
    pub fn vital<T>(&self, path: &Path, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| {
            let cause = format!("{}: {error}", path.display());
            if self.stopped.set(cause.clone()).is_ok() {
                self.console.say(message::writes_stopped(&cause));
            }
            Error::Stopped(cause)
        })
    }

    pub fn sync(&self, path: &Path, file: &File) -> Result<()> {
        self.writable()?;
        self.vital(path, file.sync())
    }

    /// Makes a new file's content and name durable.
    pub fn sync_new(&self, path: &Path, file: &File) -> Result<()> {
        self.sync(path, file)?;
        self.sync_name(path)
    }

    /// Makes it durable that a file is, or is no longer, in its folder.
    pub fn sync_name(&self, path: &Path) -> Result<()> {
        let folder = path.parent().unwrap_or(&self.root);
        self.vital(folder, self.disk.sync_dir(folder))
    }

    /// A new file with its header, not yet synced. A failure leaves no file behind.
    pub fn create(&self, path: &Path, kind: Kind) -> Result<File> {
        let folder = path.parent().unwrap_or(&self.root);
        self.disk.create_dir(folder).at(folder)?;
        let file = self.disk.create(path).at(path)?;
        file.write_at(0, &kind.header()).inspect_err(|_| drop(self.remove(path))).at(path)?;
        Ok(file)
    }

    /// Removes a file, if it is there, durably.
    pub fn remove(&self, path: &Path) -> Result<()> {
        match self.disk.remove(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed.at(path).and_then(|()| self.sync_name(path)),
        }
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let folder = to.parent().unwrap_or(&self.root);
        self.disk.create_dir(folder).at(folder)?;
        self.disk.rename(from, to).at(from)?;
        self.sync_name(to)?;
        if from.parent() == to.parent() { Ok(()) } else { self.sync_name(from) }
    }

    /// Gives a file this content, durably. A crash leaves the old content or the new.
    pub fn replace(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        let (folder, draft) = (path.parent().unwrap_or(&self.root), path.with_extension("new"));
        self.disk.create_dir(folder).at(folder)?;
        self.remove(&draft)?;
        let file = self.disk.create(&draft).at(&draft)?;
        file.write_at(0, bytes).at(&draft)?;
        self.sync(&draft, &file)?;
        self.rename(&draft, path)
    }

    pub fn list(&self, folder: &Path) -> Result<Vec<String>> {
        self.disk.list(folder).at(folder)
    }

    /// A file's size, or `None` if it is missing.
    pub fn size(&self, path: &Path) -> Result<Option<u64>> {
        match self.disk.open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            opened => opened.and_then(|file| file.size()).map(Some).at(path),
        }
    }

    pub fn read(&self, path: &Path) -> Result<Vec<u8>> {
        self.disk.open(path).and_then(|file| file.read_at(0, file.size()? as usize)).at(path)
    }

    /// Opens a file and tells whether its header is sound. A later release's file is refused.
    pub fn open(&self, path: &Path, kind: Kind) -> Result<(File, bool)> {
        let file = self.disk.open(path).at(path)?;
        let header = file.read_at(0, HEADER).at(path)?;
        if let Some((fields, check)) = header.split_first_chunk::<12>()
            && check == crc32fast::hash(fields).to_le_bytes()
            && let Some(version) = fields.last_chunk().copied().map(u32::from_le_bytes)
            && version > HEADER_VERSION
        {
            return Err(Error::Newer { path: path.into(), version });
        }
        Ok((file, header == kind.header()))
    }

    /// Opens the last file of a series to write more. A crash may have left it without its header.
    pub fn reopen(&self, path: &Path, kind: Kind) -> Result<File> {
        let (file, sound) = self.open(path, kind)?;
        if !sound && file.size().at(path)? <= HEADER as u64 {
            file.write_at(0, &kind.header()).at(path)?;
        }
        self.sync_new(path, &file)?;
        Ok(file)
    }

    /// Finds where the next frame of a file belongs, and cuts off what a crash left beyond that.
    pub fn cut_torn_tail(&self, path: &Path, file: &File, number: u32) -> Result<Position> {
        let bytes = file.read_at(HEADER as u64, file.size().at(path)? as usize).at(path)?;
        let scan = frames::scan(&bytes, Position::first_in(number), false);
        if scan.torn {
            let name = format!("{}-tail", path.file_name().unwrap_or_default().display());
            let kept = self.set_aside(&name, &bytes[scan.end - HEADER..])?;
            self.console.say(message::torn_tail(path.display(), kept.display()));
            file.truncate(scan.end as u64).at(path)?;
            self.sync(path, file)?;
        }
        Ok(Position { file: number, offset: scan.end as u32 })
    }

    /// The numbers of the files `NUMBER.suffix` in a folder, in order.
    pub fn numbered(&self, folder: &Path, suffix: &str) -> Result<Vec<u32>> {
        let names = self.list(folder)?;
        let mut numbers: Vec<u32> = names.iter().filter_map(|name| name.strip_suffix(suffix)?.parse().ok()).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Moves a file into one of the repository's folders, under a name not yet taken, and says where.
    pub fn move_aside(&self, path: &Path, folder: &str) -> Result<PathBuf> {
        let name = path.strip_prefix(&self.root).unwrap_or(path).to_string_lossy().replace('/', "-");
        let folder = self.root.join(folder);
        let (taken, mut copy) = (self.list(&folder)?, 1);
        while taken.contains(&format!("{name}-{copy}")) {
            copy += 1;
        }
        let aside = folder.join(format!("{name}-{copy}"));
        self.rename(path, &aside).map(|()| aside)
    }

    /// Keeps a copy of bytes that cannot be used, and says where.
    pub fn set_aside(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        let folder = self.root.join(DAMAGED);
        let path = folder.join(format!("{name}-{:08x}", crc32fast::hash(bytes)));
        self.disk.create_dir(&folder).at(&folder)?;
        let file = self.disk.open(&path).or_else(|_| self.disk.create(&path)).at(&path)?;
        file.write_at(0, bytes).at(&path)?;
        self.sync_new(&path, &file)?;
        Ok(path)
    }
}
