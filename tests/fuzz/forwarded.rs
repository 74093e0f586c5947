//! Whatever a client writes, the address is the one that the trusted proxy appended.
#![no_main]

use std::net::{IpAddr, SocketAddr};

use wardkey_tower::ClientAddress;

libfuzzer_sys::fuzz_target!(|input: (bool, &[u8])| {
    let (name, appended) = if input.0 {
        ("forwarded", ", for=192.0.2.7")
    } else {
        ("x-forwarded-for", ", 192.0.2.7")
    };
    let finder = ClientAddress::default().trusted_proxies("10.0.0.0/8".parse());
    let find = |value: &[u8]| {
        let request = http::Request::get("/")
            .header(name, value)
            .extension(SocketAddr::from(([10, 0, 0, 1], 1)));
        request
            .body(())
            .ok()
            .map(|request| finder.find(request.headers(), request.extensions()))
    };
    find(input.1);
    if let Some(found) = find(&[input.1, appended.as_bytes()].concat()) {
        assert_eq!(found, Some(IpAddr::from([192, 0, 2, 7])));
    }
});
