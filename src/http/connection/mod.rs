//! HTTP connections: accepting them, reading request bodies and streaming responses.

pub(crate) mod listener;
pub(crate) mod request_body;
pub(crate) mod response_stream;
mod socket;
