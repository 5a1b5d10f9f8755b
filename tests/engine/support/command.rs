//! Running the `adhash` command in a folder of its own.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

use super::answer::Answer;
use super::launch::{Launch, TIMED_OUT};

/// The number of bytes that a pipe is sure to buffer.
const PIPE_BYTES: usize = 32 << 10;

/// A temporary folder. Commands run in it, so tests name its files by relative paths.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and any folder that it needs, and returns its full path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Runs `adhash ARGS` with two workers as threads.
    pub fn run(&self, args: &[&str]) -> Outcome {
        self.run_on(Launch::Threads(2), args)
    }

    pub fn run_on(&self, launch: Launch, args: &[&str]) -> Outcome {
        self.run_with_input(launch, args, "")
    }

    /// Runs `adhash ARGS` with `input` piped to it.
    pub fn run_with_input(&self, launch: Launch, args: &[&str], input: &str) -> Outcome {
        if input.len() > PIPE_BYTES && !launch.forwards_input() {
            self.write("standard-input", input);
            let output = self.prepared(launch.command_reading("standard-input"), args).output().unwrap();
            return Outcome::new(format!("{args:?} on {launch:?}"), output);
        }
        let mut child = self.command(launch, args).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // The command may exit without reading all of its input.
            scope.spawn(move || _ = stdin.write_all(input.as_bytes()));
            child.wait_with_output().unwrap()
        });
        Outcome::new(format!("{args:?} on {launch:?}"), output)
    }

    /// Builds the command with its output piped, for a test that interacts with it while it runs.
    pub fn command(&self, launch: Launch, args: &[&str]) -> Command {
        self.prepared(launch.command(), args)
    }

    /// Makes any command run in this folder, with its output piped.
    pub fn prepared(&self, mut command: Command, args: &[&str]) -> Command {
        let folder: &Path = self.0.path();
        // Jobs that share a TMPDIR race to make and remove Open MPI's folder in it.
        command.args(args).current_dir(folder).env("TMPDIR", folder).env_remove("RUST_LOG");
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }
}

/// The exit status and output of a finished command.
#[must_use]
pub struct Outcome {
    call: String,
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn new(call: String, output: Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        let status = output.status.code();
        assert_ne!(status, Some(TIMED_OUT), "{call} hung:\n{stderr}");
        assert!(!stderr.contains("panicked"), "{call} panicked:\n{stderr}");
        Self { call, status, stdout, stderr }
    }

    /// Asserts exit status 0.
    #[track_caller]
    pub fn assert_success(&self) -> &Self {
        assert_eq!(self.status, Some(0), "{}:\n{}", self.call, self.stderr);
        self
    }

    /// Asserts the exit status, and that stderr holds `message` once. `mpirun` adds messages of its own.
    #[track_caller]
    pub fn assert_failure(&self, status: i32, message: &str) -> &Self {
        assert_eq!(self.status, Some(status), "{}:\n{}", self.call, self.stderr);
        let times = self.stderr.matches(message).count();
        assert_eq!(times, 1, "{} should say {message:?} once:\n{}", self.call, self.stderr);
        self
    }

    /// The output of a command that must have succeeded.
    #[track_caller]
    pub fn text(&self) -> String {
        self.assert_success().stdout.clone()
    }

    #[track_caller]
    pub fn answer(&self) -> Answer {
        Answer::from_tsv(&self.text())
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.text()).unwrap()
    }
}
