//! `replay --chart`: cumulative time and traffic, query by query, as in the paper's figures 13 and 14.

use std::io;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::runner::EntryRun;

/// The most points, roughly, in a chart's line: that of a longer workload is downsampled.
const POINTS: usize = 500;

pub(crate) fn draw(runs: &[EntryRun]) -> io::Result<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (900, 340)).into_drawing_area();
    let (left, right) = page.split_horizontally(450);
    let seconds = |run: &EntryRun| [run.seconds, run.adapt_seconds];
    let megabytes = |run: &EntryRun| {
        [run.join_bytes + run.text_bytes + run.exchange_bytes, run.adapt_bytes]
            .map(|bytes| bytes as f64 / 1e6)
    };
    page.fill(&WHITE)
        .and_then(|()| panel(&left, "Cumulative time, seconds", runs, seconds))
        .and_then(|()| panel(&right, "Cumulative traffic between workers, MB", runs, megabytes))
        .and_then(|()| page.present())
        .map_err(|error| io::Error::other(error.to_string()))?;
    drop((page, left, right));
    Ok(svg)
}

/// Draws one cumulative chart. `figures` gives an entry's own cost, and the cost of the adaptation that it caused.
fn panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    title: &str,
    runs: &[EntryRun],
    figures: impl Fn(&EntryRun) -> [f64; 2],
) -> Result<(), DrawingAreaErrorKind<io::Error>> {
    let mut sums = vec![[0.0; 2]];
    for [query, adapting] in runs.iter().map(figures) {
        let [all, part] = sums[sums.len() - 1];
        sums.push([all + query + adapting, part + adapting]);
    }
    let top = Some(sums[runs.len()][0] * 1.05).filter(|&top| top > 0.0).unwrap_or(1.0);
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 18))
        .margin(22)
        .x_label_area_size(40)
        .y_label_area_size(56)
        .build_cartesian_2d(0..runs.len().max(1), 0.0..top)?;
    let mut mesh = chart.configure_mesh();
    // `plotters` hangs if `max_light_lines` is 0, so the minor grid lines are transparent instead.
    mesh.x_desc("queries")
        .x_labels(6)
        .y_labels(6)
        .max_light_lines(1)
        .light_line_style(TRANSPARENT)
        .label_style(("sans-serif", 14))
        .draw()?;
    for (line, (label, colour)) in
        [("in all", RGBColor(0, 114, 178)), ("adapting", RGBColor(213, 94, 0))].into_iter().enumerate()
    {
        let shown = (0..runs.len()).step_by(runs.len().div_ceil(POINTS).max(1)).chain([runs.len()]);
        let style = colour.stroke_width(2);
        chart
            .draw_series(LineSeries::new(shown.map(|at| (at, sums[at][line])), style))?
            .label(label)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperLeft)
        .label_font(("sans-serif", 14))
        .draw()
}
