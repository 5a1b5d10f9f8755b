//! The console in the browser.

use axum::Router;

use super::Shared;

/// `/` and `/console/assets/` are open to all. Every other path needs the read token, if there is one.
pub(super) fn routes() -> Router<Shared> {
    Router::new()
}
