//! `Query`: the four query forms, and their datasets.

use std::sync::Arc;

use spargebra::Query;
use spargebra::algebra::{GraphPattern, QueryDataset};
use spargebra::term::{NamedNodePattern, TriplePattern};

use super::Prologue;
use super::lexer::{Token, first_keyword, terminals, unescape_codepoints};
use super::parser::{MAX_BYTES, SparqlParser, Unit};
use super::select::{SelectColumn, SelectColumns, VariableUse};
use super::triples::{TripleContext, TriplesBlock};
use super::update::FIRST_KEYWORDS;
use crate::error::{Error, Result};
use crate::io::Form;
use crate::sys::panics::{self, RequestStage};
use crate::warning::Warnings;

/// A parsed query, before lowering. Unlike a lowered query, it can be sent between threads.
#[derive(Clone, Debug)]
pub(crate) struct ParsedQuery {
    pub(crate) algebra: Query,
    /// The declared prefixes as `(name, IRI)`, for writing the result of CONSTRUCT or DESCRIBE. Empty for other forms.
    pub(crate) prefixes: Arc<[(String, String)]>,
    pub(crate) warnings: Warnings,
    pub(crate) services: super::ServiceTexts,
}

impl ParsedQuery {
    pub(crate) fn parse(text: &str, prologue: &Prologue) -> Result<Self> {
        if text.len() > MAX_BYTES {
            return Err(Error::limit(format_args!("the query is longer than {} MiB", MAX_BYTES >> 20)));
        }
        panics::catch(RequestStage::Parsing, || {
            let mut parser = SparqlParser::new(text, Unit::Query, prologue);
            let algebra = parser.query()?;
            let prefixes = match algebra {
                Query::Construct { .. } | Query::Describe { .. } => {
                    parser.prologue.into_owned().prefixes.into_iter().collect()
                }
                Query::Select { .. } | Query::Ask { .. } => Arc::default(),
            };
            Ok(Self { algebra, prefixes, warnings: parser.warnings, services: parser.services })
        })
    }

    pub(crate) fn dataset_mut(&mut self) -> &mut Option<QueryDataset> {
        use Query::{Ask, Construct, Describe, Select};
        let (Select { dataset, .. }
        | Ask { dataset, .. }
        | Construct { dataset, .. }
        | Describe { dataset, .. }) = &mut self.algebra;
        dataset
    }
}

impl SparqlParser<'_> {
    fn query(&mut self) -> Result<Query> {
        self.prologue()?;
        let base_iri = self.prologue.base.clone();
        let projection = match self.token {
            Token::Keyword("SELECT") => self.select_clause()?,
            Token::Keyword("ASK") => {
                self.advance();
                let (dataset, pattern) = (self.dataset_clauses("FROM")?, self.where_clause()?);
                let pattern =
                    self.solution_modifiers(SelectColumns::Implicit(Vec::new()).into(), pattern, Token::End)?;
                return Ok(Query::Ask { dataset, pattern, base_iri });
            }
            Token::Keyword("CONSTRUCT") => return self.construct_query(),
            Token::Keyword("DESCRIBE") => return self.describe_query(),
            Token::End => return Err(self.error("the query is empty")),
            Token::Keyword(keyword) if FIRST_KEYWORDS.contains(&keyword) => {
                return Err(self
                    .error("this is a SPARQL Update, and not a query")
                    .with_help("send it with adhash update, or to an endpoint as update="));
            }
            _ => {
                return Err(self
                    .error(format_args!("a query cannot start with {}", self.shown()))
                    .with_help("start it with SELECT, ASK, CONSTRUCT or DESCRIBE"));
            }
        };
        let (dataset, pattern) = (self.dataset_clauses("FROM")?, self.where_clause()?);
        Ok(Query::Select {
            dataset,
            pattern: self.solution_modifiers(projection, pattern, Token::End)?,
            base_iri,
        })
    }

    fn construct_query(&mut self) -> Result<Query> {
        self.advance();
        let start = self.span.start;
        let template = if self.is_at("{") { Some(self.construct_template()?) } else { None };
        let mut uses = self.variables_since(start);
        let dataset = self.dataset_clauses("FROM")?;
        let (template, pattern) = match template {
            Some(template) => (template, self.where_clause()?),
            None => {
                self.expect("WHERE")?;
                let (start, patterns) = (self.span.start, self.construct_template()?);
                uses = self.variables_since(start);
                self.grow(patterns.len())?;
                (patterns.clone(), GraphPattern::Bgp { patterns })
            }
        };
        let pattern = self.solution_modifiers(SelectColumns::Implicit(uses).into(), pattern, Token::End)?;
        Ok(Query::Construct { template, dataset, pattern, base_iri: self.prologue.base.clone() })
    }

    fn construct_template(&mut self) -> Result<Vec<TriplePattern>> {
        let mut block = TriplesBlock::new(TripleContext::Template);
        self.bracketed("{", |parser| parser.triples_block(&mut block, |_| {}))?;
        Ok(block.triples)
    }

    /// The variables in the tokens that have been read since the offset `start`.
    fn variables_since(&self, start: usize) -> Vec<VariableUse> {
        let read = self.text.get(start..self.previous_end).unwrap_or_default();
        let occurrence = |(_, span): (Token, std::ops::Range<usize>)| VariableUse {
            offset: start + span.start,
            variable: oxrdf::Variable::new_unchecked(&unescape_codepoints(&read[span])[1..]),
            may_be_unbound: true,
        };
        terminals(read).filter(|(token, _)| *token == Token::Variable).map(occurrence).collect()
    }

    fn describe_query(&mut self) -> Result<Query> {
        self.advance();
        let (is_star, mut columns) = (self.accept("*"), Vec::new());
        while !is_star && (columns.is_empty() || self.token == Token::Variable || self.is_at_iri()) {
            let offset = self.span.start;
            self.hoist()?;
            columns.push(match self.var_or_iri()? {
                NamedNodePattern::Variable(variable) => SelectColumn { variable, offset, expression: None },
                NamedNodePattern::NamedNode(iri) => SelectColumn {
                    variable: self.fresh_variable(),
                    offset,
                    expression: Some((iri.into(), Vec::new())),
                },
            });
        }
        let columns =
            if is_star { SelectColumns::Implicit(Vec::new()) } else { SelectColumns::Described(columns) };
        let dataset = self.dataset_clauses("FROM")?;
        let pattern =
            if self.is_at("WHERE") || self.is_at("{") { self.where_clause()? } else { Default::default() };
        let pattern = self.solution_modifiers(columns.into(), pattern, Token::End)?;
        Ok(Query::Describe { dataset, pattern, base_iri: self.prologue.base.clone() })
    }

    /// Reads the dataset clauses that start with `keyword`, which is FROM or USING.
    pub(super) fn dataset_clauses(&mut self, keyword: &str) -> Result<Option<QueryDataset>> {
        let (mut default, mut named) = (Vec::new(), Vec::new());
        while self.accept(keyword) {
            let graphs = if self.accept("NAMED") { &mut named } else { &mut default };
            graphs.push(self.iri()?);
        }
        Ok((default.len() + named.len() > 0).then_some(QueryDataset { default, named: Some(named) }))
    }
}

/// The form of the query that `text`, valid or not, starts as.
pub(crate) fn form_of(text: &str) -> Option<Form> {
    match first_keyword(text)? {
        "SELECT" => Some(Form::Select),
        "ASK" => Some(Form::Ask),
        "CONSTRUCT" | "DESCRIBE" => Some(Form::Graph),
        _ => None,
    }
}
