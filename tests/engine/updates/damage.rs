//! A damaged store is refused with the name of the damaged file, and is left unchanged.

use std::fs;
use std::path::{Path, PathBuf};

use adhash::{Engine, Options};

use super::{ask, copy_folder, file, files, open, read_only, update};
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::{ACADEMIC, EVERY_TRIPLE};

/// Makes a store with 14 triples in two partitions, and two more in two records of its cleanly closed log.
fn store(folder: &Folder) -> PathBuf {
    let engine = open(&folder.path("db"), 2);
    engine.load_files([ACADEMIC]).unwrap();
    (1..=2).for_each(|n| _ = update(&engine, &format!("INSERT DATA {{ :s :p {n} }}")));
    folder.path("db")
}

#[track_caller]
fn assert_refused(store: &Path, culprit: &Path, words: &str) {
    let before = files(store);
    for (workers, read_only) in [(2, false), (3, true)] {
        let outcome = Engine::open(Options::new().workers(workers).store(store).read_only(read_only));
        let error = outcome.expect_err(&format!("{} passes", culprit.display())).to_string();
        assert!(error.contains(culprit.to_str().unwrap()) && error.contains(words), "{error}");
    }
    assert!(files(store) == before, "the store has changed");
}

#[test]
fn a_wrong_bit_anywhere_is_found() {
    let folder = Folder::new();
    let store = store(&folder);
    for ending in ["manifest", ".0.part", ".1.part", ".log"] {
        let path = file(&store, ending);
        let good = fs::read(&path).unwrap();
        let len = good.len();
        for at in (0..len).step_by(len / 16).chain([len - 1]) {
            let mut bad = good.clone();
            bad[at] ^= 0x10;
            fs::write(&path, bad).unwrap();
            assert_refused(&store, &path, "damaged");
        }
        fs::write(&path, good).unwrap();
    }
    assert_eq!(ask(&open(&store, 2), EVERY_TRIPLE).len(), 16);
}

#[test]
fn a_file_that_is_missing_empty_or_anothers_is_named() {
    let (folder, other) = (Folder::new(), Folder::new());
    let stores = [store(&folder), store(&other)];
    for (ending, stranger) in
        [("manifest", ".log"), (".0.part", ".1.part"), (".1.part", ".0.part"), (".log", ".log")]
    {
        let path = file(&stores[0], ending);
        let good = fs::read(&path).unwrap();
        fs::remove_file(&path).unwrap();
        assert_refused(&stores[0], &path, "");
        for bad in [Vec::new(), good[..20].to_vec(), fs::read(file(&stores[1], stranger)).unwrap()] {
            fs::write(&path, bad).unwrap();
            assert_refused(&stores[0], &path, "damaged");
        }
        fs::write(&path, good).unwrap();
    }
}

#[test]
fn a_torn_last_record_is_dropped_and_the_log_goes_on() {
    let (folder, crashed) = (Folder::new(), Folder::new());
    let engine = open(&store(&folder), 2);
    let whole = fs::read(file(&folder.path("db"), ".log")).unwrap().len();
    update(&engine, "INSERT DATA { :s :p 3, 4 }");
    let (store, log) = (crashed.path("db"), fs::read(file(&folder.path("db"), ".log")).unwrap());
    let zeroed = [&log[..whole], &[0; 40], &log[whole + 40..]].concat();
    for torn in [&log[..whole + 1], &log[..whole + 32], &log[..log.len() - 1], &zeroed] {
        copy_folder(&folder.path("db"), &store);
        fs::write(file(&store, ".log"), torn).unwrap();
        let before = files(&store);
        assert_eq!(ask(&read_only(&store, 3).unwrap(), EVERY_TRIPLE).len(), 16);
        assert!(files(&store) == before);
        assert_eq!(update(&open(&store, 2), "INSERT DATA { :s :p 3 }"), (1, 0));
        assert_eq!(ask(&open(&store, 2), EVERY_TRIPLE).len(), 17);
    }
}

#[test]
fn a_log_that_has_lost_more_than_a_crash_can_tear_is_damaged() {
    let (folder, crashed) = (Folder::new(), Folder::new());
    let store = store(&folder);
    let path = file(&store, ".log");
    let closed = fs::read(&path).unwrap();
    let zeroed_from = |log: &[u8], at: usize| [&log[..at], &vec![0; log.len() - at]].concat();
    for bad in [closed[..32].to_vec(), closed[..closed.len() - 1].to_vec(), zeroed_from(&closed, 32)] {
        fs::write(&path, bad).unwrap();
        assert_refused(&store, &path, "damaged");
    }
    fs::write(&path, &closed).unwrap();

    // Even in a log that was never closed, a record's header shows that the damaged record was not the last.
    let engine = open(&store, 2);
    (3..=4).for_each(|n| _ = update(&engine, &format!("INSERT DATA {{ :s :p {n} }}")));
    copy_folder(&store, &crashed.path("db"));
    let copy = file(&crashed.path("db"), ".log");
    fs::write(&copy, zeroed_from(&fs::read(&path).unwrap(), closed.len() + 40)).unwrap();
    assert_refused(&crashed.path("db"), &copy, "damaged");
}

#[test]
fn a_newer_format_is_refused() {
    let folder = Folder::new();
    let store = store(&folder);
    folder.write("db/manifest", "adhash store, format 999\nwhatever that holds");
    assert_refused(&store, &store.join("manifest"), "format 999");
}

#[test]
fn a_folder_that_is_no_store_is_left_alone() {
    let folder = Folder::new();
    folder.write("notes/todo.txt", "buy milk");
    assert_refused(&folder.path("notes"), &folder.path("notes"), "no store");
    let manifest = folder.write("notes/manifest", "crates of apples: 3");
    assert_refused(&folder.path("notes"), &manifest, "not one of an adhash store");
    folder.run(&["load", "--store", "notes/todo.txt", ACADEMIC]).assert_failure(1, "notes/todo.txt: ");
    for command in ["stats", "checkpoint"] {
        folder.run(&[command, "--store", "typo"]).assert_failure(1, "typo: ");
    }
    assert!(!folder.path("typo").exists());
}

#[test]
fn the_command_names_a_damaged_partition_once_and_ends() {
    let folder = Folder::new();
    let partition = file(&store(&folder), ".1.part");
    fs::write(&partition, "rust").unwrap();
    for launch in Launch::threads_and_mpi() {
        folder.run_on(launch, &["--store", "db"]).assert_failure(1, ".1.part: the store is damaged");
    }
}

#[test]
fn damaged_patterns_cost_only_speed() {
    let folder = Folder::new();
    store(&folder);
    folder.write("db/patterns", "rust");
    let outcome = folder.run(&["query", "--store", "db", "-e", EVERY_TRIPLE]);
    assert_eq!(outcome.answer().len(), 16);
    assert!(outcome.stderr.contains("db/patterns"), "{}", outcome.stderr);
}

#[test]
fn partitions_that_have_other_statements_than_the_manifest_says_are_refused() {
    let folder = Folder::new();
    let (store, manifest) = (store(&folder), folder.read("db/manifest"));
    let text =
        manifest.rsplit_once("checksum ").unwrap().0.replace("\"statements\": 14", "\"statements\": 15");
    folder.write(
        "db/manifest",
        format!("{text}checksum {:016x}\n", xxhash_rust::xxh3::xxh3_64(text.as_bytes())),
    );
    assert_refused(&store, &store, "have 14 statements, and should have 15");
}
