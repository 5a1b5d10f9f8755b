//! The Expansion and Value Expansion algorithms (JSON-LD 1.1 API, 5.1 and 5.3).

use std::rc::Rc;

use super::context::{ActiveContext, ContextProcessor, ContextScope, Relative};
use super::item::{Entries, ExpandedElement, Item, NodeId, Property, ValueObject};
use super::json::{Json, Object};
use super::term_definition::{MapKey, TermDefinition};
use super::{check_direction, invalid, is_keyword};
use crate::error::Result;

/// The position of an element in the document's structure, which decides how it expands.
#[derive(Clone, Copy)]
pub(super) struct ElementPosition<'a> {
    /// The active property. `None` at the top level and in `@graph`, where free-floating values are dropped.
    property: Option<&'a str>,
    is_in_map: bool,
    is_in_list: bool,
}

impl<'a> ElementPosition<'a> {
    pub(super) const TOP: Self = Self { property: None, is_in_map: false, is_in_list: false };

    fn under(property: &'a str) -> Self {
        Self { property: Some(property), ..Self::TOP }
    }
}

/// The contexts that the entries of one JSON-LD object are read in.
#[derive(Clone, Copy)]
struct ObjectContexts<'a> {
    context: &'a Rc<ActiveContext>,
    /// The context before any type-scoped context was applied. The object's types are expanded in this one.
    type_context: &'a ActiveContext,
    property: Option<&'a str>,
}

pub(super) struct Expander<'a> {
    pub(super) processor: ContextProcessor<'a>,
    /// After an error, the file offset of the innermost object that contains the error.
    pub(super) error_offset: Option<usize>,
}

/// Whether `key` is `keyword` or an alias of it.
fn means(context: &ActiveContext, key: &str, keyword: &str) -> bool {
    key == keyword || context.term(key).is_some_and(|definition| definition.iri.as_deref() == Some(keyword))
}

impl Expander<'_> {
    fn base(&self) -> Option<&str> {
        self.processor.document_base.as_deref()
    }

    pub(super) fn expand(
        &mut self,
        context: &Rc<ActiveContext>,
        at: ElementPosition<'_>,
        element: &Json,
    ) -> Result<ExpandedElement> {
        let term = at.property.and_then(|property| context.term(property));
        match (element, at.property) {
            (Json::Array(elements), _) => {
                let is_in_list = at.is_in_list || term.is_some_and(|term| term.container.is_list);
                let mut items = Vec::with_capacity(elements.len());
                for element in elements.iter() {
                    match self.expand(context, at, element)? {
                        ExpandedElement::Null => {}
                        ExpandedElement::One(item) => items.push(item),
                        ExpandedElement::Array(nested) if is_in_list => items.push(Item::List(nested)),
                        ExpandedElement::Array(nested) => items.extend(nested),
                    }
                }
                Ok(ExpandedElement::Array(items))
            }
            (Json::Object(object), _) => self.object(context, at, term, object).inspect_err(|_| {
                self.error_offset = self.error_offset.or(object.offset);
            }),
            (Json::Null, _) | (_, None) => Ok(ExpandedElement::Null),
            (scalar, Some(property)) => {
                let context = self.processor.scoped(context, term, ContextScope::Property)?;
                Ok(ExpandedElement::One(self.value(&context, property, scalar)))
            }
        }
    }

    fn value(&self, context: &ActiveContext, property: &str, scalar: &Json) -> Item {
        let term = context.term(property);
        let coercion = term.and_then(|term| term.coercion.as_ref());
        let (datatype, language) = match (coercion.map(|coercion| &**coercion), scalar) {
            (Some("@id"), Json::String(id)) => {
                return Item::reference(context.expand_iri(id, Relative::Base(self.base())));
            }
            (Some("@vocab"), Json::String(id)) => {
                return Item::reference(context.expand_iri(id, Relative::VocabularyOrBase(self.base())));
            }
            (None | Some("@none"), Json::String(_)) => {
                (None, term.and_then(|term| term.language.as_ref()).unwrap_or(&context.language).clone())
            }
            (None | Some("@id" | "@vocab" | "@none"), _) => (None, None),
            _ => (coercion.cloned(), None),
        };
        Item::Value(ValueObject { json: scalar.clone(), datatype, language })
    }

    fn object(
        &mut self,
        outer: &Rc<ActiveContext>,
        at: ElementPosition<'_>,
        term: Option<&Rc<TermDefinition>>,
        object: &Object,
    ) -> Result<ExpandedElement> {
        let is_new_node = || {
            let has = |keyword| object.keys().any(|key| means(outer, key, keyword));
            !(at.is_in_map || has("@value") || object.members.len() == 1 && has("@id"))
        };
        let context = outer.previous.as_ref().filter(|_| is_new_node()).unwrap_or(outer);
        let mut type_context = self.processor.scoped(context, term, ContextScope::Property)?;
        for (_, local) in object.members.iter().filter(|(key, _)| **key == *"@context") {
            type_context = self.processor.embedded(&type_context, local)?;
        }
        let context = self.with_type_contexts(&type_context, object)?;
        let mut entries = Entries::default();
        entries.node.offset = object.offset;
        self.entries(
            ObjectContexts { context: &context, type_context: &type_context, property: at.property },
            object,
            &mut entries,
        )?;
        entries.finish()
    }

    /// Applies the scoped contexts of an object's types, in the order of their names.
    fn with_type_contexts(
        &mut self,
        context: &Rc<ActiveContext>,
        object: &Object,
    ) -> Result<Rc<ActiveContext>> {
        let mut scoped = Vec::new();
        for (key, types) in object.members.iter().filter(|(key, _)| means(context, key, "@type")) {
            for name in types.items().iter().filter_map(Json::as_str) {
                scoped.extend(
                    context.term(name).filter(|term| term.context.is_some()).map(|term| (key, name, term)),
                );
            }
        }
        scoped.sort_by_key(|&(key, name, _)| (key, name));
        scoped.into_iter().try_fold(context.clone(), |context, (.., term)| {
            self.processor.scoped(&context, Some(term), ContextScope::Type)
        })
    }

    /// Adds the entries of `object`, and of the objects that `@nest` puts in it.
    fn entries(
        &mut self,
        contexts: ObjectContexts<'_>,
        object: &Object,
        entries: &mut Entries,
    ) -> Result<()> {
        for (key, value) in &object.members {
            match contexts.context.expand_iri(key, Relative::Vocabulary) {
                Some(keyword) if *keyword == *"@nest" => self.nested(contexts, key, value, entries)?,
                Some(keyword) if is_keyword(&keyword) => self.keyword(contexts, keyword, value, entries)?,
                Some(iri) if iri.contains(':') => {
                    entries.node.properties.extend(self.property(contexts.context, key, iri, value)?);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn nested(
        &mut self,
        contexts: ObjectContexts<'_>,
        key: &str,
        value: &Json,
        entries: &mut Entries,
    ) -> Result<()> {
        let context =
            self.processor.scoped(contexts.context, contexts.context.term(key), ContextScope::Property)?;
        value.items().iter().try_for_each(|item| match item {
            Json::Object(object) if !object.keys().any(|key| means(&context, key, "@value")) => self.entries(
                ObjectContexts { context: &context, property: Some(key), ..contexts },
                object,
                entries,
            ),
            _ => Err(invalid("invalid @nest value", item.canonical())),
        })
    }

    fn keyword(
        &mut self,
        contexts: ObjectContexts<'_>,
        keyword: Rc<str>,
        value: &Json,
        entries: &mut Entries,
    ) -> Result<()> {
        let (ObjectContexts { context, property, .. }, is_repeated) = (contexts, entries.has(&keyword));
        let refuse = |code| Err(invalid(code, value.canonical()));
        match (&*keyword, value) {
            ("@context", _) => return Ok(()),
            _ if property == Some("@reverse") => {
                return Err(invalid("invalid reverse property map", &keyword));
            }
            ("@type", _) => {
                entries.has_type_array |= is_repeated || matches!(value, Json::Array(_));
                for name in value.items() {
                    let Json::String(name) = name else { return refuse("invalid type value") };
                    entries.node.types.extend(
                        contexts.type_context.expand_iri(name, Relative::VocabularyOrBase(self.base())),
                    );
                }
            }
            ("@included", _) => {
                let items = self.expand(context, ElementPosition::under("@included"), value)?.into_items();
                if !items.iter().all(Item::is_node) {
                    return refuse("invalid @included value");
                }
                entries.node.included.extend(items);
            }
            _ if is_repeated => return Err(invalid("colliding keywords", &keyword)),
            ("@id", Json::String(id)) => {
                entries.node.id = context.expand_iri(id, Relative::Base(self.base())).into()
            }
            ("@id", _) => return refuse("invalid @id value"),
            ("@graph", _) => {
                entries.node.graph = Some(self.expand(context, ElementPosition::TOP, value)?.into_items())
            }
            ("@value", _) => entries.value = Some(value.clone()),
            ("@language", Json::String(language)) => entries.language = Some(language.clone()),
            ("@language", _) => return refuse("invalid language-tagged string"),
            ("@direction", _) => check_direction(value)?,
            ("@index", Json::String(_)) => {}
            ("@index", _) => return refuse("invalid @index value"),
            ("@list", _) if property.is_none() => return Ok(()),
            ("@list" | "@set", _) => {
                let at = ElementPosition { property, is_in_map: false, is_in_list: *keyword == *"@list" };
                entries.collection = Some(self.expand(context, at, value)?);
            }
            ("@reverse", Json::Object(_)) => {
                if let ExpandedElement::One(Item::Node(node)) =
                    self.expand(context, ElementPosition::under("@reverse"), value)?
                {
                    for property in node.properties {
                        entries
                            .node
                            .properties
                            .push(checked(Property { is_reverse: !property.is_reverse, ..property })?);
                    }
                }
            }
            ("@reverse", _) => return refuse("invalid @reverse value"),
            _ => return Ok(()),
        }
        if !is_repeated {
            entries.keywords.push(keyword);
        }
        Ok(())
    }

    fn property(
        &mut self,
        context: &Rc<ActiveContext>,
        key: &str,
        iri: Rc<str>,
        value: &Json,
    ) -> Result<Option<Property>> {
        let term = context.term(key);
        let container = term.map(|term| term.container).unwrap_or_default();
        let coercion = term.and_then(|term| term.coercion.as_ref());
        let expanded = match (term, container.map, value) {
            _ if coercion.is_some_and(|coercion| **coercion == *"@json") => {
                ExpandedElement::One(Item::Value(ValueObject {
                    json: value.clone(),
                    datatype: coercion.cloned(),
                    language: None,
                }))
            }
            (_, Some(MapKey::Language), Json::Object(map)) => {
                ExpandedElement::Array(language_map(context, map)?)
            }
            (Some(term), Some(_), Json::Object(map)) => {
                ExpandedElement::Array(self.map(context, key, term, map)?)
            }
            _ => self.expand(context, ElementPosition::under(key), value)?,
        };
        let values = match expanded {
            ExpandedElement::Null => return Ok(None),
            ExpandedElement::One(list @ Item::List(_)) if container.is_list => vec![list],
            items if container.is_list => vec![Item::List(items.into_items())],
            items if container.is_graph && container.map.is_none() => {
                items.into_items().into_iter().map(Item::into_graph).collect()
            }
            items => items.into_items(),
        };
        checked(Property { iri, is_reverse: term.is_some_and(|term| term.is_reverse), values }).map(Some)
    }

    /// Expands the values of an id, index or type map.
    fn map(
        &mut self,
        context: &Rc<ActiveContext>,
        property: &str,
        term: &TermDefinition,
        map: &Object,
    ) -> Result<Vec<Item>> {
        let mut all = Vec::new();
        for (key, value) in &map.members {
            let propagated = context.previous.as_ref().unwrap_or(context);
            let inner = match term.container.map {
                Some(MapKey::Type) => {
                    self.processor.scoped(propagated, propagated.term(key), ContextScope::Embedded)?
                }
                Some(MapKey::Id) => propagated.clone(),
                _ => context.clone(),
            };
            let at = ElementPosition { is_in_map: true, ..ElementPosition::under(property) };
            for mut item in self.expand(&inner, at, value)?.into_items() {
                if term.container.is_graph && !item.is_graph() {
                    item = item.into_graph();
                }
                if !means(context, key, "@none") {
                    self.apply_map_key(context, term, key, &mut item)?;
                }
                all.push(item);
            }
        }
        Ok(all)
    }

    /// Gives `item` the id, index or type that its key in a map implies.
    fn apply_map_key(
        &self,
        context: &ActiveContext,
        term: &TermDefinition,
        key: &Rc<str>,
        item: &mut Item,
    ) -> Result<()> {
        match (term.container.map, &term.index, item) {
            (Some(MapKey::Index), None, _) => {}
            (_, Some(index), Item::Node(node)) => {
                let values = vec![self.value(context, index, &Json::String(key.clone()))];
                let iri = context.expand_iri(index, Relative::Vocabulary);
                node.properties.extend(iri.map(|iri| Property { iri, is_reverse: false, values }));
            }
            (Some(MapKey::Type), _, Item::Node(node)) => {
                node.types.extend(context.expand_iri(key, Relative::VocabularyOrBase(self.base())));
            }
            (_, _, Item::Node(node)) => {
                if matches!(node.id, NodeId::Anonymous) {
                    node.id = context.expand_iri(key, Relative::Base(self.base())).into();
                }
            }
            _ => return Err(invalid("invalid value object", format_args!("the map key {key} needs a node"))),
        }
        Ok(())
    }
}

fn checked(property: Property) -> Result<Property> {
    match property.is_reverse && !property.values.iter().all(Item::is_node) {
        true => Err(invalid("invalid reverse property value", &property.iri)),
        false => Ok(property),
    }
}

fn language_map(context: &ActiveContext, map: &Object) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for (tag, values) in &map.members {
        let language = (!means(context, tag, "@none")).then_some(tag);
        for json in values.items().iter().filter(|json| **json != Json::Null) {
            if json.as_str().is_none() {
                return Err(invalid("invalid language map value", json.canonical()));
            }
            items.push(Item::Value(ValueObject {
                json: json.clone(),
                datatype: None,
                language: language.cloned(),
            }));
        }
    }
    Ok(items)
}
