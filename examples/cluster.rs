//! Runs the engine on the ranks of an MPI job, and cancels a query that takes too long.
//!
//! `cargo build --example cluster && mpirun -np 3 target/debug/examples/cluster`

use std::thread;
use std::time::Duration;

use adhash::oxrdf::{GraphName, Literal, NamedNode, Quad, Term};
use adhash::{CancellationToken, Engine, Options, Result};

fn is_even(arguments: &[Term]) -> Option<Term> {
    let [Term::Literal(number)] = arguments else { return None };
    Some(Literal::from(number.value().parse::<i64>().ok()? % 2 == 0).into())
}

fn main() -> Result<()> {
    // Every rank runs this far, so every worker has the function. Only rank 0 goes on.
    let options = Options::new().function(NamedNode::new_unchecked("urn:isEven"), is_even);
    let Some(engine) = Engine::open_cluster(options)? else { return Ok(()) };

    let (item, value) =
        (|n| NamedNode::new_unchecked(format!("urn:item:{n}")), NamedNode::new_unchecked("urn:value"));
    engine.extend(
        (0..1000).map(|n| Quad::new(item(n), value.clone(), Literal::from(n), GraphName::DefaultGraph)),
    )?;
    let even = engine.query("SELECT ?item { ?item <urn:value> ?n FILTER(<urn:isEven>(?n)) }")?;
    let even: Vec<_> = even.into_rows().expect("SELECT gives rows").collect::<Result<_>>()?;
    println!("{} even items on {} workers", even.len(), engine.statistics()?.workers);

    let token = CancellationToken::new();
    let cancellable = engine.with_cancellation(&token);
    thread::spawn(move || {
        thread::sleep(Duration::from_millis(200));
        token.cancel();
    });
    let endless = "ASK { ?a ?p ?w . ?b ?p ?x . ?c ?p ?y . ?d ?p ?z FILTER(?w + ?x + ?y + ?z < 0) }";
    match cancellable.query(endless) {
        Ok(answer) => println!("{answer:?}"),
        Err(error) => println!("{error}"),
    }
    engine.close()
}
