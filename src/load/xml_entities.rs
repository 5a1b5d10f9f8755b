//! The entities that an XML document declares, expanded within a budget. An external one is never read.

use std::sync::LazyLock;

use hashbrown::HashMap;
use regex::Regex;

use super::syntax_error::excerpt;
use crate::error::{Error, Result};
use crate::store::Watch;

/// Entities may stand for this much text, and for so many times the text that has been read.
const FREE_BYTES: u64 = 8 << 20;
const MOST_GROWTH: u64 = 100;
const DEEPEST_REFERENCE: usize = 64;

#[derive(Default)]
pub(super) struct Entities {
    /// An external entity has no value.
    values: HashMap<String, Option<String>>,
    /// The length of a value counts each time that it is gone through, so that empty ones are not free.
    spent: u64,
}

impl Entities {
    /// Learns the general entities in the text of a DOCTYPE.
    pub(super) fn declare(&mut self, doctype: &str) {
        static DECLARATION: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r#"(?s)<!--.*?-->|<!ENTITY\s+([^\s%]+)\s+(?:"([^"]*)"|'([^']*)'|SYSTEM|PUBLIC)"#)
                .expect("the pattern is valid")
        });
        for found in DECLARATION.captures_iter(doctype) {
            let Some(name) = found.get(1) else { continue };
            // A value may end up between quotes of either kind.
            let value = found.get(2).or(found.get(3));
            let value = value.map(|value| value.as_str().replace('"', "&quot;").replace('\'', "&apos;"));
            self.values.entry(name.as_str().into()).or_insert(value);
        }
    }

    /// Appends `text` with the declared entities replaced, when `read` bytes of the document have been read. Returns
    /// whether that fitted in `most` bytes.
    pub(super) fn expand(
        &mut self,
        text: &str,
        read: u64,
        most: usize,
        watch: &Watch,
        out: &mut Vec<u8>,
    ) -> Result<bool> {
        let most = out.len().saturating_add(most);
        let (mut rest, mut outer) = (text, Vec::new());
        while out.len() <= most {
            let Some((before, after)) = rest.split_once('&') else {
                out.extend_from_slice(rest.as_bytes());
                let Some(next) = outer.pop() else { break };
                rest = next;
                continue;
            };
            out.extend_from_slice(before.as_bytes());
            let (name, tail) = after.split_at(after.find([';', '&']).unwrap_or(after.len()));
            let declared =
                self.values.get(name).filter(|_| !matches!(name, "lt" | "gt" | "amp" | "quot" | "apos"));
            let (Some(value), Some(tail)) = (declared, tail.strip_prefix(';')) else {
                // The parser knows the other references, or rejects them.
                out.push(b'&');
                rest = after;
                continue;
            };
            let named = || format!("the entity &{};", excerpt(name.as_bytes()));
            let Some(value) = value else {
                return Err(Error::syntax(format_args!("{} is external, and those are never read", named()))
                    .with_help("put its text in the file"));
            };
            if value.contains('<') {
                return Err(Error::unsupported(format_args!("markup in {}", named())));
            }
            self.spent += value.len() as u64;
            if self.spent > FREE_BYTES + MOST_GROWTH * read || outer.len() == DEEPEST_REFERENCE {
                return Err(Error::limit(format_args!(
                    "entities expand to more than {MOST_GROWTH} times the file, or more than {DEEPEST_REFERENCE} deep"
                )));
            }
            watch.claim(value.len())?;
            outer.push(tail);
            rest = value;
        }
        Ok(out.len() <= most)
    }
}
