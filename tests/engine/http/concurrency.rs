//! Many concurrent clients, some of which run heavy queries, disconnect or stall.

use std::io::Read;
use std::time::Duration;

use super::{ENDLESS, HEAVY, RUNNING, SMALL, THREADS, numbered, rest, start, wait_for};
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::server::eventually;

const WAITING: &str = "adhash_requests_waiting{queue=\"read\"}";
const CANCELLED: &str = "adhash_queries_cancelled_total";

#[test]
fn small_queries_are_answered_beside_heavy_ones_which_stop_on_every_rank_when_their_clients_leave() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let server = numbered(&folder, launch, &[]);
        let (heavy, mut streaming) = (start(&server, HEAVY), start(&server, ENDLESS));
        streaming.read_exact(&mut [0; 100_000]).unwrap();
        eventually("the heavy query runs", || (server.metric(RUNNING) >= 1.0).then_some(()));
        std::thread::scope(|scope| {
            for client in 0..8 {
                let server = &server;
                scope.spawn(move || {
                    let query = format!("SELECT ?s {{ ?s ?p 'the value {client}' }}");
                    server.ask(&query, &[]).expect(200, &format!("http://example.org/s{client}\""));
                });
            }
        });
        drop((heavy, streaming));
        wait_for(&server, CANCELLED, 2);
        wait_for(&server, RUNNING, 0);
        eventually("every rank is idle", || {
            let before = server.processor_time();
            std::thread::sleep(Duration::from_millis(500));
            (server.processor_time().saturating_sub(before) < Duration::from_millis(100)).then_some(())
        });
    }
}

#[test]
fn a_full_queue_answers_503_and_those_in_it_get_their_turn() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--max-running", "1", "--max-waiting", "2"]);
    let heavy = start(&server, HEAVY);
    wait_for(&server, RUNNING, 1);
    let (patient, impatient) = (start(&server, SMALL), start(&server, SMALL));
    wait_for(&server, WAITING, 2);
    assert_eq!(server.ask(SMALL, &[]).expect(503, "queue").header("retry-after"), Some("1"));
    server.get("/health").expect(200, "ok");
    drop(impatient);
    wait_for(&server, WAITING, 1);
    drop(heavy);
    assert!(rest(patient).contains("http://example.org/s7"));
}

#[test]
fn clients_that_stop_reading_give_up_their_turn_and_their_queries_wait() {
    let folder = Folder::new();
    let server = numbered(&folder, THREADS, &["--max-running", "1"]);
    let mut stalled = [(); 3].map(|()| start(&server, ENDLESS));
    stalled.iter_mut().for_each(|stream| stream.read_exact(&mut [0; 1000]).unwrap());
    assert_eq!(server.select(SMALL).len(), 1);
    wait_for(&server, RUNNING, 0);
    // Reading more than all the buffers hold proves that the query has resumed.
    stalled[0].read_exact(&mut vec![0; 16 << 20]).unwrap();
    drop(stalled);
    wait_for(&server, CANCELLED, 3);
    assert!(server.metric("adhash_rows_total") < 500_000.0);
}
