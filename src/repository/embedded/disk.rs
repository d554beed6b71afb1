//! The seam under storage: every file operation of the repository, the index's apart.
//!
//! What we assume of the disk: a completed `sync` survives a power cut; anything not synced may be
//! lost, torn or reordered; and a write does not harm bytes outside its range.

use rustix::fs::{Advice, FallocateFlags};
use std::{
    fs,
    io::{self, ErrorKind, Read},
    ops::Range,
    os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt},
    path::Path,
    sync::{Arc, OnceLock},
};

/// What the offset, length and address of I/O past the cache must be multiples of.
pub const ALIGNMENT: usize = 4096;

pub trait Disk: Send + Sync {
    /// Makes a folder and its parents, durably.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// The names in a folder; none if it is missing.
    fn list(&self, path: &Path) -> io::Result<Vec<String>>;
    /// Makes a new file. Its name is durable only after its folder is synced.
    fn create(&self, path: &Path) -> io::Result<File>;
    fn open(&self, path: &Path) -> io::Result<File>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn open_dir(&self, path: &Path) -> io::Result<Folder>;
    /// A file's size. It needs no descriptor.
    fn size(&self, path: &Path) -> io::Result<u64>;
    fn free_bytes(&self, path: &Path) -> io::Result<u64>;
    fn free_inodes(&self, path: &Path) -> io::Result<u64>;
    /// Changes whenever unsynced writes may have been lost. `None` if that cannot be known.
    fn boot_id(&self) -> Option<String>;
}

pub type File = Arc<dyn DiskFile>;
pub type Folder = Box<dyn DiskFolder>;

pub trait DiskFolder {
    /// Makes the names in it durable.
    fn sync(&self) -> io::Result<()>;
}

pub trait DiskFile: Send + Sync {
    /// Reads `length` bytes, or fewer at the end of the file.
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>>;
    /// The same, but only as far as the data is in memory.
    fn read_cached(&self, _offset: u64, _length: usize) -> io::Result<Vec<u8>> {
        Err(ErrorKind::WouldBlock.into())
    }
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Fills `room`, or less at the end of the file, past the cache where the file system allows that.
    fn read_past_cache(&self, offset: u64, room: &mut [u8]) -> io::Result<usize> {
        self.read_at(offset, room.len()).and_then(|bytes| bytes.as_slice().read(room))
    }
    /// Writes past the cache where the file system allows that. It is no more durable than any other write.
    fn write_past_cache(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_at(offset, bytes)
    }
    fn size(&self) -> io::Result<u64>;
    fn truncate(&self, size: u64) -> io::Result<()>;
    /// Sets blocks aside for a range that holds only zeros or lies past the end, and lengthens the file to hold it.
    fn allocate(&self, range: Range<u64>) -> io::Result<()>;
    /// Frees the blocks of a range, which then reads as zeros.
    fn punch_hole(&self, range: Range<u64>) -> io::Result<()>;
    /// Makes later reads of a synced file come from the disk. A failed sync leaves pages in the cache that the disk lacks.
    fn drop_cache(&self) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

pub struct RealDisk;

impl RealDisk {
    /// The system has one error for a lack of blocks and for a lack of inodes.
    fn explain(&self, error: io::Error, folder: &Path) -> io::Error {
        let lacks_inodes =
            error.kind() == ErrorKind::StorageFull && self.free_inodes(folder).is_ok_and(|free| free == 0);
        if lacks_inodes { no_inodes() } else { error }
    }
}

pub fn no_inodes() -> io::Error {
    io::Error::new(ErrorKind::QuotaExceeded, "the disk has run out of inodes")
}

impl DiskFolder for fs::File {
    fn sync(&self) -> io::Result<()> {
        self.sync_all()
    }
}

impl Disk for RealDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
        let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
        self.create_dir(parent)?;
        let above = self.open_dir(parent)?;
        fs::DirBuilder::new().recursive(true).mode(0o750).create(path).map_err(|error| self.explain(error, parent))?;
        // A folder that stayed would pass for durable the next time.
        above.sync().inspect_err(|_| drop(fs::remove_dir(path)))
    }

    fn list(&self, path: &Path) -> io::Result<Vec<String>> {
        match fs::read_dir(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect(),
        }
    }

    fn create(&self, path: &Path) -> io::Result<File> {
        let created = fs::File::options().read(true).write(true).create_new(true).mode(0o640).open(path);
        created.map(RealFile::of).map_err(|error| self.explain(error, path.parent().unwrap_or(path)))
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        fs::File::options().read(true).write(true).open(path).map(RealFile::of)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn open_dir(&self, path: &Path) -> io::Result<Folder> {
        Ok(Box::new(fs::File::open(path)?))
    }

    fn size(&self, path: &Path) -> io::Result<u64> {
        Ok(fs::metadata(path)?.len())
    }

    fn free_inodes(&self, path: &Path) -> io::Result<u64> {
        let space = rustix::fs::statvfs(path)?;
        // A file system that makes inodes as it needs them counts none.
        Ok(if space.f_files == 0 { u64::MAX } else { space.f_favail })
    }

    fn free_bytes(&self, path: &Path) -> io::Result<u64> {
        let space = rustix::fs::statvfs(path)?;
        Ok(space.f_bavail.saturating_mul(space.f_frsize))
    }

    fn boot_id(&self) -> Option<String> {
        fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
    }
}

struct RealFile {
    file: fs::File,
    direct: OnceLock<Option<fs::File>>,
}

impl RealFile {
    fn of(file: fs::File) -> File {
        Arc::new(Self { file, direct: OnceLock::new() })
    }

    fn fallocate(&self, flags: FallocateFlags, range: &Range<u64>) -> io::Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let call = || rustix::fs::fallocate(&self.file, flags, range.start, range.end - range.start);
        rustix::io::retry_on_intr(call).map_err(|error| match error {
            rustix::io::Errno::OPNOTSUPP => ErrorKind::Unsupported.into(),
            other => other.into(),
        })
    }

    /// Runs `work` past the cache, or through it where the file system refuses that.
    fn past_cache<T>(&self, mut work: impl FnMut(&fs::File) -> io::Result<T>) -> io::Result<T> {
        match self.direct.get_or_init(|| open_direct(&self.file)).as_ref().map(&mut work) {
            Some(Err(error)) if error.kind() == ErrorKind::InvalidInput => work(&self.file),
            Some(result) => result,
            None => work(&self.file),
        }
    }
}

#[cfg(target_os = "linux")]
fn open_direct(file: &fs::File) -> Option<fs::File> {
    let path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    fs::File::options().read(true).write(true).custom_flags(rustix::fs::OFlags::DIRECT.bits() as i32).open(path).ok()
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &fs::File) -> Option<fs::File> {
    None
}

impl DiskFile for RealFile {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let at = offset + bytes.len() as u64;
            match rustix::io::pread(&self.file, rustix::buffer::spare_capacity(&mut bytes), at) {
                Ok(0) => break,
                Ok(_) | Err(rustix::io::Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        bytes.truncate(length);
        Ok(bytes)
    }

    #[cfg(target_os = "linux")]
    fn read_cached(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let read = rustix::io::preadv2(
            &self.file,
            &mut [io::IoSliceMut::new(&mut bytes)],
            offset,
            rustix::io::ReadWriteFlags::NOWAIT,
        )?;
        bytes.truncate(read);
        Ok(bytes)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)
    }

    fn read_past_cache(&self, offset: u64, room: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < room.len() {
            match self.past_cache(|file| file.read_at(&mut room[filled..], offset + filled as u64)) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    fn write_past_cache(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.past_cache(|file| file.write_all_at(bytes, offset))
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.file.set_len(size)
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        const PIECE: usize = 1 << 20;
        match self.fallocate(FallocateFlags::empty(), &range) {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                let zeros = |at| vec![0; PIECE.min((range.end - at) as usize)];
                (self.size()?.max(range.start)..range.end)
                    .step_by(PIECE)
                    .try_for_each(|at| self.write_at(at, &zeros(at)))
            }
            allocated => allocated,
        }
    }

    fn punch_hole(&self, range: Range<u64>) -> io::Result<()> {
        self.fallocate(FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, &range)
    }

    fn drop_cache(&self) -> io::Result<()> {
        Ok(rustix::fs::fadvise(&self.file, 0, None, Advice::DontNeed)?)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
