//! The server's side of TLS. A data connection can resume its control connection's session any
//! number of times, with the one ticket that the client has.

use super::{Error, provider, read_certificates, read_key};
use crate::{clock::Clock, odf::Tls, site::Site};
use rustls::{
    DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, UnixTime},
    server::{
        ProducesTickets, ServerSessionMemoryCache, StoresServerSessions,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::{CertifiedKey, SingleCertAndKey},
};
use std::{sync::Arc, time::Duration};
use tokio_rustls::TlsAcceptor;

#[derive(Debug, Clone, Copy)]
pub enum Use {
    Control,
    Download,
    Upload,
}

pub struct Acceptors([TlsAcceptor; 3]);

impl Acceptors {
    /// With `ask_for_certificate`, clients are asked for one on the control connection.
    pub fn new(site: &Site, settings: &Tls, ask_for_certificate: bool, clock: &Clock) -> Result<Self, Error> {
        let (certificate, key) = (site.path(&settings.cert_file), site.path(&settings.key_file));
        let identity = CertifiedKey::from_der(read_certificates(&certificate)?, read_key(&key)?, &provider());
        let unfit = |error| Error::Unusable(key, format!("it does not go with {}: {error}", certificate.display()));
        let identity = Arc::new(SingleCertAndKey::from(identity.map_err(unfit)?));
        let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
        let tickets = rustls::crypto::aws_lc_rs::Ticketer::new()?;
        let sessions = ServerSessionMemoryCache::new(4096);
        let acceptor = |life, tickets_sent, ask| {
            let resumption = Arc::new(Resumption {
                tickets: tickets.clone(),
                sessions: sessions.clone(),
                clock: clock.clone(),
                life,
            });
            let verifier = Arc::new(AnyCertificate { ask, algorithms: provider().signature_verification_algorithms });
            let mut config = builder.clone().with_client_cert_verifier(verifier).with_cert_resolver(identity.clone());
            config.ignore_client_order = true;
            (config.ticketer, config.session_storage) = (resumption.clone(), resumption);
            config.send_tls13_tickets = tickets_sent;
            TlsAcceptor::from(Arc::new(config))
        };
        // An uploader may never read. A ticket left unread makes its kernel reset the connection on
        // close, and drop data that it has not yet sent.
        Ok(Self([
            acceptor(Some(settings.session_life), 4, ask_for_certificate),
            acceptor(None, 1, false),
            acceptor(None, 0, false),
        ]))
    }

    pub fn get(&self, purpose: Use) -> &TlsAcceptor {
        &self.0[purpose as usize]
    }
}

/// The handshake proves only that the client holds its certificate's key. Whether the certificate
/// counts depends on the remote, which is not known until USER; `Trust::verify_client` decides then.
#[derive(Debug)]
struct AnyCertificate {
    ask: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ClientCertVerifier for AnyCertificate {
    fn offer_client_auth(&self) -> bool {
        self.ask
    }

    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// Dates each ticket and session, so that SSL_TIMEOUT can bound new control connections without
/// cutting off the data connections of a long session.
#[derive(Debug)]
struct Resumption {
    tickets: Arc<dyn ProducesTickets>,
    sessions: Arc<ServerSessionMemoryCache>,
    clock: Clock,
    life: Option<Duration>,
}

impl Resumption {
    fn dated(&self, session: &[u8]) -> Vec<u8> {
        [&self.clock.now().as_second().to_be_bytes(), session].concat()
    }

    fn if_fresh(&self, dated: Vec<u8>) -> Option<Vec<u8>> {
        let (made, session) = dated.split_first_chunk()?;
        let age = self.clock.now().as_second().abs_diff(i64::from_be_bytes(*made));
        self.life.is_none_or(|life| age < life.as_secs()).then(|| session.to_vec())
    }
}

impl ProducesTickets for Resumption {
    fn enabled(&self) -> bool {
        true
    }

    fn lifetime(&self) -> u32 {
        self.tickets.lifetime()
    }

    fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>> {
        self.tickets.encrypt(&self.dated(plain))
    }

    fn decrypt(&self, cipher: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.tickets.decrypt(cipher)?)
    }
}

impl StoresServerSessions for Resumption {
    fn put(&self, key: Vec<u8>, value: Vec<u8>) -> bool {
        self.sessions.put(key, self.dated(&value))
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.sessions.get(key)?)
    }

    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.sessions.take(key)?)
    }

    fn can_cache(&self) -> bool {
        true
    }
}
