//! The value of `rdf:parseType="Literal"`, in exclusive canonical XML as RDF/XML asks: an element declares only the
//! namespaces that it uses, so that one fragment is the same term in every file. Comments are left out.

use std::collections::BTreeMap;
use std::io::Read;
use std::rc::Rc;

use super::xml::{Element, XmlReader};
use crate::error::Result;

/// An element of an XML literal whose end tag is yet to be written.
struct OpenElement {
    name: String,
    /// The namespaces that the element declares, by prefix. The default namespace has the empty prefix.
    declared: BTreeMap<String, Rc<str>>,
}

/// Reads the rest of the open element, and returns its content as canonical XML.
pub(super) fn read(xml: &mut XmlReader<'_, impl Read>) -> Result<String> {
    let (mut open, mut out) = (Vec::new(), String::new());
    loop {
        let child = xml.next_child()?;
        escape(&xml.text, "&<>\r", &mut out);
        match child {
            Some(element) => open.push(write_start(element, &open, &mut out)),
            None => match open.pop() {
                Some(OpenElement { name, .. }) => out.extend(["</", &name, ">"]),
                None => return Ok(out),
            },
        }
    }
}

fn write_start(mut element: Element, ancestors: &[OpenElement], out: &mut String) -> OpenElement {
    element.attributes.sort_by(|(a, _), (b, _)| (&a.namespace, a.local()).cmp(&(&b.namespace, b.local())));
    let in_force = |prefix: &str| {
        ancestors.iter().rev().find_map(|open| open.declared.get(prefix)).map_or("", |namespace| namespace)
    };
    let prefixed = element.attributes.iter().map(|(name, _)| name).filter(|name| !name.prefix().is_empty());
    let declared: BTreeMap<String, Rc<str>> = prefixed
        .chain([&element.name])
        .filter(|name| name.prefix() != "xml" && *name.namespace != *in_force(name.prefix()))
        .map(|name| (name.prefix().into(), name.namespace.clone()))
        .collect();
    out.extend(["<", &element.name.qualified]);
    for (prefix, namespace) in &declared {
        write_attribute(
            &["xmlns", if prefix.is_empty() { "" } else { ":" }, prefix].concat(),
            namespace,
            out,
        );
    }
    element.attributes.iter().for_each(|(name, value)| write_attribute(&name.qualified, value, out));
    out.push('>');
    OpenElement { name: element.name.qualified, declared }
}

fn write_attribute(key: &str, value: &str, out: &mut String) {
    out.extend([" ", key, "=\""]);
    escape(value, "&<\"\t\n\r", out);
    out.push('"');
}

fn escape(text: &str, special: &str, out: &mut String) {
    for c in text.chars() {
        match c {
            _ if !special.contains(c) => out.push(c),
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            _ => out.push_str(&format!("&#x{:X};", u32::from(c))),
        }
    }
}
