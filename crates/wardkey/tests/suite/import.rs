//! What holds for every import.

mod json;
mod koauth;
mod lines;
mod mixed;
mod restrictions;
mod secrets;
mod support;
mod times;
mod values;

use serde_json::json;
use wardkey::*;

use crate::support::*;

const ONE: &str = "the-first-key-of-the-old-system";
const TWO: &str = "the-second-key-of-the-old-system";

async fn csv(
    it: &World,
    text: impl AsRef<[u8]>,
    with: impl FnOnce(Import) -> Import,
) -> Result<ImportReport, Error> {
    it.import(System::Csv, &[("export.csv", text.as_ref())], with)
        .await
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let usual = format!("key,name,expires_at\n{ONE},Zoë,2031-03-14 15:30\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let latin1: Vec<u8> = usual.chars().map(|c| c as u8).collect();
    let it = World::new().await;
    let error = csv(&it, &latin1, |it| it).await.unwrap_err().to_string();
    assert!(
        error.contains("line 2") && error.contains("--encoding"),
        "{error}"
    );
    for file in [
        latin1,
        format!("\u{feff}{}", usual.replace('\n', "\r\n")).into(),
        utf16(
            &format!("\u{feff}{}", usual.replace(',', "\t")),
            u16::to_le_bytes,
        ),
        utf16(&usual, u16::to_be_bytes),
        format!("\u{feff}key\tname\tnote\texpires_at\n{ONE}\tZoë\t\"a\tb\nc\"\t2031-03-14 15:30")
            .into(),
        format!(
            "\u{feff}sep=;\rOur keys\r\r KEY ;Name;Expires At;\r;;;\r\"{ONE}\"; Zoë \
         ;14.03.2031 15:30;"
        )
        .into(),
    ] {
        let it = World::new().await;
        csv(&it, file, |it| it.encoding("windows-1252"))
            .await
            .unwrap();
        let key = it.standing(ONE).await.unwrap();
        assert_eq!(
            json!([key.name, key.expires_at]),
            json!(["Zoë", "2031-03-14T15:30:00Z"])
        );
    }
}

#[tokio::test]
async fn a_bad_row_is_named_and_nothing_is_written_unless_it_is_skipped() {
    let it = World::new().await;
    let file = format!(
        "Title\r\nkey,Expires,name\r\n{ONE},,\"two\r\nlines\"\r\n\r\n{TWO},{TWO},b\r\n\
         cut short\r\n{ONE},,c"
    );
    let error = csv(&it, &file, |it| it).await.unwrap_err().to_string();
    for part in [
        r#"line 6, column "Expires""#,
        "line 7: it has 1 fields",
        "line 8: it has the same key as line 3",
    ] {
        assert!(error.contains(part), "{error}");
    }
    assert!(!error.contains(TWO), "{error}");
    let dry = csv(&it, &file, |it| it.skip_invalid(true).dry_run(true))
        .await
        .unwrap();
    assert!(it.standing(ONE).await.is_err() && it.wardkey.owners().get("imported").await.is_err());
    let real = csv(&it, &file, |it| it.skip_invalid(true)).await.unwrap();
    assert_eq!(
        [
            (dry.added, dry.invalid, dry.problems),
            (real.added, real.invalid, real.problems.clone())
        ],
        [(); 2].map(|()| (1, 3, real.problems.clone()))
    );
    assert_eq!(it.standing(ONE).await.unwrap().name, "two lines");

    let partial = it
        .import(
            System::Relay,
            &[("api_keys.csv", b"id,user_id,key_hash,expires_at")],
            |it| it,
        )
        .await;
    assert!(
        partial
            .unwrap_err()
            .to_string()
            .contains("`revoked_at` is missing")
    );
}

#[tokio::test]
async fn running_it_again_adds_only_new_rows_and_revocations() {
    let it = World::new().await;
    let row = |name: &str, rest: &str| format!("{name}-key-of-the-old-system,{name},{rest}\n");
    let names = [
        "kept",
        "revoked",
        "rotated",
        "erased",
        "later-revoked",
        "later-disabled",
    ];
    let header = "key,owner,scopes,revoked,enabled\n";
    csv(
        &it,
        header.to_owned() + &names.map(|name| row(name, "a wardkey:admin,,")).concat(),
        |it| it,
    )
    .await
    .unwrap();
    let standing = async |name: &str| it.standing(&format!("{name}-key-of-the-old-system")).await;
    it.wardkey
        .keys()
        .revoke(standing("revoked").await.unwrap().id)
        .await
        .unwrap();
    it.wardkey
        .keys()
        .rotate(
            standing("rotated").await.unwrap().id,
            std::time::Duration::ZERO,
        )
        .await
        .unwrap();
    it.wardkey.owners().erase("erased").await.unwrap();
    let disabled = standing("later-disabled").await.unwrap().id;

    let same = names[..4]
        .iter()
        .map(|name| row(name, "*,,"))
        .collect::<String>();
    let report = csv(
        &it,
        [
            header,
            &same,
            &row(names[4], ",yes,"),
            &row(names[5], ",,no"),
            &row("new", ",,"),
        ]
        .concat(),
        |it| it,
    )
    .await
    .unwrap();
    assert_eq!(
        (
            report.added,
            report.existing,
            report.revoked,
            report.propagation.unwrap().confirmed
        ),
        (1, 6, 2, true)
    );
    assert_eq!(standing("kept").await.unwrap().scopes.to_string(), "a");
    assert!(standing("new").await.is_ok());
    for name in &names[1..] {
        assert_eq!(standing(name).await, Err(Code::InvalidKey), "{name}");
    }
    let owner = it.wardkey.manager().acting_as(
        Caller::owner(names[5].parse().unwrap())
            .with_scopes(["a".parse().unwrap()].into_iter().collect()),
    );
    assert!(
        owner
            .keys()
            .update(disabled, KeyPatch::new().enabled(true))
            .await
            .unwrap_err()
            .to_string()
            .contains("operator disabled")
    );
}

#[tokio::test]
async fn other_headers_are_mapped_and_their_restrictions_are_not_lost() {
    let it = World::new().await;
    let litellm = format!(
        "token,key_alias,user_id,expires,blocked,rpm_limit,spend\n{},a,ada,2031-01-01 \
         09:00:00,,5,0\n{},b,ada,,t,,0",
        sha256(ONE),
        sha256(TWO)
    );
    let report = csv(&it, litellm, |it| {
        it.column("sha256", "token")
            .column("owner", "user_id")
            .column("name", "key_alias")
            .time_zone("+09:00")
    })
    .await
    .unwrap();
    assert!(report.warnings[0].reason.ends_with("spend"));
    let key = it.standing(ONE).await.unwrap();
    assert_eq!(
        json!([key.owner, key.rate_limits[0].to_string(), key.expires_at]),
        json!(["ada", "5/min", "2031-01-01T00:00:00Z"])
    );
    assert!(it.standing(TWO).await.is_err());
    csv(
        &it,
        "key,status\nthe-third-key-of-the-old-system,Revoked",
        |it| it,
    )
    .await
    .unwrap();
    assert!(
        it.standing("the-third-key-of-the-old-system")
            .await
            .is_err()
    );
}
