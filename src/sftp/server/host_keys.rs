//! The keys by which partners know this server.

use crate::{
    sftp::key_file::{self, Kind},
    site::Site,
};
use russh::keys::{HashAlg, PrivateKey};

/// Named as OpenSSH names them, so that another server's can be copied in. Older clients know only RSA.
const KINDS: [(&str, Kind); 3] = [("ed25519", Kind::Ed25519), ("ecdsa", Kind::Ecdsa), ("rsa", Kind::Rsa)];

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

pub struct HostKeys(pub(super) Vec<PrivateKey>);

impl HostKeys {
    /// Reads the site's keys. They are made only if it has none, since a client that met a new kind could prefer it.
    pub fn load(site: &Site) -> Result<Self, Error> {
        let kinds = KINDS.map(|(name, kind)| (site.path(format!("certs/ssh_host_{name}_key")), kind));
        if !kinds.iter().any(|(path, _)| path.exists()) {
            kinds.iter().try_for_each(|(path, kind)| key_file::make_key(path, *kind).map(drop)).map_err(Error)?;
        }
        let keys = kinds.iter().filter_map(|(path, _)| key_file::read_key(path, None).transpose());
        keys.collect::<Result<_, _>>().map(Self).map_err(Error)
    }

    /// Each key's kind, and its fingerprint as clients show it.
    pub fn fingerprints(&self) -> impl Iterator<Item = (String, String)> {
        self.0.iter().map(|key| (key.algorithm().to_string(), key.fingerprint(HashAlg::Sha256).to_string()))
    }
}
