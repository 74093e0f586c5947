//! The forms of KOauth's keys.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use wardkey::store::{AuditRow, ImportPlan, ImportedKey, KeyRow, KeySettings, ManagementStore};
use wardkey::*;

use super::support::*;

/// The hash of `key`, as KOauth stores it.
fn scrypt_hash(key: &str) -> String {
    let mut hash = [0; 64];
    let params = scrypt::Params::new(14, 8, 1).unwrap();
    scrypt::scrypt(key.as_bytes(), &[3; 16], &params, &mut hash).unwrap();
    format!(
        "{}${}",
        URL_SAFE_NO_PAD.encode([3; 16]),
        URL_SAFE_NO_PAD.encode(hash)
    )
}

/// Imports a KOauth table of one key.
async fn import_row(fixture: &Fixture, prefix: &str, hash: &str) -> ImportReport {
    let table = format!("id,user_id,prefix,key_hash,expires_at\n1,ada,{prefix},{hash},\n");
    let files = [("user_api_keys.csv", table.as_bytes())];
    fixture
        .import(System::Koauth, &files, |import| import)
        .await
        .unwrap()
}

#[tokio::test]
async fn each_length_of_prefix_and_secret_verifies() {
    for (prefix, length) in [("ab_-12", 32), ("abcd_-12", 32), ("abcd1234", 43)] {
        let fixture = Fixture::new().await;
        let key = format!("koa_{prefix}_{}", "s".repeat(length));
        import_row(&fixture, prefix, &scrypt_hash(&key)).await;
        assert!(fixture.stored_key(&key).await.is_ok(), "{key}");
    }
}

#[tokio::test]
async fn importing_again_registers_a_format_that_the_database_lacks() {
    let fixture = Fixture::new().await;
    let key = format!("koa_abc123_{}", "s".repeat(32));
    let stored = format!("scrypt${}", scrypt_hash(&key));
    let now = fixture.clock.now();
    let owner: OwnerId = "ada".parse().unwrap();
    let row = KeyRow::new(
        KeyId::generate().unwrap(),
        owner,
        KeySettings::named("old"),
        now,
    );
    let mut imported = ImportedKey::new(2, Digest::of(&stored), row);
    imported.old_hash = Some((
        stored.parse().unwrap(),
        "koa_abc123_".into(),
        Digest::random().unwrap(),
    ));
    let mut staging = fixture.spy.store.stage().await.unwrap();
    staging.add_keys(&[imported]).await.unwrap();
    let narrow = KeyFormat::new("koa_", 54..=54).with_old_hashes(true);
    let plan = ImportPlan::new(
        AuditRow::new(now, "key.import", "test"),
        Vec::new(),
        vec![narrow],
    );
    staging.finish(Some(plan)).await.unwrap();
    fixture.wardkey.verifier().sync().await.unwrap();
    assert!(fixture.stored_key(&key).await.is_err());

    let report = import_row(&fixture, "abc123", &scrypt_hash(&key)).await;
    assert_eq!((report.added, report.existing), (0, 1));
    assert!(fixture.stored_key(&key).await.is_ok());
}
