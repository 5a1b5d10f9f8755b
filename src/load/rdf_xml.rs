//! RDF/XML. A lenient load skips a triple with a bad IRI or language tag. It cannot skip a fault in the structure,
//! after which the parser would no longer know whose properties it reads.

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::vocab::rdf;
use oxrdf::{GraphName, Literal, Term};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser};

use super::document::Document;
use super::syntax_error::invalid_base;
use super::xml_guard::{LITERAL_PADDING, XmlGuard};
use super::xml_literal;
use crate::error::Result;

pub(super) fn read(text: impl Read, base: Option<&str>, mut document: Document<'_>) -> Result<()> {
    let (watch, rules) = (&document.outlet.watch, document.outlet.rules);
    let guard = RefCell::new(XmlGuard::new(watch.reader(text), rules.statement_limit, watch));
    let parser = if rules.is_lenient { RdfXmlParser::new().lenient() } else { RdfXmlParser::new() };
    let parser = base.into_iter().try_fold(parser, RdfXmlParser::with_base_iri).map_err(invalid_base)?;
    for triple in parser.for_reader(Shared(&guard)) {
        let mut guard = guard.borrow_mut();
        match triple {
            Ok(mut triple) => {
                if let Term::Literal(literal) = &mut triple.object
                    && guard.is_after_literal()
                    && let Some(xml) = literal.value().strip_prefix(LITERAL_PADDING)
                {
                    let value = xml_literal::canonical(xml).unwrap_or_else(|| xml.into());
                    *literal = Literal::new_typed_literal(value, rdf::XML_LITERAL);
                }
                document.add(&triple.in_graph(GraphName::DefaultGraph), || Some(guard.line()))?;
            }
            Err(RdfXmlParseError::Io(error)) => return Err(error.into()),
            Err(RdfXmlParseError::Syntax(error)) => {
                let message = error.to_string();
                let is_in_a_term = message.starts_with("error while parsing");
                let error = guard.error_here(&message);
                return Err(if is_in_a_term { error.skippable() } else { error });
            }
        }
        guard.begin_statement();
    }
    document.flush()
}

/// The parser owns its reader, which must also be asked where it is.
struct Shared<'a, R>(&'a RefCell<R>);

impl<R: Read> Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}
