//! `--gather`: the coordinator joins a query whose pieces are small.

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::replay::{Mode, Run};

/// The example of DiploCloud's section 6.3.4.
const TRIANGLE: &str = "?z a :Department ; :subOrganizationOf ?y . ?y a :University .
                        ?x a :GraduateStudent ; :undergraduateDegreeFrom ?y ; :memberOf ?z";
const GATHERS: &str = "coordinator: gather";

fn campus() -> String {
    let student = |n| {
        let (university, department) = (n % 3, n % 8);
        format!(
            ":s{n} a :GraduateStudent ; :undergraduateDegreeFrom :u{university} ; :memberOf :d{department} ; :age {n} .
             :d{department} a :Department ; :subOrganizationOf :u{} . :u{university} a :University .\n",
            department % 3
        )
    };
    format!("{PREFIX}\n{}", (0..100).map(student).collect::<String>())
}

/// Checks a query's answer under `--gather rows`, and returns its report entry and its analysed plan.
fn run(data: &str, rows: &str, query: &str) -> (Run, String) {
    let (folder, query) = (Folder::new(), format!("{PREFIX} {query}"));
    folder.write("data.ttl", data);
    let (case, options) =
        (Oracle::new(data).expect(&query), ["-d", "data.ttl", "--adapt", "off", "--gather", rows]);
    assert!(case.rows > 0);
    let plan =
        folder.run_on(Threads(3), &[&["explain", "--analyze", "-e", &query], &options[..]].concat()).text();
    (folder.assert_answers(Threads(3), &options, &[case]).queries.remove(0), plan)
}

#[test]
fn the_papers_triangle_takes_one_round_after_planning() {
    let query = format!("SELECT ?x ?z ?none {{ {TRIANGLE} }}");
    let (gathered, plan) = run(&campus(), "300", &query);
    assert_eq!((gathered.rounds, gathered.mode), (2, Mode::Distributed));
    assert!(gathered.join_bytes > 0);
    assert!(plan.contains("coordinator: gather 3 pieces, and join them on ?z ?y\n"), "{plan}");
    assert!(plan.contains("actual 100 rows") && !plan.contains("between workers"), "{plan}");
    for rows in ["0", "50"] {
        let (pulled, plan) = run(&campus(), rows, &query);
        assert!(pulled.rounds > 3 && !plan.contains(GATHERS), "{plan}");
    }
}

#[test]
fn a_filter_is_gathered_only_if_one_piece_can_test_it() {
    for (filter, is_gathered) in [("?n > 40", true), ("?x != ?o", false), ("RAND() < 2", false)] {
        let query =
            format!("SELECT * {{ ?x :memberOf ?z ; :age ?n . ?z :subOrganizationOf ?o FILTER({filter}) }}");
        let (_, plan) = run(&campus(), "300", &query);
        assert_eq!(plan.contains(GATHERS), is_gathered, "{plan}");
    }
}

#[test]
fn a_gathering_that_proves_too_large_is_given_up() {
    // The cardinality estimates assume that the one hub is like every other object, so they are too low.
    let line = |n: usize| format!(":a{n} :p :o{0} . :b{n} :q :o{0} .\n", n.saturating_sub(60));
    let data = format!("{PREFIX}\n{}", (0..100).map(line).collect::<String>());
    let query = "SELECT * { ?a :p ?o . ?b :q ?o }";
    let (given_up, plan) = run(&data, "100", query);
    assert!(!plan.contains(GATHERS) && plan.contains("actual 3760 rows"), "{plan}");
    let (gathered, other_plan) = run(&data, "300", query);
    assert_eq!((given_up.rounds, gathered.rounds), (4, 2));
    assert_eq!([plan, other_plan].map(|plan| plan.contains("too large for --gather")), [true, false]);
}

#[test]
fn pages_of_a_gathered_answer_fit_together() {
    let folder = Folder::new();
    folder.write("data.ttl", campus());
    let rows = |page: &str| {
        let query = format!("{PREFIX} SELECT * {{ {TRIANGLE} }} {page}");
        let answer = folder.run_on(Threads(5), &["query", "-d", "data.ttl", "--gather", "300", "-e", &query]);
        Vec::from_iter(answer.text().lines().skip(1).map(str::to_owned))
    };
    let all = rows("");
    assert!(all.len() > 20);
    assert_eq!([rows("LIMIT 7"), rows("LIMIT 9 OFFSET 7"), rows("OFFSET 16")].concat(), all);
}
