//! Reporting inconsistencies: the solutions of OWL's rules that conclude `false`. Each is a warning of the change that
//! brings it about, since real data has some, and its other conclusions are still of use.

use super::maintenance::Reasoner;
use super::rounds::Firing;
use crate::error::Result;
use crate::reason::{RuleRole, TextTriple, show_triple};
use crate::store::GraphKind;

/// The most inconsistencies that are reported for one instance of a rule.
const MAX_SHOWN: u64 = 3;

/// The triples in a row of [premises](crate::sparql::InferenceRule::premises), without those that it leaves unbound.
pub(super) fn triples_of(row: &[String]) -> impl Iterator<Item = TextTriple> {
    row.as_chunks::<3>().0.iter().filter(|triple| triple.iter().all(|text| !text.is_empty())).cloned()
}

impl Reasoner<'_> {
    pub(super) async fn check_consistency(&mut self) -> Result<()> {
        let is_constraint = |role, _| role == RuleRole::Constraint;
        let mut firings = self
            .rounds
            .variants(&self.evaluated(is_constraint), false, GraphKind::Added, GraphKind::Default)
            .await?;
        firings.extend(self.evaluate(is_constraint).await?);
        for Firing { rule, body, .. } in firings {
            if self.rounds.transaction.warnings.is_full() {
                break;
            }
            let rows = self
                .rounds
                .coordinator()
                .select(rule.rule.premises(body, MAX_SHOWN + 1), self.rounds.snapshot())
                .await?;
            for row in rows.iter().take(MAX_SHOWN as usize) {
                let (mut own, mut shown) = (Vec::from_iter(triples_of(row)), Vec::new());
                own.sort();
                for triple in rule.schema_premises(0).iter().chain(&own).map(show_triple) {
                    shown.extend((!shown.contains(&triple)).then_some(triple));
                }
                let message = format_args!(
                    "the data is inconsistent, by the rule {}: {}",
                    rule.name,
                    shown.join(" . ")
                );
                self.rounds
                    .transaction
                    .warnings
                    .add_message(message, "adhash why shows where an inferred triple comes from");
            }
            if rows.len() as u64 > MAX_SHOWN {
                let message = format_args!("more inconsistencies by the rule {} are left out", rule.name);
                self.rounds.transaction.warnings.add_message(message, "query for the pattern of those above");
            }
        }
        Ok(())
    }
}
