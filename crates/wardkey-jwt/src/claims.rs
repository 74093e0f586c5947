//! Judges the claims of a token whose signature is good, on the verifier's clock.

use std::time::Duration;

use serde_json::Value;
use wardkey_core::{Authenticated, Identity, Metadata, Scope, Timestamp};

/// How far the issuer's clock may be ahead. Expiry gets none.
const LEEWAY: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Rules {
    pub(crate) issuer: String,
    pub(crate) audience: String,
    pub(crate) owner: String,
    pub(crate) email: String,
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
        let owner = match claim(&self.owner) {
            Some(Value::String(text)) => text.parse().ok(),
            Some(Value::Number(number)) if !number.is_f64() => number.to_string().parse().ok(),
            _ => None,
        };
        let names: Vec<&str> = match self.scopes.iter().find_map(|name| claim(name)) {
            Some(Value::String(words)) => words.split_whitespace().collect(),
            // An item is one name, so the role "former admin" does not give the scope `admin`.
            list => texts(list).collect(),
        };
        let scopes = names
            .into_iter()
            .filter_map(|name| name.parse::<Scope>().ok())
            .filter(|scope| self.allow_reserved || !scope.is_reserved());
        let user = Identity::user(owner.ok_or("no usable subject")?)
            .with_scopes(scopes.collect())
            .with_methods(texts(claim("amr")));
        // Some issuers write the boolean as text.
        let is_verified = claim(&format!("{}_verified", self.email))
            .is_some_and(|flag| *flag == true || *flag == "true");
        let user = match claim(&self.email).and_then(Value::as_str) {
            Some(email) if is_verified => user.with_verified_email(email),
            email => user.with_email(email),
        };
        Ok(Authenticated::new(user, expires_at))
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
    let values = value.map_or(&[][..], |it| {
        it.as_array()
            .map_or(std::slice::from_ref(it), Vec::as_slice)
    });
    values.iter().filter_map(Value::as_str)
}

fn time(seconds: &Value) -> Option<Timestamp> {
    Some(Timestamp::from_millis((seconds.as_f64()? * 1000.0) as i64))
}
