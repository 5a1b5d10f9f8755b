//! The `adhash` command.

fn main() -> std::process::ExitCode {
    adhash::run_command_line()
}
