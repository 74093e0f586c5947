//! A key's settings as form fields, and back.

use wardkey_core::{Metadata, Scope, Timestamp, parse_duration};
use wardkey_manage::{Key, KeyPatch, NewKey};

use crate::console::fields::Fields;
use crate::console::form::Field;
use crate::console::form_error::Mistake;
use crate::console::visit::Visit;

const NOWHERE: &str = "nowhere";

pub(super) fn fields(visit: &Visit, key: Option<&Key>) -> Vec<Field> {
    let stored = |field: Field, text: fn(&Key) -> Option<String>| field.stored(key.and_then(text));
    let (policy, is_owner) = (visit.manager.policy(), !visit.is_operator());
    let offered: Vec<&str> = visit
        .manager
        .caller()
        .scopes()
        .iter()
        .chain(policy.scopes.iter())
        .map(Scope::as_str)
        .collect();
    let scopes = match (is_owner, offered.is_empty()) {
        (false, _) => {
            "Separated by spaces, as in reports:read billing:*. No scopes means no rights.".into()
        }
        (true, false) => format!("Separated by spaces. You can give: {}", offered.join(" ")),
        (true, true) => "You have no scopes to give.".into(),
    };
    let limits = match policy.rate_limit.filter(|_| is_owner) {
        Some(limit) => {
            format!("Such as 10/min, separated by commas. The default and the most is {limit}.")
        }
        None => "Such as 60/min, separated by commas. Empty means no limit.".into(),
    };
    let mut fields = vec![stored(
        Field::text("name", "Name")
            .required()
            .help("What it is for, such as a program or a machine."),
        |key| Some(key.name.clone()),
    )];
    if key.is_none() && !is_owner && visit.query.given("agent").is_none() {
        fields.push(
            Field::text("owner", "Owner")
                .stored(visit.query.given("owner"))
                .help("Your id for the user or organisation. Empty means you."),
        );
    }
    fields.extend([
        stored(Field::text("scopes", "Scopes").help(scopes), |key| {
            Some(key.scopes.to_string())
        }),
        stored(
            Field::text("expiresAt", "Expires")
                .help("A duration such as 90d, a date such as 2027-03-04, or never."),
            |key| key.expires_at.map(|at| at.to_string()),
        ),
        stored(
            Field::text("rateLimits", "Rate limits").help(limits),
            |key| Some(joined(&key.rate_limits)),
        ),
        stored(
            Field::text("quota", "Quota")
                .help("Such as 10000/month, 500/day or 1000/total. Empty means none."),
            |key| key.quota.map(|it| it.to_string()),
        ),
        stored(
            Field::text("allowedIps", "Allowed addresses")
                .help("Such as 192.0.2.0/24, separated by commas. Empty means anywhere."),
            |key| {
                key.allowed_ips.as_ref().map(|all| {
                    if all.is_empty() {
                        NOWHERE.into()
                    } else {
                        joined(all)
                    }
                })
            },
        ),
        stored(
            Field::area("metadata", "Metadata").help("A JSON object to keep with the key."),
            |key| (!key.metadata.is_empty()).then(|| serde_json::json!(key.metadata).to_string()),
        ),
    ]);
    fields.extend(key.map(|key| {
        Field::checkbox("enabled", "Enabled", key.enabled)
            .help("A disabled key is refused until it is enabled again.")
    }));
    fields
}

pub(super) fn new_key(visit: &Visit, form: &Fields) -> Result<NewKey, Mistake> {
    let mut new = match form.given("owner") {
        Some(owner) => NewKey::new(owner, form.get("name")),
        None => NewKey::named(form.get("name")),
    };
    new = visit
        .query
        .given("agent")
        .into_iter()
        .fold(new, NewKey::agent);
    new = words(form.get("scopes")).fold(new, NewKey::scope);
    new = limits(form.get("rateLimits")).fold(new, NewKey::rate_limit);
    new = words(form.get("allowedIps")).fold(new, NewKey::allow_ip);
    new = form.given("quota").into_iter().fold(new, NewKey::quota);
    new = metadata(form.get("metadata"))?
        .into_iter()
        .fold(new, |new, (name, value)| new.metadata(name, value));
    let expiry = form
        .given("expiresAt")
        .map(|text| expiry(text, visit.manager.now()))
        .transpose()?;
    Ok(expiry.into_iter().fold(new, NewKey::expires_at))
}

pub(super) fn patch(form: &Fields, now: Timestamp) -> Result<KeyPatch, Mistake> {
    let mut patch = form
        .changed("name")
        .into_iter()
        .fold(KeyPatch::new(), KeyPatch::name);
    patch = form
        .changed("scopes")
        .map(words)
        .into_iter()
        .fold(patch, KeyPatch::scopes);
    patch = form
        .changed("rateLimits")
        .map(limits)
        .into_iter()
        .fold(patch, KeyPatch::rate_limits);
    patch = form
        .changed("enabled")
        .map(|it| it == "on")
        .into_iter()
        .fold(patch, KeyPatch::enabled);
    patch = form
        .changed("metadata")
        .map(metadata)
        .transpose()?
        .into_iter()
        .fold(patch, KeyPatch::metadata);
    patch = form
        .changed("expiresAt")
        .map(|it| expiry(it, now))
        .transpose()?
        .into_iter()
        .fold(patch, KeyPatch::expires_at);
    patch = match form.changed("quota") {
        Some("") => patch.no_quota(),
        quota => quota.into_iter().fold(patch, KeyPatch::quota),
    };
    Ok(match form.changed("allowedIps") {
        None => patch,
        Some("") => patch.allow_any_ip(),
        Some(networks) => patch.allowed_ips(words(networks).filter(|word| *word != NOWHERE)),
    })
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', ',']).filter(|word| !word.is_empty())
}

fn limits(text: &str) -> impl Iterator<Item = &str> {
    text.split(',')
        .map(str::trim)
        .filter(|limit| !limit.is_empty())
}

fn joined(items: &[impl ToString]) -> String {
    items
        .iter()
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(", ")
}

fn metadata(text: &str) -> Result<Metadata, Mistake> {
    let invalid = |_| Mistake::invalid("metadata", r#"write a JSON object, as in {"plan": "pro"}"#);
    if text.is_empty() {
        Ok(Metadata::new())
    } else {
        serde_json::from_str(text).map_err(invalid)
    }
}

fn expiry(text: &str, now: Timestamp) -> Result<Option<Timestamp>, Mistake> {
    if ["", "0", "never"]
        .iter()
        .any(|it| text.eq_ignore_ascii_case(it))
    {
        return Ok(None);
    }
    let after = parse_duration(text)
        .ok()
        .and_then(|life| now.checked_add(life));
    after
        .map_or_else(|| text.parse(), Ok)
        .map(Some)
        .map_err(|error| Mistake::invalid("expiresAt", error))
}
