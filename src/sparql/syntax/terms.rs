//! The productions for single terms: variables, IRIs and literals.

use oxiri::{Iri, IriRef};
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Variable};
use spargebra::term::NamedNodePattern;

use super::lexer::{Token, string_value};
use super::parser::SparqlParser;
use crate::error::Result;
use crate::term::{iri, rdf_12};

impl SparqlParser<'_> {
    pub(super) fn variable(&mut self) -> Result<Variable> {
        if self.token != Token::Variable {
            return Err(self.unexpected());
        }
        let variable = Variable::new_unchecked(&self.lexeme()[1..]);
        self.advance();
        Ok(variable)
    }

    pub(super) fn is_at_iri(&self) -> bool {
        matches!(self.token, Token::Iri | Token::PrefixedName)
    }

    pub(super) fn iri(&mut self) -> Result<NamedNode> {
        let iri = if self.token == Token::PrefixedName { self.prefixed_name() } else { self.iri_ref() };
        iri.map(NamedNode::new_unchecked)
    }

    pub(super) fn var_or_iri(&mut self) -> Result<NamedNodePattern> {
        Ok(if self.token == Token::Variable { self.variable()?.into() } else { self.iri()?.into() })
    }

    /// Reads an IRI in angle brackets, and resolves it against the base.
    pub(super) fn iri_ref(&mut self) -> Result<String> {
        if self.token != Token::Iri {
            return Err(self.unexpected());
        }
        let lexeme = self.lexeme();
        let reference = &lexeme[1..lexeme.len() - 1];
        let resolved = iri::resolve_valid(self.prologue.base(), reference).map_err(|error| {
            let shown = self.shown();
            match IriRef::parse(reference) {
                Ok(_) if self.prologue.base.is_none() => self
                    .error(format_args!("{shown} is a relative IRI, and there is no base"))
                    .with_help(format_args!(
                        "write the IRI in full, or add BASE <IRI> before the {}",
                        self.unit.noun()
                    )),
                own => self.error(format_args!("{shown} is not a valid IRI: {}", own.err().unwrap_or(error))),
            }
        })?;
        self.take_iri(resolved)
    }

    fn prefixed_name(&mut self) -> Result<String> {
        let lexeme = self.lexeme();
        let (prefix, local) = lexeme.split_once(':').unwrap_or_default();
        // Virtuoso's queries leave this prefix undeclared.
        let built_in = (lexeme == "bif:contains").then_some("bif:");
        let Some(namespace) = self.prologue.prefixes.get(prefix).map(String::as_str).or(built_in) else {
            return Err(self
                .error(format_args!("the prefix {prefix}: is not declared"))
                .with_help(format_args!("add PREFIX {prefix}: <IRI> before the {}", self.unit.noun())));
        };
        let mut whole = String::with_capacity(namespace.len() + local.len());
        whole.push_str(namespace);
        whole.extend(local.split('\\'));
        // Unreserved characters after a valid path or fragment keep it valid, which spares most names the IRI parser.
        let is_plain = namespace.ends_with(['/', '#'])
            && local.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.'));
        if !is_plain && let Err(error) = Iri::parse(whole.as_str()) {
            return Err(self.error(format_args!("{} does not give a valid IRI: {error}", self.shown())));
        }
        self.take_iri(whole)
    }

    fn take_iri(&mut self, iri: String) -> Result<String> {
        self.expand(iri.len())?;
        self.advance();
        Ok(iri)
    }

    pub(super) fn is_at_literal(&self) -> bool {
        use Token::{Decimal, Double, Integer, Keyword, String};
        matches!(self.token, String | Integer | Decimal | Double | Keyword("TRUE" | "FALSE"))
    }

    pub(super) fn literal(&mut self) -> Result<Literal> {
        let literal = match self.token {
            Token::Keyword(word @ ("TRUE" | "FALSE")) => Literal::from(word == "TRUE"),
            Token::Integer | Token::Decimal | Token::Double => self.number(&self.lexeme()),
            _ => return self.rdf_literal(),
        };
        self.advance();
        Ok(literal)
    }

    /// A literal of the current token's numeric type.
    pub(super) fn number(&self, lexical: &str) -> Literal {
        let datatype = match self.token {
            Token::Integer => xsd::INTEGER,
            Token::Decimal => xsd::DECIMAL,
            _ => xsd::DOUBLE,
        };
        Literal::new_typed_literal(lexical, datatype)
    }

    fn rdf_literal(&mut self) -> Result<Literal> {
        let value = self.string()?;
        if self.token == Token::LanguageTag {
            if let Some((_, direction)) = self.lexeme().split_once("--") {
                self.require_12()?;
                if !rdf_12::is_direction(direction) {
                    return Err(self.error(format_args!("a direction is ltr or rtl, not {direction}")));
                }
            }
            let tag = self.lexeme()[1..].to_ascii_lowercase();
            self.advance();
            Ok(rdf_12::tagged_string(value, &tag))
        } else if self.accept("^^") {
            Ok(Literal::new_typed_literal(value, self.iri()?))
        } else {
            Ok(Literal::new_simple_literal(value))
        }
    }

    pub(super) fn string(&mut self) -> Result<String> {
        if self.token != Token::String {
            return Err(self.unexpected());
        }
        let value = string_value(self.written()).ok_or_else(|| {
            self.error(r"this string has a \ that starts no valid escape")
                .with_help(r"write \\ for a backslash")
        })?;
        self.advance();
        Ok(value.into_owned())
    }
}
