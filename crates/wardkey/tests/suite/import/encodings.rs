//! Encodings, line ends and delimiters.

use serde_json::json;

use super::support::*;

/// One key, as a comma-separated file with Unix line ends.
fn usual_file() -> String {
    format!("key,name,expires_at\n{FIRST_KEY},Zoë,2031-03-14 15:30\n")
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[tokio::test]
async fn a_file_that_is_not_unicode_needs_its_encoding_named() {
    let fixture = Fixture::new().await;
    let result = import_csv(&fixture, latin1(&usual_file()), |import| import).await;
    let error = result.unwrap_err().to_string();
    assert!(
        error.contains("line 2") && error.contains("--encoding"),
        "{error}"
    );
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let usual = usual_file();
    let crlf = format!("\u{feff}{}", usual.replace('\n', "\r\n"));
    let tabs = format!("\u{feff}{}", usual.replace(',', "\t"));
    let quoted_tabs = format!(
        "\u{feff}key\tname\tnote\texpires_at\n{FIRST_KEY}\tZoë\t\"a\tb\nc\"\t2031-03-14 15:30"
    );
    let spreadsheet = format!(
        "\u{feff}sep=;\rOur keys\r\r KEY ;Name;Expires At;\r;;;\r\"{FIRST_KEY}\"; Zoë \
         ;14.03.2031 15:30;"
    );
    for (saved_as, file) in [
        ("Latin-1", latin1(&usual)),
        ("CRLF", crlf.into()),
        ("UTF-16LE", utf16(&tabs, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&usual, u16::to_be_bytes)),
        ("quoted tabs", quoted_tabs.into()),
        ("a spreadsheet", spreadsheet.into()),
    ] {
        let fixture = Fixture::new().await;
        import_csv(&fixture, file, |import| import.encoding("windows-1252"))
            .await
            .expect(saved_as);
        let key = fixture.stored_key(FIRST_KEY).await.expect(saved_as);
        assert_eq!(
            json!([key.name, key.expires_at]),
            json!(["Zoë", "2031-03-14T15:30:00Z"]),
            "{saved_as}"
        );
    }
}
