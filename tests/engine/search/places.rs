//! Geometry on real places, countries, lakes and rivers, against shapely and pyproj.

use super::PREFIXES;
use crate::support::command::Folder;
use crate::support::environment::{ask_python_oracle, test_data};
use crate::support::launch::Launch::Threads;

#[test]
fn geometry_agrees_with_shapely() {
    let Some(data) = test_data("data/places.nt.zst") else { return };
    let folder = Folder::new();
    // The geometries alone load in a moment.
    let all = String::from_utf8(zstd::decode_all(std::fs::File::open(data).unwrap()).unwrap()).unwrap();
    let lines = all.lines().filter(|line| line.contains("#asWKT>")).enumerate().map(|(number, line)| {
        let literal = line.splitn(3, ' ').nth(2).unwrap();
        let kind = if literal.starts_with("\"POINT") { "point" } else { "shape" };
        format!("<http://example.org/{number}> <http://example.org/{kind}> {literal}\n")
    });
    folder.write("geometries.nt", String::from_iter(lines));
    // One shape in twenty is paired with all others.
    let pair = "?a :shape ?x . ?b :shape ?y FILTER(STRENDS(STR(?a), '00') || STRENDS(STR(?a), '20') || STRENDS(STR(?a), '40')
        || STRENDS(STR(?a), '60') || STRENDS(STR(?a), '80'))";
    let mut checks = vec![
        ("contains-points".into(), "?a (COUNT(*) AS ?n) { ?a :shape ?x . ?b :point ?y FILTER geof:sfContains(?x, ?y) } GROUP BY ?a".into()),
        ("measures".into(), "?a (geof:area(?x) AS ?area) (geof:convexHull(?x) AS ?hull) (geof:envelope(?x) AS ?box) { ?a :shape ?x }".into()),
        (
            "overlays".into(),
            format!(
                "?a ?b (geof:intersection(?x, ?y) AS ?i) (geof:union(?x, ?y) AS ?u) (geof:difference(?x, ?y) AS ?d)
                (geof:buffer(?x, 0.5, uom:degree) AS ?buffer) {{ {pair} FILTER geof:sfOverlaps(?x, ?y) }}"
            ),
        ),
    ];
    for relation in ["Intersects", "Touches", "Crosses", "Within", "Contains", "Overlaps", "Equals"] {
        checks
            .push((relation.to_lowercase(), format!("?a ?b {{ {pair} FILTER geof:sf{relation}(?x, ?y) }}")));
    }
    for (x, y) in [(23.73, 37.98), (180.0, -17.0), (-179.0, 66.0), (100.0, 89.0), (0.0, -90.0)] {
        let distance = format!("BIND(geof:distance(?x, spatialF:convertLatLon({y}, {x}), uom:metre) AS ?d)");
        checks.push((
            format!("within-1500km {x} {y}"),
            format!("?a ?d {{ ?a :point ?x {distance} FILTER(?d < 1.5e6) }}"),
        ));
        checks.push((
            format!("nearest-points {x} {y}"),
            format!("?a ?d {{ ?a :point ?x {distance} }} ORDER BY ?d LIMIT 20"),
        ));
        checks.push((
            format!("nearest-shapes {x} {y}"),
            format!("?a ?d {{ ?a :shape ?x {distance} }} ORDER BY ?d LIMIT 5"),
        ));
    }
    let checks: Vec<(String, String)> = checks;
    folder.write(
        "workload.txt",
        String::from_iter(checks.iter().map(|check| format!("{PREFIXES} SELECT {}\n#EOQ#\n", check.1))),
    );
    folder.replay(Threads(2), &["-d", "geometries.nt", "workload.txt", "--results", "answers"]);
    let list =
        folder.write("checks.txt", String::from_iter(checks.iter().map(|check| format!("{}\n", check.0))));
    let Some(verdicts) = ask_python_oracle("geometry.py", &[list]) else { return };
    println!("{}", verdicts[0]);
    assert_eq!(verdicts[0].lines().filter(|line| line.starts_with("agrees")).count(), checks.len());
}
