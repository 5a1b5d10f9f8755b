//! `SelectClause` and `SolutionModifier`, with the rules of scope and grouping (sections 18.2.4 and 18.2.5).

use hashbrown::{HashMap, HashSet};
use oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};

use super::graph_patterns::{and, in_scope, join};
use super::lexer::{Token, terminals, unescape_codepoints};
use super::parser::{SparqlParser, is_generated};
use crate::error::Result;

/// The aggregates and variables found in the expressions of a SELECT, HAVING or ORDER BY clause.
#[derive(Default)]
pub(super) struct AggregateClause {
    /// Each aggregate, with the generated variable that stands for it.
    pub(super) aggregates: Vec<(Variable, AggregateExpression)>,
    /// The variables that occur outside aggregates.
    pub(super) uses: Vec<VariableUse>,
}

/// An occurrence of a variable, kept to be checked against GROUP BY.
pub(super) struct VariableUse {
    pub(super) variable: Variable,
    pub(super) offset: usize,
    /// Whether the variable may be unbound here, as in COALESCE, so that leaving it out of GROUP BY is only a warning.
    pub(super) may_be_unbound: bool,
}

/// One column of a projection.
pub(super) struct SelectColumn {
    pub(super) variable: Variable,
    pub(super) offset: usize,
    /// The expression of `(… AS ?v)`, with the variables that it uses.
    pub(super) expression: Option<(Expression, Vec<VariableUse>)>,
}

pub(super) enum SelectColumns {
    Listed(Vec<SelectColumn>),
    /// The variables and IRIs that DESCRIBE lists.
    Described(Vec<SelectColumn>),
    /// `SELECT *`, with the offset of the `*`.
    Star(usize),
    /// The implicit projection of ASK, CONSTRUCT or `DESCRIBE *`, which unlike `SELECT *` may be grouped. It holds the
    /// variables of CONSTRUCT's template, if any.
    Implicit(Vec<VariableUse>),
}

pub(super) struct Projection {
    columns: SelectColumns,
    /// The keyword DISTINCT or REDUCED, if either is present.
    modifier: Option<&'static str>,
    aggregates: Vec<(Variable, AggregateExpression)>,
}

impl From<SelectColumns> for Projection {
    fn from(columns: SelectColumns) -> Self {
        Self { columns, modifier: None, aggregates: Vec::new() }
    }
}

/// One key of a GROUP BY clause.
struct GroupCondition {
    expression: Expression,
    alias: Option<Variable>,
}

fn extend(inner: GraphPattern, variable: Variable, expression: Expression) -> GraphPattern {
    GraphPattern::Extend { inner: Box::new(inner), variable, expression }
}

impl SparqlParser<'_> {
    pub(super) fn select_clause(&mut self) -> Result<Projection> {
        self.expect("SELECT")?;
        let modifier = ["DISTINCT", "REDUCED"].into_iter().find(|keyword| self.accept(keyword));
        let (offset, mut columns, mut aggregates) = (self.span.start, Vec::new(), Vec::new());
        if self.accept("*") {
            return Ok(Projection { columns: SelectColumns::Star(offset), modifier, aggregates });
        }
        while columns.is_empty() || self.token == Token::Variable || self.is_at("(") {
            self.hoist()?;
            columns.push(if self.is_at("(") {
                let read = |parser: &mut Self| parser.bracketed("(", Self::expression_as_variable);
                let ((expression, variable, offset), uses) = self.with_aggregates(&mut aggregates, read)?;
                SelectColumn { variable, offset, expression: Some((expression, uses)) }
            } else {
                SelectColumn { offset: self.span.start, variable: self.variable()?, expression: None }
            });
        }
        Ok(Projection { columns: SelectColumns::Listed(columns), modifier, aggregates })
    }

    /// Runs `read` with aggregates allowed, and adds them to `aggregates`. Also returns the variables used outside
    /// them.
    fn with_aggregates<T>(
        &mut self,
        aggregates: &mut Vec<(Variable, AggregateExpression)>,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Vec<VariableUse>)> {
        self.clause = Some(AggregateClause { aggregates: std::mem::take(aggregates), uses: Vec::new() });
        let value = read(self)?;
        let clause = self.clause.take().unwrap_or_default();
        *aggregates = clause.aggregates;
        Ok((value, clause.uses))
    }

    /// Reads all that follows the WHERE clause, up to the token `end`, and applies it and the projection to `pattern`.
    pub(super) fn solution_modifiers(
        &mut self,
        Projection { columns, modifier, mut aggregates }: Projection,
        mut pattern: GraphPattern,
        end: Token,
    ) -> Result<GraphPattern> {
        let keys = self.group_clause()?;
        let (having, in_having) = self.with_aggregates(&mut aggregates, Self::having_clause)?;
        let (order, in_order) = self.with_aggregates(&mut aggregates, Self::order_clause)?;
        let (start, length) = self.limit_offset_clauses()?;
        let values = if self.accept("VALUES") { Some(self.data_block()?) } else { None };
        // A misspelt GROUP BY must not be reported as a variable that is not grouped.
        if self.token != end {
            return Err(self.unexpected());
        }

        let is_grouped = !keys.is_empty() || !aggregates.is_empty();
        if is_grouped {
            pattern = self.grouped(pattern, keys, aggregates);
        }
        if let Some(expr) = having {
            self.check_having(&in_having, &pattern, &columns, is_grouped);
            pattern = GraphPattern::Filter { expr, inner: Box::new(pattern) };
        }
        pattern = values.into_iter().fold(pattern, join);
        let variables = self.project(&mut pattern, columns, is_grouped)?;
        if !order.is_empty() {
            if is_grouped {
                self.warn_of_ungrouped(&in_order, &in_scope(&pattern), "ORDER BY");
            }
            pattern = GraphPattern::OrderBy { inner: Box::new(pattern), expression: order };
        }
        pattern = GraphPattern::Project { inner: Box::new(pattern), variables };
        pattern = match modifier {
            Some("DISTINCT") => GraphPattern::Distinct { inner: Box::new(pattern) },
            Some(_) => GraphPattern::Reduced { inner: Box::new(pattern) },
            None => pattern,
        };
        if start.is_some() || length.is_some() {
            pattern = GraphPattern::Slice { inner: Box::new(pattern), start: start.unwrap_or(0), length };
        }
        Ok(pattern)
    }

    /// Reads the items of a clause that starts with `keywords`. It has at least one, unless it is absent.
    fn clause_items<T>(
        &mut self,
        keywords: &[&str],
        is_at_item: impl Fn(&Self) -> bool,
        item: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        if self.is_at(keywords[0]) {
            keywords.iter().try_for_each(|keyword| self.expect(keyword))?;
            while items.is_empty() || is_at_item(self) {
                items.push(item(self)?);
                self.hoist()?;
            }
        }
        Ok(items)
    }

    fn group_clause(&mut self) -> Result<Vec<GroupCondition>> {
        let is_at_item = |parser: &Self| parser.token == Token::Variable || parser.is_at_constraint();
        self.clause_items(&["GROUP", "BY"], is_at_item, |parser| match parser.token {
            Token::Variable => Ok(GroupCondition { expression: parser.variable()?.into(), alias: None }),
            Token::Symbol("(") => parser.bracketed("(", |parser| {
                let expression = parser.expression()?;
                let alias = if parser.accept("AS") { Some(parser.variable()?) } else { None };
                Ok(GroupCondition { expression, alias })
            }),
            _ => Ok(GroupCondition { expression: parser.constraint()?, alias: None }),
        })
    }

    fn having_clause(&mut self) -> Result<Option<Expression>> {
        let conditions = self.clause_items(&["HAVING"], Self::is_at_constraint, Self::constraint)?;
        Ok(conditions.into_iter().fold(None, |all, next| Some(and(all, next))))
    }

    fn order_clause(&mut self) -> Result<Vec<OrderExpression>> {
        let is_at_item = |parser: &Self| {
            matches!(parser.token, Token::Variable | Token::Keyword("ASC" | "DESC"))
                || parser.is_at_constraint()
        };
        self.clause_items(&["ORDER", "BY"], is_at_item, |parser| {
            if parser.accept("DESC") {
                parser.bracketed("(", Self::expression).map(OrderExpression::Desc)
            } else if parser.accept("ASC") {
                parser.bracketed("(", Self::expression).map(OrderExpression::Asc)
            } else if parser.token == Token::Variable {
                parser.used_variable().map(OrderExpression::Asc)
            } else {
                parser.constraint().map(OrderExpression::Asc)
            }
        })
    }

    /// OFFSET and LIMIT, which may come in either order.
    fn limit_offset_clauses(&mut self) -> Result<(Option<usize>, Option<usize>)> {
        let limit = self.count_clause("LIMIT")?;
        let offset = self.count_clause("OFFSET")?;
        Ok((offset, if limit.is_some() { limit } else { self.count_clause("LIMIT")? }))
    }

    fn count_clause(&mut self, keyword: &str) -> Result<Option<usize>> {
        if !self.accept(keyword) {
            return Ok(None);
        }
        let digits = self.lexeme();
        if self.token != Token::Integer || digits.starts_with(['+', '-']) {
            return Err(self.unexpected());
        }
        let count = digits.parse().map_err(|_| self.error(format_args!("{keyword} is too large")))?;
        self.advance();
        Ok(Some(count))
    }

    fn grouped(
        &mut self,
        mut pattern: GraphPattern,
        keys: Vec<GroupCondition>,
        aggregates: Vec<(Variable, AggregateExpression)>,
    ) -> GraphPattern {
        let has_alias = keys.iter().any(|key| key.alias.is_some());
        let mut scope = if has_alias { in_scope(&pattern) } else { HashSet::new() };
        let (mut variables, mut shadowing) = (Vec::new(), HashMap::new());
        for GroupCondition { expression, alias } in keys {
            let key = match (expression, alias) {
                (Expression::Variable(variable), alias) if alias.iter().all(|alias| *alias == variable) => {
                    variable
                }
                (expression, Some(alias)) if scope.insert(alias.clone()) => {
                    pattern = extend(pattern, alias.clone(), expression);
                    alias
                }
                // An alias that is in scope already, as in `(YEAR(?d) AS ?d)`, takes its new value after grouping.
                (expression, alias) => {
                    let key = self.fresh_variable();
                    pattern = extend(pattern, key.clone(), expression);
                    shadowing.extend(alias.map(|alias| (alias, key.clone())));
                    key
                }
            };
            variables.push(key);
        }
        let mut seen = HashSet::new();
        variables.retain(|key| seen.insert(key.clone()));
        let mut renamed: Vec<_> = shadowing.into_iter().filter(|(alias, _)| !seen.contains(alias)).collect();
        renamed.sort();
        let group = GraphPattern::Group { inner: Box::new(pattern), variables, aggregates };
        renamed.into_iter().fold(group, |inner, (alias, key)| extend(inner, alias, key.into()))
    }

    /// Warns of each variable that is out of scope in HAVING, which would otherwise silently reject every group.
    fn check_having(
        &mut self,
        uses: &[VariableUse],
        pattern: &GraphPattern,
        columns: &SelectColumns,
        is_grouped: bool,
    ) {
        let (mut scope, columns) =
            (in_scope(pattern), if let SelectColumns::Listed(all) = columns { &all[..] } else { &[] });
        let aliases: HashSet<_> =
            columns.iter().filter(|it| it.expression.is_some()).map(|it| &it.variable).collect();
        for VariableUse { variable, offset, .. } in uses.iter().filter(|it| aliases.contains(&it.variable)) {
            if scope.insert(variable.clone()) {
                let message =
                    format_args!("{variable} is not bound in HAVING, which is evaluated before SELECT");
                self.warn_at(
                    *offset,
                    message,
                    format_args!("write the expression of {variable} in its place"),
                );
            }
        }
        if is_grouped {
            self.warn_of_ungrouped(uses, &scope, "HAVING");
        }
    }

    fn warn_of_ungrouped(&mut self, uses: &[VariableUse], scope: &HashSet<Variable>, place: &str) {
        let mut seen = HashSet::new();
        for VariableUse { variable, offset, .. } in uses {
            if !scope.contains(variable) && seen.insert(variable) {
                let message = format_args!("{variable} is not bound in {place}, as it is not grouped");
                self.warn_at(*offset, message, ungrouped_help(variable));
            }
        }
    }

    /// Binds the expressions of `columns` on top of `pattern`, and returns the variables to project.
    fn project(
        &mut self,
        pattern: &mut GraphPattern,
        columns: SelectColumns,
        is_grouped: bool,
    ) -> Result<Vec<Variable>> {
        let columns = match columns {
            SelectColumns::Star(offset) if is_grouped => {
                return Err(self
                    .error_at(offset, "SELECT * cannot be used with GROUP BY or an aggregate")
                    .with_help("list the variables of GROUP BY"));
            }
            SelectColumns::Star(offset) => return Ok(self.in_written_order(in_scope(pattern), offset)),
            SelectColumns::Implicit(template) => {
                let scope = in_scope(pattern);
                if is_grouped {
                    self.warn_of_ungrouped(&template, &scope, "the template");
                }
                return Ok(sorted(scope));
            }
            SelectColumns::Listed(columns) => columns,
            SelectColumns::Described(columns) => {
                let scope = in_scope(pattern);
                let is_lost = |it: &&SelectColumn| {
                    is_grouped && it.expression.is_none() && !scope.contains(&it.variable)
                };
                if let Some(SelectColumn { variable, offset, .. }) = columns.iter().find(is_lost) {
                    return Err(self
                        .error_at(
                            *offset,
                            format_args!("DESCRIBE has a variable that is not grouped: {variable}"),
                        )
                        .with_help(format_args!("add {variable} to GROUP BY")));
                }
                columns
            }
        };
        let needs_scope = is_grouped || columns.iter().any(|column| column.expression.is_some());
        let mut scope = if needs_scope { in_scope(pattern) } else { HashSet::new() };
        let mut variables = Vec::new();
        for SelectColumn { variable, offset, expression } in columns {
            let is_listed = variables.contains(&variable);
            match expression {
                None if is_grouped && !scope.contains(&variable) => {
                    return Err(self.ungrouped(&variable, offset));
                }
                None => {}
                Some((expression, uses)) => {
                    if is_grouped {
                        let is_wrong =
                            |it: &&VariableUse| !it.may_be_unbound && !scope.contains(&it.variable);
                        if let Some(occurrence) = uses.iter().find(is_wrong) {
                            return Err(self.ungrouped(&occurrence.variable, occurrence.offset));
                        }
                        self.warn_of_ungrouped(&uses, &scope, "SELECT");
                    }
                    if is_listed || !scope.insert(variable.clone()) {
                        let message = format_args!(
                            "AS in SELECT names a variable that is already in scope: {variable}"
                        );
                        return Err(self
                            .error_at(offset, message)
                            .with_help("give the expression a new name"));
                    }
                    *pattern = extend(std::mem::take(pattern), variable.clone(), expression);
                }
            }
            if !is_listed {
                variables.push(variable);
            }
        }
        Ok(variables)
    }

    fn ungrouped(&self, variable: &Variable, offset: usize) -> crate::Error {
        let message =
            format_args!("SELECT has a variable that is neither grouped nor aggregated: {variable}");
        self.error_at(offset, message).with_help(ungrouped_help(variable))
    }

    /// The columns of the `*` at `offset`, in order of first occurrence in the text. In a subquery the order is
    /// irrelevant.
    fn in_written_order(&self, mut scope: HashSet<Variable>, offset: usize) -> Vec<Variable> {
        let (rest, mut variables) = (&self.text[offset..], Vec::new());
        let mut names = terminals(rest).filter(|(token, _)| *token == Token::Variable);
        while self.subqueries == 0
            && scope.len() > 1
            && let Some((_, span)) = names.next()
        {
            variables.extend(scope.take(&Variable::new_unchecked(&unescape_codepoints(&rest[span])[1..])));
        }
        variables.extend(sorted(scope));
        variables
    }
}

/// The variables of `scope` that are not generated, sorted by name.
fn sorted(scope: HashSet<Variable>) -> Vec<Variable> {
    let mut variables: Vec<_> =
        scope.into_iter().filter(|variable| !is_generated(variable.as_str())).collect();
    variables.sort();
    variables
}

fn ungrouped_help(variable: &Variable) -> String {
    format!("add {variable} to GROUP BY, or aggregate it, as with SAMPLE({variable})")
}
