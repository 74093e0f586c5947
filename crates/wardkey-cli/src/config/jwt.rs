//! One `[jwt]` or `[[jwt]]` table: an issuer whose tokens are accepted beside keys.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::{Jwt, JwtBuilder};
use wardkey_core::internal::{Authorities, check_exact_name};

use super::source::Source;
use super::value::{BoundedDuration, OneOrMore};
use super::warnings::Warnings;
use crate::input::Misuse;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Section {
    issuer: Spanned<OneOrMore<String>>,
    audience: OneOrMore<String>,
    audience_claim: Option<String>,
    owner_prefix: Option<String>,
    admins: Option<bool>,
    ca_file: Option<Spanned<PathBuf>>,
    jwks_url: Option<Spanned<String>>,
    discovery: Option<Spanned<Discovery>>,
    public_key_file: Option<Spanned<PathBuf>>,
    hs256_secret_env: Option<Spanned<String>>,
    refresh_interval: Option<BoundedDuration>,
    owner_claim: Option<String>,
    email_claim: Option<String>,
    scope_claim: Option<String>,
    #[serde(default)]
    require_amr: Vec<String>,
    #[serde(default)]
    allow_bound_tokens: bool,
    #[serde(default)]
    danger_allow_reserved_scopes: bool,
    #[serde(default)]
    danger_allow_plain_http: bool,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "true, or the URL of the discovery document")]
enum Discovery {
    Enabled(bool),
    Url(String),
}

/// A setting that says where the issuer's keys are, and its place in the file.
struct KeySetting {
    name: &'static str,
    offset: usize,
}

impl KeySetting {
    fn new<T>(name: &'static str, value: &Spanned<T>) -> Self {
        Self {
            name,
            offset: value.span().start,
        }
    }
}

impl Section {
    pub(super) fn require_amr(&self) -> &[String] {
        &self.require_amr
    }

    /// The spellings of the issuer.
    pub(super) fn names(&self) -> &[String] {
        &self.issuer.get_ref().items
    }

    pub(super) fn owner_prefix(&self) -> &str {
        self.owner_prefix.as_deref().unwrap_or_default()
    }

    pub(super) fn admins(&self) -> Option<bool> {
        self.admins
    }

    /// `table` is this table's path in the file, here and below.
    pub(super) fn warn(&self, table: &str, warnings: &mut Warnings<'_>) {
        for (setting, name) in self.exact_names() {
            warnings.add_if_comma(&[table, setting], [name.as_str()]);
        }
    }

    pub(super) fn build(&self, table: &str, source: &Source) -> Result<Jwt, Misuse> {
        for (setting, name) in self.exact_names() {
            check_exact_name(name).map_err(|rule| source.error_in(&[table, setting], rule))?;
        }
        let builder = self.add_keys(self.builder(table, source)?, source)?;
        let keys = self.key_setting(source)?;
        builder
            .build()
            .map_err(|error| source.error_at(keys.offset, keys.name, error))
    }

    fn builder(&self, table: &str, source: &Source) -> Result<JwtBuilder, Misuse> {
        let empty = |setting| source.error_in(&[table, setting], "the list cannot be empty");
        // Discovery starts from the first spelling, so that should be a URL.
        let mut names = self.names().to_vec();
        names.sort_by_key(|name| !name.contains("://"));
        let (issuer, aliases) = names.split_first().ok_or_else(|| empty("issuer"))?;
        let (audience, audiences) = self
            .audience
            .items
            .split_first()
            .ok_or_else(|| empty("audience"))?;
        let mut builder = Jwt::builder(issuer, audience)
            .owner_prefix(self.owner_prefix())
            .require_amr(&self.require_amr);
        for alias in aliases {
            builder = builder.issuer_alias(alias);
        }
        for audience in audiences {
            builder = builder.audience(audience);
        }
        if let Some(claim) = &self.audience_claim {
            builder = builder.audience_claim(claim);
        }
        if let Some(admins) = self.admins {
            builder = builder.admins(admins);
        }
        if self.allow_bound_tokens {
            builder = builder.allow_bound_tokens();
        }
        if let Some(claim) = &self.owner_claim {
            builder = builder.owner_claim(claim);
        }
        if let Some(claim) = &self.email_claim {
            builder = builder.email_claim(claim);
        }
        if let Some(claim) = &self.scope_claim {
            builder = builder.scope_claim(claim);
        }
        if let Some(BoundedDuration(interval)) = self.refresh_interval {
            builder = builder.refresh_interval(interval);
        }
        if self.danger_allow_reserved_scopes {
            builder = builder.danger_allow_reserved_scopes();
        }
        if self.danger_allow_plain_http {
            builder = builder.danger_allow_plain_http();
        }
        Ok(builder)
    }

    fn add_keys(&self, mut builder: JwtBuilder, source: &Source) -> Result<JwtBuilder, Misuse> {
        if let Some(path) = &self.ca_file {
            let pem = source.read_file("jwt.ca_file", path)?;
            Authorities::from_pem(pem.as_bytes())
                .map_err(|error| source.error("jwt.ca_file", path, error))?;
            builder = builder.ca_pem(pem);
        }
        if let Some(url) = &self.jwks_url {
            builder = builder.jwks_url(url.get_ref());
        }
        if let Some(path) = &self.public_key_file {
            builder = builder.public_key_pem(source.read_file("jwt.public_key_file", path)?);
        }
        if let Some(variable) = &self.hs256_secret_env {
            builder = builder.hs256_secret(source.read_variable("jwt.hs256_secret_env", variable)?);
        }
        if let Some(Discovery::Url(url)) = self.discovery.as_ref().map(Spanned::get_ref) {
            builder = builder.discovery_url(url);
        }
        Ok(builder)
    }

    /// The one setting that says where the keys are. If none does, `issuer` implies discovery.
    fn key_setting(&self, source: &Source) -> Result<KeySetting, Misuse> {
        let mut given = Vec::new();
        if let Some(url) = &self.jwks_url {
            given.push(KeySetting::new("jwt.jwks_url", url));
        }
        if let Some(path) = &self.public_key_file {
            given.push(KeySetting::new("jwt.public_key_file", path));
        }
        if let Some(variable) = &self.hs256_secret_env {
            given.push(KeySetting::new("jwt.hs256_secret_env", variable));
        }
        if let Some(discovery) = &self.discovery {
            if !matches!(discovery.get_ref(), Discovery::Enabled(false)) {
                given.push(KeySetting::new("jwt.discovery", discovery));
            } else if given.is_empty() {
                let message = "without it, name where the keys are";
                return Err(source.error("jwt.discovery", discovery, message));
            }
        }
        let Some(last) = given.pop() else {
            return Ok(KeySetting::new("jwt.issuer", &self.issuer));
        };
        if let Some(other) = given.pop() {
            let message = format!("name only one source of keys; `{}` is set too", other.name);
            return Err(source.error_at(last.offset, last.name, message));
        }
        Ok(last)
    }

    /// The settings whose text a token must repeat exactly, each with its value.
    fn exact_names(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let settings = [
            ("issuer", self.names()),
            ("audience", &self.audience.items),
            ("audience_claim", self.audience_claim.as_slice()),
            ("owner_claim", self.owner_claim.as_slice()),
            ("email_claim", self.email_claim.as_slice()),
            ("scope_claim", self.scope_claim.as_slice()),
        ];
        let with_setting =
            |(setting, names): (&'static str, _)| std::iter::repeat(setting).zip(names);
        settings.into_iter().flat_map(with_setting)
    }
}
