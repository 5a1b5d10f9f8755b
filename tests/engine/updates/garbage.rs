//! The text of large terms is freed, in memory and on disk, once no statement uses it.

use super::files;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::server::{Server, eventually};

const LITERAL_BYTES: usize = 200_000;
const LITERALS: u64 = 400;
/// Well below what all the literals take.
const MOST_BYTES: u64 = LITERALS * LITERAL_BYTES as u64 / 3;

/// A literal that does not compress.
fn literal(seed: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(|| rng.alphanumeric()).take(LITERAL_BYTES).collect()
}

fn dictionary_bytes(server: &Server) -> u64 {
    let stats: serde_json::Value = serde_json::from_str(&server.get("/stats").text).unwrap();
    stats["dictionary_bytes"].as_u64().unwrap()
}

#[test]
fn replacing_a_large_literal_again_and_again_takes_bounded_memory_and_disk() {
    for (workers, store) in [(1, &[][..]), (3, &["--store", "db"])] {
        let folder = Folder::new();
        let server = Server::writable(&folder, Threads(workers), store);
        for seed in 0..LITERALS {
            let update = format!(
                "DELETE WHERE {{ <urn:s> <urn:p> ?o }} ; INSERT DATA {{ <urn:s> <urn:p> '{}' }}",
                literal(seed)
            );
            server.update(&update).expect(204, "");
            assert!(seed % 20 != 0 || dictionary_bytes(&server) < MOST_BYTES);
        }
        server.ask("SELECT ?o { ?s ?p ?o }", &[]).expect(200, &literal(LITERALS - 1));
        drop(server);
        if !store.is_empty() {
            let bytes: usize = files(&folder.path("db")).values().map(|(bytes, _)| bytes.len()).sum();
            assert!((bytes as u64) < MOST_BYTES, "{bytes}");
        }
    }
}

#[test]
fn the_literals_of_a_failed_update_and_of_a_large_deletion_are_freed() {
    let folder = Folder::new();
    let server = Server::writable(&folder, Threads(2), &[]);
    server.update("INSERT DATA { <urn:s> <urn:q> 'kept' }").expect(204, "");
    let triples = String::from_iter((0..100).map(|seed| format!("<urn:s> <urn:p> '{}' . ", literal(seed))));
    let is_freed = || eventually("the text is freed", || (dictionary_bytes(&server) < 1 << 20).then_some(()));
    assert_ne!(server.update(&format!("INSERT DATA {{ {triples} }} ; DROP GRAPH <urn:absent>")).status, 204);
    is_freed();
    server.update(&format!("INSERT DATA {{ {triples} }}")).expect(204, "");
    assert!(dictionary_bytes(&server) > 10 << 20);
    server.update("DELETE WHERE { ?s <urn:p> ?o }").expect(204, "");
    is_freed();
    server.ask("SELECT ?o { ?s ?p ?o }", &[]).expect(200, "kept");
}
