//! Cardinality estimation for joins (section 4.3).
//!
//! Where two patterns share a variable, the one with fewer distinct values is assumed to have a subset of the other's
//! (containment). The estimate for a set of patterns then does not depend on their join order, which dynamic
//! programming needs. Corrections preserve that: each is a factor that applies once, as soon as all the patterns that
//! it concerns are joined.
//!
//! Triples that join are mostly in the same graph. So the variable of a graph narrows only the first pattern in it.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::expr::{Expr, Function};
use crate::sparql::{Pattern, Var};
use crate::store::Side;

/// The fraction of rows that a filter is assumed to pass.
pub(super) const FILTER_SELECTIVITY: f64 = 0.25;

/// The statistics of one triple pattern on its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub(crate) matches: f64,
    /// The numbers of distinct subjects, predicates, objects and graphs among the matches.
    pub(crate) distinct: [f64; 4],
    /// The bit that identifies this pattern in the masks of [`Correction`]s, unique in the query; 0 if none refers to
    /// it.
    #[serde(skip)]
    pub(crate) bit: u32,
    #[serde(skip)]
    pub(crate) corrections: [Correction; 3],
}

/// A factor on the cardinality of any join that holds both its own pattern and all patterns whose bits are in `mask`.
/// With an empty mask it has no effect.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Correction {
    pub(crate) mask: u32,
    pub(crate) factor: f32,
}

impl Estimate {
    /// The default estimate for a pattern that matches any triple.
    pub(crate) const UNKNOWN: Self = Self::new(1e6, [1e5, 10.0, 1e5, 10.0]);

    pub(crate) const fn new(matches: f64, distinct: [f64; 4]) -> Self {
        Self { matches, distinct, bit: 0, corrections: [Correction { mask: 0, factor: 0.0 }; 3] }
    }

    /// Scales the estimate by a filter's selectivity, down to no fewer than one match.
    pub(crate) fn apply_selectivity(&mut self, selectivity: f64) {
        self.matches = (self.matches * selectivity).max(self.matches.min(1.0));
        self.distinct = self.distinct.map(|distinct| distinct.min(self.matches.max(1.0)));
    }
}

/// A semantic filter on one end of a pattern, with the number of the predicate's triples that pass it.
#[derive(Clone, PartialEq)]
pub(crate) struct Reduction {
    pub(crate) pattern: usize,
    pub(crate) side: Side,
    pub(crate) filter: u64,
    pub(crate) rows: f64,
    /// The number of distinct terms on `side` that pass the semantic filter.
    pub(crate) distinct: f64,
}

impl Reduction {
    /// Caps `estimate` by the semantic filter's counts. They are only upper bounds: the matches of a constant, such as
    /// a class, may all pass.
    pub(crate) fn narrow(&self, estimate: &mut Estimate) {
        let end = &mut estimate.distinct[if self.side == Side::Subject { 0 } else { 2 }];
        *end = end.min(self.distinct.max(1.0));
        estimate.matches = estimate.matches.min(self.rows.max(1.0));
        estimate.distinct = estimate.distinct.map(|distinct| distinct.min(self.rows.max(1.0)));
    }
}

/// The estimated size of an intermediate result, and the domains of its variables.
#[derive(Clone, Debug)]
pub(crate) struct Cardinality {
    pub(crate) rows: f64,
    /// For each variable, the size of the smallest set that its values were drawn from; zero if it is unbound.
    domains: SmallVec<[f64; 12]>,
    /// The [bits](Estimate::bit) of the patterns joined so far.
    mask: u32,
    /// The correction factors not yet applied, because a pattern that they concern is still to be joined.
    pending: Vec<Correction>,
    /// The variables of the graphs that the patterns so far are in.
    graphs: SmallVec<[Var; 2]>,
}

impl Cardinality {
    /// The cardinality of `rows` rows that bind no variable.
    pub(crate) fn new(rows: f64) -> Self {
        Self { rows, domains: SmallVec::new(), mask: 0, pending: Vec::new(), graphs: SmallVec::new() }
    }

    pub(crate) fn bind(&mut self, var: Var, domain: f64) {
        if self.domains.len() <= var.index() {
            self.domains.resize(var.index() + 1, 0.0);
        }
        self.domains[var.index()] = domain.max(1.0);
    }

    pub(crate) fn with_rows(&self, rows: f64) -> Self {
        Self { rows, ..self.clone() }
    }

    /// The cardinality of `rows` join keys taken from these rows, with no variable bound yet. The keys keep the classes
    /// of the rows, so the same correction factors apply.
    pub(crate) fn of_keys(&self, rows: f64) -> Self {
        Self {
            rows,
            domains: SmallVec::new(),
            mask: self.mask,
            pending: self.pending.clone(),
            graphs: self.graphs.clone(),
        }
    }

    /// Applies a filter that follows the joins. One on BOUND or on the outcome of an EXISTS often passes nearly all
    /// rows.
    pub(crate) fn filter(&mut self, expr: &Expr) {
        let tested = if let Expr::Call(Function::Not, operand) = expr { &operand[0] } else { expr };
        if !matches!(tested, Expr::Bound(_) | Expr::Variable(_)) {
            self.rows = (self.rows * FILTER_SELECTIVITY).max(self.rows.min(1.0));
        }
    }

    /// The number of distinct combinations of `keys` among the rows.
    pub(crate) fn groups(&self, keys: &[Var]) -> f64 {
        keys.iter().map(|&key| self.domain(key).unwrap_or(self.rows)).product::<f64>().min(self.rows).max(1.0)
    }

    /// Marks as unbound every variable that fails `is_bound`.
    pub(crate) fn retain(&mut self, is_bound: impl Fn(Var) -> bool) {
        self.domains
            .iter_mut()
            .zip(0..)
            .filter(|(_, var)| !is_bound(Var(*var)))
            .for_each(|(domain, _)| *domain = 0.0);
    }

    pub(crate) fn domain(&self, var: Var) -> Option<f64> {
        self.domains.get(var.index()).copied().filter(|&domain| domain > 0.0)
    }

    pub(crate) fn binds(&self, var: Var) -> bool {
        self.domain(var).is_some()
    }

    /// The estimated number of output rows for each input row, in a join with `pattern`.
    pub(crate) fn fan_out(&self, pattern: &Pattern, estimate: &Estimate) -> f64 {
        let is_in_known_graph = pattern.graph_variable().is_some_and(|var| self.graphs.contains(&var));
        let shared = pattern.slots().zip(estimate.distinct).take(if is_in_known_graph { 3 } else { 4 });
        let divisor: f64 = shared
            .filter_map(|(slot, distinct)| Some(self.domain(slot.variable()?)?.max(distinct)))
            .product();
        let mask = self.mask | estimate.bit;
        let applicable = self.pending.iter().chain(&estimate.corrections);
        let applicable = applicable.filter(|correction| correction.mask != 0 && correction.mask & !mask == 0);
        applicable
            .fold(estimate.matches / divisor, |fan_out, correction| fan_out * f64::from(correction.factor))
    }

    pub(crate) fn join(&mut self, pattern: &Pattern, estimate: &Estimate) {
        // Capping the row estimate keeps that of a long cross product finite, so that costs can still be compared.
        self.rows = (self.rows * self.fan_out(pattern, estimate)).min(1e100);
        self.mask |= estimate.bit;
        self.graphs.extend(pattern.graph_variable().filter(|var| !self.graphs.contains(var)));
        self.pending.extend(estimate.corrections.iter().filter(|correction| correction.mask != 0));
        self.pending.retain(|correction| correction.mask & !self.mask != 0);
        for (slot, distinct) in pattern.slots().zip(estimate.distinct) {
            if let Some(var) = slot.variable() {
                self.bind(var, self.domain(var).map_or(distinct, |domain| domain.min(distinct)));
            }
        }
    }
}
