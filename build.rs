//! Builds the console's editor and world map: fetches CodeMirror and Natural Earth with npm, and bundles them into
//! `OUT_DIR`.
//!
//! If npm is missing or fails, a text area and an empty map take their place, so the crate builds with Rust alone.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

const MANIFESTS: [&str; 2] = ["package.json", "package-lock.json"];
/// The files that are bundled. Each has a plain stand-in of the same name in `console/assets`.
const BUNDLES: [&str; 2] = ["editor.js", "world.js"];

fn main() -> io::Result<()> {
    // Each run of this script recompiles the crate, so only the bundles' own inputs may trigger one.
    for input in MANIFESTS.into_iter().chain(["editor", "assets/editor.js", "assets/world.js"]) {
        println!("cargo::rerun-if-changed=console/{input}");
    }
    println!("cargo::rerun-if-env-changed=ADHASH_EDITOR");

    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    if env::var("ADHASH_EDITOR").as_deref() != Ok("plain") {
        let Err(why) = bundle(&out.join("console"), &out) else { return Ok(()) };
        println!("cargo::warning=the console gets a plain editor, with no highlighting or completion: {why}");
        println!("cargo::warning=once npm works, run `cargo clean -p adhash` and build again");
    }
    BUNDLES
        .iter()
        .try_for_each(|name| fs::write(out.join(name), fs::read(Path::new("console/assets").join(name))?))
}

/// Writes the bundles into the folder `destination`. Works on a copy in `folder`, as a build must not change the
/// source tree.
fn bundle(folder: &Path, destination: &Path) -> io::Result<()> {
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    fs::create_dir_all(folder.join("editor"))?;
    let mut inputs = MANIFESTS.map(PathBuf::from).to_vec();
    for entry in fs::read_dir("console/editor")? {
        inputs.push(Path::new("editor").join(entry?.file_name()));
    }
    for input in inputs {
        fs::copy(Path::new("console").join(&input), folder.join(&input))?;
    }
    let install = ["ci", "--omit=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"];
    // By default npm would try an unreachable registry for minutes.
    let timeouts = ["--fetch-retries=1", "--fetch-retry-mintimeout=1000", "--fetch-timeout=30000"];
    run(Command::new("npm").args(install).args(timeouts).current_dir(folder))?;
    run(Command::new("node").arg("editor/bundle.js").arg(destination).current_dir(folder))?;
    fs::remove_dir_all(folder)
}

fn run(command: &mut Command) -> io::Result<()> {
    let program = command.get_program().display().to_string();
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| io::Error::other(format!("cannot run {program}: {error}")))?;
    if output.status.success() {
        return Ok(());
    }
    let stderr = String::from_utf8_lossy(&output.stderr);
    let stderr: Vec<&str> = stderr.lines().filter(|line| !line.trim().is_empty()).take(4).collect();
    Err(io::Error::other(format!("{program} failed: {}", stderr.join("; "))))
}
