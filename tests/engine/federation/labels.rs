//! `SERVICE wikibase:label`, which is answered from the data.

use adhash::Options;

use crate::reasoning::{PREFIXES, open_with};
use crate::support::answer::Answer;

const WIKIDATA: &str = "PREFIX wd: <http://www.wikidata.org/entity/> PREFIX wikibase: <http://wikiba.se/ontology#> \
    PREFIX bd: <http://www.bigdata.com/rdf#>";
const DATA: &str = "
    :a :born <http://www.wikidata.org/entity/Q64> ; rdfs:label 'Ada'@en , 'Adda'@de ; <http://schema.org/description> 'poet'@en ;
       <http://www.w3.org/2004/02/skos/core#altLabel> 'A'@en , 'AA'@fr .
    :b :born :town ; rdfs:label 'Bob'@en ; :age 7 . :c :born :town ; rdfs:label 'Cyr'@fr . :town rdfs:label 'Stadt'@de";

#[test]
fn labels_come_in_the_first_language_that_has_one() {
    let cases = [
        (
            "SELECT ?sLabel ?oLabel { ?s :born ?o @ }",
            "(?sLabel ?oLabel) { ('Adda'@de 'Q64') ('Bob'@en 'Stadt'@de) ('http://example.org/c' 'Stadt'@de) }",
        ),
        (
            "SELECT ?sDescription ?sAltLabel ?nLabel { @ ?s :born ?o OPTIONAL { ?s :age ?n } }",
            "(?sDescription ?sAltLabel ?nLabel) { ('poet'@en 'A'@en UNDEF) (UNDEF UNDEF '7') (UNDEF UNDEF UNDEF) }",
        ),
        (
            "SELECT ?oLabel (COUNT(*) AS ?n) { ?s :born ?o @ } GROUP BY ?oLabel ORDER BY DESC(?n) LIMIT 1",
            "(?oLabel ?n) { ('Stadt'@de 2) }",
        ),
        ("SELECT ?xLabel { { SELECT ?s { ?s :age 7 } } BIND(?s AS ?x) @ }", "?xLabel { 'Bob'@en }"),
        ("SELECT ?s { ?s :born ?o @ FILTER(STR(?sLabel) = 'Bob') } VALUES ?s { :a :b }", "?s { :b }"),
        ("SELECT (STRLEN(?sLabel) AS ?n) { ?s :age 7 @ }", "?n { 3 }"),
        (
            "SELECT ?s ?sLabel { { ?s :age 7 @ } UNION { ?s :born wd:Q64 } }",
            "(?s ?sLabel) { (:b 'Bob'@en) (:a UNDEF) }",
        ),
        ("SELECT ?o { ?s :age 7 OPTIONAL { ?s :born ?o @ FILTER(?oLabel = 'Stadt'@de) } }", "?o { :town }"),
        ("SELECT ?sLabel ?tLabel { ?s :age ?sLabel @ }", "(?sLabel ?tLabel) { (7 UNDEF) }"),
        (
            "SELECT ?name { ?s :born ?o FILTER(LANG(?name) = 'fr')
               SERVICE wikibase:label { bd:serviceParam wikibase:language 'fr,en' . ?s rdfs:label ?name } }",
            "?name { 'Cyr'@fr }",
        ),
    ];
    let service = "SERVICE wikibase:label { bd:serviceParam wikibase:language '[AUTO_LANGUAGE],de, en' }";
    for workers in [1, 2, 5] {
        let engine = open_with(Options::new().workers(workers), DATA);
        let answer = |query: &str| {
            Answer::from_library(engine.query(&format!("{PREFIXES}{WIKIDATA} {query}")).unwrap())
        };
        for (query, rows) in cases {
            let expected = answer(&format!("SELECT * {{ VALUES {rows} }}"));
            assert_eq!(
                answer(&query.replace(" @ ", &format!(" {service} "))).difference(&expected),
                None,
                "{query}"
            );
        }
    }
}
