//! A setting does what it says, or stops start-up.

use wardkey_harness::{Process, token};

use crate::support::*;

#[test]
fn a_setting_that_cannot_work_stops_start_up_with_its_line() {
    let jwt = |line: &str| {
        format!("[jwt]\n{line}\nissuer = 'https://a.test'\nhs256_secret_env = 'SECRET'")
    };
    for (text, setting) in [
        ("[policy]\nmax_lifetime = 0", "policy.max_lifetime"),
        ("[policy]\nmax_lifetime = '90ms'", "policy.max_lifetime"),
        (
            "[policy]\nrotation_grace = '2 years'",
            "policy.rotation_grace",
        ),
        ("[policy]\nscopes = ['wardkey:*']", "policy.scopes"),
        ("\nadmin_emails = ['a@x.test, b@x.test']", "admin_emails"),
        ("\nadmin_emails = ['a@x.test;b@x.test']", "admin_emails"),
        ("\nadmin_emails = ['Ada <a@x.test>']", "admin_emails"),
        ("\nadmin_emails = ['*@x.test']", "admin_emails"),
        ("\nadmin_emails = ['@x.test']", "admin_emails"),
        ("\nadmin_emails = ['ada']", "admin_emails"),
        (
            "static_key_env = 'SECRET'\nstatic_key_scopes = ['wardkey:admin']",
            "static_key_scopes",
        ),
        ("\nstatic_key_env = 'TWO_LINES'", "static_key_env"),
        ("\nnode_name = \"a\\u0000\"", "node_name"),
        ("\nadmin_listen = '8788'", "admin_listen"),
        (
            "[services.a]\nmodels = [{ name = 'a' }]",
            "services.a.models",
        ),
        (
            "[services.a]\ntools = []\napi = 'openai'",
            "services.a.tools",
        ),
        ("[services.a]\nhold = 5\napi = 'mcp'", "services.a.hold"),
        ("[services.a]\napi = 'claude'", "services.a.api"),
        (
            "[services.a]\nmodels = [{ name = 'a, b' }]\napi = 'openai'",
            "services.a.models",
        ),
        (
            "[services.a]\ntools = [{ name = '^read' }]\napi = 'mcp'",
            "services.a.tools",
        ),
        (
            "[services.a]\ncost_header = 'X-Cost'\napi = 'gemini'",
            "services.a.cost_header",
        ),
        (
            "[services.a]\nremove_headers = ['X-Foo-*']",
            "services.a.remove_headers",
        ),
        (
            "[services.a]\nremove_headers = ['X-Forwarded-For']",
            "services.a.remove_headers",
        ),
        ("\ncors_origins = ['app.test']", "cors_origins"),
        ("\ncors_origins = ['https://app.test/a']", "cors_origins"),
        ("\ncors_origins = ['https://*.app.test']", "cors_origins"),
        ("\ncors_origins = ['null']", "cors_origins"),
        (
            "[services.a]\nhosts = ['https://a.test']",
            "services.a.hosts",
        ),
        ("[services.a]\nhosts = ['*.a.test']", "services.a.hosts"),
        (
            "[services.a]\nhosts = ['a.test, b.test']",
            "services.a.hosts",
        ),
        ("[services.a]\nhosts = ['a.test:']", "services.a.hosts"),
        (
            "[services.a]\nremove_headers = ['a, b']",
            "services.a.remove_headers",
        ),
        (
            "[services.a]\nmax_connections = 0",
            "services.a.max_connections",
        ),
        (
            "services.a.hosts = ['a.test']\nservices.b.hosts = ['A.test.']",
            "services.b.hosts",
        ),
        (
            "[credentials]\nheaders = ['Authorization']",
            "credentials.headers",
        ),
        ("[credentials]\nheaders = ['a, b']", "credentials.headers"),
        ("[credentials]\nheaders = ['Cookie']", "credentials.headers"),
        ("[credentials]\nschemes = ['Basic']", "credentials.schemes"),
        (
            "[credentials]\nschemes = ['Api-Key ']",
            "credentials.schemes",
        ),
        (
            "[credentials]\nquery_param = 'key='",
            "credentials.query_param",
        ),
        (
            "[credentials]\nwebsocket_subprotocol = ''",
            "credentials.websocket_subprotocol",
        ),
        ("\nadmin_listen = '127.0.0.1:99999'", "admin_listen"),
        ("\ndatabase = 'wardkey.db'", "database"),
        ("\npublic_url = 'https://ada@x.test'", "public_url"),
        (
            &jwt("require_amr = ['mfa, otp']\naudience = 'api'"),
            "jwt.require_amr",
        ),
        (
            &jwt("owner_claim = ''\naudience = 'api'"),
            "jwt.owner_claim",
        ),
        (
            &jwt("scope_claim = 'roles '\naudience = 'api'"),
            "jwt.scope_claim",
        ),
        (&jwt("audience = 'api, web'"), "jwt.audience"),
        (&jwt("audience = ''"), "jwt.audience"),
        (
            "[signing.clients]\n'zoë' = { secret_env = 'SECRET' }",
            "signing.clients",
        ),
        (
            "[services.a]\nscopes = ['wardkey:admn']",
            "services.a.scopes",
        ),
        (
            "[services.a]\nrules = [{ path = '/items/<id>', cost = 2 }]",
            "services.a.rules",
        ),
        (
            "[services.a]\nrules = [{ path = '/', scopes = ['wardkey:*'] }]",
            "services.a.rules",
        ),
        (
            "[services.a]\nheaders = { Authorization = { file = 'empty' } }",
            "services.a.headers",
        ),
        (
            "[services.a]\nheaders = { X-Tenant = 'a', x-tenant = 'b' }",
            "services.a.headers",
        ),
    ] {
        let site = Site::new()
            .with_config(text)
            .with_env("SECRET", token::SECRET)
            .with_env("TWO_LINES", "one\ntwo");
        site.write("empty", "\n");
        let mut process = Process::spawn(&mut site.command("serve --listen 127.0.0.1:0"));
        let expected = format!("line 2: `{setting}");
        let output = wardkey_harness::eventually("an error or a start", || {
            let output = process.output();
            (output.contains("error") || output.contains("listening on")).then_some(output)
        });
        assert!(!output.contains("listening on"), "{text}: it started");
        assert_eq!(process.wait().code(), Some(2), "{text}");
        assert!(
            process.output().contains(&expected),
            "{text}: {}",
            process.output()
        );
    }
}

#[test]
fn a_setting_that_needs_another_is_a_warning() {
    let site = Site::new().with_config("admin_emails = ['root@example.com']");
    let log = site.serve("").process.output();
    assert!(
        log.contains("line 1: `admin_emails`: it has no effect without"),
        "{log}"
    );
}

#[test]
fn a_setting_that_is_valid_but_probably_a_slip_is_a_warning() {
    const JWT: &str = "[jwt]\nissuer = 'https://id.example.com'\nhs256_secret_env = 'SECRET'\n";
    const URL: &str = "[services.b]\nurl = 'http://127.0.0.1:9/api'\n";
    for (config, setting) in [
        (
            "[policy]\nscopes = ['a:read,b:read']".to_owned(),
            "policy.scopes",
        ),
        (
            "static_key_env = 'SECRET'\nstatic_key_scopes = ['a,b']".into(),
            "static_key_scopes",
        ),
        ("[services.b]\nscopes = ['a,b']".into(), "services.b.scopes"),
        (
            "[services.b]\nrules = [{ path = '/i', scopes = ['a,b'] }]".into(),
            "services.b.rules",
        ),
        (format!("{JWT}audience = 'api,web'"), "jwt.audience"),
        (
            format!("{URL}scopes = ['a']\naudience = 'api'"),
            "services.b.audience",
        ),
        (
            format!(
                "{URL}api = 'mcp'\ntools = [{{ name = '*' }}, {{ name = 'a', scopes = ['a'] }}]"
            ),
            "services.b.tools",
        ),
        (
            format!("{URL}api = 'mcp'\ntools = [{{ name = 'read_.*' }}]"),
            "services.b.tools",
        ),
        (
            format!(
                "{URL}api = 'openai'\nmodels = [{{ name = 'a*' }}, {{ name = 'ab*', input = 9 }}]"
            ),
            "services.b.models",
        ),
        (
            format!("{URL}api = 'gemini'\nmodels = [{{ name = 'models/a' }}]"),
            "services.b.models",
        ),
        (
            format!("{JWT}audience = 'api'\nscope_claim = 'scope,scp'"),
            "jwt.scope_claim",
        ),
        (
            format!("{URL}rules = [{{ path = '/api/i', cost = 2 }}]"),
            "services.b.rules",
        ),
        (
            format!("{URL}rules = [{{ path = '/proxy/b/i', cost = 2 }}]"),
            "services.b.rules",
        ),
        (
            format!("{URL}headers = {{ X-Token = '${{TOKEN}}' }}"),
            "services.b.headers.X-Token",
        ),
        (
            "[services.b]\nurl = 'http://127.0.0.1:9/api/*'".into(),
            "services.b.url",
        ),
        (
            "[services.b]\nurl = 'http://127.0.0.1:9/{path}'".into(),
            "services.b.url",
        ),
        (
            "trusted_proxies = ['10.0.0.1']\nforwarding_header = 'HTTP_X_FORWARDED_FOR'".into(),
            "forwarding_header",
        ),
    ] {
        let site = Site::new()
            .with_env("SECRET", "s".repeat(32))
            .with_config(&config);
        let output = site.run("check");
        assert_eq!(
            output.code, 0,
            "{config}: {}{}",
            output.stdout, output.stderr
        );
        assert!(
            output.stderr.contains(&format!("`{setting}`")),
            "{config}: {}",
            output.stderr
        );
    }
}

#[test]
fn rules_below_an_upstreams_path_give_no_warning() {
    let config = "[services.b]\nurl = 'http://127.0.0.1:9/api'\n\
                  rules = [{ path = '/apis/*', scopes = ['a'] }, { path = '/*', cost = 2 }]";
    assert_eq!(Site::new().with_config(config).run("check").stderr, "");
}

#[test]
fn a_staleness_flag_out_of_range_is_refused_before_a_database_is_created() {
    for command in ["check", "serve --listen 127.0.0.1:0"] {
        let site = Site::new();
        let ran = site.run(&format!("{command} --max-staleness 1ms"));
        assert!(
            ran.code == 2 && ran.stderr.contains("10ms"),
            "{command}: {}",
            ran.stderr
        );
        assert!(!site.path("wardkey.db").exists(), "{command}");
    }
}
