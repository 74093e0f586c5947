//! `[services.*]` and `--upstream`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::server::ServiceConfig;
use wardkey::{InvalidValue, RouteRule, Scope, ScopeSet, ServiceName};

use super::Config;
use super::validate::check_scope;
use super::value::BoundedDuration;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    pub(super) url: Option<Spanned<String>>,
    pub(super) headers: BTreeMap<String, Spanned<HeaderSource>>,
    pub(super) scopes: ScopeSet,
    pub(super) rules: Vec<Rule>,
    ca_file: Option<Spanned<PathBuf>>,
    http2: bool,
    connect_timeout: Option<BoundedDuration>,
    idle_timeout: Option<BoundedDuration>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = r#"write text, { env = "NAME" } or { file = "PATH" }"#
)]
pub(super) enum HeaderSource {
    Text(String),
    Env { env: String },
    File { file: PathBuf },
}

#[derive(Deserialize)]
#[serde(try_from = "GivenRule")]
pub(super) struct Rule {
    pub(super) path: String,
    pub(super) scopes: Vec<Scope>,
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
}

impl TryFrom<GivenRule> for Rule {
    type Error = InvalidValue;

    fn try_from(given: GivenRule) -> Result<Self, InvalidValue> {
        for scope in &given.scopes {
            check_scope(scope)
                .map_err(|message| InvalidValue::new("rule", &given.path, message))?;
        }
        if given.scopes.is_empty() && given.cost.is_none() {
            return Err(InvalidValue::new(
                "rule",
                &given.path,
                "it names no `scopes` or `cost`, so it would do nothing",
            ));
        }
        let mut parsed = RouteRule::new(&given.path)?.cost(given.cost.map_or(0, Into::into));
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

impl Config {
    /// The file's services. A flag adds one, or replaces the URL of one.
    pub(crate) fn services(&self, flags: &[String]) -> Result<Vec<ServiceConfig>, Misuse> {
        let mut services = BTreeMap::new();
        for (name, section) in &self.services {
            services.insert(name.clone(), self.service(name, section)?);
        }
        let misuse = |cause: InvalidValue| Misuse(format!("--upstream: {cause}"));
        for (position, flag) in flags.iter().enumerate() {
            let (name, url) = flag
                .split_once('=')
                .ok_or(Misuse("write --upstream NAME=URL".into()))?;
            let name: ServiceName = name.parse().map_err(misuse)?;
            if flags[..position]
                .iter()
                .any(|earlier| earlier.starts_with(&format!("{name}=")))
            {
                return Err(Misuse(format!("--upstream names `{name}` twice")));
            }
            let service = services
                .remove(&name)
                .unwrap_or_else(|| ServiceConfig::new(name.clone()));
            services.insert(name, service.url(url).map_err(misuse)?);
        }
        Ok(services.into_values().collect())
    }

    fn service(&self, name: &ServiceName, section: &Section) -> Result<ServiceConfig, Misuse> {
        let setting = |field: &str| format!("services.{name}.{field}");
        for scope in section.scopes.iter() {
            let path = ["services", name.as_str(), "scopes"];
            check_scope(scope).map_err(|message| self.source.error_in(&path, message))?;
        }
        let mut service = ServiceConfig::new(name.clone())
            .scopes(section.scopes.clone())
            .http2(section.http2);
        service = section
            .rules
            .iter()
            .fold(service, |it, rule| it.rule(rule.parsed.clone()));
        service = section
            .connect_timeout
            .iter()
            .fold(service, |it, wait| it.connect_timeout(wait.0));
        service = section
            .idle_timeout
            .iter()
            .fold(service, |it, wait| it.idle_timeout(wait.0));
        if let Some(url) = &section.url {
            service = service
                .url(url.get_ref())
                .map_err(|error| self.error(&setting("url"), url, error))?;
        }
        if let Some(path) = &section.ca_file {
            let setting = setting("ca_file");
            service = service
                .ca_pem(self.file(&setting, path)?)
                .map_err(|error| self.error(&setting, path, error))?;
        }
        for (header, source) in &section.headers {
            let setting = setting(&format!("headers.{header}"));
            if section
                .headers
                .keys()
                .filter(|other| other.eq_ignore_ascii_case(header))
                .count()
                > 1
            {
                return Err(self.error(&setting, source, "the header is there twice"));
            }
            let value = match source.get_ref() {
                HeaderSource::Text(text) => text.clone(),
                HeaderSource::Env { env } => {
                    self.secret(&setting, &Spanned::new(source.span(), env.clone()))?
                }
                HeaderSource::File { file } => {
                    let text = self.file(&setting, &Spanned::new(source.span(), file.clone()))?;
                    if text.trim().is_empty() {
                        let message = format!("{} is empty", file.display());
                        return Err(self.error(&setting, source, message));
                    }
                    text
                }
            };
            service = service
                .header(header, value.trim())
                .map_err(|error| self.error(&setting, source, error))?;
        }
        Ok(service)
    }
}
