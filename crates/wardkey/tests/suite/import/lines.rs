//! Lines that are not data, broken quoting, and files that are not tables.

use wardkey::*;

use super::support::*;

#[tokio::test]
async fn what_a_database_client_prints_around_a_table_is_left_out() {
    for file in [
        "key\n--------\n$1\n$2\n",
        "SET\n key | owner \n-----+------\n $1 | ada\n $2 | bob\n(2 rows)\n\nTime: 0.412 ms\n",
        "app=# select id, key, owner from keys;\nkey|owner\n$1|ada\n$2|bob\n(2 rows)\napp=# \\q\n",
        "key\n$1\n$2\nCOPY 2\n",
        "SELECT\n  key,\n  owner\nFROM keys;\nkey,owner\n$1,ada\n$2,bob\n",
        "mysql: [Warning] Using a password on the command line interface can be insecure.\n\
         +-----+\n| key |\n+-----+\n| $1 |\n| $2 |\n+-----+\n2 rows in set (0.00 sec)\nmysql> exit\nBye\n",
        "| key | owner |\n|:----|------:|\n| $1 | ada |\n| $2 | bob |\n",
        "key,owner\n$1,ada\nkey,owner\n$2,bob\n",
        "key\n$1\n\u{feff}\"KEY\"\n$2\n",
        ",key,owner\n0,$1,ada\n1,$2,bob\n[2 rows x 2 columns]\n",
    ] {
        let (fixture, report) = import_accepted(file).await;
        assert_eq!(report.added, 2, "{file:?}");
        assert!(
            fixture.stored_key(FIRST_KEY).await.is_ok()
                && fixture.stored_key(SECOND_KEY).await.is_ok(),
            "{file:?}"
        );
    }
}

#[tokio::test]
async fn the_report_names_the_lines_that_were_left_out() {
    let (_, report) = import_accepted("key\n-----\n$1\n(1 row)\n").await;
    assert!(
        only(&report.left_out).reason.contains("lines 2, 4"),
        "{report:?}"
    );
}

#[tokio::test]
async fn a_second_header_may_put_the_columns_in_another_order() {
    let key = first_key("key,owner\n$2,bob\n\u{feff}owner,key\nada,$1\n").await;
    assert_eq!(key.owner.as_str(), "ada");
}

#[tokio::test]
async fn a_line_that_may_not_be_a_row_is_a_bad_row() {
    assert_refused(
        BadRows::Refuse,
        &[
            ("key,owner\n$1,ada\nTotal,1\n", "line 3"),
            ("key\n$1\n$2\n2\n", "line 4"),
            ("owner,key\nada,$1\nbob,$2\nNumber of keys,2\n", "line 4"),
            ("key\n$1\nDone\n", "line 3"),
            ("key\n$1\n--checked\n", "line 3"),
            ("key,name\n$1,a\nkey,\"name\n(short)\"\n", "line 3"),
            ("key\n$1\nExported on Monday\n", "line 3"),
            ("key,owner\n$1,ada\nExported by Ada, on Monday\n", "line 3"),
            (
                "key,owner\n$1,ada\nSELECT key, owner FROM keys;\n",
                "line 3",
            ),
            ("key,owner\n$1,ada\n#$2,bob\n", "line 3"),
            (
                "key\nold_1111111111\nold_2222222222key\nold_3333333333\n",
                "line 3",
            ),
            (
                "owner,key\nada,old_1111111111\nbob,old_2222222222\ncy,old_33",
                "cut off",
            ),
            ("key,allowed_ips\n$1,192.0.2.0/2", "cut off"),
            ("key,expires_at\n$1,2040-01-01\n$2,", "cut off"),
            ("owner,key\nada,old_live_", "cut off"),
            ("key\n$1\nKilled\n", "line 3"),
            (
                "key\nold_1111111111111111key\nold_2222222222222222\n",
                "line 2",
            ),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_file_whose_rows_cannot_be_told_apart_is_refused_even_when_skipping() {
    assert_refused(
        BadRows::Skip,
        &[
            ("key,owner,name\n$1,ada,\"Live\n$2,bob,Test\n", "line 2"),
            (
                " owner | key\n-------+-----\n ada   | old_1111111111111111.\n       |.2222\n",
                "wrapped",
            ),
            ("  key\n-------\n old_1111111111111111.\n.2222\n", "wrapped"),
            ("key,owner,name\n$1,ada,\"Live\n$2,bob,\"Test\"\n", "line 2"),
            ("key,owner,name\n$1,ada,\"Live\n$2,bob,Test\"\n", "line 2"),
            ("key\tname\n$1\t\"one\ntwo\tthr", "line 2"),
            (
                "key,owner\n$1,ada\nkey,expires_at\n$2,2020-01-01\n",
                "line 3",
            ),
            ("key,owner\n$1,ada\nid,email\n7,ada@example.com\n", "line 3"),
            ("key\n$1\nkey;owner\n$2;bob\n", "line 3"),
            ("key,owner\n$1,adaowner,key\nbob,$2\n", "line 2"),
            ("key\n$1\n<html>\nUnavailable\n</html>\n", "line 3"),
            ("-[ RECORD 1 ]--\nkey | $1\nowner | ada\n", "expanded"),
            ("key|sesame\nowner|ada\n", "expanded"),
            (
                "1,$1,ada,laptop\n2,$2,bob,key\n3,third,cy,server\n",
                "no header",
            ),
            ("abc,ada,laptop\ndef,bob,key\nghi,cy,server\n", "no header"),
        ],
    )
    .await;
}

#[tokio::test]
async fn other_containers_are_named_with_the_way_to_export_them() {
    assert_refused(
        BadRows::Skip,
        &[
            (
                "INSERT INTO keys (id, key, owner) VALUES (1, '$1', 'ada');\n",
                "SQL dump",
            ),
            (
                "COPY public.keys (id, key, owner) FROM stdin;\n1\t$1\tada\n\\.\n",
                "\\copy",
            ),
            ("SQLite format 3\0\nkey\n$1\n", "sqlite3 -header -csv"),
            ("PGDMP\x01\x0e\0", "pg_restore"),
            (
                "<!DOCTYPE html>\n<title>\nkey\n</title>\nForbidden\n",
                "HTML",
            ),
            ("┌─────┐\n│ key │\n├─────┤\n│ $1 │\n", "drawn"),
            ("", "empty"),
            (
                "// our keys\n[\n  {\"key\": \"$1\"}\n]\n",
                "line 2 starts JSON",
            ),
        ],
    )
    .await;
}

#[tokio::test]
async fn spaces_before_a_quote_are_not_part_of_the_value() {
    let key = first_key("name, key\n \"a, b\" , \"$1\"\n").await;
    assert_eq!(key.name, "a, b");
}

#[tokio::test]
async fn a_name_that_looks_like_a_clients_output_is_still_a_name() {
    for name in [
        "Total",
        "# 1",
        "-- old",
        "<html>",
        "select one from many",
        "key",
        "a-> b",
    ] {
        assert_eq!(
            first_key(&format!("name,key\n{name},$1\n")).await.name,
            name,
            "{name}"
        );
    }
}

#[tokio::test]
async fn backslashes_between_tabs_are_escapes_only_where_the_file_shows_it() {
    for (written, meant) in [
        (r"LAB\\tom", r"LAB\tom"),
        (r"LAB\tom", r"LAB\tom"),
        (r"\\a\b", r"\\a\b"),
    ] {
        let key = first_key(&format!("key\towner\n$1\t{written}\n")).await;
        assert_eq!(key.owner.as_str(), meant, "{written}");
    }
}

#[tokio::test]
async fn a_companion_table_is_read_by_the_same_rules() {
    let keys = fill_placeholders(
        "id,hash,for_workspace_id,expires,deleted_at_m,enabled,remaining_requests\nk1,#1#,,,,1,\n",
    );
    let limits = "key_id|identity_id|limit|duration\n---+---\nk1||5|1000\n(1 row)\n\
                  duration|limit|key_id|identity_id\n60000|7|k1|\n";
    let fixture = Fixture::new().await;
    let files = [
        ("keys.csv", keys.as_bytes()),
        ("ratelimits.txt", limits.as_bytes()),
    ];
    fixture
        .import(System::Unkey, &files, |import| import)
        .await
        .unwrap();
    let limits = fixture.stored_key(FIRST_KEY).await.unwrap().rate_limits;
    assert_eq!(
        limits.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["5/s", "7/min"]
    );
}

#[tokio::test]
async fn no_warning_names_a_column_that_could_be_a_key() {
    for secret in [
        "hunter2",
        "0d9c4b7e-51aa-4c1f-9e0b-77d2c3a1f6e8",
        SECOND_KEY,
    ] {
        let (_, report) =
            import_accepted(&format!("key,owner,{secret},colour\n$1,ada,,red\n")).await;
        assert!(
            has_warning(&report, "column 3, colour"),
            "{secret}: {report:?}"
        );
    }
}
