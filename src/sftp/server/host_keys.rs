//! The keys by which partners know this server.

use crate::site::{self, FileError, Site};
use rcgen::{KeyPair, RsaKeySize};
use russh::keys::{HashAlg, PrivateKey, decode_secret_key, ssh_key::LineEnding};
use std::path::{Path, PathBuf};

const MAX_FILE: u64 = 64 << 10;

type Generate = fn() -> Result<KeyPair, rcgen::Error>;

/// Named as OpenSSH names them, so that another server's can be copied in. Older clients know only RSA.
const KINDS: [(&str, Generate); 3] = [
    ("ed25519", || KeyPair::generate_for(&rcgen::PKCS_ED25519)),
    ("ecdsa", || KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)),
    ("rsa", || KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_3072)),
];

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{}: it is no SSH private key without a passphrase: {}", .0.display(), .1)]
    Unusable(PathBuf, String),
}

pub struct HostKeys(pub(super) Vec<PrivateKey>);

fn make(path: &Path, generate: Generate) -> Result<(), Error> {
    let texts = || -> Result<_, Box<dyn std::error::Error>> {
        let key = decode_secret_key(&generate()?.serialize_pem(), None)?;
        Ok((key.to_openssh(LineEnding::LF)?, key.public_key().to_openssh()? + "\n"))
    };
    let (private, public) = texts().map_err(|error| Error::Unusable(path.into(), error.to_string()))?;
    site::write_new(path, private.as_bytes(), 0o600)?;
    Ok(site::replace(&path.with_extension("pub"), public.as_bytes(), 0o644)?)
}

impl HostKeys {
    /// Reads the site's keys. They are made only if it has none, since a client that met a new kind could prefer it.
    pub fn load(site: &Site) -> Result<Self, Error> {
        let kinds = KINDS.map(|(kind, generate)| (site.path(format!("certs/ssh_host_{kind}_key")), generate));
        if !kinds.iter().any(|(path, _)| path.exists()) {
            kinds.iter().try_for_each(|(path, generate)| make(path, *generate))?;
        }
        let read = |path: &PathBuf| {
            let text = crate::odf::saved_form::decode(&site::read_limited(path, MAX_FILE)?).replace('\r', "");
            decode_secret_key(&text, None).map_err(|error| Error::Unusable(path.clone(), error.to_string()))
        };
        kinds.iter().map(|(path, _)| path).filter(|path| path.exists()).map(read).collect::<Result<_, _>>().map(Self)
    }

    /// Each key's kind, and its fingerprint as clients show it.
    pub fn fingerprints(&self) -> impl Iterator<Item = (String, String)> {
        self.0.iter().map(|key| (key.algorithm().to_string(), key.fingerprint(HashAlg::Sha256).to_string()))
    }
}
