//! The joins of a basic graph pattern (SPARTI, section 3.1), and the candidate filters of each join (section 2.2.1).

use serde::{Deserialize, Serialize};

use crate::locality::adhash::core_vertex_scores::{PredicateLabel, PredicateScores};
use crate::sparql::{Pattern, Var};
use crate::store::Side;

/// A join gets semantic filters over two columns, over all columns and, if it has at most this many columns, over
/// three. Filters for every subset would double in number with each column.
const MAX_COLUMNS_FOR_THREE_WAY: usize = 12;
/// A join of more columns than this gets no semantic filters.
const MAX_COLUMNS: usize = 64;

/// The subjects or the objects of a predicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct JoinColumn<P = PredicateLabel> {
    pub(super) predicate: P,
    pub(super) side: Side,
}

/// The columns that one variable occurs in: at least two, sorted and distinct.
pub(super) type JoinPattern = Vec<JoinColumn>;

/// The definition of a semantic filter: it passes the rows whose term in the column `own` is also in all the `others`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct FilterName<P = PredicateLabel> {
    pub(super) own: JoinColumn<P>,
    pub(super) others: Vec<JoinColumn<P>>,
}

impl<P: Copy> FilterName<P> {
    pub(super) fn columns(&self) -> impl Iterator<Item = JoinColumn<P>> {
        [self.own].into_iter().chain(self.others.iter().copied())
    }
}

impl FilterName {
    /// The name in the SPARTI paper's notation, such as `mention_S_JN_tweet_S`.
    pub(super) fn show(&self, predicates: &PredicateScores) -> String {
        let column = |JoinColumn { predicate, side }| {
            let (name, side) =
                (predicates[predicate].short_name(), if side == Side::Subject { 'S' } else { 'O' });
            format!("{}_{side}", name.replace(['<', '…', '>'], "").replace(' ', ":"))
        };
        self.columns().map(column).collect::<Vec<_>>().join("_JN_")
    }
}

/// Each join among `patterns`, with the position and column of each pattern that takes part. Every solution must match
/// all of `patterns`, which makes it safe to skip a row that has no join partner.
pub(super) fn joins(
    patterns: &[Pattern],
    predicates: &PredicateScores,
) -> Vec<(JoinPattern, Vec<(usize, JoinColumn)>)> {
    let mut places: Vec<(Var, JoinColumn, usize)> = Vec::new();
    for (at, pattern) in patterns.iter().enumerate() {
        let Some(predicate) = predicates.label_for(pattern) else { continue };
        for side in [Side::Subject, Side::Object] {
            places.extend(pattern.end(side).variable().map(|var| (var, JoinColumn { predicate, side }, at)));
        }
    }
    places.sort_unstable();
    let join = |places: &[(Var, JoinColumn, usize)]| {
        let mut columns: JoinPattern = places.iter().map(|place| place.1).collect();
        columns.dedup();
        let members = || places.iter().map(|&(_, column, at)| (at, column)).collect();
        (2..=MAX_COLUMNS).contains(&columns.len()).then(|| (columns, members()))
    };
    places.chunk_by(|a, b| a.0 == b.0).filter(|places| places.len() > 1).filter_map(join).collect()
}

/// The candidate filters of `join`. For up to four columns, these are all that SPARTI's equation 1 counts.
pub(super) fn names(join: &[JoinColumn]) -> Vec<FilterName> {
    let mut names = Vec::new();
    for &own in join {
        let rest: Vec<JoinColumn> = join.iter().copied().filter(|&column| column != own).collect();
        for (at, &first) in rest.iter().enumerate() {
            names.push(FilterName { own, others: vec![first] });
            if join.len() <= MAX_COLUMNS_FOR_THREE_WAY {
                names.extend(
                    rest[at + 1..].iter().map(|&second| FilterName { own, others: vec![first, second] }),
                );
            }
        }
        if rest.len() > 2 {
            names.push(FilterName { own, others: rest });
        }
    }
    names
}
