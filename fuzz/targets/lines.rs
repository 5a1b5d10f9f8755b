//! Fuzzes the N-Triples and N-Quads parser, and the detection of encodings.
#![no_main]

libfuzzer_sys::fuzz_target!(|content: &[u8]| adhash_fuzz::load("data.nq", content));
