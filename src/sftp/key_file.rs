//! Files that hold SSH keys. Each error names its file.

use crate::{odf::saved_form, site, tls::formats};
use rcgen::{KeyPair, RsaKeySize};
use russh::keys::{self, PrivateKey, decode_secret_key, ssh_key::LineEnding};
use rustls::pki_types::PrivateKeyDer;
use std::{io::ErrorKind, path::Path};

const MAX_FILE: u64 = 64 << 10;

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Ed25519,
    Ecdsa,
    Rsa,
}

/// `None` if there is no such file.
pub fn read_text(path: &Path) -> Result<Option<String>, String> {
    Ok(read_bytes(path)?.map(|bytes| saved_form::free_text(&bytes)))
}

fn read_bytes(path: &Path) -> Result<Option<Vec<u8>>, String> {
    match site::read_limited(path, MAX_FILE) {
        Ok(bytes) if bytes.len() as u64 > MAX_FILE => Err(format!("{}: it is larger than 64 KiB", path.display())),
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.source.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}

pub fn read_key(path: &Path, passphrase: Option<&str>) -> Result<Option<PrivateKey>, String> {
    let unusable = |error| match error {
        keys::Error::KeyIsEncrypted => {
            format!(
                "{}: it has a passphrase; a remote's key needs SSH_KEY_PASSPHRASE, and a host key may have none",
                path.display()
            )
        }
        _ if passphrase.is_some() => {
            format!("{}: it is no SSH private key, or SSH_KEY_PASSPHRASE is wrong: {error}", path.display())
        }
        _ => format!("{}: it is no SSH private key: {error}", path.display()),
    };
    read_bytes(path)?.map(|bytes| decode(&bytes, passphrase).map_err(unusable)).transpose()
}

/// russh reads OpenSSH's and PuTTY's forms, and some of PEM. The other forms are those of a TLS key.
fn decode(bytes: &[u8], passphrase: Option<&str>) -> Result<PrivateKey, keys::Error> {
    decode_secret_key(&saved_form::free_text(bytes), passphrase).or_else(|error| {
        let pem = match formats::keys(bytes, passphrase).as_deref() {
            Ok([PrivateKeyDer::Pkcs1(key), ..]) => formats::pem("RSA PRIVATE KEY", key.secret_pkcs1_der()),
            Ok([PrivateKeyDer::Sec1(key), ..]) => formats::pem("EC PRIVATE KEY", key.secret_sec1_der()),
            Ok([key, ..]) => formats::pem("PRIVATE KEY", key.secret_der()),
            Err(formats::Fault::Locked) => return Err(keys::Error::KeyIsEncrypted),
            _ => return Err(error),
        };
        decode_secret_key(&pem, None)
    })
}

/// Makes a key, with its public half beside it, unless the file exists. Tells whether it did.
pub fn make_key(path: &Path, kind: Kind) -> Result<bool, String> {
    let make = || -> Result<_, Box<dyn std::error::Error>> {
        let pair = match kind {
            Kind::Ed25519 => KeyPair::generate_for(&rcgen::PKCS_ED25519),
            Kind::Ecdsa => KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256),
            Kind::Rsa => KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_3072),
        };
        let key = decode_secret_key(&pair?.serialize_pem(), None)?;
        let made = site::write_new(path, key.to_openssh(LineEnding::LF)?.as_bytes(), 0o600)?;
        if made {
            site::replace(
                &path.with_added_extension("pub"),
                (key.public_key().to_openssh()? + "\n").as_bytes(),
                0o644,
            )?;
        }
        Ok(made)
    };
    if path.exists() { Ok(false) } else { make().map_err(|error| error.to_string()) }
}

#[cfg(test)]
#[test]
fn a_key_is_read_in_the_forms_of_a_tls_key_too() {
    use formats::tests::{PASSPHRASE, sample};
    let forms = [
        ["rsa.key", "rsa-des3.key", "rsa-aes256.key", "rsa-pkcs1.der"],
        ["leaf.key", "leaf-sec1-aes128.key", "leaf-pkcs8-md5-des.key", "leaf-legacy.p12"],
    ];
    for names in forms {
        let public = names.map(|name| decode(&sample(name), Some(PASSPHRASE)).expect(name).public_key().clone());
        assert!(public.iter().all(|key| key.key_data() == public[0].key_data()));
        assert!(matches!(decode(&sample(names[1]), None), Err(keys::Error::KeyIsEncrypted)));
    }
}
