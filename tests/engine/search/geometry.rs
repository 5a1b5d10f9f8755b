//! The values of the geometry functions, their warnings, and the plans that use them.

use std::sync::{Arc, Mutex};

use adhash::{Engine, Options};

use super::{PREFIXES, engine_with, plan, rows, wkt};
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::server::Server;

/// The value of an expression, in which `{…}` is a WKT literal. It is empty for an error.
fn value(engine: &Engine, expression: &str) -> String {
    let expression = expression.replace('{', "'").replace('}', "'^^geo:wktLiteral");
    rows(engine, &format!("SELECT ({expression} AS ?value) {{}}")).remove(0)
}

#[test]
fn measures_hold_across_the_date_line_and_near_the_poles() {
    // A degree of the equator, a degree of a meridian at a pole, and a quarter meridian, on WGS 84.
    let (equator, polar, quarter) = (111_319.490_793, 111_693.865, 10_001_965.729);
    let engine = Engine::open(Options::new()).unwrap();
    for (expression, expected, tolerance) in [
        ("geof:distance({POINT(179.5 0)}, {POINT(-179.5 0)}, uom:metre)", equator, 1e-9),
        ("geof:distance({POINT(180 5)}, {POINT(-180 5)})", 0.0, 0.0),
        ("geof:distance({POINT(10 89)}, {POINT(-170 89)})", 2.0 * polar, 1e-7),
        ("geof:distance({POINT(33 90)}, {POINT(-100 0)}, uom:kilometre)", quarter / 1000.0, 1e-9),
        ("geof:metricDistance({POINT(0 0)}, {POINT(180 0)})", 2.0 * quarter, 1e-9),
        (
            "geof:distance({POINT(-179 0)}, {POLYGON((170 -5, 179 -5, 179 5, 170 5, 170 -5))})",
            2.0 * equator,
            1e-7,
        ),
        ("geof:distance({LINESTRING(-179 -3, -179 0)}, {LINESTRING(179 0, 175 4)})", 2.0 * equator, 2e-3),
        ("geof:distance({POINT(77 -90)}, {LINESTRING(-180 -89, 180 -89)})", polar, 1e-7),
        ("geof:distance({POINT(1 1)}, {POLYGON((0 0, 2 0, 2 2, 0 2, 0 0))})", 0.0, 0.0),
        ("geof:distance({MULTIPOINT((9 9), (1 0))}, {MULTIPOINT((0 0), (-9 9))})", equator, 1e-7),
        (
            "geof:distance({<http://www.opengis.net/def/crs/EPSG/0/4326> POINT(0 1)}, spatialF:convertLatLon('0', 2))",
            equator,
            1e-9,
        ),
        ("geof:distance({POINT(0 0)}, {POINT(3 4)}, uom:degree)", 5.0, 1e-12),
        ("geof:length({LINESTRING(0 0, 0 90)}, uom:metre)", quarter, 1e-9),
        ("geof:area({POLYGON((0 0, 0 90, 90 90, 90 0, 0 0))}, uom:metre)", 510_065_621_724_088.0 / 8.0, 1e-6),
        ("geof:area({POLYGON((-180 -90, 180 -90, 180 90, -180 90, -180 -90))})", 510_065_621_724_088.0, 1e-6),
        (
            "geof:area({POLYGON((-135 -90, 135 -90, 135 90, -135 90, -135 -90))})",
            510_065_621_724_088.0 * 0.75,
            1e-6,
        ),
        (
            "geof:metricArea(geof:buffer({POINT(23.7 38)}, 50, uom:kilometre))",
            std::f64::consts::PI * 25e8,
            2e-3,
        ),
        ("geof:area(geof:buffer({POINT(179.9 -17)}, 50000, uom:metre))", std::f64::consts::PI * 25e8, 2e-3),
        ("geof:area(geof:metricBuffer({POINT(40 89.9)}, 50000))", std::f64::consts::PI * 25e8, 2e-3),
        ("geof:area(geof:metricBuffer({POINT(0 -90)}, 50000))", std::f64::consts::PI * 25e8, 2e-3),
    ] {
        let found: f64 = value(&engine, expression).parse().expect(expression);
        assert!(
            (found - expected).abs() <= tolerance * expected + 1e-9,
            "{expression} is {found}, not {expected}"
        );
    }
    for (point, centre) in [("-179.9 -17", "179.9 -17"), ("-140 89.9", "40 89.9")] {
        let test =
            format!("geof:sfWithin({{POINT({point})}}, geof:buffer({{POINT({centre})}}, 50000, uom:metre))");
        assert_eq!(value(&engine, &test), "true");
    }
}

#[test]
fn an_overlay_has_every_dimension_of_its_result() {
    let engine = Engine::open(Options::new()).unwrap();
    let square = "{POLYGON((0 0, 2 0, 2 2, 0 2, 0 0))}";
    for (expression, expected) in [
        ("intersection(S, {POLYGON((1 1, 3 1, 3 3, 1 3, 1 1))})", "POLYGON((1 1, 2 1, 2 2, 1 2, 1 1))"),
        ("intersection(S, {POLYGON((2 0, 3 0, 3 1, 2 1, 2 0))})", "LINESTRING(2 0, 2 1)"),
        ("intersection(S, {POLYGON((2 2, 3 2, 3 3, 2 2))})", "POINT(2 2)"),
        ("intersection(S, {LINESTRING(1 1, 5 1)})", "LINESTRING(1 1, 2 1)"),
        ("intersection({LINESTRING(0 0, 2 2)}, {LINESTRING(0 2, 2 0)})", "POINT(1 1)"),
        ("intersection(S, {POINT(9 9)})", "POINT EMPTY"),
        ("union(S, {POLYGON((2 0, 3 0, 3 2, 2 2, 2 0))})", "POLYGON((0 0, 3 0, 3 2, 0 2, 0 0))"),
        ("union(S, {POINT(1 1)})", "POLYGON((0 0, 2 0, 2 2, 0 2, 0 0))"),
        ("union({LINESTRING(0 0, 2 0)}, {LINESTRING(1 0, 3 0)})", "LINESTRING(0 0, 3 0)"),
        ("difference(S, {POLYGON((1 0, 3 0, 3 2, 1 2, 1 0))})", "POLYGON((0 0, 1 0, 1 2, 0 2, 0 0))"),
        (
            "difference({LINESTRING(0 0, 4 0)}, {LINESTRING(2 0, 1 0)})",
            "MULTILINESTRING((0 0, 1 0), (2 0, 4 0))",
        ),
        ("difference({MULTIPOINT((1 1), (5 5))}, S)", "POINT(5 5)"),
        (
            "symDifference({LINESTRING(0 0, 2 0)}, {LINESTRING(1 0, 3 0)})",
            "MULTILINESTRING((0 0, 1 0), (2 0, 3 0))",
        ),
        ("convexHull({MULTIPOINT((0 0), (2 0), (1 1), (2 2), (0 2))})", "POLYGON((0 0, 2 0, 2 2, 0 2, 0 0))"),
        ("convexHull({MULTIPOINT((0 2), (1 1), (2 0))})", "LINESTRING(0 2, 2 0)"),
        ("envelope({LINESTRING(0 2, 2 0)})", "POLYGON((0 0, 2 0, 2 2, 0 2, 0 0))"),
        ("envelope({point (1 1)})", "POINT(1 1)"),
    ] {
        let call = format!(
            "geof:{}",
            expression.replace("(S,", &format!("({square},")).replace(" S)", &format!(" {square})"))
        );
        assert_eq!(
            value(&engine, &format!("geof:sfEquals({call}, {{{expected}}})")),
            "true",
            "{call} is {}",
            value(&engine, &call)
        );
    }
}

#[test]
fn a_bad_geometry_is_an_error_value_with_a_warning() {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let noted = warnings.clone();
    let options =
        Options::new().workers(3).on_warning(move |warning| noted.lock().unwrap().push(warning.to_string()));
    let on_mars = wkt("<http://www.wikidata.org/entity/Q111> Point(1 1)");
    let engine = engine_with(options, &format!(":a :at {} . :b :at {on_mars} .", wkt("POINT(1 1)")));
    let warned = || std::mem::take(&mut *warnings.lock().unwrap()).join("\n");
    for (expression, message) in [
        ("geof:area({POLYGON((0 0, 1 1, 2 0))})", "a ring of it is not closed"),
        ("geof:area({POINT(1 1) and more})", "it is not WKT"),
        ("geof:area({POINT(1 NaN)})", "no longitude or no latitude"),
        ("geof:area({POINT(500000 4000000)})", "no longitude or no latitude"),
        ("geof:area({LINESTRING(1 1)})", "only one point"),
        ("geof:area('POINT(1 1)')", "no geo:wktLiteral"),
        ("geof:area({<http://www.opengis.net/def/crs/EPSG/0/3857> POINT(1 1)})", "EPSG/0/3857> is unknown"),
        ("geof:distance({POINT(1 1)}, {POINT(1 1)}, :parsec)", "has no unit"),
        ("geof:buffer({POINT(1 1)}, 1e9, uom:metre)", "too large"),
        ("spatialF:convertLatLon(91, 0)", "no longitude or no latitude"),
        ("geof:sfWithin({POINT(1 1)})", "wrong number of arguments"),
        (&format!("geof:area({{{}}})", "GEOMETRYCOLLECTION(".repeat(100_000)), "nested too deep"),
    ] {
        let (found, said) = (value(&engine, expression), warned());
        assert!(found.is_empty() && said.contains(message), "{message}: {found} {said}");
    }
    let near = format!("FILTER(geof:distance(?w, {}) < 1)", wkt("POINT(1 1)"));
    for _ in 0..3 {
        for pattern in [&near, "FILTER(geof:area(?w) = 0)", ". ?t :at ?v FILTER geof:sfEquals(?v, ?w)"] {
            assert_eq!(rows(&engine, &format!("SELECT ?s {{ ?s :at ?w {pattern} }}")), ["a"]);
            assert!(warned().contains("Q111> is unknown"), "{pattern}");
        }
    }
    engine
        .update(&format!(
            "{PREFIXES} DELETE {{ ?s :at ?w }} WHERE {{ ?s :at ?w FILTER COALESCE(geof:isEmpty(?w), true) }}"
        ))
        .unwrap();
    assert!(warned().contains("Q111> is unknown"));
    assert_eq!(
        (rows(&engine, &format!("SELECT ?s {{ ?s :at ?w {near} }}")).len(), warned()),
        (1, String::new())
    );

    let (folder, query) =
        (Folder::new(), format!("{PREFIXES} SELECT (geof:area(?w) AS ?area) {{ ?s :at ?w }}"));
    folder.write("data.ttl", format!("{PREFIXES} :b :at {on_mars} ."));
    assert!(
        folder
            .run(&["query", "-d", "data.ttl", "-e", &query])
            .assert_success()
            .stderr
            .contains("Q111> is unknown")
    );
    let server = Server::start(&folder, Threads(2), &["-d", "data.ttl"]);
    assert!(server.ask(&query, &[]).header("adhash-warning").unwrap().contains("Q111> is unknown"));
}

#[test]
fn filters_joins_and_sorts_use_an_r_tree() {
    let place = |n: usize| {
        format!(
            ":p{n} :at {} ; :lat {1} ; :long {2} ; :in :c{3} . ",
            wkt(&format!("POINT({} {})", n % 50, n / 50)),
            n / 50,
            n % 50,
            n % 100
        )
    };
    let engine = engine_with(Options::new().workers(2), &String::from_iter((0..2000).map(place)));
    let (here, near) = (wkt("POINT(3 3)"), "BIND(geof:distance(?w, ?v, uom:metre) AS ?d) FILTER(?d < 1e5)");
    for (pattern, modifiers, steps) in [
        (
            format!("?s :at ?w FILTER geof:sfWithin(?w, geof:buffer({here}, 9, uom:metre))"),
            "",
            &["search in the geo index"][..],
        ),
        (
            format!("?s :at ?w BIND({here} AS ?v) {near}"),
            "",
            &["search in the geo index: ?w is within 100000 m"],
        ),
        (format!("?s :at ?w . ?t :at ?v {near}"), "", &["spatial join in the geo index"]),
        (
            format!("?s :at ?w ; :in :c1 . ?t :at ?v ; :in :c2 {near}"),
            "",
            &["spatial join in the R-tree of these rows"],
        ),
        (
            format!(":p1 :at ?v . ?s :lat ?y ; :long ?x BIND(spatialF:convertLatLon(?y, ?x) AS ?w) {near}"),
            "",
            &["spatial join"],
        ),
        (
            "?t :in :c1 ; :at ?v OPTIONAL { ?s :at ?w FILTER geof:sfEquals(?v, ?w) }".into(),
            "",
            &["spatial join"],
        ),
        (
            "?s :at ?w ; :in ?c".into(),
            &format!("ORDER BY (geof:distance(?w, {here})) LIMIT 3"),
            &["nearest 3", "geo index"],
        ),
        (
            ":p1 :at ?v . ?s :at ?w".into(),
            "ORDER BY (geof:distance(?w, ?v)) LIMIT 3",
            &["nearest 3", "spatial join"],
        ),
    ] {
        let plan = plan(&engine, &format!("SELECT * {{ {pattern} }} {modifiers}"));
        assert!(
            steps.iter().all(|step| plan.contains(step)) && !plan.contains("filter"),
            "{pattern}\n{plan}"
        );
    }
    let (both, distance) = ("?s :at ?w . ?t :at ?v", "geof:distance(?w, ?v)");
    for (pattern, step, joins) in [
        (format!("{both} . ?s :in ?c . ?t :in ?c {near}"), "for the same ?c", 1),
        (
            format!("?t :at ?v ; :in ?c OPTIONAL {{ ?s :at ?w ; :in ?c FILTER({distance} < 9) }}"),
            "for the same ?c",
            1,
        ),
        (format!("{both} FILTER(geof:sfTouches(?w, ?v) || {distance} < 9)"), "within 9 m", 2),
        (format!("{both} BIND(ROUND({distance} / 1000) AS ?km) FILTER(?km < 20)"), "within 21000 m", 1),
        (format!("{both} VALUES ?r {{ 5 50 }} FILTER({distance} < ?r)"), "within ?r m", 1),
        (format!("{both} ; :lat ?r FILTER({distance} / 1000 < ?r)"), "?w is within ?r × 1000 m of ?v", 1),
        (format!("{both} . ?s :lat ?r FILTER({distance} / 1000 < ?r)"), "?v is within ?r × 1000 m of ?w", 1),
        (format!("{both} FILTER geof:relate(?w, ?v, 'T*F**F***')"), "sfIntersects", 1),
        (
            format!("?t :at ?v LATERAL {{ SELECT ?s ?v {{ ?s :at ?w }} ORDER BY ({distance}) LIMIT 2 }}"),
            "nearest 2",
            1,
        ),
        // Each row has one pair, which needs no index.
        (format!("?s :at ?w, ?v {near}"), "filter", 0),
    ] {
        let plan = plan(&engine, &format!("SELECT * {{ {pattern} }}"));
        assert!(plan.contains(step) && plan.matches("spatial join").count() == joins, "{pattern}\n{plan}");
    }
}

#[test]
fn a_spatial_join_keeps_the_meaning_of_the_patterns_round_it() {
    let place = |n: usize| {
        let at = wkt(&format!("POINT({} 0)", n % 20));
        format!(":p{n} :at {at} ; :zone {at} ; :kind :k{} ; :note 1, 2 . ", n % 2)
    };
    let engine = engine_with(Options::new().workers(2), &String::from_iter((0..200).map(place)));
    let count = |pattern: &str| rows(&engine, &format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}")).remove(0);
    // The second geometry of a test may be bound outside, or not.
    let exists =
        "?t :kind ?k ; :at ?v OPTIONAL { ?t :zone ?u } FILTER EXISTS { ?s :kind ?k ; :at ?w ; :zone ?u
        FILTER geof:sfWithin(?v, ?u) FILTER(geof:distance(?v, ?w) < 1000) }";
    assert_eq!(count(exists), "200");
    // Chance decides for each solution, so some places keep one of their two notes.
    let nowhere = format!("geof:sfWithin(?w, {})", wkt("POINT(9 9)"));
    let halved = format!(
        "SELECT ?s {{ ?s :at ?w OPTIONAL {{ ?s :note ?o }} FILTER({nowhere} || RAND() < 0.5) }}
        GROUP BY ?s HAVING(COUNT(*) = 1)"
    );
    assert_ne!(count(&halved), "0");
    if cfg!(feature = "rdf-12") {
        engine
            .update(&format!("{PREFIXES} INSERT {{ ?s :says <<( :k0 :p 1 )>> }} WHERE {{ ?s :at ?w }}"))
            .unwrap();
        let said = "?a :says <<( ?k :p ?z )>> ; :at ?v . ?b :kind ?k ; :at ?w FILTER geof:sfWithin(?v, ?w)";
        assert_eq!(count(said), "1000");
    }
}

#[test]
fn a_collection_is_the_union_of_its_members() {
    let engine = Engine::open(Options::new()).unwrap();
    let squares =
        "{GEOMETRYCOLLECTION(POLYGON((0 0, 3 0, 3 3, 0 3, 0 0)), POLYGON((1 1, 5 1, 5 5, 1 5, 1 1)))}";
    let pierced =
        "{GEOMETRYCOLLECTION(LINESTRING(0 2, 4 2), POLYGON((1 1, 3 1, 3 3, 1 3, 1 1)), POINT(2 2))}";
    for (relation, a, b, expected) in [
        ("Within", "{POINT(1 1)}", squares, "true"),
        ("Touches", "{POINT(1 1)}", squares, "false"),
        ("Within", "{LINESTRING(0.5 0.5, 4 4)}", squares, "true"),
        ("Equals", squares, squares, "true"),
        ("Equals", pierced, pierced, "true"),
        ("Contains", pierced, "{POINT(0.5 2)}", "true"),
    ] {
        assert_eq!(value(&engine, &format!("geof:sf{relation}({a}, {b})")), expected, "{relation} {a} {b}");
    }
}
