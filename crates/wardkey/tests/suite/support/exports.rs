use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;
use wardkey::store::{Change, KeySource};
use wardkey::*;

use super::fixture::Fixture;
use super::values::sha256;

/// Keys of one shape that should be valid, revoked and expired.
pub(crate) fn three_secrets(start: &str, length: usize) -> [String; 3] {
    ["a", "b", "c"].map(|letter| format!("{start}{}", letter.repeat(length - start.len())))
}

/// Imports twice, and checks each key before and after its hash is replaced. Returns the first.
pub(crate) async fn import_and_check(
    fixture: &Fixture,
    system: System,
    files: &[(&str, String)],
    keys: &[String; 3],
) -> Key {
    let files: Vec<_> = files
        .iter()
        .map(|(name, text)| (*name, text.as_bytes()))
        .collect();
    assert_eq!(fixture.stored_key(&keys[0]).await, Err(Code::InvalidKey));
    let first = fixture
        .import(system, &files, |import| import)
        .await
        .unwrap();
    for _ in 0..2 {
        let changed = format!("{}z", &keys[0][..keys[0].len() - 1]);
        for (key, expected) in [
            (&changed, Some(Code::InvalidKey)),
            (&keys[0], None),
            (&keys[1], Some(Code::InvalidKey)),
            (&keys[2], Some(Code::KeyExpired)),
        ] {
            assert_eq!(
                fixture.stored_key(key).await.err(),
                expected,
                "{system:?} {key}"
            );
        }
        fixture.wardkey.verifier().invalidate(Change::Everything);
    }
    assert!(
        fixture
            .spy
            .store
            .find(&Digest::of(&keys[0]))
            .await
            .unwrap()
            .is_some()
    );
    let again = fixture
        .import(system, &files, |import| import)
        .await
        .unwrap();
    assert_eq!(
        (again.added, again.existing, again.revoked, again.services),
        (0, first.added, 0, 0)
    );
    fixture.stored_key(&keys[0]).await.unwrap()
}

pub(crate) async fn import_relay(fixture: &Fixture) -> [String; 3] {
    let keys = three_secrets("rlk_", 68);
    let [a, b, c] = keys.each_ref().map(|key| sha256(key));
    let table = format!(
        "id,user_id,key_hash,name,last_used_at,revoked_at,expires_at,tenant_id\n\
         k1,u1,{a},\"Zoë, \"\"EU\"\"\",2025-03-04 19:10:42.17,,,t1\nk2,u1,{b},b,,2025-01-01 00:00:00,,t1\nk3,u1,{c},c,,,2025-01-01 00:00:00,t1"
    );
    let key = import_and_check(
        fixture,
        System::Relay,
        &[
            ("api_keys.csv", table),
            ("users.csv", "id,email\nu1,ada@example.com".into()),
        ],
        &keys,
    )
    .await;
    assert_eq!(
        (key.name.as_str(), json!(key.last_used_at)),
        (r#"Zoë, "EU""#, json!("2025-03-04T19:10:42.170Z"))
    );
    assert_eq!(
        fixture
            .wardkey
            .owners()
            .get("u1")
            .await
            .unwrap()
            .email
            .unwrap(),
        "ada@example.com"
    );
    keys
}

pub(crate) async fn import_riavzon(fixture: &Fixture) -> [String; 3] {
    let keys = three_secrets("my-app_", 144);
    let [a, b, c] = keys.each_ref().map(|key| sha256(key));
    let table = format!(
        "id\tuser_id\tapi_token\tname\tcreated_at\texpires_at\trestricted_to_ip_address\tprivilege_type\tusage_count\tvalid\n\
         8\t3\t{a}\t\"R&amp;D\" a\\\\b\t2025-04-07 08:17:13.000\tNULL\t[\"192.0.2.1\",\"0.0.0.0/0\"]\tdemo\t41\t1\n\
         9\t3\t{b}\tb\tNULL\tNULL\tNULL\tfull\t0\t0\n10\t3\t{c}\tc\tNULL\t2025-01-01 00:00:00.000\tNULL\tfull\t0\t1\n"
    );
    let key = import_and_check(
        fixture,
        System::Riavzon,
        &[("api_tokens.tsv", table)],
        &keys,
    )
    .await;
    assert_eq!(
        json!([key.name, key.scopes, key.allowed_ips]),
        json!([r#""R&D" a\b"#, ["privilege:demo"], ["192.0.2.1/32"]])
    );
    keys
}

pub(crate) async fn import_koauth(fixture: &Fixture) -> [String; 3] {
    let keys = ["koa_a_-aaa_", "koa_bbbbbb_", "koa_cccccc_"]
        .map(|start| format!("{start}{}", "x".repeat(43)));
    let [a, c] = [&keys[0], &keys[2]].map(|key| {
        let mut hash = [0; 64];
        scrypt::scrypt(
            key.as_bytes(),
            &[7; 16],
            &scrypt::Params::new(14, 8, 1).unwrap(),
            &mut hash,
        )
        .unwrap();
        format!(
            "{},{}${}",
            &key[4..10],
            URL_SAFE_NO_PAD.encode([7; 16]),
            URL_SAFE_NO_PAD.encode(hash)
        )
    });
    let table = format!(
        "id,user_id,prefix,key_hash,expires_at\n1,u1,{a},\n3,u1,{c},2025-01-01\n4,u1,jjjjjjjj,{},",
        "j".repeat(22)
    );
    let report = fixture
        .import(
            System::Koauth,
            &[("user_api_keys.csv", table.as_bytes())],
            |import| import.dry_run(true),
        )
        .await
        .unwrap();
    assert!(report.left_out[0].rows == 1 && report.left_out[0].reason.contains("JWT"));
    import_and_check(
        fixture,
        System::Koauth,
        &[
            ("user_api_keys.csv", table),
            ("users.csv", "id,email\nu1,ada@example.com".into()),
        ],
        &keys,
    )
    .await;
    keys
}
