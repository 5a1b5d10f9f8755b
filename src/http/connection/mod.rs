//! HTTP connections. `listener` accepts them, `socket` times out stalled clients, `request_body` reads bodies within
//! limits, and `response_stream` streams large answers.

pub(crate) mod listener;
pub(crate) mod request_body;
pub(crate) mod response_stream;
mod socket;
