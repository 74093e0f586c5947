use serde::{Deserialize, Serialize};
use wardkey_core::store::{Paging, Positioned};

use crate::Error;

const DEFAULT_LIMIT: u32 = 50;
pub(crate) const MAX_LIMIT: u32 = 1000;

/// One page of a list, newest first.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Page<T> {
    /// The items on this page.
    pub items: Vec<T>,
    /// The cursor of the next page, if there is one.
    #[cfg_attr(feature = "openapi", schema(required))]
    pub next_cursor: Option<String>,
}

/// Which page of a list to read. The default is the first 50.
///
/// ```
/// use wardkey_manage::PageRequest;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let mut owners = Vec::new();
/// let mut request = PageRequest::default().limit(100);
/// loop {
///     let page = manager.owners().list(request.clone()).await?;
///     owners.extend(page.items);
///     let Some(cursor) = page.next_cursor else { break };
///     request = request.after(cursor);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct PageRequest {
    /// How many items; 50 unless given.
    #[cfg_attr(feature = "openapi", param(minimum = 1, maximum = 1000))]
    limit: Option<u32>,
    /// The `nextCursor` of the page before.
    cursor: Option<String>,
}

impl PageRequest {
    /// Sets how many items to read, from 1 to 1,000.
    pub fn limit(self, limit: u32) -> Self {
        Self {
            limit: Some(limit),
            ..self
        }
    }

    /// Continues from the `next_cursor` of the page before. `None` is the first page.
    pub fn after(self, cursor: impl Into<Option<String>>) -> Self {
        Self {
            cursor: cursor.into(),
            ..self
        }
    }

    /// Asks for one row more than the limit, to learn whether another page follows.
    pub(crate) fn paging(&self) -> Result<Paging, Error> {
        let limit = self.limit.unwrap_or(DEFAULT_LIMIT);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(Error::invalid(
                "limit",
                format_args!("the limit is from 1 to {MAX_LIMIT}"),
            ));
        }
        let before = match self.cursor.as_deref() {
            None | Some("") => None,
            Some(cursor) => Some(position_of(cursor)?),
        };
        Ok(Paging::new(before, limit + 1))
    }
}

pub(crate) fn cursor_at(position: u64) -> String {
    format!("c{position:x}")
}

pub(crate) fn position_of(cursor: &str) -> Result<u64, Error> {
    let message = "the cursor is not one that a list returned as `nextCursor`";
    cursor
        .strip_prefix('c')
        .and_then(|hex| u64::from_str_radix(hex, 16).ok())
        .ok_or_else(|| Error::invalid("cursor", message))
}

impl<T> Page<T> {
    pub(crate) fn from_rows<R>(
        mut rows: Vec<Positioned<R>>,
        paging: Paging,
        view: impl Fn(R) -> T,
    ) -> Self {
        let more = rows.len() >= paging.limit as usize;
        rows.truncate(paging.limit as usize - 1);
        let next_cursor = rows
            .last()
            .filter(|_| more)
            .map(|(position, _)| cursor_at(*position));
        Self {
            items: rows.into_iter().map(|(_, row)| view(row)).collect(),
            next_cursor,
        }
    }
}
