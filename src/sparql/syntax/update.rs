//! `Update`: a request, and its operations.

use oxrdf::NamedNode;
use spargebra::GraphUpdateOperation;
use spargebra::algebra::{GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{
    GraphName, GraphNamePattern, GroundQuad, GroundQuadPattern, NamedNodePattern, Quad, QuadPattern,
    TriplePattern,
};

use super::Prologue;
use super::copy_move_add::GraphTransfer;
use super::graph_patterns::join;
use super::lexer::{Token, first_keyword};
use super::parser::{MAX_BYTES, SparqlParser, Unit};
use super::triples::{TripleContext, TriplesBlock};
use crate::error::{Error, Result};
use crate::sys::panics::{self, RequestStage};
use crate::warning::Warnings;

pub(super) const FIRST_KEYWORDS: [&str; 10] =
    ["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "CREATE", "DROP", "COPY", "MOVE", "ADD"];

/// A parsed SPARQL Update request. It can be sent between threads.
#[derive(Clone, Debug, Default)]
pub(crate) struct Update {
    pub(crate) operations: Vec<UpdateOperation>,
    pub(crate) warnings: Warnings,
}

/// One operation of an update request.
#[derive(Clone, Debug, Default)]
pub(crate) struct UpdateOperation {
    /// The primitive operations to run: several for a COPY, MOVE or ADD, and one for any other operation.
    pub(crate) steps: Vec<GraphUpdateOperation>,
    pub(crate) base: Option<String>,
    pub(crate) services: super::ServiceTexts,
    pub(crate) transfer: Option<GraphTransfer>,
}

impl Update {
    pub(crate) fn parse(text: &str, prologue: &Prologue) -> Result<Self> {
        panics::catch(RequestStage::Parsing, || {
            let mut parser = SparqlParser::new(text, Unit::Update, prologue);
            Ok(Self { operations: parser.update()?, warnings: parser.warnings })
        })
    }
}

/// Whether `text`, valid or not, starts as an update does, and so is no query.
pub(crate) fn is_update(text: &str) -> bool {
    first_keyword(text).is_some_and(|keyword| FIRST_KEYWORDS.contains(&keyword))
}

impl SparqlParser<'_> {
    fn update(&mut self) -> Result<Vec<UpdateOperation>> {
        let mut operations = Vec::new();
        loop {
            self.prologue()?;
            if self.token == Token::End {
                return Ok(operations);
            }
            operations.push(self.group_subtree(Self::operation)?);
            match self.token {
                Token::End => {}
                Token::Keyword(keyword) if FIRST_KEYWORDS.contains(&keyword) => {
                    let error = self.error(format_args!("unexpected {}", self.shown()));
                    return Err(error.with_help("put a ; between two operations"));
                }
                _ => self.expect(";")?,
            }
        }
    }

    fn operation(&mut self) -> Result<UpdateOperation> {
        let (verb, start) = (self.operation_keyword()?, self.span.start);
        let base = self.prologue.base().map(String::from);
        self.advance();
        let step = match verb {
            "COPY" | "MOVE" | "ADD" => return self.transfer(verb),
            "LOAD" => {
                let (silent, source) = (self.accept("SILENT"), self.iri()?);
                let destination =
                    if self.accept("INTO") { self.graph_ref()?.into() } else { GraphName::DefaultGraph };
                GraphUpdateOperation::Load { silent, source, destination }
            }
            "CLEAR" => {
                GraphUpdateOperation::Clear { silent: self.accept("SILENT"), graph: self.graph_ref_all()? }
            }
            "DROP" => {
                GraphUpdateOperation::Drop { silent: self.accept("SILENT"), graph: self.graph_ref_all()? }
            }
            "CREATE" => {
                GraphUpdateOperation::Create { silent: self.accept("SILENT"), graph: self.graph_ref()? }
            }
            "INSERT" if self.accept("DATA") => {
                self.label_scope = self.next_number();
                GraphUpdateOperation::InsertData {
                    data: self.quads(TripleContext::InsertData, |quad| Quad::try_from(quad).ok())?,
                }
            }
            "DELETE" if self.accept("DATA") => {
                let ground = |quad| GroundQuad::try_from(Quad::try_from(quad).ok()?).ok();
                GraphUpdateOperation::DeleteData { data: self.quads(TripleContext::DeleteData, ground)? }
            }
            _ => {
                // Blank node labels are local to a WHERE clause, while those of INSERT DATA span the request.
                let labels = std::mem::take(&mut self.labels);
                let step = if verb == "DELETE" && self.accept("WHERE") {
                    self.delete_where()
                } else {
                    self.modify(verb)
                }?;
                self.labels = labels;
                if self.previous_end - start > MAX_BYTES {
                    let error =
                        Error::limit(format_args!("this operation is longer than {} MiB", MAX_BYTES >> 20));
                    return Err(self.locate(error, start));
                }
                step
            }
        };
        Ok(UpdateOperation { steps: vec![step], base, services: self.take_services(), transfer: None })
    }

    /// The current token, which must be a keyword that starts an operation.
    fn operation_keyword(&self) -> Result<&'static str> {
        Err(match self.token {
            Token::Keyword(keyword) if FIRST_KEYWORDS.contains(&keyword) => return Ok(keyword),
            Token::Keyword("SELECT" | "ASK" | "CONSTRUCT" | "DESCRIBE") => self
                .error("this is a query, and not an update")
                .with_help("send it with adhash query, or to an endpoint as query="),
            Token::Symbol(";") => self.error("there is no operation before this ;"),
            _ => self.error(format_args!("an operation cannot start with {}", self.shown())).with_help(
                "start it with INSERT, DELETE, WITH, LOAD, CLEAR, CREATE, DROP, COPY, MOVE or ADD",
            ),
        })
    }

    fn graph_ref(&mut self) -> Result<NamedNode> {
        self.expect("GRAPH")?;
        self.iri()
    }

    fn graph_ref_all(&mut self) -> Result<GraphTarget> {
        let sets = [
            ("DEFAULT", GraphTarget::DefaultGraph),
            ("NAMED", GraphTarget::NamedGraphs),
            ("ALL", GraphTarget::AllGraphs),
        ];
        match sets.into_iter().find(|(keyword, _)| self.accept(keyword)) {
            Some((_, target)) => Ok(target),
            None => self.graph_ref().map(GraphTarget::NamedNode),
        }
    }

    pub(super) fn graph_or_default(&mut self) -> Result<Option<NamedNode>> {
        if self.accept("DEFAULT") {
            return Ok(None);
        }
        self.accept("GRAPH");
        self.iri().map(Some)
    }

    fn delete_where(&mut self) -> Result<GraphUpdateOperation> {
        let quads = self.quads(TripleContext::DeleteTemplate, Some)?;
        self.grow(quads.len())?;
        let pattern = quads.iter().cloned().map(matching).fold(GraphPattern::default(), join);
        let delete = quads.into_iter().filter_map(|quad| quad.try_into().ok()).collect();
        Ok(GraphUpdateOperation::DeleteInsert {
            delete,
            insert: Vec::new(),
            using: None,
            pattern: Box::new(pattern),
        })
    }

    /// Reads the rest of a `Modify`, whose first keyword was `verb`.
    fn modify(&mut self, verb: &str) -> Result<GraphUpdateOperation> {
        let with = if verb == "WITH" { Some(self.iri()?) } else { None };
        let in_with = |mut quad: QuadPattern| {
            if let (GraphNamePattern::DefaultGraph, Some(graph)) = (&quad.graph_name, &with) {
                quad.graph_name = graph.clone().into();
            }
            quad
        };
        let (mut delete, mut insert) = (Vec::new(), Vec::new());
        let deletes = verb == "DELETE" || verb == "WITH" && self.accept("DELETE");
        if deletes {
            delete = self.quads(TripleContext::DeleteTemplate, |quad| {
                GroundQuadPattern::try_from(in_with(quad)).ok()
            })?;
        }
        if verb == "INSERT" || self.accept("INSERT") {
            insert = self.quads(TripleContext::Template, |quad| Some(in_with(quad)))?;
        } else if !deletes {
            return Err(self.unexpected());
        }
        self.expand(with.as_ref().map_or(0, |graph| graph.as_str().len() * (delete.len() + insert.len())))?;
        let using = self.dataset_clauses("USING")?;
        let using = using.or(with.map(|graph| QueryDataset { default: vec![graph], named: None }));
        self.expect("WHERE")?;
        Ok(GraphUpdateOperation::DeleteInsert {
            delete,
            insert,
            using,
            pattern: Box::new(self.group_graph_pattern()?),
        })
    }

    /// Reads a `QuadPattern` or `QuadData`. `convert` must accept every quad that `context` allows.
    fn quads<T>(
        &mut self,
        context: TripleContext,
        convert: impl Fn(QuadPattern) -> Option<T>,
    ) -> Result<Vec<T>> {
        let (mut quads, mut block) = (Vec::new(), TriplesBlock::new(context));
        let mut read = |parser: &mut Self, graph: Option<NamedNodePattern>| {
            parser.triples_block(&mut block, |block| {
                let converted =
                    block.triples.drain(..).map(|triple| convert(in_graph(triple, graph.clone())));
                quads.extend(converted.map(|quad| quad.expect("the context has refused all other terms")));
            })
        };
        self.bracketed("{", |parser| {
            read(parser, None)?;
            while parser.accept("GRAPH") {
                let graph = parser.var_or_iri_in(context)?;
                parser.bracketed("{", |parser| read(parser, Some(graph)))?;
                parser.accept(".");
                read(parser, None)?;
            }
            Ok(())
        })?;
        Ok(quads)
    }
}

pub(super) fn in_graph(
    TriplePattern { subject, predicate, object }: TriplePattern,
    graph: Option<NamedNodePattern>,
) -> QuadPattern {
    QuadPattern {
        subject,
        predicate,
        object,
        graph_name: graph.map_or(GraphNamePattern::DefaultGraph, Into::into),
    }
}

/// The graph pattern that matches `quad`.
pub(super) fn matching(QuadPattern { subject, predicate, object, graph_name }: QuadPattern) -> GraphPattern {
    let bgp = GraphPattern::Bgp { patterns: vec![TriplePattern { subject, predicate, object }] };
    match graph_name {
        GraphNamePattern::DefaultGraph => bgp,
        GraphNamePattern::NamedNode(iri) => GraphPattern::Graph { name: iri.into(), inner: Box::new(bgp) },
        GraphNamePattern::Variable(name) => GraphPattern::Graph { name: name.into(), inner: Box::new(bgp) },
    }
}
