//! Loads a file, and runs a prepared query with a bound variable and a custom function.
//!
//! `cargo run --example query`

use std::error::Error;
use std::io;

use adhash::oxrdf::{Literal, NamedNode, Term};
use adhash::{Engine, Options, ResultFormat};

/// The part of an IRI after its last slash.
fn local_name(arguments: &[Term]) -> Option<Term> {
    let [Term::NamedNode(iri)] = arguments else { return None };
    Some(Literal::from(iri.as_str().rsplit('/').next()?).into())
}

fn main() -> Result<(), Box<dyn Error>> {
    let options =
        Options::new().workers(2).function(NamedNode::new("http://example.org/localName")?, local_name);
    let engine = Engine::open(options)?;
    engine.load_files([concat!(env!("CARGO_MANIFEST_DIR"), "/queries/academic/academic.ttl")])?;

    let advisees = engine.prepare(
        "PREFIX : <http://example.org/>
         SELECT (:localName(?student) AS ?name) { ?student :advisor ?professor } ORDER BY ?name",
    )?;
    let of_bill = advisees.bind("professor", &NamedNode::new("http://example.org/Bill")?)?;
    of_bill.execute()?.write(ResultFormat::Csv, io::stdout())?;
    println!("\n{}", of_bill.analyze()?);
    Ok(())
}
