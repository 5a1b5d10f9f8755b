//! One round of rules: finding those that a change can fire, running them side by side, and building the next snapshot.

use std::rc::Rc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use hashbrown::{HashMap, HashSet};

use crate::cluster::Meter;
use crate::coordinator::snapshot::Snapshot;
use crate::coordinator::{Coordinator, WriteTransaction};
use crate::error::{Error, ErrorKind, Result};
use crate::exec::cardinality::CountMatches;
use crate::reason::ProgramRule;
use crate::sparql::{InferenceRule, Pattern, Query, Slot, UpdateAction, Var};
use crate::store::{GraphKind, ReasoningStep};
use crate::sys::units::HumanCount;
use crate::write::staging::OUT_OF_ROOM;
use crate::write::{Change, ChangeBase, Sign, journal};

/// How many rules run at once.
pub(super) const CONCURRENT_RULES: usize = 8;
const LOG_INTERVAL: Duration = Duration::from_secs(5);
/// By default, there may be this many inferred triples, and this many more for each asserted one.
const DEFAULT_INFERRED: [u64; 2] = [10_000_000, 20];
/// A round may conclude this many times the triples that the limit leaves room for, since several rules may conclude
/// one.
const MAX_REPEATS: u64 = 16;

/// A query that evaluates a rule, and which of its heads it is for; `None` for all.
pub(super) struct Firing {
    pub(super) rule: Rc<ProgramRule>,
    pub(super) body: Query,
    pub(super) head: Option<usize>,
}

/// The rounds that follow one change.
pub(super) struct Rounds<'a> {
    pub(super) transaction: &'a mut WriteTransaction,
    /// The predicates that have triples in [`GraphKind::Removed`], in `Added` and in `Frontier`.
    changed: [HashSet<String>; 3],
    count: u64,
    /// The inferred triples that there were before the change, which may stay even if they pass the limit.
    pub(super) tolerated: u64,

    /// How many new triples each rule has concluded, by its name.
    concluded: HashMap<String, u64>,
    last_log: Instant,
}

impl Coordinator {
    /// For each of `patterns`, whether it may have a match in `snapshot`. That is exact unless it repeats a variable.
    pub(super) async fn have_matches(
        &self,
        snapshot: &Snapshot,
        patterns: impl Iterator<Item = Pattern>,
    ) -> Result<Vec<bool>> {
        let (mut numbers, mut distinct) = (HashMap::new(), Vec::new());
        let number = |mut pattern: Pattern| {
            let variables = pattern.slots_mut().zip(0..).filter(|(slot, _)| slot.variable().is_some());
            variables.for_each(|(slot, at)| *slot = Slot::Variable(Var(at)));
            *numbers.entry((Vec::from_iter(pattern.slots().cloned()), pattern.state)).or_insert_with(|| {
                distinct.push(pattern);
                distinct.len() - 1
            })
        };
        let positions = Vec::from_iter(patterns.map(number));
        if positions.is_empty() {
            return Ok(Vec::new());
        }
        let request = CountMatches { snapshot: snapshot.number, patterns: distinct };
        let shares = self.node.ask_all(&request, &Meter::default()).await?;
        Ok(positions.into_iter().map(|at| shares.iter().any(|share| share[at].1.matches > 0.0)).collect())
    }
}

impl<'a> Rounds<'a> {
    /// Follows the snapshot that the transaction has just built as [`ReasoningStep::Begin`].
    pub(super) fn new(transaction: &'a mut WriteTransaction) -> Self {
        let (changed, concluded) = Default::default();
        let mut rounds =
            Self { transaction, changed, count: 0, tolerated: 0, concluded, last_log: Instant::now() };
        rounds.note_flux();
        rounds
    }

    pub(super) fn coordinator(&self) -> &Coordinator {
        &self.transaction.coordinator
    }

    pub(super) fn snapshot(&self) -> &Rc<Snapshot> {
        &self.transaction.snapshot
    }

    fn note_flux(&mut self) {
        let Snapshot { flux, statistics, .. } = &*self.transaction.snapshot;
        self.changed[2].clear();
        for (predicate, counts) in flux.iter() {
            for at in (0..2).filter(|&at| counts[at] > 0).chain([2]) {
                self.changed[at].insert(statistics.texts[predicate].clone());
            }
        }
    }

    /// The predicates that have triples in `delta`.
    pub(super) fn predicates(&self, delta: GraphKind) -> &HashSet<String> {
        &self.changed[delta as usize - GraphKind::Removed as usize]
    }

    /// The `items` whose pattern has a match in `delta`.
    pub(super) async fn matching<'p, T>(
        &self,
        delta: GraphKind,
        items: impl Iterator<Item = (&'p Pattern, T)>,
    ) -> Result<Vec<T>> {
        let predicates = self.predicates(delta);
        let is_touched = |pattern: &Pattern| {
            pattern.predicate.text().map_or(!predicates.is_empty(), |text| predicates.contains(text))
        };
        let is_open = |pattern: &Pattern| pattern.subject.variable().and(pattern.object.variable()).is_some();
        let (sure, unsure): (Vec<_>, Vec<_>) =
            items.filter(|item| is_touched(item.0)).partition(|item| is_open(item.0));
        let patterns = unsure.iter().map(|item| Pattern { state: delta, ..item.0.clone() });
        let found = self.coordinator().have_matches(self.snapshot(), patterns).await?;
        let unsure = unsure.into_iter().zip(found).filter(|(_, is_found)| *is_found).map(|(item, _)| item);
        Ok(sure.into_iter().chain(unsure).map(|item| item.1).collect())
    }

    /// The `items` whose rule may have a solution on `state`. A few are not worth the round trip, and all stay.
    pub(super) async fn satisfiable<T>(
        &self,
        state: GraphKind,
        mut items: Vec<(Rc<ProgramRule>, T)>,
    ) -> Result<Vec<(Rc<ProgramRule>, T)>> {
        if items.len() > CONCURRENT_RULES {
            let atoms = |rule: &InferenceRule| if rule.is_conjunctive { rule.atoms.len() } else { 0 };
            let all = items.iter().flat_map(|(rule, _)| &rule.rule.atoms[..atoms(&rule.rule)]);
            let patterns = all.map(|atom| Pattern { state, ..atom.pattern.clone() });
            let mut found = self.coordinator().have_matches(self.snapshot(), patterns).await?.into_iter();
            items.retain(|(rule, _)| {
                found.by_ref().take(atoms(&rule.rule)).filter(|is_found| !is_found).count() == 0
            });
        }
        Ok(items)
    }

    /// The variants of `rules` on `state`, for their atoms that are negated or are not, and have a match in `delta`.
    pub(super) async fn variants(
        &self,
        rules: &[&Rc<ProgramRule>],
        are_negated: bool,
        delta: GraphKind,
        state: GraphKind,
    ) -> Result<Vec<Firing>> {
        let atoms = rules.iter().flat_map(|&rule| {
            let own =
                rule.rule.atoms.iter().enumerate().filter(move |(_, atom)| atom.is_negated == are_negated);
            own.map(move |(at, atom)| (&atom.pattern, (rule, at)))
        });
        let fired =
            self.matching(delta, atoms).await?.into_iter().map(|(rule, at)| (rule.clone(), at)).collect();
        let firing = |(rule, at): (Rc<ProgramRule>, usize)| Firing {
            body: rule.rule.variant(at, delta, state),
            rule,
            head: None,
        };
        Ok(self.satisfiable(state, fired).await?.into_iter().map(firing).collect())
    }

    /// The firings of `rules` on all of `state`.
    pub(super) async fn whole(&self, rules: Vec<Rc<ProgramRule>>, state: GraphKind) -> Result<Vec<Firing>> {
        let rules = self.satisfiable(state, rules.into_iter().map(|rule| (rule, ())).collect()).await?;
        Ok(rules
            .into_iter()
            .map(|(rule, ())| Firing { body: rule.rule.body_on(state), rule, head: None })
            .collect())
    }

    fn max_inferred(&self) -> u64 {
        let by_default = DEFAULT_INFERRED[0] + DEFAULT_INFERRED[1] * self.snapshot().statements;
        self.coordinator().settings.reasoning.inferred.unwrap_or(by_default).max(self.tolerated)
    }

    async fn begin(&self, max_staged: u64) -> Result<Change> {
        let base = ChangeBase { measures_garbage: false, max_staged, ..self.transaction.start() };
        Change::begin(&self.coordinator().node, base).await
    }

    /// Infers or retracts all that `firings` conclude. Returns whether that has changed anything.
    pub(super) async fn fire(&mut self, firings: Vec<Firing>, action: UpdateAction) -> Result<bool> {
        if firings.is_empty() {
            return Ok(false);
        }
        let room = self.max_inferred().saturating_sub(self.snapshot().inferred).saturating_mul(MAX_REPEATS);
        let change = self.begin(if matches!(action, UpdateAction::Infer) { room } else { u64::MAX }).await?;
        let (coordinator, snapshot) = (self.transaction.coordinator.clone(), self.snapshot().clone());
        let queries = firings.iter().flat_map(|Firing { rule, body, head }| {
            let heads = head.map_or(&rule.rule.heads[..], |at| &rule.rule.heads[at..=at]);
            InferenceRule::updates(body.clone(), heads, action).map(move |query| (rule, query))
        });
        let (coordinator, snapshot, number) = (&coordinator, &snapshot, change.number);
        let run = |(rule, query)| async move {
            (rule, coordinator.stage_rows(query, snapshot.clone(), number).await.map(|(rows, _)| rows))
        };
        let (mut outcomes, mut staged) =
            (stream::iter(queries).map(run).buffer_unordered(CONCURRENT_RULES), 0);
        while let Some((rule, outcome)) = outcomes.next().await {
            let rule: &Rc<ProgramRule> = rule;
            let count = outcome.map_err(|error| self.blame(&rule.name, error))?;
            *self.concluded.entry_ref(&rule.name).or_default() += count;
            staged += count;
            self.log_progress();
        }
        if staged > 0 {
            self.end_round(change).await?;
        }
        Ok(staged > 0)
    }

    /// Removes and adds inferred triples, which are given as journal lines, as one round.
    pub(super) async fn change_lines(&mut self, lines: [Vec<u8>; 2]) -> Result<()> {
        let change = self.begin(u64::MAX).await?;
        for (sign, lines) in [Sign::Remove, Sign::Add].into_iter().zip(&lines) {
            change.stage_lines(sign, journal::lines(lines)).await?;
        }
        self.end_round(change).await
    }

    async fn end_round(&mut self, change: Change) -> Result<()> {
        self.transaction.advance(change, Some(ReasoningStep::Round)).await?;
        self.note_flux();
        self.count += 1;
        let max_rounds = self.coordinator().settings.reasoning.rounds;
        if self.snapshot().inferred > self.max_inferred() {
            return Err(self.too_many(self.busiest()));
        } else if self.count > max_rounds {
            let (rounds, busiest) = (HumanCount(max_rounds), self.busiest());
            return Err(Error::limit(format_args!(
                "the rules have not ended after {rounds} rounds; the busiest is {busiest}"
            ))
            .with_help("nothing has been changed; bound that rule with a FILTER, or raise --max-rounds"));
        }
        Ok(())
    }

    /// Starts the deltas anew, from the present snapshot.
    pub(super) async fn restart(&mut self) -> Result<()> {
        let change = self.begin(0).await?;
        (self.changed, self.concluded) = Default::default();
        self.transaction.advance(change, Some(ReasoningStep::Begin)).await
    }

    /// Drops the deltas, and merges what the rounds have added.
    pub(super) async fn end(self) -> Result<()> {
        let change = self.begin(0).await?;
        self.transaction.advance(change, Some(ReasoningStep::End)).await
    }

    fn busiest(&self) -> &str {
        self.concluded.iter().max_by_key(|(name, count)| (*count, *name)).map_or("", |(name, _)| name)
    }

    fn too_many(&self, busiest: &str) -> Error {
        let limit = HumanCount(self.max_inferred());
        Error::limit(format_args!(
            "the rules infer more than the limit of {limit} triples; the busiest is {busiest}"
        ))
        .with_help("nothing has been changed; narrow that rule, or raise --max-inferred")
    }

    /// The `error` of a rule's query, with the rule's name.
    fn blame(&self, rule: &str, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Limit if error.message() == OUT_OF_ROOM => self.too_many(rule),
            ErrorKind::Limit | ErrorKind::Timeout => error.in_source(format_args!("the rule {rule}")),
            _ => error,
        }
    }

    fn log_progress(&mut self) {
        if self.last_log.elapsed() >= LOG_INTERVAL {
            self.last_log = Instant::now();
            let (round, inferred) = (self.count + 1, HumanCount(self.snapshot().inferred));
            log::info!(
                "reasoning: round {round}, {inferred} inferred triples; the busiest rule is {}",
                self.busiest()
            );
        }
    }
}
