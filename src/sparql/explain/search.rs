//! The words for a look-up in a text or a geometry index.

use super::report::StepKind;
use crate::expr::{Expr, GeoFunction};
use crate::search::geometry::LengthUnit;
use crate::sparql::{Route, Search, SearchSource, SearchTest, Var};

pub(super) fn describe(
    search: &Search,
    route: &Route,
    is_first: bool,
    name: &dyn Fn(Var) -> String,
) -> (StepKind, String) {
    let (object, probe) = (name(search.object), Expr::from(search.probe.clone()).show(name));
    // Rounding hides that a strict bound is the number just below the one that was written.
    let rounded = |number: f64| (number * 1e6).round() / 1e6;
    let mut test = match search.test {
        SearchTest::Text(_) => format!("{object} matches {probe}"),
        SearchTest::Relation(relation) => {
            format!("{object} {} {probe}", GeoFunction::Relation(relation).name())
        }
        SearchTest::Within { unit, limit } | SearchTest::Near { unit, limit } => {
            let (size, symbol) = match unit {
                LengthUnit::Metres(size) => (size, " m"),
                LengthUnit::Degrees(size) => (size, "°"),
            };
            let bound = match search.radius {
                Some(radius) if size == 1.0 => name(radius),
                Some(radius) => format!("{} × {}", name(radius), rounded(size)),
                None => rounded(limit * size).to_string(),
            };
            format!("{object} is within {bound}{symbol} of {probe}")
        }
        SearchTest::Ring { .. } => format!("{object} by its distance from {probe}"),
    };
    if !search.shared.is_empty() {
        test += &format!(
            ", for the same {}",
            Vec::from_iter(search.shared.iter().map(|&var| name(var))).join(" ")
        );
    }
    let index = match (search.test, &search.source) {
        (SearchTest::Text(_), _) => "text index",
        (_, SearchSource::Table(_)) => "geo index",
        (_, SearchSource::Relation(_)) => "R-tree of these rows",
    };
    let how = if search.probe.variable().is_some() { "spatial join" } else { "search" };
    match route {
        Route::Local => (
            if is_first { StepKind::Scan } else { StepKind::LocalJoin },
            format!("{how} in the {index}: {test}"),
        ),
        _ => (StepKind::RemoteJoin, format!("{how} in the {index}, broadcast: {test}")),
    }
}
