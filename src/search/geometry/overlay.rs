//! Geometries that are made from others: the set operations, the convex hull and the envelope.
//!
//! `geo` overlays polygons, and clips lines by them. A result also has the points and lines that no higher dimension of
//! it covers.

use std::borrow::Cow;

use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{BooleanOps, BoundingRect, ConvexHull, Coord, CoordsIter, Geometry, Intersects, Line, LineString};
use geo::{MultiLineString, MultiPolygon};
use rstar::{RTree, RTreeObject};

use super::Dimensions;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlay {
    Intersection,
    Union,
    Difference,
    SymmetricDifference,
}

impl Overlay {
    pub(crate) fn apply(self, a: &Geometry, b: &Geometry) -> Geometry {
        let [a, b] = [a, b].map(|geometry| {
            let mut parts = Dimensions::of(geometry);
            // The polygons of a collection may overlap.
            if matches!(geometry, Geometry::GeometryCollection(_)) {
                parts.polygons =
                    parts.polygons.iter().fold(MultiPolygon(Vec::new()), |all, next| all.union(next));
            }
            parts
        });
        match self {
            Self::Intersection => a.intersection(&b),
            Self::Union => a.union(b),
            Self::Difference => a.difference(&b),
            Self::SymmetricDifference => a.difference(&b).union(b.difference(&a)),
        }
        .into_geometry()
    }
}

/// The same points as `geometry`, in members that do not overlap. A relation would take an edge that lies inside
/// another member for a boundary.
pub(super) fn dissolved(geometry: &Geometry) -> Cow<'_, Geometry> {
    if !matches!(geometry, Geometry::GeometryCollection(_)) {
        return Cow::Borrowed(geometry);
    }
    let Dimensions { points, lines, polygons } = Dimensions::of(geometry);
    // A polygon that meets no other keeps its vertices, which a union would round.
    let polygons = polygons.into_iter().fold(MultiPolygon(Vec::new()), |mut all, next| {
        if all.intersects(&next) {
            return all.union(&next);
        }
        all.0.push(next);
        all
    });
    let outside = |line: LineString| match polygons.intersects(&line) {
        true => polygons.clip(&MultiLineString(vec![line]), true).0,
        false => vec![line],
    };
    let lines = lines.into_iter().flat_map(outside).collect();
    Cow::Owned(
        Dimensions { points: Vec::new(), lines, polygons }.with_points(points.into_iter()).into_geometry(),
    )
}

impl Dimensions {
    fn covers(&self, point: Coord) -> bool {
        self.points.contains(&point)
            || self.lines.iter().any(|line| line.intersects(&point))
            || self.polygons.intersects(&point)
    }

    /// The parts of the lines that are inside `polygons`, or else those outside.
    fn clipped_lines(&self, polygons: &MultiPolygon, inside: bool) -> Vec<LineString> {
        if self.lines.is_empty() || polygons.0.is_empty() {
            return if inside { Vec::new() } else { self.lines.clone() };
        }
        polygons.clip(&MultiLineString(self.lines.clone()), !inside).0
    }

    fn union(self, other: Self) -> Self {
        let polygons = match (self.polygons.0.is_empty(), other.polygons.0.is_empty()) {
            (false, false) => self.polygons.union(&other.polygons),
            (is_empty, _) => (if is_empty { &other.polygons } else { &self.polygons }).clone(),
        };
        let mut all = Self { points: Vec::new(), lines: Vec::new(), polygons };
        for part in [&self, &other] {
            let new = without_overlaps(part.clipped_lines(&all.polygons, false), all.edges());
            all.lines.extend(new);
        }
        all.with_points(self.points.into_iter().chain(other.points))
    }

    fn difference(&self, other: &Self) -> Self {
        let points = self.points.iter().copied().filter(|&point| !other.covers(point)).collect();
        let lines = without_overlaps(self.clipped_lines(&other.polygons, false), other.edges());
        let is_kept = self.polygons.0.is_empty() || other.polygons.0.is_empty();
        Self {
            points,
            lines,
            polygons: if is_kept { self.polygons.clone() } else { self.polygons.difference(&other.polygons) },
        }
    }

    fn intersection(&self, other: &Self) -> Self {
        let lines =
            [self.clipped_lines(&other.polygons, true), other.clipped_lines(&self.polygons, true)].concat();
        let mut all =
            Self { points: Vec::new(), lines, polygons: self.polygons.intersection(&other.polygons) };
        // Edges that only touch or cross give lines and points. Rounding in the overlay must not set them apart from
        // it.
        let (theirs, mut crossings, mut shared) =
            (RTree::bulk_load(other.edges().collect()), Vec::new(), Vec::new());
        for edge in self.edges() {
            for near in theirs.locate_in_envelope_intersecting(edge.envelope()) {
                match line_intersection(edge, *near) {
                    // What crosses into a polygon is in the result already.
                    Some(LineIntersection::SinglePoint { is_proper: true, .. })
                        if self.lines.is_empty() || other.lines.is_empty() => {}
                    Some(LineIntersection::SinglePoint { intersection, .. }) => crossings.push(intersection),
                    Some(LineIntersection::Collinear { intersection }) => shared.push(intersection),
                    None => {}
                }
            }
        }
        let size = self.edges().chain(other.edges()).flat_map(|edge| [edge.start, edge.end]);
        let size =
            geo::MultiPoint::from_iter(size).bounding_rect().map_or(0.0, |all| all.width().max(all.height()));
        let made = RTree::bulk_load(all.edges().collect());
        let is_new =
            |point: Coord| made.locate_within_distance(point.into(), (size * 1e-7).powi(2)).next().is_none();
        all.lines.extend(merged(shared.into_iter().filter(|edge| is_new(edge.start + edge.delta() / 2.0))));
        crossings.retain(|&point| is_new(point));
        let ours = self.points.iter().filter(|&&point| other.covers(point));
        let points = ours.chain(other.points.iter().filter(|&&point| self.covers(point)));
        all.with_points(points.copied().chain(crossings))
    }

    /// These parts, and those of `points` that they do not cover.
    fn with_points(mut self, points: impl Iterator<Item = Coord>) -> Self {
        let mut points = Vec::from_iter(points.filter(|&point| !self.covers(point)));
        points.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
        points.dedup();
        self.points.extend(points);
        self
    }
}

/// The parts of `lines` that run along none of `edges`.
fn without_overlaps(lines: Vec<LineString>, edges: impl Iterator<Item = Line>) -> Vec<LineString> {
    if lines.is_empty() {
        return lines;
    }
    let (edges, mut kept) = (RTree::bulk_load(edges.collect()), Vec::new());
    for edge in lines.iter().flat_map(LineString::lines) {
        let along = |point: Coord| (point - edge.start).x * edge.dx() + (point - edge.start).y * edge.dy();
        let overlap = |other: &Line| match line_intersection(edge, *other)? {
            LineIntersection::Collinear { intersection: Line { start, end } } => {
                Some(if along(start) <= along(end) { [start, end] } else { [end, start] })
            }
            LineIntersection::SinglePoint { .. } => None,
        };
        let mut gaps =
            Vec::from_iter(edges.locate_in_envelope_intersecting(edge.envelope()).filter_map(overlap));
        gaps.sort_by(|a, b| along(a[0]).total_cmp(&along(b[0])));
        let mut from = edge.start;
        for [start, end] in gaps.into_iter().chain([[edge.end; 2]]) {
            kept.extend((along(start) > along(from)).then(|| Line::new(from, start)));
            from = if along(end) > along(from) { end } else { from };
        }
    }
    merged(kept.into_iter())
}

/// Joins each of `edges` to the one before, if it starts where that ends.
fn merged(edges: impl Iterator<Item = Line>) -> Vec<LineString> {
    let mut lines: Vec<LineString> = Vec::new();
    for edge in edges.filter(|edge| edge.start != edge.end) {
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
