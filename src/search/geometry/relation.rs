//! The topological relations of Simple Features, by the DE-9IM matrix. A point and a polygon need no matrix.

use geo::indexed::IntervalTreeMultiPolygon;
use geo::orient::{Direction, Orient};
use geo::relate::IntersectionMatrix;
use geo::{Contains, Coord, CoordsIter, Geometry, Intersects, Line, PreparedGeometry, Relate};
use parking_lot::Mutex;
use rstar::{AABB, RTree};
use serde::{Deserialize, Serialize};

use super::arrangement::Arrangement;
use super::{Dimensions, PreparedShape};
use crate::sys::panics;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum SpatialRelation {
    Equals,
    Disjoint,
    Intersects,
    Touches,
    Crosses,
    Within,
    Contains,
    Overlaps,
}

impl SpatialRelation {
    /// The relation that holds with the geometries swapped.
    pub(crate) fn converse(self) -> Self {
        match self {
            Self::Within => Self::Contains,
            Self::Contains => Self::Within,
            symmetric => symmetric,
        }
    }

    /// Whether `a` has this relation to `b`; `None` if one is too broken to tell.
    pub(crate) fn holds(self, a: &PreparedShape, b: &PreparedShape) -> Option<bool> {
        match (a.as_point(), b.as_point()) {
            (Some(point), _) => self.holds_for_point(point, b),
            (_, Some(point)) => self.converse().holds_for_point(point, a),
            _ => self.by_matrix(a, b),
        }
    }

    /// Whether `point` has this relation to `other`.
    #[inline]
    pub(crate) fn holds_for_point(self, point: Coord, other: &PreparedShape) -> Option<bool> {
        if !other.bounds.is_some_and(|bounds| bounds.intersects(&point)) {
            return Some(self == Self::Disjoint);
        }
        let is_point = other.as_point().is_some();
        // Away from its edges and points, a collection is like its polygons.
        let is_polygonal = matches!(other.geometry, Geometry::Polygon(_) | Geometry::MultiPolygon(_))
            || other.is_collection() && !other.has_on_edge(point);
        Some(match self {
            Self::Crosses | Self::Overlaps => false,
            _ if is_point => !matches!(self, Self::Disjoint | Self::Touches),
            Self::Intersects if is_polygonal => other.has_inside(point) || other.has_on_edge(point),
            Self::Disjoint if is_polygonal => !other.has_inside(point) && !other.has_on_edge(point),
            Self::Within if is_polygonal => other.has_inside(point),
            Self::Touches if is_polygonal => other.has_on_edge(point),
            _ if is_polygonal => false,
            _ => return self.by_matrix(&Geometry::Point(point.into()).into(), other),
        })
    }

    fn by_matrix(self, a: &PreparedShape, b: &PreparedShape) -> Option<bool> {
        let (Some(ours), Some(theirs)) = (a.bounds, b.bounds) else {
            return Some(self == Self::Disjoint || self == Self::Equals && a.bounds == b.bounds);
        };
        let covers = |outer: geo::Rect, inner: geo::Rect| {
            outer.intersects(&inner.min()) && outer.intersects(&inner.max())
        };
        let may_hold = match self {
            Self::Equals => ours == theirs,
            Self::Within => covers(theirs, ours),
            Self::Contains => covers(ours, theirs),
            _ => ours.intersects(&theirs),
        };
        if !may_hold {
            return Some(self == Self::Disjoint);
        }
        let matrix = a.matrix(b)?;
        Some(match self {
            Self::Equals => matrix.is_equal_topo(),
            Self::Disjoint => matrix.is_disjoint(),
            Self::Intersects => matrix.is_intersects(),
            Self::Touches => matrix.is_touches(),
            Self::Crosses => matrix.is_crosses(),
            Self::Within => matrix.is_within(),
            Self::Contains => matrix.is_contains(),
            Self::Overlaps => matrix.is_overlaps(),
        })
    }
}

impl PreparedShape {
    /// Whether `point` is in the interior of one of the polygons.
    #[inline]
    pub(super) fn has_inside(&self, point: Coord) -> bool {
        // The tree counts windings, so holes must turn the other way.
        let build = || {
            IntervalTreeMultiPolygon::new(&Dimensions::of(&self.geometry).polygons.orient(Direction::Default))
        };
        self.interior.get_or_init(build).contains(&point)
    }

    fn is_collection(&self) -> bool {
        matches!(self.geometry, Geometry::GeometryCollection(_))
    }

    /// Whether `point` is on an edge, or is one of the points.
    fn has_on_edge(&self, point: Coord) -> bool {
        let edges = self.edges.get_or_init(|| {
            let parts = Dimensions::of(&self.geometry);
            RTree::bulk_load(parts.edges().chain(parts.points.iter().map(|&it| Line::new(it, it))).collect())
        });
        edges
            .locate_in_envelope_intersecting(AABB::from_point(point.into()))
            .any(|edge| edge.intersects(&point))
    }

    /// The DE-9IM matrix of the two geometries; `None` if one is too broken to have it.
    pub(crate) fn matrix(&self, other: &Self) -> Option<IntersectionMatrix> {
        let graph = |shape: &'_ Self| Box::new(Mutex::new(PreparedGeometry::from(shape.geometry.clone())));
        panics::contain(|| {
            if self.is_collection() || other.is_collection() {
                Arrangement::of([self, other].map(|it| Dimensions::of(&it.geometry)).each_ref()).matrix()
            } else if self.geometry.coords_count() >= other.geometry.coords_count() {
                self.graph.get_or_init(|| graph(self)).lock().relate(&other.geometry)
            } else {
                self.geometry.relate(&*other.graph.get_or_init(|| graph(other)).lock())
            }
        })
    }
}
