//! The configuration file.

mod jwt;
mod redis;
mod remote;
mod services;
mod source;
mod validate;
mod value;
mod warnings;

use std::collections::BTreeMap;
use std::io::Read;
use std::num::{NonZeroU32, NonZeroU64};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;
use wardkey::server::{Listener, OriginalRequest, Routers, Signing};
use wardkey::{
    Builder, ClientAddress, ForwardingHeader, Network, Policy, RateLimit, ScopeSet, Wardkey,
};

use self::source::Source;
pub(crate) use self::validate::check_address;
use self::value::{AnyDuration, BoundedDuration, OrOff, Origin, Parsed};
use crate::environment;
use crate::input::{Misuse, decode};
use crate::logging::LogFormat;

const MAX_FILE_BYTES: u64 = 1024 * 1024;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) database: Option<String>,
    pub(crate) migrate: Option<bool>,
    pub(crate) compat: Vec<Parsed<wardkey::server::Compat>>,
    pub(crate) listen: Option<String>,
    pub(crate) admin_listen: Option<String>,
    pub(crate) log_format: Option<LogFormat>,
    header_timeout: Option<BoundedDuration>,
    max_staleness: Option<BoundedDuration>,
    confirm_timeout: Option<BoundedDuration>,
    lookup_timeout: Option<BoundedDuration>,
    usage_interval: Option<BoundedDuration>,
    reload_interval: Option<BoundedDuration>,
    cache_capacity: Option<NonZeroU64>,
    node_name: Option<String>,
    trusted_proxies: Vec<Network>,
    forwarding_header: Option<Parsed<axum::http::HeaderName>>,
    policy: PolicySection,
    throttle: ThrottleSection,
    signing: SigningSection,
    forward_auth: ForwardAuthSection,
    redis: redis::Section,
    services: BTreeMap<wardkey::ServiceName, services::Section>,
    tls: Option<TlsSection>,
    remote: remote::Section,
    jwt: Option<jwt::Section>,
    admin_emails: Vec<String>,
    static_key_env: Option<Spanned<String>>,
    static_key_scopes: ScopeSet,
    public_url: Option<Parsed<Origin>>,
    #[serde(skip)]
    source: Source,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PolicySection {
    max_active_keys: Option<OrOff<u32>>,
    max_lifetime: Option<OrOff<AnyDuration>>,
    rate_limit: Option<OrOff<RateLimit>>,
    scopes: ScopeSet,
    rotation_grace: Option<Parsed<AnyDuration>>,
    changes_per_minute: Option<OrOff<NonZeroU32>>,
    max_children: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ThrottleSection {
    failures: Option<OrOff<RateLimit>>,
    requests: Option<OrOff<RateLimit>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ForwardAuthSection {
    original: Option<Parsed<OriginalRequest>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SigningSection {
    clients: BTreeMap<String, SigningClient>,
    all_routes: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SigningClient {
    secret_env: Spanned<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TlsSection {
    cert_file: Spanned<PathBuf>,
    key_file: Spanned<PathBuf>,
}

impl Config {
    pub(crate) fn read(path: &Path) -> Result<Self, Misuse> {
        Self::parse(Source {
            name: path.display().to_string(),
            text: read_text(path).map_err(Misuse)?,
        })
    }

    fn parse(source: Source) -> Result<Self, Misuse> {
        let at = |error: &toml::de::Error| error.span().map_or(0, |span| span.start);
        // toml's own message would quote the line, which may hold a password.
        let parser = toml::Deserializer::parse(&source.text).map_err(|error| {
            source.error(at(&error), source.name_at(at(&error)), error.message())
        })?;
        let config: Self = serde_path_to_error::deserialize(parser).map_err(|error| {
            source.error(at(error.inner()), error.path(), error.inner().message())
        })?;
        let config = Self { source, ..config };
        config.validate()?;
        Ok(config)
    }

    /// The settings that every command uses.
    pub(crate) fn builder(&self) -> Builder {
        let header = self
            .forwarding_header
            .as_ref()
            .map(|name| ForwardingHeader::Only(name.0.clone()));
        let address = ClientAddress::default().trusted_proxies(self.trusted_proxies.clone());
        let mut builder = Wardkey::builder()
            .policy(self.policy())
            .owners_sign_in(self.jwt.is_some())
            .client_address(address.header(header.unwrap_or_default()));
        type Set = fn(Builder, std::time::Duration) -> Builder;
        for (wait, set) in [
            (self.max_staleness, Builder::max_staleness as Set),
            (self.confirm_timeout, Builder::confirm_timeout),
            (self.lookup_timeout, Builder::lookup_timeout),
            (self.usage_interval, Builder::usage_interval),
            (self.reload_interval, Builder::reload_interval),
        ] {
            if let Some(wait) = wait {
                builder = set(builder, wait.0);
            }
        }
        if let Some(keys) = self.cache_capacity {
            builder = builder.cache_capacity(keys.get());
        }
        if let Some(name) = &self.node_name {
            builder = builder.node_name(name);
        }
        builder
    }

    /// Those, and the settings that only a server uses.
    pub(crate) fn server_builder(&self, redis: Option<&str>) -> Result<Builder, Misuse> {
        let failures = OrOff::or(self.throttle.failures, Some(RateLimit::per_minute(100)));
        self.share_limits(
            self.authenticators(self.builder().failure_throttle(failures))?,
            redis,
        )
    }

    /// How to set the routers up. Whatever can fail does so now, before a database is opened.
    pub(crate) fn routers(&self) -> Result<impl FnOnce(Routers) -> Routers, Misuse> {
        let mut signing: Option<Signing> = None;
        for (name, client) in &self.signing.clients {
            let setting = format!("signing.clients.{name}.secret_env");
            let secret = self.secret(&setting, &client.secret_env)?;
            let added = signing.unwrap_or_default().client(name, secret);
            signing = Some(added.map_err(|error| self.error(&setting, &client.secret_env, error))?);
        }
        Ok(move |mut routers: Routers| {
            if let Some(Parsed(Origin(url))) = &self.public_url {
                routers = routers.public_url(url);
            }
            if let Some(Parsed(place)) = self.forward_auth.original {
                routers = routers.original_request(place);
            }
            if let Some(signing) = signing {
                routers = routers.signing(signing.all_routes(self.signing.all_routes));
            }
            match OrOff::or(self.throttle.requests, None) {
                Some(limit) => routers.request_limit(limit),
                None => routers,
            }
        })
    }

    pub(crate) fn listener(&self, listener: Listener) -> Result<Listener, Misuse> {
        let listener = self
            .header_timeout
            .iter()
            .fold(listener, |it, wait| it.header_timeout(wait.0));
        let Some(TlsSection {
            cert_file,
            key_file,
        }) = &self.tls
        else {
            return Ok(listener);
        };
        let (chain, key) = (
            self.file("tls.cert_file", cert_file)?,
            self.file("tls.key_file", key_file)?,
        );
        listener
            .tls(chain, key)
            .map_err(|error| self.error("tls", cert_file, error))
    }

    fn policy(&self) -> Policy {
        let (mut policy, given) = (Policy::default(), &self.policy);
        policy.max_active_keys = OrOff::or(given.max_active_keys, policy.max_active_keys);
        policy.max_lifetime = OrOff::or(given.max_lifetime, None).map(|span| span.0);
        policy.rate_limit = OrOff::or(given.rate_limit, policy.rate_limit);
        policy.scopes = given.scopes.clone();
        if let Some(Parsed(AnyDuration(grace))) = given.rotation_grace {
            policy.rotation_grace = grace;
        }
        policy.max_children = given.max_children.unwrap_or(policy.max_children);
        if let Some(OrOff(changes)) = given.changes_per_minute {
            policy.changes_per_minute = changes.map(NonZeroU32::get);
        }
        policy
    }

    /// The value of the environment variable that a setting names.
    fn secret(&self, setting: &str, variable: &Spanned<String>) -> Result<String, Misuse> {
        environment::variable(variable.get_ref()).ok_or_else(|| {
            let message = format!("the environment variable {} is not set", variable.get_ref());
            self.error(setting, variable, message)
        })
    }

    /// The text of a file that a setting names, relative to the configuration file.
    fn file(&self, setting: &str, path: &Spanned<PathBuf>) -> Result<String, Misuse> {
        let whole = Path::new(&self.source.name)
            .with_file_name("")
            .join(path.get_ref());
        read_text(&whole).map_err(|message| self.error(setting, path, message))
    }

    fn error<T>(
        &self,
        setting: &str,
        value: &Spanned<T>,
        message: impl std::fmt::Display,
    ) -> Misuse {
        self.source.error(value.span().start, setting, message)
    }
}

fn read_text(path: &Path) -> Result<String, String> {
    let (name, mut bytes) = (path.display(), Vec::new());
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {name}: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("{name} is larger than 1 MiB"));
    }
    decode(&bytes).ok_or_else(|| format!("{name} is not UTF-8; save it as that"))
}
