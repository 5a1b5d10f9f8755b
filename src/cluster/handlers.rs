//! A rank's dispatch table, from the type of a request to the function that serves it.

use std::any::type_name;

use futures_util::FutureExt;
use hashbrown::HashMap;

use super::call::IncomingRequest;
use super::message::Method;
use super::{Request, Responder};
use crate::error::Result;

/// Starts serving a request, and returns the handle whose drop cancels that.
type Handler = Box<dyn Fn(IncomingRequest) -> Box<dyn Send>>;

/// The requests that a rank serves. The coordinator's table is empty.
#[derive(Default)]
pub(crate) struct Handlers(HashMap<Method, Handler>);

impl Handlers {
    /// Serves each request of type `R` on the event loop's thread, with `handler`, which gets a clone of `state`.
    pub(crate) fn add<R: Request, S: Clone + 'static>(
        &mut self,
        state: &S,
        handler: impl AsyncFnOnce(S, R, Responder<R::Reply>) -> Result<Option<R::Reply>> + Copy + 'static,
    ) {
        let state = state.clone();
        self.insert::<R>(Box::new(move |call| {
            Box::new(call.node().clone().spawn(call.serve(state.clone(), handler)))
        }));
    }

    /// Like [`Self::add`], for requests that any thread of the pool may serve.
    pub(crate) fn add_parallel<R: Request, S: Clone + Send + 'static>(
        &mut self,
        state: &S,
        handler: impl AsyncFnOnce(S, R, Responder<R::Reply>) -> Result<Option<R::Reply>> + Copy + Send + 'static,
    ) {
        let state = state.clone();
        self.insert::<R>(Box::new(move |call| {
            let (node, state, thread) = (call.node().clone(), state.clone(), call.best_thread());
            if thread > 0 {
                return Box::new(node.pool().spawn(thread, move || call.serve(state, handler).map(Ok)));
            }
            // Thread 0 is this one, so the task needs no queue or channel to get there.
            let load = node.pool().add_load(0);
            Box::new(node.spawn(call.serve(state, handler).map(|()| drop(load))))
        }));
    }

    fn insert<R: Request>(&mut self, serve: Handler) {
        let is_new = self.0.insert(Method::of::<R>(), serve).is_none();
        assert!(
            is_new,
            "{} is listed twice, or its name has the hash of another request's",
            type_name::<R>()
        );
    }

    /// Spawns the task that answers `call`.
    pub(super) fn dispatch(&self, call: IncomingRequest) -> Box<dyn Send> {
        self.0.get(&call.method).expect("every rank runs the same build, and every request has a handler")(
            call,
        )
    }
}
