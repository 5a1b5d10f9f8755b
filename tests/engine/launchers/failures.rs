//! A rank that falls silent or panics, and ranks that only seem silent.

use std::thread::{self, sleep};
use std::time::Duration;

use adhash::oxrdf::{Literal, NamedNode};
use adhash::{Engine, Options};

use super::{MPI, has_ended, has_mpi, process_of, signal};
use crate::support::command::{Folder, Outcome};
use crate::support::launch::{ADHASH, Launch};
use crate::support::server::{AUTHORIZED, Server, eventually};
use crate::support::{ACADEMIC, EVERY_TRIPLE};

const INSERT: &str = "INSERT DATA { <a:s> <a:p> 1 }";
const NAMED: &str = "rank 2 on ";

fn serve(folder: &Folder, args: &[&str]) -> (Server, [u32; 3]) {
    folder.run(&["load", "--store", "store", ACADEMIC]).assert_success();
    let server = Server::writable(folder, MPI, &[&["--store", "store"], args].concat());
    let ranks = [0, 1, 2].map(|rank| process_of(rank, server.process()));
    (server, ranks)
}

#[track_caller]
fn assert_job_fails(mut server: Server, ranks: [u32; 3], silent: usize) {
    assert!(server.wait().is_some_and(|status| ![0, 124].contains(&status)), "{}", server.log());
    let log = server.log();
    let reports: Vec<_> = log.lines().filter(|line| line.ends_with("so the job ends")).collect();
    assert!(reports.len() == 1 && reports[0].starts_with(&format!("error: rank {silent} on ")), "{log}");
    eventually("every rank has ended", || ranks.into_iter().all(has_ended).then_some(()));
}

#[test]
fn every_request_names_a_silent_rank_and_succeeds_once_it_is_back() {
    if !has_mpi() {
        return;
    }
    let folder = Folder::new();
    let (mut server, ranks) = serve(&folder, &["--timeout", "3s", "--rank-timeout", "none"]);
    let upload = [("Content-Type", "text/turtle"), AUTHORIZED];
    let requests: [&(dyn Fn() -> _ + Sync); 7] = [
        &|| server.ask("SELECT (COUNT(DISTINCT ?o) AS ?n) { ?s ?p ?o }", &[]),
        &|| server.update(INSERT),
        &|| server.send("POST", "/store?default", &upload, "<a:s> <a:p> 2 ."),
        &|| server.send("POST", "/checkpoint", &[AUTHORIZED], ""),
        &|| server.get("/stats"),
        &|| server.get("/health"),
        &|| server.get("/metrics"),
    ];
    signal("STOP", ranks[2]);
    // The first round is waiting when the silence is noticed, and the second comes afterwards.
    for _ in 0..2 {
        thread::scope(|scope| requests.map(|send| _ = scope.spawn(move || send().expect(503, NAMED))));
    }
    signal("CONT", ranks[2]);
    server.wait_for_log("every rank is heard again");
    assert_eq!(server.select(EVERY_TRIPLE).len(), 14);
    for send in requests {
        let reply = send();
        assert!(reply.status < 300, "{}", reply.text);
    }
    server.signal("USR1");
    assert_eq!(server.wait(), Some(0), "{}", server.log());
    assert_eq!(folder.run(&["stats", "--json", "--store", "store"]).json()["triples"], 16);
}

#[test]
fn the_job_ends_after_the_rank_timeout_and_first_answers_those_who_wait() {
    if has_mpi() {
        let folder = Folder::new();
        let (server, ranks) = serve(&folder, &["--timeout", "none", "--rank-timeout", "3s"]);
        signal("STOP", ranks[2]);
        server.update(INSERT).expect(503, NAMED);
        assert_job_fails(server, ranks, 2);
    }
}

#[test]
fn an_update_ends_by_its_own_timeout_beside_a_silent_rank_and_is_not_applied() {
    if has_mpi() {
        let folder = Folder::new();
        let (server, ranks) = serve(&folder, &["--rank-timeout", "none"]);
        signal("STOP", ranks[2]);
        let headers = [("Content-Type", "application/sparql-update"), AUTHORIZED];
        server.send("POST", "/sparql?timeout=3", &headers, INSERT).expect(503, NAMED);
        signal("CONT", ranks[2]);
        assert_eq!(server.update(INSERT).expect(204, "").header("adhash-inserted"), Some("1"));
    }
}

#[test]
fn the_health_check_names_a_silent_rank_before_any_timeout() {
    if has_mpi() {
        let folder = Folder::new();
        let (server, ranks) = serve(&folder, &["--rank-timeout", "none"]);
        signal("STOP", ranks[2]);
        server.get("/health").expect(503, NAMED);
        signal("CONT", ranks[2]);
    }
}

#[test]
fn the_workers_end_the_job_of_a_silent_coordinator() {
    if has_mpi() {
        let folder = Folder::new();
        let (server, ranks) = serve(&folder, &["--rank-timeout", "3s"]);
        signal("STOP", ranks[0]);
        assert_job_fails(server, ranks, 0);
    }
}

#[test]
fn a_shutdown_waits_for_a_silent_rank_no_longer_than_a_request_would() {
    if has_mpi() {
        let folder = Folder::new();
        let (server, ranks) = serve(&folder, &["--timeout", "3s", "--rank-timeout", "none"]);
        server.update(INSERT).expect(204, "");
        signal("STOP", ranks[2]);
        signal("TERM", ranks[0]);
        assert_job_fails(server, ranks, 2);
        assert_eq!(folder.run(&["stats", "--json", "--store", "store"]).json()["triples"], 15);
    }
}

#[test]
fn a_job_that_was_idle_or_suspended_is_not_taken_for_silent() {
    if !has_mpi() {
        return;
    }
    let folder = Folder::new();
    let (mut server, ranks) = serve(&folder, &["--rank-timeout", "3s"]);
    sleep(Duration::from_secs(4));
    ranks.into_iter().for_each(|rank| signal("STOP", rank));
    sleep(Duration::from_secs(4));
    ranks.into_iter().for_each(|rank| signal("CONT", rank));
    sleep(Duration::from_secs(1));
    assert_eq!(server.select(EVERY_TRIPLE).len(), 14);
    server.signal("USR1");
    assert_eq!(server.wait(), Some(0), "{}", server.log());
    assert!(!server.log().contains("silent"), "{}", server.log());
}

#[test]
fn a_coordinator_that_was_suspended_does_not_blame_the_workers() {
    if has_mpi() {
        let folder = Folder::new();
        let (server, ranks) = serve(&folder, &["--timeout", "3s"]);
        signal("STOP", ranks[0]);
        sleep(Duration::from_secs(4));
        signal("CONT", ranks[0]);
        server.update(INSERT).expect(204, "");
        assert!(!server.log().contains("silent"), "{}", server.log());
    }
}

/// The test starts itself under `mpirun`, as a program with a function that blocks a worker's only thread.
#[test]
fn a_rank_that_is_busy_is_not_taken_for_silent() {
    const IS_RANK: &str = "ADHASH_TEST_IS_RANK";
    if std::env::var_os(IS_RANK).is_some() {
        let slow = |_: &[_]| {
            sleep(Duration::from_secs(5));
            Some(Literal::from(true).into())
        };
        let options = Options::new().threads(1).rank_timeout(Some(Duration::from_secs(3)));
        let options = options.function(NamedNode::new("urn:slow").unwrap(), slow);
        if let Some(engine) = Engine::open_cluster(options).unwrap() {
            engine.update(INSERT).unwrap();
            engine.update("INSERT { ?s <a:q> 2 } WHERE { ?s <a:p> ?o FILTER(<urn:slow>(?o)) }").unwrap();
            println!("there are {} triples", engine.statistics().unwrap().triples);
            engine.close().unwrap();
        }
    } else if has_mpi() {
        let (folder, program) = (Folder::new(), std::env::current_exe().unwrap());
        let name = thread::current().name().unwrap().to_owned();
        let mut command =
            folder.prepared(MPI.command_of(&[program.to_str().unwrap()]), &[&name, "--nocapture"]);
        let text = Outcome::new(name, command.env(IS_RANK, "1").output().unwrap()).text();
        assert!(text.contains("there are 2 triples"), "{text}");
    }
}

#[test]
#[cfg(debug_assertions)]
fn a_rank_that_panics_ends_the_others_even_if_the_launcher_would_not() {
    if !has_mpi() {
        return;
    }
    // The shell hides the exit of its rank from the launcher, which then does as little about it as srun.
    let (folder, script) = (Folder::new(), r#""$0" "$@"; exec sleep 1000"#);
    let command = MPI.command_of(&["sh", "-c", script, ADHASH]);
    let mut command = folder.prepared(command, &["stats", "--rank-timeout", "none"]);
    let output = command.env("ADHASH_PANIC_IN", "working").output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code().is_some_and(|status| ![0, 124].contains(&status)), "{stderr}");
    assert!(stderr.contains("ADHASH_PANIC_IN asked for this"), "{stderr}");
}

#[test]
fn a_rank_timeout_that_a_busy_host_would_pass_is_refused() {
    for launch in Launch::threads_and_mpi() {
        let outcome = Folder::new().run_on(launch, &["stats", "--rank-timeout", "1s"]);
        outcome.assert_failure(2, "the rank timeout must be at least 2s");
    }
}
