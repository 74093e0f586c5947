//! An LLM's answer costs the same, and reaches the client the same, in chunks of any size.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let [chunk_len, answer @ ..] = bytes {
        wardkey_ai::fuzzing::llm_answer(answer, (*chunk_len).into());
    }
});
