//! What we offer a server in the SSH handshake.

use crate::odf::ssh_algorithms::{CIPHERS, HOST_KEYS, KEY_EXCHANGES, MACS};
use russh::{
    Preferred,
    client::GexParams,
    kex,
    keys::{Algorithm, PublicKey},
};
use std::ops::RangeInclusive;

/// The sizes of group that we take in a group exchange. RFC 8270 sets the least, and russh allows none smaller.
pub const GROUP_BITS: RangeInclusive<usize> = 2048..=8192;
const PREFERRED_GROUP_BITS: usize = 3072;

/// The names of algorithms, best first.
pub struct Offer {
    pub key_exchanges: Vec<&'static str>,
    pub host_keys: Vec<&'static str>,
    pub ciphers: Vec<&'static str>,
    pub macs: Vec<&'static str>,
}

pub fn is_group_exchange(name: &str) -> bool {
    name.contains("-group-exchange-")
}

pub fn group_sizes() -> Result<GexParams, russh::Error> {
    GexParams::new(*GROUP_BITS.start(), PREFERRED_GROUP_BITS, *GROUP_BITS.end())
}

/// An RSA key signs under three names.
fn signs_as(key: &Algorithm, name: &str) -> bool {
    Algorithm::new(name).is_ok_and(|named| named == *key || named.is_rsa() && key.clone().is_rsa())
}

impl Offer {
    /// `allowed` is SSH_ALGORITHMS. Asks for a host key of the kinds of `known` first, and for none of those in `except`.
    pub fn new(allowed: &[String], known: &[PublicKey], except: &[Algorithm]) -> Self {
        let mut host_keys = HOST_KEYS.offer(allowed);
        host_keys.retain(|name| !except.iter().any(|kind| signs_as(kind, name)));
        host_keys.sort_by_key(|name| !known.iter().any(|key| signs_as(&key.algorithm(), name)));
        Self {
            key_exchanges: KEY_EXCHANGES.offer(allowed),
            host_keys,
            ciphers: CIPHERS.offer(allowed),
            macs: MACS.offer(allowed),
        }
    }

    pub fn preferred(&self) -> Preferred {
        fn named<T: for<'a> TryFrom<&'a str>>(names: &[&str]) -> impl Iterator<Item = T> {
            names.iter().filter_map(|name| T::try_from(name).ok())
        }
        let extensions = [kex::EXTENSION_SUPPORT_AS_CLIENT, kex::EXTENSION_OPENSSH_STRICT_KEX_AS_CLIENT];
        Preferred {
            kex: named(&self.key_exchanges).chain(extensions).collect(),
            key: self.host_keys.iter().filter_map(|name| Algorithm::new(name).ok()).collect(),
            cipher: named(&self.ciphers).collect(),
            mac: named(&self.macs).collect(),
            ..Preferred::DEFAULT
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::odf::ssh_algorithms::allowable;

    fn names(preferred: &Preferred) -> Vec<String> {
        let kex = preferred.kex.iter().map(AsRef::as_ref).filter(|name: &&str| !name.starts_with("ext-info-"));
        let kex = kex.filter(|name| !name.starts_with("kex-strict-"));
        let (keys, ciphers) = (preferred.key.iter().map(Algorithm::as_str), preferred.cipher.iter().map(AsRef::as_ref));
        kex.chain(keys).chain(ciphers).chain(preferred.mac.iter().map(AsRef::as_ref)).map(String::from).collect()
    }

    #[test]
    fn russh_has_every_algorithm_that_the_odf_knows() {
        let offer = Offer::new(&Vec::from_iter(allowable().into_iter().map(String::from)), &[], &[]);
        let preferred = offer.preferred();
        assert_eq!(names(&preferred), [offer.key_exchanges, offer.host_keys, offer.ciphers, offer.macs].concat());
    }

    #[test]
    fn an_old_algorithm_is_offered_only_if_it_is_named_and_then_last() {
        let usual = names(&Offer::new(&[], &[], &[]).preferred());
        assert!(names(&Preferred::DEFAULT).iter().all(|name| usual.contains(name)));
        assert!(!usual.iter().any(|name| ["sha1", "cbc", "dss"].iter().any(|old| name.contains(old))));
        let offer = Offer::new(&["aes128-cbc".into()], &[], &[]);
        assert_eq!(offer.ciphers, [CIPHERS.usual, &["aes128-cbc"]].concat());
    }
}
