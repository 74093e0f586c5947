//! Files that hold a table in a form that is not read, and how to get the table out of each.

/// Enough to reach a tar archive's signature.
pub(super) const SIGNATURE_BYTES: u64 = 262;

pub(super) const SQL_DUMP: &str = "it is an SQL dump. Load it into a database, and export the \
    table with psql -c \"\\copy TABLE to 'TABLE.csv' csv header\", with mysql --batch -e 'SELECT * \
    FROM TABLE' DATABASE > TABLE.tsv, or with sqlite3 -header -csv";
pub(super) const HTML: &str = "it is HTML or XML, as from a download that failed. Download the \
    table again, as CSV or JSON";
pub(super) const EXPANDED: &str = "it is an expanded display, with one field on each line. Export \
    the table with psql --csv (without -x), or with mysql --batch (without \\G)";
pub(super) const DRAWN: &str = "it is a table drawn for a terminal. Export it with psql --csv, or \
    with sqlite3 -header -csv";

/// What a binary file is, by its first bytes.
pub(super) fn binary(start: &[u8]) -> Option<&'static str> {
    let starts_with_any = |signatures: &[&[u8]]| {
        signatures
            .iter()
            .any(|signature| start.starts_with(signature))
    };
    let is_tar = start.get(257..262) == Some(b"ustar");
    if start.starts_with(b"SQLite format 3\0") {
        Some(
            "it is a SQLite database. Export the table with sqlite3 -header -csv FILE 'SELECT * \
             FROM TABLE' > TABLE.csv",
        )
    } else if start.starts_with(b"PGDMP") || (is_tar && start.starts_with(b"toc.dat")) {
        Some(
            "it is a pg_dump archive. Load it with pg_restore, and export the table with psql -c \
             \"\\copy TABLE to 'TABLE.csv' csv header\"",
        )
    } else if starts_with_any(&[b"PK\x03\x04", b"\xd0\xcf"]) {
        Some("it is a workbook or an archive; save the table as CSV, or unpack it with unzip")
    } else if is_tar
        || starts_with_any(&[
            b"\x1f\x8b",
            b"BZh9",
            b"\xfd7zXZ",
            b"\x28\xb5\x2f\xfd",
            b"7z\xbc\xaf",
        ])
    {
        Some("it is a compressed file or an archive; unpack it first, as with gunzip or tar -xf")
    } else if start.starts_with(b"PAR1") {
        Some("it is a Parquet file. Export it with duckdb -csv -c \"FROM 'FILE'\" > TABLE.csv")
    } else if start.starts_with(b"%PDF") {
        Some("it is a PDF document; export the table as CSV")
    } else {
        None
    }
}
