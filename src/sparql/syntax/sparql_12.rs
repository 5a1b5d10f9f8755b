//! What SPARQL 1.2 adds to the grammar: VERSION, triple terms, reified triples and annotations; and LATERAL.
//!
//! A reified triple or an annotation is short for a reifier with an `rdf:reifies` triple, and is read as that. The
//! algebra has these nodes only with the cargo feature, so each production first [requires](SparqlParser::require_12)
//! it.

use oxrdf::{NamedNode, Term};
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{GroundTerm, TermPattern, TriplePattern};

use super::lexer::Token;
use super::parser::SparqlParser;
use super::triples::{TripleContext, TriplesBlock};
use crate::error::{Error, Result};
use crate::term::rdf_12;
use crate::term::text::{self, Decoded};

/// `$new` in a build with the feature. No other build gets past the check that comes before.
macro_rules! with_feature {
    ($new:expr, $($unused:ident),*) => {{
        #[cfg(feature = "rdf-12")]
        return $new;
        #[cfg(not(feature = "rdf-12"))]
        {
            _ = ($($unused),*);
            unreachable!("the parser has refused SPARQL 1.2")
        }
    }};
}

/// The number of arguments of the built-in function of SPARQL 1.2 that `keyword` names.
pub(super) fn arity(keyword: &str) -> Option<usize> {
    match keyword {
        "HASLANG" | "HASLANGDIR" | "ISTRIPLE" | "LANGDIR" | "OBJECT" | "PREDICATE" | "SUBJECT" => Some(1),
        "STRLANGDIR" | "TRIPLE" => Some(3),
        _ => None,
    }
}

/// The function that `keyword` names, which must have an [`arity`].
pub(super) fn function(keyword: &str) -> Function {
    with_feature!(
        match keyword {
            "HASLANG" => Function::HasLang,
            "HASLANGDIR" => Function::HasLangDir,
            "ISTRIPLE" => Function::IsTriple,
            "LANGDIR" => Function::LangDir,
            "OBJECT" => Function::Object,
            "PREDICATE" => Function::Predicate,
            "STRLANGDIR" => Function::StrLangDir,
            "SUBJECT" => Function::Subject,
            _ => Function::Triple,
        },
        keyword
    )
}

pub(super) fn lateral(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    with_feature!(GraphPattern::Lateral { left: left.into(), right: right.into() }, left, right)
}

fn triple_term(triple: TriplePattern) -> TermPattern {
    with_feature!(triple.into(), triple)
}

/// The triple of a triple term; `None` for any other term.
pub(crate) fn triple_of(term: &TermPattern) -> Option<&TriplePattern> {
    match term {
        #[cfg(feature = "rdf-12")]
        TermPattern::Triple(triple) => Some(triple),
        _ => None,
    }
}

impl SparqlParser<'_> {
    /// Fails at the current token unless this build has SPARQL 1.2.
    pub(super) fn require_12(&self) -> Result<()> {
        let refuse = |error: Error| Error::syntax(error.message()).with_help(rdf_12::HOW_TO_ENABLE);
        rdf_12::require(self.written()).map_err(|error| self.locate(refuse(error), self.span.start))
    }

    /// Reads a `VersionDecl`. Every version is read by the same grammar.
    pub(super) fn version(&mut self) -> Result<()> {
        self.require_12()?;
        self.advance();
        if matches!(self.written().as_bytes(), [first, second, _, ..] if first == second) {
            return Err(self.error("a version cannot be a long string"));
        }
        let (offset, version) = (self.span.start, self.string()?);
        if !matches!(&*version, "1.1" | "1.2" | "1.2-basic") {
            self.warn_at(offset, format_args!("the version {version:?} is unknown"), "it is read as 1.2");
        }
        Ok(())
    }

    /// Reads a `TripleTerm` in a pattern, a template or data.
    pub(super) fn triple_term(&mut self, block: &mut TriplesBlock) -> Result<TermPattern> {
        self.require_12()?;
        self.bracketed("<<(", |parser| parser.quoted_triple(block, false)).map(triple_term)
    }

    /// Reads a `ReifiedTriple`, and returns its reifier.
    pub(super) fn reified_triple(&mut self, block: &mut TriplesBlock) -> Result<TermPattern> {
        self.require_12()?;
        let start = self.span.start;
        self.bracketed("<<", |parser| {
            let triple = parser.quoted_triple(block, true)?;
            let name = if parser.accept("~") { parser.reifier_name(block)? } else { None };
            parser.reify(block, name, triple, start)
        })
    }

    /// Reads the three terms inside `<<` or `<<(`. Only the former `may_reify` other triples.
    fn quoted_triple(&mut self, block: &mut TriplesBlock, may_reify: bool) -> Result<TriplePattern> {
        self.check_subject(block.context)?;
        let subject = self.quoted_term(block, may_reify)?;
        let predicate = match self.token {
            Token::Variable => self.var_or_iri_in(block.context)?,
            _ => self.iri_or_a()?.into(),
        };
        Ok(TriplePattern { subject, predicate, object: self.quoted_term(block, may_reify)? })
    }

    /// Reads a term that is no collection, and has no properties of its own.
    fn quoted_term(&mut self, block: &mut TriplesBlock, may_reify: bool) -> Result<TermPattern> {
        match self.token {
            Token::Symbol("(") => Err(self.unexpected()),
            Token::Symbol("<<") if !may_reify => Err(self.unexpected()),
            Token::Symbol("[") => {
                let node = self.anonymous_node(block.context, self.span.start)?;
                self.bracketed("[", |_| Ok(node))
            }
            _ => self.graph_node(block).map(|(term, _)| term),
        }
    }

    /// Reads the `VarOrReifierId` that may follow a `~`.
    fn reifier_name(&mut self, block: &mut TriplesBlock) -> Result<Option<TermPattern>> {
        let is_named = self.is_at_iri()
            || matches!(self.token, Token::Variable | Token::BlankNodeLabel | Token::Symbol("["));
        is_named.then(|| self.quoted_term(block, false)).transpose()
    }

    /// Adds that a reifier reifies `triple`, and returns the reifier: `name`, or else a new blank node.
    fn reify(
        &mut self,
        block: &mut TriplesBlock,
        name: Option<TermPattern>,
        triple: TriplePattern,
        start: usize,
    ) -> Result<TermPattern> {
        let reifier = name.map_or_else(|| self.anonymous_node(block.context, start), Ok)?;
        let term = triple_term(triple);
        self.expand(super::triples::text_bytes(&term))?;
        self.add_triple(block, reifier.clone(), NamedNode::new_unchecked(rdf_12::REIFIES), term)?;
        Ok(reifier)
    }

    pub(super) fn is_at_annotation(&self) -> bool {
        matches!(self.token, Token::Symbol("~" | "{|"))
    }

    /// Reads the `Annotation` of the triple that was last added to `block`.
    pub(super) fn annotation(&mut self, block: &mut TriplesBlock) -> Result<()> {
        self.require_12()?;
        let (triple, mut unused) = (block.triples[block.triples.len() - 1].clone(), None);
        while self.is_at_annotation() {
            let start = self.span.start;
            if self.accept("~") {
                let name = self.reifier_name(block)?;
                unused = Some(self.reify(block, name, triple.clone(), start)?);
            } else {
                let reifier =
                    unused.take().map_or_else(|| self.reify(block, None, triple.clone(), start), Ok)?;
                self.bracketed("{|", |parser| parser.property_list(&reifier, block))?;
            }
        }
        Ok(())
    }

    /// Reads an `ExprTripleTerm`, which is short for a call of TRIPLE.
    pub(super) fn triple_term_expression(&mut self) -> Result<Expression> {
        self.require_12()?;
        let parts = self.bracketed("<<(", |parser| {
            let resource = |parser: &mut Self, iri: fn(&mut Self) -> Result<NamedNode>| match parser.token {
                Token::Variable => parser.used_variable(),
                _ => iri(parser).map(Expression::from),
            };
            let (subject, predicate) = (resource(parser, Self::iri)?, resource(parser, Self::iri_or_a)?);
            let object = match parser.token {
                Token::Symbol("<<(") => parser.triple_term_expression()?,
                _ if parser.is_at_literal() => parser.literal()?.into(),
                _ => resource(parser, Self::iri)?,
            };
            Ok(vec![subject, predicate, object])
        })?;
        Ok(Expression::FunctionCall(function("TRIPLE"), parts))
    }

    /// Reads a `TripleTermData`, as VALUES has it.
    pub(super) fn triple_term_data(&mut self) -> Result<GroundTerm> {
        let start = self.span.start;
        let term = Decoded::new(&self.triple_term_text()?).into_term();
        term.try_into().map_err(|_| self.error_at(start, "this triple term cannot stand in VALUES"))
    }

    fn triple_term_text(&mut self) -> Result<String> {
        self.require_12()?;
        self.bracketed("<<(", |parser| {
            let [subject, predicate] =
                [parser.iri()?, parser.iri_or_a()?].map(|iri| text::of(iri.as_ref().into()));
            let object = match parser.token {
                Token::Symbol("<<(") => parser.triple_term_text()?,
                _ if parser.is_at_literal() => text::of(Term::from(parser.literal()?).as_ref()),
                _ => text::of(parser.iri()?.as_ref().into()),
            };
            rdf_12::compose([&subject, &predicate, &object]).ok_or_else(|| parser.unexpected())
        })
    }

    /// Refuses the term that comes next as a subject in INSERT DATA or DELETE DATA, unless it can be one.
    pub(super) fn check_subject(&self, context: TripleContext) -> Result<()> {
        match self.token {
            _ if !context.is_data() => Ok(()),
            Token::Symbol("<<(") => Err(self.error("a triple term cannot be the subject of a triple")),
            _ if self.is_at_literal() => Err(self.error("a literal cannot be the subject of a triple")),
            _ => Ok(()),
        }
    }
}
