//! Concurrent updates and queries are strictly serialisable: some order of them, which respects real time, explains
//! every response.
//!
//! The data is a subset of eight statements, so a state is a byte. The check is Wing and Gong's search, with the states
//! that it has tried remembered.

use std::collections::HashSet;
use std::time::Instant;

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::server::{AUTHORIZED, Server};

const CLIENTS: usize = 8;
const REQUESTS: usize = 120;

#[derive(Clone, Debug)]
enum Request {
    /// INSERT DATA or DELETE DATA of each of these statements in turn.
    Data(Vec<(bool, u8)>),
    /// Replaces the first statement by the second, if it is there.
    Move(u8, u8),
    /// Inserts a statement, and then fails.
    Fail(u8),
    Read,
}

/// A request's response: the numbers that it has inserted and deleted, or the state that it has read.
type Response = [u8; 2];

#[derive(Clone, Debug)]
struct Event {
    request: Request,
    response: Response,
    span: [Instant; 2],
}

fn statement(bit: u8) -> String {
    let triple = format!("<urn:s{bit}> <urn:p> {bit}");
    if bit < 4 { triple } else { format!("GRAPH <urn:g> {{ {triple} }}") }
}

impl Request {
    fn random(rng: &mut fastrand::Rng) -> Self {
        match rng.u8(..10) {
            0..4 => Self::Data((0..rng.u8(1..4)).map(|_| (rng.bool(), rng.u8(..8))).collect()),
            4..6 => Self::Move(rng.u8(..8), rng.u8(..8)),
            6 => Self::Fail(rng.u8(..8)),
            _ => Self::Read,
        }
    }

    /// The state after the request, and its response.
    fn model(&self, mut state: u8) -> (u8, Response) {
        let changes = match *self {
            Self::Data(ref changes) => changes.clone(),
            Self::Move(from, to) if state >> from & 1 == 1 => vec![(false, from), (true, to)],
            Self::Move(..) | Self::Fail(_) => Vec::new(),
            Self::Read => return (state, [state, 0]),
        };
        let mut counts = [0, 0];
        for (is_added, bit) in changes {
            if (state >> bit & 1 == 1) != is_added {
                state ^= 1 << bit;
                counts[usize::from(!is_added)] += 1;
            }
        }
        (state, counts)
    }

    fn send(&self, server: &Server) -> Response {
        let data = |&(is_added, bit)| {
            format!("{} DATA {{ {} }}", if is_added { "INSERT" } else { "DELETE" }, statement(bit))
        };
        let update = match *self {
            Self::Data(ref changes) => Vec::from_iter(changes.iter().map(data)).join(" ; "),
            Self::Move(from, to) => {
                format!("DELETE {{ {0} }} INSERT {{ {1} }} WHERE {{ {0} }}", statement(from), statement(to))
            }
            Self::Fail(bit) => {
                let reply = server.update(&format!("{} ; DROP GRAPH <urn:absent>", data(&(true, bit))));
                assert!(reply.text.contains("does not exist"), "{}", reply.text);
                return [0, 0];
            }
            Self::Read => {
                let query = "SELECT ?bit { { ?s ?p ?bit } UNION { GRAPH ?g { ?s ?p ?bit } } }";
                let text = server.ask(query, &[("Accept", "text/csv")]).expect(200, "bit").text;
                return [text.lines().skip(1).map(|bit| 1 << bit.parse::<u8>().unwrap()).sum(), 0];
            }
        };
        let reply = server.update(&update).expect(204, "");
        ["adhash-inserted", "adhash-deleted"].map(|name| reply.header(name).unwrap().parse().unwrap())
    }
}

/// Whether the `histories` of the clients, which start from no data, have a serial order that respects real time.
fn is_strictly_serialisable(histories: &[Vec<Event>]) -> bool {
    let (mut open, mut tried) = (vec![(vec![0; histories.len()], 0)], HashSet::new());
    while let Some((done, state)) = open.pop() {
        let next =
            || (0..histories.len()).filter_map(|client| Some((client, histories[client].get(done[client])?)));
        let Some(first_end) = next().map(|(_, event)| event.span[1]).min() else { return true };
        for (client, event) in next().filter(|(_, event)| event.span[0] <= first_end) {
            let ((after, response), mut done) = (event.request.model(state), done.clone());
            done[client] += 1;
            if response == event.response && tried.insert((done.clone(), after)) {
                open.push((done, after));
            }
        }
    }
    false
}

#[test]
fn a_history_of_concurrent_requests_beside_checkpoints_is_strictly_serialisable() {
    for launch in Launch::available([Threads(1), Threads(3), Mpi(3)]) {
        let folder = Folder::new();
        let server = Server::writable(&folder, launch, &["--store", "db", "--hot-threshold", "1"]);
        let client = |seed: usize| {
            let mut rng = fastrand::Rng::with_seed(seed as u64);
            let event = |number: usize| {
                if seed == 0 && number.is_multiple_of(10) {
                    server.send("POST", "/checkpoint", &[AUTHORIZED], "").expect(204, "");
                }
                let (request, start) = (Request::random(&mut rng), Instant::now());
                Event { response: request.send(&server), request, span: [start, Instant::now()] }
            };
            Vec::from_iter((0..REQUESTS).map(event))
        };
        let histories = std::thread::scope(|scope| {
            let clients = Vec::from_iter((0..CLIENTS).map(|seed| scope.spawn(move || client(seed))));
            Vec::from_iter(clients.into_iter().map(|client| client.join().unwrap()))
        });
        assert!(is_strictly_serialisable(&histories), "on {launch:?}: {histories:?}");
    }
}

#[test]
fn the_check_refuses_a_stale_read_and_a_torn_one() {
    let start = Instant::now();
    let event = |request, response, span: [u64; 2]| {
        vec![Event { request, response, span: span.map(|at| start + std::time::Duration::from_secs(at)) }]
    };
    let write = event(Request::Data(vec![(true, 0), (true, 1)]), [2, 0], [0, 2]);
    let verdicts = [(0, 1), (3, 1), (3, 3), (0, 3), (1, 1)].map(|(state, at)| {
        is_strictly_serialisable(&[write.clone(), event(Request::Read, [state, 0], [at, 4])])
    });
    assert_eq!(verdicts, [true, true, true, false, false]);
}
