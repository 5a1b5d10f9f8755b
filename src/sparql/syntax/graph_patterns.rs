//! `GroupGraphPattern` and its parts, translated to the algebra as section 18.2.2 says.

use hashbrown::HashSet;
use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::GroundTerm;

use super::lexer::Token;
use super::parser::SparqlParser;
use super::sparql_12;
use super::triples::{TripleContext, TriplesBlock};
use crate::error::{Error, Result};

const MAX_SUBQUERIES: usize = 100;

/// Joins two patterns. Basic graph patterns merge, and an empty one drops out.
pub(super) fn join(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    match (left, right) {
        (GraphPattern::Bgp { patterns }, other) | (other, GraphPattern::Bgp { patterns })
            if patterns.is_empty() =>
        {
            other
        }
        (GraphPattern::Bgp { mut patterns }, GraphPattern::Bgp { patterns: more }) => {
            patterns.extend(more);
            GraphPattern::Bgp { patterns }
        }
        (left, right) => GraphPattern::Join { left: Box::new(left), right: Box::new(right) },
    }
}

/// The variables that are in scope after `pattern` (section 18.2.1).
pub(super) fn in_scope(pattern: &GraphPattern) -> HashSet<Variable> {
    let mut variables = HashSet::new();
    add_in_scope(pattern, &mut variables);
    variables
}

fn add_in_scope(pattern: &GraphPattern, variables: &mut HashSet<Variable>) {
    pattern.on_in_scope_variable(|variable| _ = variables.get_or_insert_with(variable, Variable::clone));
}

/// A group graph pattern, as far as it has been read.
#[derive(Default)]
struct GroupBuilder {
    pattern: GraphPattern,
    /// The conjunction of the group's filters, which apply to the whole group wherever they stand.
    filter: Option<Expression>,
    /// The in-scope variables. Only BIND needs them, so they are `None` until the first BIND.
    scope: Option<HashSet<Variable>>,
}

impl GroupBuilder {
    /// Combines the pattern so far with `right`, whose variables come into scope.
    fn add(&mut self, right: GraphPattern, combine: impl FnOnce(GraphPattern, GraphPattern) -> GraphPattern) {
        if let Some(scope) = &mut self.scope {
            add_in_scope(&right, scope);
        }
        self.pattern = combine(std::mem::take(&mut self.pattern), right);
    }
}

impl SparqlParser<'_> {
    pub(super) fn group_graph_pattern(&mut self) -> Result<GraphPattern> {
        let GroupBuilder { pattern, filter, .. } = self.group()?;
        Ok(filter
            .into_iter()
            .fold(pattern, |inner, expr| GraphPattern::Filter { expr, inner: Box::new(inner) }))
    }

    fn group(&mut self) -> Result<GroupBuilder> {
        let clause = self.clause.take();
        self.label_scope = self.next_number();
        let group = self.group_subtree(|parser| {
            let group = parser.bracketed("{", |parser| {
                if parser.is_at("SELECT") { parser.sub_select() } else { parser.group_graph_pattern_sub() }
            })?;
            parser.grow(usize::from(group.filter.is_some())).map(|()| group)
        });
        (self.clause, self.label_scope) = (clause, self.next_number());
        group
    }

    fn sub_select(&mut self) -> Result<GroupBuilder> {
        if self.subqueries == MAX_SUBQUERIES {
            let error = Error::limit(format_args!("subqueries are nested more than {MAX_SUBQUERIES} deep"));
            return Err(self.locate(error, self.span.start));
        }
        self.subqueries += 1;
        let projection = self.select_clause()?;
        let pattern = self.where_clause()?;
        let pattern = self.solution_modifiers(projection, pattern, Token::Symbol("}"))?;
        self.subqueries -= 1;
        Ok(GroupBuilder { pattern, ..GroupBuilder::default() })
    }

    pub(super) fn where_clause(&mut self) -> Result<GraphPattern> {
        self.accept("WHERE");
        self.group_graph_pattern()
    }

    fn group_graph_pattern_sub(&mut self) -> Result<GroupBuilder> {
        let (mut group, mut block) = (GroupBuilder::default(), TriplesBlock::new(TripleContext::Pattern));
        loop {
            self.triples_block(&mut block, |_| {})?;
            group.add(block.take_pattern(), join);
            for search in block.searches.drain(..) {
                group.filter = Some(and(group.filter.take(), search));
            }
            if !self.graph_pattern_not_triples(&mut group)? {
                return Ok(group);
            }
            self.grow(1)?;
            self.accept(".");
        }
    }

    /// Reads a `GraphPatternNotTriples` into `group` if one is next, and returns whether one was.
    fn graph_pattern_not_triples(&mut self, group: &mut GroupBuilder) -> Result<bool> {
        if self.is_at("{") {
            let union = |left, right| GraphPattern::Union { left, right };
            group.add(self.chain("UNION", Self::group_graph_pattern, union)?, join);
        } else if self.accept("OPTIONAL") {
            let GroupBuilder { pattern, filter: expression, .. } = self.group()?;
            group.add(pattern, |left, right| GraphPattern::LeftJoin {
                left: Box::new(left),
                right: Box::new(right),
                expression,
            });
        } else if self.is_at("LATERAL") {
            self.require_12()?;
            self.advance();
            group.add(self.group_graph_pattern()?, sparql_12::lateral);
        } else if self.accept("MINUS") {
            let right = Box::new(self.group_graph_pattern()?);
            group.pattern = GraphPattern::Minus { left: Box::new(std::mem::take(&mut group.pattern)), right };
        } else if self.accept("GRAPH") {
            let name = self.var_or_iri()?;
            group.add(GraphPattern::Graph { name, inner: Box::new(self.group_graph_pattern()?) }, join);
        } else if self.accept("SERVICE") {
            group.add(self.service()?, join);
        } else if self.accept("FILTER") {
            let constraint = self.constraint()?;
            group.filter = Some(and(group.filter.take(), constraint));
        } else if self.accept("BIND") {
            self.bind(group)?;
        } else if self.accept("VALUES") {
            group.add(self.data_block()?, join);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn bind(&mut self, group: &mut GroupBuilder) -> Result<()> {
        let (expression, variable, offset) = self.bracketed("(", Self::expression_as_variable)?;
        if !group.scope.get_or_insert_with(|| in_scope(&group.pattern)).insert(variable.clone()) {
            return Err(self
                .error_at(offset, format_args!("BIND names a variable that is already in scope: {variable}"))
                .with_help("bind a new variable, or put the BIND before the patterns that have this one"));
        }
        let inner = Box::new(std::mem::take(&mut group.pattern));
        group.pattern = GraphPattern::Extend { inner, variable, expression };
        Ok(())
    }

    /// Reads `Expression AS Var`, and also returns the offset of the variable.
    pub(super) fn expression_as_variable(&mut self) -> Result<(Expression, Variable, usize)> {
        let expression = self.expression()?;
        self.expect("AS")?;
        let offset = self.span.start;
        Ok((expression, self.variable()?, offset))
    }

    /// Reads the `DataBlock` that follows VALUES.
    pub(super) fn data_block(&mut self) -> Result<GraphPattern> {
        let has_one_variable = self.token == Token::Variable;
        let variables = if has_one_variable { vec![self.variable()?] } else { self.data_block_variables()? };
        let bindings = self.bracketed("{", |parser| {
            let mut rows = Vec::new();
            while !parser.is_at("}") {
                rows.push(match has_one_variable {
                    true => vec![parser.data_block_value()?],
                    false => parser.data_block_row(variables.len())?,
                });
            }
            Ok(rows)
        })?;
        Ok(GraphPattern::Values { variables, bindings })
    }

    fn data_block_variables(&mut self) -> Result<Vec<Variable>> {
        self.bracketed("(", |parser| {
            let (mut variables, mut seen) = (Vec::new(), HashSet::new());
            while !parser.is_at(")") {
                let (offset, variable) = (parser.span.start, parser.variable()?);
                if !seen.insert(variable.clone()) {
                    return Err(
                        parser.error_at(offset, format_args!("VALUES names a variable twice: {variable}"))
                    );
                }
                parser.grow(1)?;
                variables.push(variable);
            }
            Ok(variables)
        })
    }

    fn data_block_row(&mut self, width: usize) -> Result<Vec<Option<GroundTerm>>> {
        let start = self.span.start;
        let row = self.bracketed("(", |parser| {
            std::iter::from_fn(|| (!parser.is_at(")")).then(|| parser.data_block_value()))
                .collect::<Result<Vec<_>>>()
        })?;
        if row.len() != width {
            return Err(
                self.error_at(start, "each row of VALUES needs one value, or UNDEF, for each variable")
            );
        }
        Ok(row)
    }

    fn data_block_value(&mut self) -> Result<Option<GroundTerm>> {
        self.expand(size_of::<GroundTerm>())?;
        if self.accept("UNDEF") {
            return Ok(None);
        } else if self.is_at("<<(") {
            return self.triple_term_data().map(Some);
        }
        Ok(Some(if self.is_at_literal() { self.literal()?.into() } else { self.iri()?.into() }))
    }
}

pub(super) fn and(left: Option<Expression>, right: Expression) -> Expression {
    left.into_iter().fold(right, |right, left| Expression::And(Box::new(left), Box::new(right)))
}
