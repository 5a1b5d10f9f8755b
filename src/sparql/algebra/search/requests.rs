//! What the planner needs from the indexes: the statistics for each score, and how many triples each search finds.

use oxrdf::LiteralRef;

use super::condition::{Condition, SearchTest, with_hint};
use crate::expr::{Expr, Function, Value};
use crate::search::text::CorpusStatistics;
use crate::sparql::algebra::Algebra;
use crate::sparql::optimize::joins::estimate_join;
use crate::sparql::{Cardinality, Pattern, Query, Search, SearchSource, Slot, Var};
use crate::store::GraphKind;
use crate::term::text;

/// A filter on a pattern needs no index if its joins leave fewer rows than this, and under one in this many of its
/// matches.
const FEW_ROWS: [f64; 2] = [1000.0, 64.0];

/// A search's score, whose corpus is every string that the `pattern` of the search can match.
pub(super) fn score(pattern: &Pattern, query: &Expr) -> Expr {
    let predicate = Expr::Constant(pattern.predicate.text().unwrap_or_default().into());
    let is_named = Expr::Constant(Value::from(pattern.graph.is_some()).to_text());
    Expr::Call(Function::TextScore, vec![pattern.object.clone().into(), query.clone(), predicate, is_named])
}

/// A search that the indexes have yet to say something about, with the expression that is to hold their answer.
pub(crate) struct OpenSearch<'a> {
    pub(crate) search: Search,
    expr: &'a mut Expr,
    /// The matches of the search's pattern.
    matches: f64,
}

impl OpenSearch<'_> {
    pub(crate) fn set_hits(self, hits: u64) {
        let filter = std::mem::replace(self.expr, Expr::Constant(String::new()));
        *self.expr = with_hint(Function::Estimated, filter, (hits as f64 / self.matches.max(1.0)).min(1.0));
    }

    pub(crate) fn set_statistics(self, statistics: &CorpusStatistics) {
        let json = serde_json::to_string(statistics).expect("numbers have a form in JSON");
        if let Expr::Call(_, arguments) = self.expr {
            arguments.splice(2.., [Expr::Constant(text::of(LiteralRef::new_simple_literal(&json).into()))]);
        }
    }
}

impl Query {
    /// The scores that lack their statistics. The default graph's are counted in its state `default`.
    pub(crate) fn open_scores(&mut self, default: GraphKind) -> Vec<OpenSearch<'_>> {
        let corpus = |expr: &Expr| {
            let Expr::Call(Function::TextScore, arguments) = expr else { return None };
            let [_, Expr::Constant(query), Expr::Constant(predicate), is_named] = &arguments[..] else {
                return None;
            };
            let [subject, any, object] = [0, 1, 2].map(|number| Slot::Variable(Var(number)));
            let predicate = if predicate.is_empty() { any } else { Slot::Text(predicate.clone()) };
            let state =
                if is_named.constant_value()?.effective_boolean()? { GraphKind::Named } else { default };
            let source =
                SearchSource::Table(Pattern { state, ..Pattern::of_triple([subject, predicate, object]) });
            let test = SearchTest::Text(crate::search::text::Dialect::Lucene);
            Some(Search::new(source, Var(2), test, Slot::Text(query.clone())))
        };
        let all = self.root.expressions_mut().into_iter();
        all.filter_map(|expr| Some(OpenSearch { search: corpus(expr)?, expr, matches: 0.0 })).collect()
    }

    /// The filters against a constant that an index could answer. Unless it `wants_all`, those are left out that have
    /// too few rows to test for an index to be worth building. The patterns must have their estimates.
    pub(crate) fn open_searches(&mut self, wants_all: bool) -> Vec<OpenSearch<'_>> {
        let (mut bgps, mut patterns) = (Vec::new(), Vec::new());
        self.root.bgps_mut(&mut bgps);
        for bgp in bgps {
            let rows = estimate_join(&Algebra::Bgp(bgp.clone()), Cardinality::new(1.0)).rows;
            let all = bgp.patterns.iter().cloned().zip(bgp.estimates.iter().map(|estimate| estimate.matches));
            patterns.extend(
                all.filter(|(_, matches)| wants_all || rows >= FEW_ROWS[0] || rows * FEW_ROWS[1] >= *matches),
            );
        }
        let search = |filter: &Expr| {
            Condition::of(filter).find_map(|condition| {
                let (pattern, matches) = patterns.iter().find(|(pattern, _)| condition.is_about(pattern))?;
                let (source, probe) =
                    (SearchSource::Table(pattern.clone()), Slot::Text(condition.constant_probe()?));
                Some((Search::new(source, pattern.object.variable()?, condition.test, probe), *matches))
            })
        };
        let all = self.root.expressions_mut().into_iter();
        all.filter_map(|expr| search(expr).map(|(search, matches)| OpenSearch { search, expr, matches }))
            .collect()
    }
}
