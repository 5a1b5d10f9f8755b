//! GeoSPARQL's geometries, in longitude and latitude on WGS 84.
//!
//! An edge is straight in those coordinates, as in most GIS software, so `relation` and `overlay` work in their plane,
//! with an `arrangement` for what `geo` lacks. `distance`, areas and `buffer` are on the ellipsoid. `literal` reads and
//! writes WKT, and `unit` names the units.

mod arrangement;
mod buffer;
mod distance;
mod literal;
mod overlay;
mod relation;
mod unit;

use std::sync::OnceLock;

use geo::indexed::IntervalTreeMultiPolygon;
use geo::{BoundingRect, Coord, Geometry, Line, LineString, MultiPolygon, Polygon, PreparedGeometry, Rect};
use parking_lot::Mutex;
use rstar::RTree;

pub(crate) use self::buffer::buffer;
pub(crate) use self::distance::{area, length};
pub(crate) use self::literal::{CRS84, WKT_LITERAL, read_wkt, write_wkt};
pub(crate) use self::overlay::{Overlay, convex_hull, envelope};
pub(crate) use self::relation::SpatialRelation;
pub(crate) use self::unit::{LengthUnit, square_metres};

/// A geometry, with the structures that speed up many tests of it. Each is built when it is first needed.
pub(crate) struct PreparedShape {
    pub(crate) geometry: Geometry,
    /// `None` if the geometry is empty.
    pub(crate) bounds: Option<Rect>,
    interior: OnceLock<IntervalTreeMultiPolygon<f64>>,
    edges: OnceLock<RTree<Line>>,
    graph: OnceLock<Box<Mutex<PreparedGeometry<'static, Geometry>>>>,
    chords: OnceLock<distance::Chords>,
}

impl From<Geometry> for PreparedShape {
    fn from(geometry: Geometry) -> Self {
        let (interior, edges, graph, chords) = Default::default();
        Self { bounds: geometry.bounding_rect(), geometry, interior, edges, graph, chords }
    }
}

impl PreparedShape {
    #[inline]
    pub(crate) fn as_point(&self) -> Option<Coord> {
        if let Geometry::Point(point) = self.geometry { Some(point.0) } else { None }
    }

    /// Boxes that together cover the geometry: one for each of its polygons, unless it has other parts.
    pub(crate) fn boxes(&self) -> Vec<Rect> {
        match &self.geometry {
            Geometry::MultiPolygon(all) => all.iter().filter_map(Polygon::bounding_rect).collect(),
            _ => self.bounds.into_iter().collect(),
        }
    }
}

/// A geometry's parts, by their dimension.
struct Dimensions {
    points: Vec<Coord>,
    lines: Vec<LineString>,
    polygons: MultiPolygon,
}

impl Dimensions {
    fn of(geometry: &Geometry) -> Self {
        let mut parts = Self { points: Vec::new(), lines: Vec::new(), polygons: MultiPolygon(Vec::new()) };
        parts.add(geometry);
        parts.lines.retain(|line| !line.0.is_empty());
        parts.polygons.0.retain(|polygon| !polygon.exterior().0.is_empty());
        parts
    }

    fn add(&mut self, geometry: &Geometry) {
        match geometry {
            Geometry::Point(point) => self.points.push(point.0),
            Geometry::MultiPoint(all) => self.points.extend(all.iter().map(|point| point.0)),
            Geometry::Line(line) => self.lines.push(line.into()),
            Geometry::LineString(line) => self.lines.push(line.clone()),
            Geometry::MultiLineString(all) => self.lines.extend_from_slice(&all.0),
            Geometry::Polygon(polygon) => self.polygons.0.push(polygon.clone()),
            Geometry::MultiPolygon(all) => self.polygons.0.extend_from_slice(&all.0),
            Geometry::Rect(rect) => self.polygons.0.push(rect.to_polygon()),
            Geometry::Triangle(triangle) => self.polygons.0.push(triangle.to_polygon()),
            Geometry::GeometryCollection(all) => all.iter().for_each(|member| self.add(member)),
        }
    }

    fn rings(&self) -> impl Iterator<Item = &LineString> {
        self.polygons.iter().flat_map(|polygon| [polygon.exterior()].into_iter().chain(polygon.interiors()))
    }

    /// The segments of the lines and of the polygons' rings.
    fn edges(&self) -> impl Iterator<Item = Line> {
        self.lines.iter().chain(self.rings()).flat_map(LineString::lines)
    }

    /// The simplest geometry that has all the parts.
    fn into_geometry(self) -> Geometry {
        fn simplest<T: Into<Geometry>, M: Into<Geometry>>(
            mut parts: Vec<T>,
            multi: fn(Vec<T>) -> M,
        ) -> Option<Geometry> {
            if parts.len() > 1 { Some(multi(parts).into()) } else { parts.pop().map(T::into) }
        }
        let points = simplest(self.points.into_iter().map(geo::Point).collect(), geo::MultiPoint);
        let all =
            [simplest(self.polygons.0, MultiPolygon), simplest(self.lines, geo::MultiLineString), points];
        let mut all = Vec::from_iter(all.into_iter().flatten());
        if all.len() == 1 {
            all.remove(0)
        } else {
            Geometry::GeometryCollection(geo::GeometryCollection(all))
        }
    }
}
