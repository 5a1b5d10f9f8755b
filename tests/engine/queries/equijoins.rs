//! Equijoins that come from an equality FILTER between patterns that share no variable.

use fastrand::Rng;

use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::{PREFIX, XSD};

#[test]
fn equality_between_unconnected_patterns_agrees_with_the_oracle() {
    let (folder, mut rng) = (Folder::new(), Rng::with_seed(1));
    let values = ["1", "1.0", "1e0", "2", "'1'", "'1'@en", "'a'", "'a'^^:type", "true", ":s1", ":s2", "_:b"];
    let mut data = format!("{PREFIX} {XSD}\n");
    for _ in 0..45 {
        let (subject, predicate) = (rng.usize(..8), ["p", "q", "r"][rng.usize(..3)]);
        data += &format!(":s{subject} :{predicate} {} .\n", values[rng.usize(..values.len())]);
    }
    folder.write("data.ttl", &data);
    let bodies = [
        "?a :p ?x . ?b :q ?y FILTER(?x = ?y)",
        "?a :p ?x . ?b :q ?y FILTER sameTerm(?x, ?y)",
        "?a :p ?x . ?y :q ?b FILTER(?x = ?y)",
        "?a :p ?x . ?y :q ?b FILTER(?y = ?x && ?y != :s1)",
        "?a :p ?x . ?b :q ?y FILTER(?a != ?b) FILTER(?x = ?y) FILTER isLiteral(?y)",
        "?a :p ?x . ?b :q ?y . ?c :r ?z FILTER(?x = ?y && ?y = ?z)",
        "?a :p ?x . ?b :q ?y . ?c :r ?z FILTER(?x = ?y && ?c = ?b && ?a = ?b)",
        "?a :p ?x . ?b :q ?y OPTIONAL { ?y :r ?z } FILTER(!BOUND(?z)) FILTER(?x = ?y)",
        "?c :r ?y OPTIONAL { ?a :p ?x . ?b :q ?y FILTER(?x = ?y) }",
        "?c :r ?y { ?a :p ?x . ?b :q ?y FILTER sameTerm(?x, ?y) }",
        "?c :r ?y FILTER EXISTS { ?a :p ?x . ?b :q ?y FILTER(?x = ?y) }",
        "?c :r ?x MINUS { ?a :p ?x . ?b :q ?y FILTER(?x = ?y) }",
        "VALUES ?a { :s1 :s2 :s3 } ?a :p ?x . ?b :q ?y FILTER(?x = ?y)",
    ];
    let oracle = Oracle::new(&data).unoptimised();
    let cases = bodies.map(|body| oracle.expect(&format!("{PREFIX} SELECT * {{ {body} }}")));
    assert!(cases.iter().filter(|case| case.rows > 0).count() >= 11);
    for workers in [1, 2, 5] {
        folder.assert_answers(Threads(workers), &["-d", "data.ttl"], &cases);
    }
}

#[test]
fn equality_of_names_makes_no_cross_product() {
    let folder = Folder::new();
    let data: String =
        (0..2000).map(|n| format!(":a{n} :name 'n{n}' . :b{n} :label 'n{}' .\n", 2 * n)).collect();
    folder.write("data.ttl", format!("{PREFIX}\n{data}"));
    let query = format!("{PREFIX} SELECT * {{ ?a :name ?x . ?b :label ?y FILTER(?x = ?y) }}");
    for workers in [1, 3] {
        let plan =
            folder.run_on(Threads(workers), &["explain", "--analyze", "-d", "data.ttl", "-e", &query]).text();
        let rows =
            plan.split("actual ").skip(1).map(|rest| rest.split(' ').next().unwrap().parse::<u64>().unwrap());
        assert!(rows.max() == Some(2000) && plan.contains("total: 1000 rows"), "{plan}");
    }
}
