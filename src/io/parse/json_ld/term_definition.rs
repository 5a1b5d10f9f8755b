//! The Create Term Definition algorithm (JSON-LD 1.1 API, 4.2).

use std::rc::Rc;

use hashbrown::HashMap;

use super::context::{ActiveContext, Relative, split_compact_iri};
use super::json::{Json, Object};
use super::{check_direction, invalid, is_keyword, looks_like_keyword};
use crate::error::{Error, Result};
use crate::io::parse::limits::max_nesting;
use crate::term::iri;

#[derive(Clone, Default, PartialEq)]
pub(super) struct TermDefinition {
    /// The IRI mapping: an IRI, a blank node identifier or a keyword. A term without one is ignored.
    pub(super) iri: Option<Rc<str>>,
    pub(super) is_prefix: bool,
    pub(super) is_protected: bool,
    pub(super) is_reverse: bool,
    pub(super) container: Container,
    /// The term's type mapping, to which its values are coerced.
    pub(super) coercion: Option<Rc<str>>,
    /// The language mapping. `Some` overrides the default language, and `Some(None)` removes it.
    pub(super) language: Option<Option<Rc<str>>>,
    /// The property that the keys of an index map are values of.
    pub(super) index: Option<Rc<str>>,
    pub(super) context: Option<Json>,
    /// The URL of the remote context that contains the scoped context, if any.
    pub(super) context_url: Option<Rc<str>>,
    /// The direction mapping and `nest` do not affect the triples, only whether a protected term is redefined.
    direction: Option<Json>,
    nest: Option<Json>,
}

/// A JSON-LD term's container mapping, from `@container`.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Container {
    pub(super) map: Option<MapKey>,
    pub(super) is_list: bool,
    pub(super) is_graph: bool,
    is_set: bool,
}

/// What the keys of a container map stand for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MapKey {
    Id,
    Index,
    Language,
    Type,
}

impl Container {
    fn parse(value: &Json) -> Option<Self> {
        let mut container = Self::default();
        for item in value.items() {
            let is_repeated = match item.as_str()? {
                "@list" => std::mem::replace(&mut container.is_list, true),
                "@graph" => std::mem::replace(&mut container.is_graph, true),
                "@set" => std::mem::replace(&mut container.is_set, true),
                "@id" => container.map.replace(MapKey::Id).is_some(),
                "@index" => container.map.replace(MapKey::Index).is_some(),
                "@language" => container.map.replace(MapKey::Language).is_some(),
                "@type" => container.map.replace(MapKey::Type).is_some(),
                _ => return None,
            };
            if is_repeated {
                return None;
            }
        }
        let is_mixed_list = container.is_list && value.items().len() > 1;
        let is_mixed_graph =
            container.is_graph && matches!(container.map, Some(MapKey::Language | MapKey::Type));
        (!is_mixed_list && !is_mixed_graph).then_some(container)
    }
}

/// Defines the terms of the context definition `local` in `active`, and returns their scoped contexts.
pub(super) fn define_all(
    active: &mut ActiveContext,
    local: &Object,
    url: Option<&Rc<str>>,
    may_override: bool,
) -> Result<Vec<Json>> {
    let is_term = |key: &str| {
        !matches!(key, "@base" | "@direction" | "@import" | "@language" | "@propagate")
            && !matches!(key, "@protected" | "@version" | "@vocab")
    };
    let terms = || local.members.iter().filter(|(key, _)| is_term(key));
    let mut definer = TermDefiner {
        active,
        terms: terms().map(|(term, value)| (&**term, DefinitionState::Waiting(term, value))).collect(),
        url,
        is_protected: flag(local, "@protected")?.unwrap_or(false),
        may_override,
        depth: 0,
        scoped: Vec::new(),
    };
    terms().try_for_each(|(term, _)| definer.define(term))?;
    Ok(definer.scoped)
}

fn flag(object: &Object, key: &str) -> Result<Option<bool>> {
    match object.get(key) {
        None => Ok(None),
        Some(Json::Boolean(value)) => Ok(Some(*value)),
        Some(other) => Err(invalid(&format!("invalid {key} value"), other.canonical())),
    }
}

fn is_node_identifier(text: &str) -> bool {
    iri::is_absolute(text) || text.starts_with("_:")
}

#[derive(Clone, Copy)]
enum DefinitionState<'a> {
    Waiting(&'a Rc<str>, &'a Json),
    Open,
    Defined,
}

struct TermDefiner<'a> {
    active: &'a mut ActiveContext,
    terms: HashMap<&'a str, DefinitionState<'a>>,
    url: Option<&'a Rc<str>>,
    /// Whether the local context's terms are protected from redefinition by default.
    is_protected: bool,
    may_override: bool,
    /// The recursion depth: the number of term definitions that wait for the current one.
    depth: usize,
    scoped: Vec<Json>,
}

impl<'a> TermDefiner<'a> {
    /// Defines `term`, if the local context has it and it is not yet defined.
    fn define(&mut self, term: &str) -> Result<()> {
        let (term, value) = match self.terms.get(term) {
            None | Some(DefinitionState::Defined) => return Ok(()),
            Some(DefinitionState::Open) => return Err(invalid("cyclic IRI mapping", term)),
            Some(&DefinitionState::Waiting(term, value)) => (term, value),
        };
        if self.depth == max_nesting() {
            return Err(Error::limit(format_args!(
                "more than {} terms are defined by one another",
                max_nesting()
            )));
        }
        self.terms.insert(term, DefinitionState::Open);
        self.depth += 1;
        if self.is_definable(term, value)? {
            let previous = self.active.replace(term, None);
            let mut new = self.create(term, value)?.map(Rc::new);
            if let Some(previous) = previous.filter(|previous| previous.is_protected && !self.may_override) {
                let context_url = previous.context_url.clone();
                let same = |new: Rc<TermDefinition>| TermDefinition {
                    is_protected: true,
                    context_url,
                    ..(*new).clone()
                };
                if new.map(same).as_ref() != Some(&*previous) {
                    return Err(invalid("protected term redefinition", term));
                }
                new = Some(previous);
            }
            self.active.replace(term, new);
        }
        self.depth -= 1;
        self.terms.insert(term, DefinitionState::Defined);
        Ok(())
    }

    fn is_definable(&self, term: &str, value: &Json) -> Result<bool> {
        let only_makes_a_set = |object: &Object| {
            !object.members.is_empty()
                && object.members.iter().all(|(key, value)| {
                    **key == *"@protected" || **key == *"@container" && value.as_str() == Some("@set")
                })
        };
        match (term, value) {
            ("", _) => Err(invalid("invalid term definition", "a term is empty")),
            ("@type", Json::Object(object)) if only_makes_a_set(object) => Ok(true),
            _ if is_keyword(term) => Err(invalid("keyword redefinition", term)),
            _ => Ok(!looks_like_keyword(term)),
        }
    }

    /// Expands an IRI, after defining the terms that it depends on.
    fn expand(&mut self, value: &Rc<str>) -> Result<Option<Rc<str>>> {
        if !looks_like_keyword(value) {
            self.define(value)?;
            if let Some((prefix, suffix)) = split_compact_iri(value)
                && self.active.term(value).is_none()
                && prefix != "_"
                && !suffix.starts_with("//")
            {
                self.define(prefix)?;
            }
        }
        Ok(self.active.expand_iri(value, Relative::Vocabulary))
    }

    /// Creates the definition of `term`. `None` if the definition is to be ignored.
    fn create(&mut self, term: &'a Rc<str>, value: &Json) -> Result<Option<TermDefinition>> {
        let no_entries = Object::default();
        let (entries, id) = match value {
            Json::Null | Json::String(_) => (&no_entries, Some(value)),
            Json::Object(entries) => (&**entries, entries.get("@id")),
            _ => return Err(invalid("invalid term definition", term)),
        };
        let is_known = |key: &str| {
            matches!(key, "@id" | "@reverse" | "@container" | "@context" | "@direction" | "@index")
                || matches!(key, "@language" | "@nest" | "@prefix" | "@protected" | "@type")
        };
        if let Some(key) = entries.keys().find(|key| !is_known(key)) {
            return Err(invalid("invalid term definition", format_args!("{term} has {key}")));
        }
        let mut definition = TermDefinition {
            is_protected: flag(entries, "@protected")?.unwrap_or(self.is_protected),
            coercion: entries.get("@type").map(|coercion| self.coercion(term, coercion)).transpose()?,
            ..TermDefinition::default()
        };
        let reverse = entries.get("@reverse");
        if reverse.is_some() && (id.is_some() || entries.get("@nest").is_some()) {
            return Err(invalid("invalid reverse property", term));
        }
        definition.is_reverse = reverse.is_some();
        definition.iri = match reverse.or(id) {
            Some(Json::Null) if reverse.is_none() => None,
            Some(Json::String(id)) if looks_like_keyword(id) && (reverse.is_some() || !is_keyword(id)) => {
                return Ok(None);
            }
            Some(Json::String(id)) if reverse.is_some() => {
                let iri = self.expand(id)?.filter(|iri| is_node_identifier(iri));
                Some(iri.ok_or_else(|| invalid("invalid IRI mapping", term))?)
            }
            Some(Json::String(id)) if id != term => {
                let iri = self.stated_iri(term, id)?;
                let ends_a_namespace =
                    |iri: &str| iri.ends_with([':', '/', '?', '#', '[', ']', '@']) || iri.starts_with("_:");
                definition.is_prefix = value.as_str().is_some()
                    && !term.contains([':', '/'])
                    && iri.as_deref().is_some_and(ends_a_namespace);
                iri
            }
            Some(Json::String(_)) | None => Some(self.implied_iri(term)?),
            Some(_) => return Err(invalid("invalid IRI mapping", term)),
        };
        self.set_container(term, entries, &mut definition)?;
        self.set_rest(term, entries, &mut definition)?;
        Ok(Some(definition))
    }

    fn coercion(&mut self, term: &str, value: &Json) -> Result<Rc<str>> {
        let coercion = if let Json::String(value) = value { self.expand(value)? } else { None };
        let is_valid =
            |iri: &Rc<str>| matches!(&**iri, "@id" | "@json" | "@none" | "@vocab") || iri::is_absolute(iri);
        coercion.filter(is_valid).ok_or_else(|| invalid("invalid type mapping", term))
    }

    /// The IRI mapping of a term that has an `@id`.
    fn stated_iri(&mut self, term: &'a Rc<str>, id: &Rc<str>) -> Result<Option<Rc<str>>> {
        let iri = self.expand(id)?;
        match iri.as_deref() {
            Some("@context") => return Err(invalid("invalid keyword alias", term)),
            Some(iri) if !is_keyword(iri) && !is_node_identifier(iri) => {
                return Err(invalid("invalid IRI mapping", term));
            }
            _ => {}
        }
        if split_compact_iri(term).is_some_and(|(_, suffix)| !suffix.is_empty()) || term.contains('/') {
            self.terms.insert(term, DefinitionState::Defined);
            if self.expand(term)? != iri {
                return Err(invalid(
                    "invalid IRI mapping",
                    format_args!("{term} looks like another IRI than its @id"),
                ));
            }
        }
        Ok(iri)
    }

    /// The IRI mapping of a term that has no `@id`.
    fn implied_iri(&mut self, term: &Rc<str>) -> Result<Rc<str>> {
        if let Some((prefix, suffix)) = split_compact_iri(term) {
            if prefix == "_" || suffix.starts_with("//") {
                return Ok(term.clone());
            }
            self.define(prefix)?;
            let namespace = self.active.term(prefix).and_then(|definition| definition.iri.as_deref());
            return Ok(
                namespace.map_or_else(|| term.clone(), |namespace| [namespace, suffix].concat().into())
            );
        }
        match self.active.vocabulary.as_deref() {
            _ if **term == *"@type" => Ok(term.clone()),
            Some(vocabulary) => Ok([vocabulary, term].concat().into()),
            None => Err(invalid(
                "invalid IRI mapping",
                format_args!("{term} has no @id, and the context no @vocab"),
            )),
        }
    }

    fn set_container(&mut self, term: &str, entries: &Object, definition: &mut TermDefinition) -> Result<()> {
        match entries.get("@container") {
            None | Some(Json::Null) => {}
            Some(value) if definition.is_reverse && !matches!(value.as_str(), Some("@set" | "@index")) => {
                return Err(invalid("invalid reverse property", term));
            }
            Some(value) => {
                definition.container =
                    Container::parse(value).ok_or_else(|| invalid("invalid container mapping", term))?;
            }
        }
        if definition.container.map == Some(MapKey::Type)
            && !matches!(&**definition.coercion.get_or_insert_with(|| "@id".into()), "@id" | "@vocab")
        {
            return Err(invalid("invalid type mapping", term));
        }
        match entries.get("@index") {
            None => Ok(()),
            Some(Json::String(index))
                if definition.container.map == Some(MapKey::Index)
                    && self.expand(index)?.is_some_and(|iri| iri::is_absolute(&iri)) =>
            {
                definition.index = Some(index.clone());
                Ok(())
            }
            Some(_) => Err(invalid("invalid term definition", format_args!("the @index of {term}"))),
        }
    }

    fn set_rest(&mut self, term: &str, entries: &Object, definition: &mut TermDefinition) -> Result<()> {
        if let Some(context) = entries.get("@context") {
            self.scoped.push(context.clone());
            (definition.context, definition.context_url) = (Some(context.clone()), self.url.cloned());
        }
        if entries.get("@type").is_none() {
            definition.language = match entries.get("@language") {
                None => None,
                Some(Json::Null) => Some(None),
                Some(Json::String(language)) => Some(Some(language.clone())),
                Some(_) => return Err(invalid("invalid language mapping", term)),
            };
            definition.direction = entries.get("@direction").cloned();
            definition
                .direction
                .iter()
                .filter(|value| **value != Json::Null)
                .try_for_each(check_direction)?;
        }
        definition.nest = entries.get("@nest").cloned();
        let is_nest = |nest: &Json| nest.as_str().is_some_and(|nest| nest == "@nest" || !is_keyword(nest));
        if !definition.nest.iter().all(is_nest) {
            return Err(invalid("invalid @nest value", term));
        }
        if let Some(is_prefix) = flag(entries, "@prefix")? {
            if term.contains([':', '/']) || is_prefix && definition.iri.as_deref().is_some_and(is_keyword) {
                return Err(invalid("invalid term definition", format_args!("{term} cannot be a prefix")));
            }
            definition.is_prefix = is_prefix;
        }
        Ok(())
    }
}
