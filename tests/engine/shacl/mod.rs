//! SHACL: `adhash validate`, and the guard of `--shapes`. The W3C's suites are in `w3c`.

mod commands;
mod random;
