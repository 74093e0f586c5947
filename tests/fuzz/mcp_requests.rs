//! The tool that is checked is the one that another JSON parser finds.
#![no_main]

libfuzzer_sys::fuzz_target!(|body: &[u8]| wardkey_ai::fuzzing::mcp_request(body));
