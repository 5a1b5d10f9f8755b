//! Geometries that are made from others: the set operations, the convex hull and the envelope.
//!
//! `geo` overlays the polygons. A result also has the lines and points of the arrangement that no higher dimension of
//! it covers.

use geo::{
    BooleanOps, BoundingRect, ConvexHull, Coord, CoordsIter, Geometry, Line, LineString, MultiPolygon,
};

use super::Dimensions;
use super::arrangement::{Arrangement, Location};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlay {
    Intersection,
    Union,
    Difference,
    SymmetricDifference,
}

impl Overlay {
    pub(crate) fn apply(self, a: &Geometry, b: &Geometry) -> Geometry {
        let both = [a, b].map(Dimensions::of);
        let [ours, theirs] = [(a, &both[0]), (b, &both[1])].map(|(geometry, parts)| match geometry {
            // The polygons of a collection may overlap.
            Geometry::GeometryCollection(_) if parts.polygons.0.len() > 1 => {
                parts.polygons.iter().fold(MultiPolygon(Vec::new()), |all, next| all.union(next))
            }
            _ => parts.polygons.clone(),
        });
        let mut result =
            Dimensions { points: Vec::new(), lines: Vec::new(), polygons: self.polygons(ours, theirs) };
        // Of polygons alone, only an intersection has more: where they touch.
        if self == Self::Intersection || both.iter().any(|it| it.lines.len() + it.points.len() > 0) {
            (result.lines, result.points) = self.lines_and_points(&Arrangement::of(both.each_ref()));
        }
        result.into_geometry()
    }

    /// Whether the result has a place that is in each of the operands or not.
    fn has(self, [in_a, in_b]: [bool; 2]) -> bool {
        match self {
            Self::Intersection => in_a && in_b,
            Self::Union => in_a || in_b,
            Self::Difference => in_a && !in_b,
            Self::SymmetricDifference => in_a != in_b,
        }
    }

    fn polygons(self, a: MultiPolygon, b: MultiPolygon) -> MultiPolygon {
        // Those that are overlaid with nothing keep their vertices, which an overlay would round.
        let present = [&a, &b].map(|it| !it.0.is_empty());
        match (self, present) {
            (Self::Intersection, [true, true]) => a.intersection(&b),
            (Self::Union, [true, true]) => a.union(&b),
            (Self::Difference, [true, true]) => a.difference(&b),
            (Self::SymmetricDifference, [true, true]) => a.xor(&b),
            _ if self.has(present) => MultiPolygon([a.0, b.0].concat()),
            _ => MultiPolygon(Vec::new()),
        }
    }

    fn lines_and_points(self, all: &Arrangement) -> (Vec<LineString>, Vec<Coord>) {
        let has = |locations: [Location; 2]| self.has(locations.map(|it| it != Location::Exterior));
        let (mut edges, mut is_covered) = (Vec::new(), vec![false; all.nodes.len()]);
        for segment in &all.segments {
            let is_in_polygon = segment.sides.iter().any(|&side| self.has(side));
            if is_in_polygon || has(segment.locations) {
                segment.ends.iter().for_each(|&node| is_covered[node] = true);
                let [start, end] = segment.ends.map(|node| all.nodes[node].place);
                edges.extend((!is_in_polygon).then_some(Line { start, end }));
            }
        }
        let points = all.nodes.iter().zip(is_covered).filter(|(node, is_covered)| {
            !is_covered && has(node.locations) && !node.face.is_some_and(|face| self.has(face))
        });
        let mut points = Vec::from_iter(points.map(|(node, _)| node.place));
        points.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
        (merged(edges.into_iter()), points)
    }
}

/// Joins each of `edges` to the one before, if it starts where that ends.
fn merged(edges: impl Iterator<Item = Line>) -> Vec<LineString> {
    let mut lines: Vec<LineString> = Vec::new();
    for edge in edges {
        match lines.last_mut().filter(|line| line.0.last() == Some(&edge.start)) {
            Some(line) => line.0.push(edge.end),
            None => lines.push(edge.into()),
        }
    }
    lines
}

/// The convex hull, which is a line or a point if the geometry has no more extent than that.
pub(crate) fn convex_hull(geometry: &Geometry) -> Geometry {
    let hull = geometry.convex_hull();
    if geo::Area::unsigned_area(&hull) > 0.0 {
        return hull.into();
    }
    let order = |a: &Coord, b: &Coord| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y));
    between(geometry.coords_iter().min_by(order).zip(geometry.coords_iter().max_by(order)))
}

/// The bounding box, which is likewise a line or a point if it has no area.
pub(crate) fn envelope(geometry: &Geometry) -> Geometry {
    match geometry.bounding_rect() {
        Some(bounds) if bounds.width() > 0.0 && bounds.height() > 0.0 => bounds.to_polygon().into(),
        bounds => between(bounds.map(|bounds| (bounds.min(), bounds.max()))),
    }
}

fn between(ends: Option<(Coord, Coord)>) -> Geometry {
    match ends {
        Some((start, end)) if start == end => Geometry::Point(start.into()),
        Some((start, end)) => LineString(vec![start, end]).into(),
        None => Geometry::GeometryCollection(geo::GeometryCollection(Vec::new())),
    }
}
