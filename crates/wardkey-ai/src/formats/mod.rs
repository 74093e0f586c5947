//! Readers of JSON and of event streams, which know nothing of any API.

pub(crate) mod object;
pub(crate) mod scanner;
pub(crate) mod sse;
