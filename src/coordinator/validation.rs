//! Checking data against [shapes](crate::shacl): all of it on request, and for a commit what that can affect.

use std::rc::Rc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::snapshot::Snapshot;
use super::{Coordinator, ReadView, WriteTransaction};
use crate::cluster::{Meter, SnapshotId};
use crate::error::{Error, ErrorKind, Result};
use crate::io::results::ResultFormat;
use crate::io::{DataSource, ReadOptions};
use crate::partition::distributed_dictionary;
use crate::shacl::{Affected, ChangedTriples, Check, FocusNodes, Shapes, ValidationReport, ValidationResult};
use crate::sparql::{Query, SUBCLASS_OF, Sight, internal};
use crate::store::GraphKind;
use crate::sys::units::HumanCount;
use crate::warning::Warnings;
use crate::write::{Change, ChangeBase};

/// How many shapes are checked at once, and how many constraints of each.
const CONCURRENT_CHECKS: usize = 4;
/// A commit that changes more triples than this, or affects more focus nodes of a shape, is checked on all of them.
const MAX_LISTED: usize = 10_000;
/// The most results of one constraint in the report of a refused commit.
const MAX_REFUSALS: u64 = 1000;
/// How many of those its error message shows.
const MAX_SHOWN: usize = 5;

impl Coordinator {
    /// Reads the shapes in `sources`, from all of their graphs. The workers parse them, into a snapshot of their own.
    pub(crate) async fn read_shapes(
        &self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
    ) -> Result<Rc<Shapes>> {
        let (change, warnings) =
            Change::load(&self.node, ChangeBase::of(SnapshotId::EMPTY), sources, options, &mut ()).await?;
        let snapshot = Snapshot::empty(self.node.workers())
            .after(&self.node, change.build(true, 0, None).await?)
            .await?;
        let rows = self
            .select(Query::internal("SELECT ?s ?p ?o { ?s ?p ?o }", Sight::Raw)?, &Rc::new(snapshot))
            .await?;
        let mut shapes = Shapes::of_triples(rows.into_iter().filter_map(|row| row.try_into().ok()))?;
        shapes.warnings.append(warnings);
        Ok(Rc::new(shapes))
    }

    /// Refuses from now on each commit that leaves data which does not conform to `shapes`.
    pub(crate) fn guard_with(&self, shapes: Rc<Shapes>) {
        self.guard.replace(Some(shapes));
    }

    /// The shapes that guard commits, if any do.
    pub(crate) fn guarding_shapes(&self) -> Option<Rc<Shapes>> {
        self.guard.borrow().clone()
    }

    /// Checks the focus nodes that the `changed` triples can affect, or else all. Each constraint gives up to `limit`
    /// results.
    async fn validate(
        &self,
        shapes: &Shapes,
        snapshot: &Rc<Snapshot>,
        changed: Option<&ChangedTriples>,
        limit: Option<u64>,
    ) -> Result<ValidationReport> {
        let (snapshot, has_hierarchy) = (&snapshot.without_copies(), snapshot.has_table(SUBCLASS_OF));
        let run = async |check: Check<'_>| {
            check.results(self.select(Query { limit, ..check.query.clone() }, snapshot).await?)
        };
        let of_shape = async |at: usize| {
            let nodes = match changed
                .map_or(Ok(Affected::All), |changed| shapes.affected(at, changed, has_hierarchy))?
            {
                Affected::None => return Ok(Vec::new()),
                Affected::Some(query) => Some(
                    self.select(Query { limit: Some(MAX_LISTED as u64 + 1), ..*query }, snapshot)
                        .await?
                        .concat(),
                ),
                Affected::All => self
                    .select(shapes.has_focus_nodes(at, has_hierarchy)?, snapshot)
                    .await?
                    .is_empty()
                    .then(Vec::new),
            };
            let nodes = match &nodes {
                Some(nodes) if nodes.is_empty() => return Ok(Vec::new()),
                Some(nodes) if nodes.len() <= MAX_LISTED => FocusNodes::These(nodes),
                _ => FocusNodes::All,
            };
            let checks = shapes.checks(at, nodes, has_hierarchy)?;
            stream::iter(checks).map(&run).buffer_unordered(CONCURRENT_CHECKS).try_concat().await
        };
        let results: Vec<ValidationResult> = stream::iter(shapes.targeted())
            .map(of_shape)
            .buffer_unordered(CONCURRENT_CHECKS)
            .try_concat()
            .await?;
        Ok(ValidationReport::new(results))
    }
}

impl ReadView {
    pub(crate) async fn validate(&self, shapes: &Shapes) -> Result<(ValidationReport, Warnings)> {
        let mut warnings = shapes.warnings.clone();
        if self.snapshot.has_only_named_graphs() {
            warnings.add_message(
                "the default graph is empty, and named graphs are not validated",
                "start with --union-default-graph",
            );
        }
        Ok((self.coordinator.validate(shapes, &self.snapshot, None, None).await?, warnings))
    }
}

impl WriteTransaction {
    /// Fails if the transaction's data does not conform to the shapes that guard it.
    pub(super) async fn check_shapes(&mut self) -> Result<()> {
        let Some(shapes) =
            self.coordinator.guarding_shapes().filter(|_| self.has_changed() && !self.snapshot.conforms)
        else {
            return Ok(());
        };
        let changed = self.changed_triples().await?;
        let report = Box::pin(self.coordinator.validate(
            &shapes,
            &self.snapshot,
            changed.as_ref(),
            Some(MAX_REFUSALS),
        ))
        .await?;
        if !report.conforms() {
            return Err(refusal(&report)?);
        }
        Rc::make_mut(&mut self.snapshot).conforms = true;
        Ok(())
    }

    /// What the transaction has changed in the default graph; `None` if all of the data must be checked.
    async fn changed_triples(&self) -> Result<Option<ChangedTriples>> {
        // A triple of a representative stands for those of all its names.
        let has_aliases = self.snapshot.versions.contains_key(internal::ROOT);
        let is_enough = self.has_conforming_base && self.delta.touched.is_some() && !has_aliases;
        let Some(listed) =
            self.delta.listed.as_ref().filter(|listed| is_enough && listed.len() <= MAX_LISTED)
        else {
            return Ok(None);
        };
        let rows = listed.keys().filter(|row| GraphKind::of_table(row[1]).0 == GraphKind::Default);
        let (ids, mut changed) =
            (Vec::from_iter(rows.flat_map(|row| &row[..3]).copied()), ChangedTriples::new());
        let (texts, positions) = distributed_dictionary::fetch_stored(
            &self.coordinator.node,
            self.snapshot.number,
            &ids,
            &Meter::default(),
        )
        .await?;
        for triple in positions.as_chunks::<3>().0 {
            let [subject, predicate, object] = triple.map(|at| texts.get_str(at as usize).to_owned());
            changed.entry(predicate).or_default().push([subject, object]);
        }
        // With subclass inference, any pattern for a type reads the hierarchy.
        Ok(Some(changed).filter(|changed| {
            !(self.coordinator.settings.infers_subclasses && changed.contains_key(SUBCLASS_OF))
        }))
    }
}

fn refusal(report: &ValidationReport) -> Result<Error> {
    let (results, mut turtle) = (report.results(), Vec::new());
    report.write(ResultFormat::Turtle, &mut turtle)?;
    let mut message = String::from("the data would not conform to the shapes, so nothing has been changed");
    message.extend(results.iter().take(MAX_SHOWN).map(|result| format!("\n  {result}")));
    if results.len() > MAX_SHOWN {
        message += &format!("\n  and at least {} more", HumanCount((results.len() - MAX_SHOWN) as u64));
    }
    Ok(Error::new(ErrorKind::Invalid, message).with_report(String::from_utf8_lossy(&turtle).into()))
}
