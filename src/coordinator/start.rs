//! Starting the coordinator's loop, and with no launcher, the workers' threads too.

use std::rc::Rc;
use std::thread;

use super::{Coordinator, CoordinatorSettings};
use crate::cluster::link::Link;
use crate::cluster::{Handlers, Node, Pool, Transport, threads};
use crate::error::{Error, Result};
use crate::sys::address_space::stack_bytes;
use crate::term::MAX_WORKERS;
use crate::worker::{self, WorkerSettings};

/// Runs `main` as the coordinator of the workers behind `transport`, and then stops them.
pub(crate) fn run<T>(
    transport: Box<dyn Transport>,
    settings: CoordinatorSettings,
    main: impl AsyncFnOnce(Rc<Coordinator>) -> Result<T>,
) -> Result<T> {
    settings.functions.clone().install();
    let node = Node::new(transport, Pool::start(1, || {}));
    let job = async {
        let outcome = match node.workers() {
            1..=MAX_WORKERS => {
                let coordinator = Coordinator::new(node.clone(), settings);
                let outcome = async {
                    coordinator.link().set(Link::measure(&node).await?);
                    coordinator.watch_memory().await?;
                    main(coordinator.clone()).await
                };
                let outcome = outcome.await;
                coordinator.close().await;
                outcome
            }
            workers => Err(bad_worker_count(workers)),
        };
        node.shut_down();
        outcome
    };
    node.run(job, &Handlers::default())
}

fn bad_worker_count(workers: usize) -> Error {
    Error::usage(format_args!("there must be from 1 to {MAX_WORKERS} workers, not {workers}"))
}

/// Runs `main` as the coordinator, with the workers as threads of this process.
pub(crate) fn on_threads<T>(
    workers: usize,
    worker_settings: WorkerSettings,
    settings: CoordinatorSettings,
    main: impl AsyncFnOnce(Rc<Coordinator>) -> Result<T>,
) -> Result<T> {
    if !(1..=MAX_WORKERS).contains(&workers) {
        return Err(bad_worker_count(workers));
    }
    let mut endpoints = threads::connect(workers + 1).into_iter();
    let own = endpoints.next().expect("there is an endpoint for every rank");
    let spawn = |(number, endpoint): (usize, threads::ThreadTransport)| {
        let builder = thread::Builder::new().name(format!("rank {}", number + 1)).stack_size(stack_bytes());
        let settings = worker_settings.clone();
        builder.spawn(move || worker::run(Box::new(endpoint), settings))
    };
    let mut handles = Vec::new();
    let started =
        endpoints.enumerate().try_for_each(|endpoint| spawn(endpoint).map(|handle| handles.push(handle)));
    let outcome = run(Box::new(own), settings, async |coordinator| {
        started
            .map_err(|error| Error::limit(format_args!("cannot start {workers} worker threads: {error}")))?;
        main(coordinator).await
    });
    // A worker thread's panic is ignored here, since it has already failed every call to that worker.
    handles.into_iter().for_each(|handle| _ = handle.join());
    outcome
}
