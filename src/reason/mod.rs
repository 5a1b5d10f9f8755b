//! Rules: what they are, and in which order they must run. The coordinator's `reasoning` runs them, as queries.
//!
//! A `source` names the built-in entailment and has the user's files. RDFS (`rdfs`) and OWL 2 RL (`owl_rl`) are lists
//! of `template`s, which the ontology in the data turns into plain rules. All rules together are a `program`, which
//! `strata` orders if it has negation. `union_find` joins the names that `owl:sameAs` gives one individual, and
//! `derivation` is the answer to why a triple holds.

mod derivation;
mod owl_rl;
mod program;
mod rdfs;
mod source;
mod strata;
mod template;
mod union_find;

pub use self::derivation::Derivation;
pub(crate) use self::derivation::{DerivationSearch, TextTriple, show_triple};
pub(crate) use self::owl_rl::{PARENT, SAME_AS, SHARES};
pub(crate) use self::program::{ProgramRule, RuleChanges, RuleProgram};
pub use self::source::Entailment;
pub(crate) use self::source::RuleSource;
pub(crate) use self::strata::Strata;
pub(crate) use self::template::{RuleRole, SchemaMatches};
pub(crate) use self::union_find::UnionFind;
