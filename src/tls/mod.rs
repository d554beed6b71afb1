//! Certificates, and the TLS settings of both sides. TLS 1.2 and 1.3 only.

mod authority;
mod diagnosis;
mod expiry;
mod files;
pub mod formats;
mod identity;
pub mod known;
mod server;
mod sessions;
mod signature;
mod trust;

pub use authority::{CA_FILE, SERVER_FILE, ensure_certificates, partner_certificate};
pub use diagnosis::{explain_certificate, explain_refusal};
pub use expiry::{certificates, watch_expiry};
pub use files::{ToldFaults, check_files};
pub use identity::Identity;
pub use server::{Acceptor, Acceptors, Use};
pub use trust::{ClientConfigs, Trust};

use crate::site::FileError;
use rustls::crypto::CryptoProvider;
use std::{path::PathBuf, sync::Arc};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{}: {}", .0.display(), .1)]
    Unusable(PathBuf, String),
    #[error("{0}: {1}")]
    Passphrase(&'static str, String),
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
