//! The joins of a basic graph pattern (section 3.1), and the filters that each could have (2.2.1).

use serde::{Deserialize, Serialize};

use crate::locality::adhash::predicate_scores::{PredicateLabel, PredicateScores};
use crate::sparql::{Pattern, Var};
use crate::store::Side;
use crate::term::text::elide_namespace;

/// A wider join has filters only for up to three of its columns, and for all of them: their number would double with
/// each column.
const MAX_COLUMNS_FOR_THREE_WAY: usize = 12;
/// And one wider than this has none.
const MAX_COLUMNS: usize = 64;

/// The subjects or the objects of a predicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct JoinColumn<P = PredicateLabel> {
    pub(super) predicate: P,
    pub(super) side: Side,
}

/// The columns that one variable stands in: at least two, sorted and distinct.
pub(super) type JoinPattern = Vec<JoinColumn>;

/// What a filter stands for: the rows whose term in their `own` column is in all the `others` too.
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
    /// As the paper writes it, such as `mention_S_JN_tweet_S`.
    pub(super) fn show(&self, predicates: &PredicateScores) -> String {
        let column = |JoinColumn { predicate, side }| {
            let (text, side) =
                (elide_namespace(&predicates[predicate].text), if side == Side::Subject { 'S' } else { 'O' });
            format!("{}_{side}", text.trim_matches(['<', '…', '>']))
        };
        self.columns().map(column).collect::<Vec<_>>().join("_JN_")
    }
}

/// Each join among `patterns`, with the patterns that take part in it, and their columns. Every solution has to match
/// all of `patterns`, which is what makes it safe to skip a row that has no partner.
pub(super) fn joins(
    patterns: &[Pattern],
    predicates: &PredicateScores,
) -> Vec<(JoinPattern, Vec<(usize, JoinColumn)>)> {
    let mut places: Vec<(Var, JoinColumn, usize)> = Vec::new();
    for (at, pattern) in patterns.iter().enumerate().filter(|(_, pattern)| pattern.graph.is_none()) {
        let Some(predicate) = pattern.predicate.text().and_then(|text| predicates.label(text)) else {
            continue;
        };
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

/// The filters of `join`. Up to four columns, they are all that equation 1 counts.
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
