//! Whose certificates we believe: the site's CA, `certs/trusted/`, `certs/pinned/`, and for servers
//! the system's roots.
//!
//! Each of the site's stands for itself. Only an authority in `certs/trusted/` also vouches for
//! others. Either way the name and the dates are checked.

use super::{CA_FILE, Error, known, provider, read_certificates, read_key, sessions::Sessions};
use crate::{
    batch::Name,
    clock::Clock,
    site::{InFile, Site},
};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        Resumption, WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::{ParsedCertificate, WebPkiClientVerifier},
    time_provider::TimeProvider,
};
use std::{
    fs,
    io::ErrorKind,
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::Duration,
};
use x509_parser::{certificate::X509Certificate, prelude::FromDer, time::ASN1Time};

#[derive(Debug)]
pub struct Trust {
    certificates: Vec<CertificateDer<'static>>,
    authorities: Vec<CertificateDer<'static>>,
    expected: Expected,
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

const PINNED: &str = "certs/pinned";

/// The site's CA file, and everything in `certs/trusted/` and `certs/pinned/`.
pub fn trusted_files(site: &Site) -> Result<Vec<PathBuf>, Error> {
    let mut files = vec![site.path(CA_FILE)];
    for folder in ["certs/trusted", PINNED].map(|folder| site.path(folder)) {
        match fs::read_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            entries => files.extend(entries.in_file(&folder)?.flatten().map(|entry| entry.path())),
        }
    }
    let suffix = |path: &PathBuf| path.extension().unwrap_or_default().to_ascii_lowercase();
    files.retain(|path| path.is_file() && ["pem", "crt", "cer"].iter().any(|known| suffix(path) == *known));
    files.sort();
    Ok(files)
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
    /// Reads the files as they are now, so that a new one needs no restart.
    pub fn load(site: &Site) -> Result<Self, Error> {
        let mut trust = Self { certificates: Vec::new(), authorities: Vec::new(), expected: Expected::Trusted };
        for path in trusted_files(site)? {
            let (certificates, may_vouch) = (read_certificates(&path)?, !path.starts_with(site.path(PINNED)));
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

    /// The site's own authorities.
    pub fn authorities(&self) -> &[CertificateDer<'static>] {
        &self.authorities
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
    pub fn client_configs(
        self,
        clock: &Clock,
        certificate: Option<(PathBuf, PathBuf)>,
    ) -> Result<ClientConfigs, Error> {
        let mut roots = self.roots();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build();
        let chains = chains.map_err(|error| rustls::Error::General(error.to_string()))?;
        let verifier = Arc::new(ServerVerifier { trust: self, chains });
        let sessions = Arc::<Sessions>::default();
        let config = |versions| -> Result<_, Error> {
            let builder = ClientConfig::builder_with_details(provider(), Arc::new(clock.clone()));
            let builder = builder
                .with_protocol_versions(versions)?
                .dangerous()
                .with_custom_certificate_verifier(verifier.clone());
            let mut config = match &certificate {
                None => builder.with_no_client_auth(),
                Some((chain, key)) => {
                    builder.with_client_auth_cert(read_certificates(chain)?, read_key(key)?).map_err(|error| {
                        Error::Unusable(key.clone(), format!("it is not the key of {}: {error}", chain.display()))
                    })?
                }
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
    chains: Arc<WebPkiServerVerifier>,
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
            return self.chains.verify_server_cert(certificate, intermediates, name, ocsp, now);
        };
        // Self-signed certificates often have a common name and nothing else.
        let named = matches!(pinned.subject_alternative_name(), Ok(None)) && has_common_name(&pinned, &name.to_str());
        if !named {
            rustls::client::verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
