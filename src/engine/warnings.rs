//! The program's handler for warnings.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::warning::{Warning, Warnings};

#[derive(Clone)]
pub(super) struct WarningHandler(Arc<dyn Fn(&Warning) + Send + Sync>);

// The engine keeps no state across a call of the warning handler, so a panic in the handler corrupts nothing.
impl UnwindSafe for WarningHandler {}
impl RefUnwindSafe for WarningHandler {}

impl WarningHandler {
    pub(super) fn new(handler: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        Self(Arc::new(handler))
    }

    pub(super) fn report(&self, warnings: &Warnings) {
        warnings.iter().for_each(&*self.0);
    }
}

impl Default for WarningHandler {
    fn default() -> Self {
        Self::new(Warning::log)
    }
}

impl fmt::Debug for WarningHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WarningHandler")
    }
}
