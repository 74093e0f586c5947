use std::fmt::Display;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use wardkey_core::store::{AuditQuery, AuditRow};
use wardkey_core::{Metadata, OwnerId, Timestamp};

use crate::context::Context;
use crate::input::{self, Mistake};
use crate::{Caller, Error, Page, PageRequest};

/// One change: who made it, to what, when and from where.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AuditEntry {
    /// When it happened.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub at: Timestamp,
    /// What happened, such as `key.revoke`.
    pub action: String,
    /// What acted: `cli`, `library`, `user` or a key's id. An owner sees `operator` for others.
    pub actor: String,
    /// The owner on whose behalf it acted.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub actor_owner: Option<OwnerId>,
    /// Where the request came from.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub address: Option<IpAddr>,
    /// The owner of what was changed.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub owner: Option<OwnerId>,
    /// The id of the key or agent, or the name of the service.
    pub target: Option<String>,
    /// The fields that changed, with their new values.
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub detail: Metadata,
}

impl AuditEntry {
    fn of(row: AuditRow, reader: &Caller) -> Self {
        let AuditRow {
            at,
            action,
            actor,
            actor_owner,
            address,
            owner,
            target,
            detail,
            ..
        } = row;
        let entry = Self {
            at,
            action,
            actor,
            actor_owner,
            address,
            owner,
            target,
            detail,
        };
        match reader.confined_to() {
            Some(reader) if entry.actor_owner.as_ref() != Some(reader) => Self {
                actor: "operator".into(),
                actor_owner: None,
                address: None,
                ..entry
            },
            _ => entry,
        }
    }
}

/// Which audit entries to list. The default is all that the caller can see.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct AuditFilter {
    /// Only those about this owner's data.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    owner: Option<OwnerId>,
    /// Only those about this key, agent or service.
    target: Option<String>,
    /// Only those of this action, such as `key.revoke`.
    action: Option<String>,
    #[serde(skip)]
    mistake: Mistake,
}

impl AuditFilter {
    /// Only those about this owner's data.
    pub fn owner(mut self, owner: impl Display) -> Self {
        self.owner = self.mistake.parse("owner", owner);
        self
    }

    /// Only those about this key, agent or service.
    pub fn target(self, target: impl Into<String>) -> Self {
        Self {
            target: Some(target.into()),
            ..self
        }
    }

    /// Only those of this action, such as `key.revoke`.
    pub fn action(self, action: impl Into<String>) -> Self {
        Self {
            action: Some(action.into()),
            ..self
        }
    }
}

pub(crate) async fn list(
    context: &Context,
    filter: AuditFilter,
    page: PageRequest,
) -> Result<Page<AuditEntry>, Error> {
    filter.mistake.check()?;
    let mut query = AuditQuery::default();
    query.owner = context.caller().owner_filter(filter.owner)?;
    query.target = filter
        .target
        .map(|text| input::line("target", &text, 64))
        .transpose()?;
    query.action = filter
        .action
        .map(|text| input::line("action", &text, 64))
        .transpose()?;
    let paging = page.paging()?;
    let rows = context.store()?.audit(&query, paging).await?;
    Ok(Page::of(rows, paging, |row| {
        AuditEntry::of(row, context.caller())
    }))
}
