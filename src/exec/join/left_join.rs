//! OPTIONAL, EXISTS and UNION: operators that run an inner pipeline on each batch.
//!
//! The inner pipeline starts from the batch's own rows, so it looks up only what they lead to, and its rows stay here.

use futures_util::TryStreamExt;

use crate::cluster::yield_now;
use crate::exec::Batch;
use crate::exec::batch::passing;
use crate::exec::batch::row_set::distinct_rows;
use crate::exec::batch::stream::{self, Rows};
use crate::exec::context::Context;
use crate::exec::pipeline::pipeline;
use crate::sparql::{Pipeline, Subplan, Var};
use crate::term::Id;

/// Runs `inner` on `rows`, each of which it tags with its number.
fn tagged(context: &Context, inner: &Subplan, mut rows: Batch) -> Rows {
    rows.set(inner.tag, (0..rows.len() as u64).map(Id).collect());
    pipeline(context, &inner.pipeline, stream::once(rows))
}

pub(crate) fn optional(context: &Context, inner: &Subplan, input: Rows) -> Rows {
    let (context, inner, mut input) = (context.clone(), inner.clone(), stream::coalesce(input));
    stream::generate(async move |output| {
        while let Some(batch) = input.try_next().await? {
            let mut has_match = vec![false; batch.len()];
            let mut matches = tagged(&context, &inner, batch.clone());
            while let Some(mut extended) = matches.try_next().await? {
                extended.take(inner.tag).into_iter().for_each(|row| has_match[row.0 as usize] = true);
                output.emit(extended).await;
            }
            output.emit(batch.select(&passing(batch.len(), |row| !has_match[row]))).await;
        }
        Ok(())
    })
}

pub(crate) fn exists(context: &Context, var: Var, inner: &Subplan, input: Rows) -> Rows {
    let (context, inner, mut input) = (context.clone(), inner.clone(), stream::coalesce(input));
    stream::generate(async move |output| {
        while let Some(mut batch) = input.try_next().await? {
            let (questions, question_of_row) = distinct_rows(&batch, &inner.inputs);
            let (mut answers, mut open) = (vec![false; questions.len()], questions.len());
            let mut matches = tagged(&context, &inner, questions);
            while open > 0
                && let Some(found) = matches.try_next().await?
            {
                for question in found.column(inner.tag) {
                    open -= usize::from(!std::mem::replace(&mut answers[question.0 as usize], true));
                }
            }
            drop(matches);
            batch.set(
                var,
                question_of_row.into_iter().map(|question| Id::boolean(answers[question as usize])).collect(),
            );
            output.emit(batch).await;
        }
        Ok(())
    })
}

pub(crate) fn union(context: &Context, branches: &[Pipeline], input: Rows) -> Rows {
    let (context, branches, mut input) = (context.clone(), branches.to_vec(), stream::coalesce(input));
    stream::generate(async move |output| {
        while let Some(batch) = input.try_next().await? {
            for branch in &branches {
                let mut rows = pipeline(&context, branch, stream::once(batch.clone()));
                while let Some(rows) = rows.try_next().await? {
                    output.emit(rows).await;
                }
                yield_now().await;
            }
        }
        Ok(())
    })
}
