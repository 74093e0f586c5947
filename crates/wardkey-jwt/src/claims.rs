//! Checks a token's claims, on the verifier's clock.

use std::time::Duration;

use serde_json::Value;
use wardkey_core::internal::{
    AudienceRule, IdentityExt, IssuerSettings, ManagementLimits, TokenAudiences, check_exact_name,
    check_prefix,
};
use wardkey_core::{
    Authenticated, Identity, InvalidValue, Metadata, OwnerId, Scope, ScopeSet, Timestamp,
};

use crate::kind;

/// How far the issuer's clock may be ahead. Expiry gets none.
const LEEWAY: Duration = Duration::from_secs(10);

/// What a token must claim, and the names of the claims to read.
#[derive(Debug)]
pub(crate) struct Rules {
    pub(crate) issuer: IssuerSettings,
    pub(crate) audience: String,
    pub(crate) owner: String,
    pub(crate) email: String,
    /// The first of these claims that a token has gives its scopes.
    pub(crate) scopes: Vec<String>,
    /// The sign-in methods that a user needs in order to manage.
    pub(crate) required_methods: Vec<String>,
    pub(crate) allow_reserved: bool,
    pub(crate) allow_bound: bool,
}

impl Rules {
    pub(crate) fn new(issuer: String, audience: String) -> Self {
        Self {
            issuer: IssuerSettings {
                names: vec![issuer],
                audiences: vec![audience],
                owner_prefix: String::new(),
                admins: None,
            },
            audience: "aud".into(),
            owner: "sub".into(),
            email: "email".into(),
            scopes: vec!["scope".into(), "scp".into()],
            required_methods: Vec::new(),
            allow_reserved: false,
            allow_bound: false,
        }
    }

    /// Refuses a name that no token could repeat exactly, and a prefix that no owner's id can have.
    pub(crate) fn check_names(&self) -> Result<(), InvalidValue> {
        for (what, names) in [
            ("JWT issuer", &self.issuer.names[..]),
            ("JWT audience", &self.issuer.audiences),
            ("audience claim", std::slice::from_ref(&self.audience)),
            ("owner claim", std::slice::from_ref(&self.owner)),
            ("email claim", std::slice::from_ref(&self.email)),
            ("scope claim", &self.scopes),
            ("sign-in method", &self.required_methods),
        ] {
            for name in names {
                check_exact_name(name).map_err(|rule| InvalidValue::new(what, name, rule))?;
            }
        }
        let prefix = &self.issuer.owner_prefix;
        check_prefix(prefix).map_err(|rule| InvalidValue::new("owner prefix", prefix, rule))
    }

    pub(crate) fn is_issuer(&self, name: &str) -> bool {
        self.issuer.names.iter().any(|own| own == name)
    }

    /// The user that the claims name and the token's audiences, or the cause to log if the claims
    /// are not acceptable.
    pub(crate) fn check(
        &self,
        claims: &Metadata,
        wanted: &AudienceRule,
        now: Timestamp,
    ) -> Result<(Authenticated, TokenAudiences), &'static str> {
        let claim = |name: &str| find(claims, name);
        if !claim("iss")
            .and_then(Value::as_str)
            .is_some_and(|name| self.is_issuer(name))
        {
            return Err("wrong issuer");
        }
        let audiences = self.audiences(claims);
        if !wanted.allows(&audiences) {
            return Err("wrong audience");
        }
        if !self.allow_bound && kind::is_bound(claims) {
            return Err("bound to a key by `cnf`");
        }
        let expires_at = claim("exp").and_then(time).ok_or("no expiry")?;
        if expires_at <= now {
            return Err("expired");
        }
        if claim("nbf")
            .is_some_and(|start| time(start).is_none_or(|start| start > now.saturating_add(LEEWAY)))
        {
            return Err("not yet valid");
        }
        Ok((
            Authenticated::new(self.user(claims)?, expires_at),
            audiences,
        ))
    }

    fn audiences(&self, claims: &Metadata) -> TokenAudiences {
        let mut all: Vec<String> = texts(find(claims, &self.audience))
            .map(Into::into)
            .collect();
        let has_issuers = all
            .iter()
            .any(|named| self.issuer.audiences.contains(named));
        // A resource that the client asked for is in `aud`, whichever claim names the application.
        if self.audience != "aud" {
            all.extend(texts(claims.get("aud")).map(String::from));
        }
        TokenAudiences { all, has_issuers }
    }

    fn owner_id(&self, subject: &str) -> Option<OwnerId> {
        // A subject that is no id alone, such as an empty one, is none with a prefix either.
        subject.parse::<OwnerId>().ok()?;
        [&self.issuer.owner_prefix, subject].concat().parse().ok()
    }

    fn user(&self, claims: &Metadata) -> Result<Identity, &'static str> {
        let claim = |name: &str| find(claims, name);
        let owner = match claim(&self.owner) {
            Some(Value::String(text)) => self.owner_id(text),
            Some(Value::Number(number)) if !number.is_f64() => self.owner_id(&number.to_string()),
            _ => None,
        };
        let methods = sign_in_methods(claims);
        let mut required = self.required_methods.iter();
        let limits = ManagementLimits {
            ignores_admin_emails: self.issuer.admins == Some(false),
            missing_method: required
                .find(|method| !methods.contains(&method.as_str()))
                .cloned(),
        };
        let user = Identity::user(owner.ok_or("no usable subject")?)
            .with_scopes(self.granted_scopes(claims))
            .with_methods(methods)
            .with_management_limits(limits);
        // Some issuers write the boolean as text.
        let is_verified = claim(&format!("{}_verified", self.email))
            .is_some_and(|flag| *flag == true || *flag == "true");
        Ok(match claim(&self.email).and_then(Value::as_str) {
            Some(email) if is_verified => user.with_verified_email(email),
            email => user.with_email(email),
        })
    }

    fn granted_scopes(&self, claims: &Metadata) -> ScopeSet {
        let names: Vec<&str> = match self.scopes.iter().find_map(|name| find(claims, name)) {
            Some(Value::String(words)) => words.split_whitespace().collect(),
            // An item is one name, so the role "former admin" does not give the scope `admin`.
            list => texts(list).collect(),
        };
        names
            .into_iter()
            .filter_map(|name| name.parse::<Scope>().ok())
            .filter(|scope| self.allow_reserved || !scope.is_reserved())
            .collect()
    }
}

/// The claim of this name, or else at this dotted path.
fn find<'a>(claims: &'a Metadata, name: &str) -> Option<&'a Value> {
    claims.get(name).or_else(|| {
        let (outer, rest) = name.split_once('.')?;
        find(claims.get(outer)?.as_object()?, rest)
    })
}

/// The names in `amr`. Supabase writes each as an object, with the name in `method`.
fn sign_in_methods(claims: &Metadata) -> Vec<&str> {
    let entries = items(claims.get("amr")).iter();
    entries
        .filter_map(|entry| entry.get("method").unwrap_or(entry).as_str())
        .collect()
}

/// One value, or the values in a list.
fn items(value: Option<&Value>) -> &[Value] {
    match value {
        Some(Value::Array(items)) => items,
        Some(single) => std::slice::from_ref(single),
        None => &[],
    }
}

/// One text, or the texts in a list.
fn texts(value: Option<&Value>) -> impl Iterator<Item = &str> {
    items(value).iter().filter_map(Value::as_str)
}

fn time(seconds: &Value) -> Option<Timestamp> {
    Some(Timestamp::from_millis((seconds.as_f64()? * 1000.0) as i64))
}
