//! Keys and their settings: no text panics, and what parses is written back as the same value.
#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use wardkey_core::store::OldHash;
use wardkey_core::{
    Network, Quota, RateLimit, Secret, Timestamp, is_well_formed, parse_duration, redact,
};

fn round_trip<T: FromStr<Err: Debug> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse::<T>().unwrap(), value);
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _ = (
        is_well_formed(text),
        parse_duration(text),
        OldHash::lookups(text),
        text.parse::<OldHash>(),
    );
    round_trip::<Network>(text);
    round_trip::<Quota>(text);
    round_trip::<RateLimit>(text);
    round_trip::<Timestamp>(text);
    if let Ok(prefix) = text.parse() {
        let key = Secret::generate(&prefix).unwrap();
        assert!(is_well_formed(key.expose()) && !redact(key.expose()).contains(key.expose()));
    }
});
