//! Each system's export, made here from keys in its format.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::json;
use sha2::{Digest as _, Sha256, Sha512};
use wardkey::*;

use crate::support::exports::{import_and_check, three_secrets};
use crate::support::*;

#[tokio::test]
async fn better_chatbot_with_bcrypt_and_a_shared_prefix() {
    let keys = three_secrets("bc_live_1BW3", 40);
    let [a, b, c] = keys
        .each_ref()
        .map(|key| format!("{},bc_live_1BW3****", bcrypt::hash(key, 4).unwrap()));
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
            key.rate_limits[0].to_string(),
            key.usage_count
        ),
        ("chat".into(), "2/min".into(), 1 << 31)
    );
}

#[tokio::test]
async fn better_chatbot_with_sha256_and_a_rotation_in_place() {
    let (fixture, keys) = (Fixture::new().await, three_secrets("sk_live_", 72));
    let [a, b, c] = keys.each_ref().map(|key| sha256(key));
    let table = format!(
        "id,user_id,key_hash,key_prefix,expires_at,rate_limit,is_active\n\
         1,u,{a},sk_live_,,,t\n2,u,{b},sk_live_,,,f\n3,u,{c},sk_live_,2025-01-01,5,t"
    );
    assert_eq!(
        import_and_check(
            &fixture,
            System::BetterChatbot,
            &[("api_key.csv", table.clone())],
            &keys
        )
        .await
        .rate_limits[0]
            .to_string(),
        "60/min"
    );
    let [new, revived, _] = three_secrets("sk_live_n", 72);
    let rotated = table.replace(&a, &sha256(&new)).replace(
        &format!("{b},sk_live_,,,f"),
        &format!("{},sk_live_,,,t", sha256(&revived)),
    );
    fixture
        .import(
            System::BetterChatbot,
            &[("api_key.csv", rotated.as_bytes())],
            |import| import,
        )
        .await
        .unwrap();
    assert_eq!(
        [
            fixture.stored_key(&keys[0]).await.is_ok(),
            fixture.stored_key(&new).await.is_ok(),
            fixture.stored_key(&revived).await.is_ok()
        ],
        [false, true, false]
    );
}

#[tokio::test]
async fn the_agent_gateway_with_services_that_share_names() {
    let (fixture, keys) = (Fixture::new().await, three_secrets("agt_", 68));
    fixture
        .wardkey
        .services()
        .create("code-host-7")
        .await
        .unwrap();
    let agents = format!(
        "id,userId,name,keyHash,isActive\n1,1,a,{},t\n2,1,b,{},f\n3,2,c,{},t",
        sha256(&keys[0]),
        sha256(&keys[1]),
        sha256(&keys[2])
    );
    let files: [(_, &[u8]); 3] = [
        ("agents.csv", agents.as_bytes()),
        (
            "services.csv",
            b"id,userId,name\n7,1,Code host\n8,2,Code host",
        ),
        ("agent_services.csv", b"agentId,serviceId\n1,7\n1,8\n1,8"),
    ];
    for expected in [(3, 2), (0, 0)] {
        let report = fixture
            .import(System::AgentGateway, &files, |import| import)
            .await
            .unwrap();
        assert_eq!((report.added, report.services), expected);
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
            services(&keys[0]).await,
            services(&keys[1]).await,
            services(&keys[2]).await
        ],
        [
            json!(["code-host-7-2", "code-host-8"]),
            json!(null),
            json!([])
        ]
    );
}

#[tokio::test]
async fn better_auth_in_both_layouts_and_with_hashing_off() {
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
        let keys = three_secrets("", 64);
        let [a, b, c] = keys.each_ref().map(|key| {
            format!(
                "{},{}",
                &key[..6],
                if hashed {
                    URL_SAFE_NO_PAD.encode(Sha256::digest(key))
                } else {
                    key.clone()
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
            key.rate_limits[0].to_string(),
            key.quota.unwrap().to_string(),
            key.quota_remaining,
            key.metadata["plan"]
        ]);
        assert_eq!(
            carried,
            json!([["files:read"], "100/2s", "500/day", 412, 1])
        );
    }
}

#[tokio::test]
async fn unkey_with_its_companion_tables() {
    let (fixture, keys) = (Fixture::new().await, three_secrets("acme_", 27));
    let [a, b, c] = keys
        .each_ref()
        .map(|key| format!("{},{}", STANDARD.encode(Sha256::digest(key)), &key[..9]));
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
        ("ada", 2, 2, Some(730))
    );
    assert_eq!(
        fixture.stored_key("acme_root-key").await,
        Err(Code::InvalidKey)
    );
}

#[tokio::test]
async fn drf_with_each_of_djangos_hashes() {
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
    let hashers: [&dyn Fn(&str) -> String; 4] = [
        &|key| format!("sha512$${}", hex::encode(Sha512::digest(key))),
        &pbkdf2,
        &|key| format!("bcrypt_sha256${}", bcrypt::hash(sha256(key), 4).unwrap()),
        &|key| {
            format!(
                "\"argon2{}\"",
                cheap
                    .hash_password_with_salt(key.as_bytes(), b"some salt")
                    .unwrap()
            )
        },
    ];
    for hash in hashers {
        let keys = ["AAAAAAAA.", "BBBBBBBB.", "CCCCCCCC."]
            .map(|start| format!("{start}{}", "x".repeat(32)));
        let [a, b, c] = keys
            .each_ref()
            .map(|key| format!("stale-hash,{},{}", hash(key), &key[..8]));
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
            ("imported", &json!("AAAAAAAA"))
        );
    }
}

#[tokio::test]
async fn sanctum_with_both_spellings_and_its_global_expiry() {
    let (fixture, secrets) = (Fixture::new().await, three_secrets("", 48));
    let table = format!(
        "id,tokenable_type,tokenable_id,token,abilities,expires_at,created_at\n\
         1,App\\Models\\Team,7,{},\"[\"\"*\"\"]\",NULL,2029-12-01 00:00:00\n3,App\\Models\\User,7,{},[],2025-01-01 00:00:00,2024-12-31 00:00:00",
        sha256(&secrets[0]),
        sha256(&secrets[2])
    );
    let keys = [1, 2, 3].map(|id| format!("{id}|{}", secrets[id - 1]));
    let key = import_and_check(
        &fixture,
        System::Sanctum,
        &[("personal_access_tokens.csv", table.clone())],
        &keys,
    )
    .await;
    assert_eq!(
        (key.owner.as_str(), key.scopes.to_string()),
        (r"App\Models\Team:7", "*".into())
    );
    assert_eq!(
        [
            fixture.stored_key(&secrets[0]).await.is_ok(),
            fixture
                .stored_key(&format!("3|{}", secrets[0]))
                .await
                .is_ok()
        ],
        [true, false]
    );
    fixture.wardkey.keys().rotate(&key.id, None).await.unwrap();
    fixture
        .wardkey
        .keys()
        .revoke_secret(&keys[0])
        .await
        .unwrap();
    assert!(fixture.stored_key(&secrets[0]).await.is_err());

    let (fixture, files) = (
        Fixture::new().await,
        [("personal_access_tokens.csv", table.as_bytes())],
    );
    assert!(
        fixture
            .import(System::Sanctum, &files, |import| import.dry_run(true))
            .await
            .unwrap()
            .warnings[0]
            .reason
            .contains("--sanctum-expiration")
    );
    assert!(
        fixture
            .import(System::Sanctum, &files, |import| import
                .sanctum_expiration(Some(DAY)))
            .await
            .unwrap()
            .warnings
            .is_empty()
    );
    assert_eq!(fixture.stored_key(&keys[0]).await, Err(Code::KeyExpired));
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
