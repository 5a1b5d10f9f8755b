//! The value of `rdf:parseType="Literal"`, in exclusive canonical XML as RDF/XML asks.
//!
//! The parser declares every namespace of the document in such a value, so one fragment would be a different term in
//! each file.

use std::collections::BTreeMap;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

/// Namespaces by their prefix, which is empty for the default one.
type Namespaces = BTreeMap<String, String>;

/// What an element declares: in the input, and in the output.
#[derive(Default)]
struct Scope {
    given: Namespaces,
    written: Namespaces,
}

/// The canonical form of `xml`, if it is well formed. It must have only tags and text.
pub(super) fn canonical(xml: &str) -> Option<String> {
    let (mut reader, mut scopes, mut out) = (Reader::from_str(xml), Vec::new(), String::new());
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) => write_start(&tag, &mut scopes, &mut out)?,
            Event::End(tag) => {
                scopes.pop();
                out.extend(["</", str::from_utf8(&tag).ok()?, ">"]);
            }
            Event::Text(text) => escape(&text.unescape().ok()?, "&<>\r", &mut out),
            Event::Eof => return Some(out),
            _ => return None,
        }
    }
}

fn write_start(tag: &BytesStart<'_>, scopes: &mut Vec<Scope>, out: &mut String) -> Option<()> {
    let name = str::from_utf8(tag.name().into_inner()).ok()?;
    let (mut scope, mut attributes) = (Scope::default(), Vec::new());
    // The parser repeats the declarations that the element itself has.
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.ok()?;
        let (key, value) =
            (str::from_utf8(attribute.key.into_inner()).ok()?, attribute.unescape_value().ok()?);
        match key.strip_prefix("xmlns:").or((key == "xmlns").then_some("")) {
            Some(prefix) => _ = scope.given.entry(prefix.into()).or_insert(value.into()),
            None => attributes.push((key, value)),
        }
    }
    scopes.push(scope);
    let find = |prefix: &str, side: fn(&Scope) -> &Namespaces| {
        scopes.iter().rev().find_map(|scope| side(scope).get(prefix)).cloned().unwrap_or_default()
    };
    let given = |prefix: &str| match prefix {
        "xml" => "http://www.w3.org/XML/1998/namespace".into(),
        _ => find(prefix, |scope| &scope.given),
    };
    attributes.sort_by_cached_key(|&(key, _)| {
        key.split_once(':').map_or((String::new(), key), |(prefix, local)| (given(prefix), local))
    });
    let own = name.split_once(':').map_or("", |(prefix, _)| prefix);
    let used = attributes.iter().filter_map(|(key, _)| Some(key.split_once(':')?.0)).chain([own]);
    let new = used.filter(|&prefix| prefix != "xml" && given(prefix) != find(prefix, |scope| &scope.written));
    let written: Namespaces = new.map(|prefix| (prefix.into(), given(prefix))).collect();

    out.extend(["<", name]);
    for (prefix, namespace) in &written {
        write_attribute(
            &["xmlns", if prefix.is_empty() { "" } else { ":" }, prefix].concat(),
            namespace,
            out,
        );
    }
    attributes.iter().for_each(|(key, value)| write_attribute(key, value, out));
    out.push('>');
    scopes.last_mut()?.written = written;
    Some(())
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
