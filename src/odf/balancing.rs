//! The effective settings of a server behind a load balancer, and the values that differ from node to node.

use super::{Secret, keywords::options, record::Scope, syntax::digits, values::secret};
use std::{fmt, net::IpAddr, str::FromStr, time::Duration};

#[derive(Debug, Clone)]
pub struct Balancing {
    /// PROXY_ADDRESSES
    proxies: Vec<Network>,
    /// FTP_PROXY_DATA
    pub relays_data: bool,
    /// SHUTDOWN_NOTICE
    pub notice: Duration,
}

impl Balancing {
    pub(super) fn build(scope: Scope) -> Option<Self> {
        Some(Self {
            proxies: scope.get(&options::PROXY_ADDRESSES).unwrap_or_default(),
            relays_data: scope.get(&options::FTP_PROXY_DATA)?,
            notice: Duration::from_secs(scope.get(&options::SHUTDOWN_NOTICE)?),
        })
    }

    /// Whether connections from this address begin with a PROXY header.
    pub fn is_proxy(&self, address: IpAddr) -> bool {
        self.proxies.iter().any(|network| network.holds(address))
    }
}

/// An address, or a CIDR range short of the whole Internet.
#[derive(Debug, Clone, Copy)]
pub struct Network {
    first: IpAddr,
    prefix: u32,
}

/// The address from the highest bit down, and how many bits it has.
fn bits(address: IpAddr) -> (u128, u32) {
    match address {
        IpAddr::V4(address) => (u128::from(address.to_bits()) << 96, 32),
        IpAddr::V6(address) => (address.to_bits(), 128),
    }
}

impl Network {
    fn holds(&self, address: IpAddr) -> bool {
        let ((first, width), (other, other_width)) = (bits(self.first), bits(address));
        width == other_width && (first ^ other).leading_zeros() >= self.prefix
    }
}

impl FromStr for Network {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (first, prefix) = text.split_once('/').map_or((text, None), |(first, prefix)| (first, Some(prefix)));
        let first = first.parse::<IpAddr>().map_err(drop)?.to_canonical();
        let (number, width) = bits(first);
        let prefix = prefix.map_or(Some(width), digits).filter(|prefix| (1..=width).contains(prefix)).ok_or(())?;
        // 10.1.2.3/8 is more likely a slip than a wish to trust sixteen million addresses.
        if number.trailing_zeros() >= 128 - prefix { Ok(Self { first, prefix }) } else { Err(()) }
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.first, self.prefix)
    }
}

/// A value that is written out, or that each node finds for itself under `env:NAME` or `file:PATH`.
#[derive(Debug, Clone)]
pub struct PerNode<T> {
    pub source: Secret,
    pub parse: fn(&str) -> Option<T>,
}

impl<T> PerNode<T> {
    pub(super) fn new(text: &str, parse: fn(&str) -> Option<T>) -> Option<Self> {
        let source = secret(text).filter(|source| !matches!(source, Secret::Literal(text) if parse(text).is_none()))?;
        Some(Self { source, parse })
    }

    /// As the ODF has it.
    pub fn written(&self) -> String {
        match &self.source {
            Secret::Literal(text) => text.clone(),
            Secret::Env(name) => format!("env:{name}"),
            Secret::File(path) => format!("file:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_holds_its_own_addresses_and_no_others() {
        for (network, inside, outside) in [
            ("10.1.2.3", "10.1.2.3", "10.1.2.2"),
            ("10.0.0.0/9", "10.127.255.255", "10.128.0.0"),
            ("10.0.0.0/8", "10.0.0.0", "a00::"),
            ("::ffff:10.1.2.3", "10.1.2.3", "10.1.2.4"),
            ("fd00::/64", "fd00::ffff:1", "fd00:0:0:1::"),
            ("::1", "::1", "::"),
        ] {
            let holds = |address: &str| network.parse::<Network>().unwrap().holds(address.parse().unwrap());
            assert!(holds(inside) && !holds(outside), "{network}");
        }
        for bad in ["", "lb", "10.1", "10.1.2.3/8", "0.0.0.0/0", "::/0", "10.0.0.0/33", "10.0.0.0/", "10.0.0.0/+8"] {
            assert!(bad.parse::<Network>().is_err(), "{bad}");
        }
    }
}
