//! A layout's copies on the coordinator: the policy of SHAPE, path partitioning and DiploCloud's molecules, which is
//! one rule for all of the data.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashSet;

use super::copies::automaton::ExpansionAutomaton;
use super::copies::maintenance::{Follow, NetChange};
use super::copies::making::CountedCopies;
use super::copies::module::ModuleHandle;
use super::copies::rule::{CopyContent, CopyRule, RuleOrigin};
use super::layout::{Layout, Replication};
use super::type_like;
use crate::cluster::{Meter, ModuleId, Node, SnapshotId};
use crate::error::{Error, ErrorKind, Result};
use crate::sparql::Slot;
use crate::store::Statistics;
use crate::term::text::RDF_TYPE;

/// The coordinator's handle on the copies that a layout has made. Dropping it frees them on the workers.
pub(crate) struct LayoutCopies {
    pub(crate) name: String,
    pub(crate) module: ModuleId,
    pub(crate) copies: ModuleHandle,
    pub(super) automaton: ExpansionAutomaton,
    /// The texts of the predicates that the automaton does not follow.
    pub(super) stop_predicates: HashSet<String>,
    /// The names of the tables that have had a literal among their objects.
    pub(super) with_literals: RefCell<HashSet<String>>,
}

impl LayoutCopies {
    /// Makes the copies of `layout` from `snapshot`. Returns `None` if the layout has no copies.
    pub(crate) async fn new(
        node: &Node,
        layout: &Layout,
        snapshot: SnapshotId,
        statistics: &Statistics,
    ) -> Result<Option<Rc<Self>>> {
        let Some(name) = layout.copies() else { return Ok(None) };
        let found = type_like(statistics).into_iter().map(|id| statistics.texts[&id].clone());
        let stop_predicates: HashSet<String> = match layout.replication {
            Some(Replication::MoleculeFile { .. }) => HashSet::new(),
            Some(Replication::Molecules(_)) => [RDF_TYPE.into()].into(),
            _ => found.chain([RDF_TYPE.into()]).collect(),
        };
        let (module, automaton, meter) = (node.next_id(), layout.automaton()?, Meter::default());
        let content = CopyContent::Hops {
            automaton: automaton.clone(),
            stop_predicates: stop_predicates.iter().cloned().map(Slot::Text).collect(),
        };
        let rules = vec![(module, CopyRule { origin: RuleOrigin::Owned(None), content })];
        let refuse = |error: Error| match error.kind() {
            ErrorKind::Limit => Error::limit(format_args!(
                "the copies of {name} would not fit in memory: {}",
                error.message()
            ))
            .with_help(
                "ask for fewer hops, or for a placement that keeps more together, or use more machines",
            ),
            _ => error,
        };
        let counted = CountedCopies::new(node, snapshot, rules, None, &meter).await.map_err(refuse)?;
        counted.counts[0]
            .unknown
            .iter()
            .for_each(|term| log::warn!("{name} names {term}, which is not in the data"));
        let copies = counted.replicate(0).await.map_err(refuse)?;
        let tables = counted.counts.iter().flat_map(|counts| &counts.with_literals);
        let with_literals = RefCell::new(tables.map(|&table| statistics.table_name(table)).collect());
        Ok(Some(Rc::new(Self { name, module, copies, automaton, stop_predicates, with_literals })))
    }

    /// Brings the copies up to `snapshot`, which differs from their last by `change`. After an error they are unusable
    /// for it.
    pub(crate) async fn follow(
        &self,
        node: &Node,
        snapshot: SnapshotId,
        statistics: &Statistics,
        change: &NetChange,
        meter: &Meter,
    ) -> Result<()> {
        let change = Vec::from_iter(change.iter().map(|(&row, &is_present)| (row, is_present)));
        let new_literals = change.iter().filter(|(row, is_present)| *is_present && row[2].is_literal());
        let tables = HashSet::<_>::from_iter(new_literals.map(|(row, _)| row[1]));
        self.with_literals.borrow_mut().extend(tables.into_iter().map(|table| statistics.table_name(table)));
        let request =
            Follow { snapshot, change, modules: vec![self.module], is_catching_up: false, limit: None };
        request.run(node, &[&self.copies], meter).await.pop().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// A number that grows whenever the copies make fewer patterns local than before.
    pub(crate) fn version(&self) -> usize {
        self.with_literals.borrow().len()
    }
}
