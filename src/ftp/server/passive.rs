//! Where a passive data connection is sent, and whose it is, when a NAT or a load balancer stands in between.
//!
//! A proxy acknowledges data that the client may never get, and may turn a reset into an orderly close. The promises
//! rest on those signs, so data passes a proxy only under FTP_PROXY_DATA=YES.

use super::link::Link;
use crate::{
    door::{Origin, read_header},
    exchange::Exchange,
    ftp::wire::{Listener, Reply},
    odf::{Ftp, PerNode},
    site::Site,
};
use std::{
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
    ops::RangeInclusive,
    time::Duration,
};
use tokio::net::TcpStream;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unset(String);

/// This node's own values.
pub struct Passive {
    /// FTP_PASV_ADDRESS
    address: Option<Ipv4Addr>,
    /// FTP_PASV_PORTS
    pub ports: Option<Vec<RangeInclusive<u16>>>,
}

fn look_up<T>(site: &Site, keyword: &str, value: &Option<PerNode<T>>, expected: &str) -> Result<Option<T>, Unset> {
    let Some(value) = value else { return Ok(None) };
    let unset = |cause| Unset(format!("{keyword}={}: {cause}", value.written()));
    let text = site.read_secret(&value.source).map_err(unset)?;
    (value.parse)(text.trim()).map(Some).ok_or_else(|| unset(format!("it does not hold {expected}")))
}

impl Passive {
    pub fn of(site: &Site, settings: &Ftp) -> Result<Self, Unset> {
        Ok(Self {
            address: look_up(site, "FTP_PASV_ADDRESS", &settings.pasv_address, "an IPv4 address")?,
            ports: look_up(site, "FTP_PASV_PORTS", &settings.pasv_ports, "up to five ranges as low-high")?,
        })
    }
}

impl Link {
    /// The address that the client connected to.
    pub fn called(&self) -> IpAddr {
        self.seat.called.unwrap_or(self.control.local).ip()
    }

    /// Where to listen, and the address that PASV gives. EPSV gives none.
    pub fn passive_addresses(&self, extended: bool) -> Result<(SocketAddr, Option<Ipv4Addr>), Reply> {
        let (local, called, Passive { address, ports }) = (self.control.local, self.called(), &self.live.passive);
        // A balancer can tell which node a data connection is for only by its port.
        let reached = if ports.is_some() { called } else { local.ip() };
        let told = address.map_or(reached, IpAddr::V4);
        let past_balancer = self.seat.called.is_some() && ports.is_none() && told != called;
        // The balancer may have come in by another interface than the client will.
        let is_other_interface = past_balancer && told != local.ip() && UdpSocket::bind((told, 0)).is_ok();
        let listen = if is_other_interface { SocketAddr::new(told, 0) } else { local };
        match (called, told) {
            (IpAddr::V4(_), _) if extended && past_balancer => {
                Err(Reply::new(502, "EPSV cannot lead past the load balancer. Use PASV."))
            }
            (IpAddr::V6(_), _) if past_balancer => {
                Err(Reply::new(425, "Passive mode cannot lead past the load balancer over IPv6. Use EPRT."))
            }
            _ if extended => Ok((listen, None)),
            (IpAddr::V4(_), IpAddr::V4(told)) => Ok((listen, Some(told))),
            _ => Err(Reply::new(425, "PASV failed. Use EPSV over IPv6.")),
        }
    }
}

/// The first connection whose real peer is `only`, or anyone if that is `None`. Others are reset.
pub async fn accept(listener: Listener, only: Option<IpAddr>, exchange: &Exchange) -> io::Result<TcpStream> {
    loop {
        let ((mut tcp, peer), settings) = (listener.next().await?, exchange.settings());
        let is_client = |peer: SocketAddr| only.is_none_or(|only| only == peer.ip());
        let is_relayed = settings.balancing.is_proxy(peer.ip());
        let is_wanted = match is_relayed {
            false => is_client(peer),
            true => matches!(
                read_header(&mut tcp, peer, &exchange.clock).await,
                Ok((peer, Origin::Relayed { .. })) if is_client(peer)
            ),
        };
        if is_wanted && (!is_relayed || settings.balancing.relays_data) {
            return Ok(tcp);
        }
        let _ = socket2::SockRef::from(&tcp).set_linger(Some(Duration::ZERO));
        if is_wanted {
            return Err(io::Error::other("it came through the load balancer, which needs FTP_PROXY_DATA=YES"));
        }
    }
}
