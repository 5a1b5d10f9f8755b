//! The recorded answers on the large data sets: row counts from `expected-rows.tsv` in the test data, and digests of
//! Oxigraph's rows from `tests/digests`. `record.py` there defines the canonical form that is hashed.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::answer::Answer;
use super::command::Folder;
use super::environment::test_data;
use super::replay::Report;

const DIGESTS: &str = include_str!("../../digests/answers.tsv");

/// The recorded answers to one folder of queries on one data set, by the name of the query's file.
pub struct RecordedAnswers(BTreeMap<String, RecordedAnswer>);

struct RecordedAnswer {
    rows: usize,
    is_ordered: bool,
    /// The SHA-256 of the rows; `None` if a LIMIT without ORDER BY may keep any rows.
    digest: Option<String>,
}

impl RecordedAnswers {
    /// Reads the entries for a data set and a folder of queries. Without the test data, reports a skip.
    pub fn read(data: &str, queries: &str) -> Option<Self> {
        let counts = std::fs::read_to_string(test_data("data/expected-rows.tsv")?).unwrap();
        let start = format!("{data}\tqueries/{queries}/");
        let entries = |table: &str| -> BTreeMap<String, String> {
            let lines = table.lines().filter_map(|line| line.strip_prefix(&start)?.split_once('\t'));
            lines.map(|(name, rest)| (name.into(), rest.into())).collect()
        };
        let (counts, digests) = (entries(&counts), entries(DIGESTS));
        assert!(!counts.is_empty(), "no counts are listed for {queries} on {data}");
        let answers = counts.into_iter().map(|(name, rows)| {
            let entry =
                digests.get(&name).unwrap_or_else(|| panic!("no digest is listed for {name} on {data}"));
            let (compare, digest) = entry.split_once('\t').unwrap();
            let digest = (compare != "count").then(|| digest.to_owned());
            (name, RecordedAnswer { rows: rows.parse().unwrap(), is_ordered: compare == "sequence", digest })
        });
        Some(Self(answers.collect()))
    }

    /// Asserts that a replay ran just these queries, and that `--results answers` wrote their recorded answers.
    #[track_caller]
    pub fn assert_met_by(&self, report: &Report, folder: &Folder, context: &str) {
        let rows: BTreeMap<_, _> = report.queries.iter().map(|run| (&run.name, run.rows)).collect();
        let expected: BTreeMap<_, _> = self.0.iter().map(|(name, answer)| (name, answer.rows)).collect();
        assert_eq!(rows, expected, "{context}");
        for (number, run) in (1..).zip(&report.queries) {
            let (answer, recorded) = (folder.answer("answers", number), &self.0[&run.name]);
            assert_eq!(answer.len(), recorded.rows, "{}, {context}", run.name);
            if let Some(expected) = &recorded.digest {
                let first_rows: Vec<_> = answer.sequence().into_iter().take(5).collect();
                let actual = digest(&answer, recorded.is_ordered);
                assert_eq!(&actual, expected, "{}, {context}, starts with {first_rows:?}", run.name);
            }
        }
    }
}

fn digest(answer: &Answer, is_ordered: bool) -> String {
    let Answer::Rows { variables, rows: sorted, .. } = answer else { panic!("{answer:?} has no rows") };
    let rows = if is_ordered { answer.sequence() } else { sorted.iter().collect() };
    let mut hasher = Sha256::new();
    for line in [variables].into_iter().chain(rows) {
        hasher.update(line.join("\t") + "\n");
    }
    hex::encode(hasher.finalize())
}

#[test]
fn a_digest_depends_on_every_value_and_on_order_only_if_asked() {
    let of = |tsv, is_ordered| digest(&Answer::from_tsv(tsv), is_ordered);
    assert_eq!(of("?a\t?n\n1\t2\n3\t4\n", false), of("?n\t?a\n4\t3\n2\t1\n", false));
    assert_ne!(of("?n\n1\n2\n", true), of("?n\n2\n1\n", true));
    assert_ne!(of("?n\n41\n", false), of("?n\n42\n", false));
    assert_ne!(of("?a\t?b\n1\t\n", false), of("?a\t?b\n\t1\n", false));
}
