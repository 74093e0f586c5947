use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net};
use serde::{Serialize, Serializer};

use crate::InvalidValue;

/// An address or a CIDR range. IPv4 addresses match in their IPv6-mapped form too.
///
/// ```
/// use wardkey_core::Network;
///
/// let office: Network = "192.0.2.0/24".parse()?;
/// assert!(office.contains([192, 0, 2, 7].into()));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Network(IpNet);

impl Network {
    /// Whether `address` is in the range.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }

    /// Whether every address of `other` is in the range.
    pub fn covers(&self, other: &Self) -> bool {
        self.0.contains(&other.0)
    }

    /// Whether `bounds` allow every address that `networks` do. `None` allows any address.
    pub fn all_within(networks: Option<&[Self]>, bounds: Option<&[Self]>) -> bool {
        let Some(bounds) = bounds else { return true };
        let Some(networks) = networks else {
            return false;
        };
        networks
            .iter()
            .all(|network| bounds.iter().any(|bound| bound.covers(network)))
    }
}

impl FromStr for Network {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let trimmed = text.trim();
        let network = (trimmed.parse::<IpNet>().ok())
            .or_else(|| Some(trimmed.parse::<IpAddr>().ok()?.into()))
            .ok_or_else(|| {
                InvalidValue::new(
                    "network",
                    text,
                    "write 192.0.2.7, 192.0.2.0/24 or 2001:db8::/32",
                )
            })?
            .trunc();
        Ok(Self(unmapped(network).unwrap_or(network)))
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Network {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

wardkey_scope::deserialize_from_str!(Network);

fn unmapped(network: IpNet) -> Option<IpNet> {
    let IpNet::V6(network) = network else {
        return None;
    };
    let length = network.prefix_len().checked_sub(96)?;
    Ipv4Net::new(network.addr().to_ipv4_mapped()?, length)
        .ok()
        .map(IpNet::V4)
}

/// Whether the host of a URL is this machine.
pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mapped_and_plain_ipv4_are_the_same_address() {
        for (rule, peer, inside) in [
            ("192.0.2.0/24", "::ffff:192.0.2.7", true),
            ("::ffff:192.0.2.0/120", "192.0.2.7", true),
            ("192.0.2.7", "192.0.2.7", true),
            ("192.0.2.7", "192.0.2.8", false),
            ("2001:db8::/32", "2001:db8:1::1", true),
            ("0.0.0.0/0", "::1", false),
        ] {
            let network: Network = rule.parse().unwrap();
            assert_eq!(
                network.contains(peer.parse().unwrap()),
                inside,
                "{peer} in {rule}"
            );
        }
    }
}
