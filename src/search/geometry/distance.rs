//! Distances, lengths and areas on the WGS 84 ellipsoid.
//!
//! The distance of two geometries is the geodesic between their closest points. Those are found among short chords in
//! three dimensions, where the date line and the poles are nothing special.

use std::sync::LazyLock;

use geo::{Coord, Distance, Euclidean, Geometry, Length, Line, Rect};
use geographiclib_rs::{Geodesic, InverseGeodesic};
use rstar::primitives::GeomWithData;
use rstar::{PointDistance, RTree};

use super::{Dimensions, LengthUnit, PreparedShape, SpatialRelation};

pub(super) static WGS84: LazyLock<Geodesic> = LazyLock::new(Geodesic::wgs84);
const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 0.006_694_379_990_141_317;
/// No radius of curvature is smaller, so a geodesic is at least as long as its angle on a sphere of this radius.
const LEAST_RADIUS: f64 = 6_335_000.0;
/// An edge is cut into pieces of at most this many degrees. A chord then strays a few metres from its piece.
const MAX_PIECE_DEGREES: f64 = 0.1;
/// The pieces of a geometry are made longer if they would be more than this.
const MAX_PIECES: f64 = 1e5;

/// The pieces of a geometry's edges, each as a chord through the earth. A point is a piece of no length.
pub(super) type Chords = RTree<GeomWithData<rstar::primitives::Line<[f64; 3]>, Line>>;

fn cartesian(Coord { x, y }: Coord) -> [f64; 3] {
    let ((sin_x, cos_x), (sin_y, cos_y)) = (libm::sincos(x.to_radians()), libm::sincos(y.to_radians()));
    let normal = EQUATORIAL_RADIUS / (1.0 - ECCENTRICITY_SQUARED * sin_y * sin_y).sqrt();
    [normal * cos_y * cos_x, normal * cos_y * sin_x, normal * (1.0 - ECCENTRICITY_SQUARED) * sin_y]
}

fn geodesic(a: Coord, b: Coord) -> f64 {
    WGS84.inverse(a.y.clamp(-90.0, 90.0), a.x, b.y.clamp(-90.0, 90.0), b.x)
}

impl PreparedShape {
    /// The least distance to `other`; `None` if one of the two is empty, or too broken to tell whether they meet.
    pub(crate) fn distance(&self, other: &Self, unit: LengthUnit) -> Option<f64> {
        self.bounds.and(other.bounds)?;
        match (unit, self.as_point().zip(other.as_point())) {
            (LengthUnit::Metres(metres), Some((a, b))) => Some(geodesic(a, b) / metres),
            _ if SpatialRelation::Intersects.holds(self, other)? => Some(0.0),
            (LengthUnit::Degrees(degrees), _) => {
                let [a, b] = [self, other].map(|shape| Dimensions::of(&shape.geometry).into_geometry());
                Some(Euclidean.distance(&a, &b) / degrees)
            }
            (LengthUnit::Metres(metres), None) => {
                let closest = [self.closest_to_vertices_of(other), other.closest_to_vertices_of(self)];
                closest.into_iter().flatten().map(|[a, b]| geodesic(a, b) / metres).reduce(f64::min)
            }
        }
    }

    fn chords(&self) -> &Chords {
        self.chords.get_or_init(|| {
            let parts = Dimensions::of(&self.geometry);
            let degrees = |edge: Line| edge.dx().abs().max(edge.dy().abs());
            let longest = MAX_PIECE_DEGREES.max(parts.edges().map(degrees).sum::<f64>() / MAX_PIECES);
            let pieces = parts.edges().flat_map(|edge| {
                let count = (degrees(edge) / longest).ceil().max(1.0);
                let at = move |step: usize| edge.start + edge.delta() * (step as f64 / count);
                (0..count as usize).map(move |step| Line::new(at(step), at(step + 1)))
            });
            let chord = |piece: Line| {
                GeomWithData::new(
                    rstar::primitives::Line::new(cartesian(piece.start), cartesian(piece.end)),
                    piece,
                )
            };
            // A chord of no length has no direction to project on, so it is made a millimetre long.
            let chords = pieces
                .chain(parts.points.iter().map(|&point| Line::new(point, point)))
                .map(chord)
                .map(|it| {
                    let (from, [x, y, z]) = (it.geom().from, it.geom().to);
                    let is_short = from.distance_2(&[x, y, z]) < 1e-8;
                    GeomWithData::new(
                        rstar::primitives::Line::new(from, [x, y, if is_short { z + 1e-3 } else { z }]),
                        it.data,
                    )
                });
            RTree::bulk_load(chords.collect())
        })
    }

    /// The vertex of `other` that is closest to this geometry, and the point of this one that is closest to it.
    fn closest_to_vertices_of(&self, other: &Self) -> Option<[Coord; 2]> {
        // All the work is in the other direction, if this is a point.
        if self.as_point().is_some() {
            return None;
        }
        let ends = || other.chords().iter().flat_map(|chord| [chord.data.start, chord.data.end]);
        let vertices = other.as_point().map_or_else(|| Vec::from_iter(ends()), |point| vec![point]);
        let nearest = vertices.into_iter().filter_map(|vertex| {
            let place = cartesian(vertex);
            let (chord, squared) = self.chords().nearest_neighbor_with_distance_2(place)?;
            Some((squared, vertex, place, chord))
        });
        let (_, vertex, place, chord) = nearest.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (line, piece) = (chord.geom(), chord.data);
        let share = (line.nearest_point(&place).distance_2(&line.from) / line.length_2()).sqrt().min(1.0);
        Some([vertex, piece.start + piece.delta() * share])
    }

    /// Boxes that together hold every point within `distance` of the geometry, with any of its longitudes.
    pub(crate) fn boxes_within(&self, distance: f64, unit: LengthUnit) -> Vec<Rect> {
        let Some(bounds) = self.bounds.filter(|_| distance >= 0.0) else { return Vec::new() };
        let grown = |x: f64, y: f64| Rect::new(bounds.min() - Coord { x, y }, bounds.max() + Coord { x, y });
        // The margins cover rounding.
        let angle = match unit {
            LengthUnit::Degrees(degrees) => {
                let margin = (distance * degrees).min(1e3) * (1.0 + 1e-9) + 1e-9;
                return vec![grown(margin, margin)];
            }
            LengthUnit::Metres(metres) => (distance * metres / LEAST_RADIUS).min(4.0) + 1e-11,
        };
        let latitude = bounds.min().y.abs().max(bounds.max().y.abs());
        if latitude + angle.to_degrees() >= 90.0 {
            return vec![grown(720.0, angle.to_degrees())];
        }
        let longitude = (angle.sin() / latitude.to_radians().cos()).min(1.0).asin();
        let near = grown(longitude.to_degrees(), angle.to_degrees());
        let turned =
            |turns: f64| [near.min(), near.max()].map(|corner| corner + Coord { x: 360.0 * turns, y: 0.0 });
        [-2.0, -1.0, 0.0, 1.0, 2.0].map(turned).map(|[min, max]| Rect::new(min, max)).into()
    }
}

/// The area of a geometry's polygons, in square metres.
pub(crate) fn area(geometry: &Geometry) -> f64 {
    let polygons = Dimensions::of(geometry).polygons;
    let of_polygon = |polygon: &geo::Polygon| {
        polygon.interiors().iter().fold(ring_area(polygon.exterior()), |area, hole| area - ring_area(hole))
    };
    polygons.iter().map(of_polygon).fold(0.0, |a, b| a + b)
}

/// The area inside a ring, as the integral over its longitudes of the area between it and the equator.
fn ring_area(ring: &geo::LineString) -> f64 {
    let eccentricity = ECCENTRICITY_SQUARED.sqrt();
    // The area from the equator to a latitude, for each radian of longitude.
    let zone = |degrees: f64| {
        let sine = degrees.to_radians().sin();
        let authalic =
            sine / (1.0 - ECCENTRICITY_SQUARED * sine * sine) + (eccentricity * sine).atanh() / eccentricity;
        authalic * EQUATORIAL_RADIUS.powi(2) * (1.0 - ECCENTRICITY_SQUARED) / 2.0
    };
    let of_edge = |edge: geo::Line| {
        // Simpson's rule, on pieces of at most a degree of latitude.
        let pieces = edge.dy().abs().ceil().max(1.0);
        let at = |piece: f64| zone(edge.start.y + edge.dy() * piece / pieces);
        let means =
            (0..pieces as u32).map(f64::from).map(|n| (at(n) + 4.0 * at(n + 0.5) + at(n + 1.0)) / 6.0);
        edge.dx().to_radians() * means.sum::<f64>() / pieces
    };
    ring.lines().map(of_edge).sum::<f64>().abs()
}

fn boundary(geometry: &Geometry) -> geo::MultiLineString {
    let parts = Dimensions::of(geometry);
    parts.lines.iter().chain(parts.rings()).cloned().collect()
}

/// The length of a geometry's lines and of its polygons' rings.
pub(crate) fn length(geometry: &Geometry, unit: LengthUnit) -> f64 {
    use geo::Densify;
    let lines = boundary(geometry);
    let degrees = Euclidean.length(&lines);
    match unit {
        LengthUnit::Degrees(size) => degrees / size,
        LengthUnit::Metres(size) => {
            let dense = Euclidean.densify(&lines, MAX_PIECE_DEGREES.max(degrees / MAX_PIECES));
            dense
                .iter()
                .flat_map(|line| line.lines())
                .fold(0.0, |sum, edge| sum + geodesic(edge.start, edge.end))
                / size
        }
    }
}
