//! What is not a key is refused, and what is one is not stored in the clear.

use serde_json::json;
use wardkey::*;

use super::support::*;

#[tokio::test]
async fn text_that_is_not_a_key_is_a_bad_row() {
    let fixture = Fixture::new().await;
    let bcrypt = bcrypt::hash(FIRST_KEY, 4).unwrap();
    let bytea = format!("\\x{}", sha256(FIRST_KEY));
    for text in [
        "sk-...wxyz",
        "****",
        "live_****wxyz",
        "live_xxxxxxxxwxyz",
        "live_…wxyz",
        "[REDACTED]",
        "N/A",
        "#NAME?",
        "4.56789E+21",
        "'quoted-0123456789'",
        "`quoted-0123456789`",
        "zero\u{200b}width-0123456789",
        "---",
        "System.Byte[]",
        "[B@1b6d3586",
        "(binary)",
        "2027-01-01",
        "https://example.com/k",
        "\\x736b5f6c6976655f41",
        &bcrypt,
        &bytea,
    ] {
        let result = import_csv(&fixture, format!("owner,key\nada,{text}\n"), |import| {
            import
        })
        .await;
        assert!(
            result.is_err_and(|error| error.to_string().contains("line 2")),
            "{text}"
        );
    }
}

#[tokio::test]
async fn a_short_key_of_any_shape_imports_with_a_warning() {
    for key in [
        "abc",
        "1234",
        "secret",
        "open sesame",
        "p@ss*word!",
        "SET",
        "clé",
    ] {
        let (fixture, report) = import_accepted(&format!("key,owner\n{key},ada\n")).await;
        assert!(
            fixture.stored_key(key).await.is_ok() && has_warning(&report, "shorter"),
            "{key}"
        );
    }
}

#[tokio::test]
async fn a_key_that_could_be_a_sha256_gives_a_warning() {
    let (_, report) = import_accepted("key\n#1#\n").await;
    assert!(has_warning(&report, "--column sha256="), "{report:?}");
}

#[tokio::test]
async fn a_hash_that_no_key_has_is_a_bad_row() {
    let fixture = Fixture::new().await;
    let drf =
        |hash: &str| format!("prefix,hashed_key,revoked,expiry_date\nabcdefgh,\"{hash}\",f,\n");
    for (system, file) in [
        (System::Csv, format!("sha256\n{}\n", sha256(""))),
        (System::Csv, format!("sha256\n{}\n", sha256("undefined"))),
        (System::Csv, format!("sha256\n{}\n", "0".repeat(64))),
        (
            System::Drf,
            drf(&format!("after_pipe${}", sha256(FIRST_KEY))),
        ),
        (
            System::Drf,
            drf(&format!("bcrypt$$2b$04${}", "b".repeat(53))),
        ),
        (
            System::Drf,
            drf("argon2$argon2id$v=19$m=64,t=1,p=1$c2FsdHNhbHQ$"),
        ),
        (
            System::Drf,
            drf("argon2$argon2id$v=19$m=64,t=0,p=1$c2FsdHNhbHQ$aGFzaGhhc2hoYXNo"),
        ),
    ] {
        let result = fixture
            .import(system, &[("apikey.csv", file.as_bytes())], |import| import)
            .await;
        assert!(
            result.is_err_and(|error| error.to_string().contains("line 2")),
            "{file}"
        );
    }
}

#[tokio::test]
async fn a_rows_secret_is_hidden_in_its_other_fields() {
    let long = format!("{} $1", "n".repeat(80));
    for file in [
        "key,name\n$1,KEY=$1\n",
        "key,id\n$1,id:$1\n",
        "sha256,name,id\n#1#,copy of $1.,$1\n",
        &format!("key,name\n$1,{long}\n"),
    ] {
        let stored = json!(first_key(file).await).to_string();
        assert!(!stored.contains(&FIRST_KEY[..12]), "{file}: {stored}");
    }
}

#[tokio::test]
async fn a_secret_is_hidden_in_a_hint_and_in_metadata() {
    let key = format!("bc_live_{}", "k".repeat(32));
    let chatbot = format!(
        "id,user_id,key_hash,key_prefix,expires_at,rate_limit,revoked_at,metadata\n\
         1,u,{},bc_live_kkkk****,,,,{{\"copy\":[\"{key}\"]}}\n",
        bcrypt::hash(&key, 4).unwrap()
    );
    let relay_key = format!("rlk_{}", "k".repeat(64));
    let relay = format!(
        "id,user_id,key_hash,key_prefix,revoked_at,expires_at\n1,u,{},{relay_key},,\n",
        sha256(&relay_key)
    );
    for (system, file, key) in [
        (System::BetterChatbot, chatbot, key),
        (System::Relay, relay, relay_key),
    ] {
        let fixture = Fixture::new().await;
        fixture
            .import(system, &[("api_keys.csv", file.as_bytes())], |import| {
                import
            })
            .await
            .unwrap();
        let stored = json!(fixture.stored_key(&key).await.unwrap()).to_string();
        assert!(!stored.contains(&key[..20]), "{system:?}: {stored}");
    }
}

#[tokio::test]
async fn a_wardkey_key_inside_a_name_is_hidden() {
    let file = format!("key,name\n$1,KEY={}!\n", unknown_secret().expose());
    assert_eq!(first_key(&file).await.name, "KEY=[hidden]!");
}

#[tokio::test]
async fn an_owner_or_a_scope_that_holds_a_secret_is_a_bad_row() {
    let embedded = format!("key,owner\n$1,user:{}\n", unknown_secret().expose());
    assert_refused(
        BadRows::Refuse,
        &[
            ("key,owner\n$1,$1\n", "owner"),
            ("sha256,owner\n#1#,$1\n", "owner"),
            ("key,scopes\n$1,use:$1\n", "scope"),
            (&embedded, "owner"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_hint_shows_a_sixth_of_a_key_in_any_script() {
    let (fixture, _) = import_accepted("key\n一二三四五六\n").await;
    assert_eq!(fixture.stored_key("一二三四五六").await.unwrap().hint, "一");
}

#[tokio::test]
async fn a_key_whose_row_shows_an_unusual_prefix_still_verifies() {
    let table = fill_placeholders(
        "id,user_id,key_hash,key_prefix,revoked_at,expires_at,rate_limit\n1,u,#1#,the-firs,,,\n",
    );
    for system in [System::Relay, System::BetterChatbot] {
        let fixture = Fixture::new().await;
        fixture
            .import(system, &[("api_keys.csv", table.as_bytes())], |import| {
                import
            })
            .await
            .unwrap();
        assert!(fixture.stored_key(FIRST_KEY).await.is_ok(), "{system:?}");
    }
}

#[tokio::test]
async fn a_name_keeps_neither_another_key_of_the_same_form_nor_its_own_without_the_prefix() {
    let own = "old_live_1a2b3c4d5e6f7g8h9i0j";
    for secret in ["old_live_0j9i8h7g6f5e4d3c2b1a", "1a2b3c4d5e6f7g8h9i0j"] {
        let (fixture, _) = import_accepted(&format!("key,name\n{own},replaces {secret}\n")).await;
        assert_eq!(
            fixture.stored_key(own).await.unwrap().name,
            "replaces [hidden]",
            "{secret}"
        );
    }
}
