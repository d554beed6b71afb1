//! The certificate that the operator has recorded for a remote, in `certs/known/`.

use super::{Error, files::passphrase_beside, formats, trust::parse};
use crate::{batch::Name, message::printable, site::Site};
use aws_lc_rs::digest::{SHA256, digest};
use rustls::pki_types::CertificateDer;
use std::path::PathBuf;

pub fn file(site: &Site, remote: &Name) -> PathBuf {
    site.path(format!("certs/known/{remote}.pem"))
}

pub fn read(site: &Site, remote: &Name) -> Result<Vec<CertificateDer<'static>>, Error> {
    let file = file(site, remote);
    match formats::read_certificates(&file, &passphrase_beside(site, &file)?) {
        Err(Error::File(error)) if error.source.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
        read => read,
    }
}

/// As `openssl x509 -fingerprint -sha256` shows it.
pub fn fingerprint(certificate: &CertificateDer) -> String {
    Vec::from_iter(digest(&SHA256, certificate).as_ref().iter().map(|byte| format!("{byte:02X}"))).join(":")
}

pub fn describe(certificate: &CertificateDer) -> String {
    let Ok(parsed) = parse(certificate) else { return "a TLS certificate".into() };
    let (subject, issuer, end) = (parsed.subject(), parsed.issuer(), parsed.validity().not_after);
    printable(&format!("a TLS certificate for {subject}, issued by {issuer}, which ends on {end}")).to_string()
}

pub fn pem(certificate: &CertificateDer) -> String {
    formats::pem("CERTIFICATE", certificate)
}
