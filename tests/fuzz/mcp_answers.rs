//! An MCP stream is filtered the same in chunks of any size.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let [chunk_len, answer @ ..] = bytes {
        wardkey_ai::fuzzing::mcp_answer(answer, (*chunk_len).into());
    }
});
