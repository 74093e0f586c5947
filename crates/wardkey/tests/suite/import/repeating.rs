//! Importing a table that was imported before.

use std::time::Duration;

use wardkey::*;

use super::support::*;

const HEADER: &str = "key,owner,scopes,revoked,enabled\n";

/// The secret of the row that `owner` has.
fn secret(owner: &str) -> String {
    format!("{owner}-key-of-the-old-system")
}

/// The row of `owner`, where `rest` is its last three fields.
fn row(owner: &str, rest: &str) -> String {
    format!("{},{owner},{rest}\n", secret(owner))
}

/// Two imports of one table, between which both Wardkey and the old system changed keys.
struct RepeatedImport {
    fixture: Fixture,
    /// The report of the second import.
    report: ImportReport,
    /// The key that the old system disabled.
    disabled: KeyId,
}

impl RepeatedImport {
    async fn run() -> Self {
        let fixture = Fixture::new().await;
        let owners = [
            "kept",
            "revoked",
            "rotated",
            "erased",
            "later-revoked",
            "later-disabled",
        ];
        let rows = owners.map(|owner| row(owner, "a wardkey:admin,,"));
        import_csv(&fixture, HEADER.to_owned() + &rows.concat(), |import| {
            import
        })
        .await
        .unwrap();

        let id = async |owner: &str| fixture.stored_key(&secret(owner)).await.unwrap().id;
        let keys = fixture.wardkey.keys();
        keys.revoke(id("revoked").await).await.unwrap();
        keys.rotate(id("rotated").await, Duration::ZERO)
            .await
            .unwrap();
        fixture.wardkey.owners().erase("erased").await.unwrap();
        let disabled = id("later-disabled").await;

        let rows = [
            row("kept", "*,,"),
            row("revoked", "*,,"),
            row("rotated", "*,,"),
            row("erased", "*,,"),
            row("later-revoked", ",yes,"),
            row("later-disabled", ",,no"),
            row("new", ",,"),
        ];
        let report = import_csv(&fixture, HEADER.to_owned() + &rows.concat(), |import| {
            import
        })
        .await
        .unwrap();
        Self {
            fixture,
            report,
            disabled,
        }
    }

    async fn key_of(&self, owner: &str) -> Result<Key, Code> {
        self.fixture.stored_key(&secret(owner)).await
    }
}

#[tokio::test]
async fn a_second_import_adds_only_new_rows_and_revocations() {
    let import = RepeatedImport::run().await;
    assert!(import.key_of("new").await.is_ok());
    for owner in ["later-revoked", "later-disabled"] {
        assert_eq!(import.key_of(owner).await, Err(Code::InvalidKey), "{owner}");
    }
    let report = import.report;
    assert_eq!((report.added, report.existing, report.revoked), (1, 6, 2));
    assert!(report.propagation.unwrap().confirmed);
}

#[tokio::test]
async fn a_second_import_does_not_widen_scopes() {
    let import = RepeatedImport::run().await;
    assert_eq!(import.key_of("kept").await.unwrap().scopes.to_string(), "a");
}

#[tokio::test]
async fn a_second_import_brings_back_no_key_that_was_ended() {
    let import = RepeatedImport::run().await;
    for owner in ["revoked", "rotated", "erased"] {
        assert_eq!(import.key_of(owner).await, Err(Code::InvalidKey), "{owner}");
    }
}

#[tokio::test]
async fn an_owner_cannot_enable_a_key_that_a_second_import_disabled() {
    let import = RepeatedImport::run().await;
    let owner = Caller::owner("later-disabled".parse().unwrap())
        .with_scopes(["a".parse().unwrap()].into_iter().collect());
    let keys = import.fixture.wardkey.manager().acting_as(owner).keys();
    let enabled = keys
        .update(import.disabled, KeyPatch::new().enabled(true))
        .await;
    assert!(
        enabled
            .unwrap_err()
            .to_string()
            .contains("operator disabled")
    );
}
