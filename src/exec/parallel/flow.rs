//! A flow: the part of a plan between two pipeline breakers, and the points in it where work can change threads.

use std::ops::Range;
use std::sync::Arc;

use futures_util::stream::LocalBoxStream;
use futures_util::{StreamExt, TryStreamExt};

use super::lanes::{Lanes, Morsel};
use super::ordered;
use crate::error::Result;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::{Batch, pipeline, profile};
use crate::sparql::{Operator, Pipeline};

/// Consecutive operators of a pipeline.
#[derive(Clone, Default)]
pub(crate) struct Steps {
    pipeline: Pipeline,
    range: Range<usize>,
}

impl Steps {
    pub(crate) fn all(pipeline: &Pipeline) -> Self {
        Self { pipeline: pipeline.clone(), range: 0..pipeline.len() }
    }

    pub(crate) fn operators(&self) -> &[Operator] {
        &self.pipeline[self.range.clone()]
    }

    /// The steps at `range` among these.
    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        Self {
            pipeline: self.pipeline.clone(),
            range: self.range.start + range.start..self.range.start + range.end,
        }
    }

    pub(crate) fn skip(&self, count: usize) -> Self {
        self.slice(count..self.range.len())
    }
}

/// What each lane of a flow does with its rows.
pub(crate) type Sink<T> =
    Arc<dyn Fn(&QueryContext, BatchStream) -> LocalBoxStream<'static, Result<T>> + Send + Sync>;

/// Rows that are yet to be computed: those of a source, after operators that treat each row alone.
pub(crate) struct Flow {
    pub(super) source: Box<dyn FnOnce(&QueryContext) -> BatchStream + Send>,
    /// The operator that the source stands for, if its output is measured.
    source_operator: Option<usize>,
    pub(crate) steps: Steps,
    /// Whether the order of the rows matters: they are sorted, or a page of them is taken.
    pub(crate) is_ordered: bool,
}

impl Flow {
    pub(crate) fn of_batch(batch: Batch) -> Self {
        Self::new(|_| stream::once(batch))
    }

    pub(crate) fn new(source: impl FnOnce(&QueryContext) -> BatchStream + Send + 'static) -> Self {
        Self { source: Box::new(source), source_operator: None, steps: Steps::default(), is_ordered: false }
    }

    /// The output of a pipeline breaker, whose number in the plan is `operator`.
    pub(crate) fn of_operator(
        operator: usize,
        start: impl FnOnce(&QueryContext) -> BatchStream + Send + 'static,
    ) -> Self {
        let source = move |context: &QueryContext| profile::instrument(context, operator, start);
        Self { source_operator: Some(operator), ..Self::new(source) }
    }

    /// This flow, which must have no steps yet, followed by `steps`.
    pub(crate) fn then(self, steps: Steps) -> Self {
        debug_assert!(self.steps.range.is_empty());
        Self { steps, ..self }
    }

    pub(crate) fn with_order(self, is_ordered: bool) -> Self {
        Self { is_ordered, ..self }
    }

    /// Runs the flow, and returns its rows as one stream on the calling thread.
    pub(crate) fn rows(self, context: &QueryContext) -> BatchStream {
        self.start(context, Arc::new(|_, rows| rows), false).0
    }

    /// Runs `sink` in each lane, and returns the output of all. An ordered flow runs it on each of many batches.
    pub(crate) fn run<T: Send + 'static>(
        self,
        context: &QueryContext,
        sink: impl Fn(&QueryContext, BatchStream) -> LocalBoxStream<'static, Result<T>> + Send + Sync + 'static,
    ) -> LocalBoxStream<'static, Result<T>> {
        self.start(context, Arc::new(sink), true).0
    }

    /// Runs a sink that keeps state over its input, as the first half of the pipeline breaker `operator`. An ordered
    /// flow runs it only once, on all rows. Also returns a test of whether it has run more than once so far.
    pub(crate) fn feed<T: Send + 'static>(
        self,
        context: &QueryContext,
        operator: usize,
        sink: impl Fn(&QueryContext, BatchStream) -> LocalBoxStream<'static, Result<T>> + Send + Sync + 'static,
    ) -> (LocalBoxStream<'static, Result<T>>, impl Fn() -> bool + 'static) {
        let sink = move |context: &QueryContext, rows: BatchStream| {
            let rows = rows.map_ok(Batch::uncharged).boxed_local();
            profile::time(context, operator, |context| sink(context, rows))
        };
        let (items, lanes) = match self.is_ordered {
            true => (sink(&context.outside_flow(), self.rows(context)), None),
            false => self.start(context, Arc::new(sink), true),
        };
        (items, move || lanes.as_ref().is_some_and(|lanes| lanes.count() > 1))
    }

    fn start<T: Send + 'static>(
        self,
        context: &QueryContext,
        sink: Sink<T>,
        is_sink_costly: bool,
    ) -> (LocalBoxStream<'static, Result<T>>, Option<Arc<Lanes>>) {
        let context = context.outside_flow();
        if context.threads() == 1 || self.is_ordered && !is_sink_costly && self.steps.range.is_empty() {
            return (sink(&context, chain(&context, &self.steps, (self.source)(&context))), None);
        }
        if self.is_ordered {
            return (ordered::run(context, self, sink), None);
        }
        let Self { source, source_operator, steps, .. } = self;
        let (items, lanes) = Lanes::run(context, sink, |lanes| {
            let end =
                Continuation { lanes: lanes.clone(), steps: Steps::default(), outer: None, operator: None };
            // A costly sink gets an empty continuation before it, as one more point at which a batch can change lanes.
            let end = Arc::new(end);
            let outer = if is_sink_costly { Arc::new(end.preceded_by(Steps::default())) } else { end };
            let after_source = |operator| Continuation { operator, ..outer.preceded_by(steps.clone()) };
            let context = lanes.context.followed_by(Arc::new(after_source(source_operator)));
            (Box::new(move || source(&context)), Arc::new(after_source(None)))
        });
        (items, Some(lanes))
    }
}

/// What is still to happen to the rows at some point of a flow. It lets another lane take over from there.
pub(crate) struct Continuation {
    lanes: Arc<Lanes>,
    steps: Steps,
    /// What follows `steps`, such as the operators after a union; `None` at the sink.
    outer: Option<Arc<Self>>,
    /// The operator whose output row count must include these rows; `None` if they are already counted or not measured.
    operator: Option<usize>,
}

impl Continuation {
    fn preceded_by(self: &Arc<Self>, steps: Steps) -> Self {
        Self { lanes: self.lanes.clone(), steps, outer: Some(self.clone()), operator: None }
    }

    /// Whether another lane would take a morsel at once.
    pub(crate) fn wants_morsel(&self) -> bool {
        self.lanes.wants_morsel()
    }

    /// Leaves `morsel` to any lane, whose rows then go on from this point.
    pub(crate) fn share(self: &Arc<Self>, morsel: Morsel) {
        self.lanes.share(morsel, self.clone());
    }

    /// Takes `rows` from this point to the sink.
    pub(super) fn apply(self: Arc<Self>, mut rows: BatchStream) -> BatchStream {
        let mut next = self;
        while let Some(outer) = next.outer.clone() {
            let context = next.lanes.context.followed_by(outer.clone());
            if let Some(operator) = next.operator {
                rows = profile::instrument(&context, operator, |_| rows);
            }
            rows = chain(&context, &next.steps, rows);
            if outer.outer.is_none() && next.steps.range.is_empty() {
                rows = offer_batches(Arc::new(outer.preceded_by(Steps::default())), rows);
            }
            next = outer;
        }
        rows
    }
}

/// Applies `steps`, none of which is a pipeline breaker, to `rows` on this thread. Within a flow, other lanes can take
/// work from each of them.
pub(crate) fn chain(context: &QueryContext, steps: &Steps, mut rows: BatchStream) -> BatchStream {
    for (at, operator) in steps.operators().iter().enumerate() {
        let Some(outer) = &context.continuation else {
            rows = pipeline::start(context, operator, rows);
            continue;
        };
        if operator.step.is_costly() {
            rows = offer_batches(Arc::new(outer.preceded_by(steps.skip(at))), rows);
        }
        let after = Continuation { operator: operator.measured(), ..outer.preceded_by(steps.skip(at + 1)) };
        rows = pipeline::start(&context.followed_by(Arc::new(after)), operator, rows);
    }
    rows
}

/// Offers the batches of `input` to vacant lanes as morsels, and returns the rows that stay. The first batch is never
/// given away whole, so lanes cannot hand one morsel back and forth for ever.
fn offer_batches(continuation: Arc<Continuation>, mut input: BatchStream) -> BatchStream {
    stream::generate(async move |output| {
        let (min_rows, mut is_first) = (continuation.lanes.context.morsel_rows(), true);
        while let Some(mut batch) = input.try_next().await? {
            while batch.len() >= min_rows && continuation.wants_morsel() {
                let given = match is_first || batch.len() > 2 * BATCH_ROWS {
                    true if batch.len() < 2 * min_rows => break,
                    true => batch.split_off(batch.len() / 2),
                    false => std::mem::take(&mut batch),
                };
                continuation.share(Box::new(|| stream::once(given)));
            }
            is_first = false;
            output.emit(batch).await;
        }
        Ok(())
    })
}
