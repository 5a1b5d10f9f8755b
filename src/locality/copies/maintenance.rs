//! Keeping copies up under updates: incremental view maintenance, in time that goes with the change.
//!
//! A commit sends its statements to all workers before it is published. Each deletes those that it has copies of, takes
//! those that its rules select, and walks on from the vertices that they newly lead to. What an edge newly leads to is
//! passed to the storage modules below it.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, join_all};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::expansion::{self, Insertions};
use super::gather::CopySite;
use super::making::BudgetCaps;
use super::module::{self, CopyWorker, ModuleHandle, StagedCopies, WorkerModule};
use super::text;
use crate::cluster::{Meter, ModuleId, Node, Request, Responder, SnapshotId};
use crate::error::{Error, Result};
use crate::store::{CopySize, EncodedQuad, TextCopies, out_of_room};
use crate::sys::MemoryGuard;
use crate::term::Id;

/// The statements that may have come or gone, each with whether it is there now. Each has its table's id in the place
/// of its predicate.
pub(crate) type NetChange = HashMap<EncodedQuad, bool>;

/// Asks a worker to bring some storage modules up to `snapshot`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Follow {
    pub(crate) snapshot: SnapshotId,
    /// The [change](NetChange) since the modules' last snapshot, as far as it is in their tables.
    pub(crate) change: Vec<(EncodedQuad, bool)>,
    /// The modules, each of which must come with all that are below it.
    pub(crate) modules: Vec<ModuleId>,
    /// Whether the modules are new, so that their parents have followed the change without them.
    pub(crate) is_catching_up: bool,
    /// The replica budget, with how much the modules may grow on each worker; `None` for a layout.
    pub(crate) limit: Option<(BudgetCaps, Vec<u64>)>,
}

impl Request for Follow {
    /// Each module's new size, or why it could not follow. Those below such a module are left out.
    type Reply = Vec<(ModuleId, Result<CopySize>)>;
}

impl Follow {
    /// Has the workers follow the change, and notes the new sizes in the modules' `handles`. Returns the modules that
    /// could not follow, which must be withdrawn with all below them.
    pub(crate) async fn run(
        self,
        node: &Node,
        handles: &[&ModuleHandle],
        meter: &Meter,
    ) -> Vec<(ModuleId, Error)> {
        let replies = match node.ask_all(&self, meter).await {
            Ok(replies) => replies,
            Err(error) => return self.modules.iter().map(|&module| (module, error.clone())).collect(),
        };
        let (handles, mut failed) =
            (HashMap::<_, _>::from_iter(self.modules.iter().zip(handles)), Vec::new());
        for (worker, reply) in replies.into_iter().enumerate() {
            for (module, outcome) in reply {
                match outcome {
                    Ok(size) => handles[&module].sizes.borrow_mut()[worker] = size,
                    Err(error) => failed.push((module, error)),
                }
            }
        }
        failed
    }
}

pub(crate) async fn serve(
    worker: Rc<CopyWorker>,
    request: Follow,
    responder: Responder<Vec<(ModuleId, Result<CopySize>)>>,
) -> Result<Option<Vec<(ModuleId, Result<CopySize>)>>> {
    let site = CopySite::new(&worker.partition, request.snapshot, responder.meter())?;
    let (mut below, mut tops) = (HashMap::<_, Vec<_>>::new(), Vec::new());
    for &id in &request.modules {
        let module = worker.modules.get(id)?;
        match module.expansion.rule.parent() {
            Some(parent) if request.modules.contains(&parent) => {
                below.entry(parent).or_default().push((id, module))
            }
            Some(parent) if request.is_catching_up => {
                tops.push((id, module, worker.modules.get(parent)?.far_ends(&site).await));
            }
            _ => tops.push((id, module, Vec::new())),
        }
    }
    let room = request.limit.as_ref().map_or(0, |(_, room)| room[site.partition.worker]);
    let guard = MemoryGuard::new(site.partition.worker + 1, site.partition.node.workers());
    let follower = Follower { site, request: &request, below, room: Cell::new(room), guard };
    let trees =
        tops.iter_mut().map(|(id, module, arrivals)| follower.tree(*id, module, std::mem::take(arrivals)));
    Ok(Some(join_all(trees).await.concat()))
}

/// One worker's work on one [`Follow`].
struct Follower<'a> {
    site: CopySite<'a>,
    request: &'a Follow,
    /// The children of each storage module.
    below: HashMap<ModuleId, Vec<(ModuleId, Arc<WorkerModule>)>>,
    /// How much more of the replica budget the modules may take.
    room: Cell<u64>,
    guard: MemoryGuard,
}

impl Follower<'_> {
    /// Brings `module` and all below it up, where its parent has newly led to `arrivals`.
    fn tree<'a>(
        &'a self,
        id: ModuleId,
        module: &'a WorkerModule,
        arrivals: Vec<Id>,
    ) -> LocalBoxFuture<'a, Vec<(ModuleId, Result<CopySize>)>> {
        let work = async move {
            let children = self.below.get(&id).map_or(&[][..], Vec::as_slice);
            let outcome = match &module.copies.texts {
                Some(texts) => self.add_texts(module, texts, arrivals).await.map(|size| (size, Vec::new())),
                None => self.change_tables(module, arrivals, !children.is_empty()).await,
            };
            let (size, ends) = match outcome {
                Ok(followed) => followed,
                Err(error) => return vec![(id, Err(error))],
            };
            let trees = children.iter().map(|(id, child)| self.tree(*id, child, ends.clone()));
            [vec![(id, Ok(size))], join_all(trees).await.concat()].concat()
        };
        work.boxed_local()
    }

    /// Returns the module's new size, and if `wants_ends`, the vertices that it may newly lead to.
    async fn change_tables(
        &self,
        module: &WorkerModule,
        arrivals: Vec<Id>,
        wants_ends: bool,
    ) -> Result<(CopySize, Vec<Id>)> {
        let (site, WorkerModule { expansion, copies, since }) = (&self.site, module);
        expansion.find_new_terms(site).await?;
        let rows =
            |are_present| self.request.change.iter().filter(move |row| row.1 == are_present).map(|row| row.0);
        let Insertions { held, frontier } = expansion.insert(site, rows(true), arrivals);
        let (old, mut staged) = (copies.latest(), StagedCopies::default());
        let gone = rows(false).filter(|&row| old.holds(row)).map(|row| (0, row));
        let new = held.iter().map(|&(row, _)| (1, row)).filter(|(_, row)| !site.owns(row[0]));
        for (sign, [subject, table, object, graph]) in gone.chain(new) {
            staged.0.entry(table).or_default()[sign].push(subject, object, graph);
        }
        let claim = |bytes| self.guard.claim(bytes);
        let holdings = expansion.walk(site, frontier, claim).await?;
        staged.fetch(site, &holdings, claim).await?;

        let has_changed = !staged.0.is_empty();
        let tables = staged.apply(old).await?;
        let size = self.admit(module, module::size(expansion, &tables, None))?;
        let mut ends = Vec::from_iter(held.iter().map(|&(_, far)| far));
        if wants_ends {
            ends.extend(expansion::far_ends(site, &holdings, &tables).await);
        }
        if has_changed {
            let earlier = since.replace(site.snapshot)..site.snapshot;
            copies.replace(tables, &site.partition.snapshots.select(|snapshot| earlier.contains(&snapshot)));
        }
        Ok((size, ends))
    }

    async fn add_texts(
        &self,
        module: &WorkerModule,
        copies: &TextCopies,
        arrivals: Vec<Id>,
    ) -> Result<CopySize> {
        let mut terms = text::foreign(&self.site, arrivals);
        terms.retain(|&term| !copies.contains(term));
        for some in terms.chunks(text::TEXTS_PER_FETCH) {
            let texts = text::fetch(&self.site, some).await?;
            self.admit(module, copies.size_with(&texts))?;
            some.iter().zip(texts.iter()).for_each(|(&term, text)| copies.add(term, text));
        }
        Ok(copies.size())
    }

    /// Has `module` count at `size` against the replica budget, if there is room for that.
    fn admit(&self, module: &WorkerModule, size: CopySize) -> Result<CopySize> {
        if let Some(((BudgetCaps { budget, caps }, _), reservation)) =
            self.request.limit.as_ref().zip(module.copies.reservation.as_ref())
        {
            let (mut reservation, price) = (reservation.lock(), budget.price(size));
            let room = (self.room.get() + reservation.price()).checked_sub(price).ok_or_else(out_of_room)?;
            reservation.resize(price, size.triples, caps[self.site.partition.worker])?;
            self.room.set(room);
        }
        Ok(size)
    }
}
