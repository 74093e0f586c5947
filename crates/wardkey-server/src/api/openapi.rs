//! The OpenAPI document, from the same route tables that serve requests.

use std::sync::LazyLock;

use axum::Json;
use http::StatusCode;
use serde_json::{Value, json};
use utoipa::OpenApi;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, Response, ResponseBuilder, Schema};
use utoipa_axum::router::OpenApiRouter;

use super::{health, limits, management, verify};
use crate::common::problem::Document;

static DOCUMENT: LazyLock<Value> = LazyLock::new(|| {
    let mut document = json!(build());
    remove_rust_examples(&mut document);
    document
});

#[derive(OpenApi)]
#[openapi(
    info(title = "Wardkey", description = "API-key and agent authentication."),
    components(schemas(Document)),
    security(("bearer" = []), ("apiKey" = [])),
)]
struct Root;

pub(crate) async fn serve() -> Json<&'static Value> {
    Json(&DOCUMENT)
}

fn build() -> utoipa::openapi::OpenApi {
    let mut document = OpenApiRouter::with_openapi(Root::openapi())
        .merge(management::routes())
        .merge(verify::whoami_route())
        .merge(limits::limits_route())
        .merge(limits::charge_route())
        .merge(verify::delegate_route())
        .merge(verify::public_routes())
        .merge(health::routes())
        .into_openapi();
    document.info.contact = None;

    let components = document.components.get_or_insert_default();
    components.schemas.values_mut().for_each(flatten_all_of);
    components.add_security_scheme(
        "bearer",
        SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
    );
    let header = ApiKey::Header(ApiKeyValue::new("X-API-Key"));
    components.add_security_scheme("apiKey", SecurityScheme::ApiKey(header));

    let problem = |description: &str| {
        let content = Content::new(Some(Ref::from_schema_name("Problem")));
        ResponseBuilder::new()
            .description(description)
            .content("application/problem+json", content)
    };
    for item in document.paths.paths.values_mut() {
        let methods = [
            &mut item.get,
            &mut item.post,
            &mut item.put,
            &mut item.patch,
            &mut item.delete,
        ];
        for operation in methods.into_iter().flatten() {
            let responses = &mut operation.responses.responses;
            for (status, response) in responses.iter_mut() {
                describe_by_status(status, response);
            }
            responses.insert("4XX".into(), problem("Refused; `code` says why.").into());
            responses.insert("503".into(), problem("The answer cannot be known.").into());
        }
    }
    document
}

/// Descriptions come from the types' documentation, whose examples are for the library's users.
fn remove_rust_examples(value: &mut Value) {
    match value {
        Value::String(text) => text.truncate(text.find("\n\n# Examples").unwrap_or(text.len())),
        Value::Array(items) => items.iter_mut().for_each(remove_rust_examples),
        Value::Object(fields) => fields.values_mut().for_each(remove_rust_examples),
        _ => {}
    }
}

/// OpenAPI requires a description of every response.
fn describe_by_status(status: &str, response: &mut RefOr<Response>) {
    if let RefOr::T(response) = response
        && response.description.is_empty()
        && let Ok(status) = status.parse::<StatusCode>()
    {
        response.description = status.canonical_reason().unwrap_or_default().into();
    }
}

/// Lifts the parts of an `allOf` that is inside another. Client generators skip such parts, and
/// would lose the new secret of a rotation.
fn flatten_all_of(schema: &mut RefOr<Schema>) {
    let RefOr::T(Schema::AllOf(outer)) = schema else {
        return;
    };
    for part in std::mem::take(&mut outer.items) {
        match part {
            RefOr::T(Schema::AllOf(inner)) => outer.items.extend(inner.items),
            other => outer.items.push(other),
        }
    }
}
