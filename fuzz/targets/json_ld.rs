//! Fuzzes the JSON-LD parser.
#![no_main]

libfuzzer_sys::fuzz_target!(|content: &[u8]| adhash_fuzz::load("data.jsonld", content));
