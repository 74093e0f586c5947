//! `[jwt]`, and the other settings on who is let in besides keys.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::{Builder, Jwt, JwtBuilder, StaticKey};
use wardkey_core::internal::check_exact_name;

use super::Config;
use super::value::BoundedDuration;
use crate::input::Misuse;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Section {
    issuer: Spanned<String>,
    audience: String,
    jwks_url: Option<Spanned<String>>,
    discovery: Option<Spanned<Discovery>>,
    public_key_file: Option<Spanned<PathBuf>>,
    hs256_secret_env: Option<Spanned<String>>,
    refresh_interval: Option<BoundedDuration>,
    owner_claim: Option<String>,
    email_claim: Option<String>,
    scope_claim: Option<String>,
    #[serde(default)]
    pub(super) require_amr: Vec<String>,
    #[serde(default)]
    danger_allow_reserved_scopes: bool,
    #[serde(default)]
    danger_allow_plain_http: bool,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "true, or the URL of the discovery document")]
enum Discovery {
    Usual(bool),
    At(String),
}

impl Section {
    /// The settings whose text a token must repeat exactly, each with its value.
    pub(super) fn exact_names(&self) -> impl Iterator<Item = (&'static str, &String)> {
        [
            ("issuer", Some(self.issuer.get_ref())),
            ("audience", Some(&self.audience)),
            ("owner_claim", self.owner_claim.as_ref()),
            ("email_claim", self.email_claim.as_ref()),
            ("scope_claim", self.scope_claim.as_ref()),
        ]
        .into_iter()
        .filter_map(|(setting, name)| Some((setting, name?)))
    }
}

impl Config {
    /// Whether owners sign in with JWTs, and so can exist without being stored.
    pub(crate) fn has_jwt(&self) -> bool {
        self.jwt.is_some()
    }

    pub(super) fn authenticators(&self, mut builder: Builder) -> Result<Builder, Misuse> {
        if let Some(variable) = &self.static_key_env {
            let key = StaticKey::new(&self.secret("static_key_env", variable)?);
            let key = key.map_err(|error| self.error("static_key_env", variable, error))?;
            builder = builder.authenticator(key.scopes(&self.static_key_scopes));
        }
        if let Some(section) = &self.jwt {
            builder = builder
                .authenticator(self.jwt(section)?)
                .require_amr(&section.require_amr);
        }
        Ok(builder.admin_emails(&self.admin_emails))
    }

    /// The verifier of `[jwt]`, if the file has that table.
    pub(crate) fn issuer(&self) -> Result<Option<Jwt>, Misuse> {
        self.jwt
            .as_ref()
            .map(|section| self.jwt(section))
            .transpose()
    }

    fn jwt(&self, section: &Section) -> Result<Jwt, Misuse> {
        for (setting, name) in section.exact_names() {
            check_exact_name(name).map_err(|rule| self.source.error_in(&["jwt", setting], rule))?;
        }
        let mut jwt = Jwt::builder(section.issuer.get_ref(), &section.audience);
        jwt = section
            .owner_claim
            .iter()
            .fold(jwt, JwtBuilder::owner_claim);
        jwt = section
            .email_claim
            .iter()
            .fold(jwt, JwtBuilder::email_claim);
        jwt = section
            .scope_claim
            .iter()
            .fold(jwt, JwtBuilder::scope_claim);
        jwt = section
            .refresh_interval
            .iter()
            .fold(jwt, |jwt, wait| jwt.refresh_interval(wait.0));
        if section.danger_allow_reserved_scopes {
            jwt = jwt.danger_allow_reserved_scopes();
        }
        if section.danger_allow_plain_http {
            jwt = jwt.danger_allow_plain_http();
        }
        let mut sources = Vec::new();
        if let Some(url) = &section.jwks_url {
            jwt = jwt.jwks_url(url.get_ref());
            sources.push(("jwt.jwks_url", url.span()));
        }
        if let Some(path) = &section.public_key_file {
            jwt = jwt.public_key_pem(self.file("jwt.public_key_file", path)?);
            sources.push(("jwt.public_key_file", path.span()));
        }
        if let Some(variable) = &section.hs256_secret_env {
            jwt = jwt.hs256_secret(self.secret("jwt.hs256_secret_env", variable)?);
            sources.push(("jwt.hs256_secret_env", variable.span()));
        }
        if let Some(discovery) = &section.discovery {
            match discovery.get_ref() {
                Discovery::At(url) => jwt = jwt.discovery_url(url),
                Discovery::Usual(false) if sources.is_empty() => {
                    return Err(self.error(
                        "jwt.discovery",
                        discovery,
                        "without it, name where the keys are",
                    ));
                }
                Discovery::Usual(_) => {}
            }
            if !matches!(discovery.get_ref(), Discovery::Usual(false)) {
                sources.push(("jwt.discovery", discovery.span()));
            }
        }
        let (setting, span) = sources
            .pop()
            .unwrap_or(("jwt.issuer", section.issuer.span()));
        match sources.pop() {
            Some((other, _)) => Err(self.source.error(
                span.start,
                setting,
                format!("name only one source of keys; `{other}` is set too"),
            )),
            None => jwt
                .build()
                .map_err(|error| self.source.error(span.start, setting, error)),
        }
    }
}
