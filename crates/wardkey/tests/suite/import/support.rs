//! Imports a text into a new database, for tests that try many files.

use wardkey::*;

pub(super) use crate::support::*;

pub(super) const ONE: &str = "the-first-key-of-the-old-system";
pub(super) const TWO: &str = "the-second-key-of-the-old-system";

pub(super) async fn csv(
    it: &World,
    text: impl AsRef<[u8]>,
    with: impl FnOnce(Import) -> Import,
) -> Result<ImportReport, Error> {
    it.import(System::Csv, &[("export.csv", text.as_ref())], with)
        .await
}

/// The keys `ONE` and `TWO` in place of `$1` and `$2`, and their hashes in place of `#1#` and `#2#`.
pub(super) fn filled(file: &str) -> String {
    let file = file
        .replace("#1#", &sha256(ONE))
        .replace("#2#", &sha256(TWO));
    file.replace("$1", ONE).replace("$2", TWO)
}

/// Imports a file that must be accepted.
pub(super) async fn accepted(file: &str) -> (World, ImportReport) {
    let world = World::new().await;
    match csv(&world, filled(file), |import| import).await {
        Ok(report) => (world, report),
        Err(error) => panic!("{file:?} was refused: {error}"),
    }
}

/// The stored key `ONE`, from a file that must be accepted.
pub(super) async fn first_key(file: &str) -> Key {
    let (world, _) = accepted(file).await;
    world
        .standing(ONE)
        .await
        .unwrap_or_else(|code| panic!("{file:?} gives {code:?}"))
}

/// Checks that each file is refused with a message that has the text beside it, and no key.
pub(super) async fn assert_refused(skip_invalid: bool, files: &[(&str, &str)]) {
    let world = World::new().await;
    for (file, cause) in files {
        match csv(&world, filled(file), |import| {
            import.skip_invalid(skip_invalid)
        })
        .await
        {
            Ok(report) => panic!("{file:?} was accepted: {report:?}"),
            Err(error) => {
                let message = error.to_string();
                assert!(message.contains(cause), "{file:?}: {message}");
                assert!(!message.contains("of-the-old"), "{file:?}: {message}");
            }
        }
    }
}

pub(super) fn has_warning(report: &ImportReport, text: &str) -> bool {
    report
        .warnings
        .iter()
        .any(|warning| warning.reason.contains(text))
}
