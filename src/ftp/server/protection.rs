//! AUTH, PBSZ and PROT: what TLS covers.

use super::{link::Link, replies::syntax};
use crate::{
    ftp::wire::{Reply, Security},
    message::{self, Failure},
    odf::{Client, Policy},
    repository::{Activity, Function, Kind},
    tls::Use,
};
use std::time::Duration;

#[derive(Debug, Clone, Copy, Default)]
pub struct Protection {
    pub buffer_size_set: bool,
    /// PROT P is in force.
    pub private_data: bool,
}

impl Link {
    fn security(&self, purpose: Use) -> Option<Security> {
        Some(Security::Accept(self.server.tls.as_ref()?.get(purpose).clone()))
    }

    /// How a data connection is to be protected, if it is.
    pub fn data_security(&self, purpose: Use) -> Option<Security> {
        self.security(purpose).filter(|_| self.protection.private_data)
    }

    pub fn may_start_tls(&self, mechanism: &str) -> Result<(), Reply> {
        Err(match mechanism.to_ascii_uppercase().as_str() {
            "" => syntax("Invalid Parameter found."),
            several if several.contains(' ') => syntax("Too many parameters."),
            "TLS" | "SSL" | "TLS-C" | "TLS-P" if self.control.tls().is_some() => {
                Reply::new(503, "AUTH rejected. TLS is already in use.")
            }
            "TLS" | "SSL" | "TLS-C" | "TLS-P" if self.server.tls.is_some() => return Ok(()),
            _ => Reply::new(534, "The named security mechanism is not supported."),
        })
    }

    /// Runs the handshake. If it fails the connection is lost.
    pub async fn start_tls(mut self, limit: Duration) -> Option<Self> {
        self.reply(Reply::new(234, "AUTH SSL OK.")).await;
        let (security, server, address) = (self.security(Use::Control)?, self.server.clone(), self.control.peer);
        let handshake = server.exchange.clock.within(Some(limit), self.control.secure(&security));
        match server.shutdown.draining.run_until_cancelled(handshake).await?? {
            Ok(control) => {
                self.control = control;
                Some(self)
            }
            Err(error) => {
                let (exchange, cause) = (&server.exchange, format!("the TLS handshake failed: {error}"));
                exchange.console.say(message::logon_refused("(none)", address, &cause));
                let record = Activity::new(exchange.clock.now(), Kind::RcDetail).doing(Function::Conn).saying(cause);
                exchange
                    .repository
                    .log(Activity { address: Some(address.to_string()), ..record.failed(Failure::SESSION_ERROR) });
                None
            }
        }
    }

    pub fn pbsz(&mut self, size: &str) -> Reply {
        if size.parse::<u32>().is_err() {
            return syntax("Parameter invalid.");
        }
        if self.control.tls().is_none() {
            return Reply::new(503, "PBSZ error. Send AUTH TLS first.");
        }
        self.protection.buffer_size_set = true;
        Reply::new(200, "PBSZ=0.")
    }

    pub fn prot(&mut self, level: &str, remote: &Client) -> Reply {
        match level {
            "P" | "C" if !self.protection.buffer_size_set => {
                Reply::new(503, "PROT error. Protection buffer size has not been negotiated.")
            }
            "C" if remote.tls_policy == Policy::Required => {
                Reply::new(534, "PROT error. Local policy requires PROT P.")
            }
            "P" | "C" => {
                self.protection.private_data = level == "P";
                Reply::new(200, "Data protection level accepted.")
            }
            "S" | "E" => Reply::new(536, "PROT error. Data channel protection level not supported."),
            _ => syntax("Parameter invalid."),
        }
    }
}
