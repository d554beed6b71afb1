//! The samples come from OpenSSL and Java; `tests/fixtures/certificates/make` says how.

use super::*;
use crate::{batch::codepage::CodePage, scenarios::seeded};
use proptest::prelude::*;

pub const PASSPHRASE: &str = "Grüße 42";

pub fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/certificates/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A sample's certificate, as rustls reads it.
pub fn der(name: &str) -> CertificateDer<'static> {
    rustls::pki_types::pem::PemObject::from_pem_slice(&sample(name)).unwrap()
}

fn public_half(bytes: &[u8], passphrase: Option<&str>) -> Result<Vec<u8>, Fault> {
    let key = crate::tls::provider().key_provider.load_private_key(keys(bytes, passphrase)?.remove(0)).unwrap();
    Ok(key.public_key().unwrap().to_vec())
}

#[test]
fn a_certificate_is_read_however_it_was_saved() {
    let (text, der) = (String::from_utf8(sample("leaf.pem")).unwrap(), der("leaf.pem"));
    let bare = String::from_iter(text.split_inclusive('\n').filter(|line| !line.starts_with('-')));
    let ebcdic = |byte| CodePage::STANDARD.to_ascii.iter().position(|ascii| *ascii == byte).unwrap() as u8;
    let forms: [Vec<u8>; _] = [
        format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " ").into(),
        text.replace('\n', "\\n").into(),
        text.replace('\n', "\u{A0}\n> ").into(),
        format!("Dear Zoë,\nsubject: ours\n{text}\n-- \nThe bank").into(),
        text.replace("CERTIFICATE", "X509 CERTIFICATE").into(),
        format!("{text}# {}", String::from_utf8(sample("root.pem")).unwrap()).into(),
        [sample("leaf-pkcs8-des3.key"), pem("CERTIFICATE REQUEST", &sample("request.der")).into(), text.clone().into()]
            .concat(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.bytes().map(ebcdic).collect(),
        bare.replace('\n', "").into(),
        bare.into(),
        der.to_vec(),
        [&der[..], b"\r\n\0\0"].concat(),
    ];
    for (number, form) in forms.iter().enumerate() {
        assert_eq!(certificates(form, None), (vec![der.clone()], None), "form {number}");
    }
}

#[test]
fn every_container_gives_its_whole_chain() {
    let chain = ["leaf.pem", "issuer.pem", "root.pem"].map(der);
    let stores = ["aes", "legacy", "rc2-128", "empty", "plain"].map(|kind| sample(&format!("leaf-{kind}.p12")));
    let others = [
        sample("chain.p7b"),
        sample("chain-ber.p7b"),
        pem("PKCS7", &sample("chain.p7b")).into(),
        pem("CERTIFICATE", &sample("leaf-aes.p12")).into(),
        chain.iter().flat_map(|one| one.to_vec()).collect(),
    ];
    for (number, form) in stores.iter().chain(&others).enumerate() {
        let (found, fault) = certificates(form, Some(PASSPHRASE));
        assert!(fault.is_none() && found.len() == 3 && chain.iter().all(|one| found.contains(one)), "form {number}");
    }
    assert_eq!(certificates(&sample("java.p12"), Some("changeit")), (vec![der("root.pem")], None));
    assert_eq!(certificates(&sample("leaf-empty.p12"), None).0.len(), 3);
}

#[test]
fn an_encrypted_key_opens_with_its_passphrase_and_no_other() {
    let of_leaf = "leaf-aes.p12 leaf-legacy.p12 leaf-rc2-128.p12 leaf-sec1-aes128.key leaf-pkcs8-aes192.key \
        leaf-pkcs8-des3.key leaf-pkcs8-md5-des.key leaf-pkcs8-sha1-rc2.key leaf-pkcs8-scrypt.key";
    for (owner, names) in [("leaf.pem", of_leaf), ("rsa-v1.pem", "rsa-des3.key rsa-aes256.key")] {
        let public = public_key(&der(owner)).unwrap().to_vec();
        for name in names.split(' ') {
            let opened = [Some(PASSPHRASE), Some("other"), None].map(|given| public_half(&sample(name), given));
            assert_eq!(opened, [Ok(public.clone()), Err(Fault::WrongPassphrase), Err(Fault::Locked)], "{name}");
        }
    }
    for (name, same) in [("leaf-empty.p12", "leaf.key"), ("leaf-plain.p12", "leaf.key"), ("rsa-pkcs1.der", "rsa.key")] {
        assert_eq!(public_half(&sample(name), None).unwrap(), public_half(&sample(same), None).unwrap(), "{name}");
    }
}

#[test]
fn what_cannot_be_read_is_told_by_its_cause() {
    let (text, mut flipped) = (sample("leaf.pem"), sample("leaf-aes.p12"));
    flipped[300] ^= 1;
    for (bytes, fault) in [
        (Vec::new(), Fault::NoCertificate),
        (b"<html>Not found</html>".to_vec(), Fault::NoCertificate),
        (sample("request.der"), Fault::NoCertificate),
        (sample("leaf.key"), Fault::NoCertificate),
        (text[..200].to_vec(), Fault::Damaged),
        (der("leaf.pem")[..200].to_vec(), Fault::Damaged),
        (flipped, Fault::WrongPassphrase),
        (b"\xFE\xED\xFE\xED\0\0\0\x02".to_vec(), Fault::JavaKeyStore),
    ] {
        assert_eq!(certificates(&bytes, Some(PASSPHRASE)), (vec![], Some(fault)));
    }
    let partly = [&text[..200], b"\n", &sample("root.pem")].concat();
    assert_eq!(certificates(&partly, None), (vec![der("root.pem")], Some(Fault::Damaged)));
    assert_eq!(keys(&text, None), Err(Fault::NoKey));
    assert_eq!(keys(&sample("leaf-pkcs8-costly.key"), Some(PASSPHRASE)), Err(Fault::TooCostly));
    assert!(matches!(keys(&sample("leaf-pkcs8-camellia.key"), Some(PASSPHRASE)), Err(Fault::Cipher(_))));
}

#[test]
fn the_text_of_a_certificate_inside_a_binary_one_does_not_count() {
    let mut params = rcgen::CertificateParams::default();
    params.custom_extensions.push(rcgen::CustomExtension::from_oid_content(&[1, 2, 3], sample("root.pem")));
    let outer = params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap();
    assert_eq!(certificates(outer.der(), None), (vec![outer.der().clone()], None));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_gives_certificates_or_a_fault(
        name in prop::sample::select(&["leaf-plain.p12", "chain-ber.p7b", "leaf-sec1-aes128.key", "leaf-pkcs8-scrypt.key"][..]),
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut bytes = sample(name);
        for (place, byte) in changes {
            *place.get_mut(&mut bytes) = byte;
        }
        let (found, fault) = certificates(&bytes, None);
        prop_assert!(found.iter().all(|one| public_key(one).is_some()) && (fault.is_some() || !found.is_empty()));
        prop_assert_ne!(keys(&bytes, None), Ok(Vec::new()));
    }
}
