//! The triples of a shapes graph, by subject. Terms are canonical texts, and predicates are asked for by short names.

use std::collections::{BTreeMap, BTreeSet};

use crate::sparql::internal;
use crate::term::text::Decoded;

pub(super) const SH: &str = "http://www.w3.org/ns/shacl#";

/// The canonical text of a name such as `sh:path` or `rdf:type`.
pub(super) fn term(name: &str) -> String {
    name.strip_prefix("sh:").map_or_else(|| internal::expand(name), |local| format!("<{SH}{local}>"))
}

/// The local name of a term of SHACL's vocabulary.
pub(super) fn local_name(text: &str) -> Option<&str> {
    text.strip_prefix('<')?.strip_prefix(SH)?.strip_suffix('>')
}

/// The lexical form of a literal.
pub(super) fn lexical(text: &str) -> Option<String> {
    match Decoded::new(text) {
        Decoded::Literal { value, .. } => Some(value.into_owned()),
        _ => None,
    }
}

#[derive(Default)]
pub(super) struct ShapesGraph(BTreeMap<String, BTreeSet<(String, String)>>);

impl ShapesGraph {
    pub(super) fn insert(&mut self, [subject, predicate, object]: [String; 3]) {
        self.0.entry(subject).or_default().insert((predicate, object));
    }

    pub(super) fn subjects(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The predicates and objects of `subject`.
    pub(super) fn properties(&self, subject: &str) -> impl Iterator<Item = (&str, &str)> + use<'_> {
        self.0.get(subject).into_iter().flatten().map(|(predicate, object)| (&**predicate, &**object))
    }

    pub(super) fn objects(&self, subject: &str, name: &str) -> Vec<&str> {
        let predicate = term(name);
        self.properties(subject).filter(|own| own.0 == predicate).map(|own| own.1).collect()
    }

    pub(super) fn subjects_with(&self, name: &str, object: &str) -> Vec<&str> {
        let pair = (term(name), object.to_owned());
        self.0.iter().filter(|(_, own)| own.contains(&pair)).map(|(subject, _)| &**subject).collect()
    }

    /// `starts`, and all that they lead to along the predicate `name`.
    pub(super) fn closure<'a>(&'a self, mut starts: Vec<&'a str>, name: &str) -> BTreeSet<&'a str> {
        let mut reached = BTreeSet::new();
        while let Some(next) = starts.pop() {
            if reached.insert(next) {
                starts.extend(self.objects(next, name));
            }
        }
        reached
    }

    /// Whether `node` has the type `class`, or one below that.
    pub(super) fn is_instance(&self, node: &str, class: &str) -> bool {
        self.closure(self.objects(node, "rdf:type"), "rdfs:subClassOf").contains(&*term(class))
    }

    /// The members of the list that starts at `cell`; `None` unless it is well formed.
    pub(super) fn list<'a>(&'a self, mut cell: &'a str) -> Option<Vec<&'a str>> {
        let (nil, mut members) = (term("rdf:nil"), Vec::new());
        while cell != nil {
            let ([first], [rest]) = (
                self.objects(cell, "rdf:first").try_into().ok()?,
                self.objects(cell, "rdf:rest").try_into().ok()?,
            );
            members.push(first);
            cell = Some(rest).filter(|_| members.len() <= self.0.len())?;
        }
        Some(members)
    }
}
