//! Finds optional test data and clients, and reports a skip when they are missing.

use std::env;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Reports that the current test skips something. With `CI=true`, a skip fails the test.
pub fn skip(what: &str) {
    assert!(env::var("CI").as_deref() != Ok("true"), "CI=true allows no skip: {what}");
    let line = format!("\nSKIPPED in {}: {what}\n", std::thread::current().name().unwrap_or("a test"));
    // Not `eprintln!`, whose output the harness hides when a test passes.
    io::stderr().write_all(line.as_bytes()).unwrap();
}

/// The path of a file in the folder of large data sets. Without that folder, reports a skip and returns `None`.
pub fn test_data(relative: &str) -> Option<String> {
    let Some(root) = env::var_os("ADHASH_TEST_DATA").filter(|root| !root.is_empty()) else {
        skip(&format!("{relative} is needed, and ADHASH_TEST_DATA is not set"));
        return None;
    };
    let path = std::path::absolute(PathBuf::from(root).join(relative)).unwrap();
    assert!(path.exists(), "ADHASH_TEST_DATA is set, but there is no {}", path.display());
    Some(path.into_os_string().into_string().unwrap())
}

/// The path at which `./run.sh test` installs a client.
pub fn installed(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("clients").join(name)
}

/// Runs a script of `tests/oracles` on `files`, and returns what it has written for each. Without Python, reports a
/// skip.
pub fn ask_python_oracle(script: &str, files: &[PathBuf]) -> Option<Vec<String>> {
    let python = installed("python/bin/python");
    if !python.exists() {
        skip(&format!("{script}, as there is no {}; ./run.sh test installs it", python.display()));
        return None;
    }
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/oracles").join(script);
    let output = super::launch::timed().arg(python).arg(script).args(files).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(
        files
            .iter()
            .map(|file| std::fs::read_to_string(format!("{}.out", file.display())).unwrap())
            .collect(),
    )
}
