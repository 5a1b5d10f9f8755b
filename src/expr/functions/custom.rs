//! Extension functions (SPARQL 1.1, section 17.6): closures that a program registers under an IRI.
//!
//! A closure cannot cross the wire, so a call names its function by IRI, and every rank has the same registry. A rank's
//! threads belong to one engine, so the registry is thread-local, and two engines never share one.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use super::Function;
use crate::error::{Error, Result};
use crate::expr::Value;
use crate::term::text;

type Closure = dyn Fn(&[Term]) -> Option<Term> + Send + Sync;

#[derive(Clone)]
pub(crate) struct CustomFunction(Arc<Closure>);

// A panic in the closure is caught at its call, and breaks no state of the engine.
impl UnwindSafe for CustomFunction {}
impl RefUnwindSafe for CustomFunction {}

/// An engine's extension functions, by the canonical text of their IRIs.
#[derive(Clone, Default)]
pub(crate) struct CustomFunctions(BTreeMap<String, CustomFunction>);

thread_local!(static INSTALLED: RefCell<CustomFunctions> = RefCell::default());

impl CustomFunctions {
    pub(crate) fn insert(
        &mut self,
        name: NamedNode,
        closure: impl Fn(&[Term]) -> Option<Term> + Send + Sync + 'static,
    ) {
        self.0.insert(name.to_string(), CustomFunction(Arc::new(closure)));
    }

    /// Refuses a function that has the name of a built-in one, since it would never be called.
    pub(crate) fn check(&self) -> Result<()> {
        match self.0.keys().find(|name| Function::of_iri(&name[1..name.len() - 1]) != Function::Unknown) {
            Some(name) => {
                Err(Error::usage(format_args!("{name} is a built-in function, and cannot be replaced")))
            }
            None => Ok(()),
        }
    }

    /// Makes these the functions of the current thread's rank.
    pub(crate) fn install(self) {
        INSTALLED.set(self);
    }
}

impl fmt::Debug for CustomFunctions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

impl CustomFunction {
    /// The current rank's function whose IRI has the text `name`.
    pub(crate) fn find(name: &str) -> Option<Self> {
        INSTALLED.with_borrow(|functions| functions.0.get(name).cloned())
    }

    /// Calls the custom function. Returns `None` if an argument is an error, or if the closure fails, panics or returns
    /// an invalid term.
    pub(crate) fn call<'a>(
        &self,
        arguments: impl Iterator<Item = Option<Value<'a>>>,
    ) -> Option<Value<'static>> {
        let to_term = |value: Option<Value<'_>>| {
            let mut text = Vec::new();
            value?.write(&mut text);
            text::to_term(str::from_utf8(&text).ok()?)
        };
        let terms: Vec<Term> = arguments.map(to_term).collect::<Option<_>>()?;
        let result = catch_unwind(AssertUnwindSafe(|| self.0(&terms))).ok()??;
        Some(Value::parse(&text::of_untrusted(result.as_ref()).ok()?).owned())
    }
}
