//! Answers stay correct while copies are made and evicted in the background. Unlike `replay`, the library never waits
//! for a redistribution.

use std::path::Path;
use std::sync::{Condvar, Mutex, MutexGuard, Once};
use std::time::Duration;

use adhash::{Engine, Options, Row};

use super::random::workload;
use super::{LIKES, Market, VISITS};
use crate::support::PREFIX;
use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::oracle::Oracle;

/// The captured log, which is the library's only sign of adaptation. Every engine in the process writes to it, so each
/// test looks for predicates that only its own data has.
struct Log {
    lines: Mutex<Vec<String>>,
    grown: Condvar,
}

static LOG: Log = Log { lines: Mutex::new(Vec::new()), grown: Condvar::new() };

impl log::Log for Log {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.lines().push(record.args().to_string());
        self.grown.notify_all();
    }

    fn flush(&self) {}
}

impl Log {
    fn lines(&self) -> MutexGuard<'_, Vec<String>> {
        self.lines.lock().unwrap()
    }

    fn count(&self, event: &str, predicate: &str) -> usize {
        self.lines().iter().filter(|line| line.starts_with(event) && line.contains(predicate)).count()
    }

    /// Waits for a log line about `predicate` that starts with `event`. The timeout only turns a hang into a failure.
    #[track_caller]
    fn wait_for(&self, event: &str, predicate: &str) {
        let is_absent = |lines: &mut Vec<String>| {
            !lines.iter().any(|line| line.starts_with(event) && line.contains(predicate))
        };
        let waited =
            self.grown.wait_timeout_while(self.lines(), Duration::from_secs(600), is_absent).unwrap().1;
        assert!(!waited.timed_out(), "{predicate} was never {event}");
    }
}

/// Opens an engine on which one query makes a pattern hot.
fn open(workers: usize, budget: &str, data: &Path) -> Engine {
    static LISTEN: Once = Once::new();
    LISTEN.call_once(|| {
        log::set_logger(&LOG).unwrap();
        log::set_max_level(log::LevelFilter::Info);
    });
    let options = Options::new().workers(workers).hot_threshold("1").unwrap().replica_budget(budget).unwrap();
    let engine = Engine::open(options).unwrap();
    engine.load_files([data]).unwrap();
    engine
}

fn answer(engine: &Engine, query: &str) -> Answer {
    Answer::from_library(engine.query(query).unwrap())
}

#[test]
fn threads_get_the_oracles_answers_while_copies_come_and_go() {
    let folder = Folder::new();
    for (seed, workers) in (500..509).zip([2, 3, 7].into_iter().cycle()) {
        let (data, mut cases) = workload(seed);
        // The renamed predicates identify this test in the log. They appear in answers too, so the oracle is rebuilt.
        let rename = |text: &str| text.replace("example.org/p", "example.org/busy");
        let (data, oracle) = (rename(&data), Oracle::new(&rename(&data)));
        cases.iter_mut().for_each(|case| *case = oracle.expect(&rename(&case.query)));
        let engine = open(workers, "100%", &folder.write("graph.nt", data));
        let run = || {
            for case in &cases {
                case.assert_met_by(&answer(&engine, &case.query), &format!("seed {seed}, {workers} workers"));
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(run)));
    }
    let counts = ["redistributed", "evicted"].map(|event| LOG.count(event, "busy"));
    assert!(counts.iter().all(|&count| count >= 10), "too few redistributions and evictions: {counts:?}");
}

#[test]
fn half_read_rows_keep_their_evicted_copies_and_the_newcomer_waits_for_the_room() {
    // The result overflows the buffers between the workers and the reader, so some copies are still unread.
    let market = Market::new(20, 160, 160);
    let engine = open(Market::WORKERS, &market.budget_for_one(), &market.folder.path("market.ttl"));
    let few = |predicate: &str| {
        let query = format!("{PREFIX} SELECT DISTINCT ?fan {{ ?fan :{predicate} ?shop . ?shop :offers [] }}");
        market.oracle.expect(&query)
    };
    let (likes, visits) = (few("likes"), few("visits"));
    likes.assert_met_by(&answer(&engine, &likes.query), "before any copy");
    LOG.wait_for("redistributed", "likes");

    let all = market.oracle.expect(&format!("{PREFIX} {LIKES}"));
    let mut rows = engine.query(&all.query).unwrap().into_rows().unwrap();
    let (variables, first) = (rows.variables().to_vec(), rows.next());
    visits.assert_met_by(&answer(&engine, &visits.query), "before the eviction");
    LOG.wait_for("evicted", "likes");
    for case in [&visits, &likes, &visits] {
        case.assert_met_by(&answer(&engine, &case.query), "while the redistribution waits");
    }
    assert_eq!(LOG.count("redistributed", "visits"), 0, "both patterns are held at once");

    let cells =
        |row: adhash::Result<Row>| row.unwrap().values().iter().flatten().map(ToString::to_string).collect();
    all.assert_met_by(&Answer::new(variables, first.into_iter().chain(rows).map(cells).collect()), "evicted");
    LOG.wait_for("redistributed", "visits");
    visits.assert_met_by(&answer(&engine, &visits.query), "on the new copies");
}

#[test]
fn a_newcomer_that_waits_keeps_its_room_from_copies_that_updates_make_grow() {
    let edges = |predicate: &str, fans: std::ops::Range<usize>| {
        String::from_iter(fans.map(|n| format!(":f{n} :{predicate} :s{} .\n", n % 400)))
    };
    let offers = String::from_iter((0..400 * 128).map(|n| format!(":s{} :sells :i{n} .\n", n % 400)));
    let parts = [edges("held", 0..4000), edges("waiting", 0..8000), edges("growing", 0..2000), offers];
    let folder = Folder::new();
    // The budget has room for the copies of `growing` and of one other predicate.
    let engine = open(2, "9%", &folder.write("shops.ttl", format!("{PREFIX}\n{}", parts.concat())));
    let pattern = |predicate: &str| format!("?fan :{predicate} ?shop . ?shop :sells ?item");
    let count = |predicate: &str| {
        let filter = "FILTER(!sameTerm(?fan, ?item))";
        answer(&engine, &format!("{PREFIX} SELECT (COUNT(*) AS ?n) {{ {} {filter} }}", pattern(predicate)));
    };
    count("held");
    LOG.wait_for("redistributed", "held");
    let mut rows =
        engine.query(&format!("{PREFIX} SELECT * {{ {} }}", pattern("held"))).unwrap().into_rows().unwrap();
    rows.next();
    count("growing");
    LOG.wait_for("redistributed", "growing");
    count("growing");
    count("waiting");
    LOG.wait_for("evicted", "held");

    for first in (2000..6000).step_by(1000) {
        engine
            .update(&format!("{PREFIX} INSERT DATA {{ {} }}", edges("growing", first..first + 1000)))
            .unwrap();
    }
    LOG.wait_for("withdrew", "growing");
    assert_eq!(LOG.count("redistributed", "waiting"), 0, "the evicted copies still hold its room");
    drop(rows);
    LOG.wait_for("redistributed", "waiting");
}

#[test]
fn a_load_after_adapting_gives_fresh_answers() {
    let (folder, mut data) = (Folder::new(), String::new());
    let engine = open(3, "200%", &folder.write("empty.ttl", ""));
    for round in 0..6 {
        // Each round uses its own predicate, so that the log tells the rounds apart.
        let predicate = format!("joins{round}");
        let query = format!("{PREFIX} {}", VISITS.replace("visits", &predicate));
        for (step, fans) in [0..50, 50..100].into_iter().enumerate() {
            let fan =
                |n| format!(":n{n} :{predicate} :s{} . :s{} :offers :i{round}_{step} .\n", n % 20, n % 20);
            let more = format!("{PREFIX}\n{}", fans.map(fan).collect::<String>());
            engine.load_files([folder.write("more.ttl", &more)]).unwrap();
            data += &more;
            let case = Oracle::new(&data).expect(&query);
            case.assert_met_by(&answer(&engine, &query), &format!("round {round}, load {step}"));
            // Even rounds wait for the redistribution. In odd rounds, the next load races with it.
            if step == 0 && round % 2 == 0 {
                LOG.wait_for("redistributed", &predicate);
                case.assert_met_by(&answer(&engine, &query), &format!("round {round}, on copies"));
            }
        }
    }
}

#[test]
fn copies_that_are_made_while_updates_go_on_catch_up_with_them() {
    let folder = Folder::new();
    let fan = |n| format!(":f{n} :joins :s{0} ; :tag {n} . :s{0} :sells :i{0} .\n", n % 5000);
    let data = folder.write("shops.ttl", format!("{PREFIX}\n{}", (0..60_000).map(fan).collect::<String>()));
    let query = format!(
        "{PREFIX} SELECT ?fan {{ ?fan :joins ?shop ; :tag ?tag . ?shop :sells ?item FILTER(?tag < 0) }}"
    );
    for workers in [2, 3, 5] {
        let (engine, before) = (open(workers, "500%", &data), LOG.count("redistributed", "joins"));
        assert_eq!(answer(&engine, &query).len(), 0);
        // Updates come without a pause until the copies are there, so they could never be made from the latest
        // snapshot.
        let mut added = 0;
        while LOG.count("redistributed", "joins") == before {
            let shop = format!(":new{added} :joins :s{added}, :x{added} ; :tag -1 . :x{added} :sells :y");
            engine.update(&format!("{PREFIX} INSERT DATA {{ {shop} }}")).unwrap();
            added += 1;
            assert!(added < 5000, "the copies were never made");
        }
        assert_eq!(answer(&engine, &query).len(), 2 * added);
    }
}

#[test]
fn half_read_rows_do_not_see_what_their_copies_have_followed_since() {
    let folder = Folder::new();
    let fan = |n| format!(":f{n} :rates :s{0} . :s{0} :stocks :i{1} .\n", n % 20, n / 20);
    let data = format!("{PREFIX}\n{}", (0..3200).map(fan).collect::<String>());
    let engine = open(2, "500%", &folder.write("shops.ttl", &data));
    let union = "{ ?fan :rates ?shop . ?shop :stocks ?item }";
    let query = format!("{PREFIX} SELECT * {{ {union} UNION {union} }}");
    assert_eq!(answer(&engine, &query).len(), 2 * 3200 * 160);
    LOG.wait_for("redistributed", "rates");

    let mut rows = engine.query(&query).unwrap().into_rows().unwrap();
    assert!(rows.next().is_some());
    engine
        .update(&format!(
            "{PREFIX} DELETE WHERE {{ ?fan :rates :s1 }} ; DELETE WHERE {{ :s2 :stocks ?item }}"
        ))
        .unwrap();
    assert_eq!(1 + rows.map(Result::unwrap).count(), 2 * 3200 * 160);
    assert_eq!(answer(&engine, &query).len(), 2 * 2880 * 160);
    assert_eq!(LOG.count("withdrew", "rates"), 0);
}
