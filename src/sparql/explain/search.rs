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
    let test = match search.test {
        SearchTest::Text(_) => format!("{object} matches {probe}"),
        SearchTest::Relation(relation) => {
            format!("{object} {} {probe}", GeoFunction::Relation(relation).name())
        }
        SearchTest::Within { unit: LengthUnit::Metres(size), limit } => {
            format!("{object} is within {} m of {probe}", rounded(limit * size))
        }
        SearchTest::Within { unit: LengthUnit::Degrees(size), limit } => {
            format!("{object} is within {}° of {probe}", rounded(limit * size))
        }
        SearchTest::Ring { .. } => format!("{object} by its distance from {probe}"),
    };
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
