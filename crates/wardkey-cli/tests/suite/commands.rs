use serde_json::json;

use crate::support::*;

#[test]
fn a_key_lives_its_whole_life_through_the_cli() {
    let site = Site::new().with_env("TZ", "Asia/Tokyo");
    let Key { id, secret: first } =
        site.key(r#"--scope a --rate-limit 5/min --expires 2099-03-04 --metadata {"n":1}"#);
    let verify = |key: &str, options: &str| {
        site.run_with(&format!("key verify {options}"), format!("{key}\r\n"))
            .code
    };
    assert_eq!(
        [
            verify(&first, "--scope a"),
            verify(&first, "--scope b"),
            verify("wrong", "")
        ],
        [0, 1, 1]
    );

    let mut expected = site.json(&format!("key show {id}"));
    assert_eq!(expected["expiresAt"], "2099-03-04T00:00:00Z");
    site.json(&format!("key update {id} --disable --expires never"));
    assert_eq!(verify(&first, ""), 1);
    assert_eq!(
        site.json("key list --status disabled")["items"][0]["id"],
        id
    );
    site.json(&format!("key update {id} --enable"));
    expected["expiresAt"] = json!(null);
    assert_eq!(site.json(&format!("key show {id}")), expected);

    let second = text(&site.json(&format!("key rotate {id}"))["key"]);
    let third = text(&site.json(&format!("key rotate {id} --grace 1h"))["key"]);
    assert_eq!(
        [&first, &second, &third].map(|key| verify(key, "")),
        [1, 0, 0]
    );
    site.json("owner suspend ada");
    assert_eq!(verify(&third, ""), 1);
    site.json("owner resume ada");
    assert!(
        site.run(&format!("key revoke {id}"))
            .stdout
            .contains("Confirmed on every node.")
    );
    assert_eq!(verify(&third, ""), 1);

    let table = site.run("key list").stdout;
    assert!(
        table.contains("STATUS") && table.contains("revoked") && !table.contains(&third),
        "{table}"
    );
    assert_eq!(
        site.json("audit --action key.rotate")["items"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    assert_eq!(site.json("owner show ada")["keys"][0]["id"], id);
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
            assert_ne!(verify(), status);
            assert_eq!(site.json(&change)["propagation"]["confirmed"], true);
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
                && !output.stderr.contains("hunter2")
        );
    }
}

#[test]
fn a_key_is_read_however_it_was_saved() {
    let site = Site::new();
    let key = site.key("").secret;
    let utf16: Vec<u8> = format!("\u{feff}{key}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        key.clone().into_bytes(),
        format!("\u{feff}\n {key} \n\n").into_bytes(),
        utf16,
    ] {
        assert_eq!(site.run_with("key verify", saved).code, 0);
    }
}

#[test]
fn completions_need_no_database() {
    let site = Site::new();
    assert!(site.run("completions bash").stdout.contains("ungrant"));
    assert_eq!(std::fs::read_dir(&site.folder).unwrap().count(), 0);
}

#[test]
fn a_secret_on_standard_input_delegates_and_revokes() {
    let site = Site::new();
    let Key { id, secret: key } = site.key("--scope wardkey:delegate --scope a --quota 10/month");
    let minted = site.run_with("--json key delegate --ttl 1h", &key);
    let child = text(&serde_json::from_str::<serde_json::Value>(&minted.stdout).unwrap()["key"]);
    assert_eq!(site.json(&format!("key show {id}"))["quotaRemaining"], 9);
    assert_eq!(site.json(&format!("key refill {id}"))["quotaRemaining"], 10);
    assert_eq!(site.run_with("key verify --scope a", &child).code, 0);
    assert_eq!(site.run_with("key revoke", format!("{key}\r\n")).code, 0);
    assert_eq!(site.run_with("key verify", &child).code, 1);
    assert_eq!(site.run_with("key revoke -", "no such secret").code, 1);
}
