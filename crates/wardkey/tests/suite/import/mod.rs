//! Importing keys from other systems.

mod bad_rows;
mod columns;
mod encodings;
mod json;
mod koauth;
mod lines;
mod mixed;
mod old_hashes;
mod repeating;
mod restrictions;
mod secrets;
mod support;
mod systems;
mod times;
mod values;
