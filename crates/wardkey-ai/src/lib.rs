//! Tower layers for what agents do: [`TokenBudget`] charges LLM calls by their tokens, and
//! [`RequireTools`] decides which MCP tools a caller may use. Put either inside Wardkey's Layer.
//!
//! ```
//! use wardkey_ai::{LlmApi, ModelRule, RequireTools, TokenBudget, ToolRule};
//!
//! let budget = TokenBudget::new(LlmApi::OpenAi).models([ModelRule::new("small-*")?]);
//! let tools = RequireTools::new([ToolRule::new("read_*")?]);
//! # Ok::<(), wardkey_core::InvalidValue>(())
//! ```

// `formats`, and all of `llm` and `mcp` but their `layer` files, do no I/O. `body` does it for them.
mod body;
mod formats;
#[cfg(fuzzing)]
pub mod fuzzing;
#[doc(hidden)]
pub mod internal {
    //! What Wardkey's other crates need of this one. It is not part of the API, and can change in
    //! any release.

    pub use crate::llm::{api_of, lists_models};
    pub use crate::mcp::lists_tools;
}
mod llm;
mod mcp;
mod names;

pub use llm::{LlmApi, ModelRule, TokenBudget, TokenBudgetService};
pub use mcp::{RequireTools, RequireToolsService, ToolRule};
