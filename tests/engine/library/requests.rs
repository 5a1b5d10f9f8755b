//! Listing requests, cancelling one by its id, and a handle's timeout.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use adhash::oxrdf::Literal;
use adhash::{DataFormat, Engine, ErrorKind, LoadOptions, Options, RequestInfo};

use super::{ENDLESS, empty, iri};
use crate::support::numbered_lines;
use crate::support::server::eventually;

fn with_data(engine: Engine) -> Engine {
    engine.load_reader(numbered_lines(1000).concat().as_bytes(), LoadOptions::new()).unwrap();
    engine
}

fn endless_update() -> String {
    format!(
        "INSERT DATA {{ <urn:s> <urn:p> 1 }}; INSERT {{ ?a ?b 1 }} WHERE {{ {ENDLESS} ORDER BY ?c OFFSET 1 }}"
    )
}

fn listed(engine: &Engine, test: impl Fn(&RequestInfo) -> bool) -> RequestInfo {
    eventually("the request is listed", || engine.requests().unwrap().into_iter().find(&test))
}

#[test]
fn one_request_is_cancelled_by_its_id_and_the_others_go_on() {
    let engine = with_data(empty());
    let [mut first, mut second] = [(); 2].map(|()| engine.query(ENDLESS).unwrap().into_rows().unwrap());
    let requests = engine.requests().unwrap();
    assert_eq!(requests.iter().map(|request| &request.text).collect::<Vec<_>>(), [ENDLESS; 2]);
    assert!(engine.cancel_request(requests[0].id) && !engine.cancel_request(requests[0].id));
    assert_eq!(first.find_map(Result::err).unwrap().kind(), ErrorKind::Cancelled);
    assert!(second.by_ref().take(20_000).all(|row| row.is_ok()));
    drop(second);

    thread::scope(|scope| {
        let writer = scope.spawn(|| engine.update(&endless_update()));
        let update =
            listed(&engine, |request| request.text == endless_update() && request.memory_bytes > 1 << 20);
        let loader = scope.spawn(|| engine.load_reader(&b"<urn:a> <urn:p> 2 ."[..], LoadOptions::new()));
        for (request, thread) in
            [(listed(&engine, |request| request.text == "load"), loader), (update, writer)]
        {
            assert!(engine.cancel_request(request.id));
            assert_eq!(thread.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
        }
    });
    assert_eq!((engine.len().unwrap(), engine.requests().unwrap().len()), (1000, 0));
}

#[test]
fn the_list_comes_with_a_warning_while_a_worker_is_stuck() {
    let (is_stuck, warnings) = (Arc::new(AtomicBool::new(false)), Arc::new(Mutex::new(Vec::new())));
    let (gate, heard) = (is_stuck.clone(), warnings.clone());
    let options = Options::new().workers(2).threads(1).function(iri("stick"), move |_| {
        gate.store(true, Ordering::SeqCst);
        eventually("the worker is released", || (!gate.load(Ordering::SeqCst)).then_some(()));
        Some(Literal::from(true).into())
    });
    let engine =
        Engine::open(options.on_warning(move |warning| heard.lock().unwrap().push(warning.to_string())))
            .unwrap();
    engine.update("INSERT DATA { <urn:s> <urn:p> <urn:o> }").unwrap();
    let query = "SELECT * { ?s ?p ?o FILTER(<urn:stick>(?s)) }";
    let mut rows = engine.query(query).unwrap().into_rows().unwrap();
    eventually("a worker is stuck", || is_stuck.load(Ordering::SeqCst).then_some(()));

    let [request] = &engine.requests().unwrap()[..] else { panic!("one request is running") };
    assert!(request.text == query && engine.cancel_request(request.id));
    assert_eq!(rows.next().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    is_stuck.store(false, Ordering::SeqCst);
    assert!(warnings.lock().unwrap().iter().any(|warning| warning.starts_with("the memory on rank")));
}

#[test]
fn a_handle_with_a_timeout_limits_each_of_its_requests() {
    let engine = with_data(empty());
    let hasty = engine.with_timeout(Duration::from_millis(100));
    let mut rows = hasty.query(ENDLESS).unwrap().into_rows().unwrap();
    assert_eq!(rows.find_map(Result::err).unwrap().kind(), ErrorKind::Timeout);
    assert_eq!(
        hasty.update(&endless_update()).unwrap_err().to_string(),
        "the update passed its timeout of 100ms"
    );
    let mut dump = Vec::new();
    engine.with_timeout(Duration::MAX).dump(DataFormat::NQuads, &mut dump).unwrap();
    assert_eq!(dump.iter().filter(|&&byte| byte == b'\n').count(), 1000);
}
