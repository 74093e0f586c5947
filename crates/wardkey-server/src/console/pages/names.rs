//! The names of keys and agents, to show in place of their ids.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use wardkey_core::OwnerId;
use wardkey_manage::Error;
use wardkey_manage::internal::ManagerExt;

use crate::console::browser::EarlyResponse;
use crate::console::view::Cell;
use crate::console::visit::Visit;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Key,
    Agent,
}

/// The names of the keys and agents on one page. One that is gone has none.
pub(super) struct Names<'a>(HashMap<(Kind, &'a str), Option<String>>);

impl<'a> Names<'a> {
    pub(super) async fn read(
        visit: &Visit,
        ids: Vec<(Kind, &'a str)>,
    ) -> Result<Self, EarlyResponse> {
        let mut names = HashMap::new();
        for id in ids {
            if let Entry::Vacant(entry) = names.entry(id) {
                entry.insert(visit.or_error_page(name_of(visit, id).await)?);
            }
        }
        Ok(Self(names))
    }

    pub(super) fn get(&self, kind: Kind, id: &'a str) -> Option<&str> {
        self.0.get(&(kind, id))?.as_deref()
    }

    /// A link with the name, or the bare id of a key or an agent that is gone.
    pub(super) fn cell(&self, visit: &Visit, kind: Kind, id: &'a str) -> Cell {
        let list = match kind {
            Kind::Key => "keys",
            Kind::Agent => "agents",
        };
        match self.get(kind, id) {
            Some(name) => visit.link(name, format_args!("/{list}/{id}")).into(),
            None => Cell::code(id),
        }
    }
}

/// Reads the row alone, which is one query where the manager's `get` makes several.
async fn name_of(visit: &Visit, (kind, id): (Kind, &str)) -> Result<Option<String>, Error> {
    let store = visit.manager().store()?;
    let found: Option<(OwnerId, String)> = match (kind, id.parse(), id.parse()) {
        (Kind::Key, Ok(id), _) => store
            .key(&id)
            .await?
            .map(|key| (key.owner, key.settings.name)),
        (Kind::Agent, _, Ok(id)) => store
            .agent(&id)
            .await?
            .map(|agent| (agent.owner, agent.name)),
        _ => None,
    };
    let is_visible =
        |owner: &OwnerId| visit.is_operator() || visit.manager().caller().owner_id() == Some(owner);
    Ok(found
        .filter(|(owner, _)| is_visible(owner))
        .map(|(_, name)| name))
}
