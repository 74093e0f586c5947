//! Links that name an owner, which most pages have.

use wardkey_core::OwnerId;

use crate::console::fields::Fields;
use crate::console::view::Cell;
use crate::console::visit::Visit;

pub(super) fn owner_cell(visit: &Visit, owner: &OwnerId) -> Cell {
    if visit.is_operator() {
        visit
            .link(owner, owner_path("/owner", "id", owner.as_str()))
            .into()
    } else {
        Cell::text(owner)
    }
}

/// An owner's id can be any text, such as `..`, so it goes in the query.
pub(super) fn owner_path(page: &str, name: &str, id: &str) -> String {
    format!("{page}{}", Fields::default().with(name, id))
}
