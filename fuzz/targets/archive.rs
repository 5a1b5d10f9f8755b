//! Fuzzes decompression, and the detection of a format by content.
#![no_main]

libfuzzer_sys::fuzz_target!(|content: &[u8]| adhash_fuzz::load("data", content));
