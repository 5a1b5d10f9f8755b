//! Relocation: giving every term a new id, and moving each statement to the new owner of its subject.
//!
//! Relocation carries out a placement, fits a store to another number of workers, and drops the terms that no statement
//! uses. The old snapshot is only read, so queries go on meanwhile. Each pass ends on all workers before the next
//! begins. If terms may end up away from their homes, `forwarding` then tells the homes where they are.

pub(crate) mod forwarding;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cluster::wire::Ids;
use crate::cluster::{Call, Meter, Node, Registry, Request, Responder, SnapshotId};
use crate::error::Result;
use crate::partition::{Partition, distributed_dictionary};
use crate::store::Graph;
use crate::sys::MemoryGuard;
use crate::sys::scatter;
use crate::term::{Id, Kind, Texts, text};
use crate::write::load::interner::Intern;
use crate::write::staging::stage;
use crate::write::{BuiltSnapshot, Change, ChangeBase, Sign, Statements};

const ROWS_PER_BATCH: usize = 8192;

/// The worker and the snapshot that hold the partition of one owner from before the relocation.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Holder {
    pub(crate) worker: usize,
    pub(crate) snapshot: SnapshotId,
}

/// Which worker is to own each IRI and blank node. A literal is always owned by its home.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Destination {
    /// Each term goes to its home, the worker that its text hashes to.
    Home,
    /// Each term stays with its present owner.
    Same,
    /// Each term goes to the owner that was registered under this number, by [`Relocator::assign`] on each worker.
    Assigned(u64),
}

/// The new owner of each of a worker's IRIs, and then of each of its blank nodes. `None` means the term's home.
pub(crate) type Owners = Vec<Option<u16>>;

/// A worker's state for relocations.
pub(crate) struct Relocator {
    partition: Arc<Partition>,
    assignments: Registry<u64, RefCell<Owners>>,
    relocations: Registry<SnapshotId, Relocation>,
}

impl Relocator {
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, assignments: Registry::default(), relocations: Registry::default() })
    }

    /// Offers `owners` to a relocation with [`Destination::Assigned`], for as long as the result is held.
    pub(crate) fn assign(&self, number: u64, owners: Owners) -> Arc<RefCell<Owners>> {
        self.assignments.register(number, RefCell::new(owners))
    }
}

/// Builds a new snapshot from the partitions of `holders`, which are indexed by old owner. Unless the destination is
/// [`Destination::Home`], each worker must hold its own partition.
pub(crate) async fn relocate(
    node: &Node,
    holders: Vec<Holder>,
    destination: Destination,
    union_default_graph: bool,
) -> Result<BuiltSnapshot> {
    let change = Change::begin(node, ChangeBase::of(SnapshotId::EMPTY)).await?;
    let (is_forwarded, mut leases) = (destination != Destination::Home, Vec::new());
    for pass in [
        RelocationPass::Prepare(holders, destination),
        RelocationPass::Mark,
        RelocationPass::Renumber,
        RelocationPass::Move,
    ] {
        let mut calls = node.call_all(&Relocate { change: change.number, pass }, &Meter::default());
        Call::replies(&mut calls).await?;
        leases.push(calls);
    }
    drop(leases);
    let made = change.build(union_default_graph, 0, None).await?;
    if is_forwarded {
        forwarding::announce(node, made.number).await?;
    }
    Ok(made)
}

struct Relocation {
    holders: Vec<Holder>,
    /// The new owners of this worker's vertices. Empty if the relocation sends all to their homes.
    owners: Owners,
    /// The partitions from before the relocation, indexed by old owner; `None` for those that another worker holds.
    parts: Vec<Option<OldPartition>>,
}

struct OldPartition {
    graph: Arc<Graph>,
    /// Each term's state, by kind and old index: unbound until a statement is seen to use the term, then its old id,
    /// and after renumbering its new id.
    ids: RefCell<[Vec<Id>; 4]>,
}

#[derive(Serialize, Deserialize)]
enum RelocationPass {
    /// Sets up the worker's state for the relocation, which lives as long as this request's call.
    Prepare(Vec<Holder>, Destination),
    /// The pass of a relocation that tells each old owner which of its terms some statement uses.
    Mark,
    /// Interns the terms in use at their new owners, in their old order, so that terms with nearby ids stay near.
    Renumber,
    /// Translates each statement to the new ids, and stages it on the new owner of its subject.
    Move,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Relocate {
    change: SnapshotId,
    pass: RelocationPass,
}

impl Request for Relocate {
    type Reply = ();
}

pub(crate) async fn serve(
    relocator: Rc<Relocator>,
    Relocate { change, pass }: Relocate,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let (partition, node) = (&relocator.partition, &relocator.partition.node);
    if let RelocationPass::Prepare(holders, destination) = pass {
        let owners = match destination {
            Destination::Home => Owners::new(),
            Destination::Same => {
                let graph = partition.snapshots.get(holders[partition.worker].snapshot)?;
                let dictionary = graph.terms.dictionary.read();
                vec![
                    Some(partition.worker as u16);
                    dictionary.count(Kind::Iri) + dictionary.count(Kind::Blank)
                ]
            }
            Destination::Assigned(number) => relocator.assignments.get(number)?.take(),
        };
        let old = |holder: &Holder| -> Result<OldPartition> {
            let graph = partition.snapshots.get(holder.snapshot)?;
            let bytes = graph.terms.dictionary.read().bytes();
            MemoryGuard::new(partition.worker + 1, node.workers()).claim_on_each(2 * bytes)?;
            let ids = Kind::STORED.map(|kind| vec![Id::UNBOUND; graph.terms.dictionary.read().count(kind)]);
            Ok(OldPartition { graph, ids: RefCell::new(ids) })
        };
        let parts =
            holders.iter().map(|holder| (holder.worker == partition.worker).then(|| old(holder)).transpose());
        let relocation = Relocation { parts: parts.collect::<Result<_>>()?, holders, owners };
        return responder.lease((), relocator.relocations.register(change, relocation)).await;
    }
    let relocation = relocator.relocations.get(change)?;
    for old in relocation.parts.iter().flatten() {
        if let RelocationPass::Renumber = pass {
            old.renumber(node, change, &relocation.owners).await?;
            continue;
        }
        let mut rows = old.graph.rows().chain(old.graph.inferred_rows()).peekable();
        while rows.peek().is_some() {
            let mut ids: Vec<Id> = rows.by_ref().take(ROWS_PER_BATCH).flatten().collect();
            relocation.translate(node, change, &mut ids).await?;
            if let RelocationPass::Move = pass {
                let mut statements = Statements::default();
                for &[subject, predicate, object, graph] in ids.as_chunks().0 {
                    statements
                        .push([subject, predicate, object], Some(graph).filter(|graph| graph.is_bound()));
                }
                stage(node, change, Sign::Add, statements).await?;
            }
        }
    }
    Ok(Some(()))
}

impl Relocation {
    async fn translate(&self, node: &Node, change: SnapshotId, ids: &mut [Id]) -> Result<()> {
        let workers = node.workers();
        let holder = |id: Id| self.holders[id.owner(self.holders.len())].worker;
        let shares =
            scatter(ids.len(), workers + 1, |at| if ids[at].has_entry() { holder(ids[at]) } else { workers });
        let ask = |(worker, share): (usize, &Vec<u32>)| {
            let ids = Ids(share.iter().map(|&at| ids[at as usize]).collect());
            node.call(worker, Translate { change, ids }, &Meter::default())
        };
        let asked = shares[..workers].iter().enumerate().filter(|(_, share)| !share.is_empty());
        let mut calls: Vec<_> = asked.clone().map(ask).collect();
        for (Ids(new), (_, share)) in Call::replies(&mut calls).await?.into_iter().zip(asked) {
            share.iter().zip(new).for_each(|(&at, id)| ids[at as usize] = id);
        }
        Ok(())
    }
}

impl OldPartition {
    async fn renumber(&self, node: &Node, change: SnapshotId, owners: &Owners) -> Result<()> {
        let dictionary = &self.graph.terms.dictionary;
        let (at_a_time, iris) = (dictionary.read().texts_per_message(), self.ids.borrow()[0].len());
        let chosen = |id: Id| match id.kind() {
            Kind::Iri => *owners.get(id.low() as usize)?,
            Kind::Blank => *owners.get(iris + id.low() as usize)?,
            _ => None,
        };
        for kind in 0..Kind::STORED.len() {
            let count = self.ids.borrow()[kind].len();
            for first in (0..count).step_by(at_a_time) {
                let mut old = self.ids.borrow()[kind][first..count.min(first + at_a_time)].to_vec();
                old.retain(|id| id.is_bound());
                let mut texts = Texts::default();
                dictionary.read().write_all(&old, &mut texts);
                let intern = |texts| Intern::trusted(change, texts);
                let owner = |at: usize, text: &[u8]| {
                    chosen(old[at]).map_or_else(|| text::home(text, node.workers()), usize::from)
                };
                let new =
                    distributed_dictionary::ask_workers(node, texts.iter(), owner, intern, &Meter::default())
                        .await?;
                let ids = &mut self.ids.borrow_mut()[kind];
                old.into_iter().zip(new).for_each(|(old, new)| ids[old.low() as usize] = new);
            }
        }
        Ok(())
    }
}

/// Before renumbering, marks old ids as in use. After renumbering, translates them to their new ids.
#[derive(Serialize, Deserialize)]
pub(crate) struct Translate {
    change: SnapshotId,
    ids: Ids,
}

impl Request for Translate {
    type Reply = Ids;
}

pub(crate) async fn serve_translate(
    relocator: Rc<Relocator>,
    Translate { change, mut ids }: Translate,
    _: Responder<Ids>,
) -> Result<Option<Ids>> {
    let relocation = relocator.relocations.get(change)?;
    for id in &mut ids.0 {
        let old =
            relocation.parts[id.owner(relocation.parts.len())].as_ref().expect("an id goes to its holder");
        let known = &mut old.ids.borrow_mut()[id.kind() as usize - 1][id.low() as usize];
        if known.is_bound() { *id = *known } else { *known = *id }
    }
    Ok(Some(ids))
}
