//! The commands that manage keys, agents and owners.

use serde_json::{Value, json};

use crate::support::*;

/// A site that is not on UTC, and a key with several settings.
fn site_with_key() -> (Site, Key) {
    let site = Site::new().with_env("TZ", "Asia/Tokyo");
    let key = site.key(r#"--scope a --rate-limit 5/min --expires 2099-03-04 --metadata {"n":1}"#);
    (site, key)
}

/// The exit status of `key verify`, for a secret that ends as a line does on Windows.
fn verify(site: &Site, secret: &str, options: &str) -> i32 {
    site.run_with(&format!("key verify {options}"), format!("{secret}\r\n"))
        .code
}

/// Rotates a key, and returns its new secret.
fn rotate(site: &Site, key: &Key, options: &str) -> String {
    text(&site.json(&format!("key rotate {} {options}", key.id))["key"])
}

/// A key that was rotated with a grace period and then revoked, with its last secret.
fn site_with_revoked_key() -> (Site, Key) {
    let (site, mut key) = site_with_key();
    key.secret = rotate(&site, &key, "--grace 1h");
    site.json(&format!("key revoke {}", key.id));
    (site, key)
}

#[test]
fn verify_succeeds_only_for_a_real_key_with_the_scope() {
    let (site, key) = site_with_key();
    assert_eq!(verify(&site, &key.secret, "--scope a"), 0);
    assert_eq!(verify(&site, &key.secret, "--scope b"), 1);
    assert_eq!(verify(&site, "wrong", ""), 1);
}

#[test]
fn an_expiry_date_is_midnight_utc_in_any_time_zone() {
    let (site, Key { id, .. }) = site_with_key();
    assert_eq!(
        site.json(&format!("key show {id}"))["expiresAt"],
        "2099-03-04T00:00:00Z"
    );
}

#[test]
fn a_disabled_key_is_refused() {
    let (site, Key { id, secret }) = site_with_key();
    site.json(&format!("key update {id} --disable --expires never"));
    assert_eq!(verify(&site, &secret, ""), 1);
}

#[test]
fn a_disabled_key_is_listed_under_its_status() {
    let (site, Key { id, .. }) = site_with_key();
    site.json(&format!("key update {id} --disable --expires never"));
    let disabled = site.json("key list --status disabled");
    assert_eq!(field_of_each(&disabled["items"], "id"), [id]);
}

#[test]
fn an_update_changes_only_what_it_names() {
    let (site, Key { id, .. }) = site_with_key();
    let mut expected = site.json(&format!("key show {id}"));
    site.json(&format!("key update {id} --disable --expires never"));
    site.json(&format!("key update {id} --enable"));
    expected["expiresAt"] = json!(null);
    let shown = site.json(&format!("key show {id}"));
    assert_ne!(shown["updatedAt"], expected["updatedAt"]);
    expected["updatedAt"] = shown["updatedAt"].clone();
    assert_eq!(shown, expected);
}

#[test]
fn a_rotation_keeps_the_old_secret_only_with_a_grace_period() {
    let (site, key) = site_with_key();
    let second = rotate(&site, &key, "");
    let third = rotate(&site, &key, "--grace 1h");
    assert_eq!(verify(&site, &key.secret, ""), 1);
    assert_eq!(verify(&site, &second, ""), 0);
    assert_eq!(verify(&site, &third, ""), 0);
}

#[test]
fn the_audit_trail_has_each_rotation() {
    let (site, key) = site_with_key();
    rotate(&site, &key, "");
    rotate(&site, &key, "--grace 1h");
    assert_eq!(item_count(&site.json("audit --action key.rotate")), 2);
}

#[test]
fn a_key_is_refused_while_its_owner_is_suspended() {
    let (site, key) = site_with_key();
    site.json("owner suspend ada");
    assert_eq!(verify(&site, &key.secret, ""), 1);
    site.json("owner resume ada");
    assert_eq!(verify(&site, &key.secret, ""), 0);
}

#[test]
fn revoke_says_that_every_node_has_confirmed() {
    let (site, Key { id, .. }) = site_with_key();
    let printed = site.run(&format!("key revoke {id}")).stdout;
    assert!(printed.contains("Confirmed on every node."), "{printed}");
}

#[test]
fn a_revoked_key_is_refused() {
    let (site, key) = site_with_revoked_key();
    assert_eq!(verify(&site, &key.secret, ""), 1);
}

#[test]
fn the_table_of_keys_shows_the_status_and_no_secret() {
    let (site, key) = site_with_revoked_key();
    let table = site.run("key list").stdout;
    assert!(
        table.contains("STATUS") && table.contains("revoked") && !table.contains(&key.secret),
        "{table}"
    );
}

#[test]
fn an_owner_is_shown_with_their_revoked_keys() {
    let (site, Key { id, .. }) = site_with_revoked_key();
    assert_eq!(
        field_of_each(&site.json("owner show ada")["keys"], "id"),
        [id]
    );
}

#[test]
fn erasing_an_owner_removes_their_keys() {
    let (site, _) = site_with_revoked_key();
    site.json("owner erase ada");
    assert_eq!(
        site.json("key list"),
        json!({ "items": [], "nextCursor": null })
    );
}

#[test]
fn a_running_server_already_refuses_when_the_command_returns() {
    let site = Site::new().with_config("confirm_timeout = '1min'");
    let server = site.serve("");
    site.json("service add billing");
    for _ in 0..5 {
        let agent = site.json("agent create --owner ada --name bot --service billing");
        let verify = || {
            server
                .client
                .post(
                    "/v1/verify",
                    json!({ "key": agent["key"], "service": "billing" }),
                )
                .status
        };
        for (change, status) in [
            (format!("agent ungrant {} billing", text(&agent["id"])), 403),
            (format!("agent grant {} billing", text(&agent["id"])), 200),
            (format!("key revoke {}", text(&agent["keyId"])), 401),
        ] {
            assert_ne!(verify(), status, "before {change}");
            assert_eq!(
                site.json(&change)["propagation"]["confirmed"],
                true,
                "{change}"
            );
            assert_eq!(verify(), status, "{change}");
        }
    }
}

#[test]
fn mistakes_exit_with_their_cause_and_never_echo_a_key() {
    let site = Site::new();
    let key = site.key("").secret;
    let create = "key create --owner ada --name n";
    for (arguments, code, cause) in [
        (format!("{create} --expires 03/04/2099"), 2, "ambiguous"),
        (
            format!("{create} --expires 18446744073709551616s"),
            2,
            "too long",
        ),
        (format!("{create} --expires 9000years"), 2, "9999"),
        (format!("{create} --rate-limit fast"), 2, "60/min"),
        (format!("key verify {key}"), 2, "unexpected argument"),
        (format!("key revoke {key}"), 2, "id"),
        ("key verify".into(), 2, "standard input"),
        ("key show key_missing".into(), 1, "there is no key"),
        (
            "agent create --owner ada --name bot --service nope".into(),
            1,
            "no service `nope`",
        ),
        (
            "--database mysql://u:hunter2@localhost key list".into(),
            1,
            "must start with sqlite:",
        ),
        (
            "--database sqlite://no/such/folder.db key list".into(),
            1,
            "no/such/folder.db",
        ),
    ] {
        let output = site.run(&arguments);
        assert!(
            output.code == code && output.stderr.contains(cause),
            "{arguments}: {} {}",
            output.code,
            output.stderr
        );
        assert!(
            output.stdout.is_empty()
                && !output.stderr.contains(&key[9..30])
                && !output.stderr.contains("hunter2"),
            "{arguments}"
        );
    }
}

#[test]
fn a_key_is_read_however_it_was_saved() {
    let site = Site::new();
    let key = site.key("").secret;
    for (form, saved) in [
        ("bare", key.clone().into_bytes()),
        ("padded", format!("\u{feff}\n {key} \n\n").into_bytes()),
        ("UTF-16", utf16(&format!("\u{feff}{key}\r\n"))),
    ] {
        assert_eq!(site.run_with("key verify", saved).code, 0, "{form}");
    }
}

#[test]
fn completions_need_no_database() {
    let site = Site::new();
    assert!(site.run("completions bash").stdout.contains("ungrant"));
    assert_eq!(std::fs::read_dir(&site.folder).unwrap().count(), 0);
}

/// A key with a quota of 10, which has delegated once from standard input.
struct Delegation {
    site: Site,
    parent: Key,
    child_secret: String,
}

fn delegate() -> Delegation {
    let site = Site::new();
    let parent = site.key("--scope wardkey:delegate --scope a --quota 10/month");
    let output = site.run_with("--json key delegate --ttl 1h", &parent.secret);
    let child: Value = serde_json::from_str(&output.stdout).unwrap();
    Delegation {
        site,
        parent,
        child_secret: text(&child["key"]),
    }
}

#[test]
fn delegating_spends_a_unit_of_quota_that_a_refill_restores() {
    let Delegation { site, parent, .. } = delegate();
    let id = parent.id;
    assert_eq!(site.json(&format!("key show {id}"))["quotaRemaining"], 9);
    assert_eq!(site.json(&format!("key refill {id}"))["quotaRemaining"], 10);
}

#[test]
fn a_delegated_key_has_its_parents_scope() {
    let Delegation {
        site, child_secret, ..
    } = delegate();
    assert_eq!(site.run_with("key verify --scope a", child_secret).code, 0);
}

#[test]
fn revoking_a_secret_on_standard_input_ends_its_delegated_keys() {
    let Delegation {
        site,
        parent,
        child_secret,
    } = delegate();
    assert_eq!(
        site.run_with("key revoke", format!("{}\r\n", parent.secret))
            .code,
        0
    );
    assert_eq!(site.run_with("key verify", child_secret).code, 1);
}

#[test]
fn revoking_an_unknown_secret_fails() {
    let (site, _) = site_with_key();
    assert_eq!(site.run_with("key revoke -", "no such secret").code, 1);
}
