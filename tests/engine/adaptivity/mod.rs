//! Adapting to the workload saves traffic, stays within its budget, and never changes an answer.

mod background;
mod filters;
mod molecules;
mod paper;
mod policy;
mod random;
mod text;
mod visible;

use std::collections::HashMap;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::replay::{Mode, Report};

/// [`LIKES`] and [`VISITS`] both have the shop as their core, and need equally many copies on every worker.
const LIKES: &str = "SELECT * { ?fan :likes ?shop . ?shop :offers ?item }";
const VISITS: &str = "SELECT * { ?fan :visits ?shop . ?shop :offers ?item }";

/// Test data in `market.ttl`: shops, each with its own fans and items. A fan likes and visits its shop, and is in one
/// of four groups.
struct Market {
    folder: Folder,
    oracle: Oracle,
}

impl Market {
    const WORKERS: usize = 2;

    fn small() -> Self {
        Self::new(60, 10, 3)
    }

    fn new(shops: usize, fans: usize, items: usize) -> Self {
        let mut data = format!("{PREFIX}\n");
        for shop in 0..shops {
            data.extend((0..fans).map(|fan| {
                format!(":f{shop}_{fan} :likes :s{shop} ; :visits :s{shop} ; :group :g{} .\n", fan % 4)
            }));
            data.extend((0..items).map(|item| format!(":s{shop} :offers :i{shop}_{item} .\n")));
        }
        let folder = Folder::new();
        folder.write("market.ttl", &data);
        Self { folder, oracle: Oracle::new(&data) }
    }

    /// Replays `queries`, and checks every answer.
    #[track_caller]
    fn replay(&self, threshold: &str, budget: &str, queries: &[impl AsRef<str>]) -> Report {
        let mut known = HashMap::new();
        let cases = queries.iter().map(AsRef::as_ref).map(|query| {
            known.entry(query).or_insert_with(|| self.oracle.expect(&format!("{PREFIX} {query}"))).clone()
        });
        let options = ["-d", "market.ttl", "--hot-threshold", threshold, "--replica-budget", budget];
        self.folder.assert_answers(Threads(Self::WORKERS), &options, &cases.collect::<Vec<_>>())
    }

    /// A budget that holds the copies of [`LIKES`] or those of [`VISITS`], but not both.
    fn budget_for_one(&self) -> String {
        let report = self.replay("1", "1000%", &["ASK { ?fan :likes ?shop . ?shop :offers ?item }"]);
        let shares = report.peak_replica_triples.iter().zip(&report.worker_triples);
        let largest = shares.map(|(&copies, &own)| copies as f64 / own as f64).fold(0.0, f64::max);
        assert!(largest > 0.0, "nothing was copied:\n{}", report.log);
        format!("{}%", largest * 150.0)
    }
}

/// A letter for each query: `D` for distributed mode, and `p` for parallel mode, which must send no join bytes.
#[track_caller]
fn modes(report: &Report) -> String {
    assert!(report.queries.iter().all(|run| run.mode == Mode::Distributed || run.join_bytes == 0));
    report.queries.iter().map(|run| if run.mode == Mode::Parallel { 'p' } else { 'D' }).collect()
}
