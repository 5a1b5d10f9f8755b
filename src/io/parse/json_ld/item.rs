//! Expanded JSON-LD: node, value and list objects, with every IRI written out.

use std::rc::Rc;

use super::invalid;
use super::json::Json;
use crate::error::Result;
use crate::term::iri;

pub(super) enum Item {
    Node(Box<NodeObject>),
    Value(ValueObject),
    List(Vec<Item>),
}

pub(super) struct ValueObject {
    /// The `@value`, which is a scalar unless the datatype is `@json`.
    pub(super) json: Json,
    pub(super) datatype: Option<Rc<str>>,
    pub(super) language: Option<Rc<str>>,
}

#[derive(Default)]
pub(super) enum NodeId {
    #[default]
    Anonymous,
    /// A node's `@id`: an IRI or a blank node identifier.
    Given(Rc<str>),
    /// An `@id` that expands to null, so the node appears in no triple.
    Ignored,
}

impl From<Option<Rc<str>>> for NodeId {
    fn from(expanded: Option<Rc<str>>) -> Self {
        expanded.map_or(Self::Ignored, Self::Given)
    }
}

#[derive(Default)]
pub(super) struct NodeObject {
    pub(super) id: NodeId,
    pub(super) types: Vec<Rc<str>>,
    pub(super) properties: Vec<Property>,
    pub(super) graph: Option<Vec<Item>>,
    pub(super) included: Vec<Item>,
    /// The node object's byte offset in the file.
    pub(super) offset: Option<usize>,
}

pub(super) struct Property {
    pub(super) iri: Rc<str>,
    pub(super) is_reverse: bool,
    pub(super) values: Vec<Item>,
}

impl Item {
    pub(super) fn reference(id: Option<Rc<str>>) -> Self {
        Self::Node(Box::new(NodeObject { id: id.into(), ..NodeObject::default() }))
    }

    /// Wraps this item in a graph object.
    pub(super) fn into_graph(self) -> Self {
        Self::Node(Box::new(NodeObject { graph: Some(vec![self]), ..NodeObject::default() }))
    }

    pub(super) fn is_node(&self) -> bool {
        matches!(self, Self::Node(_))
    }

    pub(super) fn is_graph(&self) -> bool {
        matches!(self, Self::Node(node) if node.graph.is_some() && node.types.is_empty() && node.properties.is_empty())
    }
}

/// The result of expanding an element. An array of one item is kept apart from that item, since an array can make a
/// list.
pub(super) enum ExpandedElement {
    Null,
    One(Item),
    Array(Vec<Item>),
}

impl ExpandedElement {
    pub(super) fn into_items(self) -> Vec<Item> {
        match self {
            Self::Null => Vec::new(),
            Self::One(item) => vec![item],
            Self::Array(items) => items,
        }
    }
}

/// The expanded entries of one JSON object, before it is known which kind of object that is.
#[derive(Default)]
pub(super) struct Entries {
    pub(super) node: NodeObject,
    /// The keywords that the JSON-LD object has used so far.
    pub(super) keywords: Vec<Rc<str>>,
    /// Whether `@type` was an array or came twice, which a value object does not allow.
    pub(super) has_type_array: bool,
    pub(super) value: Option<Json>,
    pub(super) language: Option<Rc<str>>,
    /// The value of `@list` or `@set`.
    pub(super) collection: Option<ExpandedElement>,
}

impl Entries {
    pub(super) fn has(&self, keyword: &str) -> bool {
        self.keywords.iter().any(|known| **known == *keyword)
    }

    fn has_only(&self, allowed: &[&str]) -> bool {
        self.node.properties.is_empty() && self.keywords.iter().all(|keyword| allowed.contains(&&**keyword))
    }

    /// Turns an object's entries into a value, list, set or node: steps 15 to 18 of the Expansion algorithm.
    pub(super) fn finish(mut self) -> Result<ExpandedElement> {
        if let Some(json) = self.value.take() {
            return self.into_value(json);
        }
        if let Some(collection) = self.collection.take() {
            return match collection {
                items if self.has_only(&["@list", "@index"]) => {
                    Ok(ExpandedElement::One(Item::List(items.into_items())))
                }
                items if self.has_only(&["@set", "@index"]) => Ok(items),
                _ => Err(invalid("invalid set or list object", "only @index may stand beside @set or @list")),
            };
        }
        let has_only_language = self.has("@language") && self.has_only(&["@language"]);
        Ok(if has_only_language {
            ExpandedElement::Null
        } else {
            ExpandedElement::One(Item::Node(Box::new(self.node)))
        })
    }

    fn into_value(mut self, json: Json) -> Result<ExpandedElement> {
        if !self.has_only(&["@value", "@index", "@type"])
            && !self.has_only(&["@value", "@index", "@language", "@direction"])
        {
            let allowed = "may have only @index, and either @type or @language and @direction";
            return Err(invalid(
                "invalid value object",
                format_args!("the @value {} {allowed}", json.canonical()),
            ));
        }
        let datatype = self.node.types.pop();
        let code = match (&json, datatype.as_deref()) {
            (_, Some("@json")) if !self.has_type_array => None,
            (Json::Array(_) | Json::Object(_), _) => Some("invalid value object value"),
            (Json::Null, _) => return Ok(ExpandedElement::Null),
            (Json::Boolean(_) | Json::Number(_), _) if self.language.is_some() => {
                Some("invalid language-tagged value")
            }
            (_, Some(datatype)) if self.has_type_array || !iri::is_absolute(datatype) => {
                Some("invalid typed value")
            }
            _ => None,
        };
        match code {
            Some(code) => Err(invalid(code, json.canonical())),
            None => {
                Ok(ExpandedElement::One(Item::Value(ValueObject { json, datatype, language: self.language })))
            }
        }
    }
}
