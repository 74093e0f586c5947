//! Finds the client's address: the peer, or what trusted proxies say of it.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use http::header::FORWARDED;
use http::{Extensions, HeaderMap, HeaderName};
use wardkey_core::Network;

/// A chain of more trusted proxies than this is taken for a loop.
const MAX_HOPS: usize = 32;

type FindPeer = dyn Fn(&Extensions) -> Option<IpAddr> + Send + Sync;

/// How a request's client address is found.
///
/// By default it is the peer: axum's `ConnectInfo<SocketAddr>`, or a `SocketAddr` in the
/// request's extensions. Forwarding headers are ignored until proxies are trusted.
///
/// ```
/// use http::HeaderName;
/// use wardkey_tower::{ClientAddress, ForwardingHeader};
///
/// let address = ClientAddress::default()
///     .trusted_proxies(["10.0.0.0/8".parse()?])
///     .header(ForwardingHeader::Only(HeaderName::from_static("x-real-ip")));
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct ClientAddress {
    trusted: Vec<Network>,
    header: ForwardingHeader,
    peer: Option<Arc<FindPeer>>,
}

/// The header in which trusted proxies name the client.
///
/// ```
/// use http::HeaderName;
/// use wardkey_tower::{ClientAddress, ForwardingHeader};
///
/// // The proxy writes `X-Forwarded-For`, so a `Forwarded` header from the client is ignored.
/// let header = ForwardingHeader::Only(HeaderName::from_static("x-forwarded-for"));
/// let address = ClientAddress::default().trusted_proxies(["10.0.0.0/8".parse()?]).header(header);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ForwardingHeader {
    /// Reads `X-Forwarded-For` or `Forwarded`, whichever the request has. If it has both and they
    /// differ, the address is unknown: a proxy that writes one header may pass a forged copy of the
    /// other through.
    #[default]
    Standard,
    /// Reads only the named header: `Forwarded`, or a list of addresses such as `X-Forwarded-For`
    /// or `X-Real-IP`.
    Only(HeaderName),
}

impl ClientAddress {
    /// Believes the forwarding header of peers in these networks.
    pub fn trusted_proxies(mut self, networks: impl IntoIterator<Item = Network>) -> Self {
        self.trusted.extend(networks);
        self
    }

    /// Sets the header in which trusted proxies name the client.
    pub fn header(self, header: ForwardingHeader) -> Self {
        Self { header, ..self }
    }

    /// Finds the peer another way, such as in tonic's `TcpConnectInfo`.
    pub fn peer_with(
        self,
        find: impl Fn(&Extensions) -> Option<IpAddr> + Send + Sync + 'static,
    ) -> Self {
        Self {
            peer: Some(Arc::new(find)),
            ..self
        }
    }

    /// The client's address, or `None` if there is no peer or a trusted proxy's word on it cannot
    /// be read.
    pub fn find(&self, headers: &HeaderMap, extensions: &Extensions) -> Option<IpAddr> {
        let peer = self
            .peer
            .as_ref()
            .map_or_else(|| peer(extensions), |find| find(extensions))?;
        let peer = peer.to_canonical();
        if !self.trusts(peer) {
            return Some(peer);
        }
        const LIST: HeaderName = HeaderName::from_static("x-forwarded-for");
        let walk = |name: &HeaderName| self.walk(peer, name, headers);
        let lacks = |name: HeaderName| headers.get_all(name).iter().all(|line| line.is_empty());
        match &self.header {
            ForwardingHeader::Only(name) => walk(name),
            ForwardingHeader::Standard if lacks(FORWARDED) => walk(&LIST),
            ForwardingHeader::Standard if lacks(LIST) => walk(&FORWARDED),
            ForwardingHeader::Standard => {
                walk(&LIST).filter(|client| Some(*client) == walk(&FORWARDED))
            }
        }
    }

    /// Reads from the right, since all that is left of the first untrusted hop is its own claim.
    fn walk(&self, peer: IpAddr, name: &HeaderName, headers: &HeaderMap) -> Option<IpAddr> {
        let lines = headers.get_all(name).iter().rev();
        let hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        let mut client = peer;
        for hop in hops
            .map(<[u8]>::trim_ascii)
            .filter(|hop| !hop.is_empty())
            .take(MAX_HOPS)
        {
            let hop = std::str::from_utf8(hop).ok()?;
            client = parse_node(if name == FORWARDED {
                for_parameter(hop)?
            } else {
                hop
            })?;
            if !self.trusts(client) {
                break;
            }
        }
        Some(client)
    }

    fn trusts(&self, address: IpAddr) -> bool {
        self.trusted.iter().any(|network| network.contains(address))
    }
}

/// How the Layer finds a client's address. It is in a request's extensions unless it is the
/// default, so that layers further in can say where a request that they refuse came from.
#[derive(Clone)]
struct LayersAddress(Arc<ClientAddress>);

/// Lets [`find_as_layer_does`] use `address` for the request that has these extensions.
#[inline]
pub(crate) fn share(address: &Arc<ClientAddress>, extensions: &mut Extensions) {
    if !address.trusted.is_empty() || address.peer.is_some() {
        extensions.insert(LayersAddress(Arc::clone(address)));
    }
}

/// The client's address, as the Layer that admitted the request would find it.
pub(crate) fn find_as_layer_does(headers: &HeaderMap, extensions: &Extensions) -> Option<IpAddr> {
    match extensions.get() {
        Some(LayersAddress(address)) => address.find(headers, extensions),
        None => ClientAddress::default().find(headers, extensions),
    }
}

impl fmt::Debug for ClientAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientAddress")
            .field("trusted", &self.trusted)
            .field("header", &self.header)
            .finish_non_exhaustive()
    }
}

fn peer(extensions: &Extensions) -> Option<IpAddr> {
    #[cfg(feature = "axum")]
    if let Some(axum::extract::ConnectInfo(peer)) = extensions.get() {
        return Some(SocketAddr::ip(peer));
    }
    extensions.get().map(SocketAddr::ip)
}

/// The one `for=` of an RFC 7239 element.
fn for_parameter(element: &str) -> Option<&str> {
    let pairs = element.split(';').filter_map(|pair| pair.split_once('='));
    let mut values = pairs.filter(|(name, _)| name.trim().eq_ignore_ascii_case("for"));
    let (_, value) = values.next()?;
    values.next().is_none().then_some(value)
}

/// An address with or without quotes, brackets, a zone and a port.
fn parse_node(text: &str) -> Option<IpAddr> {
    let text = text.trim().trim_matches('"');
    let host = match text.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']')?.0,
        None => text
            .split_once(':')
            .filter(|(_, port)| !port.contains(':'))
            .map_or(text, |(host, _port)| host),
    };
    let host = host.split_once('%').map_or(host, |(host, _zone)| host);
    host.parse()
        .ok()
        .map(|address: IpAddr| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(how: &ClientAddress, peer: &str, lines: &[(&'static str, &str)]) -> Option<String> {
        let mut headers = HeaderMap::new();
        let mut extensions = Extensions::new();
        extensions.insert(SocketAddr::new(peer.parse().unwrap(), 1));
        for (name, value) in lines {
            headers.append(*name, value.parse().unwrap());
        }
        how.find(&headers, &extensions)
            .map(|address| address.to_string())
    }

    fn behind_proxies() -> ClientAddress {
        ClientAddress::default().trusted_proxies(["10.0.0.0/8".parse().unwrap()])
    }

    #[test]
    fn forwarding_headers_of_an_untrusted_peer_are_ignored() {
        let forged = [("x-forwarded-for", "192.0.2.7")];
        assert_eq!(
            find(&ClientAddress::default(), "10.0.0.1", &forged).unwrap(),
            "10.0.0.1"
        );
        assert_eq!(
            find(&behind_proxies(), "203.0.113.9", &forged).unwrap(),
            "203.0.113.9"
        );
    }

    #[test]
    fn lists_are_read_from_the_right_in_every_form_that_proxies_write() {
        const XFF: &str = "x-forwarded-for";
        let (v4, v6) = (Some("192.0.2.7"), Some("2001:db8::1"));
        for (lines, expected) in [
            (&[][..], Some("10.0.0.1")),
            (&[(XFF, "6.6.6.6, 192.0.2.7,10.0.0.2")], v4),
            (
                &[(XFF, "6.6.6.6"), (XFF, "192.0.2.7"), (XFF, "10.0.0.2,")],
                v4,
            ),
            (&[(XFF, "junk, 192.0.2.7:4711")], v4),
            (&[(XFF, "::ffff:192.0.2.7")], v4),
            (&[(XFF, "2001:db8::1")], v6),
            (&[(XFF, "[2001:db8::1%eth0]:443")], v6),
            (&[(XFF, "10.0.0.3, 10.0.0.2")], Some("10.0.0.3")),
            (&[(XFF, "192.0.2.7, unknown")], None),
            (
                &[(
                    "forwarded",
                    r#"for=6.6.6.6, proto=https;For="[2001:db8::1]:47""#,
                )],
                v6,
            ),
            (
                &[(
                    "forwarded",
                    r#"for="oops, for="192.0.2.7:_port";by=10.0.0.2"#,
                )],
                v4,
            ),
            (&[("forwarded", "for=192.0.2.7, for=_hidden")], None),
            (
                &[("forwarded", r#"host="a;for=6.6.6.6;";for=192.0.2.7"#)],
                None,
            ),
            (&[("forwarded", "for=192.0.2.7"), (XFF, "192.0.2.7")], v4),
            (&[("forwarded", "for=6.6.6.6"), (XFF, "192.0.2.7")], None),
            (&[("forwarded", ""), (XFF, "192.0.2.7")], v4),
            (&[("forwarded", "for=192.0.2.7"), (XFF, "")], v4),
        ] {
            let found = find(&behind_proxies(), "::ffff:10.0.0.1", lines);
            assert_eq!(found.as_deref(), expected, "{lines:?}");
        }
    }

    #[test]
    fn a_named_header_is_the_only_one_read() {
        let header = ForwardingHeader::Only(HeaderName::from_static("x-real-ip"));
        let lines = [("x-real-ip", "192.0.2.7"), ("x-forwarded-for", "6.6.6.6")];
        assert_eq!(
            find(&behind_proxies().header(header), "10.0.0.1", &lines).unwrap(),
            "192.0.2.7"
        );
    }
}
