//! Text search and geometry: what they mean, and that each index gives the answers of a scan.

mod geometry;
mod indexes;
mod places;
mod small_shapes;
mod text;

use adhash::{Engine, Options};

use crate::support::answer::Answer;

const PREFIXES: &str = "PREFIX : <http://example.org/> PREFIX text: <http://jena.apache.org/text#> \
    PREFIX geo: <http://www.opengis.net/ont/geosparql#> PREFIX uom: <http://www.opengis.net/def/uom/OGC/1.0/> \
    PREFIX geof: <http://www.opengis.net/def/function/geosparql/> \
    PREFIX spatialF: <http://jena.apache.org/function/spatial#> ";

fn engine_with(options: Options, data: &str) -> Engine {
    let engine = Engine::open(options).unwrap();
    engine.update(&format!("{PREFIXES} INSERT DATA {{ {data} }}")).unwrap();
    engine
}

/// The rows of `query` in their order, each as the lexical forms or the local names of its terms, by variable name.
fn rows(engine: &Engine, query: &str) -> Vec<String> {
    let answer = Answer::from_library(engine.query(&format!("{PREFIXES}{query}")).unwrap());
    let short = |cell: &String| match cell.strip_prefix('"') {
        Some(literal) => literal.rsplit_once('"').unwrap().0.to_owned(),
        None => cell.trim_start_matches("<http://example.org/").trim_end_matches('>').to_owned(),
    };
    answer.sequence().into_iter().map(|row| Vec::from_iter(row.iter().map(short)).join(" ")).collect()
}

fn plan(engine: &Engine, query: &str) -> String {
    engine.prepare(&format!("{PREFIXES}{query}")).unwrap().explain().unwrap().to_string()
}

fn wkt(text: &str) -> String {
    format!("'{text}'^^geo:wktLiteral")
}
