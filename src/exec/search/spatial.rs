//! A spatial test against one probe: where in an R-tree to look, and whether a candidate passes.

use geo::{Coord, Geometry, Rect};

use crate::search::geometry::{PreparedShape, SpatialRelation};
use crate::sparql::SearchTest;
use crate::store::GeometryProbe;

/// More than the share of a distance that a few steps of `xsd:float` arithmetic can lose.
const FLOAT_ROUNDING: f64 = 1e-6;

pub(super) struct SpatialProbe {
    test: SearchTest,
    /// `None` if the probe is no geometry.
    shape: Option<PreparedShape>,
}

fn everywhere() -> Vec<Rect> {
    vec![Rect::new((-720.0, -180.0), (720.0, 180.0))]
}

impl SpatialProbe {
    pub(super) fn new(mut test: SearchTest, shape: Option<PreparedShape>, radius: f64) -> Self {
        if let SearchTest::Near { limit, .. } = &mut test {
            *limit += radius + (limit.abs() + radius.abs()) * FLOAT_ROUNDING;
        }
        Self { test, shape }
    }

    /// Whether `object` passes. `None` stands for a term that is no geometry.
    pub(super) fn passes(&self, object: Option<&PreparedShape>) -> bool {
        let both = object.zip(self.shape.as_ref());
        let distance = |unit| both.and_then(|(object, probe)| object.distance(probe, unit));
        match self.test {
            SearchTest::Relation(relation) => {
                both.is_some_and(|(object, probe)| relation.holds(object, probe) == Some(true))
            }
            SearchTest::Within { unit, limit } | SearchTest::Near { unit, limit } => {
                distance(unit).is_some_and(|distance| distance <= limit)
            }
            SearchTest::Ring { unit, bounds: [above, at_most] } => {
                distance(unit).map_or(above.is_infinite(), |distance| above < distance && distance <= at_most)
            }
            SearchTest::Text(_) => false,
        }
    }

    #[inline]
    fn point_passes(&self, point: Coord) -> bool {
        match (self.test, &self.shape) {
            (SearchTest::Relation(relation), Some(probe)) => {
                relation.holds_for_point(point, probe) == Some(true)
            }
            _ => self.passes(Some(&Geometry::Point(point.into()).into())),
        }
    }

    /// Runs `search` with the probe for a geometry index.
    pub(super) fn with_index_probe<T>(&self, search: impl FnOnce(&GeometryProbe<'_>) -> T) -> T {
        let is_first_ring =
            matches!(self.test, SearchTest::Ring { bounds: [above, _], .. } if above.is_infinite());
        let (boxes, has_unplaced) = match (self.test, &self.shape) {
            (SearchTest::Relation(SpatialRelation::Disjoint), Some(_)) => (everywhere(), true),
            (SearchTest::Relation(_), Some(probe)) => (probe.boxes(), probe.bounds.is_none()),
            (
                SearchTest::Within { unit, limit }
                | SearchTest::Near { unit, limit }
                | SearchTest::Ring { unit, bounds: [_, limit] },
                Some(probe),
            ) if probe.bounds.is_some() => (probe.boxes_within(limit, unit), is_first_ring),
            _ => (if is_first_ring { everywhere() } else { Vec::new() }, is_first_ring),
        };
        search(&GeometryProbe { boxes, accepts: &|point| self.point_passes(point), has_unplaced })
    }
}
