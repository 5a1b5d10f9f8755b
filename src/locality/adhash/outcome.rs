//! What became of a hot pattern that has no copies, and why.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Outcome {
    pub(super) kind: OutcomeKind,
    pub(super) reason: String,
    /// The least replica budget that a declined pattern needs by itself, as `--replica-budget` takes it.
    pub(super) needs: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum OutcomeKind {
    /// The copies were counted, and not made.
    Declined,
    /// The copies made room for others.
    Evicted,
    /// The copies could not follow a change of the data.
    Withdrawn,
}

impl Outcome {
    pub(super) fn new(kind: OutcomeKind, reason: impl fmt::Display) -> Self {
        Self { kind, reason: reason.to_string(), needs: None }
    }

    /// The reason, with the size that is needed.
    pub(super) fn why(&self) -> String {
        let needs =
            self.needs.as_ref().map(|needs| format!("; by itself it needs a budget of at least {needs}"));
        self.reason.clone() + &needs.unwrap_or_default()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            OutcomeKind::Declined => "declined",
            OutcomeKind::Evicted => "evicted",
            OutcomeKind::Withdrawn => "withdrawn",
        };
        write!(f, "{kind}: {}", self.why())
    }
}
