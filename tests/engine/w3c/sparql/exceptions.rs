//! The tests that are known to fail. The run fails when one of them passes.

use crate::w3c::results::Exception;

/// Where SPARQL 1.2 takes back what 1.1 allowed, queries that were written for 1.1 keep their answers.
pub const EXCEPTIONS: &[Exception] = if cfg!(feature = "rdf-12") {
    &[
        ("#codepoint-esc-01-bad", "a \\u escape may stand anywhere in a query, as in SPARQL 1.1"),
        ("#codepoint-esc-03-bad", "the same, in a prefixed name"),
        ("#not-not", "a tagged string and an ill-typed boolean have a truth value, as in SPARQL 1.1"),
    ]
} else {
    &[]
};

/// The tests that pass only if doubles and floats are compared by value. Their expected results spell a stored number
/// differently from their data: `1.0e6` for `1.0E6`, and `0.0` for `0E1`.
pub const COMPARED_BY_VALUE: [&str; 2] = ["#tsv03", "#cast-decimal"];
