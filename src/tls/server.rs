//! The server's side of TLS. A data connection can resume its control connection's session any
//! number of times, with the one ticket that the client has.

use super::{Error, Identity, provider, signature};
use crate::{clock::Clock, odf::Tls, site::Site};
use rustls::{
    DigitallySignedStruct, DistinguishedName, NamedGroup, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, UnixTime},
    server::{
        ProducesTickets, ServerSessionMemoryCache, StoresServerSessions,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::SingleCertAndKey,
};
use std::{io, sync::Arc, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{LazyConfigAcceptor, server::TlsStream};

#[derive(Debug, Clone, Copy)]
pub enum Use {
    Control,
    Download,
    Upload,
}

/// rustls takes P-384 from any client that lists it, which costs most of them a round trip and a slow key
/// exchange on every data connection. So only a client that puts it before the quicker groups is offered it.
#[derive(Clone)]
pub struct Acceptor {
    pub usual: Arc<ServerConfig>,
    with_p384: Arc<ServerConfig>,
}

impl Acceptor {
    pub async fn accept<S: AsyncRead + AsyncWrite + Unpin>(&self, socket: S) -> io::Result<TlsStream<S>> {
        let start = LazyConfigAcceptor::new(rustls::server::Acceptor::default(), socket).await?;
        let quick =
            |group: &NamedGroup| self.usual.crypto_provider().kx_groups.iter().any(|ours| ours.name() == *group);
        let hello = start.client_hello();
        let mut first_choices = hello.named_groups().unwrap_or_default().iter().take_while(|group| !quick(group));
        let config =
            if first_choices.any(|group| *group == NamedGroup::secp384r1) { &self.with_p384 } else { &self.usual };
        start.into_stream(config.clone()).await
    }
}

pub struct Acceptors([Acceptor; 3]);

impl Acceptors {
    /// With `ask_for_certificate`, clients are asked for one on the control connection.
    pub fn new(site: &Site, settings: &Tls, ask_for_certificate: bool, clock: &Clock) -> Result<Self, Error> {
        let identity = Arc::new(SingleCertAndKey::from(Identity::of_site(site, settings).load()?));
        let mut quick = (*provider()).clone();
        quick.kx_groups.retain(|group| group.name() != NamedGroup::secp384r1);
        let builder = |provider| ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let builders = [builder(Arc::new(quick))?, builder(provider())?];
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
            let [usual, with_p384] = builders.clone().map(|builder| {
                let mut config =
                    builder.with_client_cert_verifier(verifier.clone()).with_cert_resolver(identity.clone());
                config.ignore_client_order = true;
                (config.ticketer, config.session_storage) = (resumption.clone(), resumption.clone());
                config.send_tls13_tickets = tickets_sent;
                Arc::new(config)
            });
            Acceptor { usual, with_p384 }
        };
        // An uploader may never read. A ticket left unread makes its kernel reset the connection on
        // close, and drop data that it has not yet sent.
        Ok(Self([
            acceptor(Some(settings.session_life), 4, ask_for_certificate),
            acceptor(None, 1, false),
            acceptor(None, 0, false),
        ]))
    }

    pub fn get(&self, purpose: Use) -> &Acceptor {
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
