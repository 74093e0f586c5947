//! `[services.*]` and `--upstream`: where the gateway forwards to, and who may go there.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::server::ServiceConfig;
use wardkey::{InvalidValue, RateLimit, RouteRule, Scope, ScopeSet, ServiceName};

use super::api::{ApiName, ApiSettings, Model, Tool};
use super::scopes::check_scope;
use super::source::Source;
use super::value::BoundedDuration;
use super::warnings::Warnings;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    url: Option<Spanned<String>>,
    hosts: Vec<Spanned<String>>,
    audience: Option<Spanned<String>>,
    headers: BTreeMap<String, Spanned<HeaderSetting>>,
    remove_headers: Vec<Spanned<String>>,
    identity_headers: Option<bool>,
    forwarded_headers: bool,
    rewrite_location: Option<bool>,
    scopes: ScopeSet,
    rules: Vec<Rule>,
    ca_file: Option<Spanned<PathBuf>>,
    cost_header: Option<Spanned<String>>,
    api: Option<ApiName>,
    hold: Option<std::num::NonZeroU32>,
    models: Option<Vec<Model>>,
    tools: Option<Vec<Tool>>,
    session_secret_env: Option<Spanned<String>>,
    http2: bool,
    max_connections: Option<std::num::NonZeroU32>,
    connect_timeout: Option<BoundedDuration>,
    idle_timeout: Option<BoundedDuration>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = r#"write text, { env = "NAME" } or { file = "PATH" }"#
)]
enum HeaderSetting {
    Text(String),
    Env { env: String },
    File { file: PathBuf },
}

#[derive(Deserialize)]
#[serde(try_from = "GivenRule")]
struct Rule {
    path: String,
    scopes: Vec<Scope>,
    parsed: RouteRule,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GivenRule {
    path: String,
    #[serde(default)]
    methods: Vec<String>,
    #[serde(default)]
    scopes: Vec<Scope>,
    cost: Option<std::num::NonZeroU32>,
    rate_limit: Option<String>,
}

impl TryFrom<GivenRule> for Rule {
    type Error = InvalidValue;

    fn try_from(given: GivenRule) -> Result<Self, InvalidValue> {
        for scope in &given.scopes {
            check_scope(scope)
                .map_err(|message| InvalidValue::new("rule", &given.path, message))?;
        }
        if given.scopes.is_empty() && given.cost.is_none() && given.rate_limit.is_none() {
            return Err(InvalidValue::new(
                "rule",
                &given.path,
                "it names no `scopes`, `cost` or `rate_limit`, so it would do nothing",
            ));
        }
        let mut parsed = RouteRule::new(&given.path)?.cost(given.cost.map_or(0, Into::into));
        if let Some(limit) = &given.rate_limit {
            parsed = parsed.rate_limit(limit.parse::<RateLimit>()?);
        }
        for method in &given.methods {
            parsed = parsed.method(method)?;
        }
        for scope in &given.scopes {
            parsed = parsed.scope(scope.clone());
        }
        Ok(Self {
            path: given.path,
            scopes: given.scopes,
            parsed,
        })
    }
}

impl Section {
    pub(super) fn warn(&self, name: &ServiceName, has_jwt: bool, warnings: &mut Warnings<'_>) {
        let setting = |field: &'static str| ["services", name.as_str(), field];
        warnings.add_if_comma(&setting("scopes"), self.scopes.iter().map(Scope::as_str));

        let mut prefixes = vec![format!("/proxy/{name}")];
        if let Some(path) = self.url.as_ref().and_then(|url| path_of(url.get_ref())) {
            if path.contains(['*', '{']) {
                let message = "a URL is no pattern; each request's path is added to its end";
                warnings.add(&setting("url"), message);
            }
            prefixes.push(path.to_owned());
        }
        if self.audience.is_some() && self.scopes.is_empty() {
            let message = "without `scopes`, the service admits no JWT, so this has no effect";
            warnings.add(&setting("audience"), message);
        } else if self.audience.is_some() && !has_jwt {
            warnings.add(&setting("audience"), "it has no effect without [jwt]");
        }
        self.api_settings().warn(name.as_str(), warnings);
        let url = self.url.as_ref().map(Spanned::get_ref);
        if !self.hosts.is_empty() && url.is_none() {
            let message = "without a `url` or `--upstream`, every request for these hosts gets 502";
            warnings.add(&setting("hosts"), message);
        }
        if self.ca_file.is_some() && url.is_some_and(|url| url.starts_with("http://")) {
            warnings.add(
                &setting("ca_file"),
                "the `url` is not https, so this has no effect",
            );
        }
        if self.cost_header.is_some() && self.url.is_none() {
            let message = "only the gateway sees an answer, so without a `url` this has no effect";
            warnings.add(&setting("cost_header"), message);
        }
        for rule in &self.rules {
            warnings.add_if_comma(&setting("rules"), rule.scopes.iter().map(Scope::as_str));
            if let Some(prefix) = prefixes.iter().find(|prefix| is_below(&rule.path, prefix)) {
                let message = format!("rules see the path without {prefix}, so leave that out");
                warnings.add(&setting("rules"), &message);
            }
        }
        for (header, value) in &self.headers {
            if matches!(value.get_ref(), HeaderSetting::Text(text) if text.contains("${")) {
                let message = r#"`${` is sent as it is; for a variable, write { env = "NAME" }"#;
                warnings.add(&["services", name.as_str(), "headers", header], message);
            }
        }
    }

    pub(super) fn build(
        &self,
        name: &ServiceName,
        source: &Source,
    ) -> Result<ServiceConfig, Misuse> {
        let setting = |field: &str| format!("services.{name}.{field}");
        for scope in self.scopes.iter() {
            let path = ["services", name.as_str(), "scopes"];
            check_scope(scope).map_err(|message| source.error_in(&path, message))?;
        }
        let mut service = ServiceConfig::new(name.clone())
            .scopes(self.scopes.clone())
            .forwarded_headers(self.forwarded_headers)
            .http2(self.http2);
        if let Some(send) = self.identity_headers {
            service = service.identity_headers(send);
        }
        if let Some(rewrite) = self.rewrite_location {
            service = service.rewrite_location(rewrite);
        }
        if let Some(audience) = &self.audience {
            service = service
                .audience(audience.get_ref())
                .map_err(|error| source.error(&setting("audience"), audience, error))?;
        }
        for host in &self.hosts {
            service = service
                .host(host.get_ref())
                .map_err(|error| source.error(&setting("hosts"), host, error))?;
        }
        for header in &self.remove_headers {
            service = service
                .remove_header(header.get_ref())
                .map_err(|error| source.error(&setting("remove_headers"), header, error))?;
        }
        for rule in &self.rules {
            service = service.rule(rule.parsed.clone());
        }
        if let Some(count) = self.max_connections {
            service = service.max_connections(count.get());
        }
        if let Some(BoundedDuration(timeout)) = self.connect_timeout {
            service = service.connect_timeout(timeout);
        }
        if let Some(BoundedDuration(timeout)) = self.idle_timeout {
            service = service.idle_timeout(timeout);
        }
        if let Some(url) = &self.url {
            service = service
                .url(url.get_ref())
                .map_err(|error| source.error(&setting("url"), url, error))?;
        }
        if let Some(header) = &self.cost_header {
            service = service
                .cost_header(header.get_ref())
                .map_err(|error| source.error(&setting("cost_header"), header, error))?;
        }
        if let Some(path) = &self.ca_file {
            let setting = setting("ca_file");
            service = service
                .ca_pem(source.read_file(&setting, path)?)
                .map_err(|error| source.error(&setting, path, error))?;
        }
        for (header, value) in &self.headers {
            let setting = setting(&format!("headers.{header}"));
            if self.repeats_header(header) {
                return Err(source.error(&setting, value, "the header is there twice"));
            }
            let text = read_header(&setting, value, source)?;
            service = service
                .header(header, text.trim())
                .map_err(|error| source.error(&setting, value, error))?;
        }
        self.api_settings().apply(service, source)
    }

    fn api_settings(&self) -> ApiSettings<'_> {
        ApiSettings {
            api: self.api,
            hold: self.hold,
            models: self.models.as_deref(),
            tools: self.tools.as_deref(),
            session_secret_env: self.session_secret_env.as_ref(),
            has_cost_header: self.cost_header.is_some(),
        }
    }

    /// TOML refuses a repeated name only if its letter case is the same.
    fn repeats_header(&self, header: &str) -> bool {
        self.headers
            .keys()
            .any(|other| other != header && other.eq_ignore_ascii_case(header))
    }
}

/// Refuses a host that two services claim.
pub(super) fn check_hosts(
    sections: &BTreeMap<ServiceName, Section>,
    source: &Source,
) -> Result<(), Misuse> {
    let mut claims = BTreeMap::new();
    for (name, section) in sections {
        for host in &section.hosts {
            let comparable = host.get_ref().to_ascii_lowercase().replace(".:", ":");
            let comparable = comparable.trim_end_matches('.').to_owned();
            if let Some(other) = claims
                .insert(comparable, name)
                .filter(|other| *other != name)
            {
                let message = format!("the service `{other}` has this host too");
                return Err(source.error(&format!("services.{name}.hosts"), host, message));
            }
        }
    }
    Ok(())
}

/// Applies `--upstream` flags. Each adds a service, or replaces the URL of one.
pub(super) fn add_upstreams(
    services: &mut BTreeMap<ServiceName, ServiceConfig>,
    flags: &[String],
) -> Result<(), Misuse> {
    let misuse = |cause: InvalidValue| Misuse(format!("--upstream: {cause}"));
    for (position, flag) in flags.iter().enumerate() {
        let Some((name, url)) = flag.split_once('=') else {
            return Err(Misuse("write --upstream NAME=URL".into()));
        };
        let name: ServiceName = name.parse().map_err(misuse)?;
        let prefix = format!("{name}=");
        if flags[..position]
            .iter()
            .any(|earlier| earlier.starts_with(&prefix))
        {
            return Err(Misuse(format!("--upstream names `{name}` twice")));
        }
        let service = services
            .remove(&name)
            .unwrap_or_else(|| ServiceConfig::new(name.clone()));
        services.insert(name, service.url(url).map_err(misuse)?);
    }
    Ok(())
}

fn read_header(
    setting: &str,
    value: &Spanned<HeaderSetting>,
    source: &Source,
) -> Result<String, Misuse> {
    match value.get_ref() {
        HeaderSetting::Text(text) => Ok(text.clone()),
        HeaderSetting::Env { env } => {
            source.read_variable(setting, &Spanned::new(value.span(), env.clone()))
        }
        HeaderSetting::File { file } => {
            let text = source.read_file(setting, &Spanned::new(value.span(), file))?;
            if text.trim().is_empty() {
                let message = format!("{} is empty", file.display());
                return Err(source.error(setting, value, message));
            }
            Ok(text)
        }
    }
}

/// The path of a URL without a slash at its end, unless nothing is then left.
fn path_of(url: &str) -> Option<&str> {
    let (_scheme, rest) = url.split_once("://")?;
    let path = rest[rest.find('/')?..].trim_end_matches('/');
    (!path.is_empty()).then_some(path)
}

fn is_below(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix)
        .is_some_and(|rest| rest.starts_with('/'))
}
