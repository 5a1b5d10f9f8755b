//! Reading the SPARQL results format in JSON as it streams in. Unlike `sparesults`, it takes any label for a blank
//! node, as the format does: Virtuoso's are such as `nodeID://b1`.

use std::io::Read;

use json_event_parser::{JsonEvent, ReaderJsonParser};
use oxrdf::{BlankNode, Literal, NamedNode, Term};

use crate::term::rdf_12;
use crate::term::text::{self, Decoded};

/// How many objects and arrays are open round a solution's object, a term's object, and a term's member.
const SOLUTION_DEPTH: usize = 3;
const TERM_DEPTH: usize = 4;
const MEMBER_DEPTH: usize = 5;
const MEMBERS: [&str; 5] = ["type", "value", "xml:lang", "datatype", "its:dir"];
const PARTS: [&str; 3] = ["subject", "predicate", "object"];

/// A term's object, as far as it has been read.
#[derive(Default)]
struct OpenTerm {
    members: [Option<String>; 5],
    /// The [`PARTS`] of its value, if it is a triple term.
    parts: [Option<Term>; 3],
}

impl OpenTerm {
    /// The term, which is not checked unless it is a triple term.
    fn finish(self) -> Option<Term> {
        let [kind, value, language, datatype, direction] = self.members;
        Some(match (&*kind?, language.filter(|tag| !tag.is_empty()), datatype) {
            ("uri", ..) => NamedNode::new_unchecked(value?).into(),
            ("bnode", ..) => BlankNode::new_unchecked(hex::encode(value?)).into(),
            ("literal", Some(tag), _) => match direction {
                None => Literal::new_language_tagged_literal_unchecked(value?, tag).into(),
                Some(direction) if rdf_12::is_direction(&direction) => {
                    rdf_12::tagged_string(value?, &format!("{tag}--{direction}")).into()
                }
                Some(_) => return None,
            },
            ("literal" | "typed-literal", None, Some(iri)) => {
                Literal::new_typed_literal(value?, NamedNode::new_unchecked(iri)).into()
            }
            ("literal", None, None) => Literal::new_simple_literal(value?).into(),
            ("triple", ..) => {
                let [subject, predicate, object] =
                    self.parts.map(|part| text::of_untrusted(part?.as_ref()).ok());
                Decoded::new(&rdf_12::compose([&subject?, &predicate?, &object?])?).into_term()
            }
            _ => return None,
        })
    }

    /// Refuses a term of RDF 1.2 in a build without it.
    fn admit(&self) -> Result<(), String> {
        let is_new = self.members[0].as_deref() == Some("triple") || self.members[4].is_some();
        if is_new { rdf_12::require("a term of RDF 1.2").map_err(|error| error.to_string()) } else { Ok(()) }
    }
}

/// Passes each solution to `emit`, as the value of each of `variables`.
pub(super) fn read(
    reader: impl Read,
    variables: &[String],
    mut emit: impl FnMut(&[Option<Term>]) -> Result<(), String>,
) -> Result<(), String> {
    // The last key of each open object, and an empty text for each open array.
    let (mut parser, mut path) = (ReaderJsonParser::new(reader), Vec::<String>::new());
    let (mut solution, mut has_bindings) = (vec![None; variables.len()], false);
    // A binding's term, and then the parts of triple terms inside it. Each is two levels below the last.
    let mut terms = Vec::<OpenTerm>::new();
    loop {
        let is_inside = path.len() >= 2 && path[..2] == ["results", "bindings"];
        let is_in_term = is_inside && !terms.is_empty() && path.len() == TERM_DEPTH + 2 * terms.len() - 1;
        match parser.parse_next().map_err(|error| error.to_string())? {
            JsonEvent::StartArray if is_inside && path.len() == 2 => {
                has_bindings = true;
                path.push(String::new());
            }
            JsonEvent::StartObject | JsonEvent::StartArray => {
                let is_part = || path[path.len() - 2] == "value" && PARTS.contains(&&*path[path.len() - 1]);
                if is_inside && path.len() == TERM_DEPTH + 2 * terms.len() && (terms.is_empty() || is_part())
                {
                    terms.push(OpenTerm::default());
                }
                path.push(String::new());
            }
            JsonEvent::ObjectKey(key) => {
                path.last_mut().into_iter().for_each(|last| key.as_ref().clone_into(last))
            }
            JsonEvent::EndObject | JsonEvent::EndArray => {
                path.pop();
                if let Some(term) = terms.pop_if(|_| is_in_term) {
                    term.admit()?;
                    let (name, key) = (&path[TERM_DEPTH - 1], &path[path.len() - 1]);
                    let value =
                        term.finish().ok_or_else(|| format!("the value of ?{name} is no RDF term"))?;
                    let slot = match terms.last_mut() {
                        Some(outer) => {
                            PARTS.iter().position(|part| part == key).map(|at| &mut outer.parts[at])
                        }
                        None => variables.iter().position(|own| own == name).map(|at| &mut solution[at]),
                    };
                    if let Some(slot) = slot {
                        *slot = Some(value);
                    }
                } else if is_inside && path.len() == SOLUTION_DEPTH {
                    emit(&solution)?;
                    solution.fill(None);
                }
            }
            JsonEvent::String(value) if is_in_term => {
                let at = MEMBERS.iter().position(|name| *name == path[path.len() - 1]);
                if let Some((term, at)) = terms.last_mut().zip(at) {
                    term.members[at] = Some(value.into());
                }
            }
            JsonEvent::Eof if has_bindings => return Ok(()),
            JsonEvent::Eof => return Err("it has no bindings".into()),
            _ if is_inside && path.len() < MEMBER_DEPTH => {
                return Err("a solution is not made of terms".into());
            }
            _ => {}
        }
    }
}
