use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::ACCEPT_ENCODING;
use http::{HeaderValue, Request, Response, StatusCode};
use http_body::Body;
use tower_layer::Layer;
use tower_service::Service;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, InvalidValue, Principal};

use super::api::LlmApi;
use super::call::Call;
use super::meter::{Meter, Price};
use super::models::ModelRule;
use super::refusal::Refusal;
use super::route::Route;
use super::stream::AnswerReader;
use super::usage::Tokens;
use crate::body::{self, BodyReader, BoxBody, BoxError, BoxFuture};
use crate::names::Matches;

/// Above the 50 MB that the most generous of these APIs takes.
const MAX_BODY_MEBIBYTES: usize = 64;

/// Charges LLM calls by their tokens, and holds callers to a list of models.
///
/// Before a call, the layer holds an estimate of the input plus the output ceiling. It then reads
/// the usage as the answer streams through, and settles that. A call whose usage stays unknown
/// costs its hold. Routes that generate nothing keep their fixed cost, and any other is refused.
///
/// The request's body is read whole, up to 64 MiB, and must be a type that can be made from
/// `Bytes`, as axum's can.
///
/// ```
/// use wardkey_ai::{LlmApi, ModelRule, TokenBudget};
///
/// let budget = TokenBudget::new(LlmApi::Anthropic).models([
///     ModelRule::new("small-*")?,
///     ModelRule::new("large-*")?.scope("models:large".parse()?).input(5).output(20),
/// ]);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TokenBudget {
    api: LlmApi,
    default_ceiling: u32,
    models: Option<Arc<[ModelRule]>>,
}

/// The API whose calls `budget` reads.
pub fn api_of(budget: &TokenBudget) -> LlmApi {
    budget.api
}

/// Whether `budget` allows only some models.
pub fn lists_models(budget: &TokenBudget) -> bool {
    budget.models.is_some()
}

impl TokenBudget {
    /// A layer that allows any model, at one unit a token.
    pub fn new(api: LlmApi) -> Self {
        Self {
            api,
            default_ceiling: 4096,
            models: None,
        }
    }

    /// Sets how many output tokens are held for a request that names no ceiling. Default: 4,096.
    pub fn hold(self, tokens: u32) -> Self {
        Self {
            default_ceiling: tokens,
            ..self
        }
    }

    /// Allows only these models. The first rule that matches applies, and no match is 403.
    pub fn models(self, rules: impl IntoIterator<Item = ModelRule>) -> Self {
        Self {
            models: Some(rules.into_iter().collect()),
            ..self
        }
    }

    /// Checks the request and takes its hold. There is no meter for a route that generates nothing.
    async fn admit<B>(
        &self,
        who: &Principal,
        request: Request<B>,
    ) -> Result<(Request<B>, Option<Meter>), Refusal>
    where
        B: Body<Data = Bytes> + From<Bytes>,
    {
        let (mut head, body) = request.into_parts();
        let route = Route::of(self.api, &head, !body.is_end_stream());
        let route = route
            .map_err(|cause| Refusal::new(StatusCode::FORBIDDEN, "route_not_metered", cause))?;
        let Route::Metered {
            kind,
            model_in_path,
        } = route
        else {
            return Ok((Request::from_parts(head, body), None));
        };

        let mut reader = BodyReader::new(who, MAX_BODY_MEBIBYTES);
        let json = reader.read(&head, body).await;
        let json = json.map_err(|error| Refusal::new(error.status(), "invalid_request", error))?;
        let call = Call::read(
            self.api,
            kind,
            model_in_path.as_deref(),
            &json,
            self.default_ceiling,
        )
        .map_err(|error| Refusal::new(StatusCode::BAD_REQUEST, "invalid_request", error.0))?;
        self.price(who, &call.tool_models)?;
        let price = self.price(who, &call.models)?;
        let held = price.of(Tokens {
            input: call.estimated_input,
            output: call.most_output,
        });
        let hold = match who.hold(held).await {
            Ok(hold) => hold,
            Err(rejection) => return Err(Refusal::of_hold(who, rejection, held).await),
        };

        head.headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        // Google's servers would leave out of the answer whatever this does not list.
        head.headers.remove("x-goog-fieldmask");
        let meter = Meter {
            answer: AnswerReader::new(self.api, call.asking_for_usage.is_some()),
            price,
            held,
            hold: Some(hold),
        };
        let json = call.asking_for_usage.map_or(json, String::into_bytes);
        Ok((body::replace_body(head, json, reader), Some(meter)))
    }

    /// The highest price among these models, if the caller may use them all.
    fn price(&self, who: &Principal, models: &[String]) -> Result<Price, Refusal> {
        let Some(rules) = &self.models else {
            return Ok(Price {
                input: 1,
                output: 1,
            });
        };
        let mut price = Price {
            input: 0,
            output: 0,
        };
        for model in models {
            let name = InvalidValue::quote(model);
            let matches = Matches::find(rules, model).ok_or_else(|| {
                let message = format!("The model {name} is not allowed.");
                Refusal::new(StatusCode::FORBIDDEN, "model_not_allowed", message)
            })?;
            let scopes = matches.scopes();
            who.require(&scopes, None).map_err(|rejection| Refusal {
                message: format!(
                    "The model {name} needs a scope that the caller lacks. Needed: {scopes}"
                ),
                ..Refusal::from(rejection)
            })?;
            price.input = price.input.max(matches.highest(|rule| rule.input));
            price.output = price.output.max(matches.highest(|rule| rule.output));
        }
        Ok(price)
    }
}

impl<S> Layer<S> for TokenBudget {
    type Service = TokenBudgetService<S>;

    fn layer(&self, inner: S) -> TokenBudgetService<S> {
        TokenBudgetService {
            inner,
            budget: self.clone(),
        }
    }
}

/// The service that [`TokenBudget`] makes.
#[derive(Clone, Debug)]
pub struct TokenBudgetService<S> {
    inner: S,
    budget: TokenBudget,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for TokenBudgetService<S>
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
        let Self { mut inner, budget } = std::mem::replace(self, clone);
        Box::pin(async move {
            let who = match body::caller(&request, "`TokenBudget`") {
                Ok(who) => who,
                Err(rejection) => return Ok(Refusal::from(rejection).into_response(budget.api)),
            };
            let (request, meter) = match budget.admit(&who, request).await {
                Ok(admitted) => admitted,
                Err(refusal) => {
                    let rejection = refusal.rejection.clone();
                    let rejection = rejection.unwrap_or(Code::InsufficientScope.into());
                    who.bill().record_refusal(&rejection);
                    return Ok(refusal.into_response(budget.api));
                }
            };
            let response = inner.call(request).await?.map(body::boxed);
            Ok(match meter {
                Some(meter) => meter.attach(response),
                None => response,
            })
        })
    }
}
