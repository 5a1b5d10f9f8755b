//! SERVICE, against endpoints on loopback. The W3C's tests are in `w3c`.

mod answers;
mod faults;
mod labels;
