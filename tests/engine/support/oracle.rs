//! The right answer to any query, from `spareval`: an evaluator that shares none of the engine's execution.

use oxrdf::{Dataset, GraphName};
use oxttl::TurtleParser;
use spareval::{QueryEvaluator, QueryResults};
use spargebra::algebra::GraphPattern;
use spargebra::{Query, SparqlParser};

use super::answer::Answer;

pub struct Oracle(Dataset);

/// A query, and what an answer to it must be.
#[derive(Clone)]
pub struct Expected {
    pub query: String,
    /// The answer without LIMIT and OFFSET, which may keep any of its rows.
    whole: Answer,
    /// How many rows they keep.
    pub rows: usize,
}

impl Oracle {
    /// Holds the triples of a text in Turtle, which includes N-Triples.
    pub fn new(turtle: &str) -> Self {
        let triples = TurtleParser::new().for_slice(turtle);
        Self(triples.map(|triple| triple.unwrap().in_graph(GraphName::DefaultGraph)).collect())
    }

    pub fn expect(&self, query: &str) -> Expected {
        self.expect_at_most(query, usize::MAX).unwrap()
    }

    /// Gives up on a query that has more than `most` rows before LIMIT and OFFSET.
    pub fn expect_at_most(&self, text: &str, most: usize) -> Option<Expected> {
        let mut query =
            SparqlParser::new().parse_query(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        let (mut offset, mut limit) = (0, usize::MAX);
        if let Query::Select { pattern, .. } = &mut query
            && let GraphPattern::Slice { inner, start, length } = pattern.clone()
        {
            (*pattern, offset, limit) = (*inner, start, length.unwrap_or(usize::MAX));
        }
        let whole = match QueryEvaluator::new().prepare(&query).execute(&self.0).unwrap() {
            QueryResults::Boolean(boolean) => Answer::Boolean(boolean),
            QueryResults::Solutions(solutions) => {
                let variables = solutions.variables().to_vec();
                Answer::from_solutions(&variables, solutions.take(most.saturating_add(1)).map(Result::unwrap))
            }
            QueryResults::Graph(_) => panic!("an `Answer` cannot hold a graph: {text}"),
        };
        let rows = whole.len().saturating_sub(offset).min(limit);
        (whole.len() <= most).then(|| Expected { query: text.into(), whole, rows })
    }
}

impl Expected {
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
        if let Some(fault) = fault {
            panic!("{context}\n{}\ngave {fault}", self.query);
        }
    }
}
