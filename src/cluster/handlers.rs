//! A rank's dispatch table, from the type of a request to the function that serves it.

use std::any::type_name;

use hashbrown::HashMap;

use super::call::{IncomingRequest, Method};
use super::{Request, Responder, Task};
use crate::error::Result;

/// The requests that a rank serves. The coordinator's table is empty.
#[derive(Default)]
pub(crate) struct Handlers(HashMap<Method, Box<dyn Fn(IncomingRequest) -> Task>>);

impl Handlers {
    /// Serves each request of type `R` with `handler`, which gets a clone of `state`.
    pub(crate) fn add<R: Request, S: Clone + 'static>(
        &mut self,
        state: &S,
        handler: impl AsyncFnOnce(S, R, Responder<R::Reply>) -> Result<Option<R::Reply>> + Copy + 'static,
    ) {
        let state = state.clone();
        let serve = Box::new(move |call: IncomingRequest| call.serve(state.clone(), handler));
        let is_new = self.0.insert(Method::of::<R>(), serve).is_none();
        assert!(
            is_new,
            "{} is listed twice, or its name has the hash of another request's",
            type_name::<R>()
        );
    }

    /// Spawns the task that answers `call`.
    pub(super) fn dispatch(&self, call: IncomingRequest) -> Task {
        self.0.get(&call.method).expect("every rank runs the same build, and every request has a handler")(
            call,
        )
    }
}
