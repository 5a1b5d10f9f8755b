//! Generates the query forms and their solution modifiers.

use std::collections::BTreeSet;

use oxrdf::Variable;
use spargebra::Query;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression, QueryDataset};

use super::expressions::ROUND;
use super::patterns::{CURLY, join};
use super::spelling::{BASE, Generator, PREFIXES};

/// A projected `(expression AS variable)`.
pub(super) struct Binding(Expression, Variable);

impl Binding {
    pub(super) fn apply(self, inner: GraphPattern) -> GraphPattern {
        GraphPattern::Extend { inner: inner.into(), expression: self.0, variable: self.1 }
    }
}

/// The part of a query before WHERE.
#[derive(Default)]
struct Head {
    /// The projected variables; `None` for a form that projects all that are in scope.
    variables: Option<Vec<Variable>>,
    bindings: Vec<Binding>,
    modifier: &'static str,
    is_grouped: bool,
    aggregates: Vec<(Variable, AggregateExpression)>,
}

impl Generator {
    pub(super) fn query(&mut self) -> Query {
        self.keyword("BASE");
        self.put(format!("<{BASE}>"));
        for (prefix, namespace) in PREFIXES {
            self.keyword("PREFIX");
            self.put(format!("{prefix}:"));
            self.put(format!("<{}>", namespace.strip_prefix("http://e").unwrap_or(namespace)));
        }
        let (base_iri, mut dataset) = (Some(BASE.parse().unwrap()), None);
        let from = |this: &mut Self| dataset = this.dataset();
        let head = Head { is_grouped: self.one_in(3), ..Head::default() };
        match self.random.u8(..6) {
            0 => {
                self.keyword("ASK");
                Query::Ask { pattern: self.body(head, 2, from), dataset, base_iri }
            }
            1 => {
                self.keyword("CONSTRUCT");
                let template = self.within(CURLY, Self::triples);
                Query::Construct { template, pattern: self.body(head, 2, from), dataset, base_iri }
            }
            2 => {
                self.keyword("DESCRIBE");
                let head = Head { variables: Some(vec![self.named_variable("s")]), ..head };
                Query::Describe { pattern: self.body(head, 2, from), dataset, base_iri }
            }
            _ => Query::Select { pattern: self.select(2, from), dataset, base_iri },
        }
    }

    fn dataset(&mut self) -> Option<QueryDataset> {
        let (mut default, mut named, count) = (Vec::new(), Vec::new(), self.pick(&[0, 0, 1, 3]));
        for _ in 0..count {
            self.keyword("FROM");
            if self.maybe("NAMED") { &mut named } else { &mut default }.push(self.iri());
        }
        (count > 0).then_some(QueryDataset { default, named: Some(named) })
    }

    pub(super) fn binding(&mut self, expression: impl FnOnce(&mut Self) -> Expression) -> Binding {
        self.within(ROUND, |this| {
            let expression = expression(this);
            this.keyword("AS");
            Binding(expression, this.new_variable())
        })
    }

    /// Generates an aggregate, and returns the variable that stands for it. Equal aggregates share one variable.
    fn aggregate_in(&mut self, aggregates: &mut Vec<(Variable, AggregateExpression)>) -> Expression {
        let aggregate = self.aggregate();
        let known = aggregates.iter().position(|known| known.1 == aggregate).unwrap_or_else(|| {
            aggregates.push((self.generated_variable(), aggregate));
            aggregates.len() - 1
        });
        aggregates[known].0.clone().into()
    }

    pub(super) fn select(&mut self, depth: usize, from: impl FnOnce(&mut Self)) -> GraphPattern {
        self.keyword("SELECT");
        let modifier = self.pick(&["", "DISTINCT", "REDUCED"]);
        if !modifier.is_empty() {
            self.keyword(modifier);
        }
        let mut head = Head { modifier, is_grouped: self.one_in(3), ..Head::default() };
        let mut variables = vec![self.named_variable("s")];
        for _ in 0..self.random.usize(..3) {
            let binding = self.binding(|this| match head.is_grouped {
                true => this.aggregate_in(&mut head.aggregates),
                false => this.expression(depth),
            });
            variables.push(binding.1.clone());
            head.bindings.push(binding);
        }
        self.body(Head { variables: Some(variables), ..head }, depth, from)
    }

    /// Generates the rest of a query, from the dataset clauses on.
    fn body(&mut self, mut head: Head, depth: usize, from: impl FnOnce(&mut Self)) -> GraphPattern {
        from(self);
        self.maybe("WHERE");
        let mut pattern = self.group(depth);
        let order;
        if head.is_grouped {
            self.keyword("GROUP BY");
            let mut variables = vec![self.named_variable("s")];
            if self.random.bool() {
                let key = self.binding(|this| this.expression(0));
                variables.push(key.1.clone());
                pattern = key.apply(pattern);
            }
            let having = self
                .maybe("HAVING")
                .then(|| self.within(ROUND, |this| this.aggregate_in(&mut head.aggregates)));
            order = self.order(|this| this.aggregate_in(&mut head.aggregates));
            pattern = GraphPattern::Group { inner: pattern.into(), variables, aggregates: head.aggregates };
            if let Some(expr) = having {
                pattern = GraphPattern::Filter { expr, inner: pattern.into() };
            }
        } else {
            order = self.order(|this| this.constraint(0));
        }
        let slice = self.slice();
        if self.one_in(5) && self.maybe("VALUES") {
            pattern = join(pattern, self.data_block());
        }
        pattern = head.bindings.into_iter().fold(pattern, |inner, binding| binding.apply(inner));
        let variables = head.variables.unwrap_or_else(|| {
            let mut all = BTreeSet::new();
            pattern.on_in_scope_variable(|variable| _ = all.insert(variable.clone()));
            all.into_iter().filter(|variable| !variable.as_str().starts_with('-')).collect()
        });
        if !order.is_empty() {
            pattern = GraphPattern::OrderBy { inner: pattern.into(), expression: order };
        }
        pattern = GraphPattern::Project { inner: pattern.into(), variables };
        pattern = match head.modifier {
            "DISTINCT" => GraphPattern::Distinct { inner: pattern.into() },
            "REDUCED" => GraphPattern::Reduced { inner: pattern.into() },
            _ => pattern,
        };
        match slice {
            [None, None] => pattern,
            [length, start] => {
                GraphPattern::Slice { inner: pattern.into(), start: start.unwrap_or(0), length }
            }
        }
    }

    fn order(&mut self, mut constraint: impl FnMut(&mut Self) -> Expression) -> Vec<OrderExpression> {
        let count = if self.one_in(2) && self.maybe("ORDER BY") { self.random.usize(1..3) } else { 0 };
        self.list(count, "", |this| {
            if this.maybe("DESC") {
                OrderExpression::Desc(this.within(ROUND, &mut constraint))
            } else if this.maybe("ASC") {
                OrderExpression::Asc(this.within(ROUND, &mut constraint))
            } else if this.random.bool() {
                OrderExpression::Asc(this.variable().into())
            } else {
                OrderExpression::Asc(constraint(this))
            }
        })
    }

    /// Generates LIMIT and OFFSET, in either order.
    fn slice(&mut self) -> [Option<usize>; 2] {
        let mut counts = [None; 2];
        for at in self.pick(&[[0, 1], [1, 0]]) {
            if self.one_in(2) && self.maybe(["LIMIT", "OFFSET"][at]) {
                let (digits, count) = self.pick(&[("0", 0), ("10", 10), ("007", 7)]);
                self.put(digits);
                counts[at] = Some(count);
            }
        }
        counts
    }
}
