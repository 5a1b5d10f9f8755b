//! Lowering the parser's graph patterns to the engine's [algebra](crate::sparql::algebra).
//!
//! Variables become numbers, which resolves the scopes of subqueries, and GRAPH is pushed down into the triple
//! patterns.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::Variable;
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, GraphPattern, OrderExpression, QueryDataset,
};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::rewrite::{join_all, push_filter};
use super::search::push_spatial_filter;
use super::triple_term::TripleTermPattern;
use super::{Algebra, RowOperator, SolutionModifier, internal};
use crate::error::{Error, Result};
use crate::expr::{Expr, Function};
use crate::sparql::plan::{Aggregate, InlineData, SetFunction, SortKey};
use crate::sparql::syntax::{ServiceTexts, is_generated};
use crate::sparql::{Form, InGraph, Pattern, Query, Slot, Var};
use crate::term::{Texts, text};
use crate::warning::Warnings;

/// The most patterns that one group may join. Join ordering is quadratic in their number.
const MAX_JOINED_PATTERNS: usize = 1000;
/// The most aggregates without GROUP BY under `GRAPH ?g`. Each duplicates its pattern, so nesting them is exponential.
const MAX_DUPLICATED: usize = 10;

/// The graphs that a query's FROM and FROM NAMED select, or an update's USING or WITH.
struct DatasetGraphs {
    default: Vec<Slot>,
    /// The graphs that GRAPH may read; `None` leaves all named graphs visible, as WITH does.
    named: Option<Vec<Slot>>,
}

/// The state of lowering one query: its variables, its dataset and the active graph.
pub(crate) struct Lowering {
    /// How many patterns have been duplicated for aggregates under `GRAPH ?g`, up to [`MAX_DUPLICATED`].
    duplicated: usize,
    pub(crate) names: Vec<String>,
    /// The variables of the current query or subquery.
    scope: HashMap<String, Var>,
    /// The [pre-bound](super::pre_binding) variables, with the text of their values.
    pub(super) pre_bound: Vec<(Var, String)>,
    /// Whether the outermost projection has been entered, so that any further one is a subquery.
    is_in_projection: bool,
    /// Whether the pattern being lowered is in the right operand of a MINUS.
    pub(super) is_in_minus: bool,
    /// Whether it sees the variables around it, as in EXISTS and LATERAL.
    pub(super) is_correlated: bool,
    /// The query's own dataset; `None` reads the store's.
    dataset: Option<DatasetGraphs>,
    /// The active graph. For `GRAPH ?g` it is a fresh variable, which is unified with `?g` afterwards.
    active: Option<Slot>,
    pub(crate) base: Option<String>,
    pub(crate) now: Option<String>,
    /// The variable whose blank node identifies a solution for `BNODE(label)`. Consecutive BINDs share it.
    pub(crate) solution: Option<Var>,
    reads_default_graph: bool,
    /// How many GRAPH patterns have been lowered.
    graph_patterns: usize,
    pub(crate) warnings: Warnings,
    pub(crate) regex_budget: crate::expr::RegexBudget,
    /// Whether the engine has written the query, which may then use the [reserved IRIs](super::internal).
    pub(super) is_internal: bool,
    pub(super) services: ServiceTexts,
    pub(super) calls_services: bool,
    pub(super) has_search: bool,
    pub(super) has_scores: bool,
    /// The triple terms that slots have been made for, and that are not yet joined with their patterns.
    pub(super) triple_terms: Vec<TripleTermPattern>,
}

impl Lowering {
    pub(crate) fn new(dataset: Option<&QueryDataset>, base: Option<&str>) -> Self {
        let graphs = |names: &[oxrdf::NamedNode]| {
            let mut graphs: Vec<_> = names.iter().map(|name| Slot::Text(text::of(name.into()))).collect();
            graphs.sort();
            graphs.dedup();
            graphs
        };
        Self {
            duplicated: 0,
            is_internal: false,
            services: ServiceTexts::default(),
            calls_services: false,
            has_search: false,
            has_scores: false,
            triple_terms: Vec::new(),
            regex_budget: Default::default(),
            names: Vec::new(),
            scope: HashMap::new(),
            pre_bound: Vec::new(),
            is_in_projection: false,
            is_in_minus: false,
            is_correlated: false,
            dataset: dataset.map(|dataset| DatasetGraphs {
                default: graphs(&dataset.default),
                named: dataset.named.as_deref().map(graphs),
            }),
            active: None,
            base: base.map(|base| format!("<{base}>")),
            now: None,
            solution: None,
            reads_default_graph: false,
            graph_patterns: 0,
            warnings: Warnings::default(),
        }
    }

    /// Finishes lowering, with a SELECT of `projection` from `root`.
    pub(crate) fn into_select(self, root: Algebra, projection: Vec<Var>) -> Query {
        Query {
            form: Form::Select,
            names: self.names,
            root,
            projection,
            offset: 0,
            limit: None,
            uses_now: self.now.is_some(),
            reads_default_graph: self.reads_default_graph,
            default_graphs: self.dataset.map(|dataset| dataset.default).unwrap_or_default(),
            prefixes: Default::default(),
            warnings: self.warnings,
            sight: Default::default(),
            calls_services: self.calls_services,
            has_search: self.has_search,
            has_scores: self.has_scores,
        }
    }

    /// Makes any projection that is lowered from now on a subquery.
    pub(super) fn enter_projection(&mut self) {
        self.is_in_projection = true;
    }

    pub(crate) fn fresh(&mut self) -> Var {
        self.names.push(String::new());
        Var(self.names.len() as u32 - 1)
    }

    fn named(&mut self, name: String) -> Var {
        *self.scope.entry(name).or_insert_with_key(|name| {
            let is_generated = is_generated(name.strip_prefix("_:").unwrap_or(&name[1..]));
            self.names.push(if is_generated { String::new() } else { name.clone() });
            Var(self.names.len() as u32 - 1)
        })
    }

    pub(crate) fn variable(&mut self, variable: &Variable) -> Var {
        self.named(variable.to_string())
    }

    /// Whether the current query or subquery can name `var`.
    pub(super) fn is_in_scope(&self, var: Var) -> bool {
        self.scope.get(&self.names[var.index()]) == Some(&var)
    }

    /// The in-scope variables of `pattern`, without repeats.
    pub(crate) fn in_scope(&mut self, pattern: &GraphPattern) -> Vec<Var> {
        let mut variables = Vec::new();
        pattern.on_in_scope_variable(|variable| {
            let var = self.variable(variable);
            variables.extend((!variables.contains(&var)).then_some(var));
        });
        variables
    }

    pub(crate) fn slot(&mut self, term: &TermPattern) -> Slot {
        match term {
            TermPattern::NamedNode(iri) => Slot::Text(self.iri_text(iri)),
            TermPattern::Literal(literal) => Slot::Text(text::of(literal.into())),
            TermPattern::BlankNode(node) => Slot::Variable(self.named(node.to_string())),
            TermPattern::Variable(variable) => self.variable_slot(variable),
            #[cfg(feature = "rdf-12")]
            TermPattern::Triple(triple) => self.triple_term_slot(triple),
        }
    }

    /// A triple pattern that reads the active graph.
    pub(crate) fn pattern(&mut self, mut slots: [Slot; 3]) -> Pattern {
        if self.is_internal {
            internal::restore_predicate(&mut slots[1]);
            if let Some(state) = self.active.as_ref().and_then(internal::state_named) {
                return Pattern { state, ..Pattern::of_triple(slots) };
            }
        }
        let graph = match (self.active.clone(), self.dataset.as_ref().map(|dataset| dataset.default.clone()))
        {
            // FROM NAMED is enforced later, on the solutions of the whole GRAPH pattern.
            (Some(name), _) => Some(InGraph { name, merged: None }),
            (None, None) => {
                self.reads_default_graph = true;
                None
            }
            (None, Some(mut default)) if default.len() == 1 => {
                default.pop().map(|name| InGraph { name, merged: None })
            }
            (None, Some(default)) => {
                Some(InGraph { name: Slot::Variable(self.fresh()), merged: Some(default) })
            }
        };
        Pattern { graph: graph.map(Box::new), ..Pattern::of_triple(slots) }
    }

    pub(crate) fn active_variable(&self) -> Option<Var> {
        self.active.as_ref().and_then(Slot::variable)
    }

    /// Makes every solution of `node` bind the variable of `GRAPH ?g`, by a join with the graph names if need be.
    pub(crate) fn in_each_graph(&self, node: Algebra) -> Algebra {
        match self.active_variable().filter(|graph| !node.certain().contains(graph)) {
            Some(graph) => join_all(vec![node, graph_named(Slot::Variable(graph))], &self.names),
            None => node,
        }
    }

    pub(crate) fn lower(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        let node = self.lower_one(pattern)?;
        let joined =
            if let Algebra::Join(operands) = &node { &operands[..] } else { std::slice::from_ref(&node) };
        let size = |node: &Algebra| if let Algebra::Bgp(bgp) = node { bgp.patterns.len() } else { 1 };
        if joined.iter().map(size).sum::<usize>() > MAX_JOINED_PATTERNS {
            return Err(Error::limit(format_args!("a group joins more than {MAX_JOINED_PATTERNS} patterns")));
        }
        if !matches!(pattern, GraphPattern::Extend { .. }) {
            self.solution = None;
        }
        Ok(node)
    }

    fn lower_in_each_graph(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        self.lower(pattern).map(|node| self.in_each_graph(node))
    }

    /// The join of the patterns of `triples`.
    pub(super) fn triples(&mut self, triples: &[TriplePattern]) -> Algebra {
        let mut lowered = Vec::with_capacity(triples.len());
        for triple in triples {
            self.warn_of_search_predicate(triple);
            let slots = [&triple.subject, &triple.predicate.clone().into(), &triple.object]
                .map(|term| self.slot(term));
            lowered.push(self.pattern(slots));
        }
        self.with_triple_terms(Algebra::bgp(lowered))
    }

    pub(super) fn lower_correlated(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        let outer = std::mem::replace(&mut self.is_correlated, true);
        let node = self.lower(pattern);
        self.is_correlated = outer;
        node
    }

    /// Filters `node` by `filter`, as far down as that can go.
    fn filtered(&self, mut node: Algebra, filter: Expr) -> Algebra {
        if self.has_search && push_spatial_filter(&mut node, &filter, &self.names) {
            node
        } else {
            push_filter(node, filter, &self.names)
        }
    }

    fn lower_one(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        Ok(match pattern {
            GraphPattern::Bgp { patterns } => {
                let node = self.with_text_queries(patterns)?.unwrap_or_else(|| self.triples(patterns));
                self.extend_with_pre_bound(node, pattern)
            }
            GraphPattern::Path { subject, path, object } => {
                let ends = [self.slot(subject), self.slot(object)];
                let mut node = self.path(ends, path);
                if !self.triple_terms.is_empty() {
                    node = self.with_triple_terms(node);
                }
                self.extend_with_pre_bound(node, pattern)
            }
            GraphPattern::Join { .. } => {
                let operands = operands(pattern)
                    .into_iter()
                    .map(|operand| self.lower(operand))
                    .collect::<Result<_>>()?;
                join_all(operands, &self.names)
            }
            GraphPattern::Union { .. } => {
                let (read_default_graph, graph_patterns) = (self.reads_default_graph, self.graph_patterns);
                let branches = operands(pattern).into_iter().map(|branch| self.lower_in_each_graph(branch));
                let union = Algebra::Union(branches.collect::<Result<_>>()?);
                // A union of the default graph with named graphs is meant to find the data in either, so it does not
                // count as reading only the default graph.
                if self.graph_patterns > graph_patterns {
                    self.reads_default_graph = read_default_graph;
                }
                union
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                let (left, mut right) = (self.lower_in_each_graph(left)?, self.lower(right)?);
                let (certain, mut conditions) = (right.certain(), Vec::new());
                for condition in expression
                    .iter()
                    .map(|expression| self.conditions(expression))
                    .collect::<Result<Vec<_>>>()?
                    .concat()
                {
                    match condition {
                        RowOperator::Filter(expr)
                            if expr.variables().iter().all(|var| certain.contains(var)) =>
                        {
                            right = self.filtered(right, expr)
                        }
                        condition => conditions.push(condition),
                    }
                }
                left.apply(RowOperator::LeftJoin(right, conditions))
            }
            #[cfg(feature = "rdf-12")]
            GraphPattern::Lateral { left, right } => {
                self.lower_in_each_graph(left)?.apply(RowOperator::Lateral(self.lower_correlated(right)?))
            }
            GraphPattern::Minus { left, right } => {
                let left = self.lower_in_each_graph(left)?;
                let outer = std::mem::replace(&mut self.is_in_minus, true);
                let right = self.lower(right);
                self.is_in_minus = outer;
                left.apply(RowOperator::Minus(right?, self.active_variable()))
            }
            GraphPattern::Filter { expr, inner } => {
                let mut node = self.lower_in_each_graph(inner)?;
                self.solution = None;
                for condition in self.conditions(expr)? {
                    node = if let RowOperator::Filter(expr) = condition {
                        self.warn_of_unbound_search(&node, &expr);
                        self.filtered(node, expr)
                    } else {
                        node.apply(condition)
                    };
                }
                node
            }
            GraphPattern::Extend { inner, variable, expression } => {
                let (node, mut before) = (self.lower_in_each_graph(inner)?, Vec::new());
                let expr = self.expression(expression, &mut before)?;
                before
                    .into_iter()
                    .fold(node, Algebra::apply)
                    .apply(RowOperator::Extend(self.assigned_variable(variable)?, expr))
            }
            GraphPattern::Graph { name, inner } if self.is_in_minus => {
                let node = self.graph(name, inner)?;
                self.join_with_pre_bound(
                    node,
                    &GraphPattern::Graph { name: name.clone(), inner: Box::default() },
                )
            }
            GraphPattern::Graph { name, inner } => self.graph(name, inner)?,
            GraphPattern::Values { variables, bindings } => {
                let node = self.values(variables, bindings);
                self.join_with_pre_bound(node, pattern)
            }
            GraphPattern::Group { inner, variables, aggregates } => {
                self.group(inner, variables, aggregates)?
            }
            GraphPattern::OrderBy { inner, expression } => {
                let (mut before, mut keys) = (Vec::new(), Vec::new());
                let node = self.lower_in_each_graph(inner)?;
                for key in expression {
                    let (OrderExpression::Asc(expression) | OrderExpression::Desc(expression)) = key;
                    let var = self.as_variable(expression, &mut before)?;
                    keys.push(SortKey { var, descending: matches!(key, OrderExpression::Desc(_)) });
                }
                before.into_iter().fold(node, Algebra::apply).with_modifier(SolutionModifier::OrderBy(keys))
            }
            GraphPattern::Project { inner, variables } if self.is_in_projection => {
                let subquery = self.project(inner, variables)?;
                self.join_with_pre_bound(subquery, pattern)
            }
            GraphPattern::Project { inner, variables } => self.project(inner, variables)?,
            GraphPattern::Distinct { inner } => {
                let node = self.lower_in_each_graph(inner)?;
                let mut variables = self.in_scope(inner);
                variables.extend(self.active_variable());
                match node {
                    // DISTINCT goes below ORDER BY: that leaves fewer rows to sort, and lets a LIMIT reach the sort.
                    Algebra::Modifier(node, SolutionModifier::OrderBy(keys))
                        if keys.iter().all(|key| variables.contains(&key.var)) =>
                    {
                        node.with_modifier(SolutionModifier::Distinct(variables))
                            .with_modifier(SolutionModifier::OrderBy(keys))
                    }
                    node => node.with_modifier(SolutionModifier::Distinct(variables)),
                }
            }
            GraphPattern::Reduced { inner } => self.lower(inner)?,
            GraphPattern::Slice { inner, start, length } => {
                self.lower_in_each_graph(inner)?.with_modifier(SolutionModifier::Slice {
                    offset: *start as u64,
                    limit: length.map(|length| length as u64),
                    per: self.active_variable(),
                })
            }
            GraphPattern::Service { name, inner, silent } => {
                let node = self.service(name, inner, *silent)?;
                self.join_with_pre_bound(node, pattern)
            }
        })
    }

    /// Lowers `inner` in a scope of its own, which shares only the projected variables with the enclosing one.
    fn project(&mut self, inner: &GraphPattern, variables: &[Variable]) -> Result<Algebra> {
        let mut visible: HashMap<String, Var> =
            variables.iter().map(|variable| (variable.to_string(), self.variable(variable))).collect();
        if !std::mem::replace(&mut self.is_in_projection, true) {
            visible.extend(self.pre_bound.iter().map(|&(var, _)| (self.names[var.index()].clone(), var)));
        }
        let labelled = self.with_labels(inner)?;
        let outer = std::mem::replace(&mut self.scope, visible);
        let node = self.lower(labelled.as_ref().unwrap_or(inner));
        self.scope = outer;
        node
    }

    fn graph(&mut self, name: &NamedNodePattern, inner: &GraphPattern) -> Result<Algebra> {
        self.graph_patterns += 1;
        let name = self.slot(&name.clone().into());
        let active = name.variable().map_or_else(|| name.clone(), |_| Slot::Variable(self.fresh()));
        let outer = self.active.replace(active.clone());
        let node = self.lower_in_each_graph(inner);
        self.active = outer;
        let mut node = node?;
        let named = self.dataset.as_ref().and_then(|dataset| dataset.named.as_ref());
        let (Some(var), Some(active)) = (name.variable(), active.variable()) else {
            return Ok(match node {
                _ if named.is_some_and(|named| !named.contains(&name)) => join_all(
                    vec![node, Algebra::Values(InlineData { rows: 0, columns: Vec::new() })],
                    &self.names,
                ),
                Algebra::Bgp(_) => node,
                // A graph that does not exist has no solution, not even of a pattern that needs no triple.
                _ => Algebra::Join(vec![graph_named(name), node]),
            });
        };
        if let Some(named) = named {
            let list = [Slot::Variable(active)].into_iter().chain(named.iter().cloned()).map(Expr::from);
            node = push_filter(node, Expr::Call(Function::In, list.collect()), &self.names);
        }
        let mut is_inside = false;
        node.visit_mut(&mut |other| is_inside |= *other == var);
        if is_inside {
            return Ok(node.apply(RowOperator::Unify(var, active)));
        }
        node.rename(&[(active, var)]);
        Ok(node)
    }

    fn values(&mut self, variables: &[Variable], rows: &[Vec<Option<GroundTerm>>]) -> Algebra {
        let column = |(position, variable)| {
            let mut texts = Texts::default();
            for row in rows {
                match row.get(position).and_then(Option::as_ref) {
                    Some(GroundTerm::NamedNode(iri)) if self.is_internal => {
                        texts.push(self.iri_text(iri).as_bytes())
                    }
                    Some(GroundTerm::NamedNode(iri)) => texts.push_with(|out| text::write(iri.into(), out)),
                    Some(GroundTerm::Literal(literal)) => {
                        texts.push_with(|out| text::write(literal.into(), out))
                    }
                    #[cfg(feature = "rdf-12")]
                    Some(term @ GroundTerm::Triple(_)) => {
                        let slot = self.slot(&oxrdf::Term::from(term.clone()).into());
                        texts.push(slot.text().unwrap_or_default().as_bytes())
                    }
                    None => texts.push(b""),
                }
            }
            (self.variable(variable), Arc::new(texts))
        };
        Algebra::Values(InlineData {
            rows: rows.len(),
            columns: variables.iter().enumerate().map(column).collect(),
        })
    }

    fn group(
        &mut self,
        inner: &GraphPattern,
        keys: &[Variable],
        calls: &[(Variable, AggregateExpression)],
    ) -> Result<Algebra> {
        let node = self.lower_in_each_graph(inner)?;
        let (mut before, mut aggregates, mut after) = (Vec::new(), Vec::new(), Vec::new());
        for (variable, aggregate) in calls {
            let output = self.variable(variable);
            let (name, arguments, distinct) = match aggregate {
                AggregateExpression::CountSolutions { distinct: false } => {
                    (&AggregateFunction::Count, Vec::new(), false)
                }
                AggregateExpression::CountSolutions { distinct: true } => {
                    // Two unbound variables are added to the counted ones, so that `COUNT(DISTINCT *)` never looks like
                    // `COUNT(DISTINCT ?x)`.
                    let mut variables = self.in_scope(inner);
                    variables.extend([self.fresh(), self.fresh()]);
                    (&AggregateFunction::Count, variables, true)
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    (name, vec![self.as_variable(expr, &mut before)?], *distinct)
                }
            };
            let mut add = |function, output| {
                aggregates.push(Aggregate {
                    function,
                    arguments: arguments.clone(),
                    distinct,
                    output,
                    weight: None,
                })
            };
            match name {
                AggregateFunction::Count => add(SetFunction::Count, output),
                AggregateFunction::Sum => add(SetFunction::Sum, output),
                AggregateFunction::Min => add(SetFunction::Min, output),
                AggregateFunction::Max => add(SetFunction::Max, output),
                AggregateFunction::Sample => add(SetFunction::Sample, output),
                AggregateFunction::GroupConcat { separator } => {
                    add(SetFunction::GroupConcat(separator.clone().unwrap_or(" ".into())), output)
                }
                AggregateFunction::Avg => {
                    let [sum, count] = [self.fresh(), self.fresh()];
                    add(SetFunction::Sum, sum);
                    add(SetFunction::Count, count);
                    let mean = Expr::Call(Function::Divide, vec![Expr::Variable(sum), Expr::Variable(count)]);
                    after.push(RowOperator::Extend(
                        output,
                        Expr::Call(Function::If, vec![Expr::Variable(count), mean, Expr::Variable(sum)]),
                    ));
                }
                AggregateFunction::Custom(name) => {
                    return Err(Error::unsupported(format_args!("the aggregate {name}")));
                }
            }
        }
        let node = before.into_iter().fold(node, Algebra::apply);
        let keys: Vec<Var> = keys.iter().map(|key| self.variable(key)).collect();
        let node = match self.active_variable() {
            None => node.with_modifier(SolutionModifier::Group { keys, aggregates }),
            Some(graph) if !keys.is_empty() => {
                node.with_modifier(SolutionModifier::Group { keys: [keys, vec![graph]].concat(), aggregates })
            }
            Some(_) if self.duplicated == MAX_DUPLICATED => {
                return Err(Error::limit(format_args!(
                    "GRAPH with a variable holds more than {MAX_DUPLICATED} aggregating subqueries"
                )));
            }
            // Without GROUP BY, a graph with no solution still yields one group.
            Some(graph) => {
                self.duplicated += 1;
                let of_nothing = Algebra::Values(InlineData { rows: 0, columns: Vec::new() })
                    .with_modifier(SolutionModifier::Group { keys, aggregates: aggregates.clone() });
                let has_rows = self.fresh();
                let empty_graphs = graph_named(Slot::Variable(graph))
                    .apply(RowOperator::Exists(has_rows, node.clone()))
                    .apply(RowOperator::Filter(Expr::Variable(has_rows).not()));
                let grouped = node.with_modifier(SolutionModifier::Group { keys: vec![graph], aggregates });
                Algebra::Union(vec![grouped, Algebra::Join(vec![empty_graphs, of_nothing])])
            }
        };
        Ok(after.into_iter().fold(node, Algebra::apply))
    }
}

/// The operands of a chain of joins, or of unions.
fn operands(chain: &GraphPattern) -> Vec<&GraphPattern> {
    let (mut operands, mut pending) = (Vec::new(), vec![chain]);
    while let Some(next) = pending.pop() {
        match (chain, next) {
            (GraphPattern::Join { .. }, GraphPattern::Join { left, right })
            | (GraphPattern::Union { .. }, GraphPattern::Union { left, right }) => {
                pending.extend([&**right, left])
            }
            _ => operands.push(next),
        }
    }
    operands
}

fn graph_named(name: Slot) -> Algebra {
    Algebra::bgp(vec![Pattern::graph_named(name)])
}
