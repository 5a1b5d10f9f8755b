//! RDF 1.2 and SPARQL 1.2 beyond the W3C suites: in the store, in copies and in every format; and LATERAL.

#[cfg(feature = "rdf-12")]
mod lateral;
#[cfg(feature = "rdf-12")]
mod terms;

#[cfg(not(feature = "rdf-12"))]
#[test]
fn a_build_without_the_feature_names_it() {
    let folder = crate::support::command::Folder::new();
    let annotated = r#"<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
        <r:Description r:about="a:s"><r:value r:annotation="a:r">x</r:value></r:Description></r:RDF>"#;
    for (name, text) in [
        ("term.nt", "<a:s> <a:p> <<( <a:s> <a:p> <a:o> )>> ."),
        ("direction.nq", "<a:s> <a:p> \"x\"@ar--rtl <a:g> ."),
        ("annotation.ttl", "<a:s> <a:p> <a:o> {| <a:q> 1 |} ."),
        ("version.trig", "VERSION \"1.2\"\n<a:s> <a:p> <a:o> ."),
        ("annotation.rdf", annotated),
    ] {
        folder.write(name, text);
        folder.run(&["stats", "-d", name]).assert_failure(1, "--features rdf-12");
    }
    for pattern in ["<< ?s ?p ?o >> ?q ?z", "?s ?p 'x'@ar--rtl", "LATERAL {}", "FILTER isTRIPLE(?x)"] {
        folder.run(&["query", "-e", &format!("ASK {{ {pattern} }}")]).assert_failure(1, "--features rdf-12");
    }
}
