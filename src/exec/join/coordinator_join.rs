//! A hash join on the coordinator, of the small results that the workers return for the pieces of a query.
//!
//! The coordinator has no dictionary, so it assigns its own ids to the texts that it receives.

use hashbrown::HashMap;

use super::hash_join::{ProbePosition, RowsByKey};
use crate::exec::Batch;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::io::results::{Cells, TextRows};
use crate::sparql::{CoordinatorJoinPlan, Var};
use crate::term::{Id, Texts, inline};

/// The most bytes of text that the coordinator buffers for a join.
const MAX_BYTES: usize = 16 << 20;

/// The rows of all pieces, as received so far. The first column of a row is the number of its piece.
#[derive(Default)]
pub(crate) struct CoordinatorJoin {
    batches: Vec<TextRows>,
    rows: usize,
    bytes: usize,
}

impl CoordinatorJoin {
    /// Buffers `rows`, and returns whether the input is still within its limits of rows and bytes.
    pub(crate) fn add(&mut self, plan: &CoordinatorJoinPlan, rows: TextRows) -> bool {
        self.rows += rows.range.len();
        self.bytes += rows.texts.total_bytes();
        self.batches.push(rows);
        self.rows <= plan.max_rows && self.bytes <= MAX_BYTES
    }

    /// Joins the pieces, and returns the `output` columns; `None` if an intermediate result exceeds the row limit.
    pub(crate) fn join(&self, plan: &CoordinatorJoinPlan, output: &[Var]) -> Option<TextRows> {
        let (pieces, texts) = self.encode(plan);
        let (mut joined, mut bound) = (Batch::new(1), Vec::new());
        for (piece, variables) in pieces.iter().zip(&plan.pieces) {
            let (keys, new): (Vec<Var>, Vec<Var>) = variables.iter().partition(|var| bound.contains(*var));
            let mut known = RowSet::new(keys.len(), piece.len());
            let key_of_match = known.insert(&full_columns(piece, &keys), piece.len());
            let by_key = RowsByKey::new(&key_of_match, known.len() + 1, None);
            let key_of_row = known.find(&full_columns(&joined, &keys), joined.len());
            let (mut next, mut position) = (Batch::default(), ProbePosition::default());
            while position.row < joined.len() {
                let (rows, found) = by_key.pairs(&key_of_row, &[], &mut position);
                let mut batch = joined.select(&rows);
                batch.fill_from(piece, &found, new.iter().copied());
                next.append(batch);
                if next.len() > plan.max_rows {
                    return None;
                }
            }
            joined = next;
            bound.extend(new);
        }
        let cells = |&var: &Var| Cells(joined.full_column(var).iter().map(|id| id.low()).collect());
        Some(TextRows {
            range: 0..joined.len(),
            columns: output.iter().map(cells).collect(),
            texts,
            is_written: false,
        })
    }

    /// One batch for each piece, whose ids are positions in the returned texts. Position 0 is the empty text, so that
    /// it is the unbound id.
    fn encode(&self, plan: &CoordinatorJoinPlan) -> (Vec<Batch>, Texts) {
        let rows = self.batches.iter().flat_map(|batch| batch.range.clone().map(move |row| (batch, row)));
        let mut rows: Vec<Vec<&str>> = rows.map(|(batch, row)| batch.row(row).collect()).collect();
        // Rows arrive in any order. Sorting makes the result deterministic, so that pages by LIMIT and OFFSET fit
        // together.
        rows.sort_unstable();
        let (mut texts, mut ids) = (Texts::default(), HashMap::new());
        let mut id = |text| {
            *ids.entry(text).or_insert_with(|| {
                texts.push(str::as_bytes(text));
                Id(texts.len() as u64 - 1)
            })
        };
        id("");
        let mut pieces = vec![Batch::default(); plan.pieces.len()];
        for rows in rows.chunk_by(|a, b| a[0] == b[0]) {
            let number = inline::id_of(rows[0][0].as_bytes()).and_then(Id::as_integer);
            let number = number.expect("the first column numbers the pieces") as usize;
            pieces[number] = Batch::new(rows.len());
            for (column, &var) in plan.plan.output.iter().enumerate() {
                if plan.pieces[number].contains(&var) {
                    pieces[number].set(var, rows.iter().map(|row| id(row[column])).collect());
                }
            }
        }
        (pieces, texts)
    }
}
