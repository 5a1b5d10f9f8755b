//! Rules: the options that choose them, and asking why a triple holds.

use std::path::Path;

use oxrdf::{GraphNameRef, TripleRef};

use super::{Derivation, Engine, Entailment, Options, RequestKind, RuleSource, Session, terms};
use crate::error::Result;

impl Options {
    /// Materialises a built-in entailment, as `--infer` does, and keeps it up with each write. Queries then see all
    /// graphs and the inferred triples in the default graph.
    ///
    /// A store remembers its rules. If an option names any, they replace all of those, and `None` alone drops them.
    ///
    /// ```
    /// use adhash::{Engine, Entailment, Options};
    ///
    /// let engine = Engine::open(Options::new().infer(Entailment::Rdfs))?;
    /// engine.update("INSERT DATA { <urn:Cat> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:Animal> . <urn:tom> a <urn:Cat> }")?;
    /// assert_eq!(engine.query("ASK { <urn:tom> a <urn:Animal> }")?.into_boolean(), Some(true));
    /// # Ok::<(), adhash::Error>(())
    /// ```
    #[must_use]
    pub fn infer(mut self, entailment: impl Into<Option<Entailment>>) -> Self {
        self.rules.get_or_insert_default().entailment = entailment.into();
        self
    }

    /// Adds rules, as `--rules` does: CONSTRUCT queries, with `#EOQ#` between them. Messages call the text by `name`.
    /// Opening the engine checks them.
    #[must_use]
    pub fn rules(mut self, name: &str, text: &str) -> Self {
        self.rules.get_or_insert_default().files.push((name.into(), text.into()));
        self
    }

    /// Like [`Self::rules`], from a file.
    pub fn rules_file(mut self, file: impl AsRef<Path>) -> Result<Self> {
        self.rules.get_or_insert_default().read(file.as_ref())?;
        Ok(self)
    }

    /// Sets the most triples that rules may infer. The default is ten million, and 20 for each asserted one.
    #[must_use]
    pub fn max_inferred(mut self, triples: u64) -> Self {
        self.settings.reasoning.inferred = Some(triples);
        self
    }

    /// Sets the most rounds that rules may take for one change. The default is 10,000.
    #[must_use]
    pub fn max_rounds(mut self, rounds: u64) -> Self {
        self.settings.reasoning.rounds = rounds;
        self
    }
}

impl Engine {
    /// One derivation of `triple` from asserted ones; `None` if it is neither asserted nor inferred.
    pub fn why<'a>(&self, triple: impl Into<TripleRef<'a>>) -> Result<Option<Derivation>> {
        let [subject, predicate, object, _] =
            terms::quad_texts(triple.into().in_graph(GraphNameRef::DefaultGraph))?;
        let (_listed, engine) =
            self.listed(RequestKind::Query, &format!("why {subject} {predicate} {object}"));
        engine.run_blocking(async move |session| session.view().why([subject, predicate, object]).await)
    }
}

impl Session {
    /// Sets the rules for all data that is opened or loaded from now on; `None` leaves them to the store.
    pub(crate) fn choose_rules(&self, source: Option<RuleSource>) -> Result<()> {
        source.map_or(Ok(()), |source| self.0.choose_rules(source))
    }

    /// The number of inferred triples.
    pub(crate) fn inferred(&self) -> u64 {
        self.0.inferred()
    }

    /// Whether queries see every named graph in the default graph too.
    pub(crate) fn unites_graphs(&self) -> bool {
        self.0.unites_graphs()
    }
}
