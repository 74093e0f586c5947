use super::*;

fn parse(rest: &str) -> Result<PostgresUrl, String> {
    PostgresUrl::parse(&format!("postgres://{rest}"), |_| None)
}

#[test]
fn a_password_is_read_whole() {
    for (url, password) in [
        ("ada:a#b@db/app", "a#b"),
        ("ada:a?b=c@db/app", "a?b=c"),
        ("ada:a@b:c@db:5432/app", "a@b:c"),
        ("ada:[a]&b+c d@db", "[a]&b+c d"),
        ("ada:100%@db", "100%"),
        ("ada:a%2Fb@db", "a/b"),
        ("db?user=ada&password=a+b@c#d", "a+b@c#d"),
    ] {
        let parsed = parse(url).unwrap();
        let read = (parsed.get("user"), parsed.get("password"), &*parsed.host);
        assert_eq!(read, (Some("ada"), Some(password), "db"), "{url}");
    }
}

#[test]
fn sqlx_gets_the_address_that_was_written() {
    for (url, host, port, database) in [
        ("ada@db:6543/app", "db", 6543, "app"),
        ("[::1]:5433/a%20b", "[::1]", 5433, "a b"),
        ("ada@/app?host=db&port=1", "db", 1, "app"),
        ("db:5432/a@b", "db", 5432, "a@b"),
    ] {
        let options: sqlx::postgres::PgConnectOptions =
            parse(url).unwrap().for_sqlx().parse().unwrap();
        let read = (
            options.get_host(),
            options.get_port(),
            options.get_database(),
        );
        assert_eq!(read, (host, port, Some(database)), "{url}");
    }
}

#[test]
fn the_tls_mode_is_the_one_that_libpq_chooses() {
    for (query, mode) in [
        ("", "prefer"),
        ("sslmode=require", "require"),
        ("sslmode=require&sslrootcert=ca.pem", "verify-ca"),
        ("ssl-mode=REQUIRE&ssl-ca=ca.pem", "verify-ca"),
        ("sslrootcert=system", "verify-full"),
        ("ssl=true", "require"),
        ("ssl=true&sslmode=verify-full", "verify-full"),
        ("channel_binding=require", "require"),
        ("sslmode=no-verify", "require"),
    ] {
        let parsed = parse(&format!("db/app?{query}")).unwrap();
        assert_eq!(parsed.get("sslmode"), Some(mode), "{query}");
    }
}

#[test]
fn an_authority_in_the_environment_is_checked_too() {
    let environment = |name: &str| (name == "PGSSLROOTCERT").then(|| "ca.pem".to_owned());
    let parsed = PostgresUrl::parse("postgres://db?sslmode=require", environment).unwrap();
    assert_eq!(parsed.get("sslmode"), Some("verify-ca"));
}

fn parse_with(rest: &str, variable: &str, value: &str) -> PostgresUrl {
    let environment = |name: &str| (name == variable).then(|| value.to_owned());
    PostgresUrl::parse(&format!("postgres://{rest}"), environment).unwrap()
}

#[test]
fn a_variable_that_asks_for_tls_gets_it() {
    for (variable, value) in [("PGREQUIRESSL", "1"), ("PGCHANNELBINDING", "require")] {
        let parsed = parse_with("db/app", variable, value);
        assert_eq!(parsed.get("sslmode"), Some("require"), "{variable}");
    }
}

#[test]
fn a_variable_with_no_effect_is_named_in_a_warning() {
    for variable in ["PGSERVICE", "PGSSLCRL", "PGREQUIREAUTH"] {
        let warnings = parse_with("db/app", variable, "x").warnings;
        assert!(
            warnings.len() == 1 && warnings[0].contains(variable),
            "{warnings:?}"
        );
    }
}

#[test]
fn the_authority_in_the_home_folder_is_checked() {
    let home = tempfile::tempdir().unwrap();
    std::fs::create_dir(home.path().join(".postgresql")).unwrap();
    let file = home.path().join(".postgresql/root.crt");
    std::fs::write(&file, "").unwrap();
    let parsed = parse_with("db?sslmode=require", "HOME", home.path().to_str().unwrap());
    assert_eq!(
        (parsed.get("sslmode"), parsed.get("sslrootcert")),
        (Some("verify-ca"), file.to_str())
    );
}

#[test]
fn a_socket_needs_no_tls() {
    for url in [
        "/app?host=/run/pg&sslmode=require",
        "%2Frun%2Fpg/app?sslmode=require",
    ] {
        assert_eq!(parse(url).unwrap().get("sslmode"), Some("disable"), "{url}");
    }
}

#[test]
fn a_parameter_with_no_effect_is_named_in_a_warning() {
    for pair in [
        "pgbouncer=true",
        "schema=public",
        "keepalives_idle=30",
        "channel_binding=require",
        "sslrootcert=ca.pem",
    ] {
        let warnings = parse(&format!("db/app?{pair}")).unwrap().warnings;
        let (name, _) = pair.split_once('=').unwrap();
        assert!(
            warnings.len() == 1 && warnings[0].contains(name),
            "{pair}: {warnings:?}"
        );
    }
}

#[test]
fn what_cannot_be_honoured_is_refused_with_its_cause_and_no_secret() {
    for (url, cause) in [
        ("db/app?schema=auth", "search_path"),
        ("db/app?sslpassword=hunter2", "`sslpassword`"),
        ("db/app?sslmod=verify-full", "`sslmod`"),
        ("db/app?sslcrl=revoked.pem", "`sslcrl`"),
        ("db/app?sslmode=hunter2", "`sslmode`"),
        ("db/app?sslmode=require&sslrootcert=system", "verify-full"),
        ("db/app?target_session_attrs=standby", "primary"),
        ("db/app?connect_timeout=soon", "`connect_timeout`"),
        ("one:5432,two:5432/app", "several hosts"),
        ("ada:hunter2/x@db/app", "%2F"),
        ("ada:12/hunter2@db/app", "%2F"),
        ("ada:hunter2", "port"),
        ("ada:hunter2%FF@db", "%25"),
    ] {
        let error = parse(url).err().expect(url);
        assert!(
            error.contains(cause) && !error.contains("hunter2"),
            "{url}: {error}"
        );
    }
}

#[test]
fn the_end_of_a_password_that_was_cut_at_an_ampersand_is_not_repeated() {
    let warnings = parse("db?password=a&hunter2").unwrap().warnings;
    assert!(
        warnings.len() == 1 && !warnings[0].contains("hunter2"),
        "{warnings:?}"
    );
}
