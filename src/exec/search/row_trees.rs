//! The R-trees that a spatial join builds over a relation: one for each group of rows that agree on the variables that
//! its two sides share.

use crate::cluster::yield_now;
use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::row_set::{RowSet, full_columns};
use crate::exec::context::QueryContext;
use crate::sparql::{Search, Var};
use crate::store::{GeometryIndex, GeometryProbe, LiteralIndex, Placed, SecondaryIndex};

/// The bytes that a group takes before it has any row.
const GROUP_BYTES: usize = 1024;

pub(in crate::exec) struct RowTrees {
    shared: Vec<Var>,
    keys: RowSet,
    /// The rows of each group, and the tree of their positions in it.
    groups: Vec<(Vec<u32>, GeometryIndex)>,
}

impl RowTrees {
    pub(in crate::exec) async fn build(
        context: &QueryContext,
        rows: &Batch,
        search: &Search,
    ) -> Result<Self> {
        let (mut keys, mut groups) = (RowSet::new(search.shared.len(), 0), Vec::<(Vec<u32>, Placed)>::new());
        for first in (0..rows.len()).step_by(BATCH_ROWS) {
            let some = rows.slice(first..rows.len().min(first + BATCH_ROWS));
            let objects = some.full_column(search.object);
            let (texts, positions) = context.fetch_texts(&objects).await?;
            let numbers = match search.shared.is_empty() {
                true => vec![0; some.len()],
                false => keys.insert(&full_columns(&some, &search.shared), some.len()),
            };
            groups.resize_with(keys.len().max(1), Default::default);
            for (at, number) in numbers.into_iter().enumerate() {
                let (members, placed) = &mut groups[number as usize];
                if objects[at].has_entry() {
                    GeometryIndex::add(
                        placed,
                        members.len() as u32,
                        1,
                        texts.get_str(positions[at] as usize),
                    )?;
                }
                members.push((first + at) as u32);
            }
            yield_now().await;
        }
        let groups =
            groups.into_iter().map(|(members, placed)| (members, GeometryIndex::build(vec![placed])));
        Ok(Self { shared: search.shared.clone(), keys, groups: groups.collect() })
    }

    pub(in crate::exec) fn bytes(&self) -> usize {
        let of_group =
            |(members, tree): &(Vec<u32>, GeometryIndex)| GROUP_BYTES + 4 * members.len() + tree.bytes();
        self.keys.bytes() + self.groups.iter().map(of_group).sum::<usize>()
    }

    /// A row whose WKT literal is no geometry.
    pub(super) fn first_bad_row(&self) -> Option<u32> {
        self.groups.iter().find_map(|(members, tree)| Some(members[*tree.bad.first()? as usize]))
    }

    /// The number of the group that each of `rows` agrees with, or one that no group has.
    pub(super) fn groups_of(&self, rows: &Batch) -> Vec<u32> {
        match self.shared.is_empty() {
            true => vec![0; rows.len()],
            false => self.keys.find(&full_columns(rows, &self.shared), rows.len()),
        }
    }

    /// Visits the rows of `group` that match `probe` or may, with whether each is sure.
    pub(super) fn search(&self, group: u32, probe: &GeometryProbe<'_>, mut visit: impl FnMut(u32, bool)) {
        let Some((members, tree)) = self.groups.get(group as usize) else { return };
        for (found, is_sure) in tree.search(probe, members.len()).into_iter().zip([true, false]) {
            found.into_iter().for_each(|at| visit(members[at as usize], is_sure));
        }
    }
}
