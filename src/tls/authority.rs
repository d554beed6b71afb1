//! The site's own certificate authority, which signs for localhost until the site brings its own certificate.

use super::{Error, files::passphrase_beside, formats, provider};
use crate::site::{self, Site};
use jiff::{Timestamp, tz::TimeZone};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

pub const CA_FILE: &str = "certs/ca.pem";
pub const SERVER_FILE: &str = "certs/server.pem";
const CA_KEY: &str = "certs/ca.key";
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

fn params(common_name: &str, hosts: &[&str], now: Timestamp, days: u32) -> Result<CertificateParams, Error> {
    let mut params = CertificateParams::new(Vec::from_iter(hosts.iter().map(|host| host.to_string())))?;
    let today = TimeZone::UTC.to_datetime(now);
    let midnight = rcgen::date_time_ymd(today.year().into(), today.month() as u8, today.day() as u8);
    (params.not_before, params.not_after) = (midnight - DAY, midnight + DAY * days);
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.serial_number = Some(serial()?.into());
    Ok(params)
}

/// rcgen would derive it from the key, which a renewal keeps. Browsers refuse two certificates with one issuer and serial.
fn serial() -> Result<Vec<u8>, Error> {
    let mut serial = vec![0; 16];
    provider().secure_random.fill(&mut serial).map_err(rustls::Error::from)?;
    // Positive, and of one length.
    serial[0] = serial[0] & 0x3F | 0x40;
    Ok(serial)
}

fn read_key(site: &Site, path: &Path) -> Result<KeyPair, Error> {
    Ok(KeyPair::try_from(&formats::read_keys(path, &passphrase_beside(site, path)?)?[0])?)
}

/// P-256, which clients verify some ten times faster than the larger curves, on every data connection.
fn new_key() -> Result<String, Error> {
    Ok(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?.serialize_pem())
}

fn authority(site: &Site, now: Timestamp) -> Result<Issuer<'static, KeyPair>, Error> {
    let (certificate, key) = (site.path(CA_FILE), site.path(CA_KEY));
    if !certificate.exists() {
        let mut params = params(&format!("Restante site CA {}", site::random_text(8)), &[], now, 3650)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        site::write_new(&key, new_key()?.as_bytes(), 0o600)?;
        let pair = read_key(site, &key)?;
        site::write_new(&certificate, params.self_signed(&pair)?.pem().as_bytes(), 0o644)?;
    }
    let pair = read_key(site, &key)?;
    let certificates = formats::read_certificates(&certificate, &passphrase_beside(site, &certificate)?)?;
    Ok(Issuer::from_ca_cert_der(&certificates[0], pair)?)
}

/// Makes `certs/NAME.pem` and its key for this machine's loopback names, unless the certificate exists.
fn ensure(site: &Site, name: &str, now: Timestamp) -> Result<(PathBuf, PathBuf), Error> {
    let (certificate, key) = (site.path(format!("certs/{name}.pem")), site.path(format!("certs/{name}.key")));
    if !certificate.exists() {
        let issuer = authority(site, now)?;
        let mut params = params("localhost", &["localhost", "127.0.0.1", "::1"], now, 820)?;
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        site::write_new(&key, new_key()?.as_bytes(), 0o600)?;
        let pair = read_key(site, &key)?;
        site::write_new(&certificate, params.signed_by(&pair, &issuer)?.pem().as_bytes(), 0o644)?;
    }
    Ok((certificate, key))
}

pub fn ensure_certificates(site: &Site, now: Timestamp) -> Result<(), Error> {
    ensure(site, "server", now).map(drop)
}

/// The rehearsal partner's certificate and key.
pub fn partner_certificate(site: &Site, now: Timestamp) -> Result<(PathBuf, PathBuf), Error> {
    ensure(site, "partner", now)
}

#[cfg(test)]
#[test]
fn every_certificate_has_its_own_serial_though_its_key_is_kept() {
    let folder = tempfile::tempdir().unwrap();
    let (site, mut serials) = (Site(folder.path().into()), std::collections::HashSet::new());
    for name in [CA_FILE, SERVER_FILE, SERVER_FILE, CA_FILE, SERVER_FILE] {
        ensure_certificates(&site, Timestamp::UNIX_EPOCH + DAY * 20_000).unwrap();
        let (certificates, _) = formats::certificates(&std::fs::read(site.path(name)).unwrap(), None);
        assert!(serials.insert(super::trust::parse(&certificates[0]).unwrap().raw_serial().to_vec()));
        for gone in [name, SERVER_FILE] {
            let _ = std::fs::remove_file(site.path(gone));
        }
    }
}
