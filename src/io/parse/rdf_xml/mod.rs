//! The RDF/XML reader: a recursive descent over the grammar in section 7 of RDF 1.1 XML Syntax, with the
//! triple terms, annotations and directions of RDF 1.2.
//!
//! A lenient load skips a triple with a bad term, and text or an attribute that makes no triple. It cannot skip XML
//! that is not well formed, or a tag whose attributes contradict each other.

mod entities;
mod literal;
mod xml;

use std::io::Read;
use std::rc::Rc;

use hashbrown::HashSet;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::rdf;
use xxhash_rust::xxh3::xxh3_128;

use self::xml::{Element, XML_NAMESPACE, XmlName, XmlReader};
use super::quad_sink::{ParsedTerm, QuadSink};
use super::syntax_error::excerpt;
use crate::error::{Error, Result};
use crate::term::text::Suffix;
use crate::term::{iri, names, rdf_12};

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const ONE_TRIPLE: &str = "rdf:parseType=\"Triple\" must hold exactly one triple";

pub(crate) fn read(text: impl Read, base: Option<&str>, sink: &mut QuadSink<'_>) -> Result<()> {
    let sender = sink.sender;
    let xml = XmlReader::new(
        sender.memory_guard.reader(text),
        sender.parsing.statement_limit,
        &sender.memory_guard,
    );
    let mut parser = RdfXmlParser { xml, sink, ids: HashSet::new(), quoted: Vec::new() };
    let scope = XmlScope { base: base.map(Rc::from), ..XmlScope::default() };
    while let Some(root) = parser.next_element()? {
        if rdf_name(&root.name) != Some("RDF") {
            parser.node(&root, &scope)?;
            continue;
        }
        let scope = scope.inside(&root)?;
        while let Some(element) = parser.next_element()? {
            parser.node(&element, &scope)?;
        }
    }
    sink.flush()
}

/// The rest of a name's IRI after the RDF namespace; `None` for a name in another namespace.
fn rdf_name(name: &XmlName) -> Option<&str> {
    (*name.namespace == *RDF).then(|| name.local())
}

/// Whether a name in the RDF namespace is a current or former syntax term, and so never a class or a property.
fn is_syntax_term(name: &str) -> bool {
    matches!(name, "RDF" | "ID" | "about" | "parseType" | "resource" | "nodeID" | "datatype")
        || matches!(name, "aboutEach" | "aboutEachPrefix" | "bagID")
}

fn is_blank(text: &str) -> bool {
    text.trim_ascii().is_empty()
}

/// What an element inherits: `xml:base`, `xml:lang`, `its:dir` and `rdf:version`.
#[derive(Clone, Default)]
struct XmlScope {
    base: Option<Rc<str>>,
    language: Option<Rc<str>>,
    direction: Option<Rc<str>>,
    /// Whether `rdf:version` has announced RDF 1.2, without which there are no directions and no triple terms.
    is_rdf_12: bool,
    /// The language tag of a string, with its direction.
    tag: Option<Rc<str>>,
}

impl XmlScope {
    fn inside(&self, element: &Element) -> Result<Self> {
        let (mut scope, mut has_new_tag) = (self.clone(), false);
        for (name, value) in &element.attributes {
            let given = || (!value.is_empty()).then(|| value.as_str().into());
            match (name.local(), &*name.namespace) {
                ("base", XML_NAMESPACE) => {
                    scope.base = Some(iri::without_dot_segments(&self.resolve(value)).into())
                }
                ("lang", XML_NAMESPACE) => scope.language = given(),
                ("dir", rdf_12::ITS) => scope.direction = given(),
                ("version", RDF) => scope.is_rdf_12 = value.starts_with("1.2"),
                _ => continue,
            }
            has_new_tag = true;
        }
        if has_new_tag {
            scope.tag = match (&scope.language, scope.direction.as_deref().filter(|_| scope.is_rdf_12)) {
                (Some(language), _) if rdf_12::split_tag(language).1.is_some() => {
                    return Err(element.error("xml:lang cannot hold a direction"));
                }
                (Some(language), Some(direction)) if rdf_12::is_direction(direction) => {
                    Some(format!("{language}--{direction}").into())
                }
                (Some(_), Some(_)) => return Err(element.error("its:dir must be ltr or rtl")),
                (language, _) => language.clone(),
            };
        }
        Ok(scope)
    }

    fn resolve(&self, reference: &str) -> String {
        iri::resolve(self.base.as_deref(), reference)
    }

    fn suffix(&self) -> Suffix<'_> {
        self.tag.as_deref().map_or(Suffix::None, Suffix::Language)
    }
}

/// An element's attributes, by their role in the grammar.
#[derive(Default)]
struct Attributes<'a> {
    id: Option<&'a str>,
    about: Option<&'a str>,
    node_id: Option<&'a str>,
    resource: Option<&'a str>,
    parse_type: Option<&'a str>,
    datatype: Option<&'a str>,
    annotation: Option<&'a str>,
    annotation_node_id: Option<&'a str>,
    /// Property attributes: the predicate's IRI, and the value.
    properties: Vec<(String, &'a str)>,
}

impl Attributes<'_> {
    /// Whether the attributes describe the object of a property element.
    fn describe_a_node(&self) -> bool {
        self.resource.is_some() || self.node_id.is_some() || !self.properties.is_empty()
    }
}

struct RdfXmlParser<'a, 'o, R> {
    xml: XmlReader<'o, R>,
    sink: &'a mut QuadSink<'o>,
    /// Hashes of the IRIs that `rdf:ID` has generated, each of which may be generated only once.
    ids: HashSet<u128>,
    /// For each open `rdf:parseType="Triple"`, the triples that have been read inside it, which are not asserted.
    quoted: Vec<Vec<ParsedTerm>>,
}

impl<R: Read> RdfXmlParser<'_, '_, R> {
    /// The next child element, at a place where the grammar allows no text.
    fn next_element(&mut self) -> Result<Option<Element>> {
        let child = self.xml.next_child()?;
        self.refuse_text(child.as_ref())?;
        Ok(child)
    }

    /// Rejects character data before the next tag, unless it is white space.
    fn refuse_text(&self, next: Option<&Element>) -> Result<()> {
        let text = self.xml.text.trim_ascii_start();
        if text.is_empty() {
            return Ok(());
        }
        let end = next.map_or(self.xml.line, |element| element.line);
        let line = end.saturating_sub(text.matches('\n').count() as u64).max(1);
        let error =
            Error::syntax(format_args!("text stands where RDF/XML has none: {}", excerpt(text.as_bytes())));
        self.sink.reject(error.at(line, None), text.trim_ascii_end().into())
    }

    fn refuse(&self, element: &Element, message: impl std::fmt::Display) -> Result<()> {
        self.sink.reject(element.error(message), element.text().into())
    }

    fn add(&mut self, triple: [&ParsedTerm; 3], element: &Element) -> Result<()> {
        if let Some(quoted) = self.quoted.last_mut() {
            quoted.push(ParsedTerm::triple(triple));
            return if quoted.len() == 1 { Ok(()) } else { Err(element.error(ONE_TRIPLE)) };
        }
        self.xml.begin_statement();
        self.sink.add(triple, None, || element.line)
    }

    fn attributes<'e>(&self, element: &'e Element) -> Result<Attributes<'e>> {
        let mut found = Attributes::default();
        for (name, value) in &element.attributes {
            if name.qualified.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("xml")) {
                continue;
            }
            let syntax = match name.local() {
                "dir" | "version" if *name.namespace == *rdf_12::ITS => continue,
                "version" if *name.namespace == *RDF => continue,
                // The first version of RDF/XML wrote `ID`, `about`, `resource`, `parseType` and `type` without a
                // prefix.
                local @ ("ID" | "about" | "resource" | "parseType" | "type") if name.namespace.is_empty() => {
                    Some(local)
                }
                _ if name.namespace.is_empty() => {
                    self.refuse(element, format_args!("the attribute {} has no namespace", name.qualified))?;
                    continue;
                }
                _ => rdf_name(name),
            };
            let slot = match syntax {
                Some("ID") => &mut found.id,
                Some("about") => &mut found.about,
                Some("nodeID") => &mut found.node_id,
                Some("resource") => &mut found.resource,
                Some("parseType") => &mut found.parse_type,
                Some("datatype") => &mut found.datatype,
                Some("annotation") => &mut found.annotation,
                Some("annotationNodeID") => &mut found.annotation_node_id,
                Some(local) if is_syntax_term(local) || matches!(local, "li" | "Description") => {
                    return Err(element.error(format_args!("rdf:{local} cannot be an attribute")));
                }
                _ => {
                    found
                        .properties
                        .push((syntax.map_or_else(|| name.iri(), |local| [RDF, local].concat()), value));
                    continue;
                }
            };
            if slot.replace(value).is_some() {
                return Err(element.error(format_args!("rdf:{} is given twice", name.local())));
            }
        }
        Ok(found)
    }

    fn iri(&mut self, reference: &str, scope: &XmlScope) -> ParsedTerm {
        match iri::is_absolute(reference) {
            true => self.sink.iri(reference),
            false => self.sink.iri(&scope.resolve(reference)),
        }
    }

    /// The IRI that `rdf:ID` gives.
    fn id(&mut self, id: &str, element: &Element, scope: &XmlScope) -> Result<ParsedTerm> {
        let iri = scope.resolve(&["#", id].concat());
        if !names::is_nc_name(id) {
            self.sink.repair(element.error("rdf:ID is not an XML name"))?;
        } else if !self.ids.insert(xxh3_128(iri.as_bytes())) {
            self.sink.repair(element.error("this rdf:ID has been used before"))?;
        }
        Ok(self.sink.iri(&iri))
    }

    fn labelled(&mut self, label: &str, element: &Element) -> Result<ParsedTerm> {
        if !names::is_nc_name(label) {
            self.sink.repair(element.error("rdf:nodeID is not an XML name"))?;
        }
        Ok(ParsedTerm::blank(label))
    }

    /// Reads a node element to its end, and returns the node.
    fn node(&mut self, element: &Element, outer: &XmlScope) -> Result<ParsedTerm> {
        let (scope, attributes) = (outer.inside(element)?, self.attributes(element)?);
        let name = rdf_name(&element.name);
        if let Some(name) = name.filter(|&name| is_syntax_term(name) || name == "li") {
            return Err(element.error(format_args!("rdf:{name} cannot be a node")));
        }
        if attributes.annotation.or(attributes.annotation_node_id).is_some() {
            self.refuse(element, "only a property can have an annotation")?;
        }
        if attributes.resource.or(attributes.parse_type).or(attributes.datatype).is_some() {
            self.refuse(element, "a node cannot have rdf:resource, rdf:parseType or rdf:datatype")?;
        }
        let subject = match (attributes.about, attributes.id, attributes.node_id) {
            (Some(about), None, None) => self.iri(about, &scope),
            (None, Some(id), None) => self.id(id, element, &scope)?,
            (None, None, Some(label)) => self.labelled(label, element)?,
            (None, None, None) => self.sink.anonymous(),
            _ => return Err(element.error("a node can have only one of rdf:about, rdf:ID and rdf:nodeID")),
        };
        if name != Some("Description") {
            let class = self.sink.iri(&element.name.iri());
            self.add([&subject, &ParsedTerm::known(rdf::TYPE), &class], element)?;
        }
        self.property_attributes(&subject, &attributes, element, &scope)?;
        self.properties(&subject, &scope)?;
        Ok(subject)
    }

    fn property_attributes(
        &mut self,
        subject: &ParsedTerm,
        attributes: &Attributes<'_>,
        element: &Element,
        scope: &XmlScope,
    ) -> Result<()> {
        for (predicate, value) in &attributes.properties {
            let object = match predicate == rdf::TYPE.as_str() {
                true => self.iri(value, scope),
                false => self.sink.literal(value, scope.suffix()),
            };
            let predicate = self.sink.iri(predicate);
            self.add([subject, &predicate, &object], element)?;
        }
        Ok(())
    }

    /// Reads property elements up to the end of the open element.
    fn properties(&mut self, subject: &ParsedTerm, outer: &XmlScope) -> Result<()> {
        let mut members = 0_u64;
        while let Some(element) = self.next_element()? {
            let predicate = match rdf_name(&element.name) {
                Some("li") => {
                    members += 1;
                    self.sink.iri(&format!("{RDF}_{members}"))
                }
                Some(name) if is_syntax_term(name) || name == "Description" => {
                    return Err(element.error(format_args!("rdf:{name} cannot be a property")));
                }
                _ => self.sink.iri(&element.name.iri()),
            };
            let (scope, attributes) = (outer.inside(&element)?, self.attributes(&element)?);
            let Some(object) = self.object(&element, &attributes, &scope)? else { continue };
            self.add([subject, &predicate, &object], &element)?;
            if let Some(reifier) = self.reifier(&attributes, &element, &scope)? {
                let reifies = ParsedTerm::known(NamedNodeRef::new_unchecked(rdf_12::REIFIES));
                self.add(
                    [&reifier, &reifies, &ParsedTerm::triple([subject, &predicate, &object])],
                    &element,
                )?;
            }
            if let Some(id) = attributes.id {
                let statement = self.id(id, &element, &scope)?;
                let class = ParsedTerm::known(rdf::STATEMENT);
                for (property, value) in [
                    (rdf::TYPE, &class),
                    (rdf::SUBJECT, subject),
                    (rdf::PREDICATE, &predicate),
                    (rdf::OBJECT, &object),
                ] {
                    self.add([&statement, &ParsedTerm::known(property), value], &element)?;
                }
            }
        }
        Ok(())
    }

    /// The node that an annotation of a property element names.
    fn reifier(
        &mut self,
        attributes: &Attributes<'_>,
        element: &Element,
        scope: &XmlScope,
    ) -> Result<Option<ParsedTerm>> {
        match (attributes.annotation, attributes.annotation_node_id) {
            (None, None) => Ok(None),
            (Some(iri), None) => Ok(Some(self.iri(iri, scope))),
            (None, Some(label)) => self.labelled(label, element).map(Some),
            _ => {
                Err(element.error("a property can have only one of rdf:annotation and rdf:annotationNodeID"))
            }
        }
    }

    /// Reads the content of a property element with `rdf:parseType="Triple"`. RDF 1.2 ignores it unless a version has
    /// been announced.
    fn triple_term(&mut self, element: &Element, scope: &XmlScope) -> Result<Option<ParsedTerm>> {
        if !scope.is_rdf_12 {
            log::warn!(
                "{}",
                element.error("rdf:parseType=\"Triple\" is ignored without rdf:version=\"1.2\"")
            );
            return self.skip_content().map(|()| None);
        }
        self.quoted.push(Vec::new());
        while let Some(child) = self.next_element()? {
            self.node(&child, scope)?;
        }
        self.quoted
            .pop()
            .and_then(|mut triples| triples.pop())
            .map(Some)
            .ok_or_else(|| element.error(ONE_TRIPLE))
    }

    /// Reads a property element to its end, and returns its object, unless that has been rejected.
    fn object(
        &mut self,
        element: &Element,
        attributes: &Attributes<'_>,
        scope: &XmlScope,
    ) -> Result<Option<ParsedTerm>> {
        if attributes.about.is_some() {
            self.refuse(element, "a property cannot have rdf:about")?;
            return self.skip_content().map(|()| None);
        }
        if attributes.parse_type == Some("Triple") && (rdf_12::IS_ENABLED || scope.is_rdf_12) {
            return self.triple_term(element, scope);
        }
        if let Some(parse_type) = attributes.parse_type {
            return self.parsed_object(parse_type, element, attributes, scope).map(Some);
        }
        let Some(child) = self.xml.next_child()? else {
            return self.childless_object(element, attributes, scope);
        };
        self.refuse_text(Some(&child))?;
        if attributes.describe_a_node() {
            return Err(
                element.error("a property has both a node inside it and attributes that describe one")
            );
        }
        let object = self.node(&child, scope)?;
        while let Some(extra) = self.next_element()? {
            self.refuse(&extra, "a property holds more than one node")?;
            self.node(&extra, scope)?;
        }
        Ok(Some(object))
    }

    /// Skips the rest of the open element.
    fn skip_content(&mut self) -> Result<()> {
        let mut depth = 1;
        while depth > 0 {
            self.xml.begin_statement();
            depth += if self.xml.next_child()?.is_some() { 1 } else { -1 };
        }
        Ok(())
    }

    fn childless_object(
        &mut self,
        element: &Element,
        attributes: &Attributes<'_>,
        scope: &XmlScope,
    ) -> Result<Option<ParsedTerm>> {
        if !attributes.describe_a_node() {
            let datatype = attributes.datatype.map(|datatype| scope.resolve(datatype));
            let suffix = datatype.as_deref().map_or(scope.suffix(), Suffix::Datatype);
            return Ok(Some(self.sink.literal(&self.xml.text, suffix)));
        }
        if !is_blank(&self.xml.text) {
            return self
                .refuse(element, "a property has both text and attributes that describe a node")
                .map(|()| None);
        }
        let object = match (attributes.resource, attributes.node_id) {
            (Some(resource), None) => self.iri(resource, scope),
            (None, Some(label)) => self.labelled(label, element)?,
            (None, None) => self.sink.anonymous(),
            _ => return Err(element.error("a property can have only one of rdf:resource and rdf:nodeID")),
        };
        self.property_attributes(&object, attributes, element, scope)?;
        Ok(Some(object))
    }

    /// The object of a property element with `rdf:parseType`.
    fn parsed_object(
        &mut self,
        parse_type: &str,
        element: &Element,
        attributes: &Attributes<'_>,
        scope: &XmlScope,
    ) -> Result<ParsedTerm> {
        if attributes.describe_a_node() {
            let kind = match parse_type {
                "Resource" | "Collection" => "a property with rdf:parseType",
                _ => "an XML literal",
            };
            self.refuse(
                element,
                format_args!("{kind} cannot have rdf:resource, rdf:nodeID or property attributes"),
            )?;
        }
        match parse_type {
            "Resource" => {
                let object = self.sink.anonymous();
                self.properties(&object, scope)?;
                Ok(object)
            }
            "Collection" => self.collection(element, scope),
            _ => {
                let value = literal::read(&mut self.xml)?;
                Ok(self.sink.literal(&value, Suffix::Datatype(rdf::XML_LITERAL.as_str())))
            }
        }
    }

    /// Reads the members of a collection, and returns the head of their list.
    fn collection(&mut self, element: &Element, scope: &XmlScope) -> Result<ParsedTerm> {
        let [first, rest, nil] = [rdf::FIRST, rdf::REST, rdf::NIL].map(ParsedTerm::known);
        let (mut head, mut last) = (nil.clone(), None);
        while let Some(child) = self.next_element()? {
            let (member, cell) = (self.node(&child, scope)?, self.sink.anonymous());
            self.add([&cell, &first, &member], &child)?;
            match last.replace(cell.clone()) {
                Some(previous) => self.add([&previous, &rest, &cell], &child)?,
                None => head = cell,
            }
        }
        last.map_or(Ok(()), |last| self.add([&last, &rest, &nil], element))?;
        Ok(head)
    }
}
