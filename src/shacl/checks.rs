//! Compiling shapes to [internal] queries, one for each constraint, whose rows are its violations.
//!
//! A query starts from a pattern for all focus nodes. A shape that a constraint refers to becomes an expression, made
//! of EXISTS, that says whether a node conforms to it.

use std::cell::Cell;

use hashbrown::HashMap;

use super::pre_binding::BodyForm;
use super::report::{ResultOrigin, ValidationResult};
use super::shape::{
    Connective, ConstraintTest, CountBound, Shape, ShapeConstraint, ShapeNumber, ShapeTarget, Shapes,
};
use crate::error::{Error, Result};
use crate::sparql::{Query, Sight, internal};

/// The variable of the focus nodes that targets give. The compiler's variables end in `_`, a shape's own in a number.
pub(super) const FOCUS: &str = "?focus_";
/// The most constraints that one targeted shape may have, with those of the shapes that it refers to, each time it
/// does.
const MAX_CONSTRAINTS: usize = 50_000;

/// Which of a shape's focus nodes to check.
#[derive(Clone, Copy)]
pub(crate) enum FocusNodes<'a> {
    All,
    These(&'a [String]),
}

/// One query, and how its rows become results.
pub(crate) struct Check<'a> {
    pub(crate) query: Query,
    shape: &'a Shape,
    constraint: &'a ShapeConstraint,
    /// The variables of the focus node, the value and the path, without their `?`.
    columns: [Option<String>; 3],
    /// What the names of a SPARQL-based constraint's own variables end in.
    suffix: String,
}

/// The nodes that a shape is checked on.
#[derive(Clone)]
struct ShapeScope {
    /// A pattern that binds `focus`, perhaps to one node many times.
    pattern: String,
    focus: String,
    /// The variables of the nodes above. A node has a result for each way in which it is reached.
    keys: Vec<String>,
    /// The constants that `focus` may be. Unlike any other focus node, those need not be in the data.
    constants: Vec<String>,
}

/// One way to violate a constraint: a solution of `pattern`, for which `condition` holds.
#[derive(Default)]
struct Violation {
    pattern: String,
    condition: Option<String>,
    value: Option<String>,
    /// The variable of the result's path, if that is not the shape's.
    path: Option<String>,
    /// A further variable, each of whose values is a result of its own.
    key: Option<String>,
}

impl Violation {
    fn group(&self) -> String {
        format!(
            "{} {}",
            self.pattern,
            self.condition.as_ref().map_or(String::new(), |condition| format!("FILTER({condition})"))
        )
    }

    /// The expression for whether the focus node has such a violation.
    fn exists(&self) -> String {
        match &self.condition {
            Some(condition) if self.pattern.is_empty() => format!("({condition})"),
            _ => format!("EXISTS {{ {} }}", self.group()),
        }
    }
}

pub(super) struct ShapeCompiler<'a> {
    shapes: &'a Shapes,
    /// Whether the data has any `rdfs:subClassOf`.
    has_hierarchy: bool,
    variables: Cell<usize>,
    constraints: Cell<usize>,
}

impl Shapes {
    pub(super) fn compiler(&self, has_hierarchy: bool) -> ShapeCompiler<'_> {
        ShapeCompiler { shapes: self, has_hierarchy, variables: Cell::new(0), constraints: Cell::new(0) }
    }

    /// The query that has a row if the shape `at` has a focus node.
    pub(crate) fn has_focus_nodes(&self, at: usize, has_hierarchy: bool) -> Result<Query> {
        let targets = self.compiler(has_hierarchy).targets(&self.all[at]);
        self.query(at, &format!("ASK {{ {{ {} }} }}", targets.join(" } UNION { ")))
    }

    /// The checks of the shape `at`, on some of its focus nodes.
    pub(crate) fn checks(
        &self,
        at: usize,
        nodes: FocusNodes<'_>,
        has_hierarchy: bool,
    ) -> Result<Vec<Check<'_>>> {
        let (compiler, shape, mut checks) = (self.compiler(has_hierarchy), &self.all[at], Vec::new());
        let pattern = match (nodes, &compiler.targets(shape)[..]) {
            (FocusNodes::These(nodes), _) => internal::values(FOCUS, nodes),
            (_, [only]) if !has_hierarchy && matches!(shape.targets[0], ShapeTarget::Class(_)) => {
                only.clone()
            }
            (_, all) => format!("{{ SELECT DISTINCT {FOCUS} {{ {{ {} }} }} }}", all.join(" } UNION { ")),
        };
        let constants = target_nodes(shape)
            .filter(|node| !matches!(nodes, FocusNodes::These(some) if !some.contains(node)));
        let constants = Vec::from_iter(constants.map(|node| internal::constant(node).into_owned()));
        compiler.add_checks(
            at,
            &ShapeScope { pattern, focus: FOCUS.into(), keys: Vec::new(), constants },
            &mut checks,
        )?;
        Ok(checks)
    }

    pub(super) fn query(&self, at: ShapeNumber, text: &str) -> Result<Query> {
        let name = &self.all[at].name;
        Query::internal(text, Sight::Entailed).map_err(|error| {
            Error::new(error.kind(), format_args!("the shape {name} cannot be checked: {}", error.message()))
        })
    }
}

fn target_nodes(shape: &Shape) -> impl Iterator<Item = &String> {
    shape
        .targets
        .iter()
        .filter_map(|target| if let ShapeTarget::Node(node) = target { Some(node) } else { None })
}

impl<'a> ShapeCompiler<'a> {
    fn suffix(&self) -> String {
        self.variables.update(|count| count + 1);
        format!("_{}", self.variables.get())
    }

    fn fresh(&self) -> String {
        format!("?v{}_", self.suffix())
    }

    fn is_instance(&self, node: &str, class: &str) -> String {
        format!(
            "{node} {} {} .",
            if self.has_hierarchy { "a/rdfs:subClassOf*" } else { "a" },
            internal::constant(class)
        )
    }

    /// A pattern for each target of `shape`, which binds [`FOCUS`].
    pub(super) fn targets(&self, shape: &Shape) -> Vec<String> {
        let patterns = shape.targets.iter().filter_map(|target| match target {
            ShapeTarget::Node(_) => None,
            ShapeTarget::Class(class) => Some(self.is_instance(FOCUS, class)),
            ShapeTarget::SubjectsOf(predicate) => Some(format!("{FOCUS} {predicate} {} .", self.fresh())),
            ShapeTarget::ObjectsOf(predicate) => Some(format!("{} {predicate} {FOCUS} .", self.fresh())),
            ShapeTarget::Select(body) => {
                Some(format!("{{ {} }} FILTER(BOUND({FOCUS}))", body.text([FOCUS, ""], "", &self.suffix())))
            }
        });
        patterns
            .chain(target_nodes(shape).next().map(|_| internal::values(FOCUS, target_nodes(shape))))
            .collect()
    }

    /// The scope of the value nodes of `shape`, and the pattern that leads to them from the focus node.
    fn values(&self, shape: &Shape, scope: &ShapeScope) -> (ShapeScope, String) {
        let Some(path) = &shape.path else { return (scope.clone(), String::new()) };
        let (ShapeScope { pattern, focus, keys, constants }, value) = (scope, self.fresh());
        let (mut step, mut own_constants) = (format!("{focus} {path} {value} ."), Vec::new());
        if path.may_be_empty() && !constants.is_empty() {
            let pairs = Vec::from_iter(constants.iter().map(|node| format!("({node} {node})")));
            step = format!("{{ {step} }} UNION {{ VALUES ({focus} {value}) {{ {} }} }}", pairs.join(" "));
            own_constants.clone_from(constants);
        }
        let keys = [&keys[..], std::slice::from_ref(focus)].concat();
        (
            ShapeScope { pattern: format!("{pattern} {step}"), focus: value, keys, constants: own_constants },
            step,
        )
    }

    fn add_checks(&self, at: ShapeNumber, scope: &ShapeScope, checks: &mut Vec<Check<'a>>) -> Result<()> {
        let shape = &self.shapes.all[at];
        for constraint in &shape.constraints {
            let mut add = |text: &str, columns: [Option<&String>; 3], suffix: String| {
                let columns = columns.map(|variable| variable.map(|variable| variable[1..].to_owned()));
                self.shapes
                    .query(at, text)
                    .map(|query| checks.push(Check { query, shape, constraint, columns, suffix }))
            };
            match &constraint.test {
                ConstraintTest::Property(property) => {
                    self.count_constraint(shape)?;
                    self.add_checks(*property, &self.values(shape, scope).0, checks)?;
                }
                ConstraintTest::Sparql(sparql) if sparql.body.form == BodyForm::Select => {
                    let suffix = self.suffix();
                    let text = sparql.body.text([&scope.focus, ""], &table(scope, &[&scope.focus]), &suffix);
                    add(
                        &text,
                        [
                            Some(&scope.focus),
                            Some(&format!("?value{suffix}")),
                            Some(&format!("?path{suffix}")),
                        ],
                        suffix,
                    )?;
                }
                test => {
                    for violation in self.violations(shape, test, scope)? {
                        let Violation { value, path, key, pattern, .. } = &violation;
                        let mut variables = Vec::from_iter(
                            scope
                                .keys
                                .iter()
                                .chain([&scope.focus])
                                .chain(value)
                                .chain(path)
                                .chain(key)
                                .map(String::as_str),
                        );
                        variables.dedup();
                        // A subquery has the focus nodes in it already.
                        let start = if pattern.starts_with("{ SELECT") && scope.keys.is_empty() {
                            ""
                        } else {
                            &scope.pattern
                        };
                        let text = format!(
                            "SELECT DISTINCT {} {{ {start} {} }}",
                            variables.join(" "),
                            violation.group()
                        );
                        add(&text, [Some(&scope.focus), value.as_ref(), path.as_ref()], String::new())?;
                    }
                }
            }
        }
        Ok(())
    }

    fn count_constraint(&self, shape: &Shape) -> Result<()> {
        self.constraints.update(|count| count + 1);
        if self.constraints.get() > MAX_CONSTRAINTS {
            return Err(Error::limit(format_args!(
                "the shapes that lead to {} expand to over {MAX_CONSTRAINTS} constraints",
                shape.name
            )));
        }
        Ok(())
    }

    /// The expression for whether the focus node of `scope` conforms to the shape `at`. It is never an error.
    fn conforms(&self, at: ShapeNumber, scope: &ShapeScope) -> Result<String> {
        let (shape, mut expression) = (&self.shapes.all[at], "(true".to_owned());
        for constraint in &shape.constraints {
            expression.extend(
                self.violations(shape, &constraint.test, scope)?
                    .iter()
                    .map(|violation| format!(" && !{}", violation.exists())),
            );
        }
        Ok(expression.replacen("(true && ", "(", 1) + ")")
    }

    fn violations(&self, shape: &Shape, test: &ConstraintTest, scope: &ShapeScope) -> Result<Vec<Violation>> {
        self.count_constraint(shape)?;
        let (focus, (values, step)) = (&scope.focus, self.values(shape, scope));
        let value = &values.focus;
        let of_value = |condition: String| Violation {
            pattern: step.clone(),
            condition: Some(condition),
            value: Some(value.clone()),
            ..Violation::default()
        };
        let of_focus = |condition: String| Violation { condition: Some(condition), ..Violation::default() };
        let is_value = |node: &str| match &shape.path {
            Some(path) => format!("EXISTS {{ {focus} {path} {node} }}"),
            None => format!("sameTerm({focus}, {node})"),
        };
        Ok(vec![match test {
            ConstraintTest::Value(passes) => of_value(format!("!COALESCE({}, false)", passes(value))),
            ConstraintTest::Class(class) => {
                of_value(format!("NOT EXISTS {{ {} }}", self.is_instance(value, class)))
            }
            ConstraintTest::Count { bound: CountBound::AtLeast(0), .. } => return Ok(Vec::new()),
            ConstraintTest::Count { bound, qualified } => {
                let mut filter = String::new();
                if let Some((own, siblings)) = qualified {
                    filter = format!("FILTER({})", self.conforms(*own, &values)?);
                    for &sibling in siblings {
                        filter += &format!(" FILTER(!{})", self.conforms(sibling, &values)?);
                    }
                }
                let at_least = |count: u64| match count {
                    1 => format!("{step} {filter}"),
                    _ => format!(
                        "{{ SELECT {focus} {{ {} {filter} }} GROUP BY {focus} HAVING(COUNT(DISTINCT {value}) >= {count}) }}",
                        values.pattern
                    ),
                };
                match *bound {
                    CountBound::AtLeast(count) => of_focus(format!("NOT EXISTS {{ {} }}", at_least(count))),
                    CountBound::AtMost(count) => {
                        Violation { pattern: at_least(count.saturating_add(1)), ..Violation::default() }
                    }
                }
            }
            ConstraintTest::UniqueLang => {
                let language = self.fresh();
                let tagged =
                    format!("{} BIND(LANG({value}) AS {language}) FILTER({language} != '')", values.pattern);
                let pattern = format!(
                    "{{ SELECT {focus} {language} {{ {tagged} }} GROUP BY {focus} {language} HAVING(COUNT(DISTINCT {value}) > 1) }}"
                );
                Violation { pattern, key: Some(language), ..Violation::default() }
            }
            ConstraintTest::Equals(predicate) => {
                let other = self.fresh();
                let missing = Violation {
                    pattern: format!("{focus} {predicate} {other} ."),
                    value: Some(other.clone()),
                    ..of_focus(format!("!{}", is_value(&other)))
                };
                return Ok(vec![of_value(format!("NOT EXISTS {{ {focus} {predicate} {value} }}")), missing]);
            }
            ConstraintTest::Disjoint(predicate) => {
                of_value(format!("EXISTS {{ {focus} {predicate} {value} }}"))
            }
            ConstraintTest::Ordered { predicate, operator } => {
                let other = self.fresh();
                let violation = of_value(format!("!COALESCE({value} {operator} {other}, false)"));
                Violation {
                    pattern: format!("{step} {focus} {predicate} {other} ."),
                    key: Some(other),
                    ..violation
                }
            }
            ConstraintTest::HasValue(wanted) => of_focus(format!("!{}", is_value(wanted))),
            ConstraintTest::Closed(allowed) => {
                let [predicate, object] = [self.fresh(), self.fresh()];
                let (pattern, condition) = (
                    format!("{step} {value} {predicate} {object} ."),
                    format!("{predicate} NOT IN ({})", allowed.join(", ")),
                );
                Violation {
                    pattern,
                    value: Some(object),
                    path: Some(predicate),
                    key: shape.path.as_ref().map(|_| value.clone()),
                    ..of_focus(condition)
                }
            }
            ConstraintTest::Logical(connective, shapes) => {
                let each = shapes.iter().map(|&at| self.conforms(at, &values)).collect::<Result<Vec<_>>>()?;
                let chain = |operator: &str, last: &str| {
                    String::from_iter(each.iter().map(|one| format!("{one} {operator} "))) + last
                };
                of_value(match connective {
                    Connective::All => format!("!({})", chain("&&", "true")),
                    Connective::Any => format!("!({})", chain("||", "false")),
                    Connective::None => chain("||", "false"),
                    Connective::ExactlyOne => {
                        String::from_iter(each.iter().map(|one| format!("IF({one}, 1, 0) + "))) + "0 != 1"
                    }
                })
            }
            ConstraintTest::Property(property) => {
                of_value(format!("!{}", self.conforms(*property, &values)?))
            }
            ConstraintTest::Sparql(sparql) if sparql.body.form == BodyForm::Ask => of_value(format!(
                "NOT EXISTS {}",
                sparql.body.text([focus, value], &table(&values, &[focus, value]), &self.suffix())
            )),
            ConstraintTest::Sparql(sparql) => {
                let text = sparql.body.text([focus, ""], &table(scope, &[focus]), &self.suffix());
                Violation { pattern: format!("{{ {text} }}"), ..Violation::default() }
            }
        }])
    }
}

/// A pattern with one solution for each combination of values that `variables` have in `scope`.
fn table(scope: &ShapeScope, variables: &[&str]) -> String {
    if scope.keys.is_empty() {
        return scope.pattern.clone();
    }
    let mut variables = variables.to_vec();
    variables.dedup();
    format!("{{ SELECT DISTINCT {} {{ {} }} }}", variables.join(" "), scope.pattern)
}

impl Check<'_> {
    /// The results that the query's `rows` stand for. Fails if a SPARQL-based constraint says so with `?failure`.
    pub(crate) fn results(&self, rows: Vec<Vec<String>>) -> Result<Vec<ValidationResult>> {
        let Self { query, shape, constraint, columns, suffix } = self;
        let names = Vec::from_iter(query.projection.iter().map(|var| &query.names[var.index()][1..]));
        let sparql = if let ConstraintTest::Sparql(sparql) = &constraint.test { Some(sparql) } else { None };
        let (origin, mut counts, mut results) =
            (ResultOrigin::new(shape, constraint), HashMap::new(), Vec::new());
        for row in &rows {
            let get = |name: &str| {
                names.iter().position(|own| *own == name).map(|at| &row[at]).filter(|text| !text.is_empty())
            };
            let [focus, value, path] = columns.each_ref().map(|name| get(name.as_ref()?));
            let Some(focus) = focus else { continue };
            let Some(sparql) = sparql else {
                results.push(ValidationResult::new(&origin, focus, value, path, None));
                continue;
            };
            let (own, value) = (
                |name: &str| get(&format!("{name}{suffix}")),
                value.or(shape.path.is_none().then_some(focus)),
            );
            if own("failure").is_some_and(|text| text.starts_with("\"true\"")) {
                return Err(Error::usage(format_args!(
                    "a constraint of the shape {} reports a failure for {focus}",
                    shape.name
                )));
            }
            let count = counts.entry(focus).or_insert(0);
            *count += 1;
            if sparql.body.limit.is_none_or(|limit| *count <= limit) {
                let variable = |name: &str| match name {
                    "this" => Some(focus),
                    "value" => value,
                    _ => own(name).or(sparql.body.values.get(name)),
                };
                let templates = if shape.messages.is_empty() { &sparql.messages } else { &shape.messages };
                let filled = || {
                    templates.iter().map(|template| super::report::fill_message(template, variable)).collect()
                };
                let messages = own("message").map_or_else(filled, |message| vec![message.clone()]);
                let path = path.filter(|path| path.starts_with('<'));
                results.push(ValidationResult::new(
                    &origin,
                    focus,
                    value,
                    path,
                    Some(messages).filter(|all| !all.is_empty()),
                ));
            }
        }
        Ok(results)
    }
}
