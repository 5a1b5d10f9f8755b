//! The `adhash` command: its subcommands, the REPL, its messages and its exit statuses.

mod bad_input;
mod commands;
mod generator;
mod interrupts;
mod repl;
mod replay;
