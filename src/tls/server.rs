//! The server's side of TLS. A data connection can resume its control connection's session any
//! number of times, with the one ticket that the client has.

use super::{Error, provider, read_certificates, read_key};
use crate::{clock::Clock, odf::Tls, site::Site};
use rustls::{
    ServerConfig,
    server::{ProducesTickets, ServerSessionMemoryCache, StoresServerSessions},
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
    pub fn new(site: &Site, settings: &Tls, clock: &Clock) -> Result<Self, Error> {
        let (certificate, key) = (site.path(&settings.cert_file), site.path(&settings.key_file));
        let mut base = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(read_certificates(&certificate)?, read_key(&key)?)
            .map_err(|error| Error::Unusable(key, format!("it does not go with {}: {error}", certificate.display())))?;
        base.ignore_client_order = true;
        let tickets = rustls::crypto::aws_lc_rs::Ticketer::new()?;
        let sessions = ServerSessionMemoryCache::new(4096);
        let acceptor = |life, tickets_sent| {
            let resumption = Arc::new(Resumption {
                tickets: tickets.clone(),
                sessions: sessions.clone(),
                clock: clock.clone(),
                life,
            });
            let mut config = base.clone();
            (config.ticketer, config.session_storage) = (resumption.clone(), resumption);
            config.send_tls13_tickets = tickets_sent;
            TlsAcceptor::from(Arc::new(config))
        };
        // An uploader may never read. A ticket left unread makes its kernel reset the connection on
        // close, and drop data that it has not yet sent.
        Ok(Self([acceptor(Some(settings.session_life), 4), acceptor(None, 1), acceptor(None, 0)]))
    }

    pub fn get(&self, purpose: Use) -> &TlsAcceptor {
        &self.0[purpose as usize]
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
