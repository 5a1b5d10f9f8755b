//! Streaming serialisation of graphs and datasets.
//!
//! N-Triples is the terms' canonical text, so writing it only copies bytes. `turtle`, `json_ld` and `rdf_xml` group
//! statements by graph and subject, within a window of bounded size. `prefixes` and `blank_labels` shorten the terms.

mod blank_labels;
mod json_ld;
mod prefixes;
mod rdf_xml;
mod turtle;

use std::io::Write;

use hashbrown::HashMap;
use oxrdf::{NamedOrBlankNodeRef, TermRef, TripleRef};

use self::blank_labels::BlankLabels;
use self::prefixes::Prefixes;
use super::Batches;
use crate::error::{Error, Result};
use crate::term::rdf_12;
use crate::term::text::RDF_TYPE;

/// The buffered quads are written out once their term texts take this many bytes.
const WINDOW_BYTES: usize = 4 << 20;

/// The texts of a subject, a predicate, an object and a graph. The default graph's text is empty.
type Quad<'a> = [&'a str; 4];
const SUBJECT: usize = 0;
const PREDICATE: usize = 1;
const OBJECT: usize = 2;
const GRAPH: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GraphSyntax {
    /// TriG, which is plain Turtle if there are no named graphs.
    TriG,
    JsonLd,
    /// RDF/XML, which cannot hold named graphs.
    RdfXml,
}

pub(crate) struct GraphWriter {
    syntax: GraphSyntax,
    prefixes: Prefixes,
    labels: BlankLabels,
    /// The concatenated term texts of the buffered quads. `ends` has the offset at which each term ends.
    texts: String,
    ends: Vec<[usize; 4]>,
    has_written: bool,
}

impl GraphWriter {
    pub(crate) fn new(syntax: GraphSyntax, prefixes: &[(String, String)]) -> Self {
        Self {
            syntax,
            prefixes: Prefixes::new(prefixes),
            labels: BlankLabels::default(),
            texts: String::new(),
            ends: Vec::new(),
            has_written: false,
        }
    }

    pub(crate) fn push(&mut self, quad: Quad<'_>, out: &mut dyn Write) -> Result<()> {
        self.ends.push(quad.map(|text| {
            rdf_12::write_with(text, &mut self.texts, |term, out| match term.strip_prefix("_:") {
                Some(label) => self.labels.write(label, out),
                None => out.push_str(term),
            });
            self.texts.len()
        }));
        if self.texts.len() >= WINDOW_BYTES { self.write_window(out) } else { Ok(()) }
    }

    /// Adds a named graph that has no triples.
    pub(crate) fn push_empty_graph(&mut self, name: &str, out: &mut dyn Write) -> Result<()> {
        self.push(["", "", "", name], out)
    }

    pub(crate) fn finish(mut self, out: &mut dyn Write) -> Result<()> {
        if !self.ends.is_empty() || !self.has_written {
            self.write_window(out)?;
        }
        let end = match self.syntax {
            GraphSyntax::TriG => "",
            GraphSyntax::JsonLd => json_ld::END,
            GraphSyntax::RdfXml => rdf_xml::END,
        };
        Ok(out.write_all(end.as_bytes())?)
    }

    fn write_window(&mut self, out: &mut dyn Write) -> Result<()> {
        let (quads, mut text, is_first) =
            (grouped(&self.texts, &self.ends), String::new(), !self.has_written);
        match self.syntax {
            GraphSyntax::TriG => turtle::write(&quads, &mut self.prefixes, is_first, &mut text),
            GraphSyntax::JsonLd => json_ld::write(&quads, is_first, &mut text)?,
            GraphSyntax::RdfXml => rdf_xml::write(&quads, is_first, &mut text)?,
        }
        self.texts.clear();
        self.ends.clear();
        self.has_written = true;
        Ok(out.write_all(text.as_bytes())?)
    }
}

/// The buffered quads, grouped by graph, subject and predicate in order of first appearance. `rdf:type` comes first.
fn grouped<'a>(texts: &'a str, ends: &[[usize; 4]]) -> Vec<Quad<'a>> {
    let mut start = 0;
    let mut quads: Vec<Quad<'a>> =
        ends.iter().map(|ends| ends.map(|end| &texts[std::mem::replace(&mut start, end)..end])).collect();
    let mut ranks = [("", 0), ("", 0), (RDF_TYPE, 0)].map(|first| HashMap::<&str, usize>::from_iter([first]));
    let mut keys: Vec<([usize; 3], usize)> = Vec::with_capacity(quads.len());
    for (at, quad) in quads.iter().enumerate() {
        let mut key = [0; 3];
        for ((rank, ranks), position) in key.iter_mut().zip(&mut ranks).zip([GRAPH, SUBJECT, PREDICATE]) {
            let next = ranks.len();
            *rank = *ranks.entry(quad[position]).or_insert(next);
        }
        keys.push((key, at));
    }
    keys.sort_unstable();
    quads = keys.iter().map(|&(_, at)| quads[at]).collect();
    quads
}

/// The runs of quads that have the same term at `position`. Runs of subjects omit the marker of an empty graph.
fn runs<'a, 'b>(quads: &'a [Quad<'b>], position: usize) -> impl Iterator<Item = &'a [Quad<'b>]> {
    quads
        .chunk_by(move |a, b| a[position] == b[position])
        .filter(move |run| position != SUBJECT || !run[0][SUBJECT].is_empty())
}

pub(crate) async fn write(answer: &mut impl Batches, syntax: GraphSyntax, out: &mut dyn Write) -> Result<()> {
    let mut writer = GraphWriter::new(syntax, answer.prefixes());
    while let Some(rows) = answer.next().await? {
        for row in rows.range.clone() {
            let mut texts = rows.row(row);
            writer.push(std::array::from_fn(|_| texts.next().unwrap_or_default()), out)?;
        }
    }
    writer.finish(out)
}

pub(crate) fn triple([subject, predicate, object]: [TermRef<'_>; 3]) -> Result<TripleRef<'_>> {
    let subject: Option<NamedOrBlankNodeRef<'_>> = match subject {
        TermRef::NamedNode(iri) => Some(iri.into()),
        TermRef::BlankNode(node) => Some(node.into()),
        _ => None,
    };
    match (subject, predicate) {
        (Some(subject), TermRef::NamedNode(predicate)) => Ok(TripleRef::new(subject, predicate, object)),
        _ => Err(Error::internal("a query gave a triple that RDF does not allow")),
    }
}
