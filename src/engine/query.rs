//! Queries: plain ones, prepared ones with bound variables, and their plans.

use std::collections::BTreeSet;
use std::fmt;
use std::io::Write;
use std::sync::Arc;

use async_channel::Sender;
use oxrdf::TermRef;

use super::results::{AnswerMessage, Rows, send_answer};
use super::{Engine, ParsedQuery, Prologue, Query, QueryResults, RequestKind};
use crate::error::{Error, Result};
use crate::io::results::ResultFormat;
use crate::sparql::{Bindings, Report, Sight, lexer};
use crate::term::text;

/// A query's text and bound values, sent to the coordinator's thread, whose stack is deep enough to parse any query.
#[derive(Clone, Debug)]
pub(super) struct QueryRequest {
    pub(super) text: Arc<str>,
    pub(super) bindings: Bindings,
    sight: Sight,
    /// The format that the answer is written in, if that is known before the query starts.
    format: Option<ResultFormat>,
}

impl QueryRequest {
    pub(super) fn new(text: &str) -> Self {
        Self { text: text.into(), bindings: Bindings::new(), sight: Sight::Entailed, format: None }
    }

    pub(super) fn parse(&self) -> Result<Query> {
        let query = Query::lower_with(ParsedQuery::parse(&self.text, &Prologue::default())?, &self.bindings)?;
        Ok(Query { sight: self.sight, ..query })
    }

    /// The query's key in the plan cache. Bound values are part of it, since a plan depends on its constants.
    fn cache_key(&self) -> String {
        format!("{:?} {:?} {}", self.bindings, self.sight, self.text)
    }
}

impl Engine {
    /// Runs a SPARQL query. Its rows are computed as they are read, and dropping them cancels the rest.
    pub fn query(&self, sparql: &str) -> Result<QueryResults> {
        self.results(self.start_query(QueryRequest::new(sparql))?)
    }

    /// Checks a SPARQL query, and returns it ready to be given values for its variables, run or explained.
    ///
    /// ```
    /// use adhash::oxrdf::NamedNodeRef;
    ///
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(2))?;
    /// engine.update("INSERT DATA { <urn:ada> <urn:knows> <urn:bob>, <urn:eve> . <urn:bob> <urn:knows> <urn:eve> }")?;
    /// let friends = engine.prepare("SELECT ?friend { ?person <urn:knows> ?friend }")?;
    /// let of_ada = friends.bind("person", NamedNodeRef::new("urn:ada")?)?.execute()?;
    /// assert_eq!(of_ada.into_rows().expect("SELECT gives rows").count(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn prepare(&self, sparql: &str) -> Result<PreparedQuery> {
        let request = QueryRequest::new(sparql);
        let checked = request.clone();
        self.run_blocking(async move |_| checked.parse().map(drop))?;
        Ok(PreparedQuery { engine: self.clone(), request, variables: Arc::new(lexer::variables(sparql)) })
    }

    pub(super) fn start_query(&self, request: QueryRequest) -> Result<Rows> {
        let (listed, Self { cancellation: control, .. }) = self.listed(RequestKind::Query, &request.text);
        Rows::receive(self.spawn(async move |session, sender: &Sender<Result<AnswerMessage>>| {
            let key = request.cache_key();
            send_answer(
                session.query_cached(&key, request.format, || request.parse()),
                &control,
                Some(listed),
                sender,
            )
            .await;
        }))
    }

    /// Reports the warnings of a query that has started, and types its answer as rows, a boolean or triples.
    pub(super) fn results(&self, mut rows: Rows) -> Result<QueryResults> {
        self.state.on_warning.report(rows.warnings());
        rows.on_warning = Some(self.state.on_warning.clone());
        QueryResults::new(rows)
    }
}

/// A well-formed query of one engine, with values for any of its variables. [`Engine::prepare`] makes it.
///
/// Each execution reads the latest data. One that repeats the same values reuses its plan.
#[derive(Clone, Debug)]
pub struct PreparedQuery {
    engine: Engine,
    pub(super) request: QueryRequest,
    /// The names of the variables in the prepared query's text.
    variables: Arc<BTreeSet<String>>,
}

impl PreparedQuery {
    /// This query with a value for the variable `name`, which is given without its `?`.
    ///
    /// The variable has that value in every pattern, filter and template, and in each subquery that selects it, as in
    /// SHACL's pre-binding. The value is never read as SPARQL, so it needs no escaping, and may be a blank node from
    /// an earlier answer. It is an error if the query has no such variable, or assigns it with `AS`.
    pub fn bind<'a>(&self, name: &str, value: impl Into<TermRef<'a>>) -> Result<Self> {
        if !self.variables.contains(name) {
            return Err(Error::usage(format_args!("the query has no variable named {name}"))
                .with_help("give the name without its ? or $"));
        }
        let mut bound = self.clone();
        bound.request.bindings.insert(name.into(), text::of_untrusted(value.into())?);
        Ok(bound)
    }

    /// This query on the asserted triples alone, without those that rules have inferred.
    #[must_use]
    pub fn asserted_only(&self) -> Self {
        let mut query = self.clone();
        query.request.sight = Sight::Asserted;
        query
    }

    /// Runs the query, as [`Engine::query`] does.
    pub fn execute(&self) -> Result<QueryResults> {
        self.engine.results(self.engine.start_query(self.request.clone())?)
    }

    /// Runs the query and writes its answer, as [`QueryResults::write`] does. It is faster for a large answer, as the
    /// workers then know the format, and prepare their rows in it.
    pub fn write(&self, format: ResultFormat, writer: impl Write) -> Result<()> {
        let request = QueryRequest { format: Some(format), ..self.request.clone() };
        self.engine.results(self.engine.start_query(request)?)?.write(format, writer)
    }

    /// The plan that the query would run with, and its estimates.
    pub fn explain(&self) -> Result<QueryPlan> {
        self.plan(false)
    }

    /// Runs the query, discards its rows, and returns its plan with each operator's actual rows, traffic and time.
    pub fn analyze(&self) -> Result<QueryPlan> {
        self.plan(true)
    }

    fn plan(&self, analyze: bool) -> Result<QueryPlan> {
        let request = self.request.clone();
        let (_listed, engine) = self.engine.listed(RequestKind::Query, &request.text);
        let report =
            engine.run_blocking(async move |session| session.explain(request.parse()?, analyze).await)?;
        self.engine.state.on_warning.report(&report.warnings);
        Ok(QueryPlan(report))
    }
}

/// A query's plan. It displays as `adhash explain` shows it, and serialises as the endpoint's `explain=` does.
#[derive(serde::Serialize)]
#[serde(transparent)]
pub struct QueryPlan(Report);

impl fmt::Display for QueryPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for QueryPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("QueryPlan").field(&self.to_string()).finish()
    }
}
