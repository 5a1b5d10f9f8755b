//! [`RuleSource`]: the rules as the user has named them, which a store remembers.

use std::fs::File;
use std::path::Path;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::io::{file_iri, read_text};
use crate::sparql::{InferenceRule, Prologue, lexer};

/// A built-in set of rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entailment {
    /// RDFS, with its axiomatic triples.
    Rdfs,
    /// The rules of OWL 2 RL.
    OwlRl,
}

impl Entailment {
    /// The name that `--infer` takes, and stores hold.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Rdfs => "rdfs",
            Self::OwlRl => "owl-rl",
        }
    }
}

impl FromStr for Entailment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = [Self::Rdfs, Self::OwlRl].into_iter().find(|known| known.name() == text);
        known.ok_or_else(|| Error::usage(format_args!("an entailment is rdfs or owl-rl, not {text}")))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RuleSource {
    pub(crate) entailment: Option<Entailment>,
    /// The name and the text of each file of rules.
    pub(crate) files: Vec<(String, String)>,
}

impl RuleSource {
    pub(crate) fn is_empty(&self) -> bool {
        self.entailment.is_none() && self.files.is_empty()
    }

    /// Whether these are the rules that a store holds, whatever their files are called.
    pub(crate) fn is_stored_as(&self, entailment: Option<&str>, files: &[(String, String)]) -> bool {
        self.entailment.map(Entailment::name) == entailment
            && self.files.iter().map(|file| &file.1).eq(files.iter().map(|file| &file.1))
    }

    /// Adds the rules of a file, which may be compressed or in UTF-16.
    pub(crate) fn read(&mut self, path: &Path) -> Result<()> {
        let text = File::open(path).map_err(Error::from).and_then(read_text);
        let mut text = text.map_err(|error| error.in_source(path.display()))?;
        if !text.trim_end().contains('\n') {
            text = text.replace('\r', "\n");
        }
        // The base is kept only if it is needed, so that a file which has moved still has the same rules.
        let is_relative = |iri: &str| oxiri::Iri::parse(iri.trim_matches(['<', '>'])).is_err();
        if lexer::terminals(&text).any(|(token, span)| token == lexer::Token::Iri && is_relative(&text[span]))
        {
            text = format!("BASE <{}> {text}", file_iri(&std::path::absolute(path)?));
        }
        self.files.push((path.display().to_string(), text));
        Ok(())
    }

    /// The user's rules, each with a name that says where it stands. A declaration holds for the rest of its file.
    pub(super) fn parse(&self) -> Result<Vec<(String, InferenceRule)>> {
        let mut rules = Vec::new();
        for (file, text) in &self.files {
            let (mut prologue, mut lines, before) = (Prologue::default(), 0, rules.len());
            for part in lexer::split_at_separators(text) {
                let start = lexer::end_of_prologue(part);
                let line = lines + 1 + part[..start].matches('\n').count() as u64;
                let locate = |error: Error| match error.line() {
                    Some(_) => error.after_lines(lines).in_source(file),
                    None => error.at(line, None).in_source(file),
                };
                if !prologue.clone().learn(part) {
                    let rule = InferenceRule::parse(part, &prologue).map_err(locate)?;
                    let mut warnings = rule.warnings();
                    warnings.relocate(locate);
                    warnings.log();
                    rules.push((format!("{file}, line {line}"), rule));
                }
                prologue.learn(part);
                lines += part.matches('\n').count() as u64;
            }
            if rules.len() == before {
                return Err(Error::syntax("there is no rule here")
                    .in_source(file)
                    .with_help("write CONSTRUCT queries, with #EOQ# between them"));
            }
        }
        Ok(rules)
    }
}
