//! Layouts made at load time save traffic from the first query on, and never change an answer.

mod advice;
mod lubm;
mod maintenance;
mod options;
mod papers;
pub mod random;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::replay::Mode;

const WORKERS: usize = 3;

/// Test data in `campus.ttl`: students with an advisor, a course and a name, and professors who teach and work for a
/// department.
struct Campus {
    folder: Folder,
    oracle: Oracle,
}

impl Campus {
    fn new() -> Self {
        let mut data = format!("{PREFIX}\n");
        for student in 0..90 {
            let (professor, course) = (student / 3, student / 3 * 2 + student % 3);
            data += &format!(
                ":s{student} a :Student ; :advisor :p{professor} ; :takes :c{course} ; :name 'n{}' .\n",
                student % 40
            );
        }
        for professor in 0..30 {
            let (department, course) = (professor / 2, professor * 2);
            data +=
                &format!(":p{professor} a :Professor ; :worksFor :d{department} ; :teaches :c{course} .\n");
            data += &format!(
                ":c{course} a :Course . :d{department} a :Department ; :partOf :u{} .\n",
                department / 5
            );
            data += &format!(
                ":book{professor} :author :p{professor} ; :name 'n{professor}' . :u{} :rank 1 .\n",
                department / 5
            );
        }
        let folder = Folder::new();
        folder.write("campus.ttl", &data);
        Self { folder, oracle: Oracle::new(&data) }
    }

    /// Checks the answers to `patterns`, and returns one letter for each: `p` if it ran without join traffic, else `D`.
    #[track_caller]
    fn modes(&self, options: &str, patterns: &[&str]) -> String {
        let cases: Vec<_> =
            patterns.iter().map(|it| self.oracle.expect(&format!("{PREFIX} SELECT * {{ {it} }}"))).collect();
        assert!(cases.iter().all(|case| case.rows > 0));
        let options: Vec<&str> = "-d campus.ttl --adapt off".split(' ').chain(options.split(' ')).collect();
        let runs = self.folder.assert_answers(Threads(WORKERS), &options, &cases).queries;
        runs.iter()
            .map(|run| if run.mode == Mode::Parallel && run.join_bytes == 0 { 'p' } else { 'D' })
            .collect()
    }

    #[track_caller]
    fn run(&self, options: &str, args: &[&str]) -> crate::support::command::Outcome {
        let options = "-d campus.ttl".split(' ').chain(options.split_whitespace());
        self.folder.run_on(Threads(WORKERS), &args.iter().copied().chain(options).collect::<Vec<_>>())
    }

    #[track_caller]
    fn explain(&self, options: &str, pattern: &str) -> String {
        self.run(options, &["explain", "-e", &format!("{PREFIX} SELECT * {{ {pattern} }}")]).text()
    }
}

const TWO_HOPS: &str = "?s :advisor ?p . ?p :worksFor ?d";
const THREE_HOPS: &str = "?s :advisor ?p . ?p :worksFor ?d . ?d :partOf ?u";
/// A pattern with two source vertices: no vertex has a path to all the others.
const TWO_SOURCES: &str = "?s :advisor ?p . ?b :author ?p";
