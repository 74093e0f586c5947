//! A key's settings as form fields, and back.

use wardkey_core::{Metadata, Scope, Timestamp, parse_duration};
use wardkey_manage::internal::ManagerExt;
use wardkey_manage::{Key, KeyPatch, NewKey};

use crate::console::browser::EarlyResponse;
use crate::console::fields::Fields;
use crate::console::form::Field;
use crate::console::form_error::FormError;
use crate::console::format::joined;
use crate::console::visit::Visit;

const NOWHERE: &str = "nowhere";

pub(super) async fn fields(visit: &Visit, key: Option<&Key>) -> Result<Vec<Field>, EarlyResponse> {
    let stored = |field: Field, text: fn(&Key) -> Option<String>| field.stored(key.and_then(text));
    let policy = visit.or_error_page(visit.manager().policy_with_plan().await)?;
    let is_owner = !visit.is_operator();
    let offered: Vec<&str> = visit
        .manager()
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
    if key.is_none() && !is_owner && visit.query().non_empty("agent").is_none() {
        fields.push(
            Field::text("owner", "Owner")
                .stored(visit.query().non_empty("owner"))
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
            |key| key.quota.map(|quota| quota.to_string()),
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
    Ok(fields)
}

pub(super) fn new_key(visit: &Visit, form: &Fields) -> Result<NewKey, FormError> {
    let mut new = match form.non_empty("owner") {
        Some(owner) => NewKey::new(owner, form.get("name")),
        None => NewKey::named(form.get("name")),
    };
    if let Some(agent) = visit.query().non_empty("agent") {
        new = new.agent(agent);
    }
    for scope in form.words("scopes") {
        new = new.scope(scope);
    }
    for limit in form.items("rateLimits") {
        new = new.rate_limit(limit);
    }
    for network in form.words("allowedIps") {
        new = new.allow_ip(network);
    }
    if let Some(quota) = form.non_empty("quota") {
        new = new.quota(quota);
    }
    for (name, value) in metadata(form.get("metadata"))? {
        new = new.metadata(name, value);
    }
    if let Some(text) = form.non_empty("expiresAt") {
        new = new.expires_at(expiry(text, visit.manager().now())?);
    }
    Ok(new)
}

pub(super) fn patch(form: &Fields, now: Timestamp) -> Result<KeyPatch, FormError> {
    let mut patch = KeyPatch::new();
    if let Some(name) = form.changed("name") {
        patch = patch.name(name);
    }
    if form.changed("scopes").is_some() {
        patch = patch.scopes(form.words("scopes"));
    }
    if form.changed("rateLimits").is_some() {
        patch = patch.rate_limits(form.items("rateLimits"));
    }
    if let Some(value) = form.changed("enabled") {
        patch = patch.enabled(value == "on");
    }
    if let Some(text) = form.changed("metadata") {
        patch = patch.metadata(metadata(text)?);
    }
    if let Some(text) = form.changed("expiresAt") {
        patch = patch.expires_at(expiry(text, now)?);
    }
    patch = match form.changed("quota") {
        None => patch,
        Some("") => patch.no_quota(),
        Some(quota) => patch.quota(quota),
    };
    Ok(match form.changed("allowedIps") {
        None => patch,
        Some("") => patch.allow_any_ip(),
        Some(_) => patch.allowed_ips(form.words("allowedIps").filter(|word| *word != NOWHERE)),
    })
}

fn metadata(text: &str) -> Result<Metadata, FormError> {
    let invalid =
        |_| FormError::invalid("metadata", r#"write a JSON object, as in {"plan": "pro"}"#);
    if text.is_empty() {
        Ok(Metadata::new())
    } else {
        serde_json::from_str(text).map_err(invalid)
    }
}

fn expiry(text: &str, now: Timestamp) -> Result<Option<Timestamp>, FormError> {
    if ["", "0", "never"]
        .iter()
        .any(|never| text.eq_ignore_ascii_case(never))
    {
        return Ok(None);
    }
    let after = parse_duration(text)
        .ok()
        .and_then(|life| now.checked_add(life));
    after
        .map_or_else(|| text.parse(), Ok)
        .map(Some)
        .map_err(|error| FormError::invalid("expiresAt", error))
}
