//! Estimating the size of joins (section 4.3).
//!
//! Where two patterns share a variable, the one with fewer distinct values is taken to have a subset of the
//! other's. The estimate for a set of patterns then does not depend on the order in which they were joined,
//! which dynamic programming needs. Corrections keep it so: each is a factor that counts once, as soon as all the
//! patterns that it is about are joined.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::sparql::{Pattern, Var};
use crate::store::Side;

/// What is known of one pattern on its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub(crate) matches: f64,
    /// The distinct subjects, predicates, objects and graphs among the matches.
    pub(crate) distinct: [f64; 4],
    /// A bit that no other pattern of the query has, if corrections are about this one.
    #[serde(skip)]
    pub(crate) bit: u32,
    #[serde(skip)]
    pub(crate) corrections: [Correction; 3],
}

/// A factor on the size of any join of a pattern with all those that have these marks. With no mark it is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Correction {
    pub(crate) mask: u32,
    pub(crate) factor: f32,
}

impl Estimate {
    /// A guess for a pattern that matches any triple.
    pub(crate) const UNKNOWN: Self = Self::new(1e6, [1e5, 10.0, 1e5, 10.0]);

    pub(crate) const fn new(matches: f64, distinct: [f64; 4]) -> Self {
        Self { matches, distinct, bit: 0, corrections: [Correction { mask: 0, factor: 0.0 }; 3] }
    }

    /// Takes only a part of the matches to be left.
    pub(crate) fn thin(&mut self, part: f64) {
        self.matches = (self.matches * part).max(self.matches.min(1.0));
        self.distinct = self.distinct.map(|distinct| distinct.min(self.matches.max(1.0)));
    }
}

/// A semantic filter on one end of a pattern, and what it leaves of the pattern's predicate.
pub(crate) struct Reduction {
    pub(crate) pattern: usize,
    pub(crate) side: Side,
    pub(crate) filter: u64,
    pub(crate) rows: f64,
    /// The distinct terms on that side.
    pub(crate) distinct: f64,
}

impl Reduction {
    /// The counts are only bounds: the matches of a constant, such as a class, may well all pass.
    pub(crate) fn narrow(&self, estimate: &mut Estimate) {
        let end = &mut estimate.distinct[if self.side == Side::Subject { 0 } else { 2 }];
        *end = end.min(self.distinct.max(1.0));
        estimate.matches = estimate.matches.min(self.rows.max(1.0));
        estimate.distinct = estimate.distinct.map(|distinct| distinct.min(self.rows.max(1.0)));
    }
}

/// What is expected of some rows.
#[derive(Clone, Debug)]
pub(crate) struct Cardinality {
    pub(crate) rows: f64,
    /// For each bound variable, the size of the smallest set that its values were drawn from; else zero.
    domains: SmallVec<[f64; 12]>,
    /// Those of the patterns so far.
    mask: u32,
    /// The corrections that lack a mark.
    pending: Vec<Correction>,
}

impl Cardinality {
    /// Rows that bind no variable.
    pub(crate) fn new(rows: f64) -> Self {
        Self { rows, domains: SmallVec::new(), mask: 0, pending: Vec::new() }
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

    /// So many keys taken from these rows, with no variable bound yet. They are still of the same classes.
    pub(crate) fn of_keys(&self, rows: f64) -> Self {
        Self { rows, domains: SmallVec::new(), mask: self.mask, pending: self.pending.clone() }
    }

    /// Takes all other variables to be unbound.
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

    /// How many rows each row becomes when it is joined with `pattern`.
    pub(crate) fn growth(&self, pattern: &Pattern, estimate: &Estimate) -> f64 {
        let shared = pattern.slots().zip(estimate.distinct);
        let divisor: f64 = shared
            .filter_map(|(slot, distinct)| Some(self.domain(slot.variable()?)?.max(distinct)))
            .product();
        let mask = self.mask | estimate.bit;
        let applicable = self.pending.iter().chain(&estimate.corrections);
        let applicable = applicable.filter(|correction| correction.mask != 0 && correction.mask & !mask == 0);
        applicable
            .fold(estimate.matches / divisor, |growth, correction| growth * f64::from(correction.factor))
    }

    pub(crate) fn join(&mut self, pattern: &Pattern, estimate: &Estimate) {
        // The cap keeps a long cross product finite, so that costs can still be compared.
        self.rows = (self.rows * self.growth(pattern, estimate)).min(1e100);
        self.mask |= estimate.bit;
        self.pending.extend(estimate.corrections.iter().filter(|correction| correction.mask != 0));
        self.pending.retain(|correction| correction.mask & !self.mask != 0);
        for (slot, distinct) in pattern.slots().zip(estimate.distinct) {
            if let Some(var) = slot.variable() {
                self.bind(var, self.domain(var).map_or(distinct, |domain| domain.min(distinct)));
            }
        }
    }
}
