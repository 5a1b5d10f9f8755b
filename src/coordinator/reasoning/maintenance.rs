//! Delete and Rederive (Gupta, Mumick and Subrahmanian), which brings the conclusions up to date with a change.
//!
//! For each stratum, it first *overdeletes* every conclusion that had a derivation from something now gone. It then
//! rederives those that have another, and adds what follows from them and from the new triples. A built-in rule that
//! the ontology gains or loses counts as part of the change, and is evaluated in full.

use std::rc::Rc;

use hashbrown::HashMap;

use super::rounds::{Firing, Rounds};
use crate::coordinator::WriteTransaction;
use crate::coordinator::snapshot::Snapshot;
use crate::error::{Error, ErrorKind, Result};
use crate::reason::{ProgramRule, RuleProgram, RuleRole, Strata};
use crate::sparql::{InferenceRule, UpdateAction};
use crate::store::GraphKind::{self, Added, Before, Frontier, Removed};
use crate::store::ReasoningStep;
use crate::term::text::RESERVED;
use crate::write::Change;

/// The most times that all conclusions are made anew because they have changed the ontology under a negation.
const MAX_PASSES: usize = 8;

pub(super) struct Reasoner<'a> {
    pub(super) rounds: Rounds<'a>,
    pub(super) program: RuleProgram,
    strata: Strata,
    /// The rules that are yet to be evaluated in full, by their address.
    pub(super) unevaluated: HashMap<*const ProgramRule, Rc<ProgramRule>>,
}

impl WriteTransaction {
    /// Brings the conclusions up to date with the step that has led from `before` to the transaction's snapshot.
    pub(in crate::coordinator) async fn reason(&mut self, before: Rc<Snapshot>) -> Result<()> {
        let Some(rules) = self.coordinator.rules() else { return Ok(()) };
        let is_first = before.program.is_none() && before.statements + before.inferred == 0;
        let program = if is_first {
            rules.program.clone()
        } else {
            self.coordinator.program_of(&rules, &before).await?
        };
        let held = before.inferred;
        drop(before);
        let mut reasoner = Reasoner::new(self, program, is_first)?;
        if let Some(predicate) =
            reasoner.rounds.predicates(Added).iter().find(|text| text.starts_with(RESERVED))
        {
            return Err(Error::usage(format_args!(
                "the predicate {predicate} is reserved, in data with rules"
            )));
        }
        reasoner.rounds.tolerated = held;
        reasoner.run().await
    }

    /// Replaces all inferred triples by those of the rules that now hold, if any do.
    pub(in crate::coordinator) async fn reason_anew(&mut self) -> Result<()> {
        let change = Change::begin(&self.coordinator.node, self.start()).await?;
        self.advance(change, Some(ReasoningStep::Begin)).await?;
        let program = self
            .coordinator
            .rules()
            .map_or_else(|| RuleProgram::new(&Default::default()), |rules| Ok(rules.program.clone()))?;
        let mut reasoner = Reasoner::new(self, program, true)?;
        reasoner.retract_all().await?;
        reasoner.run().await
    }
}

impl<'a> Reasoner<'a> {
    /// If `is_first`, the snapshot has none of the conclusions of `program`.
    fn new(transaction: &'a mut WriteTransaction, program: RuleProgram, is_first: bool) -> Result<Self> {
        let (strata, unevaluated) = (Strata::of(&program)?, HashMap::new());
        let mut reasoner = Self { rounds: Rounds::new(transaction), program, strata, unevaluated };
        if is_first {
            reasoner.forget_evaluations();
        }
        Ok(reasoner)
    }

    fn forget_evaluations(&mut self) {
        self.unevaluated = self.program.rules().map(|rule| (Rc::as_ptr(rule), rule.clone())).collect();
    }

    async fn run(mut self) -> Result<()> {
        for pass in 1.. {
            let (first, mut stratum) = (self.program.clone(), 0);
            while stratum <= self.strata.last {
                if pass == 1 {
                    self.overdelete(stratum).await?;
                }
                self.derive(stratum, pass == 1).await?;
                stratum += 1;
            }
            // A rule that the ontology has gained may belong below a negation that has been evaluated already.
            let Some(negating) = self.program.negating_rule().filter(|_| !self.program.has_rules_of(&first))
            else {
                break;
            };
            if pass == MAX_PASSES {
                let message = format_args!(
                    "the rules cannot be stratified: the rule at {} changes the ontology that it depends on",
                    negating.name
                );
                return Err(Error::new(ErrorKind::Unsupported, message));
            }
            self.retract_all().await?;
        }
        self.check_consistency().await?;
        let Self { rounds, program, .. } = self;
        Rc::make_mut(&mut rounds.transaction.snapshot).program = Some(Rc::new(program));
        rounds.end().await
    }

    /// Removes all inferred triples, and starts the deltas anew.
    async fn retract_all(&mut self) -> Result<()> {
        let rule =
            Rc::new(ProgramRule::named(String::new(), InferenceRule::internal("?s ?p ?o", "?s ?p ?o")?));
        let all = self.rounds.whole(vec![rule], GraphKind::Default).await?;
        self.rounds.fire(all, UpdateAction::Retract).await?;
        self.rounds.restart().await?;
        self.forget_evaluations();
        Ok(())
    }

    /// Fills in anew the templates that pass `is_wanted`, if `delta` bears on them. Returns the rules that are
    /// outdated.
    async fn follow_ontology(
        &mut self,
        delta: GraphKind,
        is_wanted: impl Fn(RuleRole) -> bool,
    ) -> Result<Vec<Rc<ProgramRule>>> {
        let all = self.program.templates.clone();
        let wanted = all.iter().enumerate().filter(|(_, template)| is_wanted(template.role));
        let atoms =
            wanted.clone().flat_map(|(at, template)| template.atoms.iter().map(move |atom| (atom, at)));
        let mut templates = self.rounds.matching(delta, atoms).await?;
        templates.extend(wanted.map(|(at, _)| at).filter(|&at| !self.program.is_specialised(at)));
        templates.sort_unstable();
        templates.dedup();
        let changes = self
            .rounds
            .coordinator()
            .specialise(&mut self.program, templates, self.rounds.snapshot())
            .await?;
        if changes.outdated.len() + changes.new.len() > 0 {
            self.unevaluated.extend(changes.new.into_iter().map(|rule| (Rc::as_ptr(&rule), rule)));
            self.strata = Strata::of(&self.program)?;
        }
        Ok(changes.outdated)
    }

    /// The rules that have been evaluated in full, and whose role and stratum pass `test`.
    pub(super) fn evaluated(&self, test: impl Fn(RuleRole, usize) -> bool) -> Vec<&Rc<ProgramRule>> {
        let is_wanted = |rule: &&Rc<ProgramRule>| {
            test(rule.role, self.strata.of_rule(rule)) && !self.unevaluated.contains_key(&Rc::as_ptr(rule))
        };
        self.program.rules().filter(is_wanted).collect()
    }

    /// The firings in full of the other rules that pass `test`, which then count as evaluated.
    pub(super) async fn evaluate(&mut self, test: impl Fn(RuleRole, usize) -> bool) -> Result<Vec<Firing>> {
        if self.unevaluated.is_empty() {
            return Ok(Vec::new());
        }
        let wanted = self.program.rules().filter(|rule| test(rule.role, self.strata.of_rule(rule)));
        let rules = wanted.filter_map(|rule| self.unevaluated.remove(&Rc::as_ptr(rule))).collect();
        self.rounds.whole(rules, GraphKind::Default).await
    }

    /// The variants on `state` for the solutions whose negations the change may have turned.
    async fn turned(&self, rules: &[&Rc<ProgramRule>], state: GraphKind) -> Result<Vec<Firing>> {
        let mut firings = self.rounds.variants(rules, true, Added, state).await?;
        firings.extend(self.rounds.variants(rules, true, Removed, state).await?);
        Ok(firings)
    }

    async fn overdelete(&mut self, stratum: usize) -> Result<()> {
        // What was concluded comes from the rules as they were, whatever the ontology loses meanwhile.
        let rules = Vec::from_iter(
            self.evaluated(|role, own| role != RuleRole::Constraint && own == stratum).into_iter().cloned(),
        );
        let (rules, mut delta) = (Vec::from_iter(&rules), Removed);
        let mut firings = self.turned(&rules, Before).await?;
        loop {
            if !self.rounds.predicates(delta).is_empty() {
                let mut outdated = self.follow_ontology(delta, |_| true).await?;
                outdated.retain(|rule| rule.role != RuleRole::Constraint);
                firings.extend(self.rounds.whole(outdated, Before).await?);
                firings.extend(self.rounds.variants(&rules, false, delta, Before).await?);
            }
            if !self.rounds.fire(std::mem::take(&mut firings), UpdateAction::Retract).await? {
                return Ok(());
            }
            delta = Frontier;
        }
    }

    /// Runs the rules for the schema to their fixed point, so that the others are not made for each of its stages.
    async fn complete_schema(&mut self) -> Result<()> {
        let (is_wanted, mut delta) = (|role, stratum| role == RuleRole::Schema && stratum == 0, Added);
        loop {
            self.follow_ontology(delta, |role| role == RuleRole::Schema).await?;
            let mut firings =
                self.rounds.variants(&self.evaluated(is_wanted), false, delta, GraphKind::Default).await?;
            firings.extend(self.evaluate(is_wanted).await?);
            if !self.rounds.fire(firings, UpdateAction::Infer).await? {
                return Ok(());
            }
            delta = Frontier;
        }
    }

    /// Adds all that the rules of `stratum` conclude. Unless it `follows_ontology` all along, the rules stay as they
    /// are until the end of the last stratum.
    async fn derive(&mut self, stratum: usize, follows_ontology: bool) -> Result<()> {
        let has_schema_first = stratum == 0 && follows_ontology;
        if has_schema_first {
            self.complete_schema().await?;
        }
        let adds = |role| matches!(role, RuleRole::Schema | RuleRole::Data);
        let mut delta = Added;
        loop {
            if follows_ontology {
                self.follow_ontology(delta, |_| true).await?;
            }
            let is_done = |role| role == RuleRole::Schema && has_schema_first && delta == Added;
            let rules = self.evaluated(|role, own| adds(role) && own == stratum && !is_done(role));
            let mut firings = self.rounds.variants(&rules, false, delta, GraphKind::Default).await?;
            if delta == Added {
                firings.extend(self.turned(&rules, GraphKind::Default).await?);
                firings.extend(
                    self.rederivations(&self.evaluated(|role, own| adds(role) && own <= stratum)).await?,
                );
            }
            firings.extend(self.evaluate(|role, own| adds(role) && own <= stratum).await?);
            if !self.rounds.fire(firings, UpdateAction::Infer).await? && !self.join_equal_names().await? {
                break;
            }
            delta = Frontier;
        }
        if !follows_ontology && stratum == self.strata.last {
            let all = (0..self.program.templates.len()).collect();
            self.rounds.coordinator().specialise(&mut self.program, all, self.rounds.snapshot()).await?;
            self.strata = Strata::of(&self.program)?;
        }
        Ok(())
    }

    /// The firings that find which of the removed triples `rules` still conclude.
    async fn rederivations(&self, rules: &[&Rc<ProgramRule>]) -> Result<Vec<Firing>> {
        if self.rounds.predicates(Removed).is_empty() {
            return Ok(Vec::new());
        }
        let heads = rules
            .iter()
            .flat_map(|&rule| rule.rule.heads.iter().enumerate().map(move |(at, head)| (head, (rule, at))));
        let heads = self
            .rounds
            .matching(Removed, heads)
            .await?
            .into_iter()
            .map(|(rule, at)| (rule.clone(), at))
            .collect();
        let firing = |(rule, at): (Rc<ProgramRule>, usize)| Firing {
            body: rule.rule.rederivation(at),
            rule,
            head: Some(at),
        };
        Ok(self.rounds.satisfiable(GraphKind::Default, heads).await?.into_iter().map(firing).collect())
    }
}
