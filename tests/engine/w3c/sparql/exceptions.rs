//! The tests that are known to fail. The run fails when one of them passes.

use crate::w3c::results::Exception;

pub const EXCEPTIONS: &[Exception] = &[];

/// The tests that pass only if doubles and floats are compared by value. Their expected results spell a stored number
/// differently from their data: `1.0e6` for `1.0E6`, and `0.0` for `0E1`.
pub const COMPARED_BY_VALUE: [&str; 2] = ["#tsv03", "#cast-decimal"];
