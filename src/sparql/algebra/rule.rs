//! An inference rule, and the queries that evaluate it.
//!
//! A rule is a CONSTRUCT query. Semi-naive evaluation needs only the solutions in which one triple pattern matches a
//! change, so each such *variant* is the same algebra with that pattern on a delta.

use hashbrown::HashMap;
use spargebra::algebra::GraphPattern;
use spargebra::term::TermPattern;

use super::lower::Lowering;
use super::rewrite::{join_all, push_filter};
use super::{Algebra, RowOperator, SolutionModifier, VarSet, internal};
use crate::error::{Error, Result};
use crate::expr::{Expr, Function};
use crate::sparql::{ParsedQuery, Pattern, Prologue, Query, Sight, Slot, UpdateAction, Var};
use crate::store::GraphKind;

/// The most heads that one query instantiates.
const HEADS_PER_QUERY: usize = 64;

/// A triple pattern of a rule's body.
pub(crate) struct BodyAtom {
    pub(crate) pattern: Pattern,
    /// Whether it is inside EXISTS, MINUS or OPTIONAL, where a new match can take a conclusion away.
    pub(crate) is_negated: bool,
}

pub(crate) struct InferenceRule {
    /// A SELECT of no columns, whose root is the body.
    body: Query,
    /// The triples that it concludes. A constraint, whose body must have no solution, has none.
    pub(crate) heads: Vec<Pattern>,
    pub(crate) atoms: Vec<BodyAtom>,
    /// The terms of its VALUES.
    pub(crate) values: Vec<String>,
    /// Whether the body has a solution only if each atom has a match.
    pub(crate) is_conjunctive: bool,
}

fn refuse(what: &str, help: &str) -> Error {
    Error::unsupported(format_args!("{what} in a rule")).with_help(help)
}

fn is_deterministic(operation: &RowOperator) -> bool {
    match operation {
        RowOperator::Filter(expr) | RowOperator::Extend(_, expr) => expr.is_deterministic(),
        RowOperator::LeftJoin(_, conditions) => conditions.iter().all(is_deterministic),
        _ => true,
    }
}

const NOT_REPEATABLE: (&str, &str) = (
    "a new blank node, or a function whose value changes,",
    "a rule must conclude the same each time; make an IRI from the values, with BIND",
);

impl InferenceRule {
    /// A user's rule.
    pub(crate) fn parse(text: &str, prologue: &Prologue) -> Result<Self> {
        let rule = Self::lower(ParsedQuery::parse(text, prologue)?, false)?;
        if rule.heads.is_empty() { Err(Error::syntax("the rule's template is empty")) } else { Ok(rule) }
    }

    /// A rule whose template and pattern are written as in an [internal] query.
    pub(crate) fn internal(heads: &str, body: &str) -> Result<Self> {
        let text = format!("CONSTRUCT {{ {heads} }} WHERE {{ {body} }}");
        Self::lower(ParsedQuery::parse(&text, &internal::PROLOGUE)?, true)
    }

    fn lower(ParsedQuery { algebra, warnings, .. }: ParsedQuery, is_internal: bool) -> Result<Self> {
        let spargebra::Query::Construct { template, dataset: None, mut pattern, base_iri } = algebra else {
            return Err(Error::syntax("a rule must be a CONSTRUCT query, with no FROM"));
        };
        if let GraphPattern::Project { inner, .. } = pattern {
            pattern = *inner;
        }
        let mut lowering = Lowering::new(None, base_iri.as_ref().map(|base| base.as_str()));
        (lowering.warnings, lowering.is_internal) = (warnings, is_internal);
        lowering.enter_projection();
        let (mut root, mut heads) = (lowering.lower(&pattern)?, Vec::new());
        let possible = root.possible();
        for triple in template {
            let terms = [triple.subject, triple.predicate.into(), triple.object];
            if terms.iter().any(|term| matches!(term, TermPattern::BlankNode(_))) {
                return Err(refuse(NOT_REPEATABLE.0, NOT_REPEATABLE.1));
            }
            let slots = terms.each_ref().map(|term| lowering.slot(term));
            if !lowering.triple_terms.is_empty() {
                return Err(refuse(
                    "a triple term with variables in its template",
                    "make the term with BIND",
                ));
            }
            let head = lowering.pattern(slots);
            if let Some(var) = head.variables().find(|var| !possible.contains(var)) {
                let name = &lowering.names[var.index()];
                return Err(Error::syntax(format_args!(
                    "the rule's template has {name}, which its pattern does not bind"
                )));
            }
            heads.push(head);
        }
        let sight = if is_internal { Sight::Raw } else { Sight::WithoutReserved };
        let body =
            Query { sight, reads_default_graph: false, ..lowering.into_select(Algebra::UNIT, Vec::new()) };
        if body.uses_now || body.has_scores {
            return Err(refuse(NOT_REPEATABLE.0, NOT_REPEATABLE.1));
        }
        let mut rule = Self { body, heads, atoms: Vec::new(), values: Vec::new(), is_conjunctive: true };
        rule.collect_atoms(&mut root, false)?;
        rule.body.root = root;
        Ok(rule)
    }

    /// Lists the atoms in the order of [`Algebra::bgps_mut`], and refuses what has no variants.
    fn collect_atoms(&mut self, node: &mut Algebra, is_negated: bool) -> Result<()> {
        self.is_conjunctive &= !is_negated && !matches!(node, Algebra::Union(_));
        match node {
            Algebra::Bgp(bgp) if !bgp.patterns.iter().all(Pattern::reads_default_graph) => {
                return Err(refuse("GRAPH", "a rule reads all graphs together"));
            }
            Algebra::Bgp(bgp) => self
                .atoms
                .extend(bgp.patterns.iter().map(|pattern| BodyAtom { pattern: pattern.clone(), is_negated })),
            Algebra::Values(values) => self.values.extend(
                values
                    .columns
                    .iter()
                    .flat_map(|(_, texts)| (0..texts.len()).map(|at| texts.get_str(at).into())),
            ),
            Algebra::Join(nodes) | Algebra::Union(nodes) => {
                nodes.iter_mut().try_for_each(|node| self.collect_atoms(node, is_negated))?;
            }
            Algebra::TripleTerm(_) => {}
            Algebra::Apply(_, operation) if matches!(**operation, RowOperator::Lateral(_)) => {
                return Err(refuse("LATERAL", "write it as a join"));
            }
            Algebra::Apply(_, operation) if !is_deterministic(operation) => {
                return Err(refuse(NOT_REPEATABLE.0, NOT_REPEATABLE.1));
            }
            Algebra::Apply(inner, operation) => {
                self.collect_atoms(inner, is_negated)?;
                operation.tested_mut().into_iter().try_for_each(|node| self.collect_atoms(node, true))?;
            }
            Algebra::Service(_) => unreachable!("lowering refuses it, as it has no text"),
            Algebra::PathClosure(_) => {
                return Err(refuse("a path with *, + or ?", "write it as a recursive rule"));
            }
            Algebra::Modifier(..) => {
                return Err(refuse("grouping, DISTINCT, ORDER BY or LIMIT", "compute that with an INSERT"));
            }
        }
        Ok(())
    }

    pub(crate) fn warnings(&self) -> crate::warning::Warnings {
        self.body.warnings.clone()
    }

    /// The body, on one `state` of the default graph.
    pub(crate) fn body_on(&self, state: GraphKind) -> Query {
        let mut body = self.body.clone();
        body.patterns_mut().for_each(|pattern| pattern.state = state);
        body
    }

    /// The body on `state`, for only those solutions that the matches of the atom `at` in `delta` bear on.
    pub(crate) fn variant(&self, at: usize, delta: GraphKind, state: GraphKind) -> Query {
        let mut body = self.body_on(state);
        restrict(&mut body.root, &mut body.names, at, delta);
        body
    }

    /// The body, for only those solutions whose instance of the head `at` has been removed.
    pub(crate) fn rederivation(&self, at: usize) -> Query {
        let (mut body, mut removed) =
            (self.body.clone(), Pattern { state: GraphKind::Removed, ..self.heads[at].clone() });
        let (certain, mut checks) = (body.root.certain(), Vec::new());
        let is_looked_up = |var| {
            certain.contains(&var)
                && self.atoms.iter().any(|atom| atom.pattern.variables().any(|own| own == var))
        };
        for slot in removed.slots_mut() {
            // A computed value cannot be looked up, and joining on it would put the whole body first.
            if let Some(var) = slot.variable().filter(|&var| !is_looked_up(var)) {
                *slot = Slot::Variable(fresh(&mut body.names));
                checks.push(Expr::Call(Function::SameTerm, vec![Expr::Variable(var), slot.clone().into()]));
            }
        }
        let is_projected = !certain.iter().all(|&var| removed.variables().any(|own| own == var));
        if self.atoms.len() == 1 && is_projected && matches!(body.root.below_filters().0, Algebra::Bgp(_)) {
            // Any one match will do, and a class can have millions.
            let found = fresh(&mut body.names);
            let tested = Algebra::bgp(vec![removed]).apply(RowOperator::Exists(found, body.root));
            body.root = tested.apply(RowOperator::Filter(Expr::Variable(found)));
            return body;
        }
        body.root = join_all(vec![Algebra::bgp(vec![removed]), body.root], &body.names);
        if !checks.is_empty() {
            body.root = body.root.apply(RowOperator::Filter(Expr::Call(Function::And, checks)));
        }
        body
    }

    /// The body, for only those solutions that make the head `at` the triple with these `texts`; `None` if none can.
    pub(crate) fn derivation(&self, at: usize, texts: [&str; 3]) -> Option<Query> {
        let pairs = || self.heads[at].slots().zip(texts);
        if pairs().any(|(slot, text)| slot.text().is_some_and(|own| own != text)) {
            return None;
        }
        let mut body = self.body.clone();
        for (slot, text) in pairs().filter(|(slot, _)| slot.variable().is_some()) {
            let same = Expr::Call(Function::SameTerm, vec![slot.clone().into(), Expr::Constant(text.into())]);
            body.root = push_filter(body.root, same, &body.names);
        }
        Some(body)
    }

    /// The queries whose rows do `action` with the instances of `heads` in each solution of `body`.
    pub(crate) fn updates(
        mut body: Query,
        heads: &[Pattern],
        action: UpdateAction,
    ) -> impl Iterator<Item = Query> {
        body.projection = (0..5).map(|_| fresh(&mut body.names)).collect();
        heads.chunks(HEADS_PER_QUERY).map(move |heads| {
            let (mut query, used) =
                (body.clone(), VarSet::from_iter(heads.iter().flat_map(Pattern::variables)));
            if !query.root.possible().is_subset(&used) {
                query.root = query.root.with_modifier(SolutionModifier::Distinct(used.into_iter().collect()));
            }
            let row = |head: &Pattern| {
                [action.constant()].into_iter().chain(head.slots().cloned().map(Expr::from)).collect()
            };
            query.root = query
                .root
                .apply(RowOperator::Unfold(query.projection[..4].to_vec(), heads.iter().map(row).collect()));
            query
        })
    }

    /// The query for up to `limit` solutions of `body`, each as three columns for each atom that is not negated.
    pub(crate) fn premises(&self, mut body: Query, limit: u64) -> Query {
        for slot in self.atoms.iter().filter(|atom| !atom.is_negated).flat_map(|atom| atom.pattern.slots()) {
            let var = fresh(&mut body.names);
            body.projection.push(var);
            body.root = body.root.apply(RowOperator::Extend(var, slot.clone().into()));
        }
        Query { limit: Some(limit), ..body }
    }
}

fn fresh(names: &mut Vec<String>) -> Var {
    names.push(String::new());
    Var(names.len() as u32 - 1)
}

fn atom_count(node: &mut Algebra) -> usize {
    let mut bgps = Vec::new();
    node.bgps_mut(&mut bgps);
    bgps.iter().map(|bgp| bgp.patterns.len()).sum()
}

/// The position among `nodes` of the one that has the atom `at`, and the atom's number within that.
fn locate<'a>(nodes: impl IntoIterator<Item = &'a mut Algebra>, mut at: usize) -> (usize, usize) {
    let position = nodes.into_iter().map(atom_count).position(|count| {
        let is_inside = at < count;
        at -= if is_inside { 0 } else { count };
        is_inside
    });
    (position.expect("the rule has that atom"), at)
}

/// The variables of the group of the atom `at` that have the same values in each solution of `node` that it bears on.
fn correlated(node: &mut Algebra, at: usize) -> VarSet {
    match node {
        Algebra::Join(nodes) | Algebra::Union(nodes) => {
            let (position, at) = locate(&mut *nodes, at);
            correlated(&mut nodes[position], at)
        }
        Algebra::Apply(inner, operation) => match at.checked_sub(atom_count(inner)) {
            Some(at) => &correlated_in_test(operation, at) & &inner.certain(),
            None => correlated(inner, at),
        },
        _ => node.certain(),
    }
}

fn correlated_in_test(operation: &mut RowOperator, at: usize) -> VarSet {
    let mut nodes = operation.tested_mut();
    let (position, at) = locate(nodes.iter_mut().map(|node| &mut **node), at);
    correlated(nodes[position], at)
}

/// Keeps only the solutions of `node` that the matches of its atom `at` in `delta` bear on.
fn restrict(node: &mut Algebra, names: &mut Vec<String>, at: usize, delta: GraphKind) {
    match node {
        Algebra::Bgp(bgp) => bgp.patterns[at].state = delta,
        Algebra::Join(nodes) => {
            let (position, at) = locate(&mut *nodes, at);
            restrict(&mut nodes[position], names, at, delta);
        }
        Algebra::Union(nodes) => {
            let (position, at) = locate(&mut *nodes, at);
            *node = nodes.swap_remove(position);
            restrict(node, names, at, delta);
        }
        Algebra::Apply(inner, operation) => {
            let Some(at) = at.checked_sub(atom_count(inner)) else {
                return restrict(inner, names, at, delta);
            };
            // A test can change only for a row that agrees with a new or a lost solution of the atom's own group.
            let (shared, mut groups) = (&correlated_in_test(operation, at) & &inner.certain(), Vec::new());
            operation.tested_mut().into_iter().for_each(|node| node.leaves_mut(&mut groups));
            let (position, at) = locate(groups.iter_mut().map(|group| &mut **group), at);
            let (mut group, mut renamed) = (groups[position].clone(), HashMap::new());
            if let Algebra::Bgp(bgp) = &mut group {
                let others = if delta == GraphKind::Removed { GraphKind::Before } else { GraphKind::Default };
                bgp.patterns.iter_mut().for_each(|pattern| pattern.state = others);
                bgp.patterns[at].state = delta;
            }
            group.visit_mut(&mut |var| {
                if !shared.contains(var) {
                    *var = *renamed.entry(*var).or_insert_with(|| fresh(names));
                }
            });
            **inner = join_all(vec![group, std::mem::replace(inner, Algebra::UNIT)], names);
        }
        Algebra::Values(_)
        | Algebra::Service(_)
        | Algebra::TripleTerm(_)
        | Algebra::PathClosure(_)
        | Algebra::Modifier(..) => {
            unreachable!("it has no atom")
        }
    }
}
