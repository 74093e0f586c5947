//! The model that is checked is the one that another JSON parser finds.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for target in [
        "/v1/chat/completions",
        "/v1/responses",
        "/v1/messages",
        "/v1beta/models/small:generateContent",
    ] {
        wardkey_ai::fuzzing::llm_request(target, bytes);
    }
    wardkey_ai::fuzzing::llm_request(&String::from_utf8_lossy(bytes), br#"{"model":"small"}"#);
});
