//! The PROXY protocol, versions 1 and 2, by which a load balancer says whose connection it passes on.
//!
//! What is trusted: a header is read only from an address in PROXY_ADDRESSES, and from those it is required. Nothing is
//! told apart by how it looks, so nobody else can claim an address, and a header can never pass for a batch's data.

use crate::clock::Clock;
use ppp::{v1, v2};
use std::{io, net::SocketAddr, time::Duration};
use tokio::{io::AsyncReadExt, net::TcpStream};

const HEADER_TIME: Duration = Duration::from_secs(5);
/// The protocol's own limit for version 1.
const MAX_LINE: usize = 107;
/// Version 2 may carry fields that we do not use.
const MAX_HEADER: usize = 4096;
/// The part of version 2 that ends in the length of the rest.
const FIXED_PART: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Direct,
    /// Through a balancer, which the peer reached at this address.
    Relayed {
        called: SocketAddr,
    },
    /// The balancer itself, checking our health.
    Balancer,
}

#[derive(Debug, thiserror::Error)]
pub enum BadHeader {
    #[error("it sent no PROXY header")]
    Missing,
    #[error("no whole PROXY header came in {} seconds", HEADER_TIME.as_secs())]
    Late,
    #[error("its PROXY header is longer than {0} bytes")]
    TooLong(usize),
    #[error("its PROXY header is malformed: {0}")]
    Malformed(String),
    /// As a check that only connects is.
    #[error("it was closed")]
    Closed(#[from] io::Error),
}

/// An IPv4 peer of a dual-stack listener is an IPv4 peer.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    if address.ip().to_canonical().is_ipv4() { (address.ip().to_canonical(), address.port()).into() } else { address }
}

/// Takes the header, and no byte more, off a connection from `balancer`. Returns the real peer.
pub async fn read_header(
    tcp: &mut TcpStream,
    balancer: SocketAddr,
    clock: &Clock,
) -> Result<(SocketAddr, Origin), BadHeader> {
    let read = async {
        let mut start = [0; v1::PROTOCOL_PREFIX.len()];
        tcp.read_exact(&mut start).await?;
        if start == v1::PROTOCOL_PREFIX.as_bytes() {
            read_text(tcp, start.into()).await
        } else if v2::PROTOCOL_PREFIX.starts_with(&start) {
            read_binary(tcp, start.into()).await
        } else {
            Err(BadHeader::Missing)
        }
    };
    let ends = clock.within(Some(HEADER_TIME), read).await.ok_or(BadHeader::Late)??;
    Ok(match ends.map(|ends| ends.map(canonical)) {
        // In version 1 HAProxy's checks name the ends of their own connection.
        Some([peer, called]) if peer != balancer => (peer, Origin::Relayed { called }),
        _ => (balancer, Origin::Balancer),
    })
}

/// The source and the destination, if the header has them.
type Ends = Option<[SocketAddr; 2]>;

macro_rules! ends {
    ($pair:ident) => {
        Some([
            ($pair.source_address, $pair.source_port).into(),
            ($pair.destination_address, $pair.destination_port).into(),
        ])
    };
}

fn malformed(cause: impl ToString) -> BadHeader {
    BadHeader::Malformed(cause.to_string())
}

async fn read_text(tcp: &mut TcpStream, mut line: Vec<u8>) -> Result<Ends, BadHeader> {
    while !line.ends_with(b"\n") {
        if line.len() == MAX_LINE {
            return Err(BadHeader::TooLong(MAX_LINE));
        }
        let ahead = &mut [0; MAX_LINE][line.len()..];
        let waiting = tcp.peek(ahead).await?;
        // With nothing waiting the connection has ended, which reading one byte reports.
        let ours = memchr::memchr(b'\n', &ahead[..waiting]).map_or(waiting.max(1), |at| at + 1);
        tcp.read_exact(&mut ahead[..ours]).await?;
        line.extend(&ahead[..ours]);
    }
    Ok(match v1::Header::try_from(&line[..]).map_err(malformed)?.addresses {
        v1::Addresses::Tcp4(pair) => ends!(pair),
        v1::Addresses::Tcp6(pair) => ends!(pair),
        v1::Addresses::Unknown => None,
    })
}

async fn read_binary(tcp: &mut TcpStream, mut bytes: Vec<u8>) -> Result<Ends, BadHeader> {
    let mut fill = async |bytes: &mut Vec<u8>, length| {
        let had = bytes.len();
        bytes.resize(length, 0);
        tcp.read_exact(&mut bytes[had..]).await
    };
    fill(&mut bytes, FIXED_PART).await?;
    let length = FIXED_PART + usize::from(u16::from_be_bytes([bytes[FIXED_PART - 2], bytes[FIXED_PART - 1]]));
    if length > MAX_HEADER {
        return Err(BadHeader::TooLong(MAX_HEADER));
    }
    fill(&mut bytes, length).await?;
    let header = v2::Header::try_from(&bytes[..]).map_err(malformed)?;
    Ok(match header.addresses {
        _ if header.command == v2::Command::Local => None,
        v2::Addresses::IPv4(pair) => ends!(pair),
        v2::Addresses::IPv6(pair) => ends!(pair),
        v2::Addresses::Unix(_) | v2::Addresses::Unspecified => None,
    })
}
