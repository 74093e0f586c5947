//! Rights for each MCP tool, and sessions that belong to one caller.

pub(crate) mod filter;
mod layer;
pub(crate) mod message;
mod refusal;
pub(crate) mod session;
pub(crate) mod tools;

pub use self::layer::{RequireTools, RequireToolsService, lists_tools};
pub use self::tools::ToolRule;
