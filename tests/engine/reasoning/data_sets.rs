//! OWL 2 RL on LUBM with its ontology, and on real building models with Brick's.

use std::collections::BTreeSet;

use crate::support::command::Folder;
use crate::support::environment::{ask_python_oracle, test_data};
use crate::support::launch::Launch::{self, Mpi, Threads};

#[test]
fn lubm_gives_lehighs_counts() {
    let Some([data, own]) =
        test_data("data").map(|root| ["lubm1.nt.zst", "lubm-inference"].map(|name| format!("{root}/{name}")))
    else {
        return;
    };
    let (ontology, queries) =
        (format!("{own}/univ-bench.owl"), Vec::from_iter((1..=14).map(|n| format!("{own}/Q{n}.rq"))));
    let mut args = vec!["-d", &data, "-d", &ontology, "--infer", "owl-rl"];
    args.extend(queries.iter().map(String::as_str));
    for launch in Launch::available([Threads(1), Threads(2), Threads(5), Mpi(3)]) {
        let counts = Vec::from_iter(Folder::new().replay(launch, &args).queries.iter().map(|run| run.rows));
        assert_eq!(counts, [4, 0, 6, 34, 719, 7790, 67, 7790, 208, 4, 224, 15, 1, 5916], "{launch:?}");
    }
}

#[test]

fn brick_buildings_have_the_instance_triples_that_owlrl_gives() {
    let Some(brick) = test_data("data/brick") else { return };
    let (folder, ontology) = (Folder::new(), format!("{brick}/Brick-1.1.ttl.zst"));
    let sample = "CONSTRUCT { ?s ?p ?o } { GRAPH ?g { ?s ?p ?o } FILTER(STRSTARTS(STR(?g), 'http://example.org/building/AC')) }";
    let buildings = folder.run(&["query", "-d", &format!("{brick}/buildings.nq.zst"), "-e", sample]).text();
    let all = folder.write("all.nt", folder.run(&["dump", "-d", &ontology]).text() + &buildings);
    let Some(expected) = ask_python_oracle("with_owlrl.py", &[all]) else { return };
    let instance_triples = |text: &str| {
        let is_own = |line: &&str| {
            line.starts_with("<http://buildsys.org/") && !line.contains(" _:") && !line.contains("#sameAs>")
        };
        BTreeSet::from_iter(text.lines().filter(is_own).map(String::from))
    };
    folder.write("buildings.nt", &buildings);
    let found = folder
        .run_on(
            Threads(2),
            &["dump", "--inferred", "--infer", "owl-rl", "-d", &ontology, "-d", "buildings.nt"],
        )
        .text();
    assert!(instance_triples(&found).len() > 3 * buildings.lines().count());
    super::assert_same(&instance_triples(&found), &instance_triples(&expected[0]), "Brick");
}
