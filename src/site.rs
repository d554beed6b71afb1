//! Where things lie in a site's folder, and how its small files are written.

use crate::odf::{Secret, saved_form};
use std::{
    fs,
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

/// An I/O error that names its file.
#[derive(Debug, thiserror::Error)]
#[error("{}: {source}", path.display())]
pub struct FileError {
    pub path: PathBuf,
    pub source: io::Error,
}

pub trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, FileError>;
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T, FileError> {
        self.map_err(|source| FileError { path: path.into(), source })
    }
}

/// Whether the system ran out of descriptors, memory or threads. That says nothing about a file, and may soon pass.
pub fn is_shortage(error: &io::Error) -> bool {
    use rustix::io::Errno;
    error.kind() == ErrorKind::OutOfMemory
        || matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::AGAIN))
}

#[derive(Debug, Clone)]
pub struct Site(pub PathBuf);

impl Site {
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.0.join(relative)
    }

    pub fn odf(&self) -> PathBuf {
        self.path("odf/site.odf")
    }

    pub fn access(&self) -> PathBuf {
        self.path("access")
    }

    pub fn repository(&self, vpf: &str) -> PathBuf {
        self.path("data").join(vpf)
    }

    /// A secret as it is now. One in a file is that file's first line.
    pub fn read_secret(&self, secret: &Secret) -> Result<String, String> {
        Ok(match secret {
            Secret::Literal(text) => text.clone(),
            Secret::Env(name) => std::env::var(name).map_err(|_| format!("the server's environment has no {name}"))?,
            Secret::File(path) => {
                let bytes = read_limited(&self.path(path), 4096).map_err(|error| error.to_string())?;
                saved_form::free_text(&bytes).lines().next().unwrap_or("").into()
            }
        })
    }

    /// A secret that must not be empty.
    pub fn reveal(&self, secret: &Secret) -> Result<String, String> {
        let text = self.read_secret(secret)?;
        if text.is_empty() { Err("the secret is empty".into()) } else { Ok(text) }
    }

    /// A script or table by name, in any letter case, with or without a suffix.
    pub fn member(&self, folder: &str, name: &str) -> Result<Option<PathBuf>, FileError> {
        let named = |part: Option<&std::ffi::OsStr>| part.is_some_and(|part| part.eq_ignore_ascii_case(name));
        let folder = self.path(folder);
        let files = match fs::read_dir(&folder) {
            Ok(entries) => entries.flatten().map(|entry| entry.path()),
            Err(error) if is_shortage(&error) => return Err(error).in_file(&folder),
            Err(_) => return Ok(None),
        };
        Ok(files.filter(|path| (named(path.file_name()) || named(path.file_stem())) && path.is_file()).min())
    }
}

/// Reads at most one byte more than `limit`, so that the caller can refuse a file that is too large.
pub fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    fs::File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).in_file(path)?;
    Ok(bytes)
}

/// A file that takes its name, whole and synced, only when it is finished.
pub struct Draft {
    pub file: fs::File,
    draft: PathBuf,
    path: PathBuf,
}

impl Draft {
    pub fn new(path: &Path, mode: u32) -> Result<Self, FileError> {
        let draft = path.with_file_name(format!(".restante-{}.tmp", random_text(12)));
        let file = fs::File::options().write(true).create_new(true).mode(mode).open(&draft).in_file(path)?;
        if let Ok(old) = fs::metadata(path) {
            // A file that root rewrites must stay readable to the server's user.
            let _ = std::os::unix::fs::fchown(&file, Some(old.uid()), Some(old.gid()));
        }
        Ok(Self { file, draft, path: path.into() })
    }

    pub fn finish(self) -> Result<(), FileError> {
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        self.file.sync_all().and_then(|()| fs::rename(&self.draft, &self.path)).in_file(&self.path)?;
        fs::File::open(folder).and_then(|folder| folder.sync_all()).in_file(folder)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.draft);
    }
}

pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), FileError> {
    let mut draft = Draft::new(path, mode)?;
    draft.file.write_all(bytes).in_file(path)?;
    draft.finish()
}

/// Writes a file, and its folder, unless the file exists. Tells whether it wrote.
pub fn write_new(path: &Path, bytes: &[u8], mode: u32) -> Result<bool, FileError> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            path.parent().map_or(Ok(()), fs::create_dir_all).in_file(path)?;
            replace(path, bytes, mode).map(|()| true)
        }
        found => found.map(|_| false).in_file(path),
    }
}

/// Letters and digits from the system's random source, five bits each.
pub fn random_text(length: usize) -> String {
    let mut bytes = vec![0; length];
    getrandom::fill(&mut bytes).expect("the system has a random source");
    bytes.iter().map(|byte| char::from(b"abcdefghijkmnpqrstuvwxyz23456789"[usize::from(byte % 32)])).collect()
}
