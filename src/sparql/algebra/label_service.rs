//! `SERVICE wikibase:label`, answered from the data as OPTIONALs, so that Wikidata's queries run on its dumps.
//!
//! The service runs as late as it can: after the patterns of its group and of those that it is joined with, but before
//! a filter, a BIND, a grouping or an ordering, if its item is in scope by then.

use oxrdf::{Literal, NamedNode, Variable};
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::service::certain_variables;
use crate::error::{Error, Result};
use crate::sparql::syntax::generated_variable;

const SERVICE: &str = "http://wikiba.se/ontology#label";
const LANGUAGE: &str = "http://wikiba.se/ontology#language";
const LABEL: &str = "http://www.w3.org/2000/01/rdf-schema#label";
const ALIAS: &str = "http://www.w3.org/2004/02/skos/core#altLabel";
/// The predicate that each ending of a variable's name asks for.
const ENDINGS: [(&str, &str); 3] =
    [("AltLabel", ALIAS), ("Label", LABEL), ("Description", "http://schema.org/description")];
/// An item without a label shows as its IRI less this.
const ENTITY: &str = "^http://www[.]wikidata[.]org/entity/";
/// What is looked up for an item that is unbound. It is the subject of no triple.
const NO_ITEM: &str = "";
/// The most look-ups in one query or subquery: one for each label and language.
const MAX_LOOKUPS: usize = 1000;

pub(super) fn is_named(name: &NamedNodePattern) -> bool {
    matches!(name, NamedNodePattern::NamedNode(iri) if iri.as_str() == SERVICE)
}

struct LabelRequest {
    item: TermPattern,
    predicate: NamedNode,
    output: Variable,
    /// In the order of preference.
    languages: Vec<String>,
    /// Whether a triple asks for it, and not the name of `output`.
    is_explicit: bool,
}

struct LabelExpansion<'a> {
    variables: &'a [String],
    fresh: &'a mut dyn FnMut() -> usize,
    /// The variables that BIND or AS assigns above the pattern at hand.
    assigned: Vec<Variable>,
    has_service: bool,
    lookups: usize,
}

/// The WHERE clause and modifiers of a query, with look-ups in place of the service; `None` if it has none. `variables`
/// are those that the request names, and `fresh` gives numbers for new ones.
pub(super) fn expand(
    pattern: &GraphPattern,
    variables: &[String],
    fresh: &mut dyn FnMut() -> usize,
) -> Result<Option<GraphPattern>> {
    let mut expansion =
        LabelExpansion { variables, fresh, assigned: Vec::new(), has_service: false, lookups: 0 };
    let mut pattern = pattern.clone();
    expansion.serve(&mut pattern)?;
    Ok(expansion.has_service.then_some(pattern))
}

fn has(pattern: &GraphPattern, wanted: &Variable) -> bool {
    let mut is_there = false;
    pattern.on_in_scope_variable(|variable| is_there |= variable == wanted);
    is_there
}

impl LabelExpansion<'_> {
    /// Takes the services out of `pattern`, but for those of subqueries. Returns their requests that are not yet
    /// served.
    fn take(&mut self, pattern: &mut GraphPattern) -> Result<Vec<LabelRequest>> {
        use GraphPattern::*;
        let both = |mut left: Vec<_>, right| {
            left.extend(right);
            left
        };
        Ok(match pattern {
            Service { name, inner, .. } if is_named(name) => {
                let requests = read_requests(inner, self.variables)?;
                (*pattern, self.has_service) = (GraphPattern::default(), true);
                requests
            }
            Join { left, right } => both(self.take(left)?, self.take(right)?),
            LeftJoin { left, right, .. } => both(self.take(left)?, self.serve(right)?),
            #[cfg(feature = "rdf-12")]
            Lateral { left, right } => both(self.take(left)?, self.serve(right)?),
            Union { left, right } => both(self.serve(left)?, self.serve(right)?),
            Minus { left: inner, .. } | Graph { inner, .. } => self.take(inner)?,
            Filter { inner, .. } | OrderBy { inner, .. } | Group { inner, .. } => self.serve(inner)?,
            Extend { inner, variable, .. } => {
                self.assigned.push(variable.clone());
                let requests = self.serve(inner)?;
                self.assigned.pop();
                requests
            }
            _ => Vec::new(),
        })
    }

    /// Like [`Self::take`], and then serves the requests whose item is in scope.
    fn serve(&mut self, pattern: &mut GraphPattern) -> Result<Vec<LabelRequest>> {
        let mut left = Vec::new();
        for request in self.take(pattern)? {
            let LabelRequest { item, output, is_explicit, languages, .. } = &request;
            if matches!(item, TermPattern::Variable(item) if !has(pattern, item)) {
                left.push(request);
            } else if !has(pattern, output) && !self.assigned.contains(output) {
                self.lookups += languages.len();
                if self.lookups > MAX_LOOKUPS {
                    return Err(Error::limit(format_args!(
                        "wikibase:label is asked for over {MAX_LOOKUPS} labels and languages"
                    )));
                }
                let fresh = &mut || generated_variable(format_args!("label{}", (self.fresh)()));
                *pattern = request.serve(std::mem::take(pattern), fresh);
            } else if *is_explicit {
                return Err(Error::unsupported(format_args!(
                    "binding {output} both by wikibase:label and by the query"
                ))
                .with_help("use two variables, and a FILTER"));
            }
        }
        Ok(left)
    }
}

/// What the triples of a service's group ask for, or if they only name languages, what the names of `variables` do.
fn read_requests(group: &GraphPattern, variables: &[String]) -> Result<Vec<LabelRequest>> {
    let refusal = || {
        Error::unsupported("this pattern in SERVICE wikibase:label")
            .with_help("give it wikibase:language, and triples such as ?item rdfs:label ?label")
    };
    let GraphPattern::Bgp { patterns } = group else { return Err(refusal()) };
    let (mut languages, mut wanted) = (Vec::new(), Vec::new());
    for TriplePattern { subject, predicate, object } in patterns {
        match (predicate, object) {
            (NamedNodePattern::NamedNode(iri), TermPattern::Literal(list)) if iri.as_str() == LANGUAGE => {
                let tags = list
                    .value()
                    .split(',')
                    .map(str::trim)
                    .filter(|tag| !["", "[AUTO_LANGUAGE]"].contains(tag));
                languages.extend(tags.map(str::to_ascii_lowercase));
            }
            (NamedNodePattern::NamedNode(iri), TermPattern::Variable(output))
                if !matches!(subject, TermPattern::BlankNode(_)) =>
            {
                wanted.push((subject.clone(), iri.clone(), output.clone()));
            }
            _ => return Err(refusal()),
        }
    }
    if languages.is_empty() {
        languages.push("en".into());
    }
    let is_explicit = !wanted.is_empty();
    for name in variables.iter().filter(|_| !is_explicit) {
        for (ending, predicate) in ENDINGS {
            let item = name.strip_suffix(ending).map(|item| Variable::new_unchecked(item).into());
            wanted.extend(
                item.map(|item| (item, NamedNode::new_unchecked(predicate), Variable::new_unchecked(name))),
            );
        }
    }
    let request = |(item, predicate, output)| LabelRequest {
        item,
        predicate,
        output,
        languages: languages.clone(),
        is_explicit,
    };
    Ok(wanted.into_iter().map(request).collect())
}

fn string(value: &str) -> Expression {
    Literal::new_simple_literal(value).into()
}

impl LabelRequest {
    fn serve(self, mut pattern: GraphPattern, fresh: &mut dyn FnMut() -> Variable) -> GraphPattern {
        let item: Expression = match &self.item {
            TermPattern::Variable(item) => item.clone().into(),
            TermPattern::NamedNode(item) => item.clone().into(),
            _ => return pattern,
        };
        let key = match self.item {
            TermPattern::Variable(item) if certain_variables(&pattern).contains(&item) => item,
            _ => {
                let (key, expression) = (fresh(), Expression::Coalesce(vec![item.clone(), string(NO_ITEM)]));
                pattern = GraphPattern::Extend { inner: pattern.into(), variable: key.clone(), expression };
                key
            }
        };
        let mut choices = Vec::new();
        for language in &self.languages {
            let mut value = fresh();
            let triple = TriplePattern {
                subject: key.clone().into(),
                predicate: self.predicate.clone().into(),
                object: value.clone().into(),
            };
            let tag = Expression::FunctionCall(Function::Lang, vec![value.clone().into()]);
            let mut right = GraphPattern::Filter {
                expr: Expression::Equal(tag.into(), string(language).into()),
                inner: GraphPattern::Bgp { patterns: vec![triple] }.into(),
            };
            if self.predicate.as_str() == ALIAS {
                let name = AggregateFunction::GroupConcat { separator: Some(", ".into()) };
                let all = AggregateExpression::FunctionCall {
                    name,
                    expr: std::mem::replace(&mut value, fresh()).into(),
                    distinct: false,
                };
                right = GraphPattern::Group {
                    inner: right.into(),
                    variables: vec![key.clone()],
                    aggregates: vec![(value.clone(), all)],
                };
                choices
                    .push(Expression::FunctionCall(Function::StrLang, vec![value.into(), string(language)]));
            } else {
                choices.push(value.into());
            }
            pattern = GraphPattern::LeftJoin { left: pattern.into(), right: right.into(), expression: None };
        }
        if self.predicate.as_str() == LABEL {
            let name = Expression::FunctionCall(Function::Str, vec![item]);
            choices.push(Expression::FunctionCall(Function::Replace, vec![name, string(ENTITY), string("")]));
        }
        GraphPattern::Extend {
            inner: pattern.into(),
            variable: self.output,
            expression: Expression::Coalesce(choices),
        }
    }
}
