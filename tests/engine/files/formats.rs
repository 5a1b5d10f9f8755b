//! Each RDF format is detected by file name or by content, and parses to the right graph.

use std::io::ErrorKind::WouldBlock;
use std::net::TcpListener;

use super::{assert_always_refused, assert_dumped, assert_loads, description, dumped, gzip, rdf_xml};
use crate::support::command::Folder;
use crate::support::environment::test_data;
use crate::support::launch::Launch;
use crate::support::{EVERY_TRIPLE, numbered_lines};

#[test]
fn the_five_serialisations_of_a_vocabulary_hold_the_same_triples() {
    let Some(root) = test_data("data/schemaorg") else { return };
    let load = |launch, extension| {
        let file = format!("{root}/schemaorg.{extension}.gz");
        Folder::new()
            .run_on(launch, &["query", "--union-default-graph", "-d", &file, "-e", EVERY_TRIPLE])
            .answer()
    };
    for launch in Launch::threads_and_mpi() {
        let expected = load(launch, "nt");
        assert!(expected.len() > 10_000);
        for extension in ["nq", "ttl", "rdf", "jsonld"] {
            assert_eq!(load(launch, extension).difference(&expected), None, "{extension}");
        }
    }
}

#[test]
fn a_format_is_known_by_its_extension_in_any_case_or_else_by_content() {
    let (triple, quad) = ("<a:s> <a:p> 'é' .", "<a:g> { <a:s> <a:p> 'é' }");
    let xml = description("<p>é</p>");
    let files = [
        ("NT", "# a comment\n<a:s><a:p>\"é\".", triple),
        ("Nq", "<a:s> <a:p> \"é\" <a:g> .\n", quad),
        ("TTL", "@prefix : <a:> . :s :p 'é' .", triple),
        ("TriG", "<a:g> { <a:s> <a:p> 'é' }", quad),
        ("trig", "{ <a:s> <a:p> 'é' }", triple),
        ("RDF", &xml, triple),
        ("owl", &format!("<?xml version='1.0'?>\n{xml}"), triple),
        ("owl", "PREFIX : <a:> :s :p 'é' .", triple),
        ("JsonLD", r#"{"@id": "a:g", "@graph": [{"@id": "a:s", "a:p": "é"}]}"#, quad),
        ("json", r#" [ {"@id": "a:s", "a:p": "é"} ]"#, triple),
    ];
    for (extension, text, expected) in files {
        assert_loads(&format!("data.{extension}"), text, expected);
        assert_loads(&format!("data.{extension}.GZ"), gzip(text.as_bytes()), expected);
        assert_loads("data", text, expected);
        assert_loads(&format!("empty.{extension}"), "", "");
    }
}

#[test]
fn a_graph_or_a_prefix_may_first_come_deep_in_a_nameless_input() {
    let (folder, lines) = (Folder::new(), numbered_lines(20_000).concat());
    for (end, trig) in [
        ("<a:s> <a:p> <a:o> <a:g> .", "<a:g> { <a:s> <a:p> <a:o> }"),
        ("BASE <a:/> <s> <p> <o> .", "<a:/s> <a:/p> <a:/o> ."),
    ] {
        for launch in Launch::threads_and_mpi() {
            let outcome = folder.run_with_input(launch, &["dump", "-d", "-"], &(lines.clone() + end));
            assert_dumped(&outcome, &(lines.clone() + trig));
        }
    }
}

#[test]
fn documents_resolve_relative_iris_and_keep_their_blank_nodes_apart() {
    let folder = Folder::new();
    folder.write("a.rdf", rdf_xml("<T rdf:about='s'><p rdf:nodeID='x.'/></T><T rdf:nodeID='x.'/>"));
    folder.write(
        "b.jsonld",
        r#"[{"@id": "s", "a:q": {"@id": "_:x."}}, {"@id": "_:x.", "a:q": {"@id": "_:a b"}}]"#,
    );
    let expected = "<s> a <a:T> ; <a:p> [ a <a:T> ] ; <a:q> [ <a:q> [] ] .";
    let args = ["dump", "-d", "a.rdf", "-d", "b.jsonld"];
    assert_dumped(
        &folder.run(&[&args[..], &["--base", "h://e/"]].concat()),
        &format!("BASE <h://e/> {expected}"),
    );
    let location = folder.path("").canonicalize().unwrap();
    assert_dumped(&folder.run(&args), &format!("BASE <file://{}/> {expected}", location.display()));
}

#[test]
fn xml_is_read_as_xml_has_it() {
    let body = "<p>one\r\ntwo</p><p> <![CDATA[<&e;>]]> and<!-- not this --> more</p>\
                <q rdf:resource='&ns;o' xmlns:a='a:' a:r='two\r\n\tlines &e;'/><p>&e;&#233;&amp;e;</p>";
    let doctype =
        "<!DOCTYPE rdf:RDF [ <!-- <!ENTITY ns 'wrong:'> --> <!ENTITY e '\"&ns;\"'> <!ENTITY ns \"a:\"> ]>";
    let expected = r#"<a:s> <a:p> 'one\ntwo', ' <&e;> and more', '"a:"é&e;' ; <a:q> <a:o> .
                      <a:o> <a:r> 'two  lines "a:"' ."#;
    assert_loads("data.rdf", doctype.to_owned() + &description(body), expected);
}

#[test]
fn an_xml_literal_is_canonical() {
    let body = "<p rdf:parseType='Literal' xmlns:b='b:'>\"1\" &gt; <b:x z='&lt;' b:y='1' a='2'><b:x/><y xmlns='c:'/></b:x></p>\
                <p>&lt;x a='1'>&lt;/x></p><p rdf:parseType='Literal'/>";
    let expected = r#"<a:s> <a:p> "<x a='1'></x>", ""^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>,
        '"1" &gt; <b:x xmlns:b="b:" a="2" z="&lt;" b:y="1"><b:x></b:x><y xmlns="c:"></y></b:x>'
        ^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral> ."#;
    assert_loads("data.rdf", description(body), expected);
}

#[test]
fn a_document_that_is_cut_short_or_malformed_is_refused_with_its_line() {
    let xml = description("\n<p>1</p>\n<p>2</p>\n");
    assert_always_refused("cut.rdf", &xml[..xml.find("<p>2").unwrap()], ", line 4: the file ends before");
    assert_always_refused("bad.rdf", description("\r<p>1</q>"), ", line 3: ");
    assert_always_refused(
        "bad.rdf",
        description("\n\n<b:p>1</b:p>"),
        ", line 4: the prefix b: is not declared",
    );
    assert_always_refused("cut.jsonld", "[{\"@id\": \"a:s\",\n\"a:p\": 1},\n", ", line 2: EOF");
    assert_always_refused(
        "bad.jsonld",
        "[{\"@id\": \"a:s\",\r\r\"a:p\" 1}]",
        ", line 3: expected `:`: \"a:p\" 1}]",
    );
}

#[test]
fn a_long_list_of_nodes_means_what_it_would_in_one_piece() {
    let node =
        |n| format!(r#"{{"@id": "a:s{n}", "p": {{"@id": "_:hub"}}, "q": {{"p": "{n}"}}, "unmapped": 1}}"#);
    let nodes: Vec<_> = (0..10_000).map(node).collect();
    let triples: String =
        (0..10_000).map(|n| format!("<a:s{n}> <a:p> _:hub ; <a:q> [ <a:p> '{n}' ] .\n")).collect();
    let document = |more| {
        format!(r#"{{"@graph": [{}], {more} "@context": {{"p": "a:p", "q": "a:q"}}}}"#, nodes.join(",\n"))
    };
    assert_loads("data.jsonld", document(""), &triples);
    assert_loads("data.jsonld", document(r#""p": "x","#), &format!("_:g <a:p> 'x' . _:g {{ {triples} }}"));
}

#[test]
fn remote_contexts_and_external_entities_are_never_read() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let (address, folder) = (format!("http://{}/x", listener.local_addr().unwrap()), Folder::new());
    let refusal = format!("Failed to load remote context {address}: remote contexts are never fetched");
    let node = format!(r#"{{"@context": "{address}", "@id": "a:s", "a:p": 1}}"#);
    assert_always_refused("a.jsonld", &node, &format!(", line 1: {refusal}"));
    assert_always_refused("a.jsonld", format!("[{{}},\n{node}]"), &format!(", line 2: {refusal}"));
    for place in [address.clone(), format!("file://{}", folder.write("other.txt", "text").display())] {
        let doctype = format!("<!DOCTYPE rdf:RDF SYSTEM '{place}' [ <!ENTITY e SYSTEM '{place}'> ]>");
        assert_always_refused(
            "a.rdf",
            doctype.clone() + &description("<p>&e;</p>"),
            ", line 2: the entity &e; is external",
        );
        folder.write("unused.rdf", doctype + &description("<p>1</p>"));
        assert_eq!(dumped(&folder.run(&["dump", "-d", "unused.rdf"])).len(), 1);
    }
    assert_eq!(listener.accept().unwrap_err().kind(), WouldBlock);
}
