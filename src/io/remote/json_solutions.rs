//! Reading the SPARQL results format in JSON as it streams in. Unlike `sparesults`, it takes any label for a blank
//! node, as the format does: Virtuoso's are such as `nodeID://b1`.

use std::io::Read;

use json_event_parser::{JsonEvent, ReaderJsonParser};
use oxrdf::{BlankNode, Literal, NamedNode, Term};

/// How many objects and arrays are open round a solution's object, a term's object, and a term's member.
const SOLUTION_DEPTH: usize = 3;
const TERM_DEPTH: usize = 4;
const MEMBER_DEPTH: usize = 5;
const MEMBERS: [&str; 4] = ["type", "value", "xml:lang", "datatype"];

/// The term with these [`MEMBERS`]. It is not checked.
fn term([kind, value, language, datatype]: [Option<String>; 4]) -> Option<Term> {
    Some(match (&*kind?, language.filter(|tag| !tag.is_empty()), datatype) {
        ("uri", ..) => NamedNode::new_unchecked(value?).into(),
        ("bnode", ..) => BlankNode::new_unchecked(value?).into(),
        ("literal", Some(tag), _) => Literal::new_language_tagged_literal_unchecked(value?, tag).into(),
        ("literal" | "typed-literal", None, Some(iri)) => {
            Literal::new_typed_literal(value?, NamedNode::new_unchecked(iri)).into()
        }
        ("literal", None, None) => Literal::new_simple_literal(value?).into(),
        _ => return None,
    })
}

/// Passes each solution to `emit`, as the value of each of `variables`.
pub(super) fn read(
    reader: impl Read,
    variables: &[String],
    mut emit: impl FnMut(&[Option<Term>]) -> Result<(), String>,
) -> Result<(), String> {
    // The last key of each open object, and an empty text for each open array.
    let (mut parser, mut path) = (ReaderJsonParser::new(reader), Vec::<String>::new());
    let (mut solution, mut members, mut has_bindings) =
        (vec![None; variables.len()], <[Option<String>; 4]>::default(), false);
    loop {
        let is_inside = path.len() >= 2 && path[..2] == ["results", "bindings"];
        match parser.parse_next().map_err(|error| error.to_string())? {
            JsonEvent::StartArray if is_inside && path.len() == 2 => {
                has_bindings = true;
                path.push(String::new());
            }
            JsonEvent::StartObject | JsonEvent::StartArray => path.push(String::new()),
            JsonEvent::ObjectKey(key) => {
                path.last_mut().into_iter().for_each(|last| key.as_ref().clone_into(last))
            }
            JsonEvent::EndObject | JsonEvent::EndArray => {
                path.pop();
                if is_inside && path.len() == TERM_DEPTH {
                    let name = &path[TERM_DEPTH - 1];
                    let value = term(std::mem::take(&mut members))
                        .ok_or_else(|| format!("the value of ?{name} is no RDF term"))?;
                    if let Some(at) = variables.iter().position(|own| own == name) {
                        solution[at] = Some(value);
                    }
                } else if is_inside && path.len() == SOLUTION_DEPTH {
                    emit(&solution)?;
                    solution.fill(None);
                }
            }
            JsonEvent::String(value) if is_inside && path.len() == MEMBER_DEPTH => {
                if let Some(at) = MEMBERS.iter().position(|name| *name == path[MEMBER_DEPTH - 1]) {
                    members[at] = Some(value.into());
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
