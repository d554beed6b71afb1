//! Why a server would not agree on TLS with us. The advice comes first, since the log cuts a long text.

use rustls::{AlertDescription as Alert, Error, PeerIncompatible as Incompatible, PeerMisbehaved as Misbehaved};
use std::io::{self, ErrorKind};

const OUR_SUITES: &str = "ECDHE and AES-GCM or ChaCha20-Poly1305";

/// The version in a ServerHello, if `first` begins with one.
fn chosen_version(first: &[u8]) -> Option<String> {
    match first {
        [22, _, _, _, _, 2, _, _, _, 3, 0, ..] => Some("SSL 3.0".into()),
        [22, _, _, _, _, 2, _, _, _, 3, minor @ 1..=2, ..] => Some(format!("TLS 1.{}", minor - 1)),
        _ => None,
    }
}

/// `first` is the beginning of the server's answer. A TLS server never lists what it has, so this is all that we know.
/// `None` if the error has another cause, such as the server's certificate.
pub fn explain_refusal(error: &io::Error, first: &[u8], has_certificate: bool) -> Option<String> {
    const VERSION: &str = "ask the partner for TLS 1.2 or 1.3; no keyword allows an older version";
    let suites = format!("ask the partner for TLS 1.2 or 1.3 with {OUR_SUITES}; no keyword allows older ciphers");
    // A refusal of our offer comes at once. One that follows the server's hello is about something else.
    let has_agreed = first.first() == Some(&22);
    let (advice, answer) = match (error.get_ref().and_then(|inner| inner.downcast_ref()), chosen_version(first)) {
        (_, Some(version)) => (VERSION.into(), format!("chose {version}")),
        (Some(Error::AlertReceived(Alert::ProtocolVersion)), _)
        | (Some(Error::PeerIncompatible(Incompatible::ServerDoesNotSupportTls12Or13)), _) => {
            (VERSION.into(), "has neither of our versions".into())
        }
        (Some(Error::AlertReceived(alert @ (Alert::HandshakeFailure | Alert::CertificateRequired))), _)
            if has_agreed && !has_certificate =>
        {
            let advice = "if the partner wants a client certificate, name it in this remote's SSL_CERT_FILE";
            (advice.into(), format!("took our offer, and then sent the alert {alert:?}"))
        }
        (Some(Error::AlertReceived(alert)), _) if !has_agreed => (suites, format!("refused with the alert {alert:?}")),
        (Some(Error::PeerMisbehaved(Misbehaved::SelectedUnofferedCipherSuite)), _) => {
            (suites, "chose a cipher suite that we do not have".into())
        }
        (Some(Error::PeerIncompatible(lack)), _) => (suites, format!("does not fit: {lack:?}")),
        (Some(Error::InvalidMessage(_)), _) if first.first().is_some_and(u8::is_ascii_digit) => {
            (suites, "gave TLS up, and answered in clear".into())
        }
        (None, _) if !has_agreed && matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
            (format!("if this happens every time, {suites}"), "hung up without an answer".into())
        }
        _ => return None,
    };
    Some(format!("{advice}. The server {answer}. We offer TLS 1.3 and TLS 1.2, with {OUR_SUITES}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn explain(error: Error, first: &[u8]) -> Option<String> {
        explain_refusal(&io::Error::new(ErrorKind::InvalidData, error), first, false)
    }

    #[test]
    fn the_same_alert_means_ciphers_before_the_servers_hello_and_a_certificate_after_it() {
        let alert = || Error::AlertReceived(Alert::HandshakeFailure);
        assert!(explain(alert(), &[21, 3, 3]).unwrap().contains("older ciphers"));
        assert!(explain(alert(), &[22, 3, 3]).unwrap().contains("SSL_CERT_FILE"));
    }

    #[test]
    fn an_old_version_is_named_and_a_bad_certificate_is_no_refusal() {
        let old = Error::PeerIncompatible(Incompatible::ServerDoesNotSupportTls12Or13);
        assert!(explain(old, &[22, 3, 1, 0, 74, 2, 0, 0, 70, 3, 1]).unwrap().contains("chose TLS 1.0"));
        assert_eq!(
            explain(rustls::CertificateError::UnknownIssuer.into(), &[22, 3, 3, 0, 74, 2, 0, 0, 70, 3, 3]),
            None
        );
    }
}
