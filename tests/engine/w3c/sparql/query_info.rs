//! What a query's text says about the data that it needs, and about how its answer is to be compared.

use std::collections::BTreeSet;

use spargebra::algebra::{Expression, GraphPattern, OrderExpression};
use spargebra::{Query, SparqlParser};

#[derive(Default)]
pub struct QueryInfo {
    /// The IRIs in FROM and FROM NAMED.
    pub graphs: Vec<String>,
    /// The variables that take their value from an expression or an aggregate.
    pub computed: BTreeSet<String>,
    /// The keys of a top-level ORDER BY: each a variable, or `None` for any other expression.
    pub sort_keys: Vec<Option<String>>,
}

impl QueryInfo {
    /// Analyses a query. A query that does not parse gives the default, and the engine then reports its syntax error.
    pub fn of(query: &str, base: &str) -> Self {
        let mut info = Self::default();
        let Ok(query) = SparqlParser::new().with_base_iri(base).unwrap().parse_query(query) else {
            return info;
        };
        if let Some(dataset) = query.dataset() {
            let graphs = dataset.default.iter().chain(dataset.named.iter().flatten());
            info.graphs = graphs.map(|iri| iri.as_str().into()).collect();
        }
        if let Query::Select { pattern, .. } = &query {
            info.find_computed(pattern);
            info.sort_keys = sort_keys(pattern);
        }
        info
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
            #[cfg(feature = "rdf-12")]
            Lateral { left, right } => [left, right].into_iter().for_each(|side| self.find_computed(side)),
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
                // Renaming a stored term does not make it a computed one.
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
