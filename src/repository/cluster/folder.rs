//! Writing to a shared folder. Its files and folders are closed to other users, as the embedded repository's are.

use bytes::Bytes;
use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
};

const FILE_MODE: u32 = 0o640;
const FOLDER_MODE: u32 = 0o750;
const GROUP_WRITES: u32 = 0o020;

/// Each method blocks, and on a network may do so for ever.
#[derive(Clone)]
pub struct Folder(pub PathBuf);

/// A file on its way to being an object. It is removed when dropped.
pub struct Draft {
    file: File,
    /// None once it has been renamed.
    path: Option<PathBuf>,
    object: PathBuf,
}

/// Whether we would have made it. The folder may hold other things, such as `lost+found`.
fn is_ours(entry: &fs::DirEntry) -> bool {
    let name = entry.file_name();
    let name = name.to_string_lossy();
    let is_vbq = name.strip_prefix("vbq").is_some_and(|number| number.parse::<u8>().is_ok());
    is_vbq
        || name == super::verify::DAMAGED
        || name.starts_with(super::objects::MARKER)
        || name.starts_with(super::objects::PROBE)
}

/// Takes away the permissions that `allowed` lacks.
fn restrict(path: &Path, found: &fs::Metadata, allowed: u32) -> io::Result<()> {
    let excess = found.mode() & 0o077 & !allowed;
    if excess == 0 {
        return Ok(());
    }
    match fs::set_permissions(path, fs::Permissions::from_mode(found.mode() & !excess)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        set => set.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))),
    }
}

impl Folder {
    /// Nodes that run as different users share a group, which may write in the store.
    fn folder_mode(&self) -> io::Result<u32> {
        Ok(FOLDER_MODE | (fs::metadata(&self.0)?.mode() & GROUP_WRITES))
    }

    /// Whether it is absent, or as bare as a mount point.
    pub fn looks_unmounted(&self) -> bool {
        fs::read_dir(&self.0).map_or(true, |entries| entries.flatten().all(|entry| is_ours(&entry)))
    }

    pub fn make_folder_for(&self, object: &str) -> io::Result<()> {
        let Some((folder, _)) = object.split_once('/') else { return Ok(()) };
        match fs::DirBuilder::new().mode(self.folder_mode()?).create(self.0.join(folder)) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => File::open(&self.0)?.sync_all(),
        }
    }

    /// A listing of the store leaves out the names that drafts have.
    pub fn draft(&self, object: &str) -> io::Result<Draft> {
        let (mut number, mut has_folder) = (1, false);
        loop {
            let path = self.0.join(format!("{object}#{number}"));
            match File::options().write(true).create_new(true).mode(FILE_MODE).open(&path) {
                Ok(file) => return Ok(Draft { file, path: Some(path), object: self.0.join(object) }),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
                Err(error) if error.kind() == ErrorKind::NotFound && !has_folder => {
                    self.make_folder_for(object)?;
                    has_folder = true;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Removes what a node that was killed left of this object.
    pub fn remove_draft(&self, object: &str) {
        let _ = fs::remove_file(self.0.join(format!("{object}#1")));
    }

    /// Closes our folders, and with them all that they hold. Returns them.
    pub fn close_folders(&self) -> io::Result<Vec<PathBuf>> {
        let (mode, mut folders, mut outcome) = (self.folder_mode()?, Vec::new(), Ok(()));
        for path in fs::read_dir(&self.0)?.flatten().filter(is_ours).map(|entry| entry.path()) {
            let Ok(found) = fs::metadata(&path) else { continue };
            outcome = outcome.and(restrict(&path, &found, if found.is_dir() { mode } else { FILE_MODE }));
            folders.extend(found.is_dir().then_some(path));
        }
        outcome.map(|()| folders)
    }

    /// Closes each file in them too, for as long as `go_on` says so. Tells whether it got through.
    pub fn close_files(&self, go_on: impl Fn() -> bool) -> io::Result<bool> {
        let mut outcome = Ok(true);
        for folder in self.close_folders()? {
            for entry in fs::read_dir(folder)? {
                if !go_on() {
                    return Ok(false);
                }
                let entry = entry?;
                if let Some(found) = entry.metadata().ok().filter(fs::Metadata::is_file) {
                    outcome = restrict(&entry.path(), &found, FILE_MODE).and(outcome);
                }
            }
        }
        outcome
    }
}

impl Draft {
    pub fn write(mut self, data: &[Bytes]) -> io::Result<Self> {
        data.iter().try_for_each(|piece| self.file.write_all(piece)).map(|()| self)
    }

    /// The object is durable when this returns.
    pub fn publish(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        self.path.iter().try_for_each(|path| fs::rename(path, &self.object))?;
        self.path = None;
        self.object.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some((path, runtime)) = self.path.take().zip(tokio::runtime::Handle::try_current().ok()) {
            runtime.spawn_blocking(|| fs::remove_file(path));
        }
    }
}

#[cfg(test)]
#[test]
fn what_is_written_or_was_left_is_closed_to_others_and_the_rest_is_left_alone() {
    let root = tempfile::TempDir::new().unwrap();
    let (folder, path) = (Folder(root.path().into()), |name: &str| root.path().join(name));
    let mode = |name: &str| fs::metadata(path(name)).unwrap().mode() & 0o777;
    let set = |name: &str, mode| fs::set_permissions(path(name), fs::Permissions::from_mode(mode)).unwrap();
    set("", 0o755);
    folder.draft("vbq01/new").unwrap().write(&["a".into(), "b".into()]).unwrap().publish().unwrap();
    assert_eq!(fs::read(path("vbq01/new")).unwrap(), b"ab");
    assert_eq!((mode("vbq01") & !FOLDER_MODE, mode("vbq01/new") & !FILE_MODE), (0, 0));
    assert!(folder.looks_unmounted());

    fs::create_dir(path("theirs")).unwrap();
    for (name, open) in [("vbq01", 0o777), ("vbq01/new", 0o666), ("theirs", 0o755), ("", 0o775)] {
        set(name, open);
    }
    assert!(!folder.close_files(|| false).unwrap() && folder.close_files(|| true).unwrap());
    assert_eq!(["vbq01", "vbq01/new", "theirs", ""].map(mode), [0o770, 0o640, 0o755, 0o775]);
    assert!(!folder.looks_unmounted());
}
