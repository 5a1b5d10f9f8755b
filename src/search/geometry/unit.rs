//! Units of measure, by their IRIs from the OGC and from QUDT.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum LengthUnit {
    /// This many metres, on the ellipsoid.
    Metres(f64),
    /// This many degrees, in the plane of longitude and latitude.
    Degrees(f64),
}

fn name(iri: &str) -> Option<&str> {
    iri.strip_prefix("http://www.opengis.net/def/uom/OGC/1.0/")
        .or(iri.strip_prefix("http://qudt.org/vocab/unit/"))
}

impl LengthUnit {
    pub(crate) const METRE: Self = Self::Metres(1.0);

    pub(crate) fn divided_by(self, parts: f64) -> Self {
        match self {
            Self::Metres(size) => Self::Metres(size / parts),
            Self::Degrees(size) => Self::Degrees(size / parts),
        }
    }

    pub(crate) fn of(iri: &str) -> Option<Self> {
        Some(match name(iri)? {
            "metre" | "meter" | "M" => Self::METRE,
            "kilometre" | "kilometer" | "KiloM" => Self::Metres(1000.0),
            "mile" | "statuteMile" | "MI" => Self::Metres(1609.344),
            "nauticalMile" | "MI_N" => Self::Metres(1852.0),
            "degree" | "DEG" => Self::Degrees(1.0),
            "radian" | "RAD" => Self::Degrees(1_f64.to_degrees()),
            _ => return None,
        })
    }
}

/// The square metres in a unit of area. A unit of length stands for its square.
pub(crate) fn square_metres(iri: &str) -> Option<f64> {
    match (name(iri)?, LengthUnit::of(iri)) {
        (_, Some(LengthUnit::Metres(metres))) => Some(metres * metres),
        ("squareMetre" | "square_metre" | "M2", _) => Some(1.0),
        ("hectare" | "HA", _) => Some(1e4),
        ("squareKilometre" | "square_kilometre" | "KiloM2", _) => Some(1e6),
        _ => None,
    }
}
