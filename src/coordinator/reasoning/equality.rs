//! Joining the names that `owl:sameAs` gives one individual under a representative.
//!
//! The workers find the equalities that join different representatives, and only those come to the coordinator. The
//! smaller tree goes under the root of the larger, so a triple is copied up at most a logarithmic number of times.

use std::cmp::Reverse;

use hashbrown::HashMap;

use super::maintenance::Reasoner;
use crate::error::{Error, ErrorKind, Result};
use crate::reason::{PARENT, SAME_AS, SHARES, UnionFind};
use crate::sparql::internal::{self, ALIAS, ROOT};
use crate::sparql::{Query, Sight};
use crate::store::GraphKind;
use crate::write::{Sign, journal};

/// The most terms in one query's VALUES.
const TERMS_PER_QUERY: usize = 20_000;
/// What a name that is no representative has as its alias.
const NO_ALIAS: &str = "\"false\"^^<http://www.w3.org/2001/XMLSchema#boolean>";

/// A pattern for the triples `?a predicate ?b` that are new, or whose subject's tree has been taken apart.
fn unjoined(predicate: &str) -> String {
    format!(
        "{{ GRAPH adhash:added {{ ?a {predicate} ?b }} }} \
         UNION {{ GRAPH adhash:removed {{ ?a adhash:root ?old }} ?a {predicate} ?b }}"
    )
}

/// What binds `?{name}_root` to the representative of `?{name}`.
fn with_root(name: &str) -> String {
    format!(
        "OPTIONAL {{ ?{name} adhash:root ?{name}_known }} BIND(COALESCE(?{name}_known, ?{name}) AS ?{name}_root)"
    )
}

impl Reasoner<'_> {
    async fn select(&self, text: &str) -> Result<Vec<Vec<String>>> {
        self.rounds.coordinator().select(Query::internal(text, Sight::Raw)?, self.rounds.snapshot()).await
    }

    /// The rows of the query that `text` makes from a VALUES clause for `?root`, for all of `roots`.
    async fn select_for(
        &self,
        roots: &[&String],
        text: impl Fn(String) -> String,
    ) -> Result<Vec<Vec<String>>> {
        let mut rows = Vec::new();
        for some in roots.chunks(TERMS_PER_QUERY) {
            rows.extend(self.select(&text(internal::values("?root", some))).await?);
        }
        Ok(rows)
    }

    /// The sets of representatives that have turned out to be one individual.
    async fn equal_roots(&self) -> Result<Vec<Vec<String>>> {
        let mut predicates = Vec::from_iter(self.rounds.predicates(GraphKind::Added).iter());
        if self.rounds.predicates(GraphKind::Removed).contains(ROOT) {
            predicates = self.rounds.snapshot().statistics.texts.values().collect();
        }
        let (mut sets, [a_root, b_root]) = (UnionFind::default(), ["a", "b"].map(with_root));
        for predicate in predicates {
            if predicate == SAME_AS {
                let pattern = format!(
                    "{} FILTER(!isLiteral(?b)) {a_root} {b_root} FILTER(!sameTerm(?a_root, ?b_root))",
                    unjoined(predicate)
                );
                let rows = self.select(&format!("SELECT DISTINCT ?a_root ?b_root {{ {pattern} }}")).await?;
                rows.iter().for_each(|row| sets.join(&row[0], &row[1]));
            } else if predicate.starts_with(SHARES) {
                let pattern = format!(
                    "{{ SELECT DISTINCT ?b {{ {} }} }} ?a {predicate} ?b {a_root}",
                    unjoined(predicate)
                );
                let (rows, mut first) = (
                    self.select(&format!("SELECT DISTINCT ?b ?a_root {{ {pattern} }}")).await?,
                    HashMap::new(),
                );
                rows.iter().for_each(|row| sets.join(first.entry(&row[0]).or_insert(&row[1]), &row[1]));
            }
        }
        Ok(sets.into_sets())
    }

    /// Joins the trees of names that are equal, as one round. Returns whether there were any.
    pub(super) async fn join_equal_names(&mut self) -> Result<bool> {
        let mut sets = if self.program.has_equality { self.equal_roots().await? } else { Vec::new() };
        let Some(example) = sets.first() else { return Ok(false) };
        if let Some(rule) = self.program.negating_rule() {
            let message = format!(
                "the rules cannot be stratified: owl:sameAs, as between {} and {}, can change what the rule at {} negates",
                example[0], example[1], rule.name
            );
            return Err(Error::new(ErrorKind::Unsupported, message)
                .with_help("use negation with --infer rdfs, or on data without equalities"));
        }
        let count = |roots| {
            format!(
                "SELECT ?root (STR(COUNT(*)) AS ?size) {{ {roots} ?root adhash:alias ?name }} GROUP BY ?root"
            )
        };
        let sizes = self.select_for(&Vec::from_iter(sets.iter().flatten()), count).await?;
        let sizes: HashMap<&String, u64> =
            sizes.iter().map(|row| (&row[0], row[1].trim_matches('"').parse().unwrap_or(0))).collect();
        for set in &mut sets {
            // An IRI comes first, as a blank node cannot be a predicate.
            set.sort_by_cached_key(|root| {
                (root.starts_with('_'), Reverse(sizes.get(root).copied()), root.clone())
            });
        }
        let losers =
            Vec::from_iter(sets.iter().flat_map(|set| &set[1..]).filter(|root| sizes.contains_key(root)));
        let rows = self
            .select_for(&losers, |roots| format!("SELECT ?root ?name {{ {roots} ?root adhash:alias ?name }}"))
            .await?;
        let mut names = HashMap::<&String, Vec<&String>>::new();
        rows.iter().for_each(|row| names.entry(&row[0]).or_default().push(&row[1]));

        let mut lines = [Vec::new(), Vec::new()];
        let mut write = |sign: Sign, [subject, predicate, object]: [&str; 3]| {
            journal::write_line(
                sign,
                [subject.as_bytes(), predicate.as_bytes(), object.as_bytes(), journal::INFERRED],
                &mut lines[sign as usize],
            );
        };
        for (winner, losers) in sets.iter().filter_map(|set| set.split_first()) {
            write(Sign::Add, [winner, ROOT, winner]);
            write(Sign::Add, [winner, ALIAS, winner]);
            for loser in losers {
                write(Sign::Add, [loser, PARENT, winner]);
                write(Sign::Add, [loser, ALIAS, NO_ALIAS]);
                for name in names.remove(loser).unwrap_or_else(|| vec![loser]) {
                    for (sign, root) in [(Sign::Remove, loser), (Sign::Add, winner)] {
                        write(sign, [name, ROOT, root]);
                        write(sign, [root, ALIAS, name]);
                    }
                }
            }
        }
        self.rounds.change_lines(lines).await.map(|()| true)
    }
}
