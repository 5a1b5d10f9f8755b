//! Lowering the parser's graph patterns to our [algebra](crate::sparql::algebra).

use std::rc::Rc;

use hashbrown::HashMap;
use oxrdf::{TermRef, Variable};
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, GraphPattern, OrderExpression, QueryDataset,
};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern};

use super::rewrite::{filtered, joined};
use super::{Algebra, RowOperator, SolutionModifier};
use crate::error::{Error, Result};
use crate::expr::{Expr, Function};
use crate::sparql::plan::{Aggregate, InlineData, SetFunction, SortKey};
use crate::sparql::syntax::is_made_up;
use crate::sparql::{Form, InGraph, Pattern, Query, Slot, Var};
use crate::term::{Texts, text};
use crate::warning::Warnings;

/// Choosing a join order takes time with the square of this.
const MOST_JOINED: usize = 1000;
/// An aggregate without GROUP BY under `GRAPH ?g` has its pattern twice, and they may be nested.
const MOST_DOUBLED: usize = 10;
const SERVICE_HELP: &str = "load the other endpoint's data, and query it with GRAPH";

pub(crate) struct Lowering {
    doubled: usize,
    pub(crate) names: Vec<String>,
    /// The variables of the current query or subquery.
    scope: HashMap<String, Var>,
    /// The graphs of FROM and of FROM NAMED, if the query has either. An update's WITH leaves all named graphs in sight.
    dataset: Option<(Vec<Slot>, Option<Vec<Slot>>)>,
    /// The graph that GRAPH has made active. For `GRAPH ?g` it is a variable of its own, which `?g` joins afterwards.
    active: Option<Slot>,
    pub(crate) base: Option<String>,
    pub(crate) now: Option<String>,
    /// The blank node that stands for a solution in BNODE, for as long as BINDs follow one another.
    pub(crate) solution: Option<Var>,
    reads_default_graph: bool,
    /// How many GRAPH patterns have been lowered.
    graph_patterns: usize,
    pub(crate) warnings: Warnings,
    pub(crate) regex_budget: crate::expr::RegexBudget,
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
            doubled: 0,
            regex_budget: Default::default(),
            names: Vec::new(),
            scope: HashMap::new(),
            dataset: dataset.map(|dataset| (graphs(&dataset.default), dataset.named.as_deref().map(graphs))),
            active: None,
            base: base.map(|base| format!("<{base}>")),
            now: None,
            solution: None,
            reads_default_graph: false,
            graph_patterns: 0,
            warnings: Warnings::default(),
        }
    }

    /// The SELECT of `projection` from `root`, which has been lowered here.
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
            default_graphs: self.dataset.map(|(default, _)| default).unwrap_or_default(),
            prefixes: Default::default(),
            warnings: self.warnings,
        }
    }

    pub(crate) fn fresh(&mut self) -> Var {
        self.names.push(String::new());
        Var(self.names.len() as u32 - 1)
    }

    fn named(&mut self, name: String) -> Var {
        *self.scope.entry(name).or_insert_with_key(|name| {
            let is_made_up = is_made_up(name.strip_prefix("_:").unwrap_or(&name[1..]));
            self.names.push(if is_made_up { String::new() } else { name.clone() });
            Var(self.names.len() as u32 - 1)
        })
    }

    pub(crate) fn variable(&mut self, variable: &Variable) -> Var {
        self.named(variable.to_string())
    }

    /// The variables that the solutions of `pattern` show.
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
            TermPattern::NamedNode(iri) => Slot::Text(text::of(iri.into())),
            TermPattern::Literal(literal) => Slot::Text(text::of(literal.into())),
            TermPattern::BlankNode(node) => Slot::Variable(self.named(node.to_string())),
            TermPattern::Variable(variable) => Slot::Variable(self.variable(variable)),
        }
    }

    /// A pattern in the active graph.
    pub(crate) fn pattern(&mut self, [subject, predicate, object]: [Slot; 3]) -> Pattern {
        let graph = match (self.active.clone(), self.dataset.as_ref().map(|(default, _)| default.clone())) {
            // The solutions of GRAPH are checked against FROM NAMED when they leave it.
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
        Pattern { subject, predicate, object, graph: graph.map(Box::new) }
    }

    pub(crate) fn active_variable(&self) -> Option<Var> {
        self.active.as_ref().and_then(Slot::variable)
    }

    /// `node`, with the active graph's variable bound in every solution.
    pub(crate) fn in_each_graph(&self, node: Algebra) -> Algebra {
        match self.active_variable().filter(|graph| !node.certain().contains(graph)) {
            Some(graph) => joined(vec![node, graph_named(Slot::Variable(graph))], &self.names),
            None => node,
        }
    }

    pub(crate) fn lower(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        let node = self.lower_one(pattern)?;
        let joined =
            if let Algebra::Join(operands) = &node { &operands[..] } else { std::slice::from_ref(&node) };
        let size = |node: &Algebra| if let Algebra::Bgp(bgp) = node { bgp.patterns.len() } else { 1 };
        if joined.iter().map(size).sum::<usize>() > MOST_JOINED {
            return Err(Error::limit(format_args!("a group joins more than {MOST_JOINED} patterns")));
        }
        if !matches!(pattern, GraphPattern::Extend { .. }) {
            self.solution = None;
        }
        Ok(node)
    }

    fn lower_in_each_graph(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        self.lower(pattern).map(|node| self.in_each_graph(node))
    }

    fn lower_one(&mut self, pattern: &GraphPattern) -> Result<Algebra> {
        Ok(match pattern {
            GraphPattern::Bgp { patterns } => {
                let mut lowered = Vec::with_capacity(patterns.len());
                for triple in patterns {
                    let slots = [&triple.subject, &triple.predicate.clone().into(), &triple.object]
                        .map(|term| self.slot(term));
                    lowered.push(self.pattern(slots));
                }
                joined(vec![Algebra::bgp(lowered)], &self.names)
            }
            GraphPattern::Path { subject, path, object } => {
                let ends = [self.slot(subject), self.slot(object)];
                self.path(ends, path)
            }
            GraphPattern::Join { .. } => {
                let operands = operands(pattern)
                    .into_iter()
                    .map(|operand| self.lower(operand))
                    .collect::<Result<_>>()?;
                joined(operands, &self.names)
            }
            GraphPattern::Union { .. } => {
                let (read_default_graph, graph_patterns) = (self.reads_default_graph, self.graph_patterns);
                let branches = operands(pattern).into_iter().map(|branch| self.lower_in_each_graph(branch));
                let union = Algebra::Union(branches.collect::<Result<_>>()?);
                // A union of the default graph with named ones is meant to work wherever the data is.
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
                            right = filtered(right, expr, &self.names)
                        }
                        condition => conditions.push(condition),
                    }
                }
                left.apply(RowOperator::LeftJoin(right, conditions))
            }
            GraphPattern::Minus { left, right } => {
                let left = self.lower_in_each_graph(left)?;
                left.apply(RowOperator::Minus(self.lower(right)?, self.active_variable()))
            }
            GraphPattern::Filter { expr, inner } => {
                let mut node = self.lower_in_each_graph(inner)?;
                self.solution = None;
                for condition in self.conditions(expr)? {
                    node = if let RowOperator::Filter(expr) = condition {
                        filtered(node, expr, &self.names)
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
                    .apply(RowOperator::Extend(self.variable(variable), expr))
            }
            GraphPattern::Graph { name, inner } => self.graph(name, inner)?,
            GraphPattern::Values { variables, bindings } => self.values(variables, bindings),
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
            GraphPattern::Project { inner, variables } => {
                let visible = variables
                    .iter()
                    .map(|variable| (variable.to_string(), self.variable(variable)))
                    .collect();
                let outer = std::mem::replace(&mut self.scope, visible);
                let node = self.lower(inner);
                self.scope = outer;
                node?
            }
            GraphPattern::Distinct { inner } => {
                let node = self.lower_in_each_graph(inner)?;
                let mut variables = self.in_scope(inner);
                variables.extend(self.active_variable());
                match node {
                    // Dropping the equal rows first leaves fewer to sort, and lets a LIMIT reach the sort.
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
            GraphPattern::Service { silent: true, name, .. } => {
                self.warnings.add_message(
                    format_args!("SERVICE SILENT {name} is skipped, as SERVICE is not supported"),
                    SERVICE_HELP,
                );
                Algebra::UNIT
            }
            GraphPattern::Service { .. } => {
                return Err(Error::unsupported("SERVICE").with_help(SERVICE_HELP));
            }
        })
    }

    fn graph(&mut self, name: &NamedNodePattern, inner: &GraphPattern) -> Result<Algebra> {
        self.graph_patterns += 1;
        let name = self.slot(&name.clone().into());
        let active = name.variable().map_or_else(|| name.clone(), |_| Slot::Variable(self.fresh()));
        let outer = self.active.replace(active.clone());
        let node = self.lower_in_each_graph(inner);
        self.active = outer;
        let mut node = node?;
        let named = self.dataset.as_ref().and_then(|(_, named)| named.as_ref());
        let (Some(var), Some(active)) = (name.variable(), active.variable()) else {
            return Ok(match node {
                _ if named.is_some_and(|named| !named.contains(&name)) => joined(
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
            node = filtered(node, Expr::Call(Function::In, list.collect()), &self.names);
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
                let term =
                    row.get(position).and_then(|term: &Option<GroundTerm>| term.as_ref()).map(|term| {
                        match term {
                            GroundTerm::NamedNode(iri) => TermRef::from(iri),
                            GroundTerm::Literal(literal) => literal.into(),
                        }
                    });
                texts.push_with(|out| term.into_iter().for_each(|term| text::write(term, out)));
            }
            (self.variable(variable), Rc::new(texts))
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
        wanted: &[(Variable, AggregateExpression)],
    ) -> Result<Algebra> {
        let node = self.lower_in_each_graph(inner)?;
        let (mut before, mut aggregates, mut after) = (Vec::new(), Vec::new(), Vec::new());
        for (variable, aggregate) in wanted {
            let output = self.variable(variable);
            let (name, arguments, distinct) = match aggregate {
                AggregateExpression::CountSolutions { distinct: false } => {
                    (&AggregateFunction::Count, Vec::new(), false)
                }
                AggregateExpression::CountSolutions { distinct: true } => {
                    // Two more, never bound, tell it from a count of one variable's values.
                    let mut variables = self.in_scope(inner);
                    variables.extend([self.fresh(), self.fresh()]);
                    (&AggregateFunction::Count, variables, true)
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    (name, vec![self.as_variable(expr, &mut before)?], *distinct)
                }
            };
            let mut add = |function, output| {
                aggregates.push(Aggregate { function, arguments: arguments.clone(), distinct, output })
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
            Some(_) if self.doubled == MOST_DOUBLED => {
                return Err(Error::limit(format_args!(
                    "GRAPH with a variable holds more than {MOST_DOUBLED} aggregating subqueries"
                )));
            }
            // Without GROUP BY, a graph with no solution has a group too.
            Some(graph) => {
                self.doubled += 1;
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
