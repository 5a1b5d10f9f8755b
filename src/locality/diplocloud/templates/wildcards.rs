//! Wildcards, which keep the templates few however mixed the data is (section 3.2).
//!
//! A triple counts once, under the most specific template that is kept: its own, or else that with any object, or
//! else that with any subject too.

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use crate::term::Id;

/// The number of the wildcard among a survey's types.
pub(super) const ANY: u16 = 0;

/// A template, with types by their numbers in the survey.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct TemplateKey {
    pub(super) subject: u16,
    pub(super) predicate: Id,
    pub(super) object: u16,
}

impl TemplateKey {
    /// The template that its triples count under.
    pub(super) fn within(self, kept: &HashSet<Self>) -> Self {
        let wider = Self { object: ANY, ..self };
        [self, wider].into_iter().find(|key| kept.contains(key)).unwrap_or(Self { subject: ANY, ..wider })
    }
}

/// Moves out all but at most `most` with the highest counts. Equal counts go or stay together, since ids, which could
/// tell them apart, differ from run to run.
pub(super) fn split_off_rare<T>(all: &mut Vec<(T, u64)>, most: usize) -> Vec<(T, u64)> {
    all.sort_unstable_by_key(|(_, count)| std::cmp::Reverse(*count));
    let first_out = all.get(most).map(|(_, count)| *count);
    all.split_off(all.partition_point(|(_, count)| Some(*count) > first_out))
}

/// The same triples under at most `most` templates as they are, as many with any object, and one for each predicate.
pub(super) fn generalise(mut triples: Vec<(TemplateKey, u64)>, most: usize) -> Vec<(TemplateKey, u64)> {
    let rare = split_off_rare(&mut triples, most);
    let mut wider =
        Vec::from_iter(sum(rare.into_iter().map(|(key, n)| (TemplateKey { object: ANY, ..key }, n))));
    let rest =
        split_off_rare(&mut wider, most).into_iter().map(|(key, n)| (TemplateKey { subject: ANY, ..key }, n));
    Vec::from_iter(sum(triples.into_iter().chain(wider).chain(rest)))
}

pub(super) fn sum<T: Eq + std::hash::Hash>(counts: impl IntoIterator<Item = (T, u64)>) -> HashMap<T, u64> {
    let mut sums = HashMap::new();
    counts.into_iter().for_each(|(key, count)| *sums.entry(key).or_default() += count);
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The paper's "Student - likes - *".
    #[test]
    fn students_who_like_all_sorts_of_things_get_one_template() {
        let (student, course, [takes, likes]) = (1, 2, [Id(10), Id(11)]);
        let key = |subject, predicate, object| TemplateKey { subject, predicate, object };
        let mut triples = vec![(key(student, takes, course), 500)];
        triples.extend((3..100).map(|thing| (key(student, likes, thing), 2)));
        triples.extend((3..100).map(|thing| (key(thing, likes, course), 1)));
        let few = sum(generalise(triples, 4));
        let expected =
            [(key(student, takes, course), 500), (key(student, likes, ANY), 194), (key(ANY, likes, ANY), 97)];
        assert_eq!(few, sum(expected));
        let kept = few.into_keys().collect();
        assert_eq!(key(student, likes, 7).within(&kept), expected[1].0);
        assert_eq!(key(7, likes, course).within(&kept), expected[2].0);
    }
}
