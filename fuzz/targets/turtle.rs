//! Fuzzes the Turtle and TriG parser.
#![no_main]

libfuzzer_sys::fuzz_target!(|content: &[u8]| adhash_fuzz::load("data.trig", content));
