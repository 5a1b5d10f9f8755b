//! `TriplesSameSubject` and `TriplesSameSubjectPath`: abbreviated triples in patterns, templates and data.

use oxrdf::BlankNode;
use oxrdf::vocab::rdf;
use spargebra::algebra::{Expression, Function, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::graph_patterns::join;
use super::lexer::Token;
use super::parser::SparqlParser;
use super::paths;
use crate::error::Result;
use crate::expr::BIF_CONTAINS;

/// Where triples occur in a request, which decides the terms that they may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TripleContext {
    /// A graph pattern, the only place where property paths are allowed.
    Pattern,
    /// The template of CONSTRUCT or INSERT.
    Template,
    DeleteTemplate,
    InsertData,
    DeleteData,
}

impl TripleContext {
    pub(super) fn is_data(self) -> bool {
        matches!(self, Self::InsertData | Self::DeleteData)
    }
}

/// A block of triples, as far as it has been read.
pub(super) struct TriplesBlock {
    pub(super) context: TripleContext,
    /// The pattern of a block of triples, up to and including the last path that could not be expanded into triples.
    before: GraphPattern,
    pub(super) triples: Vec<TriplePattern>,
    /// The calls that its `bif:contains` triples stand for, which are filters of the group.
    pub(super) searches: Vec<Expression>,
}

impl TriplesBlock {
    pub(super) fn new(context: TripleContext) -> Self {
        Self { context, before: GraphPattern::default(), triples: Vec::new(), searches: Vec::new() }
    }

    pub(super) fn take_pattern(&mut self) -> GraphPattern {
        join(
            std::mem::take(&mut self.before),
            GraphPattern::Bgp { patterns: std::mem::take(&mut self.triples) },
        )
    }
}

enum Verb {
    Simple(NamedNodePattern),
    Path(Path),
}

impl SparqlParser<'_> {
    pub(super) fn is_at_triples(&self) -> bool {
        matches!(
            self.token,
            Token::Variable | Token::BlankNodeLabel | Token::Symbol("[" | "(" | "<<" | "<<(")
        ) || self.is_at_iri()
            || self.is_at_literal()
    }

    /// Reads a `TriplesBlock` or `TriplesTemplate`, which may be empty here. `after_each` runs after each subject's
    /// triples.
    pub(super) fn triples_block(
        &mut self,
        block: &mut TriplesBlock,
        mut after_each: impl FnMut(&mut TriplesBlock),
    ) -> Result<()> {
        while self.is_at_triples() {
            self.triples_same_subject(block)?;
            after_each(block);
            if !self.accept(".") {
                break;
            }
        }
        Ok(())
    }

    fn triples_same_subject(&mut self, block: &mut TriplesBlock) -> Result<()> {
        self.check_subject(block.context)?;
        let (subject, is_triples_node) = self.graph_node(block)?;
        if is_triples_node && !self.is_at_verb(block.context) {
            return Ok(());
        }
        self.property_list(&subject, block)
    }

    fn is_at_verb(&self, context: TripleContext) -> bool {
        match self.token {
            Token::Variable | Token::Iri | Token::PrefixedName | Token::Keyword("a") => true,
            Token::Symbol("^" | "!" | "(") => context == TripleContext::Pattern,
            _ => false,
        }
    }

    /// Reads a `PropertyListNotEmpty`: the predicates and objects of `subject`.
    pub(super) fn property_list(&mut self, subject: &TermPattern, block: &mut TriplesBlock) -> Result<()> {
        loop {
            let verb = match self.token {
                Token::Variable => Verb::Simple(self.var_or_iri_in(block.context)?),
                _ if block.context != TripleContext::Pattern => Verb::Simple(self.iri_or_a()?.into()),
                _ => match self.path()? {
                    Path::NamedNode(iri) => Verb::Simple(iri.into()),
                    path => Verb::Path(path),
                },
            };
            loop {
                let (object, _) = self.graph_node(block)?;
                match &verb {
                    Verb::Simple(predicate) => {
                        self.add_triple(block, subject.clone(), predicate.clone(), object)?;
                        if self.is_at_annotation() {
                            self.annotation(block)?;
                        }
                    }
                    Verb::Path(_) if self.is_at_annotation() => {
                        return Err(self.error("a property path cannot have a reifier or an annotation"));
                    }
                    Verb::Path(path) => {
                        self.expand(paths::bytes(path))?;
                        self.add_path(block, subject.clone(), path.clone(), object)?;
                    }
                }
                if !self.accept(",") {
                    break;
                }
            }
            if !self.accept(";") {
                return Ok(());
            }
            while self.accept(";") {}
            if !self.is_at_verb(block.context) {
                return Ok(());
            }
        }
    }

    pub(super) fn add_triple(
        &mut self,
        block: &mut TriplesBlock,
        subject: TermPattern,
        predicate: impl Into<NamedNodePattern>,
        object: TermPattern,
    ) -> Result<()> {
        let predicate = predicate.into();
        let predicate_bytes = match &predicate {
            NamedNodePattern::NamedNode(iri) => iri.as_str().len(),
            NamedNodePattern::Variable(variable) => variable.as_str().len(),
        };
        self.expand(size_of::<TriplePattern>() + text_bytes(&subject) + predicate_bytes)?;
        match predicate {
            NamedNodePattern::NamedNode(iri)
                if block.context == TripleContext::Pattern && BIF_CONTAINS.contains(&iri.as_str()) =>
            {
                let arguments = [subject, object].into_iter().map(|term| match term {
                    TermPattern::Variable(variable) => Some(variable.into()),
                    TermPattern::Literal(literal) => Some(literal.into()),
                    _ => None,
                });
                let arguments = arguments.collect::<Option<_>>().filter(|_| !self.is_at_annotation());
                let misuse = || {
                    self.error_at(
                        self.previous_end,
                        "bif:contains takes a variable and a string, as in ?o bif:contains \"fox\"",
                    )
                };
                block
                    .searches
                    .push(Expression::FunctionCall(Function::Custom(iri), arguments.ok_or_else(misuse)?));
            }
            predicate => block.triples.push(TriplePattern { subject, predicate, object }),
        }
        self.grow(usize::from(block.context == TripleContext::Pattern))
    }

    /// Turns the inverses and sequences at the top of `path` into triples (section 18.2.2.4).
    fn add_path(
        &mut self,
        block: &mut TriplesBlock,
        subject: TermPattern,
        path: Path,
        object: TermPattern,
    ) -> Result<()> {
        match path {
            Path::NamedNode(iri) => self.add_triple(block, subject, iri, object),
            Path::Reverse(path) => self.add_path(block, object, *path, subject),
            Path::Sequence(first, second) => {
                let middle = TermPattern::from(self.fresh_blank_node());
                self.add_path(block, subject, *first, middle.clone())?;
                self.add_path(block, middle, *second, object)
            }
            path => {
                self.expand(text_bytes(&subject) + text_bytes(&object))?;
                block.before = join(block.take_pattern(), GraphPattern::Path { subject, path, object });
                self.grow(1)
            }
        }
    }

    /// Reads a subject or an object. Also returns whether it is a `TriplesNode`, which brings triples of its own.
    pub(super) fn graph_node(&mut self, block: &mut TriplesBlock) -> Result<(TermPattern, bool)> {
        let (context, start) = (block.context, self.span.start);
        let term = match self.token {
            Token::Symbol("[") => {
                let node = self.anonymous_node(context, start)?;
                return self.bracketed("[", |parser| {
                    let has_properties = !parser.is_at("]");
                    if has_properties {
                        parser.property_list(&node, block)?;
                    }
                    Ok((node, has_properties))
                });
            }
            Token::Symbol("(") => return self.bracketed("(", |parser| parser.collection(block, start)),
            Token::Symbol("<<") => return Ok((self.reified_triple(block)?, true)),
            Token::Symbol("<<(") => self.triple_term(block)?,
            Token::BlankNodeLabel => self.labelled_node(context)?.into(),
            _ if self.is_at_literal() => self.literal()?.into(),
            _ => self.var_or_iri_in(context)?.into(),
        };
        Ok((term, false))
    }

    /// Reads the inside of `NIL`, or of a `Collection` that starts at the offset `start`.
    fn collection(&mut self, block: &mut TriplesBlock, start: usize) -> Result<(TermPattern, bool)> {
        let nil = || TermPattern::from(rdf::NIL.into_owned());
        if self.is_at(")") {
            return Ok((nil(), false));
        }
        let head = self.anonymous_node(block.context, start)?;
        let mut cell = head.clone();
        loop {
            let (item, _) = self.graph_node(block)?;
            self.add_triple(block, cell.clone(), rdf::FIRST.into_owned(), item)?;
            let is_last = self.is_at(")");
            let rest = if is_last { nil() } else { self.anonymous_node(block.context, start)? };
            self.add_triple(block, cell, rdf::REST.into_owned(), rest.clone())?;
            if is_last {
                return Ok((head, true));
            }
            cell = rest;
        }
    }

    pub(super) fn var_or_iri_in(&mut self, context: TripleContext) -> Result<NamedNodePattern> {
        if self.token == Token::Variable && context.is_data() {
            return Err(self
                .error("a variable cannot be used in INSERT DATA or DELETE DATA")
                .with_help("write DELETE WHERE { … }, or INSERT { … } WHERE { … }"));
        }
        self.var_or_iri()
    }

    fn admit_blank_node(&mut self, context: TripleContext, start: usize) -> Result<()> {
        match context {
            TripleContext::DeleteTemplate | TripleContext::DeleteData => Err(self
                .error_at(start, "a blank node cannot be used in DELETE")
                .with_help("match it with a variable, in DELETE WHERE")),
            // Each blank node of a template is bound by an operator of its own.
            TripleContext::Template => self.hoist(),
            TripleContext::Pattern | TripleContext::InsertData => Ok(()),
        }
    }

    pub(super) fn anonymous_node(&mut self, context: TripleContext, start: usize) -> Result<TermPattern> {
        self.admit_blank_node(context, start)?;
        Ok(self.fresh_blank_node().into())
    }

    fn labelled_node(&mut self, context: TripleContext) -> Result<BlankNode> {
        self.admit_blank_node(context, self.span.start)?;
        let label = self.lexeme()[2..].to_owned();
        if context != TripleContext::Template
            && *self.labels.entry_ref(&label).or_insert(self.label_scope) != self.label_scope
        {
            let scopes = if context == TripleContext::Pattern { "graph patterns" } else { "operations" };
            return Err(
                self.error(format_args!("a blank node label cannot be shared by two {scopes}: _:{label}"))
            );
        }
        self.advance();
        Ok(BlankNode::new_unchecked(label))
    }
}

pub(super) fn text_bytes(term: &TermPattern) -> usize {
    match term {
        TermPattern::NamedNode(iri) => iri.as_str().len(),
        TermPattern::BlankNode(node) => node.as_str().len(),
        TermPattern::Literal(literal) => literal.value().len() + literal.datatype().as_str().len(),
        TermPattern::Variable(variable) => variable.as_str().len(),
        #[cfg(feature = "rdf-12")]
        TermPattern::Triple(triple) => {
            let predicate = text_bytes(&triple.predicate.clone().into());
            size_of::<TriplePattern>() + text_bytes(&triple.subject) + predicate + text_bytes(&triple.object)
        }
    }
}
