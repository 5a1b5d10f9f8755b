//! Runs many queries on one launch and one load, through `adhash replay`.

use oxrdfio::RdfFormat;
use serde::Deserialize;

use super::answer::Answer;
use super::command::Folder;
use super::launch::Launch;
use super::oracle::Expected;

/// Options under which a query that is run twice reads copies the second time, if copies can help it.
pub const ADAPT_AT_ONCE: [&str; 4] = ["--hot-threshold", "1", "--replica-budget", "1GiB"];

/// Options under which even the smallest query is split among three threads of each worker.
pub const TINY_MORSELS: [&str; 4] = ["--threads", "3", "--morsel-rows", "1"];

/// The JSON that `--report` writes. Scripts rely on every one of these fields.
#[derive(Debug, Deserialize)]
pub struct Report {
    pub workers: usize,
    pub threads: usize,
    pub triples: u64,
    pub worker_triples: Vec<u64>,
    pub load_seconds: f64,
    pub resident_bytes: u64,
    pub peak_replica_triples: Vec<u64>,
    pub peak_replica_use: Vec<u64>,
    pub replica_caps: Vec<u64>,
    pub queries: Vec<Run>,
    /// The replay's standard error, which is not part of the JSON.
    #[serde(skip)]
    pub log: String,
}

impl Report {
    /// How many lines of the log begin with `start`.
    pub fn logged(&self, start: &str) -> usize {
        self.log.lines().filter(|line| line.starts_with(start)).count()
    }
}

#[derive(Debug, Deserialize)]
pub struct Run {
    pub name: String,
    pub rows: usize,
    pub inserted: u64,
    pub deleted: u64,
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub mode: Mode,
    pub rounds: usize,
    pub join_bytes: u64,
    pub text_bytes: u64,
    pub exchange_bytes: u64,
    pub result_bytes: u64,
    pub request_bytes: u64,
    pub messages: u64,
    pub used_copies: bool,
    pub used_filters: bool,
    pub used_cached_plan: bool,
    pub rows_read: u64,
    pub filter_bytes: Vec<u64>,
    pub adapt_seconds: f64,
    pub adapt_bytes: u64,
    pub replica_triples: Vec<u64>,
    pub replica_texts: u64,
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Parallel,
    Distributed,
}

impl Folder {
    /// Runs `adhash replay ARGS`, which must succeed, and returns its report.
    #[track_caller]
    pub fn replay(&self, launch: Launch, args: &[&str]) -> Report {
        let outcome = self.run_on(launch, &[&["replay", "--report", "report.json"], args].concat());
        let report = Report { log: outcome.assert_success().stderr.clone(), ..self.report("report.json") };
        assert_eq!(report.workers, launch.workers(), "{launch:?}");
        report
    }

    /// Replays the queries of `cases`, with `args` for the data and the options, and asserts every answer.
    #[track_caller]
    pub fn assert_answers(&self, launch: Launch, args: &[&str], cases: &[Expected]) -> Report {
        self.write(
            "cases.txt",
            cases.iter().map(|case| format!("{}\n#EOQ#\n", case.query)).collect::<String>(),
        );
        // An earlier run's answers must not pass for this one's.
        _ = std::fs::remove_dir_all(self.path("answers"));
        _ = std::fs::remove_file(self.path("report.json"));
        let replay = ["replay", "--report", "report.json", "--results", "answers", "cases.txt"];
        let outcome = self.run_on(launch, &[&replay, args].concat());
        let context = format!("{args:?} on {launch:?}");
        let written = std::fs::read_to_string(self.path("report.json")).unwrap_or_default();
        // An error names only a line of the workload, so show the query.
        if let Ok(Report { queries, .. }) = serde_json::from_str(&written) {
            for (case, run) in cases.iter().zip(queries) {
                assert_eq!(run.error, None, "{context}\n{}", case.query);
            }
        }
        let report = Report { log: outcome.assert_success().stderr.clone(), ..self.report("report.json") };
        assert_eq!((report.workers, report.queries.len()), (launch.workers(), cases.len()), "{context}");
        for (number, (case, run)) in (1..).zip(cases.iter().zip(&report.queries)) {
            case.assert_met_by(&self.answer("answers", number), &context);
            assert_eq!(run.rows, case.rows, "the report's rows, {context}\n{}", case.query);
        }
        report
    }

    /// Reads the rows or graph that `--results FOLDER` wrote for an entry. Entries count from 1.
    pub fn answer(&self, folder: &str, number: usize) -> Answer {
        let graph = format!("{folder}/{number}.nt");
        if self.path(&graph).exists() {
            return Answer::parse_graph(&self.read(&graph), RdfFormat::NTriples);
        }
        Answer::from_tsv(&self.read(&format!("{folder}/{number}.tsv")))
    }

    pub fn report(&self, name: &str) -> Report {
        serde_json::from_str(&self.read(name)).unwrap()
    }
}
