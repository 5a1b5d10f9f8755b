//! `adhash stats`, for people or as JSON.

use std::io::{self, Write};

use crate::coordinator::stats::{PredicateStats, Stats};
use crate::sys::units::{HumanBytes, HumanCount};

/// How many predicates the text of `adhash stats` lists. The JSON has them all.
const PREDICATES_SHOWN: usize = 30;

impl std::fmt::Display for Stats {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&text(self))
    }
}

/// The statistics as a text for people.
pub(crate) fn text(stats: &Stats) -> String {
    let mut bytes = Vec::new();
    write(stats, false, &mut bytes).expect("a vector takes any bytes");
    String::from_utf8_lossy(&bytes).into_owned()
}

pub(crate) fn write(stats: &Stats, json: bool, out: &mut dyn Write) -> io::Result<()> {
    if json {
        serde_json::to_writer_pretty(&mut *out, stats)?;
        return writeln!(out);
    }
    let count = |number: u64| HumanCount(number).to_string();
    writeln!(out, "triples     {}", count(stats.triples))?;
    if stats.quads > 0 {
        let (graphs, plural) = (count(stats.named_graphs), if stats.named_graphs == 1 { "" } else { "s" });
        writeln!(out, "quads       {} of those, in {graphs} named graph{plural}", count(stats.quads))?;
    }
    if stats.inferred > 0 {
        writeln!(out, "inferred    {} more", count(stats.inferred))?;
    }
    writeln!(out, "terms       {}", count(stats.terms))?;
    write!(out, "predicates  {}", count(stats.predicates as u64))?;
    match stats.named_predicate_statistics.len() {
        0 => writeln!(out)?,
        named => writeln!(out, " in the default graph, and {} in named graphs", count(named as u64))?,
    }
    write!(out, "memory      {} resident", HumanBytes(stats.resident_bytes))?;
    if stats.triples > 0 {
        write!(out, ", {:.1} bytes a triple", stats.resident_bytes as f64 / stats.triples as f64)?;
    }
    writeln!(
        out,
        " (tables {}, dictionary {})",
        HumanBytes(stats.table_bytes),
        HumanBytes(stats.dictionary_bytes)
    )?;
    let indexes = [("text", stats.text_index_bytes), ("geo", stats.geo_index_bytes)];
    let indexes = Vec::from_iter(
        indexes.iter().filter(|it| it.1 > 0).map(|(name, bytes)| format!("{name} {}", HumanBytes(*bytes))),
    );
    if !indexes.is_empty() {
        writeln!(out, "indexes     {}", indexes.join(", "))?;
    }
    writeln!(out, "placement   {}", stats.placement)?;
    if let Some(layout) = &stats.layout {
        let percent = stats.layout_triples as f64 * 100.0 / stats.triples.max(1) as f64;
        let (copies, bytes) = (count(stats.layout_triples), HumanBytes(stats.layout_bytes));
        write!(out, "copies      {copies} by {layout}: {percent:.1}% of the data, in {bytes}")?;
        if stats.withdrawn_predicates > 0 {
            write!(out, "; they are withdrawn")?;
        }
        writeln!(out)?;
    }
    writeln!(out, "workers     {}; the largest holds {:.2} times the mean", stats.workers, stats.balance)?;
    for (worker, triples) in stats.worker_triples.iter().enumerate() {
        let copies = Some(stats.replica_triples[worker]).filter(|&copies| copies > 0);
        let copies = copies.map_or(String::new(), |copies| format!(", and {} copies", count(copies)));
        let texts = Some(stats.replica_texts[worker]).filter(|&texts| texts > 0);
        let texts = texts.map_or(String::new(), |texts| format!(", and the text of {} terms", count(texts)));
        writeln!(out, "  {:<9} {} triples{copies}{texts}", format!("rank {}", worker + 1), count(*triples))?;
    }
    if !stats.filters.is_empty() {
        let bytes = HumanBytes(stats.filter_bytes.iter().sum());
        writeln!(out, "filters     {}, in {bytes}", count(stats.filters.len() as u64))?;
        writeln!(out, "\n{:>13} {:>13} {:>13}  filter", "rows", "passing", "bytes")?;
    }
    for filter in stats.filters.iter().take(PREDICATES_SHOWN) {
        let [rows, passing, bytes] = [filter.rows, filter.passing, filter.bytes].map(count);
        writeln!(out, "{rows:>13} {passing:>13} {bytes:>13}  {}", filter.name)?;
    }
    if stats.filters.len() > PREDICATES_SHOWN {
        writeln!(out, "and {} more, which spare fewer rows", stats.filters.len() - PREDICATES_SHOWN)?;
    }
    write_predicates(&stats.predicate_statistics, "triples", out)?;
    write_predicates(&stats.named_predicate_statistics, "quads", out)
}

fn write_predicates(rows: &[PredicateStats], unit: &str, out: &mut dyn Write) -> io::Result<()> {
    if !rows.is_empty() {
        writeln!(out, "\n{unit:>13} {:>13} {:>13}  predicate", "subjects", "objects")?;
    }
    for row in rows.iter().take(PREDICATES_SHOWN) {
        let [triples, subjects, objects] =
            [row.triples, row.subjects, row.objects].map(|count| HumanCount(count).to_string());
        writeln!(out, "{triples:>13} {subjects:>13} {objects:>13}  <{}>", row.predicate)?;
    }
    if rows.len() > PREDICATES_SHOWN {
        writeln!(out, "and {} more, which `adhash stats --json` lists", rows.len() - PREDICATES_SHOWN)?;
    }
    Ok(())
}
