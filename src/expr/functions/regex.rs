//! XPath's regular expressions, for REGEX and REPLACE.
//!
//! The `regex` crates match in linear time whatever the pattern. In exchange, a back-reference is an error.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use ::regex_syntax::hir::{Class, Hir, HirKind, Look};
use foldhash::fast::RandomState;
use hashbrown::{HashMap, HashTable};
use regex_automata::Input;
use regex_automata::meta::Regex;
use smallvec::SmallVec;

use super::regex_syntax::translate;
use super::strings::MAX_BYTES;
use crate::error::Error;
use crate::expr::{Evaluator, Expr, Function, Value};

const CACHED_PATTERNS: usize = 128;
const CACHED_BYTES: usize = 128 << 20;
/// The longest regular expression allowed, in bytes. Parsing takes hundreds of times a pattern's size in memory, before
/// the limit on the automaton applies.
const MAX_PATTERN_BYTES: usize = 256 << 10;
/// The most bytes that a regular expression's automaton may take. A class of all Unicode letters takes tens of
/// kilobytes, and `{1,1000}` repeats it a thousand times.
const MAX_AUTOMATON_BYTES: usize = 128 << 20;
/// The limit on the [`size`] (characters and ranges, with repetitions expanded) of one regular expression, and of a
/// request's large constant patterns together. Compiling cannot be interrupted, and takes about a second at this size.
const MAX_SIZE: usize = 2_000_000;
/// The estimated compile cost ([`size`]) from which a regular expression counts against a request's [`RegexBudget`]:
/// about that of `\w{200}`.
const LARGE_SIZE: usize = 150_000;

/// A compiled regular expression with its flags. A clone shares the automaton, and has its own scratch space.
#[derive(Clone)]
pub(crate) struct CompiledRegex {
    regex: Regex,
    /// Whether the flag `q` is set, which also makes `$` and `\` literal in a replacement.
    is_quoted: bool,
    matches_empty: bool,
}

/// A part of a replacement string: literal text, or a reference to a capture group.
enum ReplacementPart<'a> {
    Text(&'a str),
    Group(usize),
}

impl CompiledRegex {
    /// Compiles a constant regular expression through a process-wide cache, which all batches and queries share.
    pub(crate) fn cached(pattern: &str, flags: &str) -> Result<Self, String> {
        static CONSTANTS: LazyLock<RegexCache> = LazyLock::new(RegexCache::default);
        CONSTANTS.get(pattern, flags).map(Arc::unwrap_or_clone)
    }

    fn compile(pattern: &str, flags: &str) -> Result<Self, String> {
        let config = Regex::config().nfa_size_limit(Some(MAX_AUTOMATON_BYTES));
        let regex = Regex::builder().configure(config).build_from_hir(&parse(pattern, flags)?);
        let regex =
            regex.map_err(|_| format!("its automaton would pass {} MiB", MAX_AUTOMATON_BYTES >> 20))?;
        Ok(Self { matches_empty: regex.is_match(""), regex, is_quoted: flags.contains('q') })
    }

    pub(crate) fn is_match(&self, string: &str) -> bool {
        self.regex.is_match(string)
    }

    pub(crate) fn replace<'a>(&self, string: Cow<'a, str>, replacement: &str) -> Option<Cow<'a, str>> {
        if self.matches_empty {
            return None;
        }
        let parts = self.parse_replacement(replacement)?;
        let (mut out, mut done) = (String::new(), 0);
        let mut push = |text: &str| (out.len() + text.len() <= MAX_BYTES).then(|| out.push_str(text));
        // Resolving capture groups is much slower than finding the match, so it is done only on demand.
        let needs_groups = parts.iter().any(|part| matches!(part, ReplacementPart::Group(1..)));
        let mut groups = needs_groups.then(|| self.regex.create_captures());
        for found in self.regex.find_iter(&*string) {
            if let Some(groups) = &mut groups {
                self.regex.search_captures(&Input::new(&*string).range(found.start()..), groups);
            }
            push(&string[done..found.start()])?;
            for part in &parts {
                push(match *part {
                    ReplacementPart::Text(text) => text,
                    ReplacementPart::Group(0) => &string[found.range()],
                    ReplacementPart::Group(group) => {
                        groups.as_ref()?.get_group(group).map_or("", |span| &string[span.range()])
                    }
                })?;
            }
            done = found.end();
        }
        if done == 0 && out.is_empty() {
            return Some(string);
        }
        out.push_str(&string[done..]);
        Some(out.into())
    }

    fn parse_replacement<'r>(&self, mut replacement: &'r str) -> Option<SmallVec<[ReplacementPart<'r>; 8]>> {
        let mut parts = SmallVec::new();
        while let Some(at) = replacement.find(['$', '\\']).filter(|_| !self.is_quoted) {
            parts.push(ReplacementPart::Text(&replacement[..at]));
            let mut end = at + 2;
            match replacement.as_bytes()[at..] {
                [b'\\', b'$' | b'\\', ..] => parts.push(ReplacementPart::Text(&replacement[at + 1..end])),
                [b'$', first @ b'0'..=b'9', ..] => {
                    // In a replacement's `$N`, a further digit extends the group number only if the result is an
                    // existing group, or below ten.
                    let mut group = usize::from(first - b'0');
                    while let Some(digit @ b'0'..=b'9') = replacement.as_bytes().get(end)
                        && let longer = group * 10 + usize::from(digit - b'0')
                        && longer < self.regex.captures_len().max(10)
                    {
                        (group, end) = (longer, end + 1);
                    }
                    parts.push(ReplacementPart::Group(group));
                }
                _ => return None,
            }
            replacement = &replacement[end..];
        }
        parts.push(ReplacementPart::Text(replacement));
        Some(parts)
    }
}

/// Parses a regular expression into a syntax tree. The error is a message for the user.
fn parse(pattern: &str, flags: &str) -> Result<Hir, String> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(format!("it is longer than {} KiB", MAX_PATTERN_BYTES >> 10));
    }
    if let Some(flag) = flags.chars().find(|&flag| !"smixq".contains(flag)) {
        return Err(format!("there is no flag {flag:?}"));
    }
    let translated = match flags.contains('q') {
        true => ::regex_syntax::escape(pattern),
        false => translate(pattern, flags).ok_or("a class or an escape is not closed")?,
    };
    let mut parser = ::regex_syntax::ParserBuilder::new();
    parser
        .case_insensitive(flags.contains('i'))
        .multi_line(flags.contains('m'))
        .dot_matches_new_line(flags.contains('s'));
    let tree = parser.build().parse(&translated).map_err(|error| match error {
        ::regex_syntax::Error::Parse(error) => error.kind().to_string(),
        ::regex_syntax::Error::Translate(error) => error.kind().to_string(),
        error => error.to_string(),
    })?;
    if size(&tree) > MAX_SIZE {
        Err("it is too large once its repetitions are spelt out".into())
    } else {
        Ok(tree)
    }
}

/// Estimates the cost of compiling a regular expression: its characters and character ranges, with counted repetitions
/// expanded.
fn size(tree: &Hir) -> usize {
    match tree.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(Class::Unicode(class)) => class.ranges().len(),
        HirKind::Repetition(repeated) => {
            size(&repeated.sub).saturating_mul(repeated.max.unwrap_or(repeated.min).max(1) as usize)
        }
        other => other.subs().iter().map(size).fold(1, usize::saturating_add),
    }
}

fn constant(expr: &Expr) -> Option<Value<'static>> {
    let evaluator =
        (expr.variables().is_empty() && expr.is_deterministic()).then(|| Evaluator::new(expr, &[]))?;
    evaluator.evaluate(&[]).map(|value| value.owned())
}

/// The pattern and the flags of a call of REGEX or REPLACE, if both are constant.
fn constant_pattern(function: Function, arguments: &[Expr]) -> Option<[Value<'static>; 2]> {
    let flags = arguments.get(if function == Function::Replace { 3 } else { 2 });
    Some([constant(arguments.get(1)?)?, flags.map_or(Some(Value::of_string(String::new())), constant)?])
}

/// The bytes that every string starts with for which a call of REGEX is true, if its pattern is constant and anchored.
pub(crate) fn anchored_prefix(arguments: &[Expr]) -> Option<Box<[u8]>> {
    let [pattern, flags] = constant_pattern(Function::Regex, arguments)?;
    let tree = parse(pattern.simple().filter(|pattern| pattern.starts_with('^'))?, flags.simple()?).ok()?;
    let HirKind::Concat(parts) = tree.kind() else { return None };
    match (parts.first()?.kind(), parts.get(1)?.kind()) {
        (HirKind::Look(Look::Start), HirKind::Literal(literal)) => Some(literal.0.clone()),
        _ => None,
    }
}

/// Bounds the time that one request spends compiling regular expressions. It holds the size of each distinct large
/// constant pattern, by text and flags.
#[derive(Default)]
pub(crate) struct RegexBudget(HashMap<[String; 2], usize>);

impl RegexBudget {
    /// Adds the pattern of a REGEX or REPLACE call to the request's budget for compiling, and fails if the budget is
    /// exceeded.
    pub(crate) fn charge(&mut self, function: Function, arguments: &[Expr]) -> crate::Result<()> {
        if let Some([pattern, flags]) = constant_pattern(function, arguments)
            && let Some((pattern, flags)) = pattern.simple().zip(flags.simple())
            && pattern.contains('{')
            && let Ok(size @ LARGE_SIZE..) = parse(pattern, flags).map(|tree| size(&tree))
        {
            self.0.insert([pattern.into(), flags.into()], size);
        }
        if self.0.values().sum::<usize>() > MAX_SIZE {
            return Err(Error::limit(
                "the regular expressions are too large together, once their repetitions are spelt out",
            )
            .with_help("write + for a count such as {1,1000}, and test the length with STRLEN"));
        }
        Ok(())
    }
}

/// A warning for a REGEX or REPLACE call whose constant `arguments` make it an error on every row; otherwise `None`.
pub(crate) fn constant_regex_fault(function: Function, arguments: &[Expr]) -> Option<String> {
    let replacement = arguments.get(2).filter(|_| function == Function::Replace);
    let [pattern, flags] = constant_pattern(function, arguments)?;
    let fault = match pattern.simple().zip(flags.simple()) {
        None => "it and its flags must be strings without a language tag".into(),
        // Only counted repetition makes a short pattern large, so the usual pattern is parsed but not compiled.
        Some((pattern, flags)) if replacement.is_none() && pattern.len() < 1000 && !pattern.contains('{') => {
            parse(pattern, flags).err()?
        }
        Some((pattern, flags)) => match (CompiledRegex::cached(pattern, flags), replacement) {
            (Err(fault), _) => fault,
            (Ok(_), None) => return None,
            (Ok(compiled), Some(_)) if compiled.matches_empty => {
                "it matches the empty string, which REPLACE forbids".into()
            }
            (Ok(compiled), Some(replacement)) => {
                match compiled.parse_replacement(constant(replacement)?.simple()?) {
                    Some(_) => return None,
                    None => r"its replacement has a $ or a \ that is not escaped".into(),
                }
            }
        },
    };
    let lexical = pattern.lexical()?;
    let shown: String = lexical.chars().take(100).map(|c| if c.is_control() { ' ' } else { c }).collect();
    Some(format!(
        "the regular expression \"{shown}\" cannot be used, so each call with it is an error: {fault}"
    ))
}

/// A cache of compiled regular expressions and of compile errors, by text and flags.
#[derive(Default)]
pub(crate) struct RegexCache {
    entries: Mutex<HashTable<RegexCacheEntry>>,
    hasher: RandomState,
}

struct RegexCacheEntry {
    pattern: String,
    flags: String,
    compiled: Result<Arc<CompiledRegex>, String>,
    bytes: usize,
}

impl RegexCache {
    pub(crate) fn get(&self, pattern: &str, flags: &str) -> Result<Arc<CompiledRegex>, String> {
        let (hash, lock) =
            (self.hasher.hash_one(pattern), || self.entries.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(entry) = lock().find(hash, |entry| entry.pattern == pattern && entry.flags == flags) {
            return entry.compiled.clone();
        }
        let compiled = CompiledRegex::compile(pattern, flags).map(Arc::new);
        let bytes = pattern.len() + flags.len() + compiled.as_ref().map_or(0, |it| it.regex.memory_usage());
        let mut entries = lock();
        while entries.len() >= CACHED_PATTERNS
            || entries.iter().map(|entry| entry.bytes).sum::<usize>() > CACHED_BYTES
        {
            // Evict at random, since evicting the oldest would always miss when patterns recur in a cycle.
            entries.retain(|_| fastrand::u8(..16) != 0);
        }
        let entry = RegexCacheEntry {
            pattern: pattern.into(),
            flags: flags.into(),
            compiled: compiled.clone(),
            bytes,
        };
        entries.insert_unique(hash, entry, |entry| self.hasher.hash_one(entry.pattern.as_str()));
        compiled
    }
}
