//! The search for nearest neighbours: the steps before a sort by distance run on one ring after another.
//!
//! Once a worker has given as many rows as the sort keeps, no row of a later ring can be among them.

use std::sync::Arc;

use futures_util::TryStreamExt;

use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::exec::parallel::{Flow, Steps};
use crate::exec::profile::count_rows;
use crate::search::geometry::LengthUnit;
use crate::sparql::{Join, Lookup, LookupSource, SearchTest, Step};

/// The outer radius of the first ring, in metres. Each ring's is this many times the last one's.
const FIRST_RADIUS: f64 = 100.0;
const GROWTH: f64 = 4.0;
/// The number of rings. The last has no outer bound.
const RINGS: i32 = 10;
const METRES_PER_DEGREE: f64 = 111_000.0;

/// The rows of `steps` for the one row of `input`, or at least the `wanted` nearest with all that tie with them.
pub(in crate::exec) fn start(
    context: &QueryContext,
    number: usize,
    wanted: u64,
    steps: Steps,
    input: Flow,
) -> BatchStream {
    let context = context.outside_flow();
    stream::generate(async move |output| {
        let (mut operators, mut given) = (steps.operators().to_vec(), 0);
        let Some(start) = input.rows(&context).try_next().await? else { return Ok(()) };
        for ring in 0..RINGS {
            for operator in &mut operators {
                if let Step::Join(Join {
                    lookup: Lookup { source: LookupSource::Search(search), .. }, ..
                }) = &mut operator.step
                    && let SearchTest::Ring { unit, bounds } = &mut search.test
                {
                    let metres = match *unit {
                        LengthUnit::Metres(metres) => metres,
                        LengthUnit::Degrees(degrees) => degrees * METRES_PER_DEGREE,
                    };
                    let outer = if ring + 1 == RINGS {
                        f64::INFINITY
                    } else {
                        FIRST_RADIUS * GROWTH.powi(ring) / metres
                    };
                    *bounds = [if ring == 0 { f64::NEG_INFINITY } else { bounds[1] }, outer];
                }
            }
            let mut rows = Flow::of_batch(start.slice(0..start.len()))
                .then(Steps::all(&Arc::new(operators.clone())))
                .rows(&context);
            while let Some(batch) = rows.try_next().await? {
                given += batch.len() as u64;
                count_rows(&context, number, batch.len());
                output.emit(batch).await;
            }
            if given >= wanted {
                break;
            }
        }
        Ok(())
    })
}
