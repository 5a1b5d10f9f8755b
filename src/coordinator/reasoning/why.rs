//! Why a triple holds: the queries of the [search](DerivationSearch) for a derivation.

use std::collections::VecDeque;
use std::rc::Rc;

use hashbrown::HashMap;

use super::consistency::triples_of;
use crate::coordinator::snapshot::Snapshot;
use crate::coordinator::{Coordinator, ReadView};
use crate::error::{Error, Result};
use crate::reason::{
    Derivation, DerivationSearch, PARENT, RuleProgram, RuleRole, SAME_AS, SHARES, TextTriple,
};
use crate::sparql::internal::{self, ROOT};
use crate::sparql::{Pattern, Query, Sight, Slot};
use crate::store::GraphKind;

/// The most triples that a search may meet.
const MAX_TRIPLES: usize = 200_000;

struct Explainer<'a> {
    coordinator: &'a Coordinator,
    snapshot: &'a Rc<Snapshot>,
    program: RuleProgram,
}

impl ReadView {
    /// One derivation of `triple`; `None` if queries do not see it in the default graph.
    pub(crate) async fn why(&self, triple: TextTriple) -> Result<Option<Derivation>> {
        let Self { coordinator, snapshot } = self;
        let program = match coordinator.rules() {
            Some(rules) => coordinator.program_of(&rules, snapshot).await?,
            None => RuleProgram::new(&Default::default())?,
        };
        let explainer = Explainer { coordinator, snapshot, program };
        let known = explainer.held(vec![triple.clone()]).await?.pop();
        let by_equality =
            if known.is_none() { explainer.through_representatives(&triple).await? } else { Vec::new() };
        if known.is_none() && by_equality.is_empty() {
            return Ok(None);
        }
        // A few solutions of each rule are nearly always enough, but they may all lead round in circles.
        for (limit, assumes_equalities) in [(2, false), (32, false), (32, true), (u64::MAX, true)] {
            let mut search =
                DerivationSearch::new(triple.clone(), known.as_ref().is_some_and(|known| known.1));
            if !by_equality.is_empty() {
                search.add(&triple, "eq-rep", by_equality.clone());
            }
            while let Some(open) = search.next_open() {
                explainer.expand(&mut search, &open, limit, assumes_equalities).await?;
                if search.len() > MAX_TRIPLES {
                    return Err(Error::limit(format_args!(
                        "the triple holds, but the search for a derivation passed {MAX_TRIPLES} others"
                    )));
                }
            }
            if let Some(derivation) = search.finish() {
                return Ok(Some(derivation));
            }
        }
        Err(Error::internal("the triple is inferred, but has no derivation"))
    }
}

impl Explainer<'_> {
    /// Those of `triples` that the tables have, each with whether it is asserted.
    async fn held(&self, triples: Vec<TextTriple>) -> Result<Vec<(TextTriple, bool)>> {
        let patterns = triples.iter().flat_map(|triple| {
            [GraphKind::Default, GraphKind::Asserted]
                .map(|state| Pattern { state, ..Pattern::of_triple(triple.clone().map(Slot::Text)) })
        });
        let found = self.coordinator.have_matches(self.snapshot, patterns).await?;
        Ok(triples
            .into_iter()
            .zip(found.as_chunks::<2>().0)
            .filter(|(_, found)| found[0])
            .map(|(triple, found)| (triple, found[1]))
            .collect())
    }

    /// The premises for a triple that only the representatives of its terms have; none if they lack it too.
    async fn through_representatives(
        &self,
        [subject, predicate, object]: &TextTriple,
    ) -> Result<Vec<(TextTriple, bool)>> {
        let roots = self.coordinator.representatives([&**subject, object].into(), self.snapshot).await?;
        let root = |name: &String| roots.get(name).unwrap_or(name).clone();
        let mut premises = self.held(vec![[root(subject), predicate.clone(), root(object)]]).await?;
        if !premises.is_empty() {
            let others = [subject, object].into_iter().filter(|name| root(name) != **name);
            premises.extend(others.map(|name| ([name.clone(), ROOT.into(), root(name)], false)));
        }
        Ok(premises)
    }

    /// Adds to `search` up to `limit` ways in which each rule concludes `triple`.
    async fn expand(
        &self,
        search: &mut DerivationSearch,
        triple: &TextTriple,
        limit: u64,
        assumes_equalities: bool,
    ) -> Result<()> {
        if [PARENT, ROOT].contains(&&*triple[1]) {
            let chain =
                if assumes_equalities { Some(Vec::new()) } else { self.chain_of_equalities(triple).await? };
            if let Some(chain) = chain {
                search.add(triple, "eq-trans", self.held(chain).await?);
            }
            return Ok(());
        }
        for rule in self.program.rules().filter(|rule| rule.role != RuleRole::Retraction) {
            for head in 0..rule.rule.heads.len() {
                let Some(body) = rule.rule.derivation(head, triple.each_ref().map(String::as_str)) else {
                    continue;
                };
                for row in self.coordinator.select(rule.rule.premises(body, limit), self.snapshot).await? {
                    let premises = rule.schema_premises(head).into_iter().chain(triples_of(&row)).collect();
                    search.add(triple, &rule.name, self.held(premises).await?);
                    if search.is_proven(triple) {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }

    /// The asserted equalities and the shared keys on a shortest path from the subject to the object, if there is one.
    async fn chain_of_equalities(&self, [from, _, to]: &TextTriple) -> Result<Option<Vec<TextTriple>>> {
        let text = format!(
            "SELECT ?a ?p ?b {{ {} adhash:root/adhash:alias ?a
                {{ GRAPH adhash:asserted {{ ?a owl:sameAs ?b }} BIND(owl:sameAs AS ?p) }}
                UNION {{ ?a ?p ?b FILTER(STRSTARTS(STR(?p), '{}')) }} }}",
            internal::constant(from),
            &SHARES[1..]
        );
        let rows = self.coordinator.select(Query::internal(&text, Sight::Raw)?, self.snapshot).await?;
        let mut neighbours = HashMap::<String, Vec<(String, TextTriple)>>::new();
        for edge in rows.iter().flat_map(|row| triples_of(row)) {
            let far = if edge[1] == SAME_AS { edge[2].clone() } else { edge[1..].join(" ") };
            neighbours.entry(far.clone()).or_default().push((edge[0].clone(), edge.clone()));
            neighbours.entry(edge[0].clone()).or_default().push((far, edge));
        }
        // The search starts at the far end, so that following its steps back gives the chain in its order.
        let (mut steps, mut queue) = (HashMap::<_, _>::from([(to, None)]), VecDeque::from([to]));
        while let Some(vertex) = queue.pop_front() {
            for (next, edge) in neighbours.get(vertex).into_iter().flatten() {
                steps.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    Some((vertex, edge))
                });
            }
        }
        let chain = |first| {
            std::iter::successors(first, |&(vertex, _)| steps[vertex])
                .map(|(_, edge): (_, &TextTriple)| edge.clone())
                .collect()
        };
        Ok(steps.get(from).copied().map(chain))
    }
}
