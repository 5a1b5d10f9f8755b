//! XML's character and entity references. Declared entities expand within a budget, and an external one is never read.

use std::sync::LazyLock;

use hashbrown::HashMap;
use regex::{Captures, Regex};

use crate::error::{Error, Result};
use crate::io::parse::syntax_error::excerpt;
use crate::sys::MemoryGuard;

/// The bytes that entities may expand to in any document, however short.
const FREE_BYTES: u64 = 8 << 20;
/// Beyond `FREE_BYTES`, entities may expand to this many times the bytes of the document read so far.
const MAX_GROWTH: u64 = 100;
/// The deepest that entity references may nest.
const MAX_REFERENCE_DEPTH: usize = 64;

#[derive(Default)]
pub(super) struct Entities {
    /// The replacement text of each declared XML entity. An external entity has none.
    values: HashMap<String, Option<String>>,
    /// The bytes of the entity expansion budget that are used so far. A value's length is charged at each expansion, so
    /// that entities that expand to nothing are not free.
    spent: u64,
}

/// The limits on one expansion of entity references.
pub(super) struct ExpansionBudget<'a> {
    /// The bytes of the document that have been read.
    pub(super) read: u64,
    /// The maximum number of bytes that the expansion may append.
    pub(super) room: usize,
    pub(super) memory_guard: &'a MemoryGuard,
}

/// The character for the name in a reference such as `&#38;` or `&#x26;`.
fn numbered_character(name: &str) -> Option<char> {
    let digits = name.strip_prefix('#')?;
    let (digits, radix) = digits.strip_prefix('x').map_or((digits, 10), |digits| (digits, 16));
    let code = u32::from_str_radix(digits, radix).ok().filter(|&code| code > 0 && !digits.starts_with('+'));
    char::from_u32(code?)
}

fn character(name: &str) -> Option<char> {
    match name {
        "lt" => Some('<'),
        "gt" => Some('>'),
        "amp" => Some('&'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => numbered_character(name),
    }
}

impl Entities {
    /// Records the general entities that a DOCTYPE declares.
    pub(super) fn declare(&mut self, doctype: &str) {
        static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| {
            [
                r#"(?s)<!--.*?-->|<!ENTITY\s+([^\s%]+)\s+(?:"([^"]*)"|'([^']*)'|SYSTEM|PUBLIC)"#,
                "&(#[0-9a-zA-Z]+);",
            ]
            .map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
        });
        let [declaration, reference] = &*PATTERNS;
        // Character references are replaced when an entity is declared, and entity references when it is used.
        let replace = |found: &Captures<'_>| {
            numbered_character(&found[1]).map_or_else(|| found[0].into(), String::from)
        };
        for found in declaration.captures_iter(doctype) {
            let Some(name) = found.get(1) else { continue };
            let value = found.get(2).or(found.get(3));
            let value = value.map(|value| reference.replace_all(value.as_str(), replace).into_owned());
            self.values.entry(name.as_str().into()).or_insert(value);
        }
    }

    /// Appends `text` with its references replaced, and returns whether that fitted. In an attribute, a tab or a line
    /// end becomes a space, unless it is written as a character reference.
    pub(super) fn expand(
        &mut self,
        text: &str,
        is_attribute: bool,
        budget: &ExpansionBudget<'_>,
        out: &mut String,
    ) -> Result<bool> {
        let most = out.len().saturating_add(budget.room);
        let (mut rest, mut outer) = (text, Vec::new());
        while out.len() <= most {
            let (plain, reference) =
                rest.split_once('&').map_or((rest, None), |(plain, after)| (plain, Some(after)));
            match is_attribute && memchr::memchr3(b'\t', b'\n', b'\r', plain.as_bytes()).is_some() {
                true => out.push_str(&plain.replace(['\t', '\n', '\r'], " ")),
                false => out.push_str(plain),
            }
            let Some(reference) = reference else {
                let Some(next) = outer.pop() else { break };
                rest = next;
                continue;
            };
            let Some((name, tail)) = reference.split_once(';') else {
                return Err(Error::syntax(format_args!(
                    "a reference has no end: &{}",
                    excerpt(reference.as_bytes())
                ))
                .with_help("write an ampersand as &amp;"));
            };
            rest = tail;
            if let Some(character) = character(name) {
                out.push(character);
                continue;
            }
            let value = replacement(&self.values, name)?;
            self.spent += value.len() as u64;
            if self.spent > FREE_BYTES + MAX_GROWTH * budget.read || outer.len() == MAX_REFERENCE_DEPTH {
                return Err(Error::limit(format_args!(
                    "entities expand to more than {MAX_GROWTH} times the file, or more than {MAX_REFERENCE_DEPTH} deep"
                )));
            }
            budget.memory_guard.claim(value.len())?;
            outer.push(tail);
            rest = value;
        }
        Ok(out.len() <= most)
    }
}

fn replacement<'a>(values: &'a HashMap<String, Option<String>>, name: &str) -> Result<&'a str> {
    let named = || format!("the entity &{};", excerpt(name.as_bytes()));
    match values.get(name) {
        None if name.starts_with('#') => Err(Error::syntax(format_args!("{} is not a character", named()))),
        None => Err(Error::syntax(format_args!("{} is not declared", named()))),
        Some(None) => Err(Error::syntax(format_args!("{} is external, and those are never read", named()))
            .with_help("put its text in the file")),
        Some(Some(value)) if value.contains('<') => {
            Err(Error::unsupported(format_args!("markup in {}", named())))
        }
        Some(Some(value)) => Ok(value),
    }
}
