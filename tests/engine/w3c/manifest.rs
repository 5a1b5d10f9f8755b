//! Reading a suite: its manifests, their entries, and the files that those name.

use std::fs;
use std::sync::Arc;

use oxrdf::vocab::rdf;
use oxrdf::{Graph, NamedNodeRef, NamedOrBlankNodeRef, Quad, Term, TermRef, Triple};
use oxrdfio::{RdfFormat, RdfParser};

use crate::support::environment::test_data;

/// The base IRI of the published suites. Every file has an IRI under it, and is read from the local copy.
const HOME: &str = "https://w3c.github.io/rdf-tests/";

const PREFIXES: &[(&str, &str)] = &[
    ("cnt:", "http://www.w3.org/2011/content#"),
    ("ht:", "http://www.w3.org/2011/http#"),
    ("rdfs:", "http://www.w3.org/2000/01/rdf-schema#"),
    ("ent:", "http://www.w3.org/ns/entailment/"),
    ("pr:", "http://www.w3.org/ns/owl-profile/"),
    ("sd:", "http://www.w3.org/ns/sparql-service-description#"),
    ("sh:", "http://www.w3.org/ns/shacl#"),
    ("sht:", "http://www.w3.org/ns/shacl-test#"),
    ("test:", "http://www.w3.org/2007/OWL/testOntology#"),
    ("ut:", "http://www.w3.org/2009/sparql/tests/test-update#"),
    ("dawgt:", "http://www.w3.org/2001/sw/DataAccess/tests/test-dawg#"),
    ("mf:", "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#"),
    ("qt:", "http://www.w3.org/2001/sw/DataAccess/tests/test-query#"),
    ("rdf:", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdft:", "http://www.w3.org/ns/rdftest#"),
    ("rs:", "http://www.w3.org/2001/sw/DataAccess/tests/result-set#"),
];

fn expand(name: &str) -> String {
    let expanded =
        PREFIXES.iter().find_map(|(prefix, iri)| Some(iri.to_string() + name.strip_prefix(prefix)?));
    expanded.unwrap_or_else(|| panic!("{name} has an unknown prefix"))
}

/// The local copy of the suites.
pub struct Suite {
    root: String,
}

impl Suite {
    /// Opens the local copy. Without the test data, the test is skipped.
    pub fn open() -> Option<Self> {
        test_data("w3c").map(|root| Self { root })
    }

    /// The entries of the manifest at `path` in the suites, and of those that it includes.
    pub fn entries(&self, path: &str) -> Vec<Node> {
        self.entries_of(&format!("{HOME}{path}"))
    }

    fn entries_of(&self, iri: &str) -> Vec<Node> {
        let manifest = Node::instance(self.graph(iri), "mf:Manifest").expect(iri);
        let list = |property| manifest.members(property);
        let included = list("mf:include").into_iter().flat_map(|other| self.entries_of(other.text()));
        list("mf:entries").into_iter().chain(included).collect()
    }

    /// The path of the local copy of the file `iri`.
    pub fn path(&self, iri: &str) -> String {
        let path = iri.strip_prefix(HOME).unwrap_or_else(|| panic!("{iri} is not in the suites"));
        format!("{}/{path}", self.root)
    }

    pub fn read(&self, iri: &str) -> String {
        fs::read_to_string(self.path(iri)).unwrap_or_else(|error| panic!("{iri}: {error}"))
    }

    /// Parses an RDF file, with fresh blank nodes on every call.
    pub fn quads(&self, iri: &str) -> Vec<Quad> {
        let format = RdfFormat::from_extension(extension(iri)).expect(iri);
        let parser = RdfParser::from_format(format).with_base_iri(iri).unwrap().rename_blank_nodes();
        parser.for_slice(&self.read(iri)).map(|quad| quad.expect(iri)).collect()
    }

    pub fn graph(&self, iri: &str) -> Graph {
        self.quads(iri).into_iter().map(Triple::from).collect()
    }
}

/// `quad`, in `graph` unless it names a graph of its own.
pub fn placed(quad: Quad, graph: &oxrdf::GraphName) -> Quad {
    if quad.graph_name.is_default_graph() { Triple::from(quad).in_graph(graph.clone()) } else { quad }
}

pub fn extension(iri: &str) -> &str {
    iri.rsplit_once('.').map_or("", |(_, extension)| extension)
}

/// A node in the graph of a manifest or a result set. Its properties are looked up by names such as `mf:action`.
#[derive(Clone)]
pub struct Node {
    graph: Arc<Graph>,
    pub term: Term,
}

impl Node {
    /// Some node of `graph` that has the type `class`.
    pub fn instance(graph: Graph, class: &str) -> Option<Self> {
        let class = expand(class);
        let subject = graph.subject_for_predicate_object(rdf::TYPE, NamedNodeRef::new_unchecked(&class))?;
        Some(Self { term: subject.into_owned().into(), graph: Arc::new(graph) })
    }

    /// Every node of `graph` that has the type `class`.
    pub fn instances(graph: Graph, class: &str) -> Vec<Self> {
        let (graph, class) = (Arc::new(graph), expand(class));
        let subjects = graph.subjects_for_predicate_object(rdf::TYPE, NamedNodeRef::new_unchecked(&class));
        subjects.map(|subject| Self { term: subject.into_owned().into(), graph: graph.clone() }).collect()
    }

    /// The values of `property`, with the members of a list in its place.
    pub fn members(&self, property: &str) -> Vec<Self> {
        let is_list = |value: &Self| value.term.is_blank_node() || value.term == rdf::NIL.into();
        self.all(property)
            .into_iter()
            .flat_map(|value| if is_list(&value) { value.items() } else { vec![value] })
            .collect()
    }

    pub fn is(&self, name: &str) -> bool {
        self.text() == expand(name)
    }

    /// The term, or for a blank node all that can be reached from it through others.
    pub fn describe(&self) -> String {
        let Term::BlankNode(node) = &self.term else { return self.term.to_string() };
        let object =
            |term: TermRef<'_>| Self { graph: self.graph.clone(), term: term.into_owned() }.describe();
        let mut parts = Vec::from_iter(
            self.graph.triples_for_subject(node).map(|it| format!("{} {}", it.predicate, object(it.object))),
        );
        parts.sort();
        format!("[ {} ]", parts.join(" ; "))
    }

    /// The node of the same manifest whose IRI differs from this one's only after the `#`.
    pub fn sibling(&self, name: &str) -> Self {
        let iri = format!("{}#{name}", self.text().rsplit_once('#').unwrap().0);
        Self { graph: self.graph.clone(), term: NamedNodeRef::new_unchecked(&iri).into() }
    }

    pub fn all(&self, property: &str) -> Vec<Self> {
        let subject: NamedOrBlankNodeRef<'_> = match &self.term {
            Term::NamedNode(iri) => iri.into(),
            Term::BlankNode(node) => node.into(),
            _ => return Vec::new(),
        };
        let property = expand(property);
        let objects =
            self.graph.objects_for_subject_predicate(subject, NamedNodeRef::new_unchecked(&property));
        objects.map(|term: TermRef<'_>| Self { graph: self.graph.clone(), term: term.into_owned() }).collect()
    }

    pub fn get(&self, property: &str) -> Option<Self> {
        self.all(property).pop()
    }

    #[track_caller]
    pub fn one(&self, property: &str) -> Self {
        self.get(property).unwrap_or_else(|| panic!("{} has no {property}", self.term))
    }

    pub fn has(&self, property: &str, value: &str) -> bool {
        self.all(property).iter().any(|node| node.text() == expand(value))
    }

    /// The node's IRI, blank-node label or lexical form.
    pub fn text(&self) -> &str {
        match &self.term {
            Term::NamedNode(iri) => iri.as_str(),
            Term::BlankNode(node) => node.as_str(),
            Term::Literal(literal) => literal.value(),
            #[cfg(feature = "rdf-12")]
            Term::Triple(_) => panic!("{} has no text", self.term),
        }
    }

    /// The members of the RDF list that starts at this node.
    pub fn items(self) -> Vec<Self> {
        let cells = std::iter::successors(Some(self), |cell| cell.get("rdf:rest"));
        cells.filter_map(|cell| cell.get("rdf:first")).collect()
    }
}
