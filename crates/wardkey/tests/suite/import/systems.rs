//! Each system's export, made here from keys in its format.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::json;
use sha2::{Digest as _, Sha256, Sha512};
use wardkey::*;

use super::support::*;
use crate::support::exports::{Secrets, import_and_check, import_relay, import_riavzon};

#[tokio::test]
async fn relay_keys_keep_their_name_last_use_and_owners_email() {
    let fixture = Fixture::new().await;
    let secrets = import_relay(&fixture).await;
    let key = fixture.stored_key(&secrets.valid).await.unwrap();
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
}

#[tokio::test]
async fn riavzon_keys_keep_their_name_privilege_and_addresses() {
    let fixture = Fixture::new().await;
    let secrets = import_riavzon(&fixture).await;
    let key = fixture.stored_key(&secrets.valid).await.unwrap();
    assert_eq!(
        json!([key.name, key.scopes, key.allowed_ips]),
        json!([r#""R&D" a\b"#, ["privilege:demo"], ["192.0.2.1/32"]])
    );
}

#[tokio::test]
async fn better_chatbot_keys_import_with_bcrypt_and_a_shared_prefix() {
    let keys = Secrets::new("bc_live_1BW3", 40);
    let [a, b, c] = keys.map(|key| format!("{},bc_live_1BW3****", bcrypt::hash(key, 4).unwrap()));
    let table = format!(
        "id,user_id,key_hash,key_prefix,usage_count,rate_limit,expires_at,revoked_at,scopes\n\
         3,u,{c},0,60,2025-01-01,,[]\n2,u,{b},0,60,,2025-01-01,{{}}\n1,u,{a},2147483648,2,,,\"[\"\"chat\"\", \"\"wardkey:admin\"\", \"\"a:*\"\"]\""
    );
    let key = import_and_check(
        &Fixture::new().await,
        System::BetterChatbot,
        &[("api_key.csv", table)],
        &keys,
    )
    .await;
    assert_eq!(
        (
            key.scopes.to_string(),
            only(&key.rate_limits).to_string(),
            key.usage_count
        ),
        ("chat".into(), "2/min".into(), 1 << 31)
    );
}

/// Better Chatbot's table in the layout that has SHA-256 hashes.
fn chatbot_table(keys: &Secrets) -> String {
    let [a, b, c] = keys.map(sha256);
    format!(
        "id,user_id,key_hash,key_prefix,expires_at,rate_limit,is_active\n\
         1,u,{a},sk_live_,,,t\n2,u,{b},sk_live_,,,f\n3,u,{c},sk_live_,2025-01-01,5,t"
    )
}

#[tokio::test]
async fn better_chatbot_keys_without_a_rate_limit_get_its_default() {
    let fixture = Fixture::new().await;
    let keys = Secrets::new("sk_live_", 72);
    let files = [("api_key.csv", chatbot_table(&keys))];
    let key = import_and_check(&fixture, System::BetterChatbot, &files, &keys).await;
    assert_eq!(only(&key.rate_limits).to_string(), "60/min");
}

#[tokio::test]
async fn a_better_chatbot_key_rotated_in_place_replaces_its_secret_and_revives_none() {
    let fixture = Fixture::new().await;
    let old = Secrets::new("sk_live_", 72);
    let new = Secrets::new("sk_live_n", 72);
    let table = chatbot_table(&old);
    let files = [("api_key.csv", table.clone())];
    import_and_check(&fixture, System::BetterChatbot, &files, &old).await;

    let rotated = table
        .replace(&sha256(&old.valid), &sha256(&new.valid))
        .replace(
            &format!("{},sk_live_,,,f", sha256(&old.revoked)),
            &format!("{},sk_live_,,,t", sha256(&new.revoked)),
        );
    let files = [("api_key.csv", rotated.as_bytes())];
    fixture
        .import(System::BetterChatbot, &files, |import| import)
        .await
        .unwrap();
    assert!(fixture.stored_key(&old.valid).await.is_err());
    assert!(fixture.stored_key(&new.valid).await.is_ok());
    assert!(fixture.stored_key(&new.revoked).await.is_err());
}

#[tokio::test]
async fn agent_gateway_services_that_share_a_name_stay_apart() {
    let fixture = Fixture::new().await;
    let keys = Secrets::new("agt_", 68);
    fixture
        .wardkey
        .services()
        .create("code-host-7")
        .await
        .unwrap();
    let agents = format!(
        "id,userId,name,keyHash,isActive\n1,1,a,{},t\n2,1,b,{},f\n3,2,c,{},t",
        sha256(&keys.valid),
        sha256(&keys.revoked),
        sha256(&keys.expired)
    );
    let files: [(_, &[u8]); 3] = [
        ("agents.csv", agents.as_bytes()),
        (
            "services.csv",
            b"id,userId,name\n7,1,Code host\n8,2,Code host",
        ),
        ("agent_services.csv", b"agentId,serviceId\n1,7\n1,8\n1,8"),
    ];
    for (run, expected) in [("first", (3, 2)), ("repeated", (0, 0))] {
        let report = fixture
            .import(System::AgentGateway, &files, |import| import)
            .await
            .unwrap();
        assert_eq!((report.added, report.services), expected, "{run}");
    }
    let services = async |key| {
        fixture
            .call_with_bearer(key, "GET", "/v1/whoami", json!(null))
            .await
            .json["services"]
            .take()
    };
    assert_eq!(
        [
            services(&keys.valid).await,
            services(&keys.revoked).await,
            services(&keys.expired).await
        ],
        [
            json!(["code-host-7-2", "code-host-8"]),
            json!(null),
            json!([])
        ]
    );
}

#[tokio::test]
async fn better_auth_keys_import_in_both_layouts_and_with_hashing_off() {
    for (header, hashed) in [
        (
            "id,referenceId,start,key,enabled,rateLimitEnabled,rateLimitMax,rateLimitTimeWindow,remaining,refillAmount,refillInterval,expiresAt,permissions,metadata",
            true,
        ),
        (
            "id,user_id,start,key,enabled,rate_limit_enabled,rate_limit_max,rate_limit_time_window,remaining,refill_amount,refill_interval,expires_at,permissions,metadata",
            false,
        ),
    ] {
        let keys = Secrets::new("", 64);
        let [a, b, c] = keys.map(|key| {
            format!(
                "{},{}",
                &key[..6],
                if hashed {
                    URL_SAFE_NO_PAD.encode(Sha256::digest(key))
                } else {
                    key.to_owned()
                }
            )
        });
        let json = r#""{""files"":[""read"",""*""]}","""{\""plan\"":1}""""#;
        let table = format!(
            "{header}\n1,u,{a},t,t,100,1500,412,500,86400000,,{json}\n\
             2,u,{b},f,f,1,1,,,,,,null\n3,u,{c},t,f,1,1,,,,2025-01-01 00:00:00+05:30,,null"
        );
        let key = import_and_check(
            &Fixture::new().await,
            System::BetterAuth,
            &[("apikey.csv", table)],
            &keys,
        )
        .await;
        let carried = json!([
            key.scopes,
            only(&key.rate_limits).to_string(),
            key.quota.unwrap().to_string(),
            key.quota_remaining,
            key.metadata["plan"]
        ]);
        assert_eq!(
            carried,
            json!([["files:read"], "100/2s", "500/day", 412, 1]),
            "{header}"
        );
    }
}

#[tokio::test]
async fn unkey_keys_import_with_their_companion_tables() {
    let fixture = Fixture::new().await;
    let keys = Secrets::new("acme_", 27);
    let [a, b, c] =
        keys.map(|key| format!("{},{}", STANDARD.encode(Sha256::digest(key)), &key[..9]));
    let root = STANDARD.encode(Sha256::digest("acme_root-key"));
    let table = format!(
        "id,hash,start,key_auth_id,for_workspace_id,identity_id,expires,deleted_at_m,enabled,remaining_requests,last_used_at\n\
         k1,{a},live,NULL,i1,NULL,NULL,1,730,1745687026452\nk2,{b},gone,NULL,NULL,NULL,NULL,1,NULL,0\n\
         k3,{c},live,NULL,NULL,2025-01-01 00:00:00.000,NULL,1,NULL,0\nk4,{root},acme_root,live,ws,NULL,NULL,NULL,1,NULL,0"
    );
    let files = [
        ("keys.csv", table),
        ("identities.csv", "id,external_id\ni1,ada".into()),
        (
            "ratelimits.csv",
            "key_id,identity_id,limit,duration\nk1,NULL,600,60000\nNULL,i1,5,1000".into(),
        ),
        (
            "apis.csv",
            "key_auth_id,ip_whitelist,deleted_at_m\nlive,\"192.0.2.1,192.0.2.2\",NULL\n\
         gone,NULL,1745687026452"
                .into(),
        ),
    ];
    let key = import_and_check(&fixture, System::Unkey, &files, &keys).await;
    assert_eq!(
        (
            key.owner.as_str(),
            key.rate_limits.len(),
            key.allowed_ips.unwrap().len(),
            key.quota_remaining
        ),
        ("ada", 1, 2, Some(730))
    );
    let owner = fixture.wardkey.owners().get("ada").await.unwrap();
    assert_eq!(owner.rate_limits, ["5/s".parse().unwrap()]);
    assert_eq!(
        fixture.stored_key("acme_root-key").await,
        Err(Code::InvalidKey)
    );
}

#[tokio::test]
async fn drf_keys_import_with_each_of_djangos_hashes() {
    use argon2::PasswordHasher;

    let pbkdf2 = |key: &str| {
        let mut hash = [0; 32];
        aws_lc_rs::pbkdf2::derive(
            aws_lc_rs::pbkdf2::PBKDF2_HMAC_SHA256,
            1000.try_into().unwrap(),
            b"salt",
            key.as_bytes(),
            &mut hash,
        );
        format!("pbkdf2_sha256$1000$salt${}", STANDARD.encode(hash))
    };
    let cheap = argon2::Argon2::from(argon2::Params::new(64, 1, 1, None).unwrap());
    let sha512 = |key: &str| format!("sha512$${}", hex::encode(Sha512::digest(key)));
    let bcrypt = |key: &str| format!("bcrypt_sha256${}", bcrypt::hash(sha256(key), 4).unwrap());
    let argon2 = |key: &str| {
        let hash = cheap.hash_password_with_salt(key.as_bytes(), b"some salt");
        format!("\"argon2{}\"", hash.unwrap())
    };
    for (name, hash) in [
        ("sha512", &sha512 as &dyn Fn(&str) -> String),
        ("pbkdf2", &pbkdf2),
        ("bcrypt", &bcrypt),
        ("argon2", &argon2),
    ] {
        let keys = Secrets::from(
            ["AAAAAAAA.", "BBBBBBBB.", "CCCCCCCC."]
                .map(|start| format!("{start}{}", "x".repeat(32))),
        );
        let [a, b, c] = keys.map(|key| format!("stale-hash,{},{}", hash(key), &key[..8]));
        let table = format!(
            "id,hashed_key,prefix,revoked,expiry_date\n{a},f,\n{b},t,\n{c},f,2025-01-01 00:00:00+00"
        );
        let key = import_and_check(
            &Fixture::new().await,
            System::Drf,
            &[("rest_framework_api_key_apikey.csv", table)],
            &keys,
        )
        .await;
        assert_eq!(
            (key.owner.as_str(), &key.metadata["imported"]["id"]),
            ("imported", &json!("AAAAAAAA")),
            "{name}"
        );
    }
}

/// Sanctum's table, whose tokens are written either bare or as `ID|SECRET`.
struct SanctumExport {
    table: String,
    bare: Secrets,
    with_id: Secrets,
}

impl SanctumExport {
    const FILE: &str = "personal_access_tokens.csv";

    fn new() -> Self {
        let bare = Secrets::new("", 48);
        let table = format!(
            "id,tokenable_type,tokenable_id,token,abilities,expires_at,created_at\n\
             1,App\\Models\\Team,7,{},\"[\"\"*\"\"]\",NULL,2029-12-01 00:00:00\n3,App\\Models\\User,7,{},[],2025-01-01 00:00:00,2024-12-31 00:00:00",
            sha256(&bare.valid),
            sha256(&bare.expired)
        );
        let with_id = Secrets {
            valid: format!("1|{}", bare.valid),
            revoked: format!("2|{}", bare.revoked),
            expired: format!("3|{}", bare.expired),
        };
        Self {
            table,
            bare,
            with_id,
        }
    }

    async fn import_and_check(&self, fixture: &Fixture) -> Key {
        let files = [(Self::FILE, self.table.clone())];
        import_and_check(fixture, System::Sanctum, &files, &self.with_id).await
    }

    async fn import(
        &self,
        fixture: &Fixture,
        configure: impl FnOnce(Import) -> Import,
    ) -> ImportReport {
        let files = [(Self::FILE, self.table.as_bytes())];
        fixture
            .import(System::Sanctum, &files, configure)
            .await
            .unwrap()
    }
}

#[tokio::test]
async fn sanctum_tokens_keep_their_model_and_abilities() {
    let fixture = Fixture::new().await;
    let key = SanctumExport::new().import_and_check(&fixture).await;
    assert_eq!(key.owner.as_str(), r"App\Models\Team:7");
    assert_eq!(key.scopes.to_string(), "*");
}

#[tokio::test]
async fn a_sanctum_token_works_bare_but_not_with_another_id() {
    let fixture = Fixture::new().await;
    let export = SanctumExport::new();
    export.import_and_check(&fixture).await;
    assert!(fixture.stored_key(&export.bare.valid).await.is_ok());
    let other_id = format!("3|{}", export.bare.valid);
    assert!(fixture.stored_key(&other_id).await.is_err());
}

#[tokio::test]
async fn revoking_one_spelling_of_a_sanctum_token_ends_the_other() {
    let fixture = Fixture::new().await;
    let export = SanctumExport::new();
    let key = export.import_and_check(&fixture).await;
    assert!(fixture.stored_key(&export.bare.valid).await.is_ok());
    let keys = fixture.wardkey.keys();
    keys.rotate(&key.id, None).await.unwrap();
    keys.revoke_secret(&export.with_id.valid).await.unwrap();
    assert!(fixture.stored_key(&export.bare.valid).await.is_err());
}

#[tokio::test]
async fn sanctum_warns_until_its_global_expiry_is_given_and_then_applies_it() {
    let fixture = Fixture::new().await;
    let export = SanctumExport::new();
    let dry = export.import(&fixture, |import| import.dry_run(true)).await;
    assert!(only(&dry.warnings).reason.contains("--sanctum-expiration"));
    let report = export
        .import(&fixture, |import| import.sanctum_expiration(Some(DAY)))
        .await;
    assert!(report.warnings.is_empty());
    assert_eq!(
        fixture.stored_key(&export.with_id.valid).await,
        Err(Code::KeyExpired)
    );
}

#[tokio::test]
async fn riavzons_public_identifier_is_kept_in_the_metadata() {
    let fixture = Fixture::new().await;
    let key = format!("api_{}_{}", "a".repeat(128), "b".repeat(8));
    let identifier = format!("{}_{}", "c".repeat(128), "d".repeat(8));
    let table = format!(
        "id,user_id,api_token,public_identifier,expires_at,restricted_to_ip_address,privilege_type,valid\n\
         1,1,{},{identifier},NULL,NULL,full,1\n",
        sha256(&key)
    );
    fixture
        .import(
            System::Riavzon,
            &[("api_tokens.csv", table.as_bytes())],
            |import| import,
        )
        .await
        .unwrap();
    let metadata = fixture.stored_key(&key).await.unwrap().metadata;
    assert_eq!(metadata["imported"]["publicIdentifier"], identifier);
}
