//! Token budgets and model lists for LLM APIs.

mod api;
pub(crate) mod call;
mod layer;
mod meter;
mod models;
mod refusal;
mod route;
pub(crate) mod stream;
mod usage;

pub use self::api::LlmApi;
pub use self::layer::{TokenBudget, TokenBudgetService, api_of, lists_models};
pub use self::models::ModelRule;
#[cfg(fuzzing)]
pub(crate) use self::route::Route;
