//! A parsed SPARQL Update request.
//!
//! The parser library gets one operation at a time, and the triples of INSERT DATA and DELETE DATA in short pieces.
//! So time and memory grow only with the length of a request, and an error is searched for in one piece alone. It
//! also lets PREFIX and BASE stand between operations, which the grammar allows and the library does not.

use std::iter::Peekable;
use std::ops::Range;

use hashbrown::HashMap;
use oxrdf::NamedNode;
use spargebra::algebra::GraphPattern;
use spargebra::term::{GraphNamePattern, NamedNodePattern};
use spargebra::{GraphUpdateOperation, SparqlParser};

use super::excerpt::{Excerpt, located};
use super::lexer::{Token, tokens};
use super::parse::{Grammar, parse_update};
use crate::error::{Error, Result};

/// A piece of data ends with the first statement that passes this.
const PIECE_BYTES: usize = 16 << 10;
pub(super) const FIRST_WORDS: [&str; 10] =
    ["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "CREATE", "DROP", "COPY", "MOVE", "ADD"];

/// It may be parsed on any thread.
#[derive(Clone, Debug, Default)]
pub(crate) struct Update {
    pub(crate) operations: Vec<Operation>,
}

/// One operation, as it was written.
#[derive(Clone, Debug, Default)]
pub(crate) struct Operation {
    /// The parser rewrites a COPY, MOVE or ADD into several.
    pub(crate) steps: Vec<GraphUpdateOperation>,
    pub(crate) base: Option<String>,
    pub(crate) transfer: Option<Transfer>,
}

/// What the steps of a COPY, MOVE or ADD do not tell.
#[derive(Clone, Debug)]
pub(crate) struct Transfer {
    /// `None` is the default graph.
    pub(crate) source: Option<NamedNode>,
    pub(crate) silent: bool,
}

impl Update {
    pub(crate) fn parse(text: &str, parser: SparqlParser) -> Result<Self> {
        let words = words(text).peekable();
        let mut reader = Reader { text, words, parser, labels: HashMap::new(), update: Self::default() };
        while reader.words.peek().is_some() {
            if !reader.declaration()? {
                reader.operation()?;
            }
        }
        Ok(reader.update)
    }
}

/// Whether `text`, valid or not, starts as an update does, and so is no query.
pub(crate) fn is_update(text: &str) -> bool {
    first_word(text).is_some_and(|word| is_one_of(word, &FIRST_WORDS))
}

/// The first token after the PREFIX and BASE declarations.
fn first_word(text: &str) -> Option<&str> {
    let mut words = words(text).map(|(_, place)| &text[place]);
    loop {
        let word = words.next()?;
        let Some(length) = declaration_length(word) else { return Some(word) };
        words.nth(length - 2);
    }
}

/// The number of tokens in a declaration that starts with `word`.
pub(super) fn declaration_length(word: &str) -> Option<usize> {
    is_one_of(word, &["PREFIX"]).then_some(3).or(is_one_of(word, &["BASE", "PREFIX:"]).then_some(2))
}

pub(super) fn is_one_of(word: &str, keywords: &[&str]) -> bool {
    keywords.iter().any(|keyword| word.eq_ignore_ascii_case(keyword))
}

fn words(text: &str) -> impl Iterator<Item = (Token, Range<usize>)> {
    tokens(text).filter(|(token, _)| *token != Token::Comment)
}

struct Reader<'a, Words: Iterator> {
    text: &'a str,
    words: Peekable<Words>,
    /// It knows the declarations so far.
    parser: SparqlParser,
    /// Each blank node label of an INSERT DATA, and where that operation starts.
    labels: HashMap<&'a str, usize>,
    update: Update,
}

impl<'a, Words: Iterator<Item = (Token, Range<usize>)>> Reader<'a, Words> {
    fn next_place(&mut self) -> Range<usize> {
        self.words.peek().map_or(self.text.len()..self.text.len(), |(_, place)| place.clone())
    }

    /// Takes in a PREFIX or BASE, if one is next.
    fn declaration(&mut self) -> Result<bool> {
        let (text, first) = (self.text, self.next_place());
        let Some(length) = declaration_length(&text[first.clone()]) else { return Ok(false) };
        let places: Vec<_> = self.words.by_ref().take(length).map(|(_, place)| place).collect();
        let last = places.last().unwrap_or(&first);
        let excerpt = Excerpt::of(text, first.start..last.end);
        let base = parse_update(&excerpt, &self.parser, Grammar::Update)?.base_iri;
        let parser = std::mem::take(&mut self.parser);
        let declared = if is_one_of(&text[first.clone()], &["BASE"]) {
            base.and_then(|base| parser.with_base_iri(base.into_inner()).ok())
        } else {
            // The library shows no prefix, but it resolves the IRI of a base in the same way.
            let as_base = parser.clone().parse_update(&format!("BASE {}", &text[last.clone()]));
            let name = if length == 3 { text[places[1].clone()].trim_end_matches(':') } else { "" };
            as_base.ok().and_then(|update| parser.with_prefix(name, update.base_iri?.into_inner()).ok())
        };
        self.parser =
            declared.ok_or_else(|| excerpt.locate(Error::syntax("this declares no valid IRI"), 0))?;
        Ok(true)
    }

    /// Takes in all up to the next `;` outside braces, and that too.
    fn operation(&mut self) -> Result<()> {
        let (text, start) = (self.text, self.next_place().start);
        let mut opening = words(&text[start..]).map(|(_, place)| &text[start..][place]);
        let [verb, second] = [(); 2].map(|()| opening.next().unwrap_or_default());
        if verb == ";" {
            return Err(located(Error::syntax("there is no operation before this ;"), text, start));
        }
        let mut operation = Operation::default();
        let grammar = if is_one_of(second, &["DATA"]) { Grammar::Data } else { Grammar::Update };
        // What opens each open brace, as in `INSERT DATA {` or `GRAPH :g {`: now, and where the piece starts.
        let (mut open, mut heads, mut piece) = (Vec::new(), Vec::new(), start..start);
        let mut earlier = [start..start, start..start];
        while let Some((token, place)) = self.words.next() {
            let (word, last) = (&text[place.clone()], &text[earlier[1].clone()]);
            if word == ";" && open.is_empty() {
                break;
            }
            // With no space after it, a dot may be a part of a number or a name.
            if grammar == Grammar::Data
                && piece.len() > PIECE_BYTES
                && (last == "." && place.start > piece.end || last == "}" && is_one_of(word, &["GRAPH"]))
            {
                heads.push(piece);
                self.add(&Excerpt::joined(text, heads, &" }".repeat(open.len())), grammar, &mut operation)?;
                (heads, piece) = (open.clone(), place.clone());
            }
            match token {
                Token::Symbol(b'{') => open.push(earlier[0].start..place.end),
                Token::Symbol(b'}') => _ = open.pop(),
                Token::Word if grammar == Grammar::Data && self.is_label_of_another(word, start) => {
                    let error = Error::syntax("a blank node label cannot be shared by two operations");
                    return Err(located(error, text, place.start));
                }
                _ => {}
            }
            piece.end = place.end;
            earlier = [earlier[1].clone(), place];
        }
        heads.push(piece);
        self.add(&Excerpt::joined(text, heads, ""), grammar, &mut operation)?;
        if is_one_of(verb, &["COPY", "MOVE", "ADD"])
            && let Some([source, target]) = operation.steps.iter().find_map(ends_of)
        {
            // The target comes to exist even if the source is empty.
            operation.steps.extend(target.map(|graph| GraphUpdateOperation::Create { silent: true, graph }));
            operation.transfer = Some(Transfer { source, silent: is_one_of(second, &["SILENT"]) });
        }
        self.update.operations.push(operation);
        Ok(())
    }

    fn is_label_of_another(&mut self, word: &'a str, operation: usize) -> bool {
        word.starts_with("_:") && *self.labels.entry(word).or_insert(operation) != operation
    }

    /// Parses a piece of `operation`.
    fn add(&self, piece: &Excerpt<'_>, grammar: Grammar, operation: &mut Operation) -> Result<()> {
        use GraphUpdateOperation::{DeleteData, InsertData};
        let parsed = parse_update(piece, &self.parser, grammar)?;
        operation.base = parsed.base_iri.map(oxiri::Iri::into_inner);
        for step in parsed.operations {
            match (operation.steps.last_mut(), step) {
                (Some(InsertData { data }), InsertData { data: more }) => data.extend(more),
                (Some(DeleteData { data }), DeleteData { data: more }) => data.extend(more),
                (_, step) => operation.steps.push(step),
            }
        }
        Ok(())
    }
}

/// The graphs that the INSERT of a rewritten COPY, MOVE or ADD reads and writes. `None` is the default graph.
fn ends_of(operation: &GraphUpdateOperation) -> Option<[Option<NamedNode>; 2]> {
    let GraphUpdateOperation::DeleteInsert { pattern, insert, .. } = operation else { return None };
    let source = match &**pattern {
        GraphPattern::Graph { name: NamedNodePattern::NamedNode(name), .. } => Some(name.clone()),
        _ => None,
    };
    let target = match &insert.first()?.graph_name {
        GraphNamePattern::NamedNode(name) => Some(name.clone()),
        _ => None,
    };
    Some([source, target])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_that_is_read_in_pieces_is_the_data_that_is_read_whole() {
        let mut random = fastrand::Rng::with_seed(1);
        let statements = [
            ":s :p 1.5 , .5 ; :q 1.\n",
            ":a..b :p '. }' . ",
            "_:b :p <a:#.> . # . {\n",
            "GRAPH :g { :s :p :o } ",
            "GRAPH # }\n:h { :s :p _:b . :s :p '''. \n''' . :s :p 1. } . ",
            &format!("GRAPH :i {{ {} }}", ":s :p :o . ".repeat(200)),
        ];
        let body: String = (0..2000).map(|_| statements[random.usize(..statements.len())]).collect();
        assert!(body.len() > 20 * PIECE_BYTES);
        let text =
            format!("PREFIX : <a:> INSERT DATA {{ {body} }}; DELETE DATA {{ {} }}", body.replace("_:", ":"));
        let whole = SparqlParser::new().parse_update(&text).unwrap();
        let operations = Update::parse(&text, SparqlParser::new()).unwrap().operations;
        assert!(operations.into_iter().flat_map(|operation| operation.steps).eq(whole.operations));
    }
}
