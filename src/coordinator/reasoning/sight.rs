//! What a query [sees](Sight) of the default graph, where that has inferred triples.

use std::collections::BTreeSet;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::coordinator::Coordinator;
use crate::coordinator::planning::Planning;
use crate::coordinator::snapshot::Snapshot;
use crate::error::Result;
use crate::sparql::{Pattern, Query, Sight, Slot, internal};
use crate::store::GraphKind;

impl Coordinator {
    /// Fits the query to the inferred triples of its snapshot.
    pub(in crate::coordinator) async fn apply_sight(
        &self,
        Planning { query, snapshot, .. }: &mut Planning,
    ) -> Result<()> {
        match query.sight {
            Sight::Entailed | Sight::Asserted if snapshot.inferred == 0 => {}
            Sight::Entailed if snapshot.has_table(internal::ALIAS) => {
                let query = Rc::make_mut(query);
                query.sight = Sight::WithAliases;
                Box::pin(self.name_representatives(query, snapshot)).await?;
            }
            Sight::Entailed if snapshot.has_reserved_predicates => {
                Rc::make_mut(query).sight = Sight::WithoutReserved
            }
            Sight::Entailed => {}
            sight => {
                if sight == Sight::Asserted {
                    let (query, hide) = (Rc::make_mut(query), |pattern: &mut Pattern| {
                        if pattern.reads_default_graph() {
                            pattern.state = GraphKind::Asserted;
                        }
                    });
                    query.patterns_mut().for_each(hide);
                    query.root.vertex_patterns_mut().into_iter().for_each(hide);
                }
                *snapshot = snapshot.without_copies();
            }
        }
        Ok(())
    }

    /// Replaces each subject and object that `query` names by its representative.
    async fn name_representatives(&self, query: &mut Query, snapshot: &Rc<Snapshot>) -> Result<()> {
        let patterns = query.patterns_mut().filter(|pattern| pattern.reads_default_graph());
        let slots = Vec::from_iter(patterns.flat_map(|pattern| [&mut pattern.subject, &mut pattern.object]));
        let roots =
            self.representatives(slots.iter().filter_map(|slot| slot.text()).collect(), snapshot).await?;
        for slot in slots {
            if let Some(root) = slot.text().and_then(|text| roots.get(text)) {
                *slot = Slot::Text(root.clone());
            }
        }
        Ok(())
    }

    /// The representative of each of `terms` that has one.
    pub(super) async fn representatives(
        &self,
        mut terms: BTreeSet<&str>,
        snapshot: &Rc<Snapshot>,
    ) -> Result<HashMap<String, String>> {
        terms.retain(|text| !text.starts_with('"'));
        if terms.is_empty() {
            return Ok(HashMap::new());
        }
        let text =
            format!("SELECT ?name ?root {{ {} ?name adhash:root ?root }}", internal::values("?name", terms));
        let rows = self.select(Query::internal(&text, Sight::Raw)?, snapshot).await?;
        Ok(rows.into_iter().map(|row| (row[0].clone(), row[1].clone())).collect())
    }
}
