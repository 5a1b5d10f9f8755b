//! A filter's utility and its expiry (SPARTI, sections 4.1 and 4.2). The paper leaves the constants open.

use hashbrown::HashMap;

use super::join_patterns::{FilterName, JoinPattern, names};
use crate::locality::adhash::core_vertex_scores::PredicateLabel;

/// The weights of a join's support, its table's size and its number of columns: α, β and δ of SPARTI's equation 2.
const WEIGHTS: [f64; 3] = [0.5, 0.3, 0.2];
/// The shortest lifetime of an unused semantic filter, in epochs: δ of SPARTI's equation 3.
const MIN_LIFETIME: f64 = 10.0;
/// The largest factor by which utility lengthens a semantic filter's lifetime, as a month is to a week. It is k of
/// SPARTI's equation 3.
const STRETCH: f64 = 4.0;
/// How fast a filter's lifetime nears its maximum as its utility grows: λ of SPARTI's equation 3.
const INTENSITY: f64 = 3.0;

/// The candidate semantic filters of an epoch's `joins`, in order of decreasing utility. Each join comes with its
/// number of queries. A filter ranks after those that have only some of its columns.
pub(super) fn ranked(
    joins: &HashMap<JoinPattern, u32>,
    rows: impl Fn(PredicateLabel) -> u64,
) -> Vec<(FilterName, f64)> {
    let mut supports: HashMap<FilterName, u32> = HashMap::new();
    for (join, queries) in joins {
        names(join).into_iter().for_each(|name| *supports.entry(name).or_default() += queries);
    }
    let figures = |name: &FilterName, support: u32| {
        [f64::from(support), rows(name.own.predicate) as f64, (1 + name.others.len()) as f64]
    };
    let largest = supports.iter().fold([1.0_f64; 3], |largest, (name, &support)| {
        let figures = figures(name, support);
        [0, 1, 2].map(|at| largest[at].max(figures[at]))
    });
    let rate = |(name, support)| {
        let figures = figures(&name, support);
        let [support, size, width] = [0, 1, 2].map(|at| WEIGHTS[at] * figures[at] / largest[at]);
        (name, support + size - width)
    };
    let mut ranked: Vec<(FilterName, f64)> = supports.into_iter().map(rate).collect();
    ranked.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    ranked
}

/// The epoch in which a semantic filter expires, if its join was last seen in the epoch `last_seen`.
pub(super) fn expiry(last_seen: u64, utility: f64) -> f64 {
    last_seen as f64 + MIN_LIFETIME * (1.0 + (STRETCH - 1.0) * (1.0 - (-INTENSITY * utility.max(0.0)).exp()))
}
