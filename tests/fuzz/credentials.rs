//! Whatever a request holds, no credential is left in it after removal.
#![no_main]

use wardkey_tower::Credentials;

const NAMES: [&str; 4] = [
    "authorization",
    "x-api-key",
    "agent-key",
    "sec-websocket-protocol",
];

libfuzzer_sys::fuzz_target!(|input: (&str, Vec<(u8, &[u8])>)| {
    let request = http::Request::get(format!("/?{}", input.0));
    let request = input.1.iter().fold(request, |it, (name, value)| {
        it.header(NAMES[usize::from(*name) % 4], *value)
    });
    let Ok(mut request) = request.body(()) else {
        return;
    };
    let places = Credentials::default()
        .scheme("Api-Key")
        .query_param("key")
        .websocket_subprotocol("key.");
    let _ = places.find(&request);
    places.remove(&mut request);
    assert!(!matches!(places.find(&request), Ok(Some(_))));
});
