//! Host names, in the one form in which they are compared.

use std::net::Ipv6Addr;

use http::uri::Authority;

/// A configured host, with or without a port.
pub(super) fn parse(text: &str) -> Option<String> {
    let authority: Authority = text.parse().ok()?;
    let name = authority.host();
    let is_in_label = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    let is_label = |label: &str| !label.is_empty() && label.chars().all(is_in_label);
    let is_name = name
        .strip_suffix('.')
        .unwrap_or(name)
        .split('.')
        .all(is_label);
    let is_ipv6 = name.trim_matches(['[', ']']).parse::<Ipv6Addr>().is_ok();
    let is_whole = text == name || (authority.port_u16().is_some() && !text.contains('@'));
    let forms = forms(text).filter(|_| (is_name || is_ipv6) && is_whole)?;
    Some(forms.with_port.unwrap_or(forms.name))
}

/// A host in lower case, and without a dot at the end of its name.
pub(super) struct Forms {
    pub(super) name: String,
    pub(super) with_port: Option<String>,
}

pub(super) fn forms(host: &str) -> Option<Forms> {
    let authority: Authority = host.parse().ok()?;
    let name = authority.host().trim_end_matches('.').to_ascii_lowercase();
    let with_port = authority.port_u16().map(|port| format!("{name}:{port}"));
    Some(Forms { name, with_port })
}
