//! JSON and JSON Lines.

use wardkey::*;

use super::support::*;

#[tokio::test]
async fn each_usual_shape_gives_the_same_keys() {
    for file in [
        r#"[{"key":"$1","owner":7},{"key":"$2"}]"#,
        "\u{feff}[\n  {\n    \"key\": \"$1\",\n    \"owner\": \"7\"\n  },\n  {\"key\": \"$2\"}\n]\n",
        "{\"key\":\"$1\",\"owner\":7.0}\n\n{\"data\":{\"key\":\"a]\\\"\"},\"key\":\"$2\"}\n",
        r#"{"total":2,"data":[{"key":"$1","owner":7},{"key":"$2"}],"next":null}"#,
        r#"{"result":{"apiKeys":[{"key":"$1","owner":7},{"key":"$2","owner":NaN}]}}"#,
        r#"{"data":[{"key":"$1","owner":7}]} {"data":[]} {"data":[{"key":"$2"}]}"#,
    ] {
        let (fixture, report) = import_accepted(file).await;
        assert_eq!(report.added, 2, "{file}");
        assert_eq!(
            fixture.stored_key(FIRST_KEY).await.unwrap().owner.as_str(),
            "7",
            "{file}"
        );
    }
}

#[tokio::test]
async fn a_field_that_only_a_later_object_has_restricts_its_key() {
    for field in [
        r#""expiresAt":"2020-01-01""#,
        r#""enabled":false"#,
        r#""revoked":true"#,
    ] {
        let (fixture, _) =
            import_accepted(&format!(r#"[{{"key":"$1"}},{{"key":"$2",{field}}}]"#)).await;
        assert!(
            fixture.stored_key(FIRST_KEY).await.is_ok()
                && fixture.stored_key(SECOND_KEY).await.is_err(),
            "{field}"
        );
    }
}

#[tokio::test]
async fn an_object_without_a_field_that_its_system_restricts_by_is_a_bad_row() {
    let file = fill_placeholders(
        r##"{"id":1,"user_id":1,"key_hash":"#1#","revoked_at":null,"expires_at":null}
           {"id":2,"user_id":1,"key_hash":"#2#","expires_at":null}"##,
    );
    let files = [("api_keys.jsonl", file.as_bytes())];
    let error = Fixture::new()
        .await
        .import(System::Relay, &files, |import| import)
        .await
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("line 2: the field `revoked_at` is missing"),
        "{error}"
    );
}

#[tokio::test]
async fn json_that_is_cut_off_or_unclear_is_refused() {
    assert_refused(
        BadRows::Refuse,
        &[
            ("[{\"key\":\"$1\"},\n{\"key\":\"$2", "line 2"),
            (r#"[{"key":"$1"}"#, "cut off"),
            (r#"{"data":[{"key":"$1"}]"#, "cut off"),
            (r#"[{"key":"$1"}] <html>"#, "not JSON"),
            (r#"["$1"]"#, "not an object"),
            (r#"{"errors":[{"key":"unauthorized"}]}"#, "`key`"),
            (r#"{"$1":{"owner":"ada"}}"#, "`key`"),
            (r#"[{"key":"$1","revoked":true,"revoked":false}]"#, "twice"),
            (r#"[{"key":"$1","enabled":true},{"key":"$2"}]"#, "`enabled`"),
            (
                r#"{"keys":[{"key":"$1"}],"expires_at":"2020-01-01"}"#,
                "beside",
            ),
        ],
    )
    .await;
}

#[tokio::test]
async fn the_id_of_a_nested_object_is_a_column() {
    let fixture = Fixture::new().await;
    let file = fill_placeholders(r#"{"data":[{"key":"$1","consumer":{"id":"ada"}}]}"#);
    import_csv(&fixture, file, |import| {
        import.column("owner", "consumer_id")
    })
    .await
    .unwrap();
    assert_eq!(
        fixture.stored_key(FIRST_KEY).await.unwrap().owner.as_str(),
        "ada"
    );
}

#[tokio::test]
async fn one_page_of_several_gives_a_warning() {
    let (_, report) = import_accepted(r#"{"data":[{"key":"$1"}],"next":"/keys?offset=1"}"#).await;
    assert!(has_warning(&report, "page"), "{report:?}");
}

#[tokio::test]
async fn the_size_limit_is_for_an_object_and_not_for_the_file() {
    let padding = "p".repeat(400_000);
    let rows: Vec<String> = (0..4)
        .map(|n| format!(r#"{{"key":"$1-{n}","note":"{padding}"}}"#))
        .collect();
    let (_, report) = import_accepted(&format!(r#"{{"data":[{}]}}"#, rows.join(","))).await;
    assert_eq!(report.added, 4);
}

#[tokio::test]
async fn a_sanctum_token_without_the_field_for_its_expiry_gives_a_warning() {
    let file = fill_placeholders(
        r##"[{"id":1,"tokenable_type":"user","tokenable_id":1,"token":"#1#","abilities":[],
             "created_at":null}]"##,
    );
    let files = [("personal_access_tokens.json", file.as_bytes())];
    let report = Fixture::new()
        .await
        .import(System::Sanctum, &files, |import| import)
        .await
        .unwrap();
    assert!(has_warning(&report, "no `expires_at`"), "{report:?}");
}
