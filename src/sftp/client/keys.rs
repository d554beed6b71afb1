//! The key that we log on with, and the keys by which we know a partner.

use crate::{
    batch::Name,
    site::{self, Site},
};
use rcgen::{KeyPair, RsaKeySize};
use russh::keys::{self, HashAlg, PrivateKey, PublicKey, decode_secret_key, ssh_key::LineEnding};
use std::{
    io::ErrorKind,
    path::{Path, PathBuf},
};

/// The site's own key, for remotes that name no other.
pub const SITE_KEY: &str = "certs/ssh_client_key";
const MAX_FILE: u64 = 64 << 10;

/// `None` if there is no such file.
fn read_text(path: &Path) -> Result<Option<String>, String> {
    match site::read_limited(path, MAX_FILE) {
        Ok(bytes) if bytes.len() as u64 > MAX_FILE => Err(format!("{}: it is larger than 64 KiB", path.display())),
        // This leaves the ASCII of UTF-16 text, without a byte-order mark. The ODF's reader will not do:
        // it takes an ECDSA key's line of 160 characters for two 80-byte records.
        Ok(bytes) => {
            let kept = bytes.into_iter().filter(|byte| byte.is_ascii() && !b"\0\r".contains(byte));
            Ok(Some(kept.map(char::from).collect()))
        }
        Err(error) if error.source.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}

pub fn read_key(path: &Path, passphrase: Option<&str>) -> Result<Option<PrivateKey>, String> {
    let unusable = |error| match error {
        keys::Error::KeyIsEncrypted => format!("{}: it has a passphrase; give SSH_KEY_PASSPHRASE", path.display()),
        _ => format!("{}: it is no SSH private key, or SSH_KEY_PASSPHRASE is wrong: {error}", path.display()),
    };
    read_text(path)?.map(|text| decode_secret_key(&text, passphrase).map_err(unusable)).transpose()
}

/// Makes a key unless the file exists. Tells whether it did.
pub fn make_key(path: &Path, rsa: bool) -> Result<bool, String> {
    let make = || -> Result<_, Box<dyn std::error::Error>> {
        let pair = match rsa {
            true => KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_3072)?,
            false => KeyPair::generate_for(&rcgen::PKCS_ED25519)?,
        };
        let text = decode_secret_key(&pair.serialize_pem(), None)?.to_openssh(LineEnding::LF)?;
        Ok(site::write_new(path, text.as_bytes(), 0o600)?)
    };
    if path.exists() { Ok(false) } else { make().map_err(|error| error.to_string()) }
}

pub fn fingerprint(key: &PublicKey) -> String {
    key.fingerprint(HashAlg::Sha256).to_string()
}

pub fn known_file(site: &Site, remote: &Name) -> PathBuf {
    site.path(format!("certs/known/{remote}.pub"))
}

/// The host keys recorded for a remote, one on each line of its file.
pub fn known(site: &Site, remote: &Name) -> Result<Vec<PublicKey>, String> {
    let path = known_file(site, remote);
    let text = read_text(&path)?.unwrap_or_default();
    let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    let unusable = |number, error| format!("{}, line {number}: it is no SSH public key: {error}", path.display());
    lines.map(|(number, line)| PublicKey::from_openssh(line).map_err(|error| unusable(number, error))).collect()
}
