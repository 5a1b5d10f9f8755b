//! A workload of queries and updates, which tracks the expected data after each update.

use std::collections::BTreeSet;

use fastrand::Rng;
use oxttl::TriGParser;

use super::PREFIX;
use super::command::Folder;
use super::launch::Launch;
use super::oracle::{Expected, Oracle};
use super::random_algebra::Data;
use super::replay::Report;

/// A subject, a predicate, an object and a graph, in N-Quads syntax. The default graph is the empty string.
pub type Quad = [String; 4];

pub fn quads(trig: &str) -> BTreeSet<Quad> {
    let texts = |quad: oxrdf::Quad| {
        let graph =
            if quad.graph_name.is_default_graph() { String::new() } else { quad.graph_name.to_string() };
        [quad.subject.to_string(), quad.predicate.to_string(), quad.object.to_string(), graph]
    };
    TriGParser::new().for_slice(trig).map(|quad| texts(quad.unwrap())).collect()
}

/// Writes quads as TriG. With `GRAPH` as the `keyword`, the text is valid in an update too.
fn block<'a>(quads: impl IntoIterator<Item = &'a Quad>, keyword: &str) -> String {
    let line = |[subject, predicate, object, graph]: &Quad| match graph.as_str() {
        "" => format!("{subject} {predicate} {object} .\n"),
        _ => format!("{keyword} {graph} {{ {subject} {predicate} {object} }}\n"),
    };
    quads.into_iter().map(line).collect()
}

pub fn trig<'a>(quads: impl IntoIterator<Item = &'a Quad>) -> String {
    block(quads, "")
}

pub struct History {
    first: String,
    /// The data after the last entry.
    pub now: BTreeSet<Quad>,
    entries: Vec<(String, Option<Expected>)>,
}

/// The statements of a TriG text that uses the usual prefix.
pub fn quads_of(trig: &str) -> Vec<Quad> {
    quads(&format!("{PREFIX} {trig}")).into_iter().collect()
}

impl History {
    /// A history that starts from a TriG text that uses the usual prefix.
    pub fn of(trig: &str) -> Self {
        Self::new(quads_of(trig).into_iter().collect())
    }

    pub fn new(now: BTreeSet<Quad>) -> Self {
        Self { first: trig(&now), now, entries: Vec::new() }
    }

    pub fn change(&mut self, deleted: &[Quad], inserted: &[Quad]) {
        let [gone, new] = [deleted, inserted].map(|quads| block(quads, "GRAPH"));
        self.entries.push((format!("DELETE DATA {{\n{gone}}} ; INSERT DATA {{\n{new}}}"), None));
        deleted.iter().for_each(|quad| _ = self.now.remove(quad));
        self.now.extend(inserted.iter().cloned());
    }

    /// Asks each of `queries`, which the usual prefix is put before, this many `times` in a row.
    pub fn ask_all(&mut self, queries: &[impl AsRef<str>], times: usize) {
        let oracle = Oracle::new(&trig(&self.now));
        for query in queries {
            let case = oracle.expect(&format!("{PREFIX} {}", query.as_ref()));
            (0..times).for_each(|_| self.ask(&case));
        }
    }

    pub fn ask(&mut self, case: &Expected) {
        self.entries.push((case.query.clone(), Some(case.clone())));
    }

    /// Replays the workload, and asserts every answer. The returned report leaves out the updates.
    #[track_caller]
    pub fn assert_answers(&self, launch: Launch, options: &[&str], context: &str) -> Report {
        let folder = Folder::new();
        folder.write("data.trig", &self.first);
        let texts = self.entries.iter().map(|(text, _)| format!("{text}\n#EOQ#\n"));
        folder.write("history.txt", texts.collect::<String>());
        let args = [&["-d", "data.trig", "--results", "answers", "history.txt"], options].concat();
        let mut report = folder.replay(launch, &args);
        for (number, (_, case)) in (1..).zip(&self.entries) {
            if let Some(case) = case {
                let context = format!("{context}, entry {number}, {options:?} on {launch:?}");
                case.assert_met_by(&folder.answer("answers", number), &context);
            }
        }
        let mut entries = self.entries.iter();
        report.queries.retain(|_| entries.next().unwrap().1.is_some());
        report
    }
}

/// Makes a workload of random queries over the whole algebra, each run twice in every round between random updates.
/// Also returns whether the queries need `--union-default-graph`.
pub fn random_history(seed: u64) -> (History, bool) {
    let rng = &mut Rng::with_seed(seed);
    let (triples, is_union) = ([25, 40, 70][seed as usize % 3], seed % 4 == 3);
    let data = Data::random(rng, triples, false);
    let (mut history, mut queries) = (History::new(quads(&data.trig)), Vec::new());
    for round in 0..3 {
        let oracle = Oracle::new(&trig(&history.now)).unoptimised();
        let oracle = if is_union { oracle.with_union_default_graph() } else { oracle };
        while queries.len() < 40 {
            let text = data.query(rng).text;
            queries.extend(
                oracle.expect_at_most(&text, 500).filter(|case| case.rows > 0).map(|case| case.query),
            );
        }
        for case in queries.iter().filter_map(|query| oracle.expect_at_most(query, 1000)) {
            (0..2).for_each(|_| history.ask(&case));
        }
        // The oracle needs the subjects that queries name to stay in the graph.
        let may_go = |quad: &&Quad| {
            history.now.iter().any(|other| other < *quad && other[0] == quad[0] && other[3] == quad[3])
        };
        let deleted: Vec<Quad> = rng.choose_multiple(history.now.iter().filter(may_go).cloned(), 2 * round);
        let others = quads(&Data::random(rng, triples, false).trig);
        history.change(&deleted, &rng.choose_multiple(others, 5));
    }
    (history, is_union)
}
