//! The seam under storage: every file operation of the repository, the index's apart.
//!
//! What we assume of the disk: a completed `sync` survives a power cut; anything not synced may be
//! lost, torn or reordered; and a write does not harm bytes outside its range.

use std::{
    fs,
    io::{self, ErrorKind},
    os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt},
    path::Path,
    sync::Arc,
};

pub trait Disk: Send + Sync {
    /// Makes a folder and its parents, durably.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// The names in a folder; none if it is missing.
    fn list(&self, path: &Path) -> io::Result<Vec<String>>;
    /// Makes a new file. Its name is durable only after `sync_dir`.
    fn create(&self, path: &Path) -> io::Result<File>;
    fn open(&self, path: &Path) -> io::Result<File>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn sync_dir(&self, path: &Path) -> io::Result<()>;
    fn free_bytes(&self, path: &Path) -> io::Result<u64>;
    /// Changes whenever unsynced writes may have been lost. `None` if that cannot be known.
    fn boot_id(&self) -> Option<String>;
}

pub type File = Arc<dyn DiskFile>;

pub trait DiskFile: Send + Sync {
    /// Reads `length` bytes, or fewer at the end of the file.
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>>;
    /// The same, but only as far as the data is in memory.
    fn read_cached(&self, _offset: u64, _length: usize) -> io::Result<Vec<u8>> {
        Err(ErrorKind::WouldBlock.into())
    }
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn size(&self) -> io::Result<u64>;
    fn truncate(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// A hint that a sync of this range will follow.
    fn start_writeback(&self, _offset: u64, _length: u64) {}
}

pub struct RealDisk;

impl Disk for RealDisk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
        let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
        self.create_dir(parent)?;
        fs::DirBuilder::new().recursive(true).mode(0o750).create(path)?;
        self.sync_dir(parent)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<String>> {
        match fs::read_dir(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect(),
        }
    }

    fn create(&self, path: &Path) -> io::Result<File> {
        Ok(Arc::new(fs::File::options().read(true).write(true).create_new(true).mode(0o640).open(path)?))
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        Ok(Arc::new(fs::File::options().read(true).write(true).open(path)?))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        fs::File::open(path)?.sync_all()
    }

    fn free_bytes(&self, path: &Path) -> io::Result<u64> {
        let space = rustix::fs::statvfs(path)?;
        Ok(space.f_bavail.saturating_mul(space.f_frsize))
    }

    fn boot_id(&self) -> Option<String> {
        fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
    }
}

impl DiskFile for fs::File {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let at = offset + bytes.len() as u64;
            match rustix::io::pread(self, rustix::buffer::spare_capacity(&mut bytes), at) {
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
            self,
            &mut [io::IoSliceMut::new(&mut bytes)],
            offset,
            rustix::io::ReadWriteFlags::NOWAIT,
        )?;
        bytes.truncate(read);
        Ok(bytes)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    /// On Linux this advice starts writing dirty pages and does not wait. Those pages stay cached.
    #[cfg(target_os = "linux")]
    fn start_writeback(&self, offset: u64, length: u64) {
        let _ = rustix::fs::fadvise(self, offset, length.try_into().ok(), rustix::fs::Advice::DontNeed);
    }
}
