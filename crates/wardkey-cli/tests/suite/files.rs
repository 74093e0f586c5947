//! What commands leave on disk.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

const FILES: [&str; 3] = ["wardkey.db", "wardkey.db-wal", "wardkey.db-shm"];

#[test]
fn a_new_database_is_readable_only_by_its_user() {
    let site = Site::new();
    let _server = site.serve("");
    for name in FILES {
        let mode = site.path(name).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600, "{name}");
    }
}

#[test]
fn an_erased_owner_is_in_no_file_of_a_running_server() {
    let site = Site::new();
    let _server = site.serve("");
    site.json("key create --owner erased-owner --name erased-laptop");
    site.json("owner update erased-owner --email erased-first@example.com");
    site.json("owner update erased-owner --email erased-second@example.com");
    site.json("owner erase erased-owner --yes");
    for name in FILES {
        let bytes = std::fs::read(site.path(name)).unwrap();
        assert!(
            !String::from_utf8_lossy(&bytes).contains("erased-"),
            "{name}"
        );
    }
}
