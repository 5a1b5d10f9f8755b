//! Fuzzes the parsing, planning and execution of queries and updates.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| adhash_fuzz::request(text));
