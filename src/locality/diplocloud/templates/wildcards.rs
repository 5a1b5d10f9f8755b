//! Wildcards, which bound the number of templates however mixed the data is (DiploCloud, section 3.2).
//!
//! A triple counts once, under the most specific template that is kept: its own, or else the one with a wildcard
//! object, or else the one with a wildcard subject too.

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use crate::term::Id;

/// The type number of the wildcard.
pub(super) const ANY: u16 = 0;

/// A template whose types are given by the numbers that the coordinator assigned for one count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct TemplateKey {
    pub(super) subject: u16,
    pub(super) predicate: Id,
    pub(super) object: u16,
}

impl TemplateKey {
    /// The most specific generalisation of this template that is among the `kept`, or else the one with two wildcards.
    pub(super) fn within(self, kept: &HashSet<Self>) -> Self {
        let wider = Self { object: ANY, ..self };
        [self, wider].into_iter().find(|key| kept.contains(key)).unwrap_or(Self { subject: ANY, ..wider })
    }
}

/// Keeps at most `most` entries with the highest counts, and returns the rest. Entries with equal counts go or stay
/// together, since only ids could break the tie, and ids differ from run to run.
pub(super) fn split_off_rare<T>(all: &mut Vec<(T, u64)>, most: usize) -> Vec<(T, u64)> {
    all.sort_unstable_by_key(|(_, count)| std::cmp::Reverse(*count));
    let first_out = all.get(most).map(|(_, count)| *count);
    all.split_off(all.partition_point(|(_, count)| Some(*count) > first_out))
}

/// Regroups triple counts under at most `most` exact templates, at most `most` with a wildcard object, and one with two
/// wildcards for each predicate.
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

    /// The DiploCloud paper's example, "Student - likes - *".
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
