//! Creating, opening, sharing and compacting a store.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use adhash::{Engine, Options};

use super::{ask, file, files, open, read_only, update};
use crate::support::answer::Answer;
use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::{ACADEMIC, EVERY_TRIPLE, numbered_lines};

const ALL: [&str; 5] = ["query", "--store", "db", "-e", EVERY_TRIPLE];

fn bytes(store: &Path) -> usize {
    files(store).values().map(|(bytes, _)| bytes.len()).sum()
}

/// Makes a store `db` with partitions and a log, and returns its triples.
fn academic(folder: &Folder) -> Answer {
    let engine = open(&folder.path("db"), 2);
    engine.load_files([ACADEMIC]).unwrap();
    update(&engine, "INSERT DATA { :s :p 'logged' }");
    ask(&engine, EVERY_TRIPLE)
}

#[test]
fn loads_add_up_and_any_number_of_workers_opens_them() {
    let (folder, lines) = (Folder::new(), numbered_lines(3000));
    let launches = Vec::from_iter(Launch::available([Threads(2), Mpi(4), Threads(3), Mpi(2), Threads(7)]));
    for (round, &launch) in launches.iter().enumerate() {
        folder.write("more.nt", lines[500 * round..500 * round + 600].concat());
        folder.write("all.nt", lines[..500 * round + 600].concat());
        folder.run_on(launch, &["load", "--store", "db", "more.nt"]).assert_success();
        let names = files(&folder.path("db")).into_keys();
        assert_eq!(names.filter(|it| it.extension() == Some("part".as_ref())).count(), launch.workers());
        let expected = folder.run(&["query", "-d", "all.nt", "-e", EVERY_TRIPLE]).answer();
        assert_eq!(folder.run_on(launches[(round + 1) % launches.len()], &ALL).answer(), expected);
    }
}

#[test]
fn a_load_lands_whole_or_not_at_all() {
    let folder = Folder::new();
    let expected = academic(&folder);
    let before =
        files(&folder.path("db")).into_iter().map(|(name, (bytes, _))| (name, bytes)).collect::<Vec<_>>();
    folder.write("good.nt", numbered_lines(100).concat());
    folder.write("bad.nt", numbered_lines(30_000).concat() + "<a:s> <a:p> .\n");
    folder.run(&["load", "--store", "db", "good.nt", "bad.nt"]).assert_failure(1, "bad.nt, line 30001");
    assert!(files(&folder.path("db")).into_iter().map(|(name, (bytes, _))| (name, bytes)).eq(before));
    assert_eq!(folder.run(&ALL).answer(), expected);
}

#[test]
fn reading_changes_nothing_on_disk() {
    let folder = Folder::new();
    let (expected, store) = (academic(&folder), folder.path("db"));
    fs::remove_file(store.join("lock")).unwrap();
    let before = files(&store);
    for launch in [Threads(2), Threads(3)] {
        assert_eq!(folder.run_on(launch, &ALL).answer(), expected);
        for args in
            [&["stats"][..], &["dump"], &["explain", "-e", EVERY_TRIPLE], &["--read-only"], &["-d", ACADEMIC]]
        {
            folder.run_on(launch, &[args, &["--store", "db"]].concat()).assert_success();
        }
    }
    let engine = read_only(&store, 3).unwrap();
    assert!(engine.update("CLEAR ALL").unwrap_err().to_string().contains("for reading only"));
    assert!(engine.checkpoint().is_err());
    drop(engine);
    assert!(files(&store) == before);
}

#[test]
fn a_folder_that_cannot_be_written_can_be_read() {
    let folder = Folder::new();
    let (expected, store) = (academic(&folder), folder.path("db"));
    let before = files(&store);
    before.keys().for_each(|file| fs::set_permissions(file, Permissions::from_mode(0o444)).unwrap());
    fs::set_permissions(&store, Permissions::from_mode(0o555)).unwrap();
    let run = |args: &[&str]| {
        let (plain, mut command) = (folder.command(Threads(3), args), Command::new("env"));
        // Root ignores file permissions unless it drops this capability.
        if store.metadata().unwrap().uid() == 0 {
            command.args(["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]);
        }
        command.arg(plain.get_program()).args(plain.get_args()).current_dir(folder.path(""));
        Outcome::new(format!("{args:?}"), command.output().unwrap())
    };
    assert_eq!(run(&ALL).answer(), expected);
    run(&["replay", "--store", "db", "--hot-threshold", "1", crate::support::ADVISEES]).assert_success();
    assert!(run(&["--store", "db"]).assert_success().stderr.contains("open for queries only"));
    run(&["update", "--store", "db", "-e", "CLEAR ALL"]).assert_failure(1, "db/lock: Permission denied");
    assert!(files(&store) == before);
    fs::set_permissions(&store, Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn there_is_one_writer_at_a_time_and_any_number_of_readers() {
    let folder = Folder::new();
    let (expected, writer) = (academic(&folder), open(&folder.path("db"), 2));
    let clear = ["update", "--store", "db", "-e", "CLEAR ALL"];
    for launch in Launch::threads_and_mpi() {
        folder.run_on(launch, &clear).assert_failure(1, "db/lock: the store is locked");
    }
    assert!(
        Engine::open(Options::new().store(folder.path("db"))).unwrap_err().to_string().contains("locked")
    );
    folder
        .run_with_input(Threads(2), &["--store", "db"], "CLEAR ALL;\n")
        .assert_failure(1, "for reading only");
    assert_eq!(folder.run(&ALL).answer(), expected);
    drop(writer);
    folder.run(&clear).assert_success();
}

/// Each rank runs in its own folder, which stands in for a host's local disk. `LOCAL` is one path that resolves to a
/// different folder on each rank.
#[test]
#[cfg(target_os = "linux")]
fn partitions_may_lie_on_local_disks_so_long_as_some_rank_can_read_each() {
    const LOCAL: &str = "/proc/self/cwd/db";
    let all = ["query", "--store", LOCAL, "-e", EVERY_TRIPLE];
    let (Some(launch), folder) = (Launch::available([Mpi(3)]).next(), Folder::new()) else { return };
    let run = |hosts: &[&str], args: &[&str]| {
        let plain = folder.command(launch, &[]);
        let launcher: Vec<_> = plain.get_args().take_while(|arg| *arg != "-np").collect();
        let mut command = Command::new(plain.get_program());
        command.args(launcher).env("TMPDIR", folder.path(""));
        for (rank, host) in hosts.iter().enumerate() {
            fs::create_dir_all(folder.path(host)).unwrap();
            command.args((rank > 0).then_some(":")).args(["-np", "1", "-wdir"]).arg(folder.path(host));
            command.arg(env!("CARGO_BIN_EXE_adhash")).args(args);
        }
        Outcome::new(format!("{args:?} on {hosts:?}"), command.output().unwrap())
    };
    run(&["head", "a", "b"], &["load", "--store", LOCAL, ACADEMIC]).assert_success();
    assert_eq!(["head/db", "a/db", "b/db"].map(|disk| files(&folder.path(disk)).len()), [3, 1, 1]);
    let expected = folder.run(&["query", "-d", ACADEMIC, "-e", EVERY_TRIPLE]).answer();
    for hosts in [&["head", "a", "b"][..], &["head", "b", "a"], &["head", "c", "b", "a"]] {
        assert_eq!(run(hosts, &all).answer(), expected, "{hosts:?}");
    }
    let lost = file(&folder.path("b/db"), ".1.part");
    run(&["head", "a", "c"], &all).assert_failure(1, lost.file_name().unwrap().to_str().unwrap());
    fs::rename(&lost, folder.path("head/db").join(lost.file_name().unwrap())).unwrap();
    run(&["head", "a"], &["checkpoint", "--store", LOCAL]).assert_success();
    assert_eq!(["head/db", "a/db"].map(|disk| files(&folder.path(disk)).len()), [3, 1]);
    assert_eq!(run(&["head", "a"], &all).answer(), expected);

    // A relative path is resolved against rank 0's working directory, wherever the other ranks run.
    run(&["head", "a", "b"], &["load", "--store", "shared", ACADEMIC]).assert_success();
    assert_eq!(files(&folder.path("head/shared")).len(), 5);
}

#[test]
fn deleted_data_gives_its_space_back() {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(1));
    let line = |n| format!("<a:s{n}> <a:p{}> \"{:x}\" .\n", n % 100, rng.u128(..));
    let (store, data) =
        (folder.path("db"), folder.write("data.nt", (0..30_000).map(line).collect::<String>()));
    let engine = open(&store, 2);
    engine.load_files([data]).unwrap();
    let full = bytes(&store);
    update(&engine, "DELETE { ?s ?p ?o } WHERE { ?s ?p ?o FILTER(STRENDS(STR(?p), '0')) }");
    engine.checkpoint().unwrap();
    assert!(bytes(&store) < full * 92 / 100, "{} of {full}", bytes(&store));
    // A deletion this large triggers a checkpoint by itself.
    update(&engine, "DELETE { ?s ?p ?o } WHERE { ?s ?p ?o FILTER(?p != <a:p1>) }");
    drop(engine);
    assert!(bytes(&store) < full / 30, "{} of {full}", bytes(&store));
    assert_eq!(ask(&open(&store, 2), EVERY_TRIPLE).len(), 300);
}

#[test]
fn the_log_stays_short() {
    let folder = Folder::new();
    let (store, filler) = (folder.path("db"), "x".repeat(100_000));
    for round in 0..25 {
        // The last update alone exceeds the log's size limit.
        let text = filler.repeat(if round == 24 { 15 } else { 1 });
        update(&open(&store, 2), &format!("INSERT DATA {{ :s :p '{round}{text}' }}"));
        assert!(file(&store, ".log").metadata().unwrap().len() <= 1 << 20, "round {round}");
    }
    assert_eq!(ask(&open(&store, 2), EVERY_TRIPLE).len(), 25);
}
