//! `Path`: property paths.

use oxrdf::NamedNode;
use oxrdf::vocab::rdf;
use spargebra::algebra::PropertyPathExpression as Path;

use super::parser::SparqlParser;
use crate::error::Result;

impl SparqlParser<'_> {
    pub(super) fn path(&mut self) -> Result<Path> {
        self.chain(
            "|",
            |parser| parser.chain("/", Self::path_elt_or_inverse, Path::Sequence),
            Path::Alternative,
        )
    }

    fn path_elt_or_inverse(&mut self) -> Result<Path> {
        let is_inverse = self.accept("^");
        let mut path = if self.accept("!") {
            self.path_negated_property_set()?
        } else if self.is_at("(") {
            self.bracketed("(", Self::path)?
        } else {
            Path::NamedNode(self.iri_or_a()?)
        };
        let modifiers: [(_, fn(_) -> _); 3] =
            [("*", Path::ZeroOrMore), ("+", Path::OneOrMore), ("?", Path::ZeroOrOne)];
        if let Some((_, repeat)) = modifiers.into_iter().find(|(symbol, _)| self.accept(symbol)) {
            self.grow(1)?;
            path = repeat(Box::new(path));
        }
        Ok(if is_inverse { Path::Reverse(Box::new(path)) } else { path })
    }

    fn path_negated_property_set(&mut self) -> Result<Path> {
        let (mut forward, mut inverse) = (Vec::new(), Vec::new());
        let mut one = |parser: &mut Self| {
            let list = if parser.accept("^") { &mut inverse } else { &mut forward };
            parser.iri_or_a().map(|iri| list.push(iri))
        };
        if self.is_at("(") {
            self.separated_list("|", one)?;
        } else {
            one(self)?;
        }
        let backward = |excluded| Path::Reverse(Box::new(Path::NegatedPropertySet(excluded)));
        Ok(match (forward.is_empty(), inverse.is_empty()) {
            (_, true) => Path::NegatedPropertySet(forward),
            (true, false) => backward(inverse),
            (false, false) => {
                Path::Alternative(Box::new(Path::NegatedPropertySet(forward)), Box::new(backward(inverse)))
            }
        })
    }

    pub(super) fn iri_or_a(&mut self) -> Result<NamedNode> {
        if self.accept("a") { Ok(rdf::TYPE.into_owned()) } else { self.iri() }
    }
}

/// The memory that a copy of `path` takes.
pub(super) fn bytes(path: &Path) -> usize {
    size_of::<Path>()
        + match path {
            Path::NamedNode(iri) => iri.as_str().len(),
            Path::NegatedPropertySet(iris) => {
                iris.iter().map(|iri| size_of_val(iri) + iri.as_str().len()).sum()
            }
            Path::Reverse(inner)
            | Path::ZeroOrMore(inner)
            | Path::OneOrMore(inner)
            | Path::ZeroOrOne(inner) => bytes(inner),
            Path::Sequence(first, second) | Path::Alternative(first, second) => bytes(first) + bytes(second),
        }
}
