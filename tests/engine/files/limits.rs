//! A load that exceeds a limit ends with one clear error. Under `mpirun` that ends the job; a library engine stays
//! usable.

use std::env;
use std::process::Command;

use adhash::{Engine, ErrorKind, Options};

use super::{description, dumped, gzip};
use crate::support::answer::Answer;
use crate::support::command::{Folder, Outcome};
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::Oracle;
use crate::support::{EVERY_TRIPLE, numbered_lines};

const DEEPEST: usize = 4096;
const CEILING: &str = "ADHASH_LOAD_MEMORY";

/// Asserts that loading the file `name` exceeds a limit, and that `engine` keeps its data and can load more.
#[track_caller]
fn assert_engine_goes_on(engine: &Engine, folder: &Folder, name: &str, message: &str) {
    let lines = numbered_lines(20);
    engine.load_files([folder.write("before.nt", lines[..10].concat())]).unwrap();
    let error = engine.load_files([folder.path(name)]).unwrap_err();
    assert!(error.kind() == ErrorKind::Limit && error.to_string().contains(message), "{error}");
    engine.load_files([folder.write("after.nt", lines[10..].concat())]).unwrap();
    let answer = Answer::from_library(engine.query(EVERY_TRIPLE).unwrap());
    Oracle::new(&lines.concat()).expect(EVERY_TRIPLE).assert_met_by(&answer, name);
}

#[track_caller]
fn assert_trips(name: &str, content: impl AsRef<[u8]>, message: &str) {
    let (folder, message) = (Folder::new(), format!("{name}, {message}"));
    folder.write(name, content);
    for launch in Launch::available([Mpi(4)]) {
        let args = ["dump", "--lenient", "--max-statement-size", "2MiB", "-d", name];
        assert_eq!(folder.run_on(launch, &args).assert_failure(1, &message).stdout, "");
    }
    let engine = Engine::open(Options::new().workers(3).max_statement_size("2MiB").unwrap()).unwrap();
    assert_engine_goes_on(&engine, &folder, name, &message);
}

#[test]
fn a_statement_has_a_longest_length() {
    let (lines, long) = (numbered_lines(20_000).concat(), "x".repeat(5 << 20));
    let at = |line: usize| format!("line {line}: a statement is longer than 2.0 MiB");
    let data = format!("{lines}<a:s> <a:p> \"{long}\" .\n{lines}");
    // A worker finds the long statement in the plain N-Triples file. The coordinator finds it in the other formats.
    assert_trips("a.nt", &data, &at(20_001));
    assert_trips("a.nt.gz", gzip(data.as_bytes()), &at(20_001));
    assert_trips("no-line-end.nt", &long, &at(1));
    assert_trips("a.ttl", format!("{lines}\n<a:s> <a:p> '''never closed\n{}", lines.repeat(4)), &at(20_002));
    assert_trips("a.rdf", description(&format!("\n<p>{long}</p>")), &at(3));
    assert_trips("a.jsonld", format!("[{{}},\n{{\"a:p\": \"{long}\"}}]"), &at(2));
    Folder::new().run(&["stats", "--max-statement-size", "10"]).assert_failure(2, "at least 1MiB");
}

#[test]
fn nesting_has_a_greatest_depth() {
    let nest =
        |open: &str, inner: &str, close: &str, depth| open.repeat(depth) + inner + &close.repeat(depth);
    let files = |depth: usize| {
        [
            ("a.ttl", format!("\n<a:s> <a:p> {} .", nest("[ <a:p> ", "1", "]", depth)), depth + 1),
            ("a.trig", format!("{{\n<a:s> <a:p> {} }}", nest("(", "1", ")", depth)), 2 * depth + 1),
            ("a.rdf", description(&nest("<p rdf:parseType='Resource'>", "", "</p>", depth - 2)), depth - 2),
            ("a.jsonld", format!("\n{}", nest("{\"a:p\":", "1", "}", depth)), depth),
        ]
    };
    let folder = Folder::new();
    for (name, text, triples) in files(DEEPEST) {
        folder.write(name, text);
        assert_eq!(dumped(&folder.run(&["dump", "-d", name])).len(), triples, "{name}");
    }
    for depth in [DEEPEST + 1, 50_000] {
        for ((name, text, _), what) in
            files(depth).into_iter().zip(["brackets", "brackets", "elements", "objects and arrays"])
        {
            assert_trips(name, text, &format!("line 2: {what} are nested more than {DEEPEST} deep"));
        }
    }
}

#[test]
fn entities_cannot_blow_a_small_file_up() {
    let document =
        |entities: &str, body: &str| format!("<!DOCTYPE rdf:RDF [{entities}]>{}", description(body));
    let levels: String =
        (1..10).map(|n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10))).collect();
    let wide = format!("<!ENTITY e '{}'>", "x".repeat(100_000));
    let bombs = [
        document(&format!("<!ENTITY e0 'ha'>{levels}"), "<p>&e9;</p>"),
        document(&format!("<!ENTITY e0 ''>{levels}"), "<p r='&e9;'/>"),
        document("<!ENTITY e '&e;'>", "<p>&e;</p>"),
        document(&wide, &"<p>&e;</p>".repeat(1000)),
    ];
    let folder = Folder::new();
    for bomb in &bombs {
        folder.write("a.rdf", bomb);
        for launch in Launch::threads_and_mpi() {
            folder
                .run_on(launch, &["stats", "-d", "a.rdf"])
                .assert_failure(1, "a.rdf, line 2: entities expand to more");
        }
    }
    assert_engine_goes_on(&Engine::open(Options::new()).unwrap(), &folder, "a.rdf", "entities expand");

    // These entities expand to more than the fixed allowance, but in proportion to the file's size, so the file loads.
    let namespace = format!("<!ENTITY e 'http://example.org/{}#'>", "long/".repeat(30));
    let body: String = (0..60_000).map(|n| format!("<p rdf:resource='&e;{n}'/>")).collect();
    folder.write("a.rdf", document(&namespace, &body));
    assert_eq!(folder.run(&["stats", "--json", "-d", "a.rdf"]).json()["triples"], 60_000);
}

/// Writes a small Turtle file that expands to about 200 MB of distinct text.
fn write_bulky_data(folder: &Folder) {
    let prefix = format!("PREFIX : <a:{}>\n", "x".repeat(1000));
    folder.write(
        "bulky.ttl",
        prefix + &(0..200_000).map(|n| format!("<a:s> <a:p> :{n} .\n")).collect::<String>(),
    );
}

fn run_with_ceiling(folder: &Folder, launch: Launch, ceiling: &str, name: &str) -> Outcome {
    let output =
        folder.command(launch, &["stats", "--json", "-d", name]).env(CEILING, ceiling).output().unwrap();
    Outcome::new(format!("{name} within {ceiling}"), output)
}

#[test]
fn one_rank_that_runs_out_of_memory_ends_the_load() {
    let folder = Folder::new();
    write_bulky_data(&folder);
    folder.write("small.nt", numbered_lines(1000).concat());
    for launch in Launch::available([Mpi(4), Threads(3)]) {
        run_with_ceiling(&folder, launch, "2:64MiB", "bulky.ttl")
            .assert_failure(1, "does not fit in memory: rank 2 ");
        assert_eq!(run_with_ceiling(&folder, launch, "2:64MiB", "small.nt").json()["triples"], 1000);
    }
    assert_eq!(run_with_ceiling(&folder, Threads(2), "8GiB", "bulky.ttl").json()["triples"], 200_000);
    run_with_ceiling(&folder, Threads(2), "much", "bulky.ttl").assert_failure(2, "must be SIZE or RANK:SIZE");
}

#[test]
fn memory_is_watched_while_indexes_are_built() {
    // A pair of small integers takes three bytes while it is staged, and eight while it is sorted.
    let objects: String = (1..1000).map(|n| format!(",{n}")).collect();
    let folder = Folder::new();
    folder.write("a.ttl", format!("<a:hub> <a:p> 0{objects} .\n#{}\n", " ".repeat(40_000)).repeat(8000));
    for launch in Launch::available([Mpi(2)]) {
        // This message names no file, which shows that the error came after reading.
        let message = "error: the data does not fit in memory: rank 1 ";
        run_with_ceiling(&folder, launch, "1:120MiB", "a.ttl").assert_failure(1, message);
    }
}

/// The memory ceiling applies to a whole process, so the test runs itself again in a child process.
#[test]
fn an_engine_answers_rightly_after_a_load_that_did_not_fit() {
    if env::var_os(CEILING).is_none() {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut again = Command::new(env::current_exe().unwrap());
        let output = again.args(["--exact", &name]).env(CEILING, "2:96MiB").output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        return assert!(output.status.success() && said.contains(" 1 passed"), "{said}");
    }
    let folder = Folder::new();
    write_bulky_data(&folder);
    let engine = Engine::open(Options::new().workers(3)).unwrap();
    assert_engine_goes_on(&engine, &folder, "bulky.ttl", "does not fit in memory: rank 2 ");
}
