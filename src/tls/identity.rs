//! A certificate that we show, with its chain and its key.

use super::{
    Error,
    formats::{self, Passphrase},
    provider,
    trust::parse,
};
use crate::{
    odf::{Secret, Server, Tls},
    site::Site,
};
use rustls::{pki_types::CertificateDer, sign::CertifiedKey};
use std::path::{Path, PathBuf};

const KEYWORD: &str = "SSL_KEY_PASSPHRASE";

/// Where they are. The files are read when they are needed.
pub struct Identity {
    site: Site,
    pub cert_file: PathBuf,
    key_file: PathBuf,
    passphrase: Option<Secret>,
}

impl Identity {
    /// What our FTP server and the web console show.
    pub fn of_site(site: &Site, settings: &Tls) -> Self {
        let (cert_file, key_file) = (site.path(&settings.cert_file), site.path(&settings.key_file));
        Self { site: site.clone(), cert_file, key_file, passphrase: settings.key_passphrase.clone() }
    }

    /// What we show a partner's server, if anything.
    pub fn for_server(site: &Site, server: &Server) -> Option<Self> {
        let cert_file = site.path(server.cert_file.as_ref()?);
        let key_file = server.key_file.as_ref().map_or_else(|| cert_file.clone(), |file| site.path(file));
        Some(Self { site: site.clone(), cert_file, key_file, passphrase: server.key_passphrase.clone() })
    }

    fn passphrase(&self) -> Result<Passphrase, Error> {
        let text = self.passphrase.as_ref().map(|secret| self.site.reveal(secret)).transpose();
        Ok(Passphrase { text: text.map_err(|cause| Error::Passphrase(KEYWORD, cause))?, place: KEYWORD.into() })
    }

    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, Error> {
        formats::read_certificates(&self.cert_file, &self.passphrase()?)
    }

    /// A certificate's file that holds its key, as PKCS #12 does, needs no other.
    pub fn load(&self) -> Result<CertifiedKey, Error> {
        let (certificates, passphrase) = (self.certificates()?, self.passphrase()?);
        let with_key_in = |file: &Path| self.pair(&certificates, file, &passphrase);
        with_key_in(&self.key_file).or_else(|error| {
            let own = formats::keys(&formats::read_file(&self.cert_file)?, passphrase.text.as_deref());
            if own == Err(formats::Fault::NoKey) { Err(error) } else { with_key_in(&self.cert_file) }
        })
    }

    fn pair(
        &self,
        certificates: &[CertificateDer<'static>],
        key_file: &Path,
        passphrase: &Passphrase,
    ) -> Result<CertifiedKey, Error> {
        let mut cause = "its key is not RSA of 2,048 bits or more, ECDSA or Ed25519".into();
        let keys = formats::read_keys(key_file, passphrase)?.into_iter();
        for key in keys.filter_map(|key| provider().key_provider.load_private_key(key).ok()) {
            let is_own = |one| formats::public_key(one).is_some_and(|public| Some(public) == key.public_key());
            if let Some(own) = certificates.iter().position(is_own) {
                return Ok(CertifiedKey::new(in_order(certificates.to_vec(), own), key));
            }
            cause = format!("it does not go with {}", self.cert_file.display());
        }
        Err(Error::Unusable(key_file.into(), cause))
    }
}

/// The certificate at `own`, then each one's issuer, then any others, each once.
fn in_order(mut rest: Vec<CertificateDer<'static>>, own: usize) -> Vec<CertificateDer<'static>> {
    let (mut chain, mut next) = (Vec::new(), own);
    while next < rest.len() {
        let last = rest.remove(next);
        rest.retain(|other| *other != last);
        let issuer = parse(&last).ok().map(|last| last.issuer().as_raw().to_vec());
        let issued = |other| parse(other).is_ok_and(|other| Some(other.subject().as_raw()) == issuer.as_deref());
        next = rest.iter().position(issued).unwrap_or(0);
        chain.push(last);
    }
    chain
}
