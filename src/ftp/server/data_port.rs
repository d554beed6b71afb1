//! PORT, EPRT, PASV and EPSV, and opening the data connection that they set up.
//!
//! Data connections are made and taken only with the client's real address, unless the
//! remote has FTP_ALLOW_FOREIGN_DATA.

use super::{
    passive,
    replies::Broken,
    session::{Answer, Session},
};
use crate::{
    ftp::wire::{self, Data, Listener, Reply, address, with_retries},
    odf::Ports,
    tls::Use,
};
use std::{
    io::{self, ErrorKind},
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    time::Duration,
};

/// How long the connection, and then its TLS handshake, may take.
const OPENING_TIME: Duration = Duration::from_secs(60);

enum Endpoint {
    Active(SocketAddr),
    Passive(Listener),
}

#[derive(Default)]
pub struct DataPort {
    /// Serves one transfer.
    next: Option<Endpoint>,
    /// The client has said EPSV ALL.
    only_epsv: bool,
}

impl Session {
    fn allowed_peer(&self) -> Option<IpAddr> {
        (!self.remote.foreign_data).then_some(self.link.seat.address.ip())
    }

    /// L-1 is a port to connect from. Sessions could not share it to listen on.
    fn port_ranges(&self, active: bool) -> Vec<RangeInclusive<u16>> {
        if let Some(own) = self.link.live.passive.ports.as_ref().filter(|_| !active) {
            return own.clone();
        }
        let below = self.link.control.local.port() - 1;
        match &self.remote.data_ports.ports {
            Ports::Ranges(ranges) => ranges.clone(),
            Ports::BelowListener if active => vec![below..=below],
            _ => Vec::new(),
        }
    }

    /// Forgets the last endpoint, so that a refused command does not leave it in force.
    fn new_endpoint(&mut self, verb: &str) -> Result<(), Reply> {
        self.data_port.next = None;
        self.link.may_open_data(&self.remote)?;
        if self.data_port.only_epsv && verb != "EPSV" {
            Err(Reply::new(503, "Only EPSV may follow EPSV ALL."))
        } else {
            Ok(())
        }
    }

    pub fn set_active(&mut self, verb: &str, argument: &str) -> Answer {
        self.new_endpoint(verb)?;
        let parsed =
            if verb == "PORT" { address::parse_six_numbers(argument) } else { address::parse_extended(argument) };
        let target = parsed.ok_or_else(|| Reply::new(501, "Syntax Error. Invalid IP address."))?;
        if self.allowed_peer().is_some_and(|peer| peer != target.ip()) {
            return Err(Reply::new(
                501,
                format!("{verb} rejected. The address is not the control connection's. Use passive mode."),
            ));
        }
        if target.port() < 1024 {
            return Err(Reply::new(501, format!("{verb} rejected. The port is below 1024.")));
        }
        self.data_port.next = Some(Endpoint::Active(target));
        Ok(Reply::new(200, format!("{verb} request OK ({argument}).")))
    }

    pub async fn set_passive(&mut self, verb: &str, argument: &str) -> Answer {
        self.new_endpoint(verb)?;
        if argument.eq_ignore_ascii_case("ALL") {
            self.data_port.only_epsv = true;
            return Ok(Reply::new(200, "EPSV ALL accepted."));
        }
        let family = if self.link.called().is_ipv4() { "1" } else { "2" };
        if !["", family].contains(&argument) {
            return Err(Reply::new(522, format!("Network protocol not supported, use ({family})")));
        }
        let (local, advertised) = self.link.passive_addresses(verb == "EPSV")?;
        let ranges = self.port_ranges(false);
        let listen =
            with_retries(&self.remote.data_ports, self.link.clock(), || async { wire::listen(local, &ranges) });
        let listener = self
            .link
            .seat
            .shutdown
            .draining
            .run_until_cancelled(listen)
            .await
            .unwrap_or(Err(ErrorKind::Interrupted.into()));
        let (port, listener) = listener.and_then(|listener| Ok((listener.port()?, listener))).map_err(|error| {
            Reply::new(
                425,
                match error.kind() {
                    ErrorKind::AddrInUse => "Cannot open passive connection in Port Range.",
                    _ => "PASV failed. Session continuing.",
                },
            )
        })?;
        self.data_port.next = Some(Endpoint::Passive(listener));
        Ok(match advertised {
            Some(ip) => Reply::new(227, format!("Entering Passive Mode ({}).", address::six_numbers(ip, port))),
            None => Reply::new(229, format!("Entering Extended Passive Mode (|||{port}|)")),
        })
    }

    /// A refused transfer leaves the endpoint open. Closing it would reset the connection that the
    /// client has already made, and the client would report that in place of the refusal.
    pub fn require_endpoint(&self) -> Result<(), Reply> {
        self.link.may_open_data(&self.remote)?;
        if self.data_port.next.is_some() { Ok(()) } else { Err(Reply::new(425, "Send PORT or PASV first.")) }
    }

    pub async fn open_data(&mut self, purpose: Use) -> Result<Data, Broken> {
        let endpoint = self.data_port.next.take().ok_or(Broken::Connect(ErrorKind::NotConnected.into()))?;
        let (remote, clock, local) = (self.remote.clone(), self.link.clock().clone(), self.link.control.local);
        let (peer, ranges, security) = (self.allowed_peer(), self.port_ranges(true), self.link.data_security(purpose));
        let limit = Some(remote.idle_time.map_or(OPENING_TIME, |idle| idle.min(OPENING_TIME)));
        let in_time = |tcp: Option<io::Result<_>>| tcp.unwrap_or(Err(ErrorKind::TimedOut.into()));
        let server = self.link.server.clone();
        let connect = async {
            match endpoint {
                Endpoint::Passive(listener) => {
                    in_time(clock.within(limit, passive::accept(listener, peer, &server.exchange)).await)
                }
                Endpoint::Active(target) => {
                    let dial = || async { in_time(clock.within(limit, wire::dial(local, &ranges, target)).await) };
                    with_retries(&remote.data_ports, &clock, dial).await
                }
            }
        };
        let tcp = self.link.during(None, true, connect).await?.map_err(Broken::Connect)?;
        let opened =
            self.link.during(limit, true, Data::open(tcp, security.as_ref(), self.link.control.trace.clone())).await?;
        opened.map_err(if security.is_some() { Broken::Tls } else { Broken::Connect })
    }
}
