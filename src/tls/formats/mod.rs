//! Certificates and private keys in the forms in which people send them. The content tells the form, never the name.

mod ber;
mod encryption;
mod pem;
mod pkcs12;
#[cfg(test)]
pub mod tests;

pub use pem::encode as pem;

use super::Error;
use crate::site;
use ber::{Value, Values};
use encryption::Unlocker;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, SubjectPublicKeyInfoDer};
use std::path::Path;
use x509_parser::asn1_rs::Tag;

const MAX_FILE: u64 = 4 << 20;
const SIGNED_DATA: &str = "1.2.840.113549.1.7.2";

/// Why a file, or a part of it, cannot be used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("it is damaged or cut short")]
    Damaged,
    #[error("it is encrypted, and has no passphrase")]
    Locked,
    #[error("its passphrase is wrong, or it is damaged")]
    WrongPassphrase,
    #[error("it is encrypted with {0:.64}, which we do not have; export it again with AES")]
    Cipher(String),
    #[error("its passphrase takes too much work to check; export it again with fewer rounds")]
    TooCostly,
    #[error("it is a Java key store; `keytool -importkeystore -deststoretype PKCS12` converts it")]
    JavaKeyStore,
    #[error("it holds no certificate in PEM, DER, PKCS #7 or PKCS #12 form")]
    NoCertificate,
    #[error("it holds no private key in PEM, DER or PKCS #12 form")]
    NoKey,
}

/// A file's passphrase, if it has one, and where the operator gives it.
pub struct Passphrase {
    pub text: Option<String>,
    pub place: String,
}

impl Passphrase {
    pub fn explain(&self, path: &Path, fault: &Fault) -> Error {
        let text = match fault {
            Fault::Locked => format!("it is encrypted; give its passphrase in {}", self.place),
            Fault::WrongPassphrase => format!("the passphrase in {} is wrong, or the file is damaged", self.place),
            other => other.to_string(),
        };
        Error::Unusable(path.into(), text)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Certificates,
    Keys,
}

/// Gathers one kind of thing. What holds only the other kind is not decrypted, so it needs no passphrase.
struct Reader<'a> {
    wanted: Wanted,
    unlocker: Unlocker<'a>,
    certificates: Vec<CertificateDer<'static>>,
    keys: Vec<PrivateKeyDer<'static>>,
    /// The first that was met. Reading goes on behind it.
    fault: Option<Fault>,
}

impl<'a> Reader<'a> {
    fn read(bytes: &[u8], wanted: Wanted, passphrase: Option<&'a str>) -> Self {
        let unlocker = Unlocker::new(passphrase);
        let mut reader = Self { wanted, unlocker, certificates: Vec::new(), keys: Vec::new(), fault: None };
        let read = match bytes {
            [0xFE, 0xED, 0xFE, 0xED, ..] | [0xCE, 0xCE, 0xCE, 0xCE, ..] => Err(Fault::JavaKeyStore),
            // Before text, since a certificate may hold any text, even that of another certificate.
            _ if ber::begins(bytes) => reader.binary(bytes),
            _ => {
                pem::blocks(bytes).iter().for_each(|block| reader.block(block));
                Ok(())
            }
        };
        reader.note(read);
        reader
    }

    fn note(&mut self, read: Result<(), Fault>) {
        self.fault = self.fault.take().or(read.err());
    }

    /// A label only rules a block out: Windows calls whatever it encodes a CERTIFICATE.
    fn block(&mut self, block: &pem::Block) {
        let is_key = block.label.contains("PRIVATE KEY");
        let is_other = ["PARAMETERS", "CRL", "REQUEST", "PUBLIC KEY"].iter().any(|word| block.label.contains(word));
        if is_other || is_key && self.wanted == Wanted::Certificates {
            return;
        }
        let read = match (&block.bytes, &block.encryption) {
            (None, _) => Err(Fault::Damaged),
            (Some(bytes), None) => self.binary(bytes),
            (Some(bytes), Some(how)) => self.unlocker.traditional(how, bytes).and_then(|key| self.binary(&key)),
        };
        self.note(read);
    }

    /// One value or several. What follows them, such as a line end or a record's padding, is passed over.
    fn binary(&mut self, mut bytes: &[u8]) -> Result<(), Fault> {
        loop {
            let (value, rest) = Value::split(bytes)?;
            self.value(&value)?;
            if !matches!(rest, [0x30, 0x80..=0x84, ..]) {
                return Ok(());
            }
            bytes = rest;
        }
    }

    fn value(&mut self, value: &Value) -> Result<(), Fault> {
        let (parts, whole) = (value.parts()?, || value.encoded.to_vec());
        match Vec::from_iter(parts.iter().map(Value::tag))[..] {
            [Tag::Sequence, Tag::Sequence, Tag::BitString] => self.certificate(value),
            [Tag::Oid, _] if parts[0].oid()? == SIGNED_DATA => self.pkcs7(&parts[1].inner()?)?,
            [Tag::Integer, Tag::Sequence] | [Tag::Integer, Tag::Sequence, Tag::Sequence] => self.pkcs12(&parts)?,
            _ if self.wanted == Wanted::Certificates => {}
            [Tag::Sequence, Tag::OctetString] => self.encrypted_key(value)?,
            [Tag::Integer, Tag::Sequence, Tag::OctetString, ..] => self.keys.push(PrivateKeyDer::Pkcs8(whole().into())),
            [Tag::Integer, Tag::Integer, ..] => self.keys.push(PrivateKeyDer::Pkcs1(whole().into())),
            [Tag::Integer, Tag::OctetString, ..] => self.keys.push(PrivateKeyDer::Sec1(whole().into())),
            _ => {}
        }
        Ok(())
    }

    fn certificate(&mut self, value: &Value) {
        // A signing request or a revocation list has the same outline.
        if public_key_in(value).is_ok() {
            self.certificates.push(value.encoded.to_vec().into());
        }
    }

    fn pkcs7(&mut self, signed_data: &Value) -> Result<(), Fault> {
        for certificates in signed_data.parts()?.iter().filter(|part| part.is_field(0)) {
            certificates.parts()?.iter().for_each(|certificate| self.certificate(certificate));
        }
        Ok(())
    }

    fn encrypted_key(&mut self, value: &Value) -> Result<(), Fault> {
        let parts = value.parts()?;
        let key = self.unlocker.decrypt(parts.at(0)?, &parts.at(1)?.octets()?)?;
        self.keys.push(PrivateKeyDer::Pkcs8(key.into()));
        Ok(())
    }
}

fn public_key_in<'a>(certificate: &Value<'a>) -> Result<&'a [u8], Fault> {
    let mut fields = certificate.parts()?.at(0)?.parts()?;
    // Version 1 leaves out its version.
    fields.retain(|field| !field.is_field(0));
    let is_certificate = fields.at(0)?.tag() == Tag::Integer && fields.at(3)?.tag() == Tag::Sequence;
    if is_certificate { Ok(fields.at(5)?.encoded) } else { Err(Fault::Damaged) }
}

/// The public key in a certificate of any version.
pub fn public_key<'a>(certificate: &'a CertificateDer) -> Option<SubjectPublicKeyInfoDer<'a>> {
    public_key_in(&Value::of(certificate).ok()?).ok().map(Into::into)
}

/// The certificates that could be read, in their order, and what is wrong with the rest. There is one or the other.
pub fn certificates(bytes: &[u8], passphrase: Option<&str>) -> (Vec<CertificateDer<'static>>, Option<Fault>) {
    let Reader { certificates, fault, .. } = Reader::read(bytes, Wanted::Certificates, passphrase);
    let fault = fault.or(certificates.is_empty().then_some(Fault::NoCertificate));
    (certificates, fault)
}

/// At least one key.
pub fn keys(bytes: &[u8], passphrase: Option<&str>) -> Result<Vec<PrivateKeyDer<'static>>, Fault> {
    let Reader { keys, fault, .. } = Reader::read(bytes, Wanted::Keys, passphrase);
    if keys.is_empty() { Err(fault.unwrap_or(Fault::NoKey)) } else { Ok(keys) }
}

pub fn read_file(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes = site::read_limited(path, MAX_FILE)?;
    if bytes.len() as u64 > MAX_FILE {
        return Err(Error::Unusable(path.into(), "it is larger than 4 MiB".into()));
    }
    Ok(bytes)
}

/// At least one certificate, from a file that has no fault.
pub fn read_certificates(path: &Path, passphrase: &Passphrase) -> Result<Vec<CertificateDer<'static>>, Error> {
    let (certificates, fault) = certificates(&read_file(path)?, passphrase.text.as_deref());
    fault.map_or(Ok(certificates), |fault| Err(passphrase.explain(path, &fault)))
}

/// At least one key.
pub fn read_keys(path: &Path, passphrase: &Passphrase) -> Result<Vec<PrivateKeyDer<'static>>, Error> {
    keys(&read_file(path)?, passphrase.text.as_deref()).map_err(|fault| passphrase.explain(path, &fault))
}
