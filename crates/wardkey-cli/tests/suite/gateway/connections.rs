//! The bound on connections, retries, refunds, and connections that end.

use std::io::BufReader;
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use super::*;

/// A gateway to the service `a` on this port, and a client whose key has these options.
fn gateway_to(port: u16, key_options: &str) -> (Site, Server, Client) {
    let site = Site::new().with_config(format!(
        "services.a = {{ url = 'http://127.0.0.1:{port}', scopes = ['a'] }}"
    ));
    let server = site.serve("");
    let key = site.key(&format!("--scope a {key_options}"));
    let client = server.client.bearer(&key.secret);
    (site, server, client)
}

/// Runs `serve` for each connection to a new port, on a thread of its own.
fn raw_upstream(serve: impl Fn(BufReader<TcpStream>) + Clone + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(BufReader::new(stream.unwrap())));
        }
    });
    port
}

/// Reads a message's first line and headers.
fn read_head(stream: &mut impl BufRead) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") && stream.read_line(&mut head).unwrap_or(0) > 0 {}
    head
}

fn quota_remaining(client: &Client) -> Value {
    client.get("/v1/limits").expect(200)["levels"][0]["quotaRemaining"].take()
}

#[test]
fn a_request_that_never_reached_the_upstream_costs_no_quota() {
    let (_site, _server, client) = gateway_to(free_port(), "--quota 2/day");
    for _ in 0..5 {
        assert_eq!(client.get("/proxy/a/").outcome(), (502, "bad_gateway"));
    }
    assert_eq!(quota_remaining(&client), 2);
}

#[test]
fn a_request_that_the_upstream_may_have_processed_is_charged() {
    let port = raw_upstream(|mut stream| drop(read_head(&mut stream)));
    let (_site, _server, client) = gateway_to(port, "--quota 2/day");
    assert_eq!(client.post("/proxy/a/", json!(1)).status, 502);
    assert_eq!(quota_remaining(&client), 1);
}

#[test]
fn on_a_connection_that_was_closing_only_an_idempotent_request_is_repeated() {
    // Answers one request with its body, and closes when the next arrives.
    let port = raw_upstream(|mut stream| {
        let mut body = [0; 5];
        read_head(&mut stream);
        stream.read_exact(&mut body).unwrap();
        let answer = [b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n", &body[..]];
        stream.get_mut().write_all(&answer.concat()).unwrap();
        read_head(&mut stream);
    });
    let (_site, _server, client) = gateway_to(port, "");
    for _ in 0..5 {
        assert_eq!(
            client.call("PUT", "/proxy/a/", json!("abc")).expect(200),
            "abc"
        );
    }
    eventually("a POST on a used connection", || {
        (client.post("/proxy/a/", json!("abc")).status == 502).then_some(())
    });
}

#[test]
fn an_upload_goes_on_after_an_early_success() {
    let (sender, received) = std::sync::mpsc::channel();
    let port = raw_upstream(move |mut stream| {
        read_head(&mut stream);
        let answer = b"HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n";
        stream.get_mut().write_all(answer).unwrap();
        let mut body = [0; 4];
        sender
            .send(stream.read_exact(&mut body).map(|()| body))
            .unwrap();
    });
    let (site, server, _) = gateway_to(port, "");
    let key = site.key("--scope a").secret;
    let mut client = BufReader::new(TcpStream::connect(server.address()).unwrap());
    let head = "POST /proxy/a/ HTTP/1.1\r\nHost: a\r\nContent-Length: 4";
    write!(client.get_mut(), "{head}\r\nX-API-Key: {key}\r\n\r\nab").unwrap();
    assert!(read_head(&mut client).starts_with("HTTP/1.1 202"));
    client.get_mut().write_all(b"cd").unwrap();
    let body = received.recv_timeout(Duration::from_secs(60)).unwrap();
    assert_eq!(&body.unwrap(), b"abcd");
}

#[test]
fn a_client_that_writes_its_whole_upload_first_still_gets_the_refusal() {
    let port = raw_upstream(|mut stream| {
        read_head(&mut stream);
        let answer = b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";
        stream.get_mut().write_all(answer).unwrap();
    });
    let (_site, server, client) = gateway_to(port, "");
    let upload = "x".repeat(8 << 20);
    for _ in 0..20 {
        assert_eq!(
            client.send("POST", "/proxy/a/", &upload).unwrap().status,
            413
        );
        let anonymous = server.client.send("POST", "/proxy/a/", &upload);
        assert_eq!(anonymous.unwrap().status, 401);
    }
}

#[test]
fn one_key_and_its_delegated_keys_get_half_of_the_connections() {
    let gateway = start_gateway("", "scopes = ['a']\nmax_connections = 8");
    let greedy = gateway.client_with_key("--scope a --scope wardkey:delegate --quota 100/day");
    let path = "/proxy/billing/unending";
    let streams: Vec<_> = (0..4).map(|_| greedy.stream(path)).collect();
    let refused = greedy.get(path);
    assert_eq!(refused.outcome(), (503, "unavailable"));
    assert_eq!(refused.header("retry-after"), Some("1"));
    assert_eq!(quota_remaining(&greedy), 96);

    let child = greedy.post("/v1/delegate", json!({ "ttlSeconds": 600 }));
    let child = gateway
        .server
        .client
        .bearer(&text(&child.expect(201)["key"]));
    assert_eq!(child.get(path).status, 503);
    gateway.client.get("/proxy/billing/").expect(200);

    drop(streams);
    eventually("a free connection", || {
        (greedy.get("/proxy/billing/").status == 200).then_some(())
    });
}

#[test]
fn a_revoke_closes_the_connection_of_a_client_that_has_stopped_reading() {
    let gateway = start_gateway("", "");
    let mut stalled = gateway.send_raw(&format!(
        "GET /proxy/billing/large HTTP/1.1\r\nHost: a\r\nAgent-Key: {}\r\n\r\n",
        gateway.key()
    ));
    stalled.read_exact(&mut [0; 12]).unwrap();
    gateway
        .site
        .json(&format!("key revoke {}", text(&gateway.agent["keyId"])));
    // Writing fails once the other end has closed, without a byte being read.
    eventually("a closed connection", || stalled.write_all(b"\r\n").err());
}

#[test]
fn a_cut_answer_to_http_1_0_does_not_look_whole() {
    let gateway = start_gateway("", "idle_timeout = '200ms'");
    let get = |path: &str| {
        let key = gateway.key();
        let request = format!("GET /proxy/billing{path} HTTP/1.0\r\nAgent-Key: {key}\r\n\r\n");
        std::io::read_to_string(gateway.send_raw(&request))
    };
    assert!(get("/cost-in-trailer/1").unwrap().ends_with("ok"));
    let error = get("/events").unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
}

const HEALTH_CHECK: &str = "HEAD /healthz HTTP/1.1\r\nHost: a\r\n\r\n";

#[test]
fn an_idle_connection_outlasts_the_time_for_headers() {
    let gateway = start_gateway_with("header_timeout = '300ms'\nidle_timeout = '1h'", "", "");
    let mut idle = BufReader::new(gateway.send_raw(HEALTH_CHECK));
    read_head(&mut idle);
    // This connection closes when the time for headers has passed, counted from its second request.
    let mut slow = BufReader::new(gateway.send_raw(HEALTH_CHECK));
    read_head(&mut slow);
    slow.get_mut()
        .write_all(b"GET / HTTP/1.1\r\nHost:")
        .unwrap();
    slow.read_to_end(&mut Vec::new()).unwrap();

    idle.get_mut().write_all(HEALTH_CHECK.as_bytes()).unwrap();
    assert!(read_head(&mut idle).starts_with("HTTP/1.1 200"));
}

#[test]
fn the_idle_timeout_closes_an_idle_connection_and_no_busy_one() {
    let gateway = start_gateway_with("header_timeout = '1h'\nidle_timeout = '200ms'", "", "");
    let mut busy = BufReader::new(gateway.send_raw(&format!(
        "PUT /proxy/billing/ HTTP/1.1\r\nHost: a\r\nAgent-Key: {}\r\nContent-Length: 1\r\n\r\n",
        gateway.key()
    )));
    for _ in 0..2 {
        gateway
            .send_raw(HEALTH_CHECK)
            .read_to_end(&mut Vec::new())
            .unwrap();
    }
    busy.get_mut().write_all(b"x").unwrap();
    assert!(read_head(&mut busy).starts_with("HTTP/1.1 200"));
}

#[test]
fn what_came_before_an_upstream_broke_off_reaches_the_client() {
    let port = raw_upstream(|mut stream| {
        read_head(&mut stream);
        let answer = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n";
        stream.get_mut().write_all(answer).unwrap();
    });
    let (_site, _server, client) = gateway_to(port, "");
    for _ in 0..30 {
        let mut body = Vec::new();
        client
            .stream("/proxy/a/")
            .read_to_end(&mut body)
            .unwrap_err();
        assert_eq!(body, b"ab");
    }
}
