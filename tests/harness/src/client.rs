use std::time::Duration;

use serde_json::Value;
use ureq::http::{HeaderMap, Request};

const TIMEOUT: Duration = Duration::from_secs(60);

/// A blocking HTTP client for one server. It follows no redirect and uses no proxy.
#[derive(Clone)]
pub struct Client {
    pub base: String,
    agent: ureq::Agent,
    headers: Vec<(String, String)>,
}

/// A response, with its whole body.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// The body as JSON, or null.
    pub json: Value,
}

impl Client {
    /// A client for the server at `base`, such as `http://127.0.0.1:8787`.
    pub fn new(base: impl Into<String>) -> Self {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(TIMEOUT));
        Self {
            base: base.into(),
            agent: config.build().into(),
            headers: Vec::new(),
        }
    }

    /// A copy of the client that also sends this header. An earlier one of the same name stays.
    pub fn header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.push((name.into(), value.into()));
        client
    }

    /// A copy of the client that also sends `Authorization: Bearer`.
    pub fn bearer(&self, credential: &str) -> Self {
        self.header("authorization", &format!("Bearer {credential}"))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.call("GET", path, Value::Null)
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.call("POST", path, body)
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.call("DELETE", path, Value::Null)
    }

    /// Sends `body` as JSON, unless it is null.
    pub fn call(&self, method: &str, path: &str, body: Value) -> Reply {
        let reply = match body {
            Value::Null => self.send(method, path, ""),
            _ => self.header("content-type", "application/json").send(
                method,
                path,
                &body.to_string(),
            ),
        };
        reply.unwrap_or_else(|error| panic!("{method} {path}: {error}"))
    }

    /// The body of a successful GET, as it arrives.
    pub fn stream(&self, path: &str) -> impl std::io::BufRead + use<> {
        let response = self
            .agent
            .run(self.request("GET", path).body(()).expect("a request"))
            .expect("a response");
        assert_eq!(response.status(), 200);
        std::io::BufReader::new(response.into_body().into_reader())
    }

    /// Opens a WebSocket, with the client's headers in the handshake.
    pub fn websocket(&self, path: &str) -> tungstenite::WebSocket<std::net::TcpStream> {
        let url = format!("{}{path}", self.base.replace("http:", "ws:"))
            .parse()
            .expect("a URL");
        let mut request = tungstenite::ClientRequestBuilder::new(url);
        for (name, value) in &self.headers {
            request = request.with_header(name, value);
        }
        let stream = std::net::TcpStream::connect(self.base.trim_start_matches("http://"))
            .expect("a connection");
        stream.set_read_timeout(Some(TIMEOUT)).expect("a timeout");
        tungstenite::client(request, stream).expect("a handshake").0
    }

    fn request(&self, method: &str, path: &str) -> ureq::http::request::Builder {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.base));
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        request
    }

    /// Sends `body` as it is.
    ///
    /// # Errors
    ///
    /// Fails if no whole response arrives, where the other methods panic. Any status is `Ok`.
    pub fn send(&self, method: &str, path: &str, body: &str) -> Result<Reply, ureq::Error> {
        let request = self.request(method, path);
        let response = if body.is_empty() && !["POST", "PUT", "PATCH"].contains(&method) {
            self.agent.run(request.body(())?)?
        } else {
            self.agent.run(request.body(body)?)?
        };
        let (parts, mut body) = response.into_parts();
        let text = body.read_to_string()?;
        let json = serde_json::from_str(&text).unwrap_or_default();
        Ok(Reply {
            status: parts.status.as_u16(),
            headers: parts.headers,
            text,
            json,
        })
    }
}

impl Reply {
    /// Asserts the status, and returns the body as JSON.
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json
    }

    /// The status, and the `code` of a problem document or else an empty string.
    pub fn outcome(&self) -> (u16, &str) {
        (self.status, self.json["code"].as_str().unwrap_or_default())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).and_then(|value| value.to_str().ok())
    }
}
