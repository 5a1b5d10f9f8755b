//! The lexical form of `geo:wktLiteral`: the IRI of a coordinate reference system, if it is not CRS84, and then WKT.

use geo::{Coord, CoordsIter, Geometry, GeometryCollection, MapCoordsInPlace, Point};
use wkt::{ToWkt, Wkt};

use super::Dimensions;

pub(crate) const WKT_LITERAL: &str = "http://www.opengis.net/ont/geosparql#wktLiteral";
pub(crate) const CRS84: &str = "http://www.opengis.net/def/crs/OGC/1.3/CRS84";
/// WGS 84 with the latitude first.
const EPSG_4326: &str = "http://www.opengis.net/def/crs/EPSG/0/4326";
/// The WKT parser recurses into collections.
const MAX_NESTING: usize = 32;
/// How far past a pole rounding may have put a vertex, in degrees.
const POLE_TOLERANCE: f64 = 1e-6;

/// The geometry of a literal, in CRS84, or else what is wrong with it.
pub(crate) fn read_wkt(lexical: &str) -> Result<Geometry, String> {
    let lexical = lexical.trim();
    let (crs, text) =
        lexical.strip_prefix('<').and_then(|rest| rest.split_once('>')).unwrap_or((CRS84, lexical));
    if crs != CRS84 && crs != EPSG_4326 {
        return Err(format!("its CRS <{crs}> is unknown"));
    }
    let mut geometry = match plain_point(text) {
        Some(point) => point.into(),
        None => read_any(text.trim_start())?,
    };
    if crs == EPSG_4326 {
        geometry.map_coords_in_place(|Coord { x, y }| Coord { x: y, y: x });
    }
    // Adding zero turns a negative zero into a positive one, which the interval trees would tell apart.
    geometry.map_coords_in_place(|Coord { x, y }| Coord { x: x + 0.0, y: y + 0.0 });
    let is_in_range =
        geometry.coords_iter().all(|Coord { x, y }| x.abs() <= 360.0 && y.abs() <= 90.0 + POLE_TOLERANCE);
    match is_in_range {
        true => Ok(geometry),
        false => Err("a coordinate is no longitude or no latitude".into()),
    }
}

/// Reads the commonest form, `POINT(x y)`, without a parser.
fn plain_point(text: &str) -> Option<Point> {
    let (keyword, rest) = text.split_at_checked("POINT(".len())?;
    let (x, y) =
        rest.strip_suffix(')').filter(|_| keyword.eq_ignore_ascii_case("POINT("))?.split_once(' ')?;
    Some(Point::new(x.parse().ok()?, y.parse().ok()?))
}

fn read_any(text: &str) -> Result<Geometry, String> {
    if text.is_empty() {
        return Ok(Geometry::GeometryCollection(GeometryCollection(Vec::new())));
    }
    // The parser stops after one geometry, whatever follows.
    let mut depth = 0_usize;
    let mut end = text.len();
    for at in memchr::memchr2_iter(b'(', b')', text.as_bytes()) {
        depth = if text.as_bytes()[at] == b'(' { depth + 1 } else { depth.saturating_sub(1) };
        if depth == 0 {
            end = at + 1;
            break;
        } else if depth > MAX_NESTING {
            return Err("it is nested too deep".into());
        }
    }
    let is_cut = !text.contains('(') && !text.to_ascii_uppercase().ends_with("EMPTY");
    let wkt: Wkt = text.parse().ok().filter(|_| end == text.len() && !is_cut).ok_or("it is not WKT")?;
    if !has_closed_rings(&wkt) {
        return Err("a ring of it is not closed, or has fewer than four points".into());
    }
    let geometry = Geometry::try_from(wkt).map_err(|_| "it has an empty point")?;
    if matches!(geometry, Geometry::Point(_) | Geometry::Polygon(_) | Geometry::MultiPolygon(_)) {
        return Ok(geometry);
    }
    match Dimensions::of(&geometry).lines.iter().all(|line| line.0.len() > 1) {
        true => Ok(geometry),
        false => Err("a line of it has only one point".into()),
    }
}

fn has_closed_rings(wkt: &Wkt) -> bool {
    let is_closed = |polygon: &wkt::types::Polygon| {
        polygon.rings().iter().all(
            |ring| matches!(ring.coords(), [first, _, _, .., last] if (first.x, first.y) == (last.x, last.y)),
        )
    };
    match wkt {
        Wkt::Polygon(polygon) => is_closed(polygon),
        Wkt::MultiPolygon(all) => all.polygons().iter().all(is_closed),
        Wkt::GeometryCollection(all) => all.geometries().iter().all(has_closed_rings),
        _ => true,
    }
}

pub(crate) fn write_wkt(geometry: &Geometry) -> String {
    geometry.wkt_string()
}
