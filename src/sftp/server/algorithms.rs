//! The SSH algorithms that the server offers. The client's order decides among them.

use crate::{door::Seldom, exchange::Exchange, message};
use parking_lot::Mutex;
use russh::{
    AlgorithmKind, Preferred, cipher,
    client::GexParams,
    compression,
    kex::{
        self,
        dh::groups::{DH_GROUP14, DH_GROUP15, DH_GROUP16, DhGroup},
    },
};
use std::net::SocketAddr;

/// How many characters of a caller's list of algorithms are shown.
const SHOWN: usize = 500;

/// Tells the operator of callers with which no algorithm can be agreed.
#[derive(Default)]
pub struct Mismatches(Mutex<Seldom>);

impl Mismatches {
    pub fn report(&self, exchange: &Exchange, caller: SocketAddr, error: &russh::Error) {
        let russh::Error::NoCommonAlgo { kind, theirs, .. } = error else { return };
        let kind = match kind {
            AlgorithmKind::Kex => "KEY EXCHANGE",
            AlgorithmKind::Key => "HOST KEY",
            AlgorithmKind::Cipher => "CIPHER",
            AlgorithmKind::Mac => "MAC",
            AlgorithmKind::Compression => "COMPRESSION",
        };
        if self.0.lock().is_due(exchange.clock.now()) {
            exchange.console.say(message::no_common_algorithm(caller, kind, format!("{:.SHOWN$}", theirs.join(","))));
        }
    }
}

/// russh's own choice, which has the host key algorithm `ssh-rsa`, and what clients in FIPS mode are limited to.
pub fn offered() -> Preferred {
    let nist = [kex::ECDH_SHA2_NISTP256, kex::ECDH_SHA2_NISTP384, kex::ECDH_SHA2_NISTP521];
    let mut kex = Preferred::DEFAULT.kex.to_vec();
    let first_slow = kex.iter().position(|name| *name == kex::DH_GEX_SHA256).unwrap_or(0);
    kex.splice(first_slow..first_slow, nist);
    Preferred {
        kex: kex.into(),
        cipher: [&Preferred::DEFAULT.cipher[..], &[cipher::AES_128_GCM]].concat().into(),
        // Compression before logon would let a stranger spend our memory.
        compression: (&[compression::NONE, compression::ZLIB_LEGACY]).into(),
        ..Preferred::DEFAULT
    }
}

/// The group for a group exchange: within the client's bounds, and the nearest to its wish. Older Java takes no more than
/// 2,048 bits. More than 4,096 would let a stranger spend much time, so a client that demands it gets that size too.
pub fn group(wish: &GexParams) -> DhGroup {
    let groups = [(2048, DH_GROUP14), (3072, DH_GROUP15), (4096, DH_GROUP16)];
    let allowed = groups.into_iter().filter(|(bits, _)| (wish.min_group_size()..=wish.max_group_size()).contains(bits));
    let distance = |bits: usize| (bits < wish.preferred_group_size(), bits.abs_diff(wish.preferred_group_size()));
    allowed.min_by_key(|(bits, _)| distance(*bits)).map_or(DH_GROUP16, |(_, group)| group)
}

#[cfg(test)]
#[test]
fn a_group_lies_within_the_clients_bounds() {
    let wishes = [(2048, 2048, 2048), (2048, 2048, 8192), (2048, 3072, 3072), (2048, 2500, 3000), (2048, 8192, 8192)];
    let bits = wishes.map(|(least, wish, most)| group(&GexParams::new(least, wish, most).unwrap()).bit_size());
    assert_eq!(bits, [2048, 2048, 3072, 2048, 4096]);
}
