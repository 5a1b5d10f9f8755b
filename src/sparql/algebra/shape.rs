//! The shape of a query: what it has in common with those that differ only in the subjects and objects that they name.

use std::fmt::{self, Write};

use super::{Algebra, SolutionModifier};
use crate::sparql::{Query, Slot};
use crate::term::text::RDF_TYPE;

/// The most variables of a query that has a shape, and the most bytes of the shape's text.
const MAX_VARIABLES: usize = 128;
const MAX_BYTES: usize = 32 << 10;

/// A text that refuses to grow beyond [`MAX_BYTES`].
struct BoundedText(String);

impl Write for BoundedText {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        self.0.push_str(more);
        if self.0.len() > MAX_BYTES { Err(fmt::Error) } else { Ok(()) }
    }
}

impl Query {
    /// A text that is the same for all queries of this one's shape, and its distinct parameters. The planner only
    /// compares parameters with one another, so its plan for some is valid with any others in their place.
    ///
    /// A query with LIMIT or OFFSET has none, as its pages must get the same plan whatever ran between them. Nor has
    /// one with a parameter that also occurs in another role.
    pub(crate) fn shape(&self) -> Option<(String, Vec<String>)> {
        if self.names.len() > MAX_VARIABLES || self.limit.is_some() || self.offset > 0 || self.calls_services
        {
            return None;
        }
        let (mut root, mut bgps, mut parameters) = (self.root.clone(), Vec::new(), Vec::<String>::new());
        root.bgps_mut(&mut bgps);
        for pattern in bgps.into_iter().flat_map(|bgp| &mut bgp.patterns) {
            let object = Some(&mut pattern.object).filter(|_| pattern.predicate.text() != Some(RDF_TYPE));
            let graph = pattern.graph.as_deref_mut().map(|graph| &mut graph.name);
            for slot in [&mut pattern.subject].into_iter().chain(object).chain(graph) {
                let Slot::Text(text) = slot else { continue };
                let at = parameters.iter().position(|known| known == text).unwrap_or(parameters.len());
                let text = std::mem::replace(text, at.to_string());
                parameters.extend((at == parameters.len()).then_some(text));
            }
        }
        let mut shape = BoundedText(String::new());
        write!(shape, "{:?} {:?} {} {root:?}", self.sight, self.projection, self.names.len()).ok()?;
        let occurs = |parameter: &String| shape.0.contains(&format!("Text({parameter:?})"));
        (!has_slice(&root) && !parameters.iter().any(occurs)).then_some((shape.0, parameters))
    }
}

/// Whether a LIMIT or an OFFSET decides which solutions of `node` there are. Those in OPTIONAL and the like are left
/// out.
fn has_slice(node: &Algebra) -> bool {
    match node {
        Algebra::Modifier(_, SolutionModifier::Slice { .. }) => true,
        Algebra::Modifier(inner, _) | Algebra::Apply(inner, _) => has_slice(inner),
        Algebra::Join(nodes) | Algebra::Union(nodes) => nodes.iter().any(has_slice),
        Algebra::Bgp(_)
        | Algebra::PathClosure(_)
        | Algebra::Values(_)
        | Algebra::Service(_)
        | Algebra::TripleTerm(_) => false,
    }
}
