//! What a query's text says about the data that it needs, and about how its answer is to be compared.

use std::collections::BTreeSet;

use spargebra::algebra::{Expression, GraphPattern, OrderExpression};
use spargebra::{Query, SparqlParser};

#[derive(Default)]
pub struct Shape {
    /// The IRIs in FROM and FROM NAMED.
    pub graphs: Vec<String>,
    /// The variables that take their value from an expression or an aggregate.
    pub computed: BTreeSet<String>,
    /// The keys of a top-level ORDER BY: each a variable, or `None` for any other expression.
    pub sort_keys: Vec<Option<String>>,
}

impl Shape {
    /// Of a query that does not parse, nothing is known. The engine will then say what is wrong with it.
    pub fn of(query: &str, base: &str) -> Self {
        let mut shape = Self::default();
        let Ok(query) = SparqlParser::new().with_base_iri(base).unwrap().parse_query(query) else {
            return shape;
        };
        if let Some(dataset) = query.dataset() {
            let graphs = dataset.default.iter().chain(dataset.named.iter().flatten());
            shape.graphs = graphs.map(|iri| iri.as_str().into()).collect();
        }
        if let Query::Select { pattern, .. } = &query {
            shape.find_computed(pattern);
            shape.sort_keys = sort_keys(pattern);
        }
        shape
    }

    fn find_computed(&mut self, pattern: &GraphPattern) {
        use GraphPattern::*;
        match pattern {
            Bgp { .. } | Path { .. } | Values { .. } | Service { .. } => {}
            Join { left, right }
            | LeftJoin { left, right, .. }
            | Union { left, right }
            | Minus { left, right } => {
                self.find_computed(left);
                self.find_computed(right);
            }
            Filter { inner, .. }
            | Graph { inner, .. }
            | OrderBy { inner, .. }
            | Project { inner, .. }
            | Distinct { inner }
            | Reduced { inner }
            | Slice { inner, .. } => self.find_computed(inner),
            Group { inner, aggregates, .. } => {
                self.find_computed(inner);
                self.computed.extend(aggregates.iter().map(|(variable, _)| variable.as_str().into()));
            }
            Extend { inner, variable, expression } => {
                self.find_computed(inner);
                // A stored term under another name is still that very term.
                if !matches!(expression, Expression::Variable(source) if !self.computed.contains(source.as_str()))
                {
                    self.computed.insert(variable.as_str().into());
                }
            }
        }
    }
}

fn sort_keys(pattern: &GraphPattern) -> Vec<Option<String>> {
    use GraphPattern::*;
    let name = |(OrderExpression::Asc(key) | OrderExpression::Desc(key)): &OrderExpression| match key {
        Expression::Variable(variable) => Some(variable.as_str().into()),
        _ => None,
    };
    match pattern {
        Slice { inner, .. } | Distinct { inner } | Reduced { inner } => sort_keys(inner),
        Project { inner, .. } => match &**inner {
            OrderBy { expression, .. } => expression.iter().map(name).collect(),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
