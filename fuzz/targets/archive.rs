//! Compressed files, and telling a format by its content.
#![no_main]

libfuzzer_sys::fuzz_target!(|content: &[u8]| adhash_fuzz::load("data", content));
