//! Running one query on several threads of a worker.
//!
//! A plan is cut at its pipeline breakers, such as GROUP BY and ORDER BY. What lies between two of them is a [`Flow`]
//! (`flow`): a source, operators that treat each row alone, and a sink. A flow starts on one thread. While it runs it
//! splits *morsels* off its remaining work, and gives them to `lanes` on other threads, each of which has its own copy
//! of the sink. `ordered` is for the flows whose rows must keep their order.

mod flow;
mod lanes;
mod ordered;

pub(crate) use self::flow::{Continuation, Flow, Sink, Steps, chain};
