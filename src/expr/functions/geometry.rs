//! GeoSPARQL's functions, and Jena's for a point from a latitude and a longitude.
//!
//! A call parses a constant geometry once, and keeps the large ones of recent rows. It notes the first geometry or unit
//! that it cannot read, which the query then warns of.

use std::sync::{Arc, OnceLock};

use geo::{Centroid, Geometry, Point};
use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::error::Error;
use crate::expr::value::number::Number;
use crate::expr::{Expr, Value};
use crate::search::geometry::{
    self, CRS84, LengthUnit, Overlay, PreparedShape, SpatialRelation, WKT_LITERAL,
};
use crate::sys::panics;

const GEOF: &str = "http://www.opengis.net/def/function/geosparql/";
const CONVERT_LAT_LON: &str = "http://jena.apache.org/function/spatial#convertLatLon";
/// A literal of at least this many bytes is kept once it is parsed, up to this many bytes of literals in all.
const KEPT_BYTES: [usize; 2] = [256, 8 << 20];
/// A warning shows this many characters of a value.
const SHOWN_CHARS: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum GeoFunction {
    Relation(SpatialRelation),
    Relate,
    Distance,
    Area,
    Length,
    Buffer,
    ConvexHull,
    Envelope,
    Centroid,
    Intersection,
    Union,
    Difference,
    SymDifference,
    MinX,
    MaxX,
    MinY,
    MaxY,
    IsEmpty,
    GetSrid,
    ConvertLatLon,
}

/// Each function's local name, and its number of arguments apart from a unit. The first name is the one that is shown.
const NAMES: [(&str, GeoFunction, usize); 30] = {
    use GeoFunction::*;
    [
        ("sfEquals", Relation(SpatialRelation::Equals), 2),
        ("sfDisjoint", Relation(SpatialRelation::Disjoint), 2),
        ("sfIntersects", Relation(SpatialRelation::Intersects), 2),
        ("sfTouches", Relation(SpatialRelation::Touches), 2),
        ("sfCrosses", Relation(SpatialRelation::Crosses), 2),
        ("sfWithin", Relation(SpatialRelation::Within), 2),
        ("sfContains", Relation(SpatialRelation::Contains), 2),
        ("sfOverlaps", Relation(SpatialRelation::Overlaps), 2),
        ("relate", Relate, 3),
        ("distance", Distance, 2),
        ("metricDistance", Distance, 2),
        ("area", Area, 1),
        ("metricArea", Area, 1),
        ("length", Length, 1),
        ("metricLength", Length, 1),
        ("buffer", Buffer, 2),
        ("metricBuffer", Buffer, 2),
        ("convexHull", ConvexHull, 1),
        ("envelope", Envelope, 1),
        ("centroid", Centroid, 1),
        ("intersection", Intersection, 2),
        ("union", Union, 2),
        ("difference", Difference, 2),
        ("symDifference", SymDifference, 2),
        ("minX", MinX, 1),
        ("maxX", MaxX, 1),
        ("minY", MinY, 1),
        ("maxY", MaxY, 1),
        ("isEmpty", IsEmpty, 1),
        ("getSRID", GetSrid, 1),
    ]
};

impl GeoFunction {
    pub(super) fn of(iri: &str) -> Option<Self> {
        let named = |name| NAMES.iter().find(|known| known.0 == name).map(|known| known.1);
        iri.strip_prefix(GEOF).and_then(named).or((iri == CONVERT_LAT_LON).then_some(Self::ConvertLatLon))
    }

    fn entry(self) -> (&'static str, Self, usize) {
        NAMES.into_iter().find(|known| known.1 == self).unwrap_or(("convertLatLon", self, 2))
    }

    pub(crate) fn name(self) -> &'static str {
        self.entry().0
    }

    /// What to warn of in those `arguments` of a call that are constant geometries.
    pub(crate) fn constant_faults(self, arguments: &[Expr]) -> impl Iterator<Item = Error> {
        let geometries = match self {
            Self::ConvertLatLon => 0,
            Self::Buffer => 1,
            _ => self.entry().2.min(2),
        };
        arguments.iter().take(geometries).filter_map(|argument| match argument {
            Expr::Constant(text) => shape_of(&Value::parse(text)).err(),
            _ => None,
        })
    }

    /// Whether the function accepts this number of arguments. Without its unit, a measure is in metres.
    pub(crate) fn takes(self, arguments: usize) -> bool {
        let has_unit = matches!(self, Self::Distance | Self::Area | Self::Length | Self::Buffer);
        arguments == self.entry().2 || has_unit && arguments == self.entry().2 + 1
    }
}

/// The warning that `value` is no geometry, for the reason `why`.
fn bad_geometry(value: &Value<'_>, why: &str) -> Error {
    let text = value.lexical().map_or_else(|| value.to_text(), String::from);
    let shown =
        String::from_iter(text.chars().take(SHOWN_CHARS).chain(text.chars().nth(SHOWN_CHARS).map(|_| '…')));
    Error::usage(format_args!("{shown:?} is no geometry, as {why}; a function of it is an error"))
        .with_help("write WKT as a geo:wktLiteral, in CRS84 or EPSG:4326")
}

/// The geometry that `value` is, or else a warning that says why it is none.
pub(crate) fn shape_of(value: &Value<'_>) -> Result<PreparedShape, Error> {
    match value {
        Value::Opaque(form) if form.datatype == WKT_LITERAL => geometry::read_wkt(&form.lexical)
            .map(PreparedShape::from)
            .map_err(|why| bad_geometry(value, &why)),
        _ => Err(bad_geometry(value, "it is no geo:wktLiteral")),
    }
}

/// The IRI of a unit, which may also be written as a string or an `xsd:anyURI`.
pub(crate) fn length_unit(value: &Value<'_>) -> Option<LengthUnit> {
    LengthUnit::of(&value.lexical()?)
}

/// One call of a function in a compiled expression.
pub(in crate::expr) struct GeometryCall {
    function: GeoFunction,
    /// The geometry of each of the first two arguments that is a constant, once it has been read.
    constants: [Option<OnceLock<Option<Arc<PreparedShape>>>>; 2],
    /// Large geometries by the hash of their literals, and the bytes of those.
    recent: Mutex<(HashMap<u128, Arc<PreparedShape>>, usize)>,
    pub(in crate::expr) fault: OnceLock<Error>,
}

impl GeometryCall {
    pub(in crate::expr) fn new(function: GeoFunction, are_constant: [bool; 2]) -> Self {
        let constants = are_constant.map(|is_constant| is_constant.then(OnceLock::new));
        Self { function, constants, recent: Mutex::default(), fault: OnceLock::new() }
    }

    fn shape(&self, arguments: &[Value<'_>], at: usize) -> Option<Arc<PreparedShape>> {
        let read = || shape_of(&arguments[at]).map(Arc::new).map_err(|fault| self.fault.set(fault)).ok();
        match (&self.constants[at], &arguments[at]) {
            (Some(constant), _) => constant.get_or_init(read).clone(),
            (None, Value::Opaque(form))
                if form.lexical.len() >= KEPT_BYTES[0] && form.datatype == WKT_LITERAL =>
            {
                let (key, (known, bytes)) = (xxh3_128(form.lexical.as_bytes()), &mut *self.recent.lock());
                if !known.contains_key(&key) {
                    *bytes += form.lexical.len();
                    if *bytes > KEPT_BYTES[1] {
                        (*known, *bytes) = (HashMap::new(), form.lexical.len());
                    }
                    known.insert(key, read()?);
                }
                known.get(&key).cloned()
            }
            _ => read(),
        }
    }

    /// What `read` makes of the `unit` argument, if the call has one.
    fn unit<T>(&self, unit: Option<&Value<'_>>, default: T, read: fn(&str) -> Option<T>) -> Option<T> {
        let Some(unit) = unit else { return Some(default) };
        unit.lexical().and_then(|iri| read(&iri)).or_else(|| {
            let message = format_args!(
                "geof:{} has no unit {}, so the call is an error",
                self.function.name(),
                unit.to_text()
            );
            _ = self.fault.set(
                Error::usage(message)
                    .with_help("use uom:metre, of <http://www.opengis.net/def/uom/OGC/1.0/>"),
            );
            None
        })
    }

    /// The result for `arguments`, of which there must be as many as the function [takes](GeoFunction::takes).
    pub(in crate::expr) fn evaluate(&self, arguments: &[Value<'_>]) -> Option<Value<'static>> {
        use GeoFunction::*;
        let shape = |at| self.shape(arguments, at);
        let unit = |at: usize| self.unit(arguments.get(at), LengthUnit::METRE, LengthUnit::of);
        let double = |number: f64| Value::from(Number::Double(number));
        let made = |make: &dyn Fn(&Geometry) -> Option<Geometry>| {
            let shape = shape(0)?;
            let geometry = panics::contain(|| make(&shape.geometry)).flatten().or_else(|| {
                let message = format_args!(
                    "geof:{} has no result for a geometry that is too large, empty or broken",
                    self.function.name()
                );
                _ = self.fault.set(Error::usage(message));
                None
            })?;
            Some(wkt_literal(&geometry))
        };
        let overlay = |overlay: Overlay| {
            shape(1).and_then(|other| made(&|own| Some(overlay.apply(own, &other.geometry))))
        };
        Some(match self.function {
            Relation(relation) => relation.holds(&*shape(0)?, &*shape(1)?)?.into(),
            Relate => shape(0)?.matrix(&*shape(1)?)?.matches(arguments[2].simple()?).ok()?.into(),
            Distance => double(shape(0)?.distance(&*shape(1)?, unit(2)?)?),
            Area => double(
                geometry::area(&shape(0)?.geometry)
                    / self.unit(arguments.get(1), 1.0, geometry::square_metres)?,
            ),
            Length => double(geometry::length(&shape(0)?.geometry, unit(1)?)),
            Buffer => {
                let (distance, unit) = (arguments[1].number()?.to_f64(), unit(2)?);
                made(&|own| geometry::buffer(own, distance, unit))?
            }
            ConvexHull => made(&|own| Some(geometry::convex_hull(own)))?,
            Envelope => made(&|own| Some(geometry::envelope(own)))?,
            Centroid => made(&|own| own.centroid().map(Geometry::Point))?,
            Intersection => overlay(Overlay::Intersection)?,
            Union => overlay(Overlay::Union)?,
            Difference => overlay(Overlay::Difference)?,
            SymDifference => overlay(Overlay::SymmetricDifference)?,
            MinX => double(shape(0)?.bounds?.min().x),
            MaxX => double(shape(0)?.bounds?.max().x),
            MinY => double(shape(0)?.bounds?.min().y),
            MaxY => double(shape(0)?.bounds?.max().y),
            IsEmpty => shape(0)?.bounds.is_none().into(),
            GetSrid => {
                let lexical = shape(0).and(arguments[0].lexical())?;
                let named = lexical.trim_start().strip_prefix('<').and_then(|rest| rest.split_once('>'));
                let any_uri = "http://www.w3.org/2001/XMLSchema#anyURI";
                Value::typed(named.map_or(CRS84, |named| named.0).to_owned().into(), any_uri.into())
            }
            ConvertLatLon => {
                let [latitude, longitude] = [&arguments[0], &arguments[1]].map(degrees);
                let point = wkt_literal(&Point::new(longitude?, latitude?).into());
                shape_of(&point).map_err(|fault| self.fault.set(fault)).ok().and(Some(point))?
            }
        })
    }
}

/// A number, or a string that is one, as much data has for `lat` and `long`.
fn degrees(value: &Value<'_>) -> Option<f64> {
    // The lexical form of a float has no more digits than were written.
    let lexical = value.lexical().filter(|_| value.number().is_some() || value.string().is_some())?;
    lexical.trim().parse().ok()
}

fn wkt_literal(geometry: &Geometry) -> Value<'static> {
    Value::typed(geometry::write_wkt(geometry).into(), WKT_LITERAL.into())
}
