//! A planner gives a sub-agent a small budget and read-only tools. The sub-agent is stopped at both.

use axum::body::{Body, to_bytes};
use axum::http::Request;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};
use tower::ServiceExt;
use wardkey::{LlmApi, NewKey, RequireTools, TokenBudget, ToolRule, Wardkey};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Stands in for a model. Every call takes 400 tokens.
async fn model() -> Json<Value> {
    Json(json!({ "usage": { "prompt_tokens": 100, "completion_tokens": 300 } }))
}

/// Stands in for an MCP server.
async fn notes(Json(call): Json<Value>) -> Json<Value> {
    Json(json!({ "jsonrpc": "2.0", "id": call["id"], "result": { "content": [] } }))
}

fn app(wardkey: &Wardkey) -> Result<Router> {
    let budget = TokenBudget::new(LlmApi::OpenAi);
    let tools = RequireTools::new([
        ToolRule::new("read_*")?.scope("notes:read".parse()?),
        ToolRule::new("delete_*")?.scope("notes:write".parse()?),
    ]);
    Ok(Router::new()
        .route("/v1/chat/completions", post(model).layer(budget))
        .route("/mcp", post(notes).layer(tools))
        .layer(wardkey.layer())
        .merge(wardkey.routers().verification()))
}

async fn send(app: &Router, key: &str, path: &str, body: Value) -> Result<Value> {
    let request = Request::post(path)
        .header("authorization", format!("Bearer {key}"))
        .header("content-type", "application/json")
        .body(Body::from(body.to_string()))?;
    let response = app.clone().oneshot(request).await?;
    Ok(serde_json::from_slice(
        &to_bytes(response.into_body(), 1 << 20).await?,
    )?)
}

fn report(what: &str, answer: &Value) {
    println!(
        "{what}: {}",
        answer["error"]["message"].as_str().unwrap_or("done")
    );
}

#[tokio::main]
async fn main() -> Result<()> {
    let wardkey = Wardkey::builder()
        .database("sqlite::memory:")
        .build()
        .await?;
    let app = app(&wardkey)?;
    let planner = NewKey::new("ada", "planner")
        .scope("notes:*")
        .scope("wardkey:delegate")
        .quota("1000000/day");
    let planner = wardkey.keys().create(planner).await?;
    let planner = planner.secret().expose();

    let quota = json!({ "limit": 1000, "period": "total" });
    let asked = json!({ "ttlSeconds": 900, "scopes": ["notes:read"], "quota": quota });
    let delegated = send(&app, planner, "/v1/delegate", asked).await?;
    let sub_agent = delegated["key"].as_str().ok_or("no key was delegated")?;

    for (name, key) in [("sub-agent", sub_agent), ("planner", planner)] {
        for tool in ["read_note", "delete_note"] {
            let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": { "name": tool } });
            report(
                &format!("{name}, {tool}"),
                &send(&app, key, "/mcp", call).await?,
            );
        }
        for number in 1..=3 {
            let chat = json!({ "model": "small", "max_tokens": 300, "messages": [] });
            report(
                &format!("{name}, chat {number}"),
                &send(&app, key, "/v1/chat/completions", chat).await?,
            );
        }
    }
    wardkey.shutdown().await;
    Ok(())
}
