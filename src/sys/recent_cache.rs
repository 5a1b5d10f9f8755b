//! What is remembered of the texts that came lately.

use hashbrown::HashMap;

/// It forgets a text once this many others, or at most twice as many, have come since.
const TEXTS: usize = 512;
pub(crate) const LONGEST_TEXT: usize = 4096;

pub(crate) struct Recent<V> {
    new: HashMap<Box<str>, V>,
    old: HashMap<Box<str>, V>,
}

impl<V> Default for Recent<V> {
    fn default() -> Self {
        Self { new: HashMap::new(), old: HashMap::new() }
    }
}

impl<V: Clone> Recent<V> {
    pub(crate) fn get(&mut self, text: &str) -> Option<V> {
        self.new
            .get(text)
            .cloned()
            .or_else(|| self.old.remove(text).inspect(|value| self.insert(text, value.clone())))
    }

    /// A long text is not remembered.
    pub(crate) fn insert(&mut self, text: &str, value: V) {
        if text.len() <= LONGEST_TEXT {
            if self.new.len() == TEXTS {
                self.old = std::mem::take(&mut self.new);
            }
            self.new.insert(text.into(), value);
        }
    }
}
