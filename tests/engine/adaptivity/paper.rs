//! The AdHash paper's worked examples that need a running engine, and its LUBM queries.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use super::modes;
use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::{ACADEMIC, LUBM_QUERIES, LUBM_STANDARD_QUERIES};

#[test]
fn advisor_has_the_statistics_of_section_3_3() {
    for workers in [1, 2, 3, 7] {
        let stats = Folder::new().run_on(Threads(workers), &["stats", "--json", "-d", ACADEMIC]).json();
        let mut predicates = stats["predicate_statistics"].as_array().unwrap().iter();
        let advisor = predicates.find(|row| row["predicate"] == "http://example.org/advisor").unwrap();
        let fields =
            ["triples", "subjects", "objects", "subject_score", "object_score", "triples_per_subject"];
        let figures = fields.map(|field| format!("{:.2}", advisor[field].as_f64().unwrap()));
        assert_eq!(figures, ["4.00", "3.00", "2.00", "2.67", "5.00", "1.33"], "{workers} workers");
    }
}

/// Table 7 of the paper: for each university, the subjects of the triples (t1 to t10) that its owner must hold.
const TABLE_7: [(&str, &[&str]); 2] = [
    ("MIT", &["Lisa", "James", "Lisa"]),
    ("CMU", &["Bill", "James", "John", "Bill", "Fred", "John", "Lisa"]),
];

/// Finds the worker that owns each vertex. Vertex n gets 2ⁿ triples, so the bits of a worker's triple count identify
/// its vertices.
fn owners(folder: &Folder, workers: usize, prefix: &str) -> BTreeMap<&'static str, usize> {
    let names = ["MIT", "CMU", "Bill", "James", "Lisa", "John", "Fred"];
    let triples =
        (0..names.len()).flat_map(|bit| (0..1 << bit).map(move |n| format!(":{} :p {n} .\n", names[bit])));
    folder.write("probe.ttl", format!("{prefix}\n{}", triples.collect::<String>()));
    let stats = folder.run_on(Threads(workers), &["stats", "--json", "-d", "probe.ttl"]).json();
    let counts = stats["worker_triples"].as_array().unwrap();
    let owner = |bit: usize| counts.iter().position(|count| count.as_u64().unwrap() >> bit & 1 == 1).unwrap();
    (0..names.len()).map(|bit| (names[bit], owner(bit))).collect()
}

/// Each namespace gives the vertices different owners. Only Table 7's placement gives the expected counts under all of
/// them.
#[test]
fn each_worker_holds_its_column_of_table_7_and_copies_none_of_its_own() {
    // Departments make the universities the best connected vertices, as they are in Figure 7.
    let departments: String =
        (0..8).map(|number| format!(":d{number} :subOrgOf :{} .\n", TABLE_7[number % 2].0)).collect();
    let (folder, mut outcomes) = (Folder::new(), BTreeSet::new());
    for number in 0..24 {
        let (workers, namespace) = (2 + number % 2, format!("<http://example.org/{number}/>"));
        let data =
            fs::read_to_string(ACADEMIC).unwrap().replace("<http://example.org/>", &namespace) + &departments;
        folder.write("academic.ttl", &data);
        let prefix = format!("PREFIX : {namespace}");
        let case = Oracle::new(&data).expect(&format!(
            "{prefix} SELECT * {{ ?stud :uGradFrom ?univ . ?prof :gradFrom ?univ . ?stud :advisor ?prof }}"
        ));
        let options = ["-d", "academic.ttl", "--hot-threshold", "1", "--replica-budget", "1MiB"];
        let report = folder.assert_answers(Threads(workers), &options, &[case.clone(), case]);

        let (owners, mut copies) = (owners(&folder, workers, &prefix), vec![0; workers]);
        for (university, subjects) in TABLE_7 {
            let owner = owners[university];
            copies[owner] += subjects.iter().filter(|&subject| owners[subject] != owner).count() as u64;
        }
        assert_eq!(modes(&report), "Dp");
        assert_eq!(report.peak_replica_triples, copies, "{owners:?}\n{}", report.log);
        assert_eq!(report.queries[1].replica_triples, copies);
        outcomes.extend((owners["MIT"] != owners["CMU"]).then_some(copies));
    }
    assert!(outcomes.len() >= 8, "the universities were apart in too few ways: {outcomes:?}");
}

#[test]
fn lubm_queries_are_parallel_by_their_fifth_run() {
    let Some(data) = test_data("data/lubm10.nt.zst") else { return };
    let queries = [("L1", 28), ("L6", 125), ("L7", 422), ("Q8", 5916), ("Q9", 441)];
    let files = queries.map(|(name, _)| {
        let folder = if name.starts_with('L') { LUBM_QUERIES } else { LUBM_STANDARD_QUERIES };
        format!("{folder}/{name}.rq")
    });
    let mut args = vec!["-d", &data, "--hot-threshold", "3", "--replica-budget", "100%"];
    args.extend(files.iter().flat_map(|file| [file.as_str(); 5]));
    let report = Folder::new().replay(Threads(3), &args);
    let modes = modes(&report);
    assert!(modes.starts_with("DDD"), "{modes}");
    for (at, (name, rows)) in queries.into_iter().enumerate() {
        assert!(report.queries[5 * at..][..5].iter().all(|run| run.rows == rows), "{name}");
        assert!(modes[..5 * at + 5].ends_with('p'), "{name} in {modes}:\n{}", report.log);
    }
}
