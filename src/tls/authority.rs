//! The site's own certificate authority, which signs for localhost until the site brings its own certificate.

use super::Error;
use crate::site::{self, InFile, Site};
use jiff::{Timestamp, tz::TimeZone};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use std::{fs, path::PathBuf, time::Duration};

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
    Ok(params)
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
        let pair = KeyPair::from_pem(&fs::read_to_string(&key).in_file(&key)?)?;
        site::write_new(&certificate, params.self_signed(&pair)?.pem().as_bytes(), 0o644)?;
    }
    let pair = KeyPair::from_pem(&fs::read_to_string(&key).in_file(&key)?)?;
    Ok(Issuer::from_ca_cert_pem(&fs::read_to_string(&certificate).in_file(&certificate)?, pair)?)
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
        let pair = KeyPair::from_pem(&fs::read_to_string(&key).in_file(&key)?)?;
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
