//! Reading SPARQL-based constraints (SHACL, section 5) and constraint components (section 6).

use std::collections::BTreeMap;

use super::path::ShapePath;
use super::pre_binding::{BodyForm, SparqlBody};
use super::reader::Fault;
use super::shape::{ConstraintTest, ShapeConstraint, SparqlConstraint};
use super::shapes_graph::{ShapesGraph, lexical, local_name, term};
use crate::error::{Error, Result};
use crate::term::text::elide_namespace;

pub(super) struct ConstraintComponent<'a> {
    node: &'a str,
    /// The predicate of each parameter, and whether it is optional.
    parameters: Vec<(&'a str, bool)>,
}

fn is_true(graph: &ShapesGraph, node: &str, name: &str) -> bool {
    graph.objects(node, name).into_iter().filter_map(lexical).any(|value| value == "true")
}

/// The components that the graph declares, without those of SHACL itself.
pub(super) fn all(graph: &ShapesGraph) -> Result<Vec<ConstraintComponent<'_>>> {
    let has_parameter = |node: &&str| !graph.objects(node, "sh:parameter").is_empty();
    let is_own =
        |node: &&str| local_name(node).is_none() && graph.is_instance(node, "sh:ConstraintComponent");
    let read = |node| {
        let parameter = |parameter| match graph.objects(parameter, "sh:path")[..] {
            [path] if path.starts_with('<') => Ok((path, is_true(graph, parameter, "sh:optional"))),
            _ => Err(Error::syntax(format_args!(
                "the constraint component {node} is ill-formed: a parameter needs one IRI as its sh:path"
            ))),
        };
        Ok(ConstraintComponent {
            node,
            parameters: graph
                .objects(node, "sh:parameter")
                .into_iter()
                .map(parameter)
                .collect::<Result<_>>()?,
        })
    };
    graph.subjects().filter(has_parameter).filter(is_own).map(read).collect()
}

/// The name of a parameter's variable: the end of its IRI, as far as that is a name.
fn variable_of(predicate: &str) -> &str {
    predicate[..predicate.len() - 1]
        .rsplit(|c: char| !c.is_alphanumeric() && c != '_')
        .next()
        .unwrap_or_default()
}

/// The query of `node`, with the prefixes that it declares. `values` are the constants of its pre-bound variables.
fn body(
    graph: &ShapesGraph,
    node: &str,
    form: BodyForm,
    path: Option<&ShapePath>,
    values: BTreeMap<String, String>,
) -> Result<SparqlBody, Fault> {
    let name = if form == BodyForm::Ask { "sh:ask" } else { "sh:select" };
    let text = <[_; 1]>::try_from(graph.objects(node, name)).ok().and_then(|[text]| lexical(text));
    let (text, mut prefixes) =
        (text.ok_or_else(|| format!("a SPARQL query needs one string as its {name}"))?, BTreeMap::new());
    for declaration in graph
        .closure(graph.objects(node, "sh:prefixes"), "owl:imports")
        .into_iter()
        .flat_map(|owner| graph.objects(owner, "sh:declare"))
    {
        let [prefix, namespace] = ["sh:prefix", "sh:namespace"]
            .map(|name| graph.objects(declaration, name).pop().and_then(lexical));
        let (prefix, namespace) =
            prefix.zip(namespace).ok_or("a sh:declare needs a sh:prefix and a sh:namespace")?;
        if prefixes.insert(prefix.clone(), namespace.clone()).is_some_and(|other| other != namespace) {
            return Err(format!("the prefix {prefix}: is declared with two namespaces"));
        }
    }
    SparqlBody::new(&text, form, prefixes, path, values).map_err(|fault| format!("its {name} {fault}"))
}

fn messages(graph: &ShapesGraph, node: &str) -> Vec<String> {
    graph.objects(node, "sh:message").into_iter().map(String::from).collect()
}

pub(super) fn target(graph: &ShapesGraph, node: &str) -> Result<SparqlBody, Fault> {
    body(graph, node, BodyForm::Target, None, BTreeMap::new())
}

/// The constraint `node` that a shape with this `path` has as its `sh:sparql`, unless it is deactivated.
pub(super) fn select_constraint(
    graph: &ShapesGraph,
    node: &str,
    path: Option<&ShapePath>,
) -> Result<Option<ShapeConstraint>, Fault> {
    if is_true(graph, node, "sh:deactivated") {
        return Ok(None);
    }
    let body = body(graph, node, BodyForm::Select, path, BTreeMap::new())?;
    let test = ConstraintTest::Sparql(SparqlConstraint {
        node: Some(node.into()),
        body,
        messages: messages(graph, node),
    });
    Ok(Some(ShapeConstraint {
        component: term("sh:SPARQLConstraintComponent"),
        message: "the SPARQL constraint has a solution".into(),
        test,
    }))
}

impl ConstraintComponent<'_> {
    /// The constraints that the `shape` with this `path` declares with the component's parameters.
    pub(super) fn constraints(
        &self,
        graph: &ShapesGraph,
        shape: &str,
        path: Option<&ShapePath>,
    ) -> Result<Vec<ShapeConstraint>, Fault> {
        let given = Vec::from_iter(
            self.parameters
                .iter()
                .map(|&(predicate, is_optional)| (predicate, graph.objects(shape, predicate), is_optional)),
        );
        if given.iter().any(|(_, values, is_optional)| values.is_empty() && !is_optional)
            || given.iter().all(|own| own.1.is_empty())
        {
            return Ok(Vec::new());
        }
        if let Some((predicate, ..)) = given.iter().find(|(_, values, _)| values.len() > 1 && given.len() > 1)
        {
            return Err(format!("it has {predicate} more than once"));
        }
        let own_kind = if path.is_some() { "sh:propertyValidator" } else { "sh:nodeValidator" };
        let validators =
            [own_kind, "sh:validator"].into_iter().flat_map(|name| graph.objects(self.node, name));
        let mut with_forms = validators.filter_map(|validator| {
            let forms = [("sh:select", BodyForm::Select), ("sh:ask", BodyForm::Ask)];
            Some((
                validator,
                forms.into_iter().find(|(name, _)| !graph.objects(validator, name).is_empty())?.1,
            ))
        });
        let Some((validator, form)) = with_forms.next() else { return Ok(Vec::new()) };
        let constraint = |at: usize| {
            let values = given.iter().filter_map(|(predicate, values, _)| {
                Some((variable_of(predicate).to_owned(), (*values.get(at)?).to_owned()))
            });
            let messages = [validator, self.node]
                .into_iter()
                .map(|node| messages(graph, node))
                .find(|own| !own.is_empty());
            let body = body(graph, validator, form, path, values.collect())?;
            let test = ConstraintTest::Sparql(SparqlConstraint {
                node: None,
                body,
                messages: messages.unwrap_or_default(),
            });
            Ok(ShapeConstraint {
                component: self.node.into(),
                message: format!("the validator of {} fails", elide_namespace(self.node)),
                test,
            })
        };
        (0..given.iter().map(|own| own.1.len()).max().unwrap_or(0)).map(constraint).collect()
    }
}
