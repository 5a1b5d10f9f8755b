//! A disjoint-set forest over the texts of terms.

use hashbrown::HashMap;

#[derive(Default)]
pub(crate) struct UnionFind {
    numbers: HashMap<String, usize>,
    parents: Vec<usize>,
}

impl UnionFind {
    fn find(&mut self, text: &str) -> usize {
        let mut at = *self.numbers.entry_ref(text).or_insert(self.parents.len());
        self.parents.extend((at == self.parents.len()).then_some(at));
        while self.parents[at] != at {
            self.parents[at] = self.parents[self.parents[at]];
            at = self.parents[at];
        }
        at
    }

    pub(crate) fn join(&mut self, first: &str, second: &str) {
        if first != second {
            let (first, second) = (self.find(first), self.find(second));
            self.parents[first] = second;
        }
    }

    /// The sets, each of which has at least two terms.
    pub(crate) fn into_sets(mut self) -> Vec<Vec<String>> {
        let mut sets = HashMap::<usize, Vec<String>>::new();
        for text in Vec::from_iter(self.numbers.keys().cloned()) {
            sets.entry(self.find(&text)).or_default().push(text);
        }
        sets.into_values().collect()
    }
}
