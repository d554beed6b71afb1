//! SNMPTRAP: one SNMPv2c trap (RFC 3416), in one datagram that nobody acknowledges.

use super::{
    language::Trap,
    perform::{Outcome, Run},
};
use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::LazyLock,
    time::{Duration, Instant},
};
use tokio::net::{UdpSocket, lookup_host};

/// In bytes, so that the trap fits an Ethernet frame.
const MAX_TEXT: usize = 1000;
const LOOKUP_TIME: Duration = Duration::from_secs(10);
const UP_TIME: [u32; 9] = [1, 3, 6, 1, 2, 1, 1, 3, 0];
const TRAP_OID: [u32; 11] = [1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0];

const INTEGER: u8 = 0x02;
const OCTETS: u8 = 0x04;
const OBJECT_ID: u8 = 0x06;
const SEQUENCE: u8 = 0x30;
const TIME_TICKS: u8 = 0x43;
const TRAP_PDU: u8 = 0xA7;

pub static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    match content.len() {
        short @ ..128 => [&[tag, short as u8], content].concat(),
        long => [&[tag, 0x82, (long >> 8) as u8, long as u8], content].concat(),
    }
}

fn number(tag: u8, value: u32) -> Vec<u8> {
    // One bit more than the value needs, for the sign.
    let length = (32 - value.leading_zeros() as usize) / 8 + 1;
    element(tag, &u64::from(value).to_be_bytes()[8 - length..])
}

/// There are at least two arcs, and the second is below 40.
fn object_id(arcs: &[u32]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for arc in [arcs[0] * 40 + arcs[1]].iter().chain(&arcs[2..]) {
        let higher = [28, 21, 14, 7].into_iter().map(|shift| arc >> shift).filter(|part| *part > 0);
        bytes.extend(higher.map(|part| part as u8 | 0x80).chain([*arc as u8 & 0x7F]));
    }
    element(OBJECT_ID, &bytes)
}

fn encode(trap: &Trap, community: &str, ticks: u32, text: &str, event_id: &str) -> Vec<u8> {
    let under = |arcs: &[u32]| [&trap.oid, arcs].concat();
    let binding = |name: &[u32], value: Vec<u8>| element(SEQUENCE, &[object_id(name), value].concat());
    let bindings = [
        binding(&UP_TIME, number(TIME_TICKS, ticks)),
        binding(&TRAP_OID, object_id(&under(&trap.groups))),
        binding(&under(&[3, 1]), element(OCTETS, &text.as_bytes()[..text.floor_char_boundary(MAX_TEXT)])),
        binding(&under(&[3, 2]), element(OCTETS, event_id.as_bytes())),
    ];
    let request = number(INTEGER, crc32fast::hash(event_id.as_bytes()) >> 1);
    let unit = [request, number(INTEGER, 0), number(INTEGER, 0), element(SEQUENCE, &bindings.concat())].concat();
    element(SEQUENCE, &[number(INTEGER, 1), element(OCTETS, community.as_bytes()), element(TRAP_PDU, &unit)].concat())
}

async fn send(trap: &Trap, datagram: &[u8]) -> io::Result<()> {
    let addresses = lookup_host((trap.host.as_str(), trap.port)).await?;
    let to = addresses.min_by_key(SocketAddr::is_ipv6).ok_or(io::ErrorKind::AddrNotAvailable)?;
    let any: IpAddr = if to.is_ipv6() { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    UdpSocket::bind((any, 0)).await?.send_to(datagram, to).await.map(drop)
}

impl Run<'_> {
    pub async fn trap(&self, trap: &Trap) -> Outcome {
        // Hundredths of a second, which wrap round by definition.
        let ticks = (STARTED.elapsed().as_millis() / 10) as u32;
        let community = self.agents.site.reveal(&trap.community)?;
        let datagram = encode(trap, &community, ticks, &self.fill(&trap.text)?, &self.event.id);
        let sent = self.agents.exchange.clock.within(Some(LOOKUP_TIME), send(trap, &datagram)).await;
        Ok(sent.unwrap_or(Err(io::ErrorKind::TimedOut.into())).map_err(|error| format!("{}: {error}", trap.host))?)
    }
}

#[cfg(test)]
#[test]
fn values_are_encoded_as_x690_says() {
    assert_eq!(number(INTEGER, 0), [2, 1, 0]);
    assert_eq!(number(INTEGER, 128), [2, 2, 0, 128]);
    assert_eq!(number(TIME_TICKS, u32::MAX), [0x43, 5, 0, 255, 255, 255, 255]);
    assert_eq!(object_id(&[1, 3, 8072, 16384, 0]), [6, 7, 0x2B, 0xBF, 0x08, 0x81, 0x80, 0, 0]);
    assert_eq!(element(OCTETS, &[7; 300])[..5], [4, 0x82, 1, 44, 7]);
}
