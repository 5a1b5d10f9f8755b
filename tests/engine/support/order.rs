//! Checks the order that ORDER BY demands: a sequence of runs of tied rows, which may come in any order within a run.

use std::collections::HashMap;

use super::answer::{Answer, Row, is_blank_node, masked};

#[derive(Clone)]
pub struct Order {
    /// The rows in one valid order, each with the number of its run of ties.
    rows: Vec<(usize, Row)>,
}

impl Order {
    /// Takes the rows in one valid order, and the sort keys of each row.
    pub fn new(sorted: &Answer, keys: impl IntoIterator<Item = Row>) -> Self {
        let (mut run, mut last) = (0, Row::new());
        let numbered = sorted.sequence().into_iter().zip(keys).map(|(row, mut key)| {
            // Blank nodes have no order among themselves, so after one, later keys decide nothing.
            if let Some(blank) = key.iter().position(|cell| is_blank_node(cell)) {
                key.truncate(blank);
                key.push("_:".into());
            }
            run += usize::from(key != last);
            last = key;
            (run, masked(row))
        });
        Self { rows: numbered.collect() }
    }

    /// Names the first row of `answer` that is out of place, given that OFFSET has skipped `offset` rows.
    pub fn violation(&self, answer: &Answer, offset: usize) -> Option<String> {
        let mut unused: HashMap<&(usize, Row), usize> = HashMap::new();
        self.rows.iter().for_each(|row| *unused.entry(row).or_default() += 1);
        let mut pairs = answer.sequence().into_iter().zip(self.rows.iter().skip(offset)).zip(1..);
        pairs.find_map(|((row, (run, wanted)), number)| match unused.get_mut(&(*run, masked(row))) {
            Some(count) if *count > 0 => {
                *count -= 1;
                None
            }
            _ => Some(format!("{row:?} as row {number}, where {wanted:?} or one that ties with it belongs")),
        })
    }
}

#[test]
fn only_rows_that_tie_may_change_places() {
    let answer = |rows: &str| Answer::from_tsv(&format!("?a\n{}\n", rows.replace(' ', "\n")));
    let order = Order::new(&answer("4 3 2 1"), ["a", "b", "b", "c"].map(|key| vec![key.into()]));
    assert_eq!(order.violation(&answer("4 2 3 1"), 0), None);
    assert_eq!(order.violation(&answer("3 1"), 2), None);
    assert!(order.violation(&answer("3 4 2 1"), 0).is_some());
    assert!(order.violation(&answer("3 3"), 1).is_some());
}
