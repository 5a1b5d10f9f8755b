//! Loads standard input into a durable store, leniently and with progress, and backs the store up.
//!
//! `cargo run --example store -- STORE BACKUP < data.ttl.gz`

use std::error::Error;
use std::{env, io};

use adhash::{Engine, LoadOptions, Options};

fn main() -> Result<(), Box<dyn Error>> {
    let folders: Vec<_> = env::args_os().skip(1).collect();
    let [store, backup] = &folders[..] else { return Err("name the store's folder and the backup's".into()) };
    let engine = Engine::open(Options::new().store(store))?;

    let options = LoadOptions::new()
        .lenient(true)
        .on_progress(|progress| eprint!("\r{} triples", progress.triples))
        .on_skip(|error, _text| eprintln!("\rskipped: {error}"));
    let changes = engine.load_reader(io::stdin(), options)?;
    eprintln!();
    println!("added {} triples\n{}", changes.inserted, engine.statistics()?);

    engine.backup(backup)?;
    Ok(engine.close()?)
}
