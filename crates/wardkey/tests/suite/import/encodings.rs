use serde_json::json;

use super::support::*;

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let usual = format!("key,name,expires_at\n{FIRST_KEY},Zoë,2031-03-14 15:30\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let latin1: Vec<u8> = usual.chars().map(|c| c as u8).collect();
    let fixture = Fixture::new().await;
    let error = import_csv(&fixture, &latin1, |import| import)
        .await
        .unwrap_err()
        .to_string();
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
        format!(
            "\u{feff}key\tname\tnote\texpires_at\n{FIRST_KEY}\tZoë\t\"a\tb\nc\"\t2031-03-14 15:30"
        )
        .into(),
        format!(
            "\u{feff}sep=;\rOur keys\r\r KEY ;Name;Expires At;\r;;;\r\"{FIRST_KEY}\"; Zoë \
         ;14.03.2031 15:30;"
        )
        .into(),
    ] {
        let fixture = Fixture::new().await;
        import_csv(&fixture, file, |import| import.encoding("windows-1252"))
            .await
            .unwrap();
        let key = fixture.stored_key(FIRST_KEY).await.unwrap();
        assert_eq!(
            json!([key.name, key.expires_at]),
            json!(["Zoë", "2031-03-14T15:30:00Z"])
        );
    }
}
