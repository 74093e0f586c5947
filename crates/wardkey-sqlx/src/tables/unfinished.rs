//! The rows that an unfinished import has copied, which count as absent.

/// SQL that is true unless the `owner`, `agent` or `key` with this id belongs to an unfinished
/// import. A macro, since `concat!` takes no constants.
macro_rules! is_visible {
    ($kind:literal, $id:literal) => {
        concat!(
            "NOT EXISTS (SELECT 1 FROM wardkey_import_rows r WHERE r.kind = '",
            $kind,
            "' AND r.id = ",
            $id,
            " AND (SELECT unfinished FROM wardkey_import))"
        )
    };
}

pub(crate) use is_visible;
