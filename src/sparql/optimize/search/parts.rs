//! The parts of a pattern, between which a spatial join is made.
//!
//! They share no variable, unless that has so few values that a join on it leaves many pairs to test. Such a variable
//! is then a key of the spatial join.

use crate::expr::Expr;
use crate::sparql::algebra::search::Condition;
use crate::sparql::algebra::{Algebra, Bgp, VarSet};
use crate::sparql::optimize::joins::estimate_join;
use crate::sparql::optimize::planner::PartialPlan;
use crate::sparql::optimize::rules::{are_decided_by, is_decided, is_self_contained, with_filter};
use crate::sparql::{Cardinality, Var};

/// Operands that share variables. That of a graph does not count, as a whole GRAPH pattern has it.
#[derive(Clone, Default)]
pub(super) struct JoinPart {
    pub(super) bgp: Bgp,
    others: Vec<Algebra>,
    variables: VarSet,
    /// Those of its variables that it may share with the other side of a spatial join.
    keys: VarSet,
}

impl JoinPart {
    /// The part, with those of `filters` that it decides.
    pub(super) fn node(&self, filters: &mut Vec<Expr>) -> Algebra {
        let bgp = (!self.bgp.patterns.is_empty()).then(|| Algebra::Bgp(self.bgp.clone()));
        let mut with_own = |node: Algebra| {
            let certain = node.certain();
            filters.extract_if(.., |filter| is_decided(filter, &certain)).fold(node, with_filter)
        };
        let mut operands =
            Vec::from_iter(bgp.map(&mut with_own).into_iter().chain(self.others.iter().cloned()));
        with_own(if operands.len() == 1 { operands.remove(0) } else { Algebra::Join(operands) })
    }

    fn joined_to(&self, rows: Cardinality, filters: &[Expr]) -> Cardinality {
        estimate_join(&self.node(&mut filters.to_vec()), rows)
    }

    pub(super) fn rows(&self, filters: &[Expr]) -> f64 {
        self.joined_to(Cardinality::new(1.0), filters).rows
    }

    /// Whether the part has the same solutions each time that it is run.
    pub(super) fn is_repeatable(&self) -> bool {
        let is_pattern = |node: &Algebra| matches!(node, Algebra::PathClosure(_) | Algebra::TripleTerm(_));
        self.others.iter().all(|other| is_pattern(other) || is_self_contained(other))
    }

    /// Whether the part shares no variable but its keys with the rows of `partial`.
    pub(super) fn is_apart(&self, partial: &PartialPlan) -> bool {
        (&self.variables & &partial.possible).is_subset(&self.keys)
    }

    pub(super) fn has_key_in(&self, partial: &PartialPlan) -> bool {
        !self.keys.is_disjoint(&partial.possible)
    }

    /// Whether `expr` depends on this part, and on nothing else.
    fn gives(&self, expr: &Expr) -> bool {
        let variables = expr.variables();
        !variables.is_empty() && variables.iter().all(|var| self.variables.contains(var))
    }

    /// Whether `condition` cannot be tested on the rows of `partial` before this part is joined.
    pub(super) fn is_needed_for(&self, condition: &Condition<'_>, partial: &PartialPlan) -> bool {
        condition.inputs().iter().any(|var| self.variables.contains(var) && !partial.certain.contains(var))
    }

    /// Whether a spatial join on `condition` can search this part, now or after other parts.
    pub(super) fn is_target(&self, condition: &Condition<'_>, partial: &PartialPlan) -> bool {
        !condition.probe.variables().is_empty()
            && self.gives(condition.object)
            && !condition.object.variables().iter().any(|var| partial.possible.contains(var))
            && self.is_apart(partial)
            && !self.is_needed_for(condition, partial)
    }

    fn absorb(&mut self, other: Self) {
        self.bgp.patterns.extend(other.bgp.patterns);
        self.bgp.estimates.extend(other.bgp.estimates);
        self.others.extend(other.others);
        self.variables.extend(other.variables);
        self.keys.extend(other.keys);
    }

    fn of_other(mut other: Algebra) -> Self {
        let mut variables = VarSet::new();
        other.visit_mut(&mut |var| _ = variables.insert(*var));
        Self { others: vec![other], variables, ..Self::default() }
    }

    /// A part for each operand.
    fn operands(&self) -> Vec<Self> {
        let patterns = self.bgp.patterns.iter().enumerate().map(|(at, pattern)| {
            let estimates = Vec::from_iter(self.bgp.estimates.get(at).copied());
            let bgp = Bgp { patterns: vec![pattern.clone()], estimates };
            Self { bgp, variables: super::found_by(pattern).collect(), ..Self::default() }
        });
        patterns.chain(self.others.iter().cloned().map(Self::of_other)).collect()
    }

    /// Takes those of `operands` that are connected to `start`, by variables that are not `cut`.
    fn reached(operands: &mut Vec<Self>, start: Vec<Var>, cut: &VarSet) -> Self {
        let (mut part, mut frontier) = (Self::default(), VarSet::from_iter(start));
        while !frontier.is_empty() {
            let known = part.variables.clone();
            operands.extract_if(.., |it| !it.variables.is_disjoint(&frontier)).for_each(|it| part.absorb(it));
            frontier = &(&part.variables - &known) - cut;
        }
        part
    }

    /// The side of the probe and that of the object, cut at the variables with the fewest values that set them apart.
    fn halves(&self, condition: &Condition<'_>, whole: &Cardinality) -> Option<[Self; 2]> {
        let (probe, object) = (condition.probe.variables(), condition.object.variables());
        let mut candidates =
            Vec::from_iter(self.variables.iter().filter(|var| !probe.contains(var) && !object.contains(var)));
        let values = |var: &Var| whole.domain(*var).unwrap_or(f64::INFINITY);
        candidates.sort_by(|a, b| values(a).total_cmp(&values(b)));
        (1..=candidates.len()).find_map(|count| {
            let (mut rest, cut) = (self.operands(), candidates[..count].iter().map(|&&var| var).collect());
            let mut first = Self::reached(&mut rest, probe.clone(), &cut);
            if object.iter().any(|var| first.variables.contains(var)) {
                return None;
            }
            let mut second = Self::reached(&mut rest, object.clone(), &first.variables);
            rest.into_iter().for_each(|operand| first.absorb(operand));
            let keys = &(&first.variables & &second.variables) | &self.keys;
            (first.keys, second.keys) = (keys.clone(), keys);
            Some([first, second])
        })
    }

    /// Whether any share of the part means the same when it is run by itself, and then joined with the rows of
    /// `partial`. A triple term's pattern and a SERVICE may need values from other patterns.
    fn stands_alone(&self, partial: &PartialPlan) -> bool {
        self.others.iter().all(|other| {
            !matches!(other, Algebra::TripleTerm(_))
                && other.clone().services_mut().is_empty()
                && Self::of_other(other.clone()).variables.is_disjoint(&partial.substituted)
        })
    }
}

/// Makes a target for `condition` where variables connect its two sides, if a join on those would give over `gain`
/// times the rows of both. The patterns must have their estimates.
pub(super) fn set_apart(
    parts: &mut Vec<JoinPart>,
    condition: &Condition<'_>,
    partial: &PartialPlan,
    gain: f64,
) {
    let Some(at) = parts.iter().position(|part| part.gives(condition.object)) else { return };
    let (part, outer) = (&parts[at], &partial.cardinality);
    let is_bound = condition.object.variables().iter().any(|var| partial.possible.contains(var));
    if is_bound || condition.probe.variables().is_empty() || !part.stands_alone(partial) {
        return;
    }
    let joined = part.joined_to(outer.clone(), &[]);
    if part.gives(condition.probe)
        && !condition.probe.variables().iter().all(|var| partial.certain.contains(var))
    {
        let Some(mut halves) = part.halves(condition, &joined) else { return };
        if joined.rows > gain * (halves[0].joined_to(outer.clone(), &[]).rows + halves[1].rows(&[])) {
            halves[1].keys.extend(&partial.possible);
            parts.splice(at..=at, halves);
        }
    } else if !part.is_apart(partial) && joined.rows > gain * (outer.rows + part.rows(&[])) {
        parts[at].keys.extend(&partial.possible);
    }
}

/// Adds the operands of `node` to `parts`, and the filters that it has on them to `filters`.
pub(super) fn split(node: &Algebra, parts: &mut Vec<JoinPart>, filters: &mut Vec<Expr>) {
    let mut add = |new: JoinPart| {
        let mut all = JoinPart::default();
        parts
            .extract_if(.., |part| !part.variables.is_disjoint(&new.variables))
            .for_each(|part| all.absorb(part));
        all.absorb(new);
        parts.push(all);
    };
    match (node, node.below_filters()) {
        (Algebra::Bgp(bgp), _) => {
            JoinPart { bgp: bgp.clone(), ..JoinPart::default() }.operands().into_iter().for_each(add)
        }
        (Algebra::Join(operands), _) => operands.iter().for_each(|operand| split(operand, parts, filters)),
        (_, (below, own)) if !own.is_empty() && are_decided_by(&own, below) => {
            filters.extend(own.into_iter().cloned());
            split(below, parts, filters);
        }
        _ => add(JoinPart::of_other(node.clone())),
    }
}
