//! Whose certificates we believe: the site's CA, `certs/trusted/`, `certs/pinned/`, and for servers
//! the system's roots.
//!
//! Each of the site's stands for itself. Only an authority in `certs/trusted/` also vouches for
//! others. Either way the name and the dates are checked.

use super::{
    Error, Identity,
    files::{PINNED, TrustedFile, trusted_files},
    known, provider,
    sessions::Sessions,
    signature,
};
use crate::{batch::Name, clock::Clock, site::Site};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        Resumption, WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::{ParsedCertificate, WebPkiClientVerifier},
    sign::SingleCertAndKey,
    time_provider::TimeProvider,
};
use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};
use x509_parser::{certificate::X509Certificate, prelude::FromDer, time::ASN1Time, x509::X509Version};

#[derive(Debug)]
pub struct Trust {
    certificates: Vec<CertificateDer<'static>>,
    authorities: Vec<CertificateDer<'static>>,
    expected: Expected,
    faults: Vec<String>,
}

/// What a server must show.
#[derive(Debug)]
enum Expected {
    Trusted,
    /// What the operator recorded for this remote, whatever its names and dates, and nothing else.
    Recorded(Name, Vec<CertificateDer<'static>>),
    /// Anything, since we only want to see it.
    Any(Arc<OnceLock<CertificateDer<'static>>>),
}

pub fn parse<'a>(certificate: &'a CertificateDer) -> Result<X509Certificate<'a>, CertificateError> {
    X509Certificate::from_der(certificate).map(|(_, parsed)| parsed).map_err(|_| CertificateError::BadEncoding)
}

fn has_common_name(certificate: &X509Certificate, name: &str) -> bool {
    certificate.subject().iter_common_name().any(|own| own.as_str().is_ok_and(|own| own.eq_ignore_ascii_case(name)))
}

impl TimeProvider for Clock {
    fn current_time(&self) -> Option<UnixTime> {
        Some(UnixTime::since_unix_epoch(Duration::from_secs(self.now().as_second().try_into().ok()?)))
    }
}

impl Trust {
    /// Reads the files as they are now, so that a new one needs no restart. What cannot be read is left out.
    pub fn load(site: &Site) -> Result<Self, Error> {
        let mut trust =
            Self { certificates: Vec::new(), authorities: Vec::new(), expected: Expected::Trusted, faults: Vec::new() };
        for TrustedFile { path, certificates, fault } in trusted_files(site)? {
            trust.faults.extend(fault.map(|fault| fault.to_string()));
            let may_vouch = !path.starts_with(site.path(PINNED));
            let is_authority =
                |certificate: &&CertificateDer| may_vouch && parse(certificate).is_ok_and(|parsed| parsed.is_ca());
            trust.authorities.extend(certificates.iter().filter(is_authority).cloned());
            trust.certificates.extend(certificates);
        }
        Ok(trust)
    }

    /// The same, unless a certificate is recorded for the remote.
    pub fn of_remote(site: &Site, remote: &Name) -> Result<Self, Error> {
        let recorded = known::read(site, remote)?;
        let expected =
            if recorded.is_empty() { Expected::Trusted } else { Expected::Recorded(remote.clone(), recorded) };
        Ok(Self { expected, ..Self::load(site)? })
    }

    /// Takes any server, and hands over its certificate. Nothing secret may go over such a connection.
    pub fn only_looking(self) -> (Self, Arc<OnceLock<CertificateDer<'static>>>) {
        let shown = Arc::<OnceLock<_>>::default();
        (Self { expected: Expected::Any(shown.clone()), ..self }, shown)
    }

    /// What is wrong with each file that was left out, wholly or in part.
    pub fn faults(&self) -> &[String] {
        &self.faults
    }

    fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.authorities.iter().cloned());
        roots
    }

    /// The certificate, parsed, if it is itself one of the trusted. It must be in date.
    fn pinned<'a>(
        &self,
        certificate: &'a CertificateDer,
        now: UnixTime,
    ) -> Result<Option<X509Certificate<'a>>, CertificateError> {
        if !self.certificates.iter().any(|trusted| trusted == certificate) {
            return Ok(None);
        }
        let parsed = parse(certificate)?;
        let in_date =
            ASN1Time::from_timestamp(now.as_secs() as i64).is_ok_and(|now| parsed.validity().is_valid_at(now));
        if in_date { Ok(Some(parsed)) } else { Err(CertificateError::Expired) }
    }

    /// Checks that a client's certificate is trusted, is in date, and has this common name.
    pub fn verify_client(&self, chain: &[CertificateDer], name: &str, clock: &Clock) -> Result<(), String> {
        let (certificate, intermediates) = chain.split_first().ok_or("none was presented")?;
        let now = clock.current_time().ok_or("the clock is before 1970")?;
        if self.pinned(certificate, now).map_err(|error| error.to_string())?.is_none() {
            if parse(certificate).is_ok_and(|parsed| parsed.version() == X509Version::V1) {
                return Err("it is of version 1, which counts only if it is itself in certs/pinned/".into());
            }
            let chains = WebPkiClientVerifier::builder_with_provider(self.roots().into(), provider()).build();
            let verified = chains.map_err(|_| "certs/trusted/ holds no authority")?.verify_client_cert(
                certificate,
                intermediates,
                now,
            );
            verified.map_err(|error| error.to_string())?;
        }
        let parsed = parse(certificate).map_err(|error| error.to_string())?;
        if has_common_name(&parsed, name) {
            Ok(())
        } else {
            Err(format!("it is for {}, not CN={name}", parsed.subject()))
        }
    }

    /// Settings for one session. They have their own store, so that its data connections resume
    /// this session and no other.
    pub fn client_configs(self, clock: &Clock, identity: Option<Identity>) -> Result<ClientConfigs, Error> {
        let mut roots = self.roots();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build().ok();
        let algorithms = provider().signature_verification_algorithms;
        let verifier = Arc::new(ServerVerifier { trust: self, chains, algorithms });
        let identity = identity.map(|identity| identity.load()).transpose()?.map(SingleCertAndKey::from).map(Arc::new);
        let sessions = Arc::<Sessions>::default();
        let config = |versions| -> Result<_, Error> {
            let builder = ClientConfig::builder_with_details(provider(), Arc::new(clock.clone()));
            let builder = builder
                .with_protocol_versions(versions)?
                .dangerous()
                .with_custom_certificate_verifier(verifier.clone());
            let mut config = match &identity {
                None => builder.with_no_client_auth(),
                Some(identity) => builder.with_client_cert_resolver(identity.clone()),
            };
            config.resumption = Resumption::store(sessions.clone());
            Ok(Arc::new(config))
        };
        let (newest, tls_1_2) = (config(rustls::DEFAULT_VERSIONS)?, config(&[&rustls::version::TLS12])?);
        Ok(ClientConfigs { newest, tls_1_2, sessions })
    }
}

/// The same trust, with every version of TLS and with only 1.2.
#[derive(Clone)]
pub struct ClientConfigs {
    pub newest: Arc<ClientConfig>,
    tls_1_2: Arc<ClientConfig>,
    pub sessions: Arc<Sessions>,
}

impl ClientConfigs {
    pub fn only_tls_1_2(&self) -> Self {
        Self { newest: self.tls_1_2.clone(), ..self.clone() }
    }
}

#[derive(Debug)]
struct ServerVerifier {
    trust: Trust,
    /// `None` if there is no authority at all.
    chains: Option<Arc<WebPkiServerVerifier>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match &self.trust.expected {
            Expected::Trusted => {}
            Expected::Recorded(remote, recorded) if !recorded.iter().any(|own| own == certificate) => {
                return Err(rustls::Error::General(format!(
                    "THE CERTIFICATE HAS CHANGED; if the partner confirms it, run `restante trust {remote} --replace`"
                )));
            }
            Expected::Recorded(..) => return Ok(ServerCertVerified::assertion()),
            Expected::Any(shown) => {
                shown.get_or_init(|| certificate.clone().into_owned());
                return Ok(ServerCertVerified::assertion());
            }
        }
        let Some(pinned) = self.trust.pinned(certificate, now)? else {
            let chains = self.chains.as_ref().ok_or(CertificateError::UnknownIssuer)?;
            return chains.verify_server_cert(certificate, intermediates, name, ocsp, now);
        };
        // Self-signed certificates often have a common name and nothing else.
        let named = matches!(pinned.subject_alternative_name(), Ok(None)) && has_common_name(&pinned, &name.to_str());
        if !named {
            let parsed = ParsedCertificate::try_from(certificate).map_err(|error| match pinned.version() {
                X509Version::V1 => CertificateError::NotValidForName.into(),
                _ => error,
            })?;
            rustls::client::verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        signature::verify_tls12(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        signature::verify_tls13(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
