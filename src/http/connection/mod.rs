//! HTTP connections. `listener` accepts them, `socket` times out stalled clients, `half_close` finds those that have
//! gone, `request_body` reads bodies within limits, and `response_stream` streams large answers.

mod half_close;
pub(crate) mod listener;
pub(crate) mod request_body;
pub(crate) mod response_stream;
mod socket;
