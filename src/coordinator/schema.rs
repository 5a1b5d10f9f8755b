//! DiploCloud's templates, for the planner and for `stats --templates`. The field names are those of the JSON form.

use std::rc::Rc;

use hashbrown::HashMap;
use serde::Serialize;

use super::Coordinator;
use super::snapshot::Snapshot;
use crate::cluster::Meter;
use crate::error::Result;
use crate::locality::diplocloud::templates::{TemplateCatalog, TripleTemplate, VertexType};
use crate::sparql::{Pattern, Query};
use crate::store::GraphKind;
use crate::term::Id;

/// The vertex types and the templates of the data, each with the commonest first.
#[derive(Debug, Serialize)]
pub(crate) struct Schema {
    pub(crate) types: Vec<TypeRow>,
    pub(crate) templates: Vec<TemplateRow>,
}

#[derive(Debug, Serialize)]
pub(crate) struct TypeRow {
    pub(crate) classes: Vec<String>,
    pub(crate) instances: u64,
}

/// One template. Each of its two types is a list of classes or a datatype; `None` is the wildcard.
#[derive(Debug, Serialize)]
pub(crate) struct TemplateRow {
    pub(crate) subject_type: Option<Vec<String>>,
    pub(crate) predicate: String,
    pub(crate) object_type: Option<Vec<String>>,
    pub(crate) triples: u64,
    pub(crate) subjects: u64,
    pub(crate) objects: u64,
}

impl Coordinator {
    /// The exact templates of `snapshot`, which are counted over all of the data unless they are cached.
    pub(super) async fn templates(&self, snapshot: &Snapshot) -> Result<Rc<TemplateCatalog>> {
        self.template_cache.exact(snapshot.number, &Meter::default()).await
    }

    /// Corrects the estimates of `query` by the cached templates, and returns whether templates apply to it at all.
    pub(super) fn refine(&self, query: &mut Query, ids: &HashMap<String, Id>) -> bool {
        let (mut bgps, mut marks) = (Vec::new(), (0..u32::BITS).map(|bit| 1 << bit));
        query.root.bgps_mut(&mut bgps);
        let are_current =
            |patterns: &[Pattern]| patterns.iter().all(|pattern| pattern.state == GraphKind::Default);
        bgps.retain(|bgp| TemplateCatalog::apply_to(&bgp.patterns) && are_current(&bgp.patterns));
        if let Some(templates) = self.template_cache.known() {
            for bgp in &mut bgps {
                templates.refine(&bgp.patterns, &mut bgp.estimates, ids, &mut marks);
            }
        }
        !bgps.is_empty()
    }

    /// Waits for templates that are being counted in the background, and returns what that took in seconds and bytes.
    pub(crate) async fn settle_templates(&self) -> (f64, u64) {
        self.template_cache.settle().await
    }

    pub(crate) async fn schema(&self) -> Result<Schema> {
        let snapshot = self.snapshot();
        let templates = self.templates(&snapshot).await?;
        let bare = |text: &String| {
            text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text).to_owned()
        };
        let names = |of: VertexType| {
            let texts = templates.types.get(&of).map_or(&[][..], |entry| &entry.names);
            let mut names: Vec<String> = texts.iter().map(bare).collect();
            names.sort();
            (of != VertexType::ANY).then_some(names)
        };
        let mut types = Vec::new();
        for (&of, entry) in templates.types.iter().filter(|(_, entry)| entry.instances > 0) {
            types.extend(names(of).map(|classes| TypeRow { classes, instances: entry.instances }));
        }
        types.sort_by(|a, b| b.instances.cmp(&a.instances).then_with(|| a.classes.cmp(&b.classes)));
        let row =
            |&TripleTemplate { subject, predicate, object, triples, subjects, objects }: &TripleTemplate| {
                TemplateRow {
                    subject_type: names(subject),
                    predicate: bare(&snapshot.statistics.texts[&predicate]),
                    object_type: names(object),
                    triples,
                    subjects,
                    objects,
                }
            };
        let mut rows: Vec<TemplateRow> = templates.all.iter().map(row).collect();
        rows.sort_by(|a, b| {
            let [ours, theirs] = [a, b].map(|row| (&row.subject_type, &row.predicate, &row.object_type));
            b.triples.cmp(&a.triples).then(ours.cmp(&theirs))
        });
        Ok(Schema { types, templates: rows })
    }
}
