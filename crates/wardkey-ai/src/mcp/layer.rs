use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, UPGRADE};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body::Body;
use tower_layer::Layer;
use tower_service::Service;
use wardkey_core::internal::{CallerId, PrincipalExt};
use wardkey_core::{Code, Digest, InvalidValue, Principal, PrincipalKind, Rejection};

use super::filter::{EventFilter, JsonFilter};
use super::message::Message;
use super::refusal::{HEADER_MISMATCH, INVALID_PARAMS, INVALID_REQUEST, Refusal};
use super::session::{self, ForeignSession, Sessions};
use super::tools::{AllowedTools, ToolRule};
use crate::body::{self, BodyReader, BoxBody, BoxError, BoxFuture};
use crate::names::Matches;

const MAX_BODY_MEBIBYTES: usize = 16;
const MIN_SECRET_BYTES: usize = 16;

/// One for the process, so that sessions outlast a reload of the settings.
static RANDOM_SECRET: LazyLock<Option<Digest>> = LazyLock::new(|| Digest::random().ok());

/// Decides which tools of an MCP server each caller may see and call, and keeps each session to the
/// caller who opened it. Resources and prompts pass unchecked.
///
/// With a list of tools, the request's body is read whole, up to 16 MiB. It must be a type that can
/// be made from `Bytes`, as axum's can.
///
/// ```
/// use wardkey_ai::{RequireTools, ToolRule};
///
/// let tools = RequireTools::new([
///     ToolRule::new("read_*")?,
///     ToolRule::new("delete_*")?.scope("notes:write".parse()?).cost(5),
/// ]);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct RequireTools {
    rules: Option<Arc<[ToolRule]>>,
    secret: Option<Digest>,
}

/// Which messages of the upstream's answer may have to be edited.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Edit {
    None,
    /// The answer to `tools/list`.
    List,
    /// A stream that was opened with `GET`, on which any message may come.
    Stream,
}

/// Whether `tools` allows only some tools.
pub fn lists_tools(tools: &RequireTools) -> bool {
    tools.rules.is_some()
}

impl RequireTools {
    /// Allows only these tools. The first rule that matches applies, and no match is refused.
    pub fn new(rules: impl IntoIterator<Item = ToolRule>) -> Self {
        Self {
            rules: Some(rules.into_iter().collect()),
            secret: None,
        }
    }

    /// Allows every tool, and only keeps sessions to their callers.
    pub fn any() -> Self {
        Self {
            rules: None,
            secret: None,
        }
    }

    /// Sets the secret with which session ids are tied to callers. Give every node the same one.
    ///
    /// Default: a random one for this process. On another node, or after a restart, a session then
    /// gets 404, which tells its client to open a new one.
    ///
    /// # Errors
    ///
    /// Fails if the secret has fewer than 16 bytes.
    pub fn session_secret(self, secret: impl AsRef<[u8]>) -> Result<Self, InvalidValue> {
        if secret.as_ref().len() < MIN_SECRET_BYTES {
            return Err(InvalidValue::unquoted(
                "session secret",
                "it must have at least 16 bytes",
            ));
        }
        Ok(Self {
            secret: Some(Digest::of(secret)),
            ..self
        })
    }

    fn sessions_of(&self, who: &Principal) -> Result<Sessions, Rejection> {
        let secret = self.secret.as_ref().or(RANDOM_SECRET.as_ref());
        let sessions = secret.and_then(|secret| Sessions::new(secret, &CallerId::of(who)));
        Ok(sessions.ok_or(Code::Unavailable)?)
    }

    async fn admit<B>(
        &self,
        who: &Principal,
        request: Request<B>,
    ) -> Result<(Request<B>, Sessions, Edit), Refusal>
    where
        B: Body<Data = Bytes> + From<Bytes>,
    {
        let (mut head, body) = request.into_parts();
        let sessions = self.sessions_of(who)?;
        sessions.open(&mut head).map_err(|ForeignSession| {
            Refusal::new(
                StatusCode::NOT_FOUND,
                INVALID_REQUEST,
                "The session is not known.",
            )
        })?;
        head.headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        let edit = if head.method == Method::GET {
            Edit::Stream
        } else {
            Edit::None
        };
        let Some(rules) = &self.rules else {
            return Ok((Request::from_parts(head, body), sessions, edit));
        };
        if head.headers.get_all(UPGRADE).iter().any(|to| to != "h2c") {
            let message = "This service takes no WebSocket, since its calls could not be checked.";
            return Err(Refusal::new(
                StatusCode::FORBIDDEN,
                INVALID_REQUEST,
                message,
            ));
        }

        let mut reader = BodyReader::new(who, MAX_BODY_MEBIBYTES);
        let json = reader.read(&head, body).await;
        let json = json.map_err(|error| Refusal::new(error.status(), INVALID_REQUEST, error))?;
        if json.is_empty() && head.method != Method::POST {
            check_headers(&Message::default(), &head)?;
            return Ok((
                Request::from_parts(head, Bytes::new().into()),
                sessions,
                edit,
            ));
        }
        let message = Message::read(&json)
            .map_err(|error| Refusal::new(StatusCode::BAD_REQUEST, INVALID_REQUEST, error.0))?;
        let checked = check_message(rules, who, &message, &head).await;
        checked.map_err(|refusal| refusal.answering(message.id.clone()))?;
        let edit = if message.lists_tools() {
            Edit::List
        } else {
            edit
        };
        Ok((body::replace_body(head, json, reader), sessions, edit))
    }

    fn edit(
        &self,
        mut response: Response<BoxBody>,
        who: &Principal,
        sessions: Sessions,
        edit: Edit,
    ) -> Response<BoxBody> {
        sessions.seal_header(response.headers_mut());
        // The oldest transport says only `Accepted`, and answers on its stream.
        if edit == Edit::None || response.status() != StatusCode::OK {
            return response;
        }
        let allowed = self.rules.clone().map(|rules| AllowedTools {
            rules,
            held: who.scopes().clone(),
        });
        let headers = response.headers();
        let content_type = headers
            .get(CONTENT_TYPE)
            .map_or(&[][..], HeaderValue::as_bytes);
        let is_stream = content_type
            .to_ascii_lowercase()
            .starts_with(b"text/event-stream");
        let is_compressed = headers
            .get(CONTENT_ENCODING)
            .is_some_and(|coding| coding != "identity");
        match allowed {
            Some(_) if is_compressed && (is_stream || edit == Edit::List) => {
                let message = "The service compressed an answer that has to be checked.";
                Refusal::new(StatusCode::BAD_GATEWAY, INVALID_REQUEST, message).into_response()
            }
            allowed if is_stream => {
                body::transformed(response, EventFilter::new(allowed, sessions))
            }
            Some(allowed) if edit == Edit::List => {
                let json = Vec::new();
                body::transformed(response, JsonFilter { allowed, json })
            }
            _ => response,
        }
    }
}

fn check_headers(message: &Message, head: &Parts) -> Result<(), Refusal> {
    if message.agrees_with(&head.headers) {
        return Ok(());
    }
    let text = "`Mcp-Method` or `Mcp-Name` differs from the body.";
    Err(Refusal::new(StatusCode::BAD_REQUEST, HEADER_MISMATCH, text))
}

/// Checks the caller's right to the tool that the message calls, and charges its cost.
async fn check_message(
    rules: &[ToolRule],
    who: &Principal,
    message: &Message,
    head: &Parts,
) -> Result<(), Refusal> {
    check_headers(message, head)?;
    let Some(tool) = message.tool() else {
        return Ok(());
    };
    // Clients show an error in a 200. One that reads no answer from this response needs a status.
    let reads_answer = message.id.is_some() && !session::is_in_query(&head.uri);
    let status = if reads_answer {
        StatusCode::OK
    } else {
        StatusCode::FORBIDDEN
    };
    let deny = |cause: &str| {
        let name = InvalidValue::quote(tool);
        Refusal::new(status, INVALID_PARAMS, format!("The tool {name} {cause}"))
    };

    let matches = Matches::find(rules, tool).ok_or_else(|| deny("is not allowed."))?;
    let scopes = matches.scopes();
    if let Err(rejection) = who.require(&scopes, None) {
        let refusal = deny(&format!(
            "needs a scope that the caller lacks. Needed: {scopes}"
        ));
        // Only a user can sign in again with more scopes.
        return Err(match who.kind() {
            PrincipalKind::User => refusal.with_rejection(rejection),
            _ => refusal,
        });
    }
    if let Some(paying) = Arc::clone(who.bill()).raise_cost(matches.highest(|rule| rule.cost)) {
        paying.await?;
    }
    Ok(())
}

impl<S> Layer<S> for RequireTools {
    type Service = RequireToolsService<S>;

    fn layer(&self, inner: S) -> RequireToolsService<S> {
        RequireToolsService {
            inner,
            tools: self.clone(),
        }
    }
}

/// The service that [`RequireTools`] makes.
#[derive(Clone, Debug)]
pub struct RequireToolsService<S> {
    inner: S,
    tools: RequireTools,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for RequireToolsService<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>, Future: Send>
        + Clone
        + Send
        + 'static,
    ReqBody: Body<Data = Bytes> + From<Bytes> + Send + 'static,
    ResBody: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<BoxBody>;
    type Error = S::Error;
    type Future = BoxFuture<S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<ReqBody>) -> Self::Future {
        // The service that was made ready goes with the request, and its clone stays behind.
        let clone = self.clone();
        let Self { mut inner, tools } = std::mem::replace(self, clone);
        Box::pin(async move {
            let who = match body::caller(&request, "`RequireTools`") {
                Ok(who) => who,
                Err(rejection) => return Ok(Refusal::from(rejection).into_response()),
            };
            let (request, sessions, edit) = match tools.admit(&who, request).await {
                Ok(admitted) => admitted,
                Err(refusal) => {
                    who.record_refusal(refusal.counted_as());
                    return Ok(refusal.into_response());
                }
            };
            let response = inner.call(request).await?.map(body::boxed);
            Ok(tools.edit(response, &who, sessions, edit))
        })
    }
}
