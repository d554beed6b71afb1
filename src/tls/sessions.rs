//! The TLS sessions that one FTP session's data connections can resume.

use parking_lot::Mutex;
use rustls::{
    NamedGroup,
    client::{ClientSessionStore, Tls12ClientSessionValue, Tls13ClientSessionValue},
    pki_types::ServerName,
};
use std::collections::VecDeque;

const MAX_TICKETS: usize = 8;

/// It serves one server, and unlike rustls's own store it can tell when the tickets have run out.
#[derive(Debug, Default)]
pub struct Sessions(Mutex<Stored>);

#[derive(Debug, Default)]
struct Stored {
    group: Option<NamedGroup>,
    tls_1_2: Option<Tls12ClientSessionValue>,
    /// Oldest first. rustls uses a ticket up, and offers no way to copy one.
    tickets: VecDeque<Tls13ClientSessionValue>,
    had_tickets: bool,
}

impl Sessions {
    /// The server has given TLS 1.3 tickets, and all of them are used.
    pub fn is_out_of_tickets(&self) -> bool {
        let stored = self.0.lock();
        stored.had_tickets && stored.tickets.is_empty()
    }

    /// Forgets everything, for a new control connection.
    pub fn clear(&self) {
        *self.0.lock() = Stored::default();
    }
}

impl ClientSessionStore for Sessions {
    fn set_kx_hint(&self, _: ServerName<'static>, group: NamedGroup) {
        self.0.lock().group = Some(group);
    }

    fn kx_hint(&self, _: &ServerName<'_>) -> Option<NamedGroup> {
        self.0.lock().group
    }

    fn set_tls12_session(&self, _: ServerName<'static>, session: Tls12ClientSessionValue) {
        self.0.lock().tls_1_2 = Some(session);
    }

    fn tls12_session(&self, _: &ServerName<'_>) -> Option<Tls12ClientSessionValue> {
        self.0.lock().tls_1_2.clone()
    }

    fn remove_tls12_session(&self, _: &ServerName<'static>) {
        self.0.lock().tls_1_2 = None;
    }

    fn insert_tls13_ticket(&self, _: ServerName<'static>, ticket: Tls13ClientSessionValue) {
        let mut stored = self.0.lock();
        if stored.tickets.len() == MAX_TICKETS {
            stored.tickets.pop_front();
        }
        stored.tickets.push_back(ticket);
        stored.had_tickets = true;
    }

    fn take_tls13_ticket(&self, _: &ServerName<'static>) -> Option<Tls13ClientSessionValue> {
        self.0.lock().tickets.pop_back()
    }
}
