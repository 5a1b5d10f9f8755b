//! Relations and overlays against shapely, on a grid so coarse that shapes and their members often touch or overlap.

use fastrand::Rng;

use super::{PREFIXES, wkt};
use crate::support::command::Folder;
use crate::support::environment::ask_python_oracle;
use crate::support::launch::Launch::Threads;

const SHAPES: usize = 50;
/// Each function, by its name in shapely and in GeoSPARQL.
const FUNCTIONS: [(&str, &str); 12] = [
    ("equals", "sfEquals"),
    ("disjoint", "sfDisjoint"),
    ("intersects", "sfIntersects"),
    ("touches", "sfTouches"),
    ("crosses", "sfCrosses"),
    ("within", "sfWithin"),
    ("contains", "sfContains"),
    ("overlaps", "sfOverlaps"),
    ("intersection", "intersection"),
    ("union", "union"),
    ("difference", "difference"),
    ("symmetric_difference", "symDifference"),
];

fn member(rng: &mut Rng) -> String {
    let (x, y) = (rng.i32(0..4), rng.i32(0..4));
    let (right, top, point) =
        (x + rng.i32(1..4), y + rng.i32(1..4), format!("{} {}", rng.i32(0..6), rng.i32(0..6)));
    match rng.usize(..9) {
        0 => format!("POINT({point})"),
        1 => format!("MULTIPOINT(({x} {y}), ({point}))"),
        2 => format!("LINESTRING({x} {top}, {right} {y})"),
        3 => format!("LINESTRING({x} {y}, {right} {y}, {point})"),
        4 => format!("MULTILINESTRING(({x} {y}, {right} {top}), ({right} {y}, {right} {top}, {point}))"),
        5 => format!("POLYGON(({x} {y}, {x} {top}, {right} {y}, {x} {y}))"),
        6 => format!(
            "POLYGON((-1 -1, 7 -1, 7 7, -1 7, -1 -1), ({x} {y}, {right} {y}, {right} {top}, {x} {y}))"
        ),
        _ => format!("POLYGON(({x} {y}, {right} {y}, {right} {top}, {x} {top}, {x} {y}))"),
    }
}

#[test]
fn relations_and_overlays_agree_with_shapely() {
    let (folder, rng) = (Folder::new(), &mut Rng::with_seed(7));
    let shape = |number: usize| match number % 2 {
        0 => wkt(&member(rng)),
        _ => wkt(&format!(
            "GEOMETRYCOLLECTION({})",
            Vec::from_iter((0..rng.usize(2..4)).map(|_| member(rng))).join(", ")
        )),
    };
    let shapes = Vec::from_iter((0..SHAPES).map(shape)).join(" ");
    let values =
        String::from_iter(FUNCTIONS.map(|(theirs, ours)| format!("(geof:{ours}(?a, ?b) AS ?{theirs}) ")));
    let query =
        format!("{PREFIXES} SELECT ?a ?b {values} {{ VALUES ?a {{ {shapes} }} VALUES ?b {{ {shapes} }} }}");
    folder.write("workload.txt", query);
    folder.replay(Threads(1), &["workload.txt", "--results", "answers"]);
    let Some(verdicts) = ask_python_oracle("small_shapes.py", &[folder.path("answers/1.tsv")]) else {
        return;
    };
    assert_eq!(verdicts[0].trim(), (SHAPES * SHAPES * FUNCTIONS.len()).to_string());
}
