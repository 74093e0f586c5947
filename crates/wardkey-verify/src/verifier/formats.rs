//! Tells a key from other text by its shape, so that the store is not asked about garbage.

use wardkey_core::{KeyFormat, is_well_formed};

use crate::revocations::Revocations;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Key,
    /// A key of an imported format, which may still be stored under another system's hash.
    KeyWithOldHash,
    NotAKey,
    /// It fits no configured format, and the node has not yet read the imported ones.
    Undecided,
}

pub(super) fn shape_of(
    credential: &[u8],
    configured: &[KeyFormat],
    revocations: &Revocations,
) -> Shape {
    if credential.is_empty() {
        return Shape::NotAKey;
    }
    if is_well_formed(credential) {
        return Shape::Key;
    }
    let imported = revocations.imported_formats();
    let mut shape = match imported {
        Some(_) => Shape::NotAKey,
        None => Shape::Undecided,
    };
    let formats = configured
        .iter()
        .chain(imported.as_deref().into_iter().flatten());
    for format in formats.filter(|format| format.fits(credential)) {
        if format.has_old_hashes() {
            return Shape::KeyWithOldHash;
        }
        shape = Shape::Key;
    }
    shape
}
