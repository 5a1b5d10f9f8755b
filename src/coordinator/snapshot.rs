//! One version of the data, as the coordinator knows it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use hashbrown::HashMap;
use rpds::HashTrieMap;

use crate::cluster::{Call, Meter, Node, SnapshotId};
use crate::error::Result;
use crate::locality::LayoutCopies;
use crate::partition::distributed_dictionary;
use crate::reason::RuleProgram;
use crate::sparql::Query;
use crate::store::{GraphKind, PredicateStatistics, Statistics};
use crate::term::Id;
use crate::term::text::RESERVED;

use crate::warning::Warnings;
use crate::write::garbage::TermLedger;
use crate::write::staging::BuildReport;
use crate::write::{BuiltSnapshot, statistics};

/// Statistics are recounted once one in this many triples has been inserted or deleted. That keeps the amortised cost
/// of a change in proportion to its size.
const MAX_DRIFT: u64 = 32;

/// An immutable version of the data. A query pins the one that it was planned on, and the workers keep it as long.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) number: SnapshotId,
    pub(super) statistics: Statistics,
    /// The number of distinct triples and quads.
    pub(super) statements: u64,
    /// The number of inferred triples, and whether any has ever had a reserved predicate.
    pub(super) inferred: u64,
    pub(super) has_reserved_predicates: bool,
    /// The rules that those come from, once the ontology has been read.
    pub(super) program: Option<Rc<RuleProgram>>,
    /// What the workers have [reported](BuildReport::flux) of the step that led here.
    pub(super) flux: Rc<[(Id, [u64; 2])]>,
    /// Whether the data is known to conform to the shapes that guard it.
    pub(super) conforms: bool,
    pub(super) terms: TermLedger,
    /// The open calls by which the workers hold the snapshot.
    pub(super) lease: Rc<Vec<Call<BuildReport>>>,
    /// Whether queries outside a transaction have been given the snapshot. Copies follow only such snapshots.
    pub(super) is_committed: Cell<bool>,
    /// The layout's copies, if they are valid for this snapshot.
    pub(super) layout_copies: Option<Rc<LayoutCopies>>,
    /// The first snapshot in which the terms had the ids that they have in this one.
    pub(super) numbering: SnapshotId,
    /// The last snapshot in which each table changed, by the table's name. That of the graph names is empty.
    pub(super) versions: HashTrieMap<String, SnapshotId>,
}

impl Snapshot {
    pub(super) fn empty(workers: usize) -> Self {
        let (worker_triples, worker_quads) = (vec![0; workers], vec![0; workers]);
        let statistics = Statistics { worker_triples, worker_quads, ..Statistics::default() };
        let ((lease, is_committed, layout_copies, versions), number) =
            (Default::default(), SnapshotId::EMPTY);
        Self {
            number,
            statistics,
            statements: 0,
            inferred: 0,
            has_reserved_predicates: false,
            program: None,
            flux: Rc::default(),
            conforms: false,
            terms: TermLedger::default(),
            lease,
            is_committed,
            layout_copies,
            numbering: number,
            versions,
        }
    }

    /// The successor that the workers have built from this snapshot, with its statistics adjusted from their reports.
    pub(super) async fn after(
        &self,
        node: &Node,
        BuiltSnapshot { number, built, lease }: BuiltSnapshot,
    ) -> Result<Self> {
        let (mut statistics, mut statements) = (self.statistics.clone(), self.statements);
        let (mut triples, mut inferred) = (HashMap::<Id, u64>::new(), self.inferred);
        for (worker, BuildReport { touched, deleted, inserted, inferred: [old, new], .. }) in
            built.iter().enumerate()
        {
            inferred = inferred + new - old;
            statements = statements + inserted - deleted;
            statistics.drift += if touched.is_empty() { 0 } else { deleted + inserted + new.abs_diff(*old) };
            for &(table, [before, after]) in touched {
                let known = || self.statistics.tables.get(&table).map_or(0, |known| known.triples);
                let all = triples.entry(table).or_insert_with(known);
                *all = *all + after - before;
                let own = match GraphKind::of_table(table).0 {
                    GraphKind::Named => &mut statistics.worker_quads[worker],
                    _ => &mut statistics.worker_triples[worker],
                };
                *own = *own + after - before;
            }
        }
        let predicates = triples.keys().map(|&table| GraphKind::of_table(table).1);
        let new = Vec::from_iter(predicates.filter(|id| !statistics.texts.contains_key(id)));
        let mut has_reserved_predicates = self.has_reserved_predicates;
        if !new.is_empty() {
            let (texts, positions) =
                distributed_dictionary::fetch_stored(node, number, &new, &Meter::default()).await?;
            for (id, at) in new.into_iter().zip(positions) {
                let text = texts.get_str(at as usize);
                has_reserved_predicates |= text.starts_with(RESERVED);
                statistics.texts.insert_mut(id, text.into());
            }
        }

        let mut versions = self.versions.clone();
        if built.iter().any(|report| report.has_other_graphs) {
            versions.insert_mut(String::new(), number);
        }
        for (table, triples) in triples {
            versions.insert_mut(statistics.table_name(table), number);
            let known = statistics.tables.get(&table).copied().unwrap_or_default();
            match triples {
                0 => _ = statistics.tables.remove_mut(&table),
                _ => statistics.tables.insert_mut(table, known.scaled_to(triples)),
            }
        }
        let numbering = if self.number == SnapshotId::EMPTY { number } else { self.numbering };
        let deleted = built.iter().map(|report| report.deleted).sum();
        Ok(Self {
            number,
            statistics,
            statements,
            inferred,
            has_reserved_predicates,
            program: self.program.clone(),
            flux: built.iter().flat_map(|report| &report.flux).copied().collect(),
            conforms: false,
            terms: self.terms.after(deleted, built.iter().map(|report| report.text)),
            lease: Rc::new(lease),
            is_committed: Cell::new(false),
            layout_copies: None,
            numbering,
            versions,
        })
    }

    /// This snapshot for a query that must use no copies and no filters, and must not heat any pattern.
    pub(super) fn without_copies(self: &Rc<Self>) -> Rc<Self> {
        if !self.is_committed.get() && self.layout_copies.is_none() {
            return self.clone();
        }
        Rc::new(Self { is_committed: Cell::new(false), layout_copies: None, ..Self::clone(self) })
    }

    /// Whether the default graph has a triple of the predicate with this `text`.
    pub(super) fn has_table(&self, text: &str) -> bool {
        let statistics = &self.statistics;
        self.versions.contains_key(text)
            && statistics.predicates(GraphKind::Default).any(|(id, _)| statistics.texts[&id] == text)
    }

    pub(super) fn has_only_named_graphs(&self) -> bool {
        self.statements > 0 && self.statistics.worker_triples.iter().all(|&own| own == 0)
    }

    /// The warnings of `query`, with any that this version of the data adds.
    pub(super) fn warnings_of(&self, query: &Query) -> Warnings {
        let mut warnings = query.warnings.clone();
        if query.reads_default_graph && self.has_only_named_graphs() {
            warnings.add_message(
                "the default graph is empty, and all data is in named graphs",
                "use GRAPH or FROM, or start with --union-default-graph",
            );
        }
        warnings
    }

    pub(super) fn has_drifted(&self) -> bool {
        self.statistics.drift * MAX_DRIFT > self.statements + self.inferred
    }

    /// Makes the statistics exact.
    pub(super) async fn count(&mut self, node: &Node) -> Result<()> {
        (self.statistics.tables, self.statistics.drift) =
            (statistics::count(node, self.number).await?.into_iter().collect(), 0);
        Ok(())
    }

    /// The statistics by the table's name, which stays valid when terms are renumbered.
    pub(super) fn statistics_by_text(&self) -> BTreeMap<String, [u64; 5]> {
        let entry = |(id, of): (&Id, &PredicateStatistics)| {
            let figures = [of.triples, of.subjects, of.objects, of.subject_degrees, of.object_degrees];
            (self.statistics.table_name(*id), figures)
        };
        self.statistics.tables.iter().map(entry).collect()
    }

    /// The number of literals among the objects of each table that has any, by the table's name.
    pub(super) fn literals_by_text(&self) -> BTreeMap<String, u64> {
        let tables = self.statistics.tables.iter().filter(|(_, of)| of.literals > 0);
        tables.map(|(&id, of)| (self.statistics.table_name(id), of.literals)).collect()
    }

    /// Restores what [`Self::statistics_by_text`] and [`Self::literals_by_text`] gave for the same data under other
    /// ids. If a table is missing there, as those of named graphs are in format 1, a new count is due.
    pub(super) fn adopt(
        &mut self,
        by_text: &BTreeMap<String, [u64; 5]>,
        literals: &BTreeMap<String, u64>,
        drift: u64,
    ) {
        self.statistics.drift = drift;
        for (&id, of) in &self.statistics.tables.clone() {
            let name = self.statistics.table_name(id);
            let literals = literals.get(&name).copied().unwrap_or(0);
            match by_text.get(&name) {
                Some(&[_, subjects, objects, subject_degrees, object_degrees]) => {
                    let adopted = PredicateStatistics {
                        subjects,
                        objects,
                        subject_degrees,
                        object_degrees,
                        literals,
                        ..*of
                    };
                    self.statistics.tables.insert_mut(id, adopted);
                }
                None => self.statistics.drift = drift + self.statements,
            }
        }
    }
}
