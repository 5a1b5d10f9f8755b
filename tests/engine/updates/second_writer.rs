//! Fencing between two writers when file locks fail to exclude one, and other file-system edge cases.

use std::fs;
use std::path::Path;

use adhash::Engine;

use super::{ask, open, update};
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::{ACADEMIC, EVERY_TRIPLE};

/// Opens a second writer on `store`, by replacing the lock file that the first writer holds.
fn open_second_writer(store: &Path) -> Engine {
    let token = fs::read(store.join("lock")).unwrap();
    fs::remove_file(store.join("lock")).unwrap();
    fs::write(store.join("lock"), token).unwrap();
    open(store, 2)
}

#[test]
fn of_two_writers_the_first_to_commit_goes_on_and_the_other_changes_nothing() {
    type Commit = fn(&Engine) -> adhash::Result<()>;
    let commits: [Commit; 3] = [
        |engine| engine.update("INSERT DATA { <a:s> <a:p> [] }").map(drop),
        |engine| engine.load_files([ACADEMIC]),
        Engine::checkpoint,
    ];
    for (is_new, intruder_wins) in [(false, false), (false, true), (true, false), (true, true)] {
        for (first, second) in
            commits.iter().flat_map(|first| commits.iter().map(move |second| (first, second)))
        {
            let folder = Folder::new();
            let (store, mut writers) = (folder.path("db"), Vec::new());
            writers.push(open(&store, 2));
            if !is_new {
                update(&writers[0], "INSERT DATA { :s :p 1 }");
                update(&writers[0], "INSERT DATA { :s :p 2 }");
            }
            writers.insert(usize::from(intruder_wins), open_second_writer(&store));
            let (winner, loser) = (writers.pop().unwrap(), writers.pop().unwrap());
            first(&winner).unwrap();
            for _ in 0..2 {
                let error = second(&loser).unwrap_err().to_string();
                assert!(error.contains("another process has changed the store"), "{error}");
                update(&winner, "INSERT DATA { :s :p [] }");
            }
            let expected = ask(&winner, EVERY_TRIPLE);
            drop(winner);
            drop(loser);
            assert_eq!(ask(&open(&store, 3), EVERY_TRIPLE), expected);
        }
    }
}

#[test]
fn commits_that_race_lose_no_acknowledged_update() {
    for round in 0..100 {
        let folder = Folder::new();
        let (store, insert) = (folder.path("db"), |n| format!("INSERT DATA {{ <a:s> <a:p> {n} }}"));
        let first = open(&store, 1);
        first.update(&insert(0)).unwrap();
        let acknowledged: Vec<usize> = std::thread::scope(|scope| {
            let writers =
                [(first, 100..105), (open_second_writer(&store), 200..205)].map(|(engine, numbers)| {
                    scope.spawn(move || {
                        // In every other round, one writer starts with a checkpoint.
                        if round % 2 == 1 && numbers.start == 100 {
                            _ = engine.checkpoint();
                        }
                        numbers.filter(|&n| engine.update(&insert(n)).is_ok()).collect::<Vec<_>>()
                    })
                });
            writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
        });
        let engine = open(&store, 1);
        for n in acknowledged {
            assert_eq!(ask(&engine, &format!("ASK {{ ?s ?p {n} }}")).len(), 1, "round {round}: {n} is lost");
        }
    }
}

#[test]
fn a_failed_first_load_leaves_no_store() {
    let folder = Folder::new();
    folder.write("bad.nt", "<a:s> <a:p> .\n");
    fs::create_dir(folder.path("empty")).unwrap();
    for launch in Launch::threads_and_mpi() {
        for store in ["new/db", "empty"] {
            folder.run_on(launch, &["load", "--store", store, "bad.nt"]).assert_failure(1, "bad.nt, line 1");
        }
        assert!(!folder.path("new").exists());
        assert_eq!(folder.path("empty").read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_mended_language_tag_survives_the_log_and_a_checkpoint() {
    let folder = Folder::new();
    folder.write("data.nt", "<a:s> <a:p> \"loaded\"@zh-classical .\n");
    folder.run(&["load", "--store", "db", "--lenient", "data.nt"]).assert_success();
    folder
        .run(&["update", "--store", "db", "-e", "INSERT DATA { <a:s> <a:p> 'logged'@zh-classical }"])
        .assert_success();
    for workers in [2, 3] {
        let all = folder.run_on(
            Threads(workers),
            &["query", "--store", "db", "-e", "SELECT ?o { ?s ?p ?o } ORDER BY ?o"],
        );
        assert_eq!(all.text(), "?o\n\"loaded\"@zh-classical\n\"logged\"@zh-classical\n");
        folder.run_on(Threads(workers), &["checkpoint", "--store", "db"]).assert_success();
    }
}
