//! Paths in errors, and whether one lies inside another.

use super::{Error, Result};
use std::{
    io,
    path::{Component, Path, PathBuf},
};

/// Adds the path to an I/O error.
pub trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|source| match source.kind() {
            io::ErrorKind::StorageFull => Error::Full,
            io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                Error::OverLimit { path: path.into(), source }
            }
            _ => Error::Io { path: path.into(), source },
        })
    }
}

/// A path without links or `..`, whether or not its last parts exist.
fn resolved(path: &Path) -> Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for part in std::path::absolute(path).at(path)?.components() {
        match part {
            Component::ParentDir => drop(resolved.pop()),
            _ => resolved.push(part),
        }
        resolved = resolved.canonicalize().unwrap_or(resolved);
    }
    Ok(resolved)
}

pub fn lies_inside(path: &Path, folder: &Path) -> Result<bool> {
    Ok(resolved(path)?.starts_with(resolved(folder)?))
}
