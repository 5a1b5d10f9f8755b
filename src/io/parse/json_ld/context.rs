//! The active context, and the Context Processing and IRI Expansion algorithms (JSON-LD 1.1 API, 4.1 and 5.2).

use std::rc::Rc;

use hashbrown::HashMap;

use super::contexts::JsonLdContexts;
use super::json::{Json, Object};
use super::term_definition::{self, TermDefinition};
use super::{invalid, is_keyword, looks_like_keyword};
use crate::error::{Error, ErrorKind, Result};
use crate::term::iri;

/// The length at which a chain of derived JSON-LD contexts is flattened into one, to keep term look-ups fast.
const MAX_LAYERS: usize = 8;
/// The deepest that remote contexts may include one another.
const MAX_REMOTE_CONTEXT_DEPTH: usize = 32;
/// The capacity of the cache of processed JSON-LD contexts, which is cleared when it is full.
const MAX_CACHED: usize = 1024;

#[derive(Clone, Default)]
enum Base {
    /// The base IRI of whichever document is being read, so that one cached context serves many documents.
    #[default]
    Document,
    None,
    Iri(Rc<str>),
}

/// An active context. It holds the terms that it changes, as a layer over the context that it was made from.
#[derive(Clone, Default)]
pub(super) struct ActiveContext {
    /// The term definitions that this context changes. `None` hides a definition in a context that it was made from.
    terms: HashMap<Rc<str>, Option<Rc<TermDefinition>>>,
    lower: Option<Rc<ActiveContext>>,
    layers: usize,
    protected_terms: usize,
    base: Base,
    pub(super) vocabulary: Option<Rc<str>>,
    pub(super) language: Option<Rc<str>>,
    /// The context to which nested nodes revert, if this context does not propagate.
    pub(super) previous: Option<Rc<ActiveContext>>,
}

/// What a relative IRI is resolved against.
#[derive(Clone, Copy)]
pub(super) enum Relative<'a> {
    Vocabulary,
    /// The context's base IRI. The value is the document's base, for a context that sets none.
    Base(Option<&'a str>),
    VocabularyOrBase(Option<&'a str>),
}

impl ActiveContext {
    /// A new context derived from this one, which can be changed without copying the term definitions.
    fn layer(self: &Rc<Self>) -> Self {
        let mut next = Self {
            terms: HashMap::new(),
            lower: Some(self.clone()),
            layers: self.layers + 1,
            protected_terms: self.protected_terms,
            base: self.base.clone(),
            vocabulary: self.vocabulary.clone(),
            language: self.language.clone(),
            previous: self.previous.clone(),
        };
        if next.layers == MAX_LAYERS {
            next.layers = 0;
            while let Some(lower) = next.lower.take() {
                for (term, definition) in &lower.terms {
                    next.terms.entry(term.clone()).or_insert_with(|| definition.clone());
                }
                next.lower = lower.lower.clone();
            }
        }
        next
    }

    pub(super) fn term(&self, term: &str) -> Option<&Rc<TermDefinition>> {
        let mut layers = std::iter::successors(Some(self), |layer| layer.lower.as_deref());
        layers.find_map(|layer| layer.terms.get(term))?.as_ref()
    }

    /// Sets or removes the definition of `term`, and returns its previous definition.
    pub(super) fn replace(
        &mut self,
        term: &Rc<str>,
        new: Option<Rc<TermDefinition>>,
    ) -> Option<Rc<TermDefinition>> {
        let old = self.term(term).cloned();
        let protected =
            |definition: &Option<Rc<TermDefinition>>| definition.iter().filter(|d| d.is_protected).count();
        self.protected_terms = self.protected_terms + protected(&new) - protected(&old);
        self.terms.insert(term.clone(), new);
        old
    }

    fn base<'a>(&'a self, of_document: Option<&'a str>) -> Option<&'a str> {
        match &self.base {
            Base::Document => of_document,
            Base::None => None,
            Base::Iri(iri) => Some(iri),
        }
    }

    /// Expands `value` to an IRI, a blank node identifier or a keyword. `None` if the value is to be ignored.
    pub(super) fn expand_iri(&self, value: &Rc<str>, relative: Relative<'_>) -> Option<Rc<str>> {
        if looks_like_keyword(value) {
            return is_keyword(value).then(|| value.clone());
        }
        let uses_vocabulary = !matches!(relative, Relative::Base(_));
        if let Some(definition) = self.term(value)
            && (uses_vocabulary || definition.iri.as_deref().is_some_and(is_keyword))
        {
            return definition.iri.clone();
        }
        if let Some((prefix, suffix)) = split_compact_iri(value) {
            if prefix == "_" || suffix.starts_with("//") {
                return Some(value.clone());
            }
            let definition = self.term(prefix).filter(|definition| definition.is_prefix);
            if let Some(namespace) = definition.and_then(|definition| definition.iri.as_deref()) {
                return Some([namespace, suffix].concat().into());
            }
            if iri::is_absolute(value) {
                return Some(value.clone());
            }
        }
        Some(match (relative, self.vocabulary.as_deref().filter(|_| uses_vocabulary)) {
            (_, Some(vocabulary)) => [vocabulary, value].concat().into(),
            (Relative::Base(base) | Relative::VocabularyOrBase(base), _) => {
                iri::resolve(self.base(base), value).into()
            }
            (Relative::Vocabulary, _) => value.clone(),
        })
    }
}

/// Splits a compact IRI into prefix and suffix, at the first colon that is not the first character.
pub(super) fn split_compact_iri(value: &str) -> Option<(&str, &str)> {
    let colon = 1 + memchr::memchr(b':', value.as_bytes().get(1..)?)?;
    Some((&value[..colon], &value[colon + 1..]))
}

/// Where a local context appears, which decides how it applies.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum ContextScope {
    /// A context in an object's `@context`.
    Embedded,
    /// A property-scoped context, which may redefine protected terms.
    Property,
    /// A type-scoped context, which does not propagate to nested nodes.
    Type,
}

#[derive(PartialEq, Eq, Hash)]
enum CacheKey {
    Remote(*const ActiveContext, Rc<str>, ContextScope),
    Scoped(*const ActiveContext, *const TermDefinition, ContextScope),
}

struct Cached {
    result: Rc<ActiveContext>,
    /// Keeps the inputs of a cached context alive, so that their addresses in the cache key are not reused.
    _inputs: (Rc<ActiveContext>, Option<Rc<TermDefinition>>),
}

/// Processes the JSON-LD contexts of the documents that one thread reads.
pub(super) struct ContextProcessor<'a> {
    contexts: &'a JsonLdContexts,
    parsed: HashMap<Rc<str>, Json>,
    pub(super) initial: Rc<ActiveContext>,
    pub(super) document_base: Option<Rc<str>>,
    cache: HashMap<CacheKey, Cached>,
    /// Whether a cached context may depend on `document_base`.
    has_used_base: bool,
    /// The remote contexts that are being processed.
    open: Vec<Rc<str>>,
    /// Whether the current context is processed only to find its errors.
    is_validating: bool,
}

impl<'a> ContextProcessor<'a> {
    pub(super) fn new(contexts: &'a JsonLdContexts) -> Self {
        let (parsed, initial, document_base, cache, open) = Default::default();
        Self {
            contexts,
            parsed,
            initial,
            document_base,
            cache,
            has_used_base: false,
            open,
            is_validating: false,
        }
    }

    pub(super) fn begin_document(&mut self, base: Option<&str>) {
        if std::mem::take(&mut self.has_used_base) {
            self.cache.clear();
        }
        self.document_base = base.map(Rc::from);
    }

    /// Applies the value of an object's `@context`.
    pub(super) fn embedded(&mut self, active: &Rc<ActiveContext>, local: &Json) -> Result<Rc<ActiveContext>> {
        self.process(active, local, None, ContextScope::Embedded)
    }

    /// Applies the scoped context of a term, if it has one.
    pub(super) fn scoped(
        &mut self,
        active: &Rc<ActiveContext>,
        term: Option<&Rc<TermDefinition>>,
        scope: ContextScope,
    ) -> Result<Rc<ActiveContext>> {
        let Some((term, local)) = term.and_then(|term| Some((term, term.context.as_ref()?))) else {
            return Ok(active.clone());
        };
        let key = CacheKey::Scoped(Rc::as_ptr(active), Rc::as_ptr(term), scope);
        self.cached(key, (active.clone(), Some(term.clone())), |this| {
            this.process(active, local, term.context_url.as_ref(), scope)
        })
    }

    fn cached(
        &mut self,
        key: CacheKey,
        inputs: (Rc<ActiveContext>, Option<Rc<TermDefinition>>),
        make: impl FnOnce(&mut Self) -> Result<Rc<ActiveContext>>,
    ) -> Result<Rc<ActiveContext>> {
        if let Some(cached) = self.cache.get(&key) {
            return Ok(cached.result.clone());
        }
        let result = make(self)?;
        if self.cache.len() == MAX_CACHED {
            self.cache.clear();
        }
        // Validation skips a remote context that is already being processed, so its result may be incomplete.
        if !self.is_validating {
            self.cache.insert(key, Cached { result: result.clone(), _inputs: inputs });
        }
        Ok(result)
    }

    /// The Context Processing algorithm. `url` is the URL of the remote context that contains `local`, if any.
    fn process(
        &mut self,
        active: &Rc<ActiveContext>,
        local: &Json,
        url: Option<&Rc<str>>,
        scope: ContextScope,
    ) -> Result<Rc<ActiveContext>> {
        let stated = if let Json::Object(object) = local { object.get("@propagate") } else { None };
        let propagates =
            if let Some(Json::Boolean(stated)) = stated { *stated } else { scope != ContextScope::Type };
        let mut result = active.clone();
        if !propagates && result.previous.is_none() {
            result = Rc::new(ActiveContext { previous: Some(active.clone()), ..active.layer() });
        }
        for context in local.items() {
            result = match context {
                Json::Null if result.protected_terms > 0 && scope != ContextScope::Property => {
                    return Err(invalid("invalid context nullification", "the context has protected terms"));
                }
                Json::Null if propagates => self.initial.clone(),
                Json::Null => {
                    Rc::new(ActiveContext { previous: result.previous.clone(), ..ActiveContext::default() })
                }
                Json::String(reference) => self.remote(&result, reference, url, scope)?,
                Json::Object(object) => self.definition(&result, object, url, scope)?,
                _ => return Err(invalid("invalid local context", context.canonical())),
            };
        }
        Ok(result)
    }

    /// The URL and the content of the remote context that `reference` names.
    fn dereference(&mut self, reference: &str, url: Option<&Rc<str>>) -> Result<(Rc<str>, Json)> {
        self.has_used_base |= url.is_none() && !iri::is_absolute(reference);
        let url: Rc<str> =
            iri::resolve(url.or(self.document_base.as_ref()).map(|url| &**url), reference).into();
        if !self.parsed.contains_key(&url) {
            self.parsed.insert(url.clone(), self.contexts.get(&url)?);
        }
        let context = self.parsed[&url].clone();
        Ok((url, context))
    }

    fn remote(
        &mut self,
        active: &Rc<ActiveContext>,
        reference: &str,
        url: Option<&Rc<str>>,
        scope: ContextScope,
    ) -> Result<Rc<ActiveContext>> {
        let (url, local) = self.dereference(reference, url)?;
        if self.is_validating && self.open.contains(&url) {
            return Ok(active.clone());
        }
        if self.open.len() == MAX_REMOTE_CONTEXT_DEPTH {
            return Err(invalid(
                "context overflow",
                format_args!("{url} includes itself, or too many others"),
            ));
        }
        // The context that refers to a remote context has already decided whether it propagates.
        let scope = if scope == ContextScope::Type { ContextScope::Embedded } else { scope };
        self.cached(
            CacheKey::Remote(Rc::as_ptr(active), url.clone(), scope),
            (active.clone(), None),
            |this| {
                this.open.push(url.clone());
                let result = this.process(active, &local, Some(&url), scope);
                this.open.pop();
                result
            },
        )
    }

    /// Merges `local` with the entries of the context that its `@import` names.
    fn with_import(&mut self, local: &Rc<Object>, url: Option<&Rc<str>>) -> Result<Rc<Object>> {
        let Some(import) = local.get("@import") else { return Ok(local.clone()) };
        let reference =
            import.as_str().ok_or_else(|| invalid("invalid @import value", import.canonical()))?;
        match self.dereference(reference, url)? {
            (url, Json::Object(imported)) if imported.get("@import").is_some() => Err(invalid(
                "invalid context entry",
                format_args!("{url} is imported, and has an @import itself"),
            )),
            (_, Json::Object(imported)) => {
                Ok(Rc::new(Object { members: [&*imported.members, &local.members].concat(), offset: None }))
            }
            (url, _) => Err(invalid("invalid remote context", format_args!("{url} is not a single context"))),
        }
    }

    /// Applies one context definition.
    fn definition(
        &mut self,
        active: &Rc<ActiveContext>,
        local: &Rc<Object>,
        url: Option<&Rc<str>>,
        scope: ContextScope,
    ) -> Result<Rc<ActiveContext>> {
        let local = self.with_import(local, url)?;
        let mut result = active.layer();
        self.set_defaults(&mut result, &local)?;
        let scoped = term_definition::define_all(&mut result, &local, url, scope == ContextScope::Property)?;
        let result = Rc::new(result);
        // A scoped context must be valid even if nothing uses it.
        let was_validating = std::mem::replace(&mut self.is_validating, true);
        let outcome = scoped
            .iter()
            .try_for_each(|local| self.process(&result, local, url, ContextScope::Property).map(drop));
        self.is_validating = was_validating;
        outcome.map_err(|error: Error| match error.kind() {
            ErrorKind::Syntax if !was_validating => invalid("invalid scoped context", error.message()),
            _ => error,
        })?;
        Ok(result)
    }

    /// Applies the entries of `local` that are keywords.
    fn set_defaults(&mut self, result: &mut ActiveContext, local: &Object) -> Result<()> {
        let refuse = |code, value: &Json| Err(invalid(code, value.canonical()));
        match local.get("@version") {
            Some(Json::Number(version)) if version.parse() == Ok(1.1) => {}
            Some(other) => return refuse("invalid @version value", other),
            None => {}
        }
        let document_base = self.document_base.as_deref();
        match local.get("@base").filter(|_| self.open.is_empty()) {
            Some(Json::Null) => result.base = Base::None,
            Some(Json::String(base)) if iri::is_absolute(base) || result.base(document_base).is_some() => {
                self.has_used_base |= !iri::is_absolute(base);
                result.base = Base::Iri(iri::resolve(result.base(document_base), base).into());
            }
            Some(other) => return refuse("invalid base IRI", other),
            None => {}
        }
        match local.get("@vocab") {
            Some(Json::Null) => result.vocabulary = None,
            Some(Json::String(vocabulary)) if !looks_like_keyword(vocabulary) => {
                self.has_used_base |= !iri::is_absolute(vocabulary);
                result.vocabulary = result.expand_iri(vocabulary, Relative::VocabularyOrBase(document_base));
            }
            Some(other) => return refuse("invalid vocab mapping", other),
            None => {}
        }
        match local.get("@language") {
            Some(Json::Null) => result.language = None,
            Some(Json::String(language)) => result.language = Some(language.clone()),
            Some(other) => return refuse("invalid default language", other),
            None => {}
        }
        local
            .get("@direction")
            .filter(|value| **value != Json::Null)
            .map(super::check_direction)
            .transpose()?;
        match local.get("@propagate") {
            None | Some(Json::Boolean(_)) => Ok(()),
            Some(other) => refuse("invalid @propagate value", other),
        }
    }
}
