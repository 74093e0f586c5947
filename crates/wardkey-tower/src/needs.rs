//! What route rules ask of a request.

use std::borrow::Cow;

use http::HeaderMap;
use http::request::Parts;
use percent_encoding::percent_decode_str;
use wardkey_core::internal::canonical_name;
use wardkey_core::{Code, Needs, RoutePath, RouteRules};

use crate::uri::original_uri;

const METHOD_OVERRIDES: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];

pub(crate) fn needs_of(rules: &RouteRules, request: &Parts) -> Result<Needs, Code> {
    let uri = original_uri(&request.uri, &request.extensions);
    let path = RoutePath::parse(uri.path()).map_err(|_| Code::InvalidPath)?;
    Ok(route_needs(
        rules,
        request.method.as_str(),
        path,
        uri.query(),
        &request.headers,
    ))
}

/// What the rules ask of a request, under its own method and any that a framework might let it
/// claim.
pub fn route_needs(
    rules: &RouteRules,
    method: &str,
    path: RoutePath<'_>,
    query: Option<&str>,
    headers: &HeaderMap,
) -> Needs {
    if rules.is_empty() {
        return Needs::default();
    }
    let claims = claimed_methods(query.unwrap_or_default(), headers);
    let mut methods: Vec<&str> = claims
        .iter()
        .flat_map(|claim| claim.split(','))
        .map(str::trim)
        .collect();
    methods.push(method);
    rules.needs(&methods, path)
}

/// The values of the override headers and of `?_method=`.
pub fn claimed_methods<'a>(query: &'a str, headers: &'a HeaderMap) -> Vec<Cow<'a, str>> {
    let mut claims = Vec::new();
    for (name, value) in headers {
        if METHOD_OVERRIDES.contains(&&*canonical_name(name)) {
            claims.push(String::from_utf8_lossy(value.as_bytes()));
        }
    }
    for (name, value) in query
        .split(['&', ';'])
        .filter_map(|pair| pair.split_once('='))
    {
        // PHP reads a dot in a parameter's name as an underscore.
        let name = percent_decode_str(name);
        if name.clone().eq(*b"_method") || name.eq(*b".method") {
            claims.push(percent_decode_str(value).decode_utf8_lossy());
        }
    }
    claims
}
