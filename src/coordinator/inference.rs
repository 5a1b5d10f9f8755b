//! `--infer subclass`: finding the classes below those that a query names. Nothing is added to the data.

use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashMap;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::cluster::SnapshotId;
use crate::error::Result;
use crate::sparql::{Query, SUBCLASS_OF, Sight, Slot};

use crate::term::Texts;

/// The most bytes of text that the cache of subclasses may hold before it is emptied.
const MAX_BYTES: usize = 16 << 20;

/// The subclasses that queries have needed, cached for one snapshot.
#[derive(Default)]
pub(super) struct SubclassCache {
    snapshot: SnapshotId,
    /// Whether the default graph has any `rdfs:subClassOf`.
    exists: bool,
    /// The transitive subclasses, by the class and the graphs of FROM.
    below: HashMap<(String, Vec<Slot>), Arc<Texts>>,
    bytes: usize,
}

impl Coordinator {
    /// Rewrites the `rdf:type` patterns of `query` to match subclasses too, if subclass inference is on.
    pub(super) async fn infer(&self, query: &mut Rc<Query>, snapshot: &Rc<Snapshot>) -> Result<()> {
        if !self.settings.infers_subclasses
            || query.sight != Sight::Entailed
            || !self.hierarchy(snapshot).exists && query.default_graphs.is_empty()
        {
            return Ok(());
        }
        let (query, mut below) = (Rc::make_mut(query), HashMap::new());
        for class in query.classes() {
            let key = (class.clone(), query.default_graphs.clone());
            let known = self.hierarchy(snapshot).below.get(&key).cloned();
            let classes = match known {
                Some(classes) => classes,
                None => Box::pin(self.find_subclasses(key, snapshot)).await?,
            };
            below.insert(class, classes);
        }
        query.infer(&below);
        Ok(())
    }

    fn hierarchy(&self, snapshot: &Snapshot) -> std::cell::RefMut<'_, SubclassCache> {
        let mut hierarchy = self.hierarchy.borrow_mut();
        if hierarchy.snapshot != snapshot.number || hierarchy.bytes > MAX_BYTES {
            let exists = snapshot.has_table(SUBCLASS_OF);
            *hierarchy = SubclassCache { snapshot: snapshot.number, exists, ..SubclassCache::default() };
        }
        hierarchy
    }

    async fn find_subclasses(&self, key: (String, Vec<Slot>), snapshot: &Rc<Snapshot>) -> Result<Arc<Texts>> {
        let mut answer = self.query_on(Query::subclasses_of(&key.0, &key.1), snapshot.clone(), None).await?;
        let mut all = Texts::default();
        while let Some(rows) = answer.next().await? {
            rows.range.clone().flat_map(|row| rows.row(row)).for_each(|text| all.push(text.as_bytes()));
        }
        let (all, mut hierarchy) = (Arc::new(all), self.hierarchy(snapshot));
        hierarchy.bytes += key.0.len()
            + key.1.iter().filter_map(Slot::text).map(str::len).sum::<usize>()
            + all.total_bytes();
        hierarchy.below.insert(key, all.clone());
        Ok(all)
    }
}
