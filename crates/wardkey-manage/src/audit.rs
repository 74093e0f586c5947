use std::fmt::Display;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use wardkey_core::store::{AuditQuery, AuditRow};
use wardkey_core::{Metadata, OwnerId, Timestamp};

use crate::context::Context;
use crate::input::{self, Mistake};
use crate::{Caller, Error, Page, PageRequest};

const MAX_FILTER_CHARS: usize = 64;

/// One change: who made it, to what, when and from where.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AuditEntry {
    /// When the change was made.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub at: Timestamp,
    /// What happened, such as `key.revoke`.
    pub action: String,
    /// What acted: `cli`, `library`, `user` or a key's id. An owner sees `operator` for others.
    pub actor: String,
    /// The owner on whose behalf the change was made.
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
    pub(crate) fn in_full(row: AuditRow) -> Self {
        Self {
            at: row.at,
            action: row.action,
            actor: row.actor,
            actor_owner: row.actor_owner,
            address: row.address,
            owner: row.owner,
            target: row.target,
            detail: row.detail,
        }
    }

    fn from_row(row: AuditRow, reader: &Caller) -> Self {
        let mut entry = Self::in_full(row);
        // An owner is not told who else acted, or from where.
        if let Some(reader) = reader.confined_to()
            && entry.actor_owner.as_ref() != Some(reader)
        {
            entry.actor = "operator".into();
            entry.actor_owner = None;
            entry.address = None;
        }
        entry
    }
}

/// Which audit entries to list. The default is all that the caller can see.
///
/// ```
/// use wardkey_manage::{AuditFilter, PageRequest};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let revocations = AuditFilter::default().owner("ada").action("key.revoke");
/// let page = manager.audit(revocations, PageRequest::default()).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct AuditFilter {
    /// Only entries about this owner's data.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    owner: Option<OwnerId>,
    /// Only entries about this key, agent or service.
    target: Option<String>,
    /// Only entries of this action, such as `key.revoke`.
    action: Option<String>,
    #[serde(skip)]
    mistake: Mistake,
}

impl AuditFilter {
    /// Lists only entries about this owner's data.
    pub fn owner(mut self, owner: impl Display) -> Self {
        self.owner = self.mistake.parse("owner", owner);
        self
    }

    /// Lists only entries about this key, agent or service.
    pub fn target(self, target: impl Into<String>) -> Self {
        Self {
            target: Some(target.into()),
            ..self
        }
    }

    /// Lists only entries of this action, such as `key.revoke`.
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
        .map(|text| input::line("target", &text, MAX_FILTER_CHARS))
        .transpose()?;
    query.action = filter
        .action
        .map(|text| input::line("action", &text, MAX_FILTER_CHARS))
        .transpose()?;
    let paging = page.paging()?;
    let rows = context.store()?.audit(&query, paging).await?;
    Ok(Page::from_rows(rows, paging, |row| {
        AuditEntry::from_row(row, context.caller())
    }))
}
