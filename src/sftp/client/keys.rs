//! The key that we log on with, and the keys by which we know a partner.

use crate::{batch::Name, sftp::key_file::read_text, site::Site};
use russh::keys::{HashAlg, PublicKey};
use std::path::PathBuf;

/// The site's own key, for remotes that name no other.
pub const SITE_KEY: &str = "certs/ssh_client_key";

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
