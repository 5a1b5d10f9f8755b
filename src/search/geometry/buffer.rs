//! The buffer of a geometry: all points within a distance of it.
//!
//! One in metres is made in the azimuthal equidistant projection round the geometry's centre. That is exact for a
//! point, and stretches by about 0.4% at 1,000 km from the centre. The result is cut at the date line, and closed round
//! a pole.

use geo::{
    BooleanOps, BoundingRect, Buffer, Centroid, Coord, Densify, Euclidean, Geometry, LineString, MapCoords,
};
use geo::{MultiPolygon, Polygon, Rect, Translate};
use geographiclib_rs::{DirectGeodesic, InverseGeodesic};

use super::distance::WGS84;
use super::{Dimensions, LengthUnit};

/// The farthest that a buffer in metres may reach from its centre, so that it holds at most one pole.
const MAX_RADIUS_METRES: f64 = 1e7;
/// The angle of each edge of a round corner, in radians. The edge is then within 0.05% of the distance.
const ARC_STEP: f64 = 0.06;
/// A buffer's edges are cut to this share of its size before they leave the projection, where they bend.
const EDGES_PER_SIZE: f64 = 100.0;

fn planar(geometry: &Geometry, distance: f64) -> MultiPolygon {
    use geo::buffer::{BufferStyle, LineCap, LineJoin};
    let style =
        BufferStyle::new(distance).line_join(LineJoin::Round(ARC_STEP)).line_cap(LineCap::Round(ARC_STEP));
    geometry.buffer_with_style(style)
}

/// The buffer, which a negative `distance` makes smaller than the geometry; `None` if it is too large.
pub(crate) fn buffer(geometry: &Geometry, distance: f64, unit: LengthUnit) -> Option<Geometry> {
    let (mut parts, centre) = (Dimensions::of(geometry), geometry.centroid());
    parts.polygons = match (unit, centre) {
        _ if distance.is_nan() => return None,
        (_, None) => parts.polygons,
        (LengthUnit::Degrees(degrees), _) => {
            let buffered = planar(geometry, (distance * degrees).clamp(-720.0, 720.0));
            let valid = Rect::new((-360.0, -90.0), (360.0, 90.0));
            let is_valid =
                buffered.bounding_rect().is_none_or(|bounds| geo::Contains::contains(&valid, &bounds));
            if is_valid { buffered } else { buffered.intersection(&valid.to_polygon()) }
        }
        (LengthUnit::Metres(metres), Some(centre)) => on_ellipsoid(&parts, centre.0, distance * metres)?,
    };
    Some(Dimensions { points: Vec::new(), lines: Vec::new(), ..parts }.into_geometry())
}

fn on_ellipsoid(parts: &Dimensions, centre: Coord, metres: f64) -> Option<MultiPolygon> {
    let centre = Coord { y: centre.y.clamp(-90.0, 90.0), ..centre };
    let project = |point: Coord| {
        let (length, azimuth, _, _): (f64, f64, f64, f64) =
            WGS84.inverse(centre.y, centre.x, point.y.clamp(-90.0, 90.0), point.x);
        Coord { x: length * azimuth.to_radians().sin(), y: length * azimuth.to_radians().cos() }
    };
    let dense = Dimensions {
        points: parts.points.clone(),
        lines: parts.lines.iter().map(|line| Euclidean.densify(line, 0.5)).collect(),
        polygons: Euclidean.densify(&parts.polygons, 0.5),
    };
    let projected = dense.into_geometry().map_coords(project);
    let reach =
        geo::CoordsIter::coords_iter(&projected).map(|point| point.x.hypot(point.y)).fold(0.0, f64::max)
            + metres.abs();
    if reach > MAX_RADIUS_METRES {
        return None;
    }
    let buffered = Euclidean.densify(&planar(&projected, metres), (reach / EDGES_PER_SIZE).max(1e-3));
    let region = |ring: &LineString| {
        let contains = |y| {
            geo::Contains::contains(&Polygon::new(ring.clone(), Vec::new()), &project(Coord { x: 0.0, y }))
        };
        wrapped(unprojected(ring, centre), if contains(90.0) { 90.0 } else { -90.0 })
    };
    let polygons = buffered.iter().flat_map(|polygon| {
        polygon
            .interiors()
            .iter()
            .fold(region(polygon.exterior()), |rest, hole| rest.difference(&region(hole)))
    });
    Some(polygons.collect())
}

/// A ring in longitude and latitude. Its longitudes never jump, so they may leave their range.
fn unprojected(ring: &LineString, centre: Coord) -> Vec<Coord> {
    let mut last = centre.x;
    let unproject = |point: &Coord| {
        let (y, x): (f64, f64) =
            WGS84.direct(centre.y, centre.x, point.x.atan2(point.y).to_degrees(), point.x.hypot(point.y));
        last = x + 360.0 * ((last - x) / 360.0).round();
        Coord { x: last, y }
    };
    ring.coords().map(unproject).collect()
}

/// What an [`unprojected`] ring encloses, with longitudes in range. If it goes round a pole, that is at `pole`.
fn wrapped(mut ring: Vec<Coord>, pole: f64) -> MultiPolygon {
    let (first, last) = (ring[0], ring[ring.len() - 1]);
    if (first.x - last.x).abs() > 180.0 {
        // One more turn on each side leaves no seam within the range.
        let shift = Coord { x: last.x - first.x, y: 0.0 };
        ring = (-2..=2)
            .flat_map(|turn| ring.iter().map(move |&point| point + shift * f64::from(turn)))
            .collect();
        ring.extend([ring[ring.len() - 1].x, ring[0].x].map(|x| Coord { x, y: pole }));
        return Polygon::new(LineString(ring), Vec::new()).intersection(&world());
    }
    let is_in_range = ring.iter().all(|point| point.x.abs() <= 180.0);
    let polygon = Polygon::new(LineString(ring), Vec::new());
    if is_in_range {
        return polygon.into();
    }
    [-360.0, 0.0, 360.0]
        .into_iter()
        .flat_map(|turn| polygon.translate(turn, 0.0).intersection(&world()))
        .collect()
}

fn world() -> Polygon {
    Rect::new((-180.0, -90.0), (180.0, 90.0)).to_polygon()
}
