//! The pages that create or change a key.

use wardkey_core::{KeyId, Secret, parse_duration};

use super::settings;
use crate::console::browser::Reply;
use crate::console::flash::Flash;
use crate::console::form::Field;
use crate::console::form_error::FormError;
use crate::console::format::{span, utc};
use crate::console::view::{NewSecret, Notice, Page};
use crate::console::visit::Visit;

pub(in crate::console) async fn create(visit: Visit) -> Reply {
    let mut form_error = None;
    if let Some(form) = visit.posted() {
        visit.consume_single_use(form, "/keys").await?;
        let create = async {
            let new = settings::new_key(&visit, form)?;
            Ok(visit.manager().keys().create(new).await?)
        };
        match create.await {
            Ok(issued) => {
                return visit.show(Page::new("Key created").narrow().with(new_secret(
                    &visit,
                    issued.secret(),
                    issued.id(),
                )));
            }
            Err(refusal) => form_error = Some(refusal),
        }
    }
    let fields = settings::fields(&visit, None)
        .await?
        .into_iter()
        .chain([visit.single_use_field()?]);
    let form = visit.form("Create key", fields).cancel(visit.url("/keys"));
    visit.show(
        Page::new("New key")
            .narrow()
            .lead("Only the name is required.")
            .with_form(form, form_error),
    )
}

pub(in crate::console) async fn edit(visit: Visit) -> Reply {
    let keys = visit.manager().keys();
    let mut form_error = None;
    let key = visit.or_error_page(keys.get(visit.id()).await)?;
    let back = format!("/keys/{}", key.id);
    if let Some(form) = visit.posted() {
        let update = async {
            let patch = settings::patch(form, visit.manager().now())?;
            Ok(keys.update(&key.id, patch).await?)
        };
        match update.await {
            Ok(changed) => {
                return visit.redirect_with_flash(back, Flash::Saved, changed.propagation());
            }
            Err(refusal) => form_error = Some(refusal),
        }
    }
    let form = visit
        .form("Save", settings::fields(&visit, Some(&key)).await?)
        .cancel(visit.url(back));
    visit.show(
        Page::new(format!("Edit {}", key.name))
            .narrow()
            .with_form(form, form_error),
    )
}

pub(in crate::console) async fn rotate(visit: Visit) -> Reply {
    let keys = visit.manager().keys();
    let mut form_error = None;
    let key = visit.or_error_page(keys.get(visit.id()).await)?;
    let back = format!("/keys/{}", key.id);
    if let Some(form) = visit.posted() {
        visit.consume_single_use(form, &back).await?;
        let grace = form
            .non_empty("graceSeconds")
            .map(parse_duration)
            .transpose()
            .map_err(|error| FormError::invalid("graceSeconds", error));
        let rotate = async { Ok(keys.rotate(&key.id, grace?).await?) };
        match rotate.await {
            Ok(issued) => {
                let propagation = issued.propagation();
                let text = match issued.key().previous_secret_ends_at {
                    Some(end) => format!("The old secret works until {}.", utc(end)),
                    None if propagation.confirmed => {
                        "The old secret has stopped working on every node.".into()
                    }
                    None => format!(
                        "Some nodes may accept the old secret until {}.",
                        utc(propagation.settles_by)
                    ),
                };
                let page = Page::new("Key rotated").narrow().with(Notice {
                    text,
                    tone: "plain",
                });
                return visit.show(page.with(new_secret(&visit, issued.secret(), issued.id())));
            }
            Err(refusal) => form_error = Some(refusal),
        }
    }
    let default_grace = span(visit.manager().policy().rotation_grace);
    let grace = Field::text("graceSeconds", "Grace period").help(format!(
        "How long the old secret keeps working, such as 1h; 0 ends it at once. Empty means {default_grace}."
    ));
    let form = visit
        .form("Rotate key", [grace, visit.single_use_field()?])
        .cancel(visit.url(back));
    let lead = "The key gets a new secret, and keeps its settings, usage and limits. Any older \
     secret ends now.";
    visit.show(
        Page::new(format!("Rotate {}", key.name))
            .narrow()
            .lead(lead)
            .with_form(form, form_error),
    )
}

pub(in crate::console) async fn revoke(visit: Visit) -> Reply {
    let key = visit.or_error_page(visit.manager().keys().get(visit.id()).await)?;
    let back = format!("/keys/{}", key.id);
    if visit.posted().is_some() {
        let changed = visit.or_error_page(visit.manager().keys().revoke(&key.id).await)?;
        return visit.redirect_with_flash(back, Flash::Revoked, changed.propagation());
    }
    match key.revoked_at {
        None => visit.confirm(
            format!("Revoke {}?", key.name),
            "Every request with this key, or with one that it delegated, will be refused. \
         This cannot be undone.",
            "Revoke key",
            back,
        ),
        Some(_) => visit.confirm(
            format!("{} is revoked", key.name),
            "Ask again whether every node has applied that.",
            "Check every node",
            back,
        ),
    }
}

pub(in crate::console) async fn refill(visit: Visit) -> Reply {
    let key = visit.or_error_page(visit.manager().keys().get(visit.id()).await)?;
    let back = format!("/keys/{}", key.id);
    visit.require_operator()?;
    if visit.posted().is_some() {
        let changed = visit.or_error_page(visit.manager().keys().refill(&key.id).await)?;
        return visit.redirect_with_flash(back, Flash::Saved, changed.propagation());
    }
    visit.confirm(
        format!("Refill {}?", key.name),
        "Its whole quota becomes available again, whatever it has spent.",
        "Refill quota",
        back,
    )
}

pub(in crate::console) fn new_secret<'a>(
    visit: &Visit,
    secret: &'a Secret,
    key: &KeyId,
) -> NewSecret<'a> {
    let secret = secret.expose();
    let prefix = visit.base().strip_suffix("/console").unwrap_or_default();
    let curl = format!(
        "curl -H 'Authorization: Bearer {secret}' {}{prefix}/v1/whoami",
        visit.origin()
    );
    NewSecret {
        secret,
        curl,
        next: visit.link("I have saved it", format_args!("/keys/{key}")),
    }
}
