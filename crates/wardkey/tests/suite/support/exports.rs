//! Other systems' exports, and the checks that every imported export must pass.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use wardkey::store::{Change, KeySource};
use wardkey::*;

use super::fixture::Fixture;
use super::values::{only, sha256};

/// Three secrets of one shape, named for how an export describes each.
pub(crate) struct Secrets {
    pub(crate) valid: String,
    pub(crate) revoked: String,
    pub(crate) expired: String,
}

impl Secrets {
    /// Secrets that begin with `start` and are `length` bytes long.
    pub(crate) fn new(start: &str, length: usize) -> Self {
        ["a", "b", "c"]
            .map(|letter| format!("{start}{}", letter.repeat(length - start.len())))
            .into()
    }

    /// Applies `convert` to the valid secret, the revoked one and the expired one, in that order.
    pub(crate) fn map(&self, convert: impl Fn(&str) -> String) -> [String; 3] {
        [&self.valid, &self.revoked, &self.expired].map(|secret| convert(secret))
    }
}

impl From<[String; 3]> for Secrets {
    fn from([valid, revoked, expired]: [String; 3]) -> Self {
        Self {
            valid,
            revoked,
            expired,
        }
    }
}

/// Imports an export twice, and checks each key before and after its hash is replaced. Returns the
/// valid key.
pub(crate) async fn import_and_check(
    fixture: &Fixture,
    system: System,
    files: &[(&str, String)],
    keys: &Secrets,
) -> Key {
    let files: Vec<_> = files
        .iter()
        .map(|(name, text)| (*name, text.as_bytes()))
        .collect();
    assert_eq!(
        fixture.stored_key(&keys.valid).await,
        Err(Code::InvalidKey),
        "{system:?}"
    );
    let first = fixture
        .import(system, &files, |import| import)
        .await
        .unwrap();
    for pass in ["first use", "second use"] {
        let changed = format!("{}z", &keys.valid[..keys.valid.len() - 1]);
        for (key, expected) in [
            (&changed, Some(Code::InvalidKey)),
            (&keys.valid, None),
            (&keys.revoked, Some(Code::InvalidKey)),
            (&keys.expired, Some(Code::KeyExpired)),
        ] {
            assert_eq!(
                fixture.stored_key(key).await.err(),
                expected,
                "{system:?} {key}, {pass}"
            );
        }
        fixture.wardkey.verifier().invalidate(Change::Everything);
    }
    assert!(
        fixture
            .spy
            .store
            .find(&Digest::of(&keys.valid))
            .await
            .unwrap()
            .is_some(),
        "{system:?}"
    );
    let again = fixture
        .import(system, &files, |import| import)
        .await
        .unwrap();
    assert_eq!(
        (again.added, again.existing, again.revoked, again.services),
        (0, first.added, 0, 0),
        "{system:?}"
    );
    fixture.stored_key(&keys.valid).await.unwrap()
}

/// Imports and checks a Relay export, with its table of users.
pub(crate) async fn import_relay(fixture: &Fixture) -> Secrets {
    let keys = Secrets::new("rlk_", 68);
    let [a, b, c] = keys.map(sha256);
    let table = format!(
        "id,user_id,key_hash,name,last_used_at,revoked_at,expires_at,tenant_id\n\
         k1,u1,{a},\"Zoë, \"\"EU\"\"\",2025-03-04 19:10:42.17,,,t1\nk2,u1,{b},b,,2025-01-01 00:00:00,,t1\nk3,u1,{c},c,,,2025-01-01 00:00:00,t1"
    );
    import_and_check(
        fixture,
        System::Relay,
        &[
            ("api_keys.csv", table),
            ("users.csv", "id,email\nu1,ada@example.com".into()),
        ],
        &keys,
    )
    .await;

    keys
}

/// Imports and checks a Riavzon export, whose valid key works only from 192.0.2.1.
pub(crate) async fn import_riavzon(fixture: &Fixture) -> Secrets {
    let keys = Secrets::new("my-app_", 144);
    let [a, b, c] = keys.map(sha256);
    let table = format!(
        "id\tuser_id\tapi_token\tname\tcreated_at\texpires_at\trestricted_to_ip_address\tprivilege_type\tusage_count\tvalid\n\
         8\t3\t{a}\t\"R&amp;D\" a\\\\b\t2025-04-07 08:17:13.000\tNULL\t[\"192.0.2.1\",\"0.0.0.0/0\"]\tdemo\t41\t1\n\
         9\t3\t{b}\tb\tNULL\tNULL\tNULL\tfull\t0\t0\n10\t3\t{c}\tc\tNULL\t2025-01-01 00:00:00.000\tNULL\tfull\t0\t1\n"
    );
    import_and_check(
        fixture,
        System::Riavzon,
        &[("api_tokens.tsv", table)],
        &keys,
    )
    .await;

    keys
}

/// Imports and checks a KOauth export. The revoked secret has no row, and one row is a JWT, which
/// must be left out.
pub(crate) async fn import_koauth(fixture: &Fixture) -> Secrets {
    let keys = Secrets::from(
        ["koa_a_-aaa_", "koa_bbbbbb_", "koa_cccccc_"]
            .map(|start| format!("{start}{}", "x".repeat(43))),
    );
    let [a, c] = [&keys.valid, &keys.expired].map(|key| {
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
    let left_out = only(&report.left_out);
    assert_eq!(left_out.rows, 1);
    assert!(left_out.reason.contains("JWT"));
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
