//! Translating XPath's regular expressions into the syntax of the `regex` crates. Syntax that only those crates know,
//! such as `\b`, passes through.

use std::borrow::Cow;
use std::iter::Peekable;
use std::str::Chars;
use std::sync::LazyLock;

use hashbrown::HashMap;

/// The characters that can start an XML name (`\i`). `NAME_REST` has the others that a name can contain (`\c`).
const NAME_START: &str = ":A-Z_a-z\u{C0}-\u{D6}\u{D8}-\u{F6}\u{F8}-\u{2FF}\u{370}-\u{37D}\u{37F}-\u{1FFF}\
    \u{200C}-\u{200D}\u{2070}-\u{218F}\u{2C00}-\u{2FEF}\u{3001}-\u{D7FF}\u{F900}-\u{FDCF}\u{FDF0}-\u{FFFD}\
    \u{10000}-\u{EFFFF}";
const NAME_REST: &str = "\\-.0-9\u{B7}\u{300}-\u{36F}\u{203F}-\u{2040}";

/// Translates an XPath pattern. `None` if a character class or an escape is not closed.
pub(crate) fn translate(pattern: &str, flags: &str) -> Option<String> {
    let is_ignored = |c: &char| flags.contains('x') && matches!(c, ' ' | '\t' | '\n' | '\r');
    let (mut chars, mut out) = (pattern.chars().peekable(), String::new());
    while let Some(c) = chars.find(|c| !is_ignored(c)) {
        match c {
            '\\' => translate_escape(&mut chars.by_ref().filter(|c| !is_ignored(c)), &mut out)?,
            '[' => translate_class(&mut chars, &mut out)?,
            '.' if !flags.contains('s') => out.push_str(r"[^\n\r]"),
            _ => out.push(c),
        }
    }
    Some(out)
}

/// Translates the escape sequence after a backslash.
fn translate_escape(chars: &mut impl Iterator<Item = char>, out: &mut String) -> Option<()> {
    let letter = chars.next()?;
    let (is_complement, class): (bool, Cow<'_, str>) = match letter {
        's' | 'S' => (letter == 'S', r" \t\n\r".into()),
        'w' | 'W' => (letter == 'w', r"\p{P}\p{Z}\p{C}".into()),
        'i' | 'I' => (letter == 'I', NAME_START.into()),
        'c' | 'C' => (letter == 'C', [NAME_START, NAME_REST].concat().into()),
        'p' | 'P' => {
            chars.next().filter(|&c| c == '{')?;
            let mut name = String::new();
            while let c = chars.next()?
                && c != '}'
            {
                name.push(c);
            }
            // A `\p{…}` name that is not a Unicode block's, such as `Lu` or `IsHan`, is left to the `regex` crate.
            let class = block(&name).map_or_else(|| format!(r"\p{{{name}}}").into(), Cow::from);
            (letter == 'P', class)
        }
        // The `regex` crate would read `\<` and `\>` as word boundaries.
        '<' | '>' => (false, letter.to_string().into()),
        _ => {
            out.extend(['\\', letter]);
            return Some(());
        }
    };
    out.extend([if is_complement { "[^" } else { "[" }, &class, "]"]);
    Some(())
}

/// Translates the character class after a `[`. XPath's subtraction `[a-z-[aeiou]]` becomes `[[a-z]--[[aeiou]]]`.
fn translate_class(chars: &mut Peekable<Chars<'_>>, out: &mut String) -> Option<()> {
    let mut depth = 1;
    out.push_str("[[");
    loop {
        match chars.next()? {
            '\\' => translate_escape(chars, out)?,
            '-' if chars.next_if_eq(&'[').is_some() => {
                depth += 1;
                out.push_str("]--[[");
            }
            // Escape the characters that the `regex` crate would read as a nested class or a set operator.
            '-' if out.ends_with('-') && !out.ends_with(r"\-")
                || out.ends_with('[') && !out.ends_with(r"\[") =>
            {
                out.push_str(r"\-");
            }
            c @ ('[' | '&' | '~') => out.extend(['\\', c]),
            ']' => break,
            c => out.push(c),
        }
    }
    out.push_str("]]");
    for _ in 1..depth {
        out.push(chars.next_if_eq(&']')?);
    }
    Some(())
}

/// The range of the Unicode block that XML Schema calls `IsName`, as the contents of a character class.
fn block(name: &str) -> Option<&'static str> {
    static BLOCKS: LazyLock<HashMap<String, String>> = LazyLock::new(|| {
        // Every Unicode block starts at a multiple of 16.
        let blocks = ('\0'..=char::MAX).step_by(16).filter_map(unicode_blocks::find_unicode_block);
        let mut blocks: Vec<_> = blocks.map(|block| (block.name(), block.start(), block.end())).collect();
        blocks.dedup();
        let entry = |(name, start, end)| (loose(name), format!(r"\x{{{start:X}}}-\x{{{end:X}}}"));
        blocks.into_iter().map(entry).collect()
    });
    /// Normalises a block name: Unicode ignores case, spaces, hyphens and underscores in them.
    fn loose(name: &str) -> String {
        name.chars().filter(|c| !" -_".contains(*c)).map(|c| c.to_ascii_lowercase()).collect()
    }
    let name = loose(name.strip_prefix("Is")?);
    // XML Schema 1.0 uses the block names of Unicode 3.1, some of which have changed since.
    let name = match name.as_str() {
        "privateuse" => return Some(r"\p{Co}"),
        "highsurrogates" | "highprivateusesurrogates" | "lowsurrogates" => return Some(r"\P{Any}"),
        "greek" => "greekandcoptic",
        "combiningmarksforsymbols" => "combiningdiacriticalmarksforsymbols",
        name => name,
    };
    BLOCKS.get(name).map(String::as_str)
}
