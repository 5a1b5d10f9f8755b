//! Keeping the conclusions of [rules](crate::reason) up to date. Every rule runs as a query, on the workers.
//!
//! - `maintenance` follows each step of a transaction by Delete and Rederive, semi-naively and stratum by stratum.
//! - `rounds` runs one round of rules, within the limits, and `ontology` fills in the built-in rules from the data.
//! - `equality` joins the names of `owl:sameAs`, and `consistency` reports what the ontology forbids.
//! - `sight` decides what a query sees of all that, and `why` explains a triple.

mod consistency;
mod equality;
mod maintenance;
mod ontology;
mod rounds;
mod sight;
mod why;

use std::rc::Rc;

use super::Coordinator;
use crate::error::{Error, Result};
use crate::reason::{RuleProgram, RuleSource};
use crate::write::storage::CheckpointSummary;

/// What stops rules that explode, or never end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReasoningLimits {
    /// The most inferred triples; `None` for a limit that goes with the asserted ones.
    pub(crate) inferred: Option<u64>,
    /// The most rounds for one change.
    pub(crate) rounds: u64,
}

impl Default for ReasoningLimits {
    fn default() -> Self {
        Self { inferred: None, rounds: 10_000 }
    }
}

/// The rules of an engine.
pub(super) struct ChosenRules {
    pub(super) source: RuleSource,
    /// The program for no ontology.
    program: RuleProgram,
}

impl Coordinator {
    /// Sets the rules for all data that is opened or loaded from now on. An empty `source` drops those of a store.
    pub(crate) fn choose_rules(&self, source: RuleSource) -> Result<()> {
        let program = RuleProgram::new(&source)?;
        self.rules.replace(Some(Rc::new(ChosenRules { source, program })));
        Ok(())
    }

    /// The rules, if there are any.
    pub(super) fn rules(&self) -> Option<Rc<ChosenRules>> {
        self.rules.borrow().clone().filter(|rules| !rules.source.is_empty())
    }

    /// Whether queries see every named graph in the default graph too, as they do if there are rules.
    pub(crate) fn unites_graphs(&self) -> bool {
        self.settings.union_default_graph || self.rules().is_some()
    }

    /// Whether the inferred triples of a checkpoint are those of the rules that now hold.
    pub(super) fn has_rules_of(&self, summary: &CheckpointSummary) -> bool {
        self.rules
            .borrow()
            .as_ref()
            .is_none_or(|chosen| chosen.source.is_stored_as(summary.infer.as_deref(), &summary.rules))
    }

    /// Takes the rules of a store, unless others were chosen. Returns whether its inferred triples are those of the
    /// rules that now hold.
    pub(super) fn adopt_rules(&self, summary: &CheckpointSummary) -> Result<bool> {
        if self.rules.borrow().is_some() {
            return Ok(self.has_rules_of(summary));
        }
        let entailment = summary.infer.as_deref().map(str::parse).transpose();
        let entailment = entailment.map_err(|error: Error| error.with_help("use a newer adhash"))?;
        self.choose_rules(RuleSource { entailment, files: summary.rules.clone() }).map(|()| true)
    }
}
