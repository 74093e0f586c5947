//! Valid exports with other lines mixed in, or cut off, from fixed seeds.

use fastrand::Rng;
use wardkey::ImportReport;

use super::support::*;

const OTHER_LINES: &[&str] = &[
    "----------",
    "-----+-----",
    "+-----+-----+",
    "|---|---|",
    "==========",
    "(3 rows)",
    "3 rows in set (0.01 sec)",
    "Total",
    "Total: 3",
    "TOTAL,3",
    "Grand total;3;",
    "SET",
    "COPY 3",
    "COMMIT",
    "\\.",
    "app=#",
    "app=> select key, owner from keys;",
    "mysql> SELECT * FROM `keys`;",
    "sqlite> .quit",
    "$ psql -c 'table keys'",
    "SELECT key, owner, name FROM keys;",
    "SET time_zone = '+00:00';",
    "INSERT INTO keys VALUES (1,'inserted-0123456789','ada');",
    "-- a comment, with a comma",
    "ERROR:  permission denied for table keys",
];

/// A valid export, and the keys in it.
struct Export {
    /// The header, and then a row for each key.
    lines: Vec<String>,
    keys: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Quoting {
    Bare,
    Quoted,
}

/// An export of one to four keys, with a random delimiter and random columns.
fn random_export(rng: &mut Rng, quoting: Quoting) -> Export {
    let is_quoted = quoting == Quoting::Quoted;
    let delimiter = [",", ";", "\t", "|"][rng.usize(..4)];
    let mut columns = ["key", "owner", "name"][..rng.usize(1..=3)].to_vec();
    rng.shuffle(&mut columns);
    let mut export = Export {
        lines: vec![columns.join(delimiter)],
        keys: Vec::new(),
    };
    for _ in 0..rng.usize(1..5) {
        let key: String = (0..rng.usize(10..40)).map(|_| rng.alphanumeric()).collect();
        let mut fields: Vec<String> = Vec::new();
        for column in &columns {
            let value = match *column {
                "key" => key.clone(),
                "name" if is_quoted => format!("two\nlines{delimiter} and more"),
                _ => "ada".to_owned(),
            };
            fields.push(if is_quoted {
                format!("\"{value}\"")
            } else {
                value
            });
        }
        export.lines.push(fields.join(delimiter));
        export.keys.push(key);
    }
    export
}

/// Imports a file, skipping bad rows if `seed` is even, and checks that only `keys` became keys.
/// Returns `None` if the file was refused.
async fn import_and_check(
    fixture: &Fixture,
    file: &str,
    keys: &[String],
    seed: u64,
) -> Option<ImportReport> {
    let skip_invalid = seed.is_multiple_of(2);
    let result = import_csv(fixture, file, |import| import.skip_invalid(skip_invalid)).await;
    let mut working: u64 = 0;
    for key in keys {
        working += u64::from(fixture.stored_key(key).await.is_ok());
    }
    let report = result.ok()?;
    assert_eq!(
        report.added + report.existing,
        working,
        "seed {seed}: a key is not valid: {file:?}"
    );
    assert!(
        skip_invalid || working == keys.len() as u64,
        "seed {seed}: a key is missing: {file:?}"
    );
    Some(report)
}

#[tokio::test]
async fn other_lines_never_become_keys() {
    let fixture = Fixture::new().await;
    let mut accepted: u32 = 0;
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let quoting = if rng.u8(..4) == 0 {
            Quoting::Quoted
        } else {
            Quoting::Bare
        };
        let Export { mut lines, keys } = random_export(&mut rng, quoting);
        let header = lines[0].clone();
        for _ in 0..rng.usize(1..4) {
            let line = OTHER_LINES.get(rng.usize(..OTHER_LINES.len() + 3)).copied();
            lines.insert(
                rng.usize(..=lines.len()),
                line.unwrap_or(&header).to_owned(),
            );
        }
        let file = lines.join("\n") + "\n";
        accepted += u32::from(
            import_and_check(&fixture, &file, &keys, seed)
                .await
                .is_some(),
        );
    }
    assert!(accepted > 150, "only {accepted} files were accepted");
}

#[tokio::test]
async fn a_file_cut_off_inside_a_quoted_value_gives_no_key_that_is_not_valid() {
    let fixture = Fixture::new().await;
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let Export { lines, keys } = random_export(&mut rng, Quoting::Quoted);
        let whole = lines.join("\n");
        let cuts: Vec<usize> = (0..whole.len())
            .filter(|at| whole[..*at].matches('"').count() % 2 == 1)
            .collect();
        let file = &whole[..cuts[rng.usize(..cuts.len())]];
        import_and_check(&fixture, file, &keys, seed).await;
    }
}
