//! Checks the claims of a token whose signature is good, on the verifier's clock.

use std::time::Duration;

use serde_json::Value;
use wardkey_core::internal::check_exact_name;
use wardkey_core::{Authenticated, Identity, InvalidValue, Metadata, Scope, ScopeSet, Timestamp};

/// How far the issuer's clock may be ahead. Expiry gets none.
const LEEWAY: Duration = Duration::from_secs(10);

/// The issuer and audience that a token must have, and the names of the claims to read.
#[derive(Debug)]
pub(crate) struct Rules {
    pub(crate) issuer: String,
    pub(crate) audience: String,
    pub(crate) owner: String,
    pub(crate) email: String,
    /// The first of these claims that a token has gives its scopes.
    pub(crate) scopes: Vec<String>,
    pub(crate) allow_reserved: bool,
}

impl Rules {
    pub(crate) fn new(issuer: String, audience: String) -> Self {
        Self {
            issuer,
            audience,
            owner: "sub".into(),
            email: "email".into(),
            scopes: vec!["scope".into(), "scp".into()],
            allow_reserved: false,
        }
    }

    /// Refuses a name that no token could repeat exactly.
    pub(crate) fn check_names(&self) -> Result<(), InvalidValue> {
        let check = |what: &'static str, name: &String| {
            check_exact_name(name).map_err(|rule| InvalidValue::new(what, name, rule))
        };
        check("JWT issuer", &self.issuer)?;
        check("JWT audience", &self.audience)?;
        check("owner claim", &self.owner)?;
        check("email claim", &self.email)?;
        for name in &self.scopes {
            check("scope claim", name)?;
        }
        Ok(())
    }

    /// The user that the claims name, or the cause to log if they are not acceptable.
    pub(crate) fn check(
        &self,
        claims: &Metadata,
        now: Timestamp,
    ) -> Result<Authenticated, &'static str> {
        let claim = |name: &str| find(claims, name);
        if claim("iss").and_then(Value::as_str) != Some(&self.issuer) {
            return Err("wrong issuer");
        }
        if !texts(claim("aud")).any(|audience| audience == self.audience) {
            return Err("wrong audience");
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
        Ok(Authenticated::new(self.user(claims)?, expires_at))
    }

    fn user(&self, claims: &Metadata) -> Result<Identity, &'static str> {
        let claim = |name: &str| find(claims, name);
        let owner = match claim(&self.owner) {
            Some(Value::String(text)) => text.parse().ok(),
            Some(Value::Number(number)) if !number.is_f64() => number.to_string().parse().ok(),
            _ => None,
        };
        let user = Identity::user(owner.ok_or("no usable subject")?)
            .with_scopes(self.granted_scopes(claims))
            .with_methods(texts(claim("amr")));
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

/// One text, or the texts in a list.
fn texts(value: Option<&Value>) -> impl Iterator<Item = &str> {
    let values = match value {
        Some(Value::Array(items)) => items.as_slice(),
        Some(single) => std::slice::from_ref(single),
        None => &[],
    };
    values.iter().filter_map(Value::as_str)
}

fn time(seconds: &Value) -> Option<Timestamp> {
    Some(Timestamp::from_millis((seconds.as_f64()? * 1000.0) as i64))
}
