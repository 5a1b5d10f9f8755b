//! The predicates of the graph, with the scores that choose a core vertex (AdHash, section 5.1).
//!
//! A predicate's table in the named graphs counts as another predicate, under that table's name.
//!
//! Outliers such as `rdf:type` get the lowest score, so that a class does not become a core.

use hashbrown::HashMap;

use crate::sparql::{Pattern, Slot};
use crate::store::{GraphKind, PredicateStatistics, Side};
use crate::term::Id;
use crate::term::text::elide_namespace;

/// A predicate's number, which survives the renumbering of terms. The numbers are given in order of first appearance
/// and then of text, so their order is the same with any number of workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PredicateLabel(u32);

impl PredicateLabel {
    /// The label of the edge from a vertex to its own text.
    pub(crate) const TEXT: Self = Self(u32::MAX);
}

/// What stands for [`PredicateLabel::TEXT`] where a table's name would. Stores hold it.
const TEXT_NAME: &str = "(text)";

pub(crate) struct ScoredPredicate {
    /// The [name](GraphKind::table_name) and the [id](GraphKind::table_id) of the predicate's table.
    pub(crate) text: String,
    pub(crate) id: Id,
    pub(crate) statistics: PredicateStatistics,
    is_outlier: bool,
}

impl ScoredPredicate {
    /// The kind of graph that the table is in, and the text of the predicate itself.
    pub(crate) fn kind_and_text(&self) -> (GraphKind, &str) {
        let named = self.text.strip_prefix(&*GraphKind::Named.table_name(""));
        named.map_or((GraphKind::Default, &self.text), |text| (GraphKind::Named, text))
    }

    /// The predicate without its namespace, after `GRAPH` if its table is that of the named graphs.
    pub(crate) fn short_name(&self) -> String {
        let (kind, text) = self.kind_and_text();
        kind.table_name(&elide_namespace(text)).into_owned()
    }

    /// The subject score pS or the object score pO of the AdHash paper; minus infinity for an outlier.
    pub(crate) fn score(&self, side: Side) -> f64 {
        match side {
            _ if self.is_outlier => f64::NEG_INFINITY,
            Side::Subject => self.statistics.subject_score(),
            Side::Object => self.statistics.object_score(),
        }
    }
}

pub(crate) struct PredicateScores {
    all: Vec<ScoredPredicate>,
    labels: HashMap<String, PredicateLabel>,
    by_id: HashMap<Id, PredicateLabel>,
    text_edge: ScoredPredicate,
}

impl Default for PredicateScores {
    fn default() -> Self {
        // No term has the id of the table of graph names, and it is bound, as that of a predicate in the data is.
        let (text, id, statistics) = (TEXT_NAME.to_owned(), Id::GRAPH_NAMES, PredicateStatistics::default());
        Self {
            all: Vec::new(),
            labels: [(text.clone(), PredicateLabel::TEXT)].into(),
            by_id: HashMap::new(),
            text_edge: ScoredPredicate { text, id, statistics, is_outlier: false },
        }
    }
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
        self.by_id.clear();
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
            self.by_id.insert(predicate.id, label);
            match self.all.get_mut(label.0 as usize) {
                Some(known) => *known = predicate,
                None => self.all.push(predicate),
            }
        }
    }

    /// The predicates that are in the data.
    pub(crate) fn live(&self) -> impl Iterator<Item = (PredicateLabel, &ScoredPredicate)> {
        (0..).map(PredicateLabel).zip(&self.all).filter(|(_, predicate)| predicate.id.is_bound())
    }

    /// The stable number of a predicate that is in the data.
    pub(crate) fn label(&self, text: &str) -> Option<PredicateLabel> {
        self.former_label(text).filter(|&label| self[label].id.is_bound())
    }

    /// The stable number of the table with this id.
    pub(crate) fn label_of(&self, table: Id) -> Option<PredicateLabel> {
        self.by_id.get(&table).copied()
    }

    /// The stable number of the table that `pattern` reads, if its predicate is a constant that is in the data.
    pub(crate) fn label_for(&self, pattern: &Pattern) -> Option<PredicateLabel> {
        match &pattern.predicate {
            Slot::Text(text) => self.label(&pattern.graph_kind().table_name(text)),
            _ => self.label_of(pattern.table_id()?),
        }
    }

    /// The stable number of a predicate that is in the data, or has been.
    pub(crate) fn former_label(&self, text: &str) -> Option<PredicateLabel> {
        self.labels.get(text).copied()
    }
}

impl std::ops::Index<PredicateLabel> for PredicateScores {
    type Output = ScoredPredicate;

    fn index(&self, label: PredicateLabel) -> &ScoredPredicate {
        if label == PredicateLabel::TEXT { &self.text_edge } else { &self.all[label.0 as usize] }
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
