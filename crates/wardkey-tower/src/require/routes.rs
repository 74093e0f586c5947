use std::borrow::Cow;
use std::sync::Arc;

use http::request::Parts;
use http::{HeaderMap, Uri};
use percent_encoding::percent_decode_str;
use tower_layer::Layer;
use wardkey_core::internal::canonical_name;
use wardkey_core::{
    Code, Needs, Principal, Rejection, RoutePath, RouteRule, RouteRules, ServicePermit,
};

use super::{Require, Rule};
use crate::cost::{Cost, Price};

const METHOD_OVERRIDES: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];

/// Refuses callers who lack the scopes of any rule that matches, and charges its cost.
/// Rules see the original path,
/// before axum's `nest` shortens it.
#[derive(Clone, Debug)]
pub struct RequireRoutes(Arc<RouteRules>);

impl RequireRoutes {
    /// Applies these rules.
    pub fn new(rules: impl IntoIterator<Item = RouteRule>) -> Self {
        Self(Arc::new(rules.into_iter().collect()))
    }
}

impl<S> Layer<S> for RequireRoutes {
    type Service = Require<Cost<S>>;

    fn layer(&self, inner: S) -> Self::Service {
        Require {
            inner: Cost {
                inner,
                price: Price::ByRules(Arc::clone(&self.0)),
            },
            rule: self.0.clone(),
        }
    }
}

impl Rule for RouteRules {
    fn check(
        &self,
        principal: &Principal,
        request: &mut Parts,
    ) -> Result<Option<ServicePermit>, Rejection> {
        principal
            .require(&needs_of(self, request)?.scopes, None)
            .map(|()| None)
    }
}

pub(crate) fn needs_of(rules: &RouteRules, request: &Parts) -> Result<Needs, Code> {
    let uri: &Uri = crate::resource::original(&request.uri, &request.extensions);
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
    let overrides = headers
        .iter()
        .filter(|(name, _)| METHOD_OVERRIDES.contains(&&*canonical_name(name)));
    let mut claims: Vec<Cow<'_, str>> = overrides
        .map(|(_, value)| String::from_utf8_lossy(value.as_bytes()))
        .collect();
    let pairs = query
        .unwrap_or_default()
        .split(['&', ';'])
        .filter_map(|pair| pair.split_once('='));
    // PHP reads a dot in a parameter's name as an underscore.
    let is_override = |name: &str| {
        [b"_method", b".method"]
            .iter()
            .any(|it| percent_decode_str(name).eq(**it))
    };
    let asked = pairs.filter(|(name, _)| is_override(name));
    claims.extend(asked.map(|(_, value)| percent_decode_str(value).decode_utf8_lossy()));
    let methods: Vec<&str> = claims
        .iter()
        .flat_map(|claim| claim.split(','))
        .map(str::trim)
        .chain([method])
        .collect();
    rules.needs(&methods, path)
}
