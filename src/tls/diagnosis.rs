//! Why a server would not agree on TLS with us. The advice comes first, since the log cuts a long text.

use rustls::{
    AlertDescription as Alert, CertificateError as Fault, Error, PeerIncompatible as Incompatible,
    PeerMisbehaved as Misbehaved, pki_types::UnixTime,
};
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

/// Why we do not accept the server's certificate. `None` if the error has another cause.
pub fn explain_certificate(error: &io::Error) -> Option<String> {
    const TRUST: &str = "run `restante trust` for this remote, or put the partner's CA in certs/trusted/, or its own certificate in certs/pinned/";
    let Error::InvalidCertificate(fault) = error.get_ref()?.downcast_ref()? else { return None };
    let day = |time: &UnixTime| {
        jiff::Timestamp::from_second(time.as_secs() as i64).unwrap_or(jiff::Timestamp::MAX).strftime("%F").to_string()
    };
    let text = match fault {
        Fault::UnknownIssuer => format!("is not signed by an authority that we trust; {TRUST}"),
        // rustls has no variant for this, and does not export the type that it wraps.
        Fault::Other(other) if other.to_string().contains("CaUsedAsEndEntity") => {
            format!("is marked as an authority's, as self-signed ones often are, and we do not trust it; {TRUST}")
        }
        Fault::Other(other) if other.to_string().contains("UnsupportedCertVersion") => {
            "is of version 1, so no authority can vouch for it; run `restante trust` for this remote, or put it in certs/pinned/".into()
        }
        Fault::ExpiredContext { not_after, .. } => format!("expired on {}", day(not_after)),
        Fault::NotValidYetContext { not_before, .. } => format!("is not valid before {}", day(not_before)),
        Fault::Expired | Fault::NotValidYet => "has expired, or is not valid yet".into(),
        Fault::NotValidForNameContext { expected, presented } => {
            // Each is written as `DnsName("a.example")` or `IpAddress(192.0.2.1)`.
            let names = presented.iter().filter_map(|name| Some(name.split_once('(')?.1.trim_matches(['"', ')'])));
            let names = Vec::from_iter(names).join(", ");
            let names = if names.is_empty() { "no host" } else { &names };
            format!("is not for {}, which is this remote's &IPADDR; it names {names}", expected.to_str())
        }
        Fault::NotValidForName => "is not for this remote's &IPADDR".into(),
        Fault::BadSignature => format!("has a signature that does not fit the authority or key that it names; {TRUST}"),
        Fault::BadEncoding => "cannot be read".into(),
        Fault::InvalidPurpose | Fault::InvalidPurposeContext { .. } => "is not meant for a server".into(),
        Fault::Other(other) => format!("does not pass the check {}", other.0),
        other => format!("does not pass the check {other}"),
    };
    Some(format!("the server's certificate {text}"))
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
    fn a_fault_of_the_certificate_is_told_in_words() {
        let explain = |error: Error| explain_certificate(&io::Error::new(ErrorKind::InvalidData, error));
        let (time, not_after) = (UnixTime::now(), UnixTime::since_unix_epoch(std::time::Duration::from_hours(24)));
        let presented = vec!["DnsName(\"a.example\")".into(), "IpAddress(192.0.2.1)".into()];
        for (fault, words) in [
            (Fault::UnknownIssuer, "is not signed by an authority that we trust; run `restante trust`"),
            (Fault::ExpiredContext { time, not_after }, "expired on 1970-01-02"),
            (
                Fault::NotValidForNameContext { expected: "b.example".try_into().unwrap(), presented },
                "is not for b.example, which is this remote's &IPADDR; it names a.example, 192.0.2.1",
            ),
        ] {
            let text = explain(fault.into()).unwrap();
            assert!(text.starts_with(&format!("the server's certificate {words}")), "{text}");
        }
        assert_eq!(explain(Error::DecryptError), None);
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
