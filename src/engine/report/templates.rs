//! `adhash stats --templates`, for people or as JSON.

use std::io::{self, Write};

use hashbrown::HashMap;
use serde::Serialize;

use crate::coordinator::schema::Schema;
use crate::coordinator::stats::Stats;
use crate::sys::units::HumanCount;
use crate::term::text::elide_namespace;

/// The text of `stats --templates` shows this many vertex types, and as many templates; the JSON has them all.
const SHOWN: usize = 200;

pub(crate) fn write_json(stats: &Stats, schema: &Schema, out: &mut dyn Write) -> io::Result<()> {
    #[derive(Serialize)]
    struct Both<'a> {
        #[serde(flatten)]
        stats: &'a Stats,
        #[serde(flatten)]
        schema: &'a Schema,
    }
    serde_json::to_writer_pretty(&mut *out, &Both { stats, schema })?;
    writeln!(out)
}

pub(crate) fn text(Schema { types, templates }: &Schema) -> String {
    let text = |name: &str| if name.starts_with(['"', '_']) { name.to_owned() } else { format!("<{name}>") };
    let ends = templates.iter().flat_map(|row| row.subject_type.iter().chain(&row.object_type)).flatten();
    let mut meant: HashMap<String, Option<&str>> = HashMap::new();
    for name in ends.chain(templates.iter().map(|row| &row.predicate)) {
        let only = meant.entry(elide_namespace(&text(name))).or_insert(Some(name));
        *only = only.filter(|only| only == name);
    }
    // An IRI is shown without its namespace, unless another IRI would then look the same.
    let name = |name: &String| {
        let brief = elide_namespace(&text(name));
        if meant.get(&brief) == Some(&Some(name.as_str())) { brief } else { text(name) }
    };
    let show = |names: Option<&Vec<String>>| match names {
        None => "*".into(),
        Some(names) if names.is_empty() => "untyped".into(),
        Some(names) => names.iter().map(name).collect::<Vec<_>>().join("+"),
    };
    let more = |all: usize| {
        (all > SHOWN)
            .then(|| format!("and {} more, which `adhash stats --templates --json` lists", all - SHOWN))
    };
    let count = |number: u64| HumanCount(number).to_string();
    let mut lines = vec![format!("{:>13}  type", "instances")];
    for row in types.iter().take(SHOWN) {
        lines.push(format!("{:>13}  {}", count(row.instances), show(Some(&row.classes))));
    }
    lines.extend(more(types.len()));
    lines.push(format!("\n{:>13} {:>13} {:>13}  template", "triples", "subjects", "objects"));
    for row in templates.iter().take(SHOWN) {
        let [triples, subjects, objects] = [row.triples, row.subjects, row.objects].map(count);
        let [subject, object] = [&row.subject_type, &row.object_type].map(|names| show(names.as_ref()));
        let predicate = name(&row.predicate);
        lines.push(format!("{triples:>13} {subjects:>13} {objects:>13}  {subject} {predicate} {object}"));
    }
    lines.extend(more(templates.len()));
    lines.join("\n") + "\n"
}
