//! LATERAL, against the oracle.

use std::fmt::Write;

use crate::support::PREFIX;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::replay::TINY_MORSELS;

#[test]
fn the_right_side_sees_each_row_of_the_left() {
    let (folder, mut data) = (Folder::new(), format!("{PREFIX}\n:empty a :Team .\n"));
    for n in 0..60 {
        _ = writeln!(
            data,
            ":p{n} :in :t{0} ; :score {1} ; :age {2} . :t{0} a :Team .",
            n % 7,
            n * 37 % 61,
            n % 4
        );
    }
    folder.write("data.ttl", &data);
    let oracle = Oracle::new(&data).unoptimised();
    let cases = [
        "?t a :Team LATERAL { SELECT ?t ?p ?s { ?p :in ?t ; :score ?s } ORDER BY DESC(?s) LIMIT 2 }",
        "?t a :Team LATERAL { SELECT ?t ?s { ?p :in ?t ; :score ?s } ORDER BY ?s OFFSET 7 }",
        "?t a :Team LATERAL { SELECT ?s { ?p :in ?t ; :score ?s } ORDER BY ?s LIMIT 1 }",
        "?t a :Team LATERAL { OPTIONAL { SELECT ?t ?p { ?p :in ?t ; :score ?s } ORDER BY ?s LIMIT 1 } }",
        "?t a :Team LATERAL { SELECT DISTINCT ?t ?a { ?p :in ?t ; :age ?a } ORDER BY ?a LIMIT 3 }",
        "?t a :Team LATERAL { SELECT ?t (SUM(?s) AS ?sum) { ?p :in ?t ; :score ?s } GROUP BY ?t HAVING(SUM(?s) > 240) }",
        "?p :score ?s ; :age 1 LATERAL { BIND(?s * 2 AS ?twice) }",
        "?p :score ?s ; :in :t1 LATERAL { ?q :score ?r ; :in :t2 FILTER(?r > ?s) }",
        "?p :score ?s ; :in :t1 LATERAL { SELECT ?s ?r { ?q :score ?r FILTER(?r > ?s) } ORDER BY ?r LIMIT 1 }",
        "?p :age ?a ; :in :t3 LATERAL { { BIND(?a AS ?v) } UNION { ?p :score ?v } } FILTER(?v > 2)",
        "?t a :Team LATERAL { SELECT ?t ?p ?a { ?p :in ?t ; :score ?s ; :age ?a } ORDER BY ?s LIMIT 2 }
         LATERAL { SELECT ?a ?q { ?q :age ?a ; :score ?r } ORDER BY DESC(?r) LIMIT 1 }",
        "?p :age 2 { ?t a :Team LATERAL { SELECT ?t ?p { ?p :in ?t ; :score ?s } ORDER BY ?s LIMIT 3 } }",
        "VALUES ?t { :t1 :t1 UNDEF } LATERAL { SELECT ?t ?s { ?p :in ?t ; :score ?s } ORDER BY DESC(?s) LIMIT 1 }",
    ];
    let cases = cases.map(|pattern| oracle.expect(&format!("{PREFIX} SELECT * {{ {pattern} }}")));
    assert!(cases.iter().all(|case| case.whole.len() > 0));
    for launch in Launch::threads_and_mpi() {
        folder.assert_answers(launch, &["-d", "data.ttl"], &cases);
    }
    folder.assert_answers(Threads(5), &[&["-d", "data.ttl"], &TINY_MORSELS[..]].concat(), &cases);
}
