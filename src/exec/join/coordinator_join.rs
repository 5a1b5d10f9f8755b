//! Joining the gathered pieces of a query, on the coordinator. It has no dictionary, so it numbers their texts itself.

use hashbrown::HashMap;

use super::hash_join::RowsByKey;
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::io::results::{Cells, TextRows};
use crate::sparql::{CoordinatorJoinPlan, Var};
use crate::term::{Id, Texts, text};

const MOST_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(crate) struct CoordinatorJoin {
    batches: Vec<TextRows>,
    rows: usize,
    bytes: usize,
}

impl CoordinatorJoin {
    /// Says whether there was room for `rows`.
    pub(crate) fn add(&mut self, gathering: &CoordinatorJoinPlan, rows: TextRows) -> bool {
        self.rows += rows.range.len();
        self.bytes += rows.texts.total_bytes();
        self.batches.push(rows);
        self.rows <= gathering.max_rows && self.bytes <= MOST_BYTES
    }

    /// The `output` columns of the solutions, unless a join has too many.
    pub(crate) fn join(&self, gathering: &CoordinatorJoinPlan, output: &[Var]) -> Option<TextRows> {
        let (pieces, texts) = self.numbered(gathering);
        let (mut joined, mut bound) = (Batch::new(1), Vec::new());
        for (piece, variables) in pieces.iter().zip(&gathering.pieces) {
            let (keys, new): (Vec<Var>, Vec<Var>) = variables.iter().partition(|var| bound.contains(*var));
            let mut known = RowSet::new(keys.len(), piece.len());
            let key_of_match = known.insert(&full_columns(piece, &keys), piece.len());
            let by_key = RowsByKey::new(&key_of_match, known.len() + 1, None);
            let key_of_row = known.find(&full_columns(&joined, &keys), joined.len());
            let (mut next, mut position) = (Batch::default(), (0, 0));
            while position.0 < joined.len() {
                let (rows, found) = by_key.pairs(&key_of_row, &[], &mut position);
                let mut batch = joined.select(&rows);
                batch.fill_from(piece, &found, new.iter().copied());
                next.append(batch);
                if next.len() > gathering.max_rows {
                    return None;
                }
            }
            joined = next;
            bound.extend(new);
        }
        let cells = |&var: &Var| Cells(joined.full_column(var).iter().map(|id| id.low()).collect());
        Some(TextRows { range: 0..joined.len(), columns: output.iter().map(cells).collect(), texts })
    }

    /// The rows of each piece, in which an id is the position of a text. The empty text is first, as the unbound id.
    fn numbered(&self, gathering: &CoordinatorJoinPlan) -> (Vec<Batch>, Texts) {
        let rows = self.batches.iter().flat_map(|batch| batch.range.clone().map(move |row| (batch, row)));
        let mut rows: Vec<Vec<&str>> = rows.map(|(batch, row)| batch.row(row).collect()).collect();
        // They arrive in any order, and the pages of an answer must fit together.
        rows.sort_unstable();
        let (mut texts, mut ids) = (Texts::default(), HashMap::new());
        let mut id = |text| {
            *ids.entry(text).or_insert_with(|| {
                texts.push(str::as_bytes(text));
                Id(texts.len() as u64 - 1)
            })
        };
        id("");
        let mut pieces = vec![Batch::default(); gathering.pieces.len()];
        for rows in rows.chunk_by(|a, b| a[0] == b[0]) {
            let number = text::inline_id(rows[0][0].as_bytes()).and_then(Id::as_integer);
            let number = number.expect("the first column numbers the pieces") as usize;
            pieces[number] = Batch::new(rows.len());
            for (column, &var) in gathering.plan.output.iter().enumerate() {
                if gathering.pieces[number].contains(&var) {
                    pieces[number].set(var, rows.iter().map(|row| id(row[column])).collect());
                }
            }
        }
        (pieces, texts)
    }
}
