//! AUTH, PBSZ, PROT and CCC: what TLS covers.

use super::{link::Link, replies::syntax};
use crate::{
    ftp::wire::{Reply, Security},
    message::Failure,
    odf::{Client, Policy},
    tls::Use,
};
use std::time::Duration;

/// What TLS protects before any PROT.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Covering {
    Control,
    ControlAndData,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Protection {
    /// The session has been under TLS.
    secured: bool,
    buffer_size_set: bool,
    /// PROT P is in force.
    private_data: bool,
    /// The client has chosen with PROT.
    level_chosen: bool,
    /// CCC has ended TLS on the control connection, so the data's protection can no longer be changed.
    pub cleared: bool,
}

impl Protection {
    /// Protects data without waiting for PBSZ and PROT.
    pub fn assume_private(&mut self) {
        (self.buffer_size_set, self.private_data) = (true, true);
    }

    /// Data is in clear only because the client, under TLS, has not said PROT. It may believe that data is protected.
    pub fn may_be_mistaken(self) -> bool {
        self.secured && !self.private_data && !self.level_chosen
    }

    /// Lines for STAT.
    pub fn shown(self) -> Vec<String> {
        let values = format!(" AUTH=SSL  PROT={}  PBSZ=00000", if self.private_data { 'P' } else { 'C' });
        if self.secured { vec!["Security Values (SSL):".into(), values] } else { Vec::new() }
    }
}

impl Link {
    fn security(&self, purpose: Use) -> Option<Security> {
        Some(Security::Accept(self.live.tls.as_ref()?.get(purpose).clone()))
    }

    /// How a data connection is to be protected, if it is.
    pub fn data_security(&self, purpose: Use) -> Option<Security> {
        self.security(purpose).filter(|_| self.protection.private_data)
    }

    /// Answers AUTH. `TLS-P` comes from the drafts before RFC 4217, and protects data without PROT. They say the same of
    /// `SSL`, but under Connect:Enterprise that leaves data in clear, and partners' scripts rely on it.
    pub fn may_start_tls(&self, mechanism: &str) -> Result<Covering, Reply> {
        Err(match mechanism.to_ascii_uppercase().as_str() {
            "" => syntax("Invalid Parameter found."),
            several if several.contains(' ') => syntax("Too many parameters."),
            "TLS" | "SSL" | "TLS-C" | "TLS-P" if self.control.tls().is_some() => {
                Reply::new(503, "AUTH rejected. TLS is already in use.")
            }
            "TLS" | "SSL" | "TLS-C" if self.live.tls.is_some() => return Ok(Covering::Control),
            "TLS-P" if self.live.tls.is_some() => return Ok(Covering::ControlAndData),
            _ => Reply::new(534, "The named security mechanism is not supported."),
        })
    }

    /// Runs the handshake. If it fails the connection is lost.
    pub async fn start_tls(mut self, covering: Covering, limit: Duration) -> Option<Self> {
        let (security, server, address) = (self.security(Use::Control)?, self.server.clone(), self.seat.address);
        let handshake = server.exchange.clock.within(Some(limit), self.control.secure(&security));
        match self.seat.shutdown.draining.run_until_cancelled(handshake).await?? {
            Ok(control) => {
                (self.control, self.protection.secured) = (control, true);
                if covering == Covering::ControlAndData {
                    self.protection.assume_private();
                }
                Some(self)
            }
            Err(error) => {
                server.door.record_refusal(
                    "",
                    address,
                    Failure::SESSION_ERROR,
                    format_args!("the TLS handshake failed: {error}"),
                );
                None
            }
        }
    }

    pub fn may_clear(&self, remote: &Client) -> Result<(), Reply> {
        match remote.ccc_policy {
            _ if self.control.tls().is_none() => Err(Reply::new(533, "CCC Command invalid.")),
            Policy::Disallowed => Err(Reply::new(534, "CCC not allowed by Server.")),
            _ => Ok(()),
        }
    }

    /// Carries out CCC. If that fails the connection is lost.
    pub async fn clear(mut self) -> Option<Self> {
        self.reply(Reply::new(200, "CCC command accepted.")).await;
        self.control = tokio::time::timeout(Duration::from_secs(10), self.control.clear()).await.ok()?.ok()?;
        self.protection.cleared = true;
        Some(self)
    }

    pub fn may_open_data(&self, remote: &Client) -> Result<(), Reply> {
        let uncleared = remote.ccc_policy == Policy::Required && self.control.tls().is_some();
        if uncleared { Err(Reply::new(550, "Local policy requires CCC to be active.")) } else { Ok(()) }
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
                (self.protection.private_data, self.protection.level_chosen) = (level == "P", true);
                Reply::new(200, "Data protection level accepted.")
            }
            "S" | "E" => Reply::new(536, "PROT error. Data channel protection level not supported."),
            _ => syntax("Parameter invalid."),
        }
    }
}
