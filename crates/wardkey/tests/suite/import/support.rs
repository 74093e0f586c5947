//! Imports a text into a new database, for tests that try many files.

use wardkey::*;

pub(super) use crate::support::*;

pub(super) const FIRST_KEY: &str = "the-first-key-of-the-old-system";
pub(super) const SECOND_KEY: &str = "the-second-key-of-the-old-system";

/// Imports `text` as a table of no named system.
pub(super) async fn import_csv(
    fixture: &Fixture,
    text: impl AsRef<[u8]>,
    configure: impl FnOnce(Import) -> Import,
) -> Result<ImportReport, Error> {
    fixture
        .import(System::Csv, &[("export.csv", text.as_ref())], configure)
        .await
}

/// Puts the two keys in place of `$1` and `$2`, and their hashes in place of `#1#` and `#2#`.
pub(super) fn fill_placeholders(file: &str) -> String {
    let file = file
        .replace("#1#", &sha256(FIRST_KEY))
        .replace("#2#", &sha256(SECOND_KEY));
    file.replace("$1", FIRST_KEY).replace("$2", SECOND_KEY)
}

/// Imports a file that must be accepted.
pub(super) async fn import_accepted(file: &str) -> (Fixture, ImportReport) {
    let fixture = Fixture::new().await;
    match import_csv(&fixture, fill_placeholders(file), |import| import).await {
        Ok(report) => (fixture, report),
        Err(error) => panic!("{file:?} was refused: {error}"),
    }
}

/// The stored key `FIRST_KEY`, from a file that must be accepted.
pub(super) async fn first_key(file: &str) -> Key {
    let (fixture, _) = import_accepted(file).await;
    fixture
        .stored_key(FIRST_KEY)
        .await
        .unwrap_or_else(|code| panic!("{file:?} gives {code:?}"))
}

/// What an import does about a row that it cannot read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BadRows {
    Refuse,
    Skip,
}

/// Checks that each file is refused with a message that has the text beside it, and no key.
pub(super) async fn assert_refused(bad_rows: BadRows, files: &[(&str, &str)]) {
    let fixture = Fixture::new().await;
    for (file, cause) in files {
        match import_csv(&fixture, fill_placeholders(file), |import| {
            import.skip_invalid(bad_rows == BadRows::Skip)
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

/// Whether any warning in the report contains `text`.
pub(super) fn has_warning(report: &ImportReport, text: &str) -> bool {
    report
        .warnings
        .iter()
        .any(|warning| warning.reason.contains(text))
}
