//! The functions that construct terms: IRI, STRDT, STRLANG, STRLANGDIR, TRIPLE and BNODE.
//!
//! Their results enter answers and dictionaries without further validation, so each is checked here as the loader would
//! check it: an IRI is valid and absolute, and a language tag is valid and in lower case.

use oxiri::Iri;
use oxrdf::Literal;
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_128;

use crate::expr::Value;
use crate::term::iri::resolve_valid;
use crate::term::{rdf_12, text};

pub(crate) fn iri<'a>(value: Value<'a>, base: Option<&Value<'_>>) -> Option<Value<'a>> {
    match value {
        Value::Iri(_) => Some(value),
        Value::String(string, None) if Iri::parse(&*string).is_ok() => Some(Value::Iri(string)),
        Value::String(relative, None) => {
            Some(Value::Iri(resolve_valid(Some(&base?.lexical()?), &relative).ok()?.into()))
        }
        _ => None,
    }
}

pub(crate) fn with_datatype<'a>(lexical: Value<'a>, datatype: Value<'a>) -> Option<Value<'a>> {
    let (Value::String(lexical, None), Value::Iri(datatype)) = (lexical, datatype) else { return None };
    (!text::needs_tag(&datatype)).then(|| Value::typed(lexical, datatype))
}

pub(crate) fn with_language<'a>(lexical: Value<'a>, tag: &Value<'_>) -> Option<Value<'a>> {
    let Value::String(lexical, None) = lexical else { return None };
    let checked = Literal::new_language_tagged_literal("", tag.simple()?).ok()?;
    Some(Value::String(lexical, Some(checked.language()?.to_owned().into())))
}

pub(crate) fn with_direction<'a>(
    lexical: Value<'a>,
    tag: &Value<'_>,
    direction: &Value<'_>,
) -> Option<Value<'a>> {
    let direction = direction.simple().filter(|direction| rdf_12::is_direction(direction))?;
    let Value::String(lexical, Some(tag)) = with_language(lexical, tag)? else { return None };
    Some(Value::String(lexical, Some(format!("{tag}--{direction}").into())))
}

pub(crate) fn triple(parts: [&Value<'_>; 3]) -> Option<Value<'static>> {
    let texts = parts.map(Value::to_text);
    text::check_storable(&texts[2]).ok()?;
    Some(Value::Triple(rdf_12::compose(texts.each_ref().map(String::as_str))?.into()))
}

/// The subject, the predicate or the object of a triple term, by its `position`.
pub(crate) fn triple_part(value: &Value<'_>, position: usize) -> Option<Value<'static>> {
    let Value::Triple(text) = value else { return None };
    Some(Value::parse(rdf_12::parts(text)?[position]).owned())
}

/// `BNODE()`: a new blank node. Its label is random, so that workers need not coordinate.
pub(crate) fn fresh_blank() -> Value<'static> {
    blank(Uuid::new_v4().as_u128())
}

/// `BNODE(name)`: one blank node per name and solution. `solution` is a blank node that identifies the solution.
pub(crate) fn named_blank(solution: &Value<'_>, name: &Value<'_>) -> Option<Value<'static>> {
    let Value::Blank(solution) = solution else { return None };
    // A blank node's label holds no space, so different (solution, name) pairs give different texts to hash.
    Some(blank(xxh3_128([solution, " ", name.simple()?].concat().as_bytes())))
}

/// Makes a computed blank node. Its label starts with `b` and the loader's start with `f`, so they never collide.
fn blank(bits: u128) -> Value<'static> {
    Value::Blank(format!("b{bits:032x}").into())
}
