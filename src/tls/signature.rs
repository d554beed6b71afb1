//! Checks that a peer holds the key of the certificate that it showed.
//!
//! webpki reads only version 3, and refuses critical extensions that it does not know. For any other certificate the key is taken
//! out here. Such a one never passes as part of a chain, so it counts only if it is pinned or recorded.

use super::formats::public_key;
use rustls::{
    CertificateError, DigitallySignedStruct, Error, PeerMisbehaved,
    client::danger::HandshakeSignatureValid,
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::CertificateDer,
    server::ParsedCertificate,
};

pub fn verify_tls12(
    message: &[u8],
    certificate: &CertificateDer,
    signed: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<HandshakeSignatureValid, Error> {
    if ParsedCertificate::try_from(certificate).is_ok() {
        return crypto::verify_tls12_signature(message, certificate, signed, algorithms);
    }
    let key = public_key(certificate).ok_or(CertificateError::BadEncoding)?;
    let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
    // In TLS 1.2 a scheme does not name its curve, so it stands for several algorithms.
    let offered = algorithms.mapping.iter().find(|(scheme, _)| *scheme == signed.scheme);
    let (_, possible) = offered.ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
    if possible.iter().any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok()) {
        Ok(HandshakeSignatureValid::assertion())
    } else {
        Err(CertificateError::BadSignature.into())
    }
}

pub fn verify_tls13(
    message: &[u8],
    certificate: &CertificateDer,
    signed: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<HandshakeSignatureValid, Error> {
    if ParsedCertificate::try_from(certificate).is_ok() {
        return crypto::verify_tls13_signature(message, certificate, signed, algorithms);
    }
    let key = public_key(certificate).ok_or(CertificateError::BadEncoding)?;
    crypto::verify_tls13_signature_with_raw_key(message, &key, signed, algorithms)
}
