//! `run.sh serve`, with the build replaced by the binary under test.

use super::{MPI, ROOT, has_ended, has_mpi, mock, process_of};
use crate::support::command::Folder;
use crate::support::launch::{ADHASH, mpirun_flags, timed};
use crate::support::server::Server;

/// Starts a server as `run.sh` does once it has built, and asserts that SIGTERM stops it gracefully.
fn assert_sigterm_stops_server(folder: &Folder, path: &str) {
    let script =
        r#"set -euo pipefail; source "$0"; built_with_mpi() { true; }; choose_launcher 3; exec_server "$@""#;
    let library = format!("{ROOT}/scripts/launcher.sh");
    let args = ["bash", "-c", script, &library, ADHASH, "serve", "--listen", "127.0.0.1:0"];
    let mut server = Server::spawn(folder.prepared(timed(), &args).env("PATH", path), MPI);
    let coordinator = process_of(0, server.process());
    server.signal("TERM");
    server.wait_for_log("stopping");
    assert_eq!(server.wait(), Some(0), "{}", server.log());
    assert!(has_ended(coordinator));
}

#[test]
fn sigterm_stops_the_server() {
    if has_mpi() {
        assert_sigterm_stops_server(&Folder::new(), &std::env::var("PATH").unwrap());
    }
}

#[test]
fn sigterm_stops_the_server_where_mpirun_is_intels_script() {
    if has_mpi() {
        let (folder, flags) = (Folder::new(), mpirun_flags().join(" "));
        mock(&folder, "mpiexec.hydra", &format!(r#"PATH=${{PATH#*:}}; exec mpirun {flags} "$@""#));
        let script =
            r#"if [ "$1" = --version ]; then echo 'Intel(R) MPI Library'; else mpiexec.hydra "$@"; fi; exit"#;
        assert_sigterm_stops_server(&folder, &mock(&folder, "mpirun", script));
    }
}
