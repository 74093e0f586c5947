//! Reads a PostgreSQL URL as libpq does, and writes it again in the form that sqlx takes.
//!
//! sqlx's own parser ends a password at `#` or `?`, does not verify a certificate where libpq does,
//! and logs the value of a parameter that it does not know. No message here repeats a value.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// The parameters that sqlx gets as they are.
const PASSED_ON: &[&str] = &[
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

/// sqlx's own spellings, each with libpq's.
const ALIASES: &[(&str, &str)] = &[
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
];

/// Parameters that choose the tables or protect the connection, and that Wardkey cannot honour.
/// Each has the values that ask for nothing more than Wardkey does, and what to do instead.
const UNSUPPORTED: &[(&str, &[&str], &str)] = &[
    ("schema", &["public"], USE_SEARCH_PATH),
    ("currentSchema", &["public"], USE_SEARCH_PATH),
    ("search_path", &["public"], USE_SEARCH_PATH),
    ("service", &[], "write the service's settings in the URL"),
    ("require_auth", &[], "use sslmode=verify-full"),
    (
        "requirepeer",
        &[],
        "restrict who may write to the socket's folder",
    ),
    ("gssencmode", &["disable", "prefer"], "use TLS"),
    (
        "sslpassword",
        &[],
        "give sslkey a key that is not encrypted",
    ),
    ("sslcompression", &["0", "1"], LEAVE_OUT),
    ("sslsni", &["1"], LEAVE_OUT),
    ("sslnegotiation", &["postgres", "direct"], LEAVE_OUT),
    ("sslcertmode", &["allow"], LEAVE_OUT),
    (
        "sslaccept",
        &["accept_invalid_certs"],
        "use sslmode=verify-full",
    ),
    (
        "ssl_min_protocol_version",
        &["TLSv1", "TLSv1.1", "TLSv1.2"],
        "set it on the server",
    ),
    (
        "target_session_attrs",
        &["any", "primary", "read-write"],
        "Wardkey needs the primary",
    ),
];
const USE_SEARCH_PATH: &str = "write options=-c%20search_path%3DNAME";
const LEAVE_OUT: &str = "leave it out";

/// libpq's variables that choose the server or protect the connection, and that Wardkey does not
/// read. Other programs share the environment, so these get a warning and no refusal.
const UNUSED_VARIABLES: &[&str] = &[
    "PGGSSENCMODE",
    "PGREQUIREAUTH",
    "PGREQUIREPEER",
    "PGSERVICE",
    "PGSSLCRL",
    "PGSSLCRLDIR",
    "PGSSLMINPROTOCOLVERSION",
    "PGTARGETSESSIONATTRS",
];

const SSL_MODES: &[&str] = &[
    "disable",
    "allow",
    "prefer",
    "require",
    "verify-ca",
    "verify-full",
];
const LONGEST_CONNECT_TIMEOUT: Duration = Duration::from_secs(3600);
const ENCODING_HINT: &str = "in a password, write / as %2F, & as %26 and % as %25";

#[derive(Default)]
pub(super) struct PostgresUrl {
    /// As the URL has it, so still percent-encoded.
    host: String,
    parameters: BTreeMap<String, String>,
    connect_timeout: Option<Duration>,
    warnings: Vec<String>,
}

impl PostgresUrl {
    /// Reads `postgres://[USER[:PASSWORD]@][HOST][:PORT][/DATABASE][?NAME=VALUE&…]`.
    pub(super) fn parse(
        url: &str,
        environment: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, String> {
        let (_scheme, rest) = url.trim().split_once(':').unwrap_or_default();
        let rest = rest.strip_prefix("//").unwrap_or(rest);
        let mut parsed = Self::default();
        let (credentials, rest) = split_credentials(rest)?;
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        parsed.set("user", decode(user)?);
        parsed.set("password", decode(password)?);

        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (address, database) = place.split_once('/').unwrap_or((place, ""));
        parsed.read_address(address)?;
        parsed.set("dbname", decode(database.trim_start_matches('/'))?);
        parsed.read_query(query)?;
        parsed.check_address()?;
        let environment = |name: &str| environment(name).filter(|value| !value.is_empty());
        parsed.read_environment(environment)?;
        parsed.settle_tls(environment)?;
        Ok(parsed)
    }

    /// The URL with everything that sqlx could misread encoded.
    pub(super) fn for_sqlx(&self) -> String {
        let encode = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
        let pairs: Vec<String> = self
            .parameters
            .iter()
            .map(|(name, value)| format!("{}={}", encode(name), encode(value)))
            .collect();
        format!("postgres://{}?{}", self.host, pairs.join("&"))
    }

    pub(super) fn connect_timeout(&self) -> Option<Duration> {
        self.connect_timeout
    }

    /// One line for each parameter that has no effect.
    pub(super) fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Checks that the certificate files can be read, since sqlx would not say which one is missing.
    pub(super) fn check_files(&self) -> Result<(), String> {
        if !matches!(self.get("sslmode"), Some("verify-ca" | "verify-full")) {
            return Ok(());
        }
        for name in ["sslrootcert", "sslcert", "sslkey"] {
            if let Some(path) = self.get(name)
                && let Err(error) = std::fs::File::open(path)
            {
                return Err(format!("cannot read the file of `{name}`: {error}"));
            }
        }
        Ok(())
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    /// An empty value counts as absent.
    fn set(&mut self, name: &str, value: impl Into<String>) {
        let value = value.into();
        if !value.is_empty() {
            self.parameters.insert(name.to_owned(), value);
        }
    }

    fn read_address(&mut self, address: &str) -> Result<(), String> {
        if address.contains(',') {
            return Err(several_hosts());
        }
        let (host, port) = match address.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port),
            _ => (address, ""),
        };
        let is_host_character = |c: char| c.is_alphanumeric() || "-._~%[]:".contains(c);
        if !host.chars().all(is_host_character) {
            return Err(format!("the host is not valid; {ENCODING_HINT}"));
        }
        self.host = host.to_owned();
        self.set("port", port);
        Ok(())
    }

    fn check_address(&self) -> Result<(), String> {
        let mut addresses = ["host", "hostaddr"]
            .into_iter()
            .filter_map(|name| self.get(name));
        if addresses.any(|address| address.contains(',') && !address.starts_with('/')) {
            return Err(several_hosts());
        }
        if self
            .get("port")
            .is_some_and(|port| port.parse::<u16>().is_err())
        {
            return Err(format!(
                "the port is not a number up to 65535; {ENCODING_HINT}"
            ));
        }
        Ok(())
    }

    fn read_query(&mut self, query: &str) -> Result<(), String> {
        let mut follows_password = false;
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = decode(name)?;
            // libpq keeps a `+`. Where a space is what people mean by one, it stays a space.
            let value = if name.starts_with("options") || name == "application_name" {
                decode(&value.replace('+', " "))?
            } else {
                decode(value)?
            };
            // What comes after a password may be the rest of it, cut off at an `&`.
            let is_name = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
            let shown = if follows_password || !name.chars().all(is_name) {
                "an unknown parameter".to_owned()
            } else {
                format!("the parameter `{name}`")
            };
            self.read_parameter(&name, value, &shown)?;
            follows_password |= name == "password";
        }
        Ok(())
    }

    /// `shown` names the parameter in a message, if the parameter is not a known one.
    fn read_parameter(&mut self, name: &str, value: String, shown: &str) -> Result<(), String> {
        let alias = ALIASES.iter().find(|(alias, _)| *alias == name);
        let name = alias.map_or(name, |(_, name)| name);
        let unsupported = UNSUPPORTED.iter().find(|(known, ..)| *known == name);
        match (name, value.as_str()) {
            ("options", _) => {
                let earlier = self.get("options").unwrap_or_default();
                self.set(name, format!("{earlier} {value}").trim());
            }
            _ if PASSED_ON.contains(&name) || is_one_option(name) => self.set(name, value),
            ("ssl" | "requiressl", "true" | "1") => self.set_default("sslmode", "require"),
            ("fallback_application_name", _) => self.set_default("application_name", &value),
            ("connect_timeout", seconds) => self.read_connect_timeout(seconds)?,
            ("channel_binding", "require") => {
                self.set_default("sslmode", "require");
                self.warnings.push(
                    "the database URL's `channel_binding` is not supported; sslmode=verify-full \
                     stops the same attack"
                        .into(),
                );
            }
            (_, "") | ("ssl" | "requiressl", "false" | "0") => self.warn_unused(shown),
            _ => match unsupported {
                Some((_, harmless, _)) if harmless.contains(&value.as_str()) => {
                    self.warn_unused(&format!("the parameter `{name}`"));
                }
                Some((_, _, advice)) => return Err(format!("`{name}` is not supported; {advice}")),
                // It may be a mistyped `sslmode`, without which the connection is not protected.
                None if name.to_ascii_lowercase().starts_with("ssl") => {
                    return Err(format!("{shown} is about TLS, and is not supported"));
                }
                None => self.warn_unused(shown),
            },
        }
        Ok(())
    }

    /// Reads the variables that sqlx does not, where the URL says nothing else.
    fn read_environment(
        &mut self,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<(), String> {
        if self.connect_timeout.is_none() {
            self.read_connect_timeout(&variable("PGCONNECT_TIMEOUT").unwrap_or_default())?;
        }
        let needs_binding = variable("PGCHANNELBINDING").is_some_and(|value| value == "require");
        let needs_tls = variable("PGREQUIRESSL").is_some_and(|value| value == "1");
        if (needs_binding || needs_tls) && variable("PGSSLMODE").is_none() {
            self.set_default("sslmode", "require");
        }
        let unused = UNUSED_VARIABLES
            .iter()
            .filter(|name| variable(name).is_some());
        for name in unused.chain(needs_binding.then_some(&"PGCHANNELBINDING")) {
            self.warnings
                .push(format!("the variable {name} is not supported"));
        }
        Ok(())
    }

    fn is_socket(&self, variable: impl Fn(&str) -> Option<String>) -> bool {
        let in_address = decode(&self.host).ok().filter(|host| !host.is_empty());
        let host = self.get("host").map(str::to_owned).or(in_address);
        let host = host.or_else(|| variable("PGHOST"));
        self.get("hostaddr").is_none() && host.is_some_and(|host| host.starts_with('/'))
    }

    fn set_default(&mut self, name: &str, value: &str) {
        if self.get(name).is_none() {
            self.set(name, value);
        }
    }

    fn warn_unused(&mut self, shown: &str) {
        self.warnings
            .push(format!("in the database URL, {shown} has no effect"));
    }

    /// To libpq, zero or less is no timeout. Here every wait has a bound.
    fn read_connect_timeout(&mut self, seconds: &str) -> Result<(), String> {
        if seconds.is_empty() {
            return Ok(());
        }
        let seconds: i64 = seconds
            .parse()
            .map_err(|_| "`connect_timeout` is not a whole number of seconds")?;
        let timeout = u64::try_from(seconds).ok().filter(|seconds| *seconds > 0);
        let timeout = timeout.map_or(LONGEST_CONNECT_TIMEOUT, Duration::from_secs);
        self.connect_timeout = Some(timeout.min(LONGEST_CONNECT_TIMEOUT));
        Ok(())
    }

    /// Chooses the mode that libpq would, which also depends on whether an authority is named.
    fn settle_tls(&mut self, environment: impl Fn(&str) -> Option<String>) -> Result<(), String> {
        if self.is_socket(&environment) {
            self.set("sslmode", "disable");
            return Ok(());
        }
        let setting = |name: &str, variable: &str| {
            let value = self.get(name).map(str::to_owned);
            value.or_else(|| environment(variable))
        };
        let mode = setting("sslmode", "PGSSLMODE").map(|mode| mode.to_ascii_lowercase());
        let mut authority = setting("sslrootcert", "PGSSLROOTCERT");
        if authority.is_none()
            && matches!(
                mode.as_deref(),
                Some("require" | "verify-ca" | "verify-full")
            )
        {
            let in_home = environment("HOME").map(|home| format!("{home}/.postgresql/root.crt"));
            authority = in_home.filter(|file| Path::new(file).is_file());
            self.set("sslrootcert", authority.clone().unwrap_or_default());
        }
        let mode = match (mode.as_deref(), authority.as_deref()) {
            (None | Some("verify-full"), Some("system")) => {
                self.parameters.remove("sslrootcert");
                "verify-full"
            }
            (Some(_), Some("system")) => {
                return Err("sslrootcert=system needs sslmode=verify-full".into());
            }
            (Some("require"), Some(_)) => "verify-ca",
            // Node.js's name for encryption with no check of the certificate.
            (Some("no-verify"), _) => "require",
            (Some(mode), _) if !SSL_MODES.contains(&mode) => {
                return Err(format!("`sslmode` is not one of {}", SSL_MODES.join(", ")));
            }
            (mode, _) => mode.unwrap_or("prefer"),
        };
        if self.get("sslrootcert").is_some() && !mode.starts_with("verify") {
            self.warnings.push(format!(
                "with sslmode={mode}, the database URL's `sslrootcert` has no effect"
            ));
        }
        self.set("sslmode", mode);
        Ok(())
    }
}

/// Splits `USER:PASSWORD` off the front. It ends at the last `@` before the first `/`, so a password
/// can hold `#`, `?` and `@`.
fn split_credentials(url: &str) -> Result<(&str, &str), String> {
    let authority = url.split('/').next().unwrap_or_default();
    // With no database name, an `@` in the parameters comes before any `/` too.
    let query_start = authority.match_indices('?').map(|(at, _)| at).find(|at| {
        let (name, _) = authority[at + 1..].split_once('=').unwrap_or_default();
        PASSED_ON.contains(&name) || name == "connect_timeout"
    });
    if let Some(at) = authority[..query_start.unwrap_or(authority.len())].rfind('@') {
        return Ok((&url[..at], &url[at + 1..]));
    }
    // A `/` in a password would make a host of the user, and a port of the password's start.
    let path = url[authority.len()..].split('?').next().unwrap_or_default();
    let is_followed_by_host = |(_, rest): (&str, &str)| rest.contains(['/', ':', '.']);
    if authority.contains(':') && path.split_once('@').is_some_and(is_followed_by_host) {
        return Err(format!("it has a / before its @; {ENCODING_HINT}"));
    }
    Ok(("", url))
}

/// Whether `name` is sqlx's `options[NAME]`, for one setting of the server.
fn is_one_option(name: &str) -> bool {
    name.starts_with("options[") && name.ends_with(']')
}

fn decode(text: &str) -> Result<String, String> {
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) if !decoded.contains('\0') => Ok(decoded.into_owned()),
        _ => Err(format!("a %-escape does not give text; {ENCODING_HINT}")),
    }
}

fn several_hosts() -> String {
    "it names several hosts; give one name that leads to the primary".into()
}

#[cfg(test)]
mod tests;
