//! [`RuleTemplate`]: a built-in rule, whose variables that start with `$` are filled in from the ontology.
//!
//! So `?x a ?c . ?c rdfs:subClassOf ?d` never runs as a join. It becomes a rule for each class, with constants, which
//! costs nothing while that class gets no new instance.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;
use xxhash_rust::xxh3::xxh3_128;

use super::{SHARES, TextTriple};
use crate::error::{Error, Result};
use crate::sparql::internal;

/// The most ways to read one list, in which `owl:sameAs` can give a cell several members.
const MAX_READINGS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RuleRole {
    /// It completes the ontology, and so runs before the rules that are made from that.
    Schema,
    Data,
    /// It has no head, and a solution of its body is an inconsistency.
    Constraint,
    /// It never adds its head, but the loss of a solution removes that.
    Retraction,
}

pub(super) enum TemplateBody {
    Text(&'static str),
    /// A body that is made from the members of the list `$list`.
    OfList(fn(&[String]) -> String),
}

/// All parts are written as in an [internal] query, with a space round each term, and ` . ` between triples.
pub(super) struct RuleTemplate {
    pub(super) name: &'static str,
    pub(super) role: RuleRole,
    /// The pattern that binds the variables that start with `$`. Two more are known: `$shares` is a reserved predicate
    /// of the instance's own, and `$constants` lists the subjects and objects that the user's rules name.
    pub(super) schema: &'static str,
    pub(super) body: TemplateBody,
    pub(super) head: &'static str,
}

pub(super) const fn template(
    name: &'static str,
    role: RuleRole,
    [schema, body, head]: [&'static str; 3],
) -> RuleTemplate {
    RuleTemplate { name, role, schema, body: TemplateBody::Text(body), head }
}

/// What the ontology has for a template.
#[derive(Default)]
pub(crate) struct SchemaMatches {
    pub(crate) variables: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
    /// Each cell of the lists, with its member and the next cell.
    pub(crate) cells: Vec<Vec<String>>,
}

/// For each body, its heads, each with the triples of the ontology that it comes from.
pub(super) type TemplateInstances = BTreeMap<String, BTreeMap<String, Vec<TextTriple>>>;

impl RuleTemplate {
    /// The queries for the rows and for the cells of [`SchemaMatches`].
    pub(super) fn queries(&self) -> [Option<String>; 2] {
        let cells = "$list rdf:rest* ?cell . ?cell rdf:first ?first . ?cell rdf:rest ?rest";
        let has_list = matches!(self.body, TemplateBody::OfList(_));
        [
            (!self.schema.is_empty()).then(|| format!("SELECT * {{ {} }}", self.schema)),
            has_list.then(|| format!("SELECT DISTINCT ?cell ?first ?rest {{ {} . {cells} }}", self.schema)),
        ]
    }

    pub(super) fn instances(
        &self,
        SchemaMatches { variables, mut rows, cells }: SchemaMatches,
        constants: &BTreeSet<String>,
    ) -> Result<TemplateInstances> {
        let (mut instances, mut by_cell) = (TemplateInstances::new(), HashMap::<&str, Vec<_>>::new());
        cells.iter().for_each(|cell| by_cell.entry(&cell[0]).or_default().push([&*cell[1], &*cell[2]]));
        if self.schema.is_empty() {
            rows.push(Vec::new());
        }
        rows.sort();
        for row in &rows {
            let value = |word: &str| {
                variables.iter().position(|name| word.strip_prefix('$') == Some(name)).map(|at| &row[at])
            };
            let filled = |word: &str| match (word, value(word)) {
                (_, Some(text)) => internal::constant(text).into_owned(),
                ("$shares", _) => {
                    format!("{SHARES}{:x}>", xxh3_128(format!("{} {}", self.name, row.join(" ")).as_bytes()))
                }
                ("$constants", _) => String::from_iter(constants.iter().map(|text| format!("{text} "))),
                _ => word.into(),
            };
            let fill = |text: &str| Vec::from_iter(text.split_whitespace().map(filled)).join(" ");
            let bodies = match self.body {
                TemplateBody::Text(body) => vec![body.to_owned()],
                TemplateBody::OfList(body) => readings(&by_cell, value("$list").map_or("", |list| list))?
                    .iter()
                    .map(|list| body(list))
                    .collect(),
            };

            let is_literal_predicate = |triple: &str| {
                triple.split_whitespace().nth(1).and_then(value).is_some_and(|text| text.starts_with('"'))
            };
            for body in bodies
                .iter()
                .filter(|body| !body.split(" . ").chain(self.head.split(" . ")).any(is_literal_predicate))
            {
                let premises = || self.premises(|word| value(word).cloned());
                instances.entry(fill(body)).or_default().entry(fill(self.head)).or_insert_with(premises);
            }
        }
        Ok(instances)
    }

    /// The plain triples of the schema pattern, with the `value` of each variable.
    fn premises(&self, value: impl Fn(&str) -> Option<String>) -> Vec<TextTriple> {
        let triple = |text: &str| {
            let words: [&str; 3] = Vec::from_iter(text.split_whitespace()).try_into().ok()?;
            let is_plain = !words[1].contains(['/', '*', '+', '|']) && !text.contains(['?', '(']);
            is_plain.then(|| words.map(|word| value(word).unwrap_or_else(|| internal::expand(word))))
        };
        self.schema.split(" . ").filter_map(triple).collect()
    }
}

/// The ways to read the list that starts at `first`, as constants. One that is empty, does not end, or has a literal
/// has none.
fn readings(cells: &HashMap<&str, Vec<[&str; 2]>>, first: &str) -> Result<Vec<Vec<String>>> {
    let (nil, mut found) = (internal::expand("rdf:nil"), BTreeSet::new());
    let (mut open, mut forks) = (vec![(vec![first], Vec::new())], 0);
    while let Some((visited, members)) = open.pop() {
        let cell = visited[visited.len() - 1];
        if cell == nil {
            found.extend((!members.is_empty()).then_some(members));
            continue;
        }
        let choices = cells.get(cell).map_or(&[][..], Vec::as_slice);
        forks += choices.len().saturating_sub(1);
        if forks > MAX_READINGS {
            return Err(Error::limit(format_args!(
                "the ontology's list {first} can be read in over {MAX_READINGS} ways"
            )));
        }
        for &[member, rest] in
            choices.iter().filter(|[member, rest]| !member.starts_with('"') && !visited.contains(rest))
        {
            open.push((
                [&visited[..], &[rest]].concat(),
                [&members[..], &[internal::constant(member).into_owned()]].concat(),
            ));
        }
    }
    Ok(found.into_iter().collect())
}
