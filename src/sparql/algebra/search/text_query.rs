//! Lowering `text:query`, Jena's property function:
//!
//! ```text
//! ?s text:query "search" .
//! (?s ?score ?literal) text:query (predicate "search" limit "lang:xx") .
//! ```
//!
//! Any part of a list may be left out but the subject and the search. It becomes a triple pattern with a filter, so it
//! has a solution for each triple that matches.

use oxrdf::vocab::rdf;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::requests;
use crate::error::{Error, Result};
use crate::expr::{Expr, Function, Value};
use crate::search::text::{Dialect, TextQuery};
use crate::sparql::algebra::lower::Lowering;
use crate::sparql::algebra::rewrite::{join_all, push_filter};
use crate::sparql::algebra::{Algebra, RowOperator, SolutionModifier};
use crate::sparql::{Slot, SortKey};
use crate::term::rdf_12;

pub(super) const TEXT_QUERY: &str = "http://jena.apache.org/text#query";

fn has_predicate(triple: &TriplePattern, iri: &str) -> bool {
    matches!(&triple.predicate, NamedNodePattern::NamedNode(own) if own.as_str() == iri)
}

fn misuse(message: &str) -> Error {
    Error::syntax(format_args!("text:query {message}"))
        .with_help("write ?s text:query \"fox\", or (?s ?score ?literal) text:query (rdfs:label \"fox\" 10)")
}

/// The members of the list that starts at `head`, or else `head` alone. The places of its triples are added to `used`.
fn members<'a>(
    head: &'a TermPattern,
    triples: &'a [TriplePattern],
    used: &mut [bool],
) -> Vec<&'a TermPattern> {
    let (mut cell, mut members) = (head, Vec::new());
    let mut follow = |cell: &TermPattern, iri: &str| {
        let is_link =
            |&at: &usize| !used[at] && triples[at].subject == *cell && has_predicate(&triples[at], iri);
        let at = (0..triples.len()).find(is_link).filter(|_| matches!(cell, TermPattern::BlankNode(_)))?;
        used[at] = true;
        Some(&triples[at].object)
    };
    while let Some((first, rest)) =
        follow(cell, rdf::FIRST.as_str()).and_then(|first| Some((first, follow(cell, rdf::REST.as_str())?)))
    {
        members.push(first);
        cell = rest;
    }
    if members.is_empty() { vec![head] } else { members }
}

/// What follows `text:query`.
#[derive(Default)]
struct SearchArguments {
    predicate: Option<String>,
    /// The search as a simple string.
    query: Option<Expr>,
    language: Option<String>,
    limit: Option<u64>,
}

fn string(value: &str) -> Expr {
    Expr::Constant(Value::of_string(value.into()).to_text())
}

impl SearchArguments {
    fn read(slots: Vec<Slot>) -> Result<Self> {
        let mut found = Self::default();
        for slot in slots {
            let text = slot.text().ok_or_else(|| misuse("takes only constants after it"))?;
            match Value::parse(text) {
                Value::Iri(_) if found.predicate.is_none() && found.query.is_none() => {
                    found.predicate = Some(text.into())
                }
                Value::String(query, tag) if found.query.is_none() => {
                    found.language = tag.map(|tag| rdf_12::split_tag(&tag).0.into());
                    found.query = Some(string(&query));
                }
                Value::String(ref option, None) if let Some(language) = option.strip_prefix("lang:") => {
                    found.language = Some(language.into())
                }
                value if found.limit.is_none() && value.number().is_some() => {
                    let limit = value.lexical().and_then(|digits| digits.parse().ok());
                    found.limit = Some(limit.ok_or_else(|| misuse("takes a whole number as its limit"))?);
                }
                _ => return Err(misuse(&format!("cannot take {text} there"))),
            }
        }
        Ok(found)
    }
}

impl Lowering {
    /// Refuses a constant search that cannot be read.
    pub(in crate::sparql::algebra) fn check_search(&mut self, query: &Expr, dialect: Dialect) -> Result<()> {
        self.has_search = true;
        let Expr::Constant(text) = query else { return Ok(()) };
        let value = Value::parse(text);
        let why = value
            .string()
            .map_or(Some("it is no string".into()), |query| TextQuery::parse(query, dialect).err());
        why.map_or(Ok(()), |why| {
            Err(Error::syntax(format_args!("the search {text} cannot be read: {why}"))
                .with_help("it may have words, \"phrases\", prefixes*, AND, OR, NOT and brackets"))
        })
    }

    /// Lowers a basic graph pattern that has `text:query`; `None` if it has none.
    pub(in crate::sparql::algebra) fn with_text_queries(
        &mut self,
        triples: &[TriplePattern],
    ) -> Result<Option<Algebra>> {
        if self.is_internal || !triples.iter().any(|triple| has_predicate(triple, TEXT_QUERY)) {
            return Ok(None);
        }
        let mut used = Vec::from_iter(triples.iter().map(|triple| has_predicate(triple, TEXT_QUERY)));
        let (mut operands, mut later) = (Vec::new(), Vec::new());
        for triple in triples.iter().filter(|triple| has_predicate(triple, TEXT_QUERY)) {
            let [outputs, arguments] = [&triple.subject, &triple.object].map(|head| {
                Vec::from_iter(members(head, triples, &mut used).into_iter().map(|term| self.slot(term)))
            });
            operands.push(self.text_query(outputs, SearchArguments::read(arguments)?, &mut later)?);
        }
        let others = Vec::from_iter(
            triples.iter().zip(used).filter(|(_, is_used)| !is_used).map(|(triple, _)| triple.clone()),
        );
        operands.push(self.triples(&others));
        let mut node = join_all(operands, &self.names);
        for operation in later {
            node = match operation {
                RowOperator::Filter(filter) => push_filter(node, filter, &self.names),
                RowOperator::Extend(var, _) if node.possible().contains(&var) => {
                    return Err(misuse("needs a new variable for its score"));
                }
                score => node.apply(score),
            };
        }
        Ok(Some(node))
    }

    /// The pattern of one search. Without a limit, its filters and its score are added to `later`, so that the pattern
    /// can be merged with the others first.
    fn text_query(
        &mut self,
        outputs: Vec<Slot>,
        arguments: SearchArguments,
        later: &mut Vec<RowOperator>,
    ) -> Result<Algebra> {
        let SearchArguments { predicate, query, language, limit } = arguments;
        let query = query.ok_or_else(|| misuse("needs a string to search for"))?;
        self.check_search(&query, Dialect::Lucene)?;
        let variable = |at| {
            outputs.get(at).map(|slot: &Slot| {
                slot.variable().ok_or_else(|| misuse("gives its score and its literal to variables"))
            })
        };
        let (score, literal) = (variable(1).transpose()?, variable(2).transpose()?);
        if outputs.len() > 3 {
            return Err(misuse("gives only a subject, a score and a literal"));
        }
        let (literal, predicate) = (
            literal.unwrap_or_else(|| self.fresh()),
            predicate.map_or_else(|| Slot::Variable(self.fresh()), Slot::Text),
        );
        // The best matches are those of all subjects, also where the query names one.
        let subject =
            if limit.is_some() { outputs[0].variable().unwrap_or_else(|| self.fresh()) } else { literal };
        let first = if limit.is_some() { Slot::Variable(subject) } else { outputs[0].clone() };
        let pattern = self.pattern([first.clone(), predicate, Slot::Variable(literal)]);
        let is_match =
            Expr::Call(Function::TextMatch(Dialect::Lucene), vec![Expr::Variable(literal), query.clone()]);
        let in_language = language.map(|range| {
            let tag = Expr::Call(Function::Lang, vec![Expr::Variable(literal)]);
            match &range[..] {
                "none" => Expr::Call(Function::Equal, vec![tag, string("")]),
                _ => Expr::Call(Function::LangMatches, vec![tag, string(&range)]),
            }
        });
        let mut operations =
            Vec::from_iter([is_match].into_iter().chain(in_language).map(RowOperator::Filter));
        let score = score.or_else(|| limit.map(|_| self.fresh()));
        operations.extend(score.map(|var| RowOperator::Extend(var, requests::score(&pattern, &query))));
        self.has_scores |= score.is_some();
        let node = Algebra::bgp(vec![pattern]);
        let Some(score) = score.filter(|_| limit.is_some()) else {
            later.append(&mut operations);
            return Ok(node);
        };
        let keys = [(score, true), (literal, false), (subject, false)]
            .map(|(var, descending)| SortKey { var, descending });
        let best = operations
            .into_iter()
            .fold(node, Algebra::apply)
            .with_modifier(SolutionModifier::OrderBy(keys.into()))
            .with_modifier(SolutionModifier::Slice { offset: 0, limit, per: self.active_variable() });
        let is_named = (first != outputs[0])
            .then(|| Expr::Call(Function::SameTerm, vec![first.into(), outputs[0].clone().into()]));
        Ok(is_named.map(RowOperator::Filter).into_iter().fold(best, Algebra::apply))
    }
}
