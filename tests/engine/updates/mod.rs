//! SPARQL Update, and the store that keeps its work.

mod syntax;
