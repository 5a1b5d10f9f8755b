//! Edge cases in RDF/XML, JSON-LD, Turtle and N-Triples documents.

use super::{assert_answer, run};

const OBJECTS: &str = "SELECT ?o { ?s ?p ?o }";
const SUBJECTS: &str = "SELECT ?s { ?s ?p ?o }";
const LENIENT: &[&str] = &["--lenient"];

fn rdf_xml(body: &str) -> String {
    let namespaces = "xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:e='http://e/'";
    format!("<rdf:RDF {namespaces} xml:base='http://e/'>\n{body}\n</rdf:RDF>\n")
}

fn description(properties: &str) -> String {
    rdf_xml(&format!("<rdf:Description rdf:about='s' xml:lang='en'>{properties}</rdf:Description>"))
}

#[track_caller]
fn check(name: &str, content: &str, query: &str, expected: &[&str]) {
    assert_answer((name, content), query, &[], expected, None);
}

#[test]
fn an_empty_xml_lang_means_no_language() {
    check("d.rdf", &description("<e:p xml:lang=''>b</e:p><e:p>c</e:p>"), OBJECTS, &["\"b\"", "\"c\"@en"]);
}

#[test]
fn an_unknown_parse_type_means_literal() {
    let literal = "\"x\"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>";
    check("d.rdf", &description("<e:p rdf:parseType='Statements'>x</e:p>"), OBJECTS, &[literal]);
}

#[test]
fn a_base_is_resolved_like_any_other_iri() {
    check("d.rdf", &rdf_xml("<e:T xml:base='sub/' rdf:about='s'/>"), SUBJECTS, &["<http://e/sub/s>"]);
    check("d.ttl", "@base <http://e/a/../b/> . <x> <http://e/p> 1 .", SUBJECTS, &["<http://e/b/x>"]);
    let (base, ask) = ("http://e/a/../b/", "BASE <http://e/a/../b/> ASK { <x> :p <#f> }");
    check("d.ttl", &format!("@base <{base}> . <x> <http://e/p> <#f> ."), ask, &["true"]);
    let node = format!("<e:T xml:base='{base}' rdf:about='x'><e:p rdf:resource='#f'/></e:T>");
    check("d.rdf", &rdf_xml(&node), ask, &["true"]);
}

#[test]
fn a_comment_in_the_dtd_may_have_angle_brackets() {
    let dtd = "<!DOCTYPE rdf:RDF [\n<!-- old -> new -->\n<!ENTITY c \"x\">\n]>\n";
    check("d.rdf", &(dtd.to_owned() + &description("<e:p>&c;</e:p>")), OBJECTS, &["\"x\"@en"]);
}

#[test]
fn about_may_lack_its_prefix() {
    check("d.rdf", &rdf_xml("<e:T about='http://e/s'/>"), SUBJECTS, &["<http://e/s>"]);
}

#[test]
fn json_ld_drops_all_below_a_key_that_means_nothing() {
    let leak = r#"{"@id":"http://e/t","http://e/p":"leak"}"#;
    check("d.jsonld", &format!(r#"{{"@id":"http://e/s","unmapped":{leak}}}"#), OBJECTS, &[]);
    let keyword_like =
        format!(r#"{{"@context":{{"k":{{"@reverse":"@later"}}}},"@id":"http://e/s","k":{leak}}}"#);
    check("d.jsonld", &keyword_like, OBJECTS, &[]);
}

#[test]
fn a_scoped_context_reaches_as_far_as_json_ld_says() {
    let type_map = r#"{"@context":{"@vocab":"http://e/","m":{"@container":"@type"},"K":{"@context":{"n":"http://e/scoped"}}},
        "@id":"http://e/s","m":{"K":{"@id":"http://e/t","c":{"@id":"http://e/u","n":"v"}}}}"#;
    check("d.jsonld", type_map, "SELECT ?p { :u ?p ?o }", &["<http://e/scoped>"]);
    let nulled = r#"{"@context":{"@vocab":"http://e/","A":{"@context":[null,{"n":"http://e/fromA"}]}},
        "@id":"http://e/s","@type":"A","child":{"@id":"http://e/t","n":"leak"}}"#;
    check("d.jsonld", nulled, "SELECT ?s { ?s ?p 'leak' }", &[]);
}

#[test]
fn a_bad_term_definition_is_an_error() {
    for (definition, code) in [
        (r#"{"@id":"http://e/k","@type":"rel/t"}"#, "invalid type mapping"),
        (r#"{"@reverse":"two words"}"#, "invalid IRI mapping"),
    ] {
        let document =
            format!(r#"{{"@context":{{"k":{definition}}},"@id":"http://e/s","k":{{"@id":"http://e/t"}}}}"#);
        for outcome in run(("d.jsonld", &document), OBJECTS, &[]) {
            outcome.assert_failure(1, code);
        }
    }
}

#[test]
fn a_lenient_load_mends_what_has_one_meaning() {
    let mended = Some("was mended");
    for (written, expected) in
        [(r#""x"@zh-classical"#, r#""x"@zh-classical"#), (r#""\uD83D\uDE00""#, "\"😀\"")]
    {
        for name in ["d.nt", "d.nq", "d.ttl", "d.trig"] {
            let file = (name, &*format!("<http://e/a> <http://e/p> {written} .\n"));
            assert_answer(file, OBJECTS, LENIENT, &[expected], mended);
        }
    }
    let tagged = description("<e:p xml:lang='zh-classical'>x</e:p>");
    assert_answer(("d.rdf", &tagged), OBJECTS, LENIENT, &[r#""x"@zh-classical"#], mended);
    let bad_id = rdf_xml("<e:T rdf:ID='8ab'/><e:T rdf:about='z'/>");
    assert_answer(("d.rdf", &bad_id), SUBJECTS, LENIENT, &["<http://e/#8ab>", "<http://e/z>"], Some("8ab"));
    let bad_node_id = rdf_xml("<e:T rdf:nodeID='_:g1'/><e:T rdf:about='z'/>");
    assert_answer(
        ("d.rdf", &bad_node_id),
        "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
        LENIENT,
        &["2"],
        Some("_:g1"),
    );
}

#[test]
fn a_load_counts_ill_typed_literals_and_shows_the_first() {
    let line = |lexical| {
        format!("<http://e/a> <http://e/lat> \"{lexical}\"^^<http://www.w3.org/2001/XMLSchema#decimal> .\n")
    };
    let data = ["1.5", "12.9 ", "north"].map(line).concat();
    for warning in ["2 literals are not valid for their datatypes", "\"12.9 \"^^"] {
        assert_answer(("d.nt", &data), "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", &[], &["3"], Some(warning));
    }
}

#[test]
fn a_lenient_load_goes_on_after_an_attribute_in_the_wrong_place() {
    for (bad, count) in [
        ("<e:p><e:T rdf:resource='o'/></e:p>", "3"),
        ("<e:p rdf:about='o'><e:q>1</e:q></e:p>", "1"),
        ("<e:p rdf:parseType='Resource' e:q='1'/>", "2"),
    ] {
        let file = ("d.rdf", &*description(&format!("{bad}<e:last>x</e:last>")));
        let [strict, _] = run(file, OBJECTS, &[]);
        strict.assert_failure(1, "--lenient");
        let [lenient, _] = run(file, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }", LENIENT);
        assert_eq!(lenient.text(), format!("?n\n{count}\n"));
        assert!(lenient.stderr.contains("skipped 1 "), "{}", lenient.stderr);
    }
}

#[test]
fn malformed_xml_is_explained() {
    for (bad, explanation) in [("<e:p></e:q>", "`</e:q>`"), ("<!-- open", "comment not closed")] {
        let [outcome, _] = run(("d.rdf", &description(bad)), OBJECTS, &[]);
        outcome.assert_failure(1, explanation);
    }
}
