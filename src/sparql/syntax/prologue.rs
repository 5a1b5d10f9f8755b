//! `Prologue`: the BASE and PREFIX declarations.

use std::collections::BTreeMap;
use std::fmt;

use oxiri::Iri;

use super::lexer::Token;
use super::parser::{SparqlParser, Unit};
use crate::error::{Error, Result};
use crate::term::iri;

/// The base IRI and the prefixes that are in force. All these IRIs are valid and absolute.
#[derive(Clone, Debug, Default)]
pub(crate) struct Prologue {
    pub(super) base: Option<Iri<String>>,
    /// The namespace IRI of each prefix, keyed by the prefix without its colon.
    pub(super) prefixes: BTreeMap<String, String>,
}

impl Prologue {
    pub(crate) fn with_base(base: Option<&str>) -> Result<Self> {
        Self::default().or_base(base)
    }

    /// This prologue, with `base` as its base unless it has one.
    pub(crate) fn or_base(mut self, base: Option<&str>) -> Result<Self> {
        if let (None, Some(base)) = (&self.base, base) {
            let invalid = |error| Error::usage(format_args!("the base IRI <{base}> is not valid: {error}"));
            self.base = Some(Iri::parse(base.to_owned()).map_err(invalid)?);
        }
        Ok(self)
    }

    pub(crate) fn base(&self) -> Option<&str> {
        self.base.as_ref().map(Iri::as_str)
    }

    /// Adds the valid declarations that `text` starts with, and returns whether it holds nothing else.
    pub(crate) fn learn(&mut self, text: &str) -> bool {
        let before = self.clone();
        let mut parser = SparqlParser::new(text, Unit::Query, &before);
        let is_all = parser.prologue().is_ok() && parser.token == Token::End;
        *self = parser.prologue.into_owned();
        is_all
    }
}

/// Writes the declarations on one line, so that a text after them keeps its line numbers.
impl fmt::Display for Prologue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.base.iter().try_for_each(|base| write!(f, "BASE <{base}> "))?;
        self.prefixes.iter().try_for_each(|(name, iri)| write!(f, "PREFIX {name}: <{iri}> "))
    }
}

impl SparqlParser<'_> {
    pub(super) fn prologue(&mut self) -> Result<()> {
        loop {
            if self.accept("BASE") {
                let base = iri::without_dot_segments(&self.iri_ref()?);
                self.prologue.to_mut().base = Some(Iri::parse_unchecked(base));
            } else if self.is_at("VERSION") {
                self.version()?;
            } else if let Some(name) = self.prefix_name()? {
                let iri = self.iri_ref()?;
                self.prologue.to_mut().prefixes.insert(name, iri);
            } else {
                return Ok(());
            }
        }
    }

    /// Reads `PREFIX name:`, if that is next.
    fn prefix_name(&mut self) -> Result<Option<String>> {
        const KEYWORD: &str = "PREFIX";
        let has_keyword = self.accept(KEYWORD);
        let lexeme = self.lexeme();
        let name =
            lexeme.strip_suffix(':').filter(|name| self.token == Token::PrefixedName && !name.contains(':'));
        let name = match name {
            Some(name) if has_keyword => name,
            None if has_keyword => return Err(self.unexpected()),
            // With no space after PREFIX, the keyword and the name are one token.
            Some(name)
                if name.get(..KEYWORD.len()).is_some_and(|start| start.eq_ignore_ascii_case(KEYWORD)) =>
            {
                &name[KEYWORD.len()..]
            }
            _ => return Ok(None),
        };
        self.advance();
        Ok(Some(name.into()))
    }
}
