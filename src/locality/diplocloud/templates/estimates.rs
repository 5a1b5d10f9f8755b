//! Correcting the planner's cardinality estimates by templates.
//!
//! The planner assumes containment: the smaller side of a join is a subset of the larger. So it expects every professor
//! to be a member of something, if more things are members than professors. Templates know which fraction of a
//! predicate's triples has a class at either end, and each such fraction becomes a factor on the estimate.

use hashbrown::HashMap;

use super::{TemplateCatalog, VertexType};
use crate::sparql::{Correction, Estimate, Pattern, Var};
use crate::term::Id;
use crate::term::text::RDF_TYPE;

/// Templates are ignored for a class if their count of its instances is off by this factor or more.
const MAX_ERROR: f64 = 2.0;

/// The variable and the class of a pattern of the form `?x rdf:type <class>`.
fn typing(pattern: &Pattern) -> Option<(Var, &str)> {
    (pattern.predicate.text() == Some(RDF_TYPE))
        .then(|| pattern.subject.variable().zip(pattern.object.text()))?
}

/// The predicate and the variables at both ends of a pattern that templates describe, other than `?x rdf:type <class>`.
fn edge(pattern: &Pattern) -> Option<(&str, [Option<Var>; 2])> {
    let is_edge = !pattern.repeats_a_variable() && typing(pattern).is_none();
    let predicate = pattern.predicate.text().filter(|_| is_edge)?;
    Some((predicate, [pattern.subject.variable(), pattern.object.variable()]))
}

/// The rarest class that a query gives a variable, and the pattern that gives it.
#[derive(Clone, Copy)]
struct TypedVariable {
    class: Id,
    instances: f64,
    pattern: usize,
}

impl TemplateCatalog {
    /// Whether templates could correct an estimate for `patterns`: a variable with a class must occur in another
    /// pattern.
    pub(crate) fn apply_to(patterns: &[Pattern]) -> bool {
        let is_joined = |var| patterns.iter().filter_map(edge).any(|(_, ends)| ends.contains(&Some(var)));
        patterns.iter().filter_map(typing).any(|(var, _)| is_joined(var))
    }

    /// Adds the templates' corrections to the `estimates` of one graph pattern. Each `rdf:type` pattern that they
    /// depend on takes one of the query's limited mask bits.
    pub(crate) fn refine(
        &self,
        patterns: &[Pattern],
        estimates: &mut [Estimate],
        ids: &HashMap<String, Id>,
        mask_bits: &mut impl Iterator<Item = u32>,
    ) {
        let mut typed: HashMap<Var, TypedVariable> = HashMap::new();
        for (at, pattern) in patterns.iter().enumerate() {
            let Some((var, class)) = typing(pattern) else { continue };
            let (class, instances) = (ids.get(class).copied().unwrap_or_default(), estimates[at].matches);
            let known = self.instances(class) as f64;
            if known.max(instances) < MAX_ERROR * known.min(instances)
                && typed.get(&var).is_none_or(|other| instances < other.instances)
                && let Some(bit) = mask_bits.next()
            {
                estimates[at].bit = bit;
                typed.insert(var, TypedVariable { class, instances, pattern: at });
            }
        }
        for (at, pattern) in patterns.iter().enumerate() {
            let Some((predicate, ends)) = edge(pattern) else { continue };
            let ends = ends.map(|var| typed.get(&var?).copied());
            let predicate = ids.get(predicate).copied().unwrap_or_default();
            let Some(shares) = self.shares(predicate, ends.map(|end| Some(end?.class))) else { continue };
            let mut corrections = [Correction::default(); 3];
            for (side, end) in ends.into_iter().enumerate() {
                if let Some(TypedVariable { instances, pattern, .. }) = end {
                    let assumed = instances / instances.max(estimates[at].distinct[2 * side]);
                    let factor = (shares[side] / assumed) as f32;
                    corrections[side] = Correction { mask: estimates[pattern].bit, factor };
                }
            }
            if ends.iter().all(Option::is_some) {
                let factor = (shares[2] / (shares[0] * shares[1])) as f32;
                corrections[2] = Correction { mask: corrections[0].mask | corrections[1].mask, factor };
            }
            estimates[at].corrections = corrections;
        }
    }

    /// The fractions of the triples of `predicate` that have the given class at their subject, at their object, and at
    /// both. No fraction is zero, since an update may have added such triples.
    fn shares(&self, predicate: Id, classes: [Option<Id>; 2]) -> Option<[f64; 3]> {
        let (mut counts, mut known, mut all) = ([0; 3], 0, 0);
        for template in self.of_predicate(predicate) {
            let has = |of: VertexType, class: Option<Id>| match class {
                None => Some(true),
                Some(class) => (of != VertexType::ANY).then(|| self.has_class(of, class)),
            };
            all += template.triples;
            if let Some((subject, object)) =
                has(template.subject, classes[0]).zip(has(template.object, classes[1]))
            {
                known += template.triples;
                for (count, holds) in counts.iter_mut().zip([subject, object, subject && object]) {
                    *count += if holds { template.triples } else { 0 };
                }
            }
        }
        // The triples under wildcards may all be of a rare class, so the fractions are used only if those are few.
        let hidden = all - known;
        let is_informative = known > 0 && classes != [None; 2] && hidden <= known / 8;
        is_informative.then(|| counts.map(|count| count.max(hidden).max(1) as f64 / all as f64))
    }
}
