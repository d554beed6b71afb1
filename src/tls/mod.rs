//! Certificates, and the TLS settings of both sides. TLS 1.2 and 1.3 only.

mod authority;
mod diagnosis;
mod expiry;
pub mod known;
mod server;
mod sessions;
mod trust;

pub use authority::{CA_FILE, SERVER_FILE, ensure_certificates, partner_certificate};
pub use diagnosis::{explain_certificate, explain_refusal};
pub use expiry::{certificates, watch_expiry};
pub use server::{Acceptor, Acceptors, Use};
pub use trust::{ClientConfigs, Trust};

use crate::site::{self, FileError};
use rustls::{
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

const MAX_FILE: u64 = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{}: {}", .0.display(), .1)]
    Unusable(PathBuf, String),
    #[error("a certificate could not be made: {0}")]
    Make(#[from] rcgen::Error),
    #[error("TLS could not be set up: {0}")]
    Setup(#[from] rustls::Error),
}

/// AES-128 comes first: it is as safe for this work as AES-256, and faster.
fn provider() -> Arc<CryptoProvider> {
    let mut provider = rustls::crypto::aws_lc_rs::default_provider();
    provider.cipher_suites.sort_by_key(|suite| !format!("{:?}", suite.suite()).contains("AES_128"));
    // Every data connection has a key exchange, and P-384's is by far the slowest.
    provider.kx_groups.sort_by_key(|group| group.name() == rustls::NamedGroup::secp384r1);
    Arc::new(provider)
}

/// A PEM file as an editor may have saved it.
fn read_pem(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = site::read_limited(path, MAX_FILE)?;
    if bytes.len() as u64 > MAX_FILE {
        return Err(Error::Unusable(path.into(), "it is larger than 4 MiB".into()));
    }
    // Dropping these leaves the ASCII of UTF-16 text, and takes off any byte-order mark.
    bytes.retain(|byte| byte.is_ascii() && *byte != 0);
    Ok(bytes)
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let unusable = |cause: String| Error::Unusable(path.into(), cause);
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read_pem(path)?).collect();
    let none = "it holds no PEM certificate; convert DER with `openssl x509 -inform der`";
    Some(chain.map_err(|error| unusable(error.to_string()))?)
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| unusable(none.into()))
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    let none = "it holds no unencrypted PEM private key; `openssl pkey` removes a passphrase";
    PrivateKeyDer::from_pem_slice(&read_pem(path)?).map_err(|_| Error::Unusable(path.into(), none.into()))
}
