//! Reading the shapes of a shapes graph, and refusing one that is ill-formed (SHACL, appendix B).

use hashbrown::HashMap;

use super::components::{self, ConstraintComponent};
use super::path::ShapePath;
use super::shape::{
    Connective, ConstraintTest, CountBound, Shape, ShapeConstraint, ShapeNumber, ShapeTarget, Shapes,
};
use super::shapes_graph::{ShapesGraph, lexical, local_name, term};
use crate::error::{Error, ErrorKind, Result};
use crate::sparql::{Query, Sight, internal};
use crate::term::text::elide_namespace;
use crate::warning::Warnings;

/// The deepest that shapes may refer to one another.
const MAX_DEPTH: usize = 64;
const TRUE: &str = "\"true\"^^<http://www.w3.org/2001/XMLSchema#boolean>";

/// The parameters that a shape may have once at most.
const SINGLE: [&str; 23] = [
    "path",
    "severity",
    "deactivated",
    "datatype",
    "nodeKind",
    "minCount",
    "maxCount",
    "minExclusive",
    "minInclusive",
    "maxExclusive",
    "maxInclusive",
    "minLength",
    "maxLength",
    "flags",
    "languageIn",
    "uniqueLang",
    "in",
    "closed",
    "ignoredProperties",
    "qualifiedValueShape",
    "qualifiedValueShapesDisjoint",
    "qualifiedMinCount",
    "qualifiedMaxCount",
];
/// The parameters that a node shape must not have.
const NEED_A_PATH: [&str; 6] =
    ["minCount", "maxCount", "uniqueLang", "lessThan", "lessThanOrEquals", "qualifiedValueShape"];

/// The terms of SHACL that a shape may have, and that need not make a constraint.
const NO_CONSTRAINT: [&str; 12] = [
    "message",
    "name",
    "description",
    "order",
    "group",
    "defaultValue",
    "prefixes",
    "declare",
    "optional",
    "parameter",
    "labelTemplate",
    "values",
];

/// What is wrong with a shape.
pub(super) type Fault = String;

struct ShapeReader<'a> {
    graph: &'a ShapesGraph,
    components: Vec<ConstraintComponent<'a>>,
    numbers: HashMap<&'a str, ShapeNumber>,
    /// Each shape that has been met, with the one that first referred to it.
    nodes: Vec<(&'a str, Option<ShapeNumber>)>,
}

impl Shapes {
    pub(crate) fn of_triples(triples: impl IntoIterator<Item = [String; 3]>) -> Result<Self> {
        let (mut graph, mut warnings) = (ShapesGraph::default(), Warnings::default());
        triples.into_iter().for_each(|triple| graph.insert(triple));
        let has_target = |node: &str| {
            graph.properties(node).any(|own| local_name(own.0).is_some_and(|name| name.starts_with("target")))
        };
        let is_declared = |node: &str| {
            graph.is_instance(node, "sh:NodeShape")
                || graph.is_instance(node, "sh:PropertyShape")
                || node.starts_with('<') && !graph.objects(node, "sh:path").is_empty()
        };
        let mut reader = ShapeReader {
            graph: &graph,
            components: components::all(&graph)?,
            numbers: HashMap::new(),
            nodes: Vec::new(),
        };
        let mut all: Vec<Shape> = Vec::new();
        // Those with names come first, so that an error in a blank one can say what it belongs to.
        for root in graph.subjects().filter(|node| has_target(node) || is_declared(node)) {
            reader.number(root, None);
            while let Some(&(node, parent)) = reader.nodes.get(all.len()) {
                let name = reader.name(node, parent.map(|parent| &all[parent]));
                let ill_formed =
                    |fault| Error::syntax(format_args!("the shape {name} is ill-formed: {fault}"));
                let shape = reader.shape(node, &mut warnings).map_err(ill_formed)?;
                all.push(Shape { name, ..shape });
            }
        }
        if all.iter().all(|shape| shape.targets.is_empty()) {
            warnings.add_message(
                "no shape has a target, so any data conforms",
                "give one a sh:targetClass, or another target",
            );
        }
        let (shapes, mut depths) = (Self { all, warnings }, HashMap::new());
        shapes.targeted().try_for_each(|at| shapes.depth(at, &mut Vec::new(), &mut depths).map(drop))?;
        Ok(shapes)
    }

    /// How deep the shapes below `at` go. Refuses one that refers to itself, whose meaning SHACL leaves undefined.
    fn depth(
        &self,
        at: ShapeNumber,
        above: &mut Vec<ShapeNumber>,
        known: &mut HashMap<ShapeNumber, usize>,
    ) -> Result<usize> {
        let name = &self.all[at].name;
        if above.contains(&at) {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format_args!("the shape {name} refers to itself, which SHACL leaves undefined"),
            )
            .with_help("use sh:class there, and give the shape that class as its target"));
        } else if above.len() + known.get(&at).unwrap_or(&0) > MAX_DEPTH {
            return Err(Error::limit(format_args!("the shape {name} is nested more than {MAX_DEPTH} deep")));
        } else if let Some(&depth) = known.get(&at) {
            return Ok(depth);
        }
        above.push(at);
        let mut below = self.all[at].constraints.iter().flat_map(|constraint| constraint.test.shapes());
        let depth = below
            .try_fold(0, |most, shape| self.depth(shape, above, known).map(|depth| most.max(depth + 1)))?;
        above.pop();
        known.insert(at, depth);
        Ok(depth)
    }
}

fn iri(name: &str, value: &str) -> Result<String, Fault> {
    if value.starts_with('<') {
        Ok(value.into())
    } else {
        Err(format!(
            "sh:{name} takes an IRI, not {}",
            if value.starts_with('_') { "a blank node or a list" } else { value }
        ))
    }
}

fn count(name: &str, value: &str) -> Result<u64, Fault> {
    let is_integer = value.ends_with(&term("xsd:integer"));
    lexical(value)
        .filter(|_| is_integer)
        .and_then(|digits| digits.parse().ok())
        .ok_or_else(|| format!("sh:{name} takes an integer from 0, not {value}"))
}

fn boolean(name: &str, value: &str) -> Result<bool, Fault> {
    if value.ends_with(&term("xsd:boolean")) && value.starts_with('"') {
        Ok(value == TRUE)
    } else {
        Err(format!("sh:{name} takes true or false, not {value}"))
    }
}

fn string(name: &str, value: &str) -> Result<String, Fault> {
    if value.ends_with('"') {
        Ok(value.into())
    } else {
        Err(format!("sh:{name} takes a string, not {value}"))
    }
}

fn value_test(expression: impl Fn(&str) -> String + 'static) -> ConstraintTest {
    ConstraintTest::Value(Box::new(expression))
}

/// The test that a value is one of `terms`. `IN` compares typed literals by their values, and so serves only the
/// others.
fn one_of(terms: Vec<&str>) -> ConstraintTest {
    let (typed, plain): (Vec<String>, Vec<String>) = terms
        .into_iter()
        .map(|text| internal::constant(text).into())
        .partition(|text: &String| text.contains("\"^^<"));
    value_test(move |value| {
        let same = typed.iter().map(|term| format!(" || sameTerm({value}, {term})"));
        format!("{value} IN ({}){}", plain.join(", "), String::from_iter(same))
    })
}

fn node_kind(kind: &str) -> Result<ConstraintTest, Fault> {
    let tests: &[&str] = match local_name(kind) {
        Some("IRI") => &["isIRI"],
        Some("BlankNode") => &["isBlank"],
        Some("Literal") => &["isLiteral"],
        Some("BlankNodeOrLiteral") => &["isBlank", "isLiteral"],
        Some("IRIOrLiteral") => &["isIRI", "isLiteral"],
        Some("BlankNodeOrIRI") => &["isBlank", "isIRI"],
        _ => return Err(format!("{kind} is no node kind")),
    };
    Ok(value_test(move |value| {
        format!("({})", Vec::from_iter(tests.iter().map(|test| format!("{test}({value})"))).join(" || "))
    }))
}

fn pattern(pattern: String, flags: String) -> Result<ConstraintTest, Fault> {
    let call = move |value: &str| format!("REGEX(STR({value}), {pattern}, {flags})");
    let query = Query::internal(&format!("ASK {{ FILTER({}) }}", call("?value")), Sight::Raw)
        .map_err(|error| error.message().to_owned())?;
    query.warnings.iter().next().map_or(Ok(()), |warning| Err(warning.message().to_owned()))?;
    Ok(value_test(call))
}

impl<'a> ShapeReader<'a> {
    fn number(&mut self, node: &'a str, parent: Option<ShapeNumber>) -> ShapeNumber {
        *self.numbers.entry(node).or_insert_with(|| {
            self.nodes.push((node, parent));
            self.nodes.len() - 1
        })
    }

    /// The number of the shape `value`, which the parameter `name` of `owner` refers to.
    fn referred(&mut self, owner: &str, name: &str, value: &'a str) -> Result<ShapeNumber, Fault> {
        if value.starts_with('"') {
            return Err(format!("sh:{name} takes a shape, not {value}"));
        }
        Ok(self.number(value, self.numbers.get(owner).copied()))
    }

    fn name(&self, node: &str, parent: Option<&Shape>) -> String {
        if node.starts_with('<') {
            return node.into();
        }
        let telling =
            ["sh:path", "sh:targetClass", "sh:targetNode", "sh:name"].into_iter().find_map(|name| {
                Some(format!(
                    "[ {name} {} ]",
                    self.graph.objects(node, name).into_iter().find(|value| !value.starts_with('_'))?
                ))
            });
        telling.unwrap_or("[ … ]".into())
            + &parent.map_or(String::new(), |parent| format!(" of {}", parent.name))
    }

    fn one(&self, node: &str, name: &str) -> Option<&'a str> {
        self.graph.objects(node, &format!("sh:{name}")).pop()
    }

    fn list(&self, name: &str, value: &'a str) -> Result<Vec<&'a str>, Fault> {
        self.graph.list(value).ok_or_else(|| format!("sh:{name} takes a list"))
    }

    fn shape(&mut self, node: &'a str, warnings: &mut Warnings) -> Result<Shape, Fault> {
        let graph = self.graph;
        let own = Vec::from_iter(
            graph.properties(node).filter_map(|(predicate, value)| Some((local_name(predicate)?, value))),
        );
        if let Some([(name, _), _]) =
            own.windows(2).find(|pair| pair[0].0 == pair[1].0 && SINGLE.contains(&pair[0].0))
        {
            return Err(format!("it has sh:{name} more than once"));
        }
        let path = self
            .one(node, "path")
            .map(|path| ShapePath::read(graph, path).ok_or("its sh:path is no valid path"))
            .transpose()?;
        if path.is_some() && graph.is_instance(node, "sh:NodeShape") {
            return Err("it is a sh:NodeShape, but has a sh:path".into());
        } else if path.is_none() && graph.is_instance(node, "sh:PropertyShape") {
            return Err("it is a sh:PropertyShape, but has no sh:path".into());
        }
        let severity =
            self.one(node, "severity").map_or(Ok(term("sh:Violation")), |value| iri("severity", value))?;
        let messages = graph.objects(node, "sh:message").into_iter().map(String::from).collect();
        let mut shape = Shape { node: node.into(), path, severity, messages, ..Shape::default() };
        let is_class = graph.is_instance(node, "rdfs:Class") || graph.is_instance(node, "owl:Class");
        shape.targets.extend(is_class.then(|| ShapeTarget::Class(node.into())));
        for (name, value) in own {
            if shape.path.is_none() && NEED_A_PATH.contains(&name) {
                return Err(format!("it has sh:{name} but no sh:path"));
            }
            match name {
                "targetNode" => shape.targets.push(ShapeTarget::Node(value.into())),
                "targetClass" => shape.targets.push(ShapeTarget::Class(iri(name, value)?)),
                "targetSubjectsOf" => shape.targets.push(ShapeTarget::SubjectsOf(iri(name, value)?)),
                "targetObjectsOf" => shape.targets.push(ShapeTarget::ObjectsOf(iri(name, value)?)),
                "target" if self.one(value, "select").is_some() => {
                    shape.targets.push(ShapeTarget::Select(components::target(graph, value)?))
                }
                "target" | "rule" | "expression" | "js" => warnings.add_message(
                    format_args!("sh:{name} is ignored, as it is neither in SHACL Core nor in SHACL-SPARQL"),
                    "docs/validation.md says what is supported",
                ),
                "sparql" => shape.constraints.extend(components::select_constraint(
                    graph,
                    value,
                    shape.path.as_ref(),
                )?),
                _ => match self.core_constraint(node, name, value)? {
                    None if !SINGLE.contains(&name) && !NO_CONSTRAINT.contains(&name) => warnings
                        .add_message(
                            format_args!("sh:{name} is ignored, as a shape has no such parameter"),
                            "check its spelling",
                        ),
                    constraint => shape.constraints.extend(constraint),
                },
            }
        }
        for component in &self.components {
            shape.constraints.extend(component.constraints(graph, node, shape.path.as_ref())?);
        }
        if self.one(node, "deactivated").map(|value| boolean("deactivated", value)).transpose()? == Some(true)
        {
            shape.constraints.clear();
        }
        for target in &shape.targets {
            if let ShapeTarget::Select(body) = target {
                warnings.append(body.warnings.clone());
            }
        }
        for constraint in &shape.constraints {
            if let ConstraintTest::Sparql(sparql) = &constraint.test {
                warnings.append(sparql.body.warnings.clone());
            }
        }
        Ok(shape)
    }

    /// The constraint that the parameter `name` of the shape `node` declares, if it declares one.
    fn core_constraint(
        &mut self,
        node: &'a str,
        name: &str,
        value: &'a str,
    ) -> Result<Option<ShapeConstraint>, Fault> {
        let shown = lexical(value).unwrap_or_else(|| elide_namespace(value));
        let shown_shape =
            if value.starts_with('<') { format!("the shape {shown}") } else { "its shape".into() };
        let (test, message) = match name {
            "class" => {
                (ConstraintTest::Class(iri(name, value)?), format!("the value is no instance of {shown}"))
            }
            "datatype" => {
                let datatype = iri(name, value)?;
                let test = value_test(move |value| {
                    format!("sameTerm(DATATYPE({value}), {datatype}) && !adhash:isIllTyped({value})")
                });
                (test, format!("the value is no valid literal of the datatype {shown}"))
            }
            "nodeKind" => (node_kind(value)?, format!("the value is not of the kind {shown}")),
            "minCount" => (
                ConstraintTest::Count { bound: CountBound::AtLeast(count(name, value)?), qualified: None },
                format!("the number of values is less than {shown}"),
            ),
            "maxCount" => (
                ConstraintTest::Count { bound: CountBound::AtMost(count(name, value)?), qualified: None },
                format!("the number of values is more than {shown}"),
            ),
            "minExclusive" | "minInclusive" | "maxExclusive" | "maxInclusive" => {
                let operator = [
                    if name.starts_with("min") { ">" } else { "<" },
                    if name.contains("In") { "=" } else { "" },
                ]
                .concat();
                let bound = lexical(value)
                    .map(|_| value.to_owned())
                    .ok_or_else(|| format!("sh:{name} takes a literal, not {value}"))?;
                let message = format!("the value is not {operator} {shown}");
                (value_test(move |value| format!("{value} {operator} {bound}")), message)
            }
            "minLength" | "maxLength" => {
                let (length, (operator, word)) =
                    (count(name, value)?, if name == "minLength" { (">=", "least") } else { ("<=", "most") });
                (
                    value_test(move |value| format!("STRLEN(STR({value})) {operator} {length}")),
                    format!("the value does not have at {word} {shown} characters"),
                )
            }
            "pattern" => {
                let flags =
                    self.one(node, "flags").map_or(Ok("''".into()), |flags| string("flags", flags))?;
                (pattern(string(name, value)?, flags)?, format!("the value does not match {value}"))
            }
            "languageIn" => {
                let ranges = self
                    .list(name, value)?
                    .into_iter()
                    .map(|range| string(name, range))
                    .collect::<Result<Vec<_>, _>>()?;
                let message = format!("the language is none of {}", ranges.join(", "));
                let matches = move |value: &str| {
                    String::from_iter(
                        ranges.iter().map(|range| format!("langMatches(LANG({value}), {range}) || ")),
                    ) + "false"
                };
                (value_test(matches), message)
            }
            "uniqueLang" if boolean(name, value)? => {
                (ConstraintTest::UniqueLang, "two values have the same language".into())
            }
            "equals" => (
                ConstraintTest::Equals(iri(name, value)?),
                format!("only one of the path and {shown} has the value"),
            ),
            "disjoint" => (ConstraintTest::Disjoint(iri(name, value)?), format!("{shown} has the value too")),
            "lessThan" | "lessThanOrEquals" => {
                let operator = if name == "lessThan" { "<" } else { "<=" };
                (
                    ConstraintTest::Ordered { predicate: iri(name, value)?, operator },
                    format!("the value is not {operator} a value of {shown}"),
                )
            }
            "hasValue" => (
                ConstraintTest::HasValue(internal::constant(value).into()),
                format!("the value {shown} is missing"),
            ),
            "in" => (
                one_of(self.list(name, value)?),
                "the value is not in the list of those that are allowed".into(),
            ),
            "closed" if boolean(name, value)? => {
                (self.closed(node)?, "the shape is closed, and does not allow this predicate".into())
            }
            "node" if self.one(value, "path").is_some() => {
                return Err(format!("its sh:node {} has a sh:path", self.name(value, None)));
            }
            "node" => (
                ConstraintTest::Logical(Connective::All, vec![self.referred(node, name, value)?]),
                format!("the value does not conform to {shown_shape}"),
            ),
            "not" => (
                ConstraintTest::Logical(Connective::None, vec![self.referred(node, name, value)?]),
                format!("the value conforms to {shown_shape}, which it must not"),
            ),
            "and" | "or" | "xone" => {
                let shapes = self
                    .list(name, value)?
                    .into_iter()
                    .map(|member| self.referred(node, name, member))
                    .collect::<Result<_, _>>()?;
                let (connective, words) = match name {
                    "and" => (Connective::All, "all"),
                    "or" => (Connective::Any, "any"),
                    _ => (Connective::ExactlyOne, "exactly one"),
                };
                (
                    ConstraintTest::Logical(connective, shapes),
                    format!("the value does not conform to {words} of the shapes of sh:{name}"),
                )
            }
            "property" if self.one(value, "path").is_none() => {
                return Err(format!("its sh:property {} has no sh:path", self.name(value, None)));
            }
            "property" => (ConstraintTest::Property(self.referred(node, name, value)?), String::new()),
            "qualifiedMinCount" | "qualifiedMaxCount" => {
                let (number, Some(qualified)) = (count(name, value)?, self.qualified(node)?) else {
                    return Ok(None);
                };
                let (bound, word) = if name == "qualifiedMinCount" {
                    (CountBound::AtLeast(number), "less")
                } else {
                    (CountBound::AtMost(number), "more")
                };
                (
                    ConstraintTest::Count { bound, qualified: Some(qualified) },
                    format!("the number of values with the qualified shape is {word} than {shown}"),
                )
            }
            _ => return Ok(None),
        };
        let component = term(&format!("sh:{}{}ConstraintComponent", name[..1].to_uppercase(), &name[1..]));
        Ok(Some(ShapeConstraint { component, message, test }))
    }

    fn closed(&self, node: &str) -> Result<ConstraintTest, Fault> {
        let ignored = self
            .one(node, "ignoredProperties")
            .map_or(Ok(Vec::new()), |list| self.list("ignoredProperties", list))?;
        let ignored = ignored.into_iter().map(|member| iri("ignoredProperties", member));
        let paths = self
            .graph
            .objects(node, "sh:property")
            .into_iter()
            .filter_map(|property| self.one(property, "path"));
        let own = paths.filter(|path| path.starts_with('<')).map(|path| Ok(path.to_owned()));
        own.chain(ignored).collect::<Result<_, _>>().map(ConstraintTest::Closed)
    }

    /// The qualified value shape of `node`, and the sibling shapes that a value must not conform to.
    fn qualified(&mut self, node: &'a str) -> Result<Option<(ShapeNumber, Vec<ShapeNumber>)>, Fault> {
        let (name, mut siblings) = ("qualifiedValueShape", Vec::new());
        let Some(own) = self.one(node, name) else { return Ok(None) };
        let disjoint = "qualifiedValueShapesDisjoint";
        if self.one(node, disjoint).map(|value| boolean(disjoint, value)).transpose()? == Some(true) {
            let graph = self.graph;
            for property in graph
                .subjects_with("sh:property", node)
                .into_iter()
                .flat_map(|parent| graph.objects(parent, "sh:property"))
            {
                if let Some(sibling) = self.one(property, name).filter(|&sibling| sibling != own) {
                    siblings.push(self.referred(node, name, sibling)?);
                }
            }
        }
        Ok(Some((self.referred(node, name, own)?, siblings)))
    }
}
