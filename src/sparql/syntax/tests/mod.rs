//! A seeded generator writes valid queries from the grammar, and each must parse to the algebra that it was made from.
//!
//! The generator makes the algebra and the tokens side by side, following section 18.2 of the specification, and calls
//! nothing of the parser's.

mod expressions;
mod patterns;
mod queries;
mod spelling;

use std::collections::HashMap;

use regex::{Captures, Regex};
use spargebra::Query;

use self::spelling::Generator;
use super::{ParsedQuery, Prologue};

/// The algebra as text, with generated names numbered by their first appearance.
fn normalised(query: &Query, generated: &Regex) -> String {
    let mut numbers = HashMap::new();
    let number = |found: &Captures<'_>| {
        let next = numbers.len();
        format!("{}#{}", &found[1], numbers.entry(found[2].to_owned()).or_insert(next))
    };
    generated.replace_all(&format!("{query:?}"), number).into_owned()
}

#[test]
fn a_generated_query_parses_to_the_algebra_that_it_was_made_from() {
    let generated = Regex::new(r#"(Variable \{ name: |BlankNode\(Named\()"(-[^"]*)""#).unwrap();
    for seed in 0..5000 {
        let mut generator = Generator::new(seed);
        let (expected, text) = (generator.query(), generator.text());
        let parsed = ParsedQuery::parse(&text, &Prologue::default());
        let parsed = parsed.unwrap_or_else(|error| panic!("seed {seed}: {error}\n{text}"));
        assert_eq!(
            normalised(&parsed.algebra, &generated),
            normalised(&expected, &generated),
            "seed {seed}:\n{text}"
        );
    }
}

#[test]
fn a_damaged_query_is_parsed_or_refused_without_a_panic() {
    let mut refused = 0;
    for seed in 0..3000 {
        let mut generator = Generator::new(seed);
        generator.query();
        let mut text: Vec<char> = generator.text().chars().collect();
        let at = generator.random.usize(..text.len());
        match seed % 3 {
            0 => text.truncate(at),
            1 => _ = text.remove(at),
            _ => text.insert(at, generator.pick(&['\\', '"', '<', '(', '}', 'é', '#', '.', ':', '\0'])),
        }
        let text = String::from_iter(text);
        if let Err(error) = ParsedQuery::parse(&text, &Prologue::default()) {
            assert!(!error.to_string().contains("panicked"), "seed {seed}: {error}\n{text}");
            refused += 1;
        }
    }
    assert!(refused > 1000, "only {refused} were refused");
}
