//! The repository's folder: format headers, numbered files, syncs, and the stop after a failed one.

pub use super::guard::HEADER;
use super::guard::{HEADER_VERSION, header};
use super::{
    Error, Result,
    disk::{self, Disk, File, Folder},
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
pub const UPLOADS_LEAVE: u64 = 32 << 20;
/// The index leaves this much, and these inodes. Compaction may use the rest, all but its margin.
const INDEX_LEAVES: u64 = 8 << 20;
const INDEX_LEAVES_INODES: u64 = 32;
const MARGIN: u64 = 4 << 20;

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

struct OpenFolder<'a> {
    files: &'a Files,
    path: &'a Path,
    folder: Folder,
}

impl OpenFolder<'_> {
    fn sync(&self) -> Result<()> {
        self.files.vital(self.path, self.folder.sync())
    }
}

/// For a message about bytes whose copy is only a courtesy, for which a start must not fail.
pub fn place_of_copy(kept: Result<PathBuf>) -> String {
    kept.map_or_else(|error| format!("NO FILE ({error})"), |path| path.display().to_string())
}

impl Files {
    pub fn new(disk: Arc<dyn Disk>, root: PathBuf, console: Console) -> Self {
        Self { disk, root, console, stopped: OnceLock::new() }
    }

    pub fn writable(&self) -> Result<()> {
        self.stopped.get().map_or(Ok(()), |cause| Err(Error::Stopped(cause.clone())))
    }

    pub fn has_room(&self) -> Result<()> {
        self.has_free(UPLOADS_LEAVE)
    }

    pub fn has_room_to_copy(&self, bytes: u64) -> Result<()> {
        self.has_free(bytes + MARGIN)
    }

    pub fn has_room_for_index(&self) -> Result<()> {
        if self.disk.free_inodes(&self.root).at(&self.root)? < INDEX_LEAVES_INODES {
            return Err(disk::no_inodes()).at(&self.root);
        }
        if self.disk.free_bytes(&self.root).at(&self.root)? < INDEX_LEAVES { Err(Error::Full) } else { Ok(()) }
    }

    pub fn has_free(&self, bytes: u64) -> Result<()> {
        self.writable()?;
        if self.disk.free_bytes(&self.root).at(&self.root)? < bytes { Err(Error::Full) } else { Ok(()) }
    }

    /// After a failed sync the disk's state is unknown. A second one could report success
    /// for pages that the kernel has dropped, so nothing is written again until a restart.
    fn vital<T>(&self, path: &Path, result: io::Result<T>) -> Result<T> {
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
        self.folder_of(path)?.sync()
    }

    /// Opened before a name in it changes, since a lack of descriptors must not come between the change and its sync.
    fn folder_of<'a>(&'a self, path: &'a Path) -> Result<OpenFolder<'a>> {
        let path = path.parent().unwrap_or(&self.root);
        Ok(OpenFolder { files: self, path, folder: self.disk.open_dir(path).at(path)? })
    }

    /// A new file with its header, not yet synced. A failure leaves at most a part of the header behind.
    pub fn create(&self, path: &Path, kind: Kind) -> Result<File> {
        let folder = path.parent().unwrap_or(&self.root);
        self.disk.create_dir(folder).at(folder)?;
        let file = self.disk.create(path).at(path)?;
        file.write_at(0, &kind.header()).inspect_err(|_| drop(self.disk.remove(path))).at(path)?;
        Ok(file)
    }

    /// The next file of a series. It has its name only on success, so after a failure the one before is still the last.
    pub fn create_durably<T>(
        &self,
        path: &Path,
        kind: Kind,
        prepare: impl FnOnce(&File) -> Result<T>,
    ) -> Result<(File, T)> {
        let draft = path.with_file_name("new").with_extension(path.extension().unwrap_or_default());
        self.remove(&draft)?;
        let file = self.create(&draft, kind)?;
        let named = prepare(&file).and_then(|prepared| {
            self.sync(&draft, &file)?;
            self.rename(&draft, path).map(|()| prepared)
        });
        named.inspect_err(|_| drop(self.disk.remove(&draft))).map(|prepared| (file, prepared))
    }

    /// Removes a file, if it is there, durably.
    pub fn remove(&self, path: &Path) -> Result<()> {
        if self.size(path)?.is_none() {
            return Ok(());
        }
        let folder = self.folder_of(path)?;
        self.disk.remove(path).at(path)?;
        folder.sync()
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let folder = to.parent().unwrap_or(&self.root);
        self.disk.create_dir(folder).at(folder)?;
        let (new, old) =
            (self.folder_of(to)?, (from.parent() != to.parent()).then(|| self.folder_of(from)).transpose()?);
        self.disk.rename(from, to).at(from)?;
        new.sync()?;
        old.map_or(Ok(()), |old| old.sync())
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
        match self.disk.size(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            size => size.map(Some).at(path),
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

    /// Opens the last file of a series to write more. A crash may have left it without its header, and a failed
    /// sync with one that is only in the cache.
    pub fn reopen(&self, path: &Path, kind: Kind) -> Result<File> {
        let (file, _) = self.open(path, kind)?;
        if file.size().at(path)? <= HEADER as u64 {
            file.write_at(0, &kind.header()).at(path)?;
        }
        self.sync_new(path, &file)?;
        Ok(file)
    }

    /// The same for a file of frames. Returns where the next belongs, after making all before that durable and
    /// removing what a crash left beyond it.
    pub fn resume(&self, path: &Path, kind: Kind, number: u32) -> Result<(File, Position)> {
        let file = self.reopen(path, kind)?;
        let bytes = file.read_at(HEADER as u64, file.size().at(path)? as usize).at(path)?;
        let scan = frames::scan(&bytes, Position::first_in(number), false);
        // A failed sync leaves its pages in the cache, where a later sync passes them over unless they are written again.
        let vouched = scan.frames.iter().map(|frame| frame.durable as usize).fold(HEADER, usize::max).min(scan.end);
        let doubtful = &bytes[vouched - HEADER..scan.end - HEADER];
        if !doubtful.is_empty() {
            match file.write_at(vouched as u64, doubtful).at(path) {
                // A file system that never writes in place has no room for that. What it really holds must do.
                Err(error) if error.is_lack_of_space() => {
                    self.sync(path, &file)?;
                    file.drop_cache().at(path)?;
                    if file.read_at(vouched as u64, doubtful.len()).at(path)? != doubtful {
                        return Err(error);
                    }
                }
                written => written.and_then(|()| self.sync(path, &file))?,
            }
        }
        if scan.torn {
            let name = format!("{}-tail", path.file_name().unwrap_or_default().display());
            let torn = &bytes[scan.end - HEADER..frames::written(&bytes)];
            self.console.say(message::torn_tail(path.display(), place_of_copy(self.set_aside(&name, torn))));
            match kind {
                Kind::Journal => self.wipe(path, &file, scan.end as u64, torn.len())?,
                _ => file.truncate(scan.end as u64).at(path).and_then(|()| self.sync(path, &file))?,
            }
        }
        Ok((file, Position { file: number, offset: scan.end as u32 }))
    }

    /// Durably removes the last bytes that were written to a file. It keeps their blocks if it can.
    pub fn wipe(&self, path: &Path, file: &File, offset: u64, length: usize) -> Result<()> {
        file.write_at(offset, &vec![0; length]).or_else(|_| file.truncate(offset)).at(path)?;
        self.sync(path, file)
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
        let mut copy = 1;
        while self.size(&folder.join(format!("{name}-{copy}")))?.is_some() {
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
