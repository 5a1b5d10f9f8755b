//! Reads and writes quads without SPARQL, in a transaction, and dumps the result.
//!
//! `cargo run --example quads`

use std::error::Error;
use std::io;

use adhash::oxrdf::{GraphNameRef, NamedNodeRef, Quad, QuadRef};
use adhash::{DataFormat, Engine, Options};

fn main() -> Result<(), Box<dyn Error>> {
    let engine = Engine::open(Options::new().workers(2))?;
    let [ada, bob, knows, archive] =
        ["urn:ada", "urn:bob", "urn:knows", "urn:archive"].map(NamedNodeRef::new_unchecked);
    engine.insert(QuadRef::new(ada, knows, bob, GraphNameRef::DefaultGraph))?;
    engine.insert(QuadRef::new(bob, knows, ada, GraphNameRef::DefaultGraph))?;

    // Other readers see all of Ada's triples move to the archive at once.
    let mut transaction = engine.transaction()?;
    for quad in
        transaction.quads_for_pattern(Some(ada.into()), None, None, Some(GraphNameRef::DefaultGraph))?
    {
        let quad = quad?;
        transaction.remove(&quad)?;
        transaction.insert(&Quad { graph_name: archive.into_owned().into(), ..quad })?;
    }
    transaction.commit()?;

    engine.dump(DataFormat::TriG, io::stdout())?;
    Ok(())
}
