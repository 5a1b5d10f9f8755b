//! The predicates of the graph, with the scores that choose a core vertex (AdHash, section 5.1).
//!
//! Outliers such as `rdf:type` get the lowest score, so that a class does not become a core.

use hashbrown::HashMap;

use crate::store::{PredicateStatistics, Side};
use crate::term::Id;

/// A predicate's number, which survives the renumbering of terms. The numbers are given in order of first appearance
/// and then of text, so their order is the same with any number of workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PredicateLabel(u32);

pub(crate) struct ScoredPredicate {
    pub(crate) text: String,
    pub(crate) id: Id,
    pub(crate) statistics: PredicateStatistics,
    is_outlier: bool,
}

impl ScoredPredicate {
    /// The subject score pS or the object score pO of the AdHash paper; minus infinity for an outlier.
    pub(crate) fn score(&self, side: Side) -> f64 {
        match side {
            _ if self.is_outlier => f64::NEG_INFINITY,
            Side::Subject => self.statistics.subject_score(),
            Side::Object => self.statistics.object_score(),
        }
    }
}

#[derive(Default)]
pub(crate) struct PredicateScores {
    all: Vec<ScoredPredicate>,
    labels: HashMap<String, PredicateLabel>,
}

impl PredicateScores {
    #[cfg(test)]
    pub(crate) fn new(predicates: impl Iterator<Item = (String, Id, PredicateStatistics)>) -> Self {
        let mut all = Self::default();
        all.refresh(predicates);
        all
    }

    /// Replaces all predicates and their statistics. A predicate keeps its [`PredicateLabel`], even while it has no
    /// triples.
    pub(crate) fn refresh(&mut self, predicates: impl Iterator<Item = (String, Id, PredicateStatistics)>) {
        self.all.iter_mut().for_each(|predicate| predicate.id = Id::UNBOUND);
        self.add(predicates);
        let mut live = Vec::from_iter(self.all.iter_mut().filter(|predicate| predicate.id.is_bound()));
        let scores = |side| live.iter().map(|predicate| predicate.score(side)).collect::<Vec<_>>();
        let (subjects, objects) = (outlier_bound(scores(Side::Subject)), outlier_bound(scores(Side::Object)));
        for predicate in &mut live {
            predicate.is_outlier =
                predicate.score(Side::Subject) >= subjects || predicate.score(Side::Object) >= objects;
        }
    }

    /// Adds some predicates, none of which is an outlier until the next [refresh](Self::refresh).
    pub(crate) fn add(&mut self, predicates: impl Iterator<Item = (String, Id, PredicateStatistics)>) {
        let mut new: Vec<_> = predicates
            .map(|(text, id, statistics)| ScoredPredicate { text, id, statistics, is_outlier: false })
            .collect();
        new.sort_by(|a, b| a.text.cmp(&b.text));
        for predicate in new {
            let label =
                *self.labels.entry_ref(&predicate.text).or_insert(PredicateLabel(self.all.len() as u32));
            match self.all.get_mut(label.0 as usize) {
                Some(known) => *known = predicate,
                None => self.all.push(predicate),
            }
        }
    }

    /// The stable number of a predicate that is in the data.
    pub(crate) fn label(&self, text: &str) -> Option<PredicateLabel> {
        self.former_label(text).filter(|&label| self[label].id.is_bound())
    }

    pub(crate) fn label_of(&self, id: Id) -> Option<PredicateLabel> {
        self.all.iter().position(|predicate| predicate.id == id).map(|at| PredicateLabel(at as u32))
    }

    /// The stable number of a predicate that is in the data, or has been.
    pub(crate) fn former_label(&self, text: &str) -> Option<PredicateLabel> {
        self.labels.get(text).copied()
    }
}

impl std::ops::Index<PredicateLabel> for PredicateScores {
    type Output = ScoredPredicate;

    fn index(&self, label: PredicateLabel) -> &ScoredPredicate {
        &self.all[label.0 as usize]
    }
}

/// The smallest score that is an outlier by Chauvenet's criterion: a normal sample of this size would hold less than
/// half a value so far from its mean. The criterion is applied again after each rejection, since one huge score (LUBM
/// gives everybody the same telephone number) widens the deviation enough to hide the next (`rdf:type`).
pub(crate) fn outlier_bound(mut scores: Vec<f64>) -> f64 {
    scores.sort_by(f64::total_cmp);
    let sums = scores.iter().scan((0.0, 0.0), |(sum, squares), score| {
        (*sum, *squares) = (*sum + score, *squares + score * score);
        Some((*sum, *squares))
    });
    let sums: Vec<(f64, f64)> = sums.collect();
    let is_rejected = |&last: &usize| {
        let (count, (sum, squares)) = ((last + 1) as f64, sums[last]);
        let (mean, variance) = (sum / count, (squares - sum * sum / count) / (count - 1.0));
        scores[last] > scores[0] && count * libm::erfc((scores[last] - mean) / (2.0 * variance).sqrt()) < 0.5
    };
    // At most the upper half of the scores is rejected, however long the tail.
    (scores.len() / 2..scores.len())
        .rev()
        .take_while(is_rejected)
        .last()
        .map_or(f64::INFINITY, |at| scores[at])
}
