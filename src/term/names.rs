//! The character classes of names, which XML, Turtle and SPARQL share, and the syntax of a language tag.

/// XML's `NameStartChar` without the colon, which is `PN_CHARS_U` in Turtle and SPARQL.
#[inline]
pub(crate) fn is_name_start(c: char) -> bool {
    matches!(c, 'A'..='Z' | 'a'..='z' | '_')
        || !c.is_ascii()
            && matches!(c, '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}'
                | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
                | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}'
                | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

/// XML's `NameChar` without the colon and the dot, which is `PN_CHARS` in Turtle and SPARQL.
#[inline]
pub(crate) fn is_name_char(c: char) -> bool {
    is_name_start(c)
        || matches!(c, '-' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// Whether `name` is an XML name without a colon.
pub(crate) fn is_nc_name(name: &str) -> bool {
    name.starts_with(is_name_start) && name.chars().all(|c| is_name_char(c) || c == '.')
}

/// Whether `tag` matches `LANGTAG` in Turtle and SPARQL. That allows more than BCP 47 does, such as `zh-classical`.
pub(crate) fn is_language_tag(tag: &str) -> bool {
    let mut subtags = tag.split('-').map(str::as_bytes);
    subtags.next().is_some_and(|first| !first.is_empty() && first.iter().all(u8::is_ascii_alphabetic))
        && subtags.all(|subtag| !subtag.is_empty() && subtag.iter().all(u8::is_ascii_alphanumeric))
}
