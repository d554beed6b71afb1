//! The key file. Its last key encrypts what is written; the others only open what is stored.
//!
//! A key's ID is a digest of the key. So a wrong key is a missing ID, known before any data is read,
//! and cannot be taken for damage.

use super::{
    Error, KeyUse, Result,
    entry::{Cipher, KeyId},
    guard::Guard,
    paths::lies_inside,
};
use crate::{
    batch::Arrival,
    odf::{Encryption, saved_form},
    site::{self, FileError, Site},
};
use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use parking_lot::RwLock;
use std::{
    collections::HashMap,
    fmt, fs,
    io::ErrorKind,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    str::FromStr,
};

const HEADING: &str = "restante-keys 1";
const ADVICE: &str =
    "# Secret. Without this file the batches and their backups cannot be read. The last key is the current one.";
const MOST_KEYS: usize = 256;
const MOST_BYTES: u64 = 64 << 10;

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for KeyId {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        from_hex(text).map(|bytes| Self(u64::from_be_bytes(bytes))).ok_or("a key's ID is 16 hexadecimal digits")
    }
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let digits: Vec<u32> = text.chars().map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks::<2>() else { return None };
    Vec::from_iter(pairs.iter().map(|[high, low]| (high << 4 | low) as u8)).try_into().ok()
}

#[derive(Clone)]
pub struct Key {
    pub id: KeyId,
    pub created: Timestamp,
    secret: [u8; 32],
}

impl Key {
    fn new(secret: [u8; 32], created: Timestamp) -> Self {
        let print = digest(&SHA256, &[&b"restante key id"[..], &secret].concat());
        let id = print.as_ref()[..8].iter().fold(0, |id, byte| id << 8 | u64::from(*byte));
        Self { id: KeyId(id), created, secret }
    }

    fn random(path: &Path, now: Timestamp) -> Result<Self> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret).map_err(|error| fault(path, format_args!("can get no new key: {error}")))?;
        Ok(Self::new(secret, now))
    }

    fn parse(line: &str) -> Option<Self> {
        let [id, created, secret] = Vec::from_iter(line.split_whitespace())[..] else { return None };
        Some(Self::new(from_hex(secret)?, created.parse().ok()?)).filter(|key| id.parse() == Ok(key.id))
    }

    pub fn secret(&self) -> &[u8] {
        &self.secret
    }
}

fn fault(path: &Path, what: impl fmt::Display) -> Error {
    Error::Keys(format!("the key file {} {what}", path.display()))
}

fn unwritable(FileError { path, source }: FileError) -> Error {
    fault(&path, format_args!("cannot be written: {source}"))
}

fn read(path: &Path) -> Result<Vec<Key>> {
    let unreadable = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound => {
            fault(path, "is missing; put it back, or if this site has never had one, run `restante keys new`")
        }
        _ => fault(path, format_args!("cannot be read: {error}")),
    };
    let found = fs::metadata(path).map_err(unreadable)?;
    if !found.is_file() || found.len() > MOST_BYTES {
        return Err(fault(path, "is not a file of at most 64 KiB"));
    }
    if found.permissions().mode() & 0o077 != 0 {
        return Err(fault(path, "is open to other users; run `chmod 600` on it"));
    }
    let bytes = site::read_limited(path, MOST_BYTES).map_err(|error| unreadable(error.source))?;
    let text = saved_form::free_text(&bytes);
    let mut lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    if lines.next().is_none_or(|(line, _)| line != HEADING) {
        return Err(fault(
            path,
            format_args!("does not begin with `{HEADING}`; `restante keys new` makes such a file"),
        ));
    }
    let mut keys = Vec::<Key>::new();
    for (line, number) in lines {
        let key = Key::parse(line).ok_or_else(|| fault(path, format_args!("has a damaged key in line {number}")))?;
        keys.retain(|earlier| earlier.id != key.id);
        keys.push(key);
    }
    if keys.is_empty() { Err(fault(path, "holds no key")) } else { Ok(keys) }
}

fn text(keys: &[Key]) -> String {
    let line = |Key { id, created, secret }: &Key| format!("{id} {created:.0} {}\n", crate::batch::hex(&secret[..]));
    format!("{HEADING}\n{ADVICE}\n{}", String::from_iter(keys.iter().map(line)))
}

/// Whoever gets a copy of the data must not get the key with it.
fn locate(site: &Site, vpf: &str, encryption: &Encryption) -> Result<PathBuf> {
    let path = site.path(&encryption.key_file);
    if lies_inside(&path, &site.path("data"))? || lies_inside(&path, &site.repository(vpf))? {
        return Err(fault(
            &path,
            "lies inside data/, with what it protects; name another place in ENCRYPTION_KEY_FILE",
        ));
    }
    // A link must stay one when the file is replaced.
    Ok(if path.is_symlink() { path.canonicalize().unwrap_or(path) } else { path })
}

/// A site's keys. The default is none.
#[derive(Default)]
pub struct Keys {
    file: Option<PathBuf>,
    decrypt: bool,
    ring: RwLock<Vec<Key>>,
}

impl Keys {
    pub fn load(site: &Site, vpf: &str, encryption: Option<&Encryption>) -> Result<Self> {
        let Some(encryption) = encryption else { return Ok(Self::default()) };
        let path = locate(site, vpf, encryption)?;
        Ok(Self { ring: read(&path)?.into(), file: Some(path), decrypt: encryption.decrypt })
    }

    /// Makes the key file, with one key. A file that is there is never replaced.
    pub fn create(site: &Site, vpf: &str, encryption: &Encryption, now: Timestamp) -> Result<(PathBuf, KeyId)> {
        let path = locate(site, vpf, encryption)?;
        let keys = [Key::random(&path, now)?];
        if !site::write_new(&path, text(&keys).as_bytes(), 0o600).map_err(unwritable)? {
            return Err(fault(&path, "is there already; `restante keys rotate` adds a key to it"));
        }
        // Its folder may be new too, and a power cut that took the key would take every batch.
        for folder in path.ancestors().skip(2).filter_map(|folder| fs::File::open(folder.join(".")).ok()) {
            let _ = folder.sync_all();
        }
        Ok((path, keys[0].id))
    }

    pub(super) fn file(&self) -> Result<&Path> {
        let none =
            "there is no key file: set ENCRYPTION_KEY_FILE in the ODF, run `restante keys new`, and restart any server";
        self.file.as_deref().ok_or_else(|| Error::Keys(none.into()))
    }

    pub(super) fn all(&self) -> Vec<Key> {
        self.ring.read().clone()
    }

    /// The key under which data is written now.
    /// Oldest first. They are no secret.
    pub fn ids(&self) -> Vec<KeyId> {
        self.all().iter().map(|key| key.id).collect()
    }

    pub(super) fn current(&self) -> Option<Key> {
        if self.file.is_none() || self.decrypt { None } else { self.ring.read().last().cloned() }
    }

    /// The guard of stored data, or the key that is lacking for it.
    pub(super) fn guard(&self, arrival: Arrival, cipher: Option<Cipher>) -> Result<Guard, KeyId> {
        let Some(cipher) = cipher else { return Ok(Guard::Checksum(arrival)) };
        self.find(cipher.key).map(|key| Guard::derived(&key, cipher.salt, arrival)).ok_or(cipher.key)
    }

    fn find(&self, id: KeyId) -> Option<Key> {
        self.ring.read().iter().find(|key| key.id == id).cloned()
    }

    /// Fails unless these keys, under which the batches in `folder` lie, are all here.
    pub(super) fn require(&self, folder: &Path, needed: impl IntoIterator<Item = KeyId>) -> Result<()> {
        let Some(id) = needed.into_iter().find(|id| self.find(*id).is_none()) else { return Ok(()) };
        let remedy = match &self.file {
            Some(path) => format!("{} does not hold that key; put the right key file there", path.display()),
            None => "the ODF has no ENCRYPTION_KEY_FILE; name the file that holds that key".into(),
        };
        Err(Error::Keys(format!("{} holds batches encrypted with key {id}, but {remedy}", folder.display())))
    }

    /// Adds a key. It is durable before it becomes current. Only one caller at a time may change the keys.
    pub(super) fn add(&self, now: Timestamp) -> Result<KeyId> {
        let (path, mut keys) = (self.file()?, self.all());
        if self.decrypt {
            return Err(Error::Keys("with DECRYPT_BATCHES=YES a new key would not be used".into()));
        }
        if keys.len() >= MOST_KEYS {
            return Err(fault(path, format_args!("holds {MOST_KEYS} keys, which is the most; retire some")));
        }
        let key = Key::random(path, now)?;
        keys.push(key.clone());
        self.replace(keys).map(|()| key.id)
    }

    /// Fails unless this key can go, given how many batches need it.
    pub(super) fn check_retirement(&self, id: KeyId, users: u64) -> Result<()> {
        let (file, all) = (self.file()?, self.all());
        let obstacle = if all.iter().all(|key| key.id != id) {
            format!("is not in {}", file.display())
        } else if all.last().is_some_and(|key| key.id == id) {
            "is the newest; run `restante keys rotate` first".into()
        } else if users > 0 {
            format!("is still needed by batches ({users}); run `restante keys apply` first")
        } else {
            return Ok(());
        };
        Err(Error::Keys(format!("key {id} {obstacle}")))
    }

    /// Every key, oldest first, after a row for what is not encrypted. `stored` has the batches and bytes under each.
    pub(super) fn uses(&self, stored: &HashMap<Option<KeyId>, (u64, u64)>) -> Vec<KeyUse> {
        let current = self.current().map(|key| key.id);
        let keys = self.all().into_iter().map(|key| (Some(key.id), Some(key.created)));
        let row = |(id, created): (Option<KeyId>, _)| {
            let (batches, bytes) = stored.get(&id).copied().unwrap_or_default();
            KeyUse { id: id.map(|id| id.to_string()), created, current: id == current, batches, bytes }
        };
        [(None, None)].into_iter().chain(keys).map(row).collect()
    }

    pub(super) fn remove(&self, id: KeyId) -> Result<()> {
        self.replace(self.all().into_iter().filter(|key| key.id != id).collect())
    }

    fn replace(&self, keys: Vec<Key>) -> Result<()> {
        let path = self.file()?;
        // A key that someone has put there meanwhile may be the only copy.
        if !read(path)?.iter().map(|key| key.id).eq(self.all().iter().map(|key| key.id)) {
            return Err(fault(path, "has changed since the server read it; restart the server first"));
        }
        site::replace(path, text(&keys).as_bytes(), 0o600).map_err(unwritable)?;
        *self.ring.write() = keys;
        Ok(())
    }
}
