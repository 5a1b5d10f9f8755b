//! The test oracle: reference answers from `spareval`, an evaluator that shares none of the engine's execution code.

use std::collections::HashSet;

use oxrdf::{Dataset, GraphNameRef, NamedNode, TripleRef, Variable};
use oxttl::TriGParser;
use spareval::{QueryEvaluator, QueryResults};
use spargebra::algebra::{GraphPattern, OrderExpression, QueryDataset};
use spargebra::{Query, SparqlParser};

use super::answer::{Answer, Row, row};
use super::order::Order;

pub struct Oracle {
    quads: Dataset,
    evaluator: QueryEvaluator,
}

/// A query, and the conditions that a correct answer to it meets.
#[derive(Clone)]
pub struct Expected {
    pub query: String,
    /// The answer before LIMIT and OFFSET. Without ORDER BY, those may keep any of its rows.
    pub whole: Answer,
    order: Option<Order>,
    offset: usize,
    /// The number of rows after LIMIT and OFFSET.
    pub rows: usize,
}

impl Oracle {
    /// Loads a text in TriG, which includes Turtle and N-Triples.
    pub fn new(trig: &str) -> Self {
        let quads = TriGParser::new().for_slice(trig).map(Result::unwrap).collect();
        Self { quads, evaluator: QueryEvaluator::new() }
    }

    /// Evaluates the algebra just as it is written, from the leaves up. That is slow, but trusts no optimiser.
    pub fn unoptimised(self) -> Self {
        Self { evaluator: self.evaluator.without_optimizations(), ..self }
    }

    /// Answers as the engine does with `--union-default-graph`.
    pub fn with_union_default_graph(mut self) -> Self {
        let union = self.quads.iter().map(|quad| TripleRef::from(quad).in_graph(GraphNameRef::DefaultGraph));
        self.quads = union.chain(&self.quads).collect();
        self
    }

    pub fn expect(&self, query: &str) -> Expected {
        self.expect_at_most(query, usize::MAX).unwrap()
    }

    /// Evaluates a query, or returns `None` if it has more than `most` rows before LIMIT and OFFSET.
    pub fn expect_at_most(&self, text: &str, most: usize) -> Option<Expected> {
        let mut query =
            SparqlParser::new().parse_query(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        let (Query::Select { dataset, .. }
        | Query::Ask { dataset, .. }
        | Query::Construct { dataset, .. }
        | Query::Describe { dataset, .. }) = &mut query;
        let chosen = dataset.take().map(|clauses| self.choose(&clauses));
        let (mut offset, mut limit, mut sorting) = (0, usize::MAX, None);
        if let Query::Select { pattern, .. } = &mut query {
            if let GraphPattern::Slice { inner, start, length } = pattern.clone() {
                (*pattern, offset, limit) = (*inner, start, length.unwrap_or(usize::MAX));
            }
            sorting = Sorting::expose_keys(pattern);
        }
        let results = self.evaluator.prepare(&query).execute(chosen.as_ref().unwrap_or(&self.quads));
        let (whole, order) = match results.unwrap() {
            QueryResults::Boolean(boolean) => (Answer::Boolean(boolean), None),
            QueryResults::Solutions(solutions) => {
                let names = solutions.variables().iter().map(|name| name.as_str().to_owned()).collect();
                let rows = solutions.take(most.saturating_add(1)).map(|it| row(it.unwrap().values()));
                let rows: Vec<Row> = rows.collect();
                match sorting {
                    _ if rows.len() > most => return None,
                    Some(sorting) => sorting.take_keys(names, rows),
                    None => (Answer::new(names, rows), None),
                }
            }
            QueryResults::Graph(triples) => {
                (Answer::from_triples(triples.map(Result::unwrap).collect::<HashSet<_>>()), None)
            }
        };
        let rows = whole.len().saturating_sub(offset).min(limit);
        (whole.len() <= most).then(|| Expected { query: text.into(), whole, order, offset, rows })
    }

    /// The dataset that FROM and FROM NAMED describe. `spareval` would repeat a triple that two graphs share.
    fn choose(&self, clauses: &QueryDataset) -> Dataset {
        let quads = |name: &NamedNode| self.quads.quads_for_graph_name(name).collect::<Vec<_>>();
        let merged = clauses.default.iter().flat_map(quads);
        let merged = merged.map(|quad| TripleRef::from(quad).in_graph(GraphNameRef::DefaultGraph));
        merged.chain(clauses.named.iter().flatten().flat_map(quads)).collect()
    }
}

/// A top-level ORDER BY. Only the sort keys show which rows tie, so the oracle selects them too.
struct Sorting {
    keys: usize,
    is_distinct: bool,
}

impl Sorting {
    /// If `pattern` has ORDER BY, appends the sort keys to its projection, and removes its DISTINCT.
    fn expose_keys(pattern: &mut GraphPattern) -> Option<Self> {
        let (is_distinct, projection) = match &*pattern {
            GraphPattern::Distinct { inner } => (true, &**inner),
            other => (false, other),
        };
        let GraphPattern::Project { mut inner, mut variables } = projection.clone() else { return None };
        let GraphPattern::OrderBy { expression: keys, .. } = (*inner).clone() else { return None };
        for (number, OrderExpression::Asc(key) | OrderExpression::Desc(key)) in keys.iter().enumerate() {
            let variable = Variable::new_unchecked(format!("sort key {number}"));
            variables.push(variable.clone());
            inner = Box::new(GraphPattern::Extend { inner, variable, expression: key.clone() });
        }
        *pattern = GraphPattern::Project { inner, variables };
        Some(Self { keys: keys.len(), is_distinct })
    }

    fn take_keys(self, mut names: Vec<String>, mut rows: Vec<Row>) -> (Answer, Option<Order>) {
        names.truncate(names.len() - self.keys);
        let mut seen = HashSet::new();
        rows.retain(|row| !self.is_distinct || seen.insert(row[..names.len()].to_vec()));
        let keys: Vec<Row> = rows.iter_mut().map(|row| row.split_off(names.len())).collect();
        let answer = Answer::new(names, rows);
        let order = Order::new(&answer, keys);
        (answer, Some(order))
    }
}

impl Expected {
    /// Expects an answer that is known without the oracle. Its rows may come in any order.
    pub fn given(query: String, whole: Answer) -> Self {
        Self { query, rows: whole.len(), whole, order: None, offset: 0 }
    }

    /// Expects the same answer of another query.
    pub fn of(self, query: String) -> Self {
        Self { query, ..self }
    }

    /// Asserts that `answer` is right. `context` tells a reader of the failure how to repeat it.
    #[track_caller]
    pub fn assert_met_by(&self, answer: &Answer, context: &str) {
        let fault = if self.rows == self.whole.len() {
            answer.difference(&self.whole)
        } else if answer.len() != self.rows {
            Some(format!("{} rows, not {}", answer.len(), self.rows))
        } else {
            answer.excess_over(&self.whole)
        };
        if let Some(fault) = fault.or_else(|| self.order.as_ref()?.violation(answer, self.offset)) {
            panic!("{context}\n{}\ngave {fault}", self.query);
        }
    }
}
