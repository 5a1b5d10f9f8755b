//! Making storage modules, in two passes: incremental redistribution (AdHash, section 5.3), and a layout's copying.
//!
//! [`CountCopies`] walks the rules, and finds which vertices each worker reaches and how many copies each rule would
//! take. No statement moves in it, so the coordinator can first decline the copies, or evict others. [`Replicate`] then
//! fetches those of one rule.

use std::cell::Cell;
use std::rc::Rc;

use bytesize::ByteSize;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::expansion::{Expansion, Holdings};
use super::gather::{CopySite, GatherMode, GatherReply};
use super::module::{self, CopyWorker, ModuleHandle, STATEMENT_BYTES, StagedCopies, WorkerModule};
use super::rule::{CopyContent, CopyRule};
use super::text;
use crate::cluster::{Call, Meter, ModuleId, Node, Request, Responder, SnapshotId};
use crate::error::{Error, Result};
use crate::store::{CopiedTables, Copies, CopySize, Graph, ReplicaBudget, Side};
use crate::sys::MemoryGuard;
use crate::sys::units::HumanCount;
use crate::term::Id;

/// The replica budget, with each worker's cap in its unit.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct BudgetCaps {
    pub(crate) budget: ReplicaBudget,
    pub(crate) caps: Vec<u64>,
}

/// Counts the copies that some rules would take. The worker keeps the vertices that it reached while the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct CountCopies {
    number: u64,
    snapshot: SnapshotId,
    /// The rules with the ids of their storage modules, parents first.
    rules: Vec<(ModuleId, CopyRule)>,
    /// `None` for copies that only the worker's memory limits.
    limit: Option<BudgetCaps>,
}

/// What one worker has found in counting.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct CopyCounts {
    /// The size that each rule's copies are expected to have. The list ends early once they exceed the whole budget.
    pub(crate) sizes: Vec<CopySize>,
    /// The terms that the rules name and the data lacks.
    pub(crate) unknown: Vec<String>,
    /// The worker's tables that have a literal among their objects, if a rule is an automaton.
    pub(crate) with_literals: Vec<Id>,
}

impl Request for CountCopies {
    type Reply = CopyCounts;
}

/// The coordinator's handle on counted rules, whose copies can be made until it is dropped.
pub(crate) struct CountedCopies<'a> {
    node: &'a Node,
    meter: &'a Meter,
    number: u64,
    /// What each worker has counted.
    pub(crate) counts: Vec<CopyCounts>,
    _lease: Vec<Call<CopyCounts>>,
}

impl<'a> CountedCopies<'a> {
    pub(crate) async fn new(
        node: &'a Node,
        snapshot: SnapshotId,
        rules: Vec<(ModuleId, CopyRule)>,
        limit: Option<BudgetCaps>,
        meter: &'a Meter,
    ) -> Result<Self> {
        let number = node.next_number();
        let mut lease = node.call_all(&CountCopies { number, snapshot, rules, limit }, meter);
        Ok(Self { node, meter, number, counts: Call::replies(&mut lease).await?, _lease: lease })
    }

    /// Makes the storage module of the rule at this position. The rules must be made in their order.
    pub(crate) async fn replicate(&self, rule: usize) -> Result<ModuleHandle> {
        let mut lease = self.node.call_all(&Replicate { counted: self.number, rule }, self.meter);
        Ok(ModuleHandle::new(Call::replies(&mut lease).await?, lease))
    }
}

/// A worker's state between the two passes.
pub(super) struct CountedRules {
    snapshot: SnapshotId,
    limit: Option<BudgetCaps>,
    rules: Vec<CountedRule>,
}

struct CountedRule {
    module: ModuleId,
    expansion: Rc<Expansion>,
    holdings: Holdings,
    /// The terms whose text is to be copied.
    terms: Vec<Id>,
    size: CopySize,
}

pub(crate) async fn serve_count(
    worker: Rc<CopyWorker>,
    CountCopies { number, snapshot, rules, limit }: CountCopies,
    responder: Responder<CopyCounts>,
) -> Result<Option<CopyCounts>> {
    let (partition, site) =
        (&worker.partition, CopySite::new(&worker.partition, snapshot, responder.meter())?);
    let guard = MemoryGuard::new(partition.worker + 1, partition.node.workers());
    let (mut counted, mut counts) =
        (CountedRules { snapshot, limit, rules: Vec::new() }, CopyCounts::default());
    let mut reached = HashMap::<ModuleId, Vec<Id>>::new();
    for (module, rule) in &rules {
        if let Some(parent) = rule.parent().filter(|parent| !reached.contains_key(parent)) {
            reached.insert(parent, worker.modules.get(parent)?.far_ends(&site).await);
        }
        let arrivals = rule.parent().map_or(Vec::new(), |parent| reached[&parent].clone());
        let expansion = Rc::new(Expansion::new(rule.clone(), &site).await?);
        let (holdings, terms, size) = Default::default();
        let mut own = CountedRule { module: *module, expansion, holdings, terms, size };
        if let CopyContent::Text = rule.content {
            own.terms = text::foreign(&site, arrivals);
            own.size = text::estimate(&site, &own.terms).await?;
        } else {
            let has_children = rules.iter().any(|(_, other)| other.parent() == Some(*module));
            reached.insert(*module, own.count(&site, arrivals, has_children, &guard).await?);
        }
        if let CopyContent::Hops { .. } = rule.content {
            counts.with_literals = tables_with_literals(&site.graph);
        }
        counts.unknown.extend(own.expansion.unknown_terms());
        counts.sizes.push(own.size);
        counted.rules.push(own);
        if let Some(BudgetCaps { budget, caps }) = &counted.limit
            && counts.sizes.iter().map(|&size| budget.price(size)).sum::<u64>() > caps[partition.worker]
        {
            break;
        }
    }
    drop((reached, site));
    responder.lease(counts, worker.counted.register(number, counted)).await
}

impl CountedRule {
    /// Walks the rule from `arrivals`, and counts its copies. Returns the vertices that they lead to, if `wants_ends`.
    async fn count(
        &mut self,
        site: &CopySite<'_>,
        arrivals: Vec<Id>,
        wants_ends: bool,
        guard: &MemoryGuard,
    ) -> Result<Vec<Id>> {
        let frontier = self.expansion.start(arrivals);
        self.holdings = self.expansion.walk(site, frontier, |bytes| guard.claim(bytes)).await?;
        self.expansion.pack();
        let (mut ends, mut count) = (Vec::new(), 0);
        for (selection, vertices) in &self.holdings {
            let add = |reply: GatherReply| {
                count += reply.count;
                ends.extend(reply.far.0);
                Ok(())
            };
            let want = if wants_ends { GatherMode::CountAndFarEnds } else { GatherMode::Count };
            site.gather(selection, vertices, want, add).await?;
            if wants_ends {
                ends.extend(site.own_far_ends(selection, vertices).await);
            }
        }
        self.size = CopySize::estimated(count);
        self.size.bytes += self.expansion.bytes();
        Ok(ends)
    }
}

fn tables_with_literals(graph: &Graph) -> Vec<Id> {
    let all = graph.all_tables().filter(|(_, table)| {
        // Literals sort after all other terms.
        table
            .tables()
            .map(|part| part.index(Side::Object))
            .any(|index| index.key(index.key_count() - 1).is_literal())
    });
    all.map(|(id, _)| id).collect()
}

/// Fetches the copies of one counted rule into a storage module, which lives as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct Replicate {
    counted: u64,
    rule: usize,
}

impl Request for Replicate {
    type Reply = CopySize;
}

pub(crate) async fn serve_replicate(
    worker: Rc<CopyWorker>,
    Replicate { counted, rule }: Replicate,
    responder: Responder<CopySize>,
) -> Result<Option<CopySize>> {
    let (partition, counted) = (&worker.partition, worker.counted.get(counted)?);
    let site = CopySite::new(partition, counted.snapshot, responder.meter())?;
    let CountedRule { module, expansion, holdings, terms, size: expected } = &counted.rules[rule];
    let mut reserved = None;
    if let Some(BudgetCaps { budget, caps }) = &counted.limit {
        // An evicted storage module counts until its last query ends, so this may have to wait for room.
        let reservation = partition.ledger.reserve(budget.price(*expected), caps[partition.worker]).await;
        // Copies that outgrow their reservation must leave room for the later rules, or those would wait for ever.
        let promised: u64 = counted.rules[rule + 1..].iter().map(|later| budget.price(later.size)).sum();
        reserved = Some((reservation, *budget, caps[partition.worker].saturating_sub(promised)));
    } else {
        claim_memory(&site, expected.triples)?;
    }
    let mut admit = |size: CopySize| match &mut reserved {
        Some((reservation, budget, ceiling)) => {
            reservation.resize(budget.price(size), size.triples, *ceiling)
        }
        None => Ok(()),
    };

    let (mut staged, mut texts) = (StagedCopies::default(), None);
    if let CopyContent::Text = expansion.rule.content {
        texts = Some(text::copy(&site, terms, &mut admit).await?);
    } else if expected.triples > 0 {
        staged.fetch(&site, holdings, |_| Ok(())).await?;
    }
    let tables = staged.apply(CopiedTables::default()).await?;
    let size = module::size(expansion, &tables, texts.as_ref());
    admit(size)?;
    let copies = Copies::new((*module).into(), tables, texts, reserved.map(|reserved| reserved.0));
    let (copies, since) = (partition.copies.register(*module, copies), Cell::new(counted.snapshot));
    let held = worker.modules.register(*module, WorkerModule { expansion: expansion.clone(), copies, since });
    let is_layout = counted.limit.is_none();
    drop((site, counted));
    partition.node.pool().return_free_memory(is_layout).await;
    responder.lease(size, held).await
}

/// Fails unless every worker on the host has room for this many copied `statements`.
fn claim_memory(site: &CopySite<'_>, statements: u64) -> Result<()> {
    let (guard, bytes) = (
        MemoryGuard::new(site.partition.worker + 1, site.partition.node.workers()),
        statements * STATEMENT_BYTES as u64,
    );
    guard.claim_on_each(bytes as usize).map_err(|error| {
        let (statements, bytes) = (HumanCount(statements), ByteSize(bytes));
        Error::limit(format_args!(
            "about {statements} triples and {bytes} on one worker; {}",
            error.message()
        ))
    })
}
