//! Short labels for blank nodes, in bounded memory.

use hashbrown::HashMap;

/// The most bytes that the table of blank node labels may take.
const MAX_BYTES: usize = 8 << 20;
/// The bytes of memory that an entry in the table of blank node labels takes, besides the label's text.
const ENTRY_BYTES: usize = 48;

/// Relabels blank nodes as `b0`, `b1` and so on. Once the table of labels is full, a new node keeps its own label,
/// prefixed with `n`. Both kinds of label are valid in every syntax.
#[derive(Default)]
pub(super) struct BlankLabels {
    numbers: HashMap<Box<str>, usize>,
    bytes: usize,
}

impl BlankLabels {
    /// Appends the text of the node whose stored label is `label`.
    pub(super) fn write(&mut self, label: &str, out: &mut String) {
        let mut number = self.numbers.get(label).copied();
        if number.is_none() && self.bytes < MAX_BYTES {
            self.bytes += label.len() + ENTRY_BYTES;
            number = Some(self.numbers.len());
            self.numbers.insert(label.into(), self.numbers.len());
        }
        if let Some(number) = number {
            return out.extend(["_:b", itoa::Buffer::new().format(number)]);
        }
        out.push_str("_:n");
        for byte in label.bytes() {
            match byte.is_ascii_alphanumeric() {
                true => out.push(byte.into()),
                false => out.extend(["_", &hex::encode([byte])]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn labels_stay_distinct_and_stable_once_the_table_is_full() {
        let mut labels = BlankLabels::default();
        let mut all = || -> Vec<String> {
            let numbered = (0..200_000).map(|n| format!("b{n}"));
            let stored = numbered.chain(["a.b", "a_2eb", "é"].map(String::from));
            stored
                .map(|label| {
                    let mut text = String::new();
                    labels.write(&label, &mut text);
                    text
                })
                .collect()
        };
        let first = all();
        assert_eq!(first, all());
        assert_eq!(first.iter().collect::<HashSet<_>>().len(), first.len());
        assert_eq!([&first[0], &first[200_000]], ["_:b0", "_:na_2eb"]);
    }
}
