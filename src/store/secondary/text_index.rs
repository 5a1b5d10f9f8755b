//! The text index: an inverted index of the words in a table's strings, by `tantivy`, in memory.
//!
//! A document is a distinct object. One field has its folded words, and another their stems, each after a letter that
//! names the stemmer. The index only finds the matches: [scores](CorpusStatistics) are computed from their text.

use std::io;
use std::path::Path;
use std::sync::LazyLock;

use tantivy::directory::RamDirectory;
use tantivy::indexer::SingleSegmentIndexWriter;
use tantivy::query::{
    BooleanQuery, EnableScoring, PhrasePrefixQuery, PhraseQuery, Query, RegexPhraseQuery, TermQuery,
};
use tantivy::schema::{Field, IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::{Directory, IndexSettings, SegmentReader, TantivyDocument, Term};

use super::{LazyIndex, LiteralIndex, SecondaryIndex, visit_ranks};
use crate::error::{Error, Result};
use crate::search::text::{Clause, CorpusStatistics, Document, Phrase, Stemmer, TextQuery};
use crate::store::{Index, Run, Table};
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::{PackedArray, bits_for};
use crate::term::Id;
use crate::term::text::{Decoded, Suffix};

const WORDS: Field = Field::from_field_id(0);
const STEMS: Field = Field::from_field_id(1);
static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    let indexing = TextFieldIndexing::default().set_tokenizer("whitespace").set_fieldnorms(false);
    let indexing = indexing.set_index_option(IndexRecordOption::WithFreqsAndPositions);
    let mut schema = Schema::builder();
    for name in ["words", "stems"] {
        schema.add_text_field(name, TextOptions::default().set_indexing_options(indexing.clone()));
    }
    schema.build()
});
/// The memory for each literal by which a writer sizes its first hash table, and the least that it accepts.
const WRITER_BYTES: [usize; 2] = [64, 1 << 16];

pub(crate) struct TextIndex(Vec<TextSegment>);

pub(crate) struct TextSegment {
    /// `None` if there is no document.
    inverted: Option<InvertedIndex>,
    /// For each document, its object's rank in the table, and its number of statements.
    ranks: PackedArray,
    statements: PackedArray,
    /// The numbers of statements, and of their words.
    totals: [u64; 2],
    /// A bit for each stemmer that a document has.
    stemmers: u64,
}

struct InvertedIndex {
    index: tantivy::Index,
    directory: RamDirectory,
    reader: SegmentReader,
}

pub(crate) struct TextWriter {
    literals: usize,
    /// Made for the first string, as many tables have none.
    writer: Option<(SingleSegmentIndexWriter, RamDirectory)>,
    documents: Vec<[u32; 2]>,
    totals: [u64; 2],
    stemmers: u64,
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::internal(format_args!("the text index failed: {error}"))
}

fn marked(stemmer: Stemmer, stem: &str) -> String {
    format!("{}{stem}", char::from(b'A' + stemmer.0))
}

impl InvertedIndex {
    fn open(directory: RamDirectory) -> tantivy::Result<Self> {
        let index = tantivy::Index::open(directory.clone())?;
        let segment =
            index.searchable_segments()?.pop().ok_or_else(|| io::Error::other("it has no segment"))?;
        Ok(Self { reader: SegmentReader::open(&segment)?, index, directory })
    }
}

impl TextSegment {
    /// A bit for each document, which is set if it matches. The bits after the last document's mean nothing.
    ///
    /// Only phrases are left to `tantivy`, whose exclusion of one breaks the rules of its own cursors.
    fn matches(&self, clause: &Clause) -> Result<Vec<u64>> {
        let all = |word: u64| vec![word; self.ranks.len().div_ceil(64)];
        let combined = |clauses: &[Clause], start, operation: fn(u64, u64) -> u64| {
            clauses.iter().try_fold(all(start), |bits, clause| {
                Ok(bits.into_iter().zip(self.matches(clause)?).map(|(a, b)| operation(a, b)).collect())
            })
        };
        match clause {
            Clause::Phrase(_) => {
                let mut bits = all(0);
                self.search(clause, &mut |found| {
                    found.iter().for_each(|at| bits[*at as usize / 64] |= 1 << (at % 64))
                })?;
                Ok(bits)
            }
            Clause::Or(clauses) => combined(clauses, 0, |a, b| a | b),
            Clause::And(clauses) => combined(clauses, !0, |a, b| a & b),
            Clause::Not(inner) => Ok(self.matches(inner)?.into_iter().map(|word| !word).collect()),
        }
    }

    fn phrase_query(&self, phrase: &Phrase) -> Box<dyn Query> {
        if let (true, [first @ .., last]) = (phrase.is_prefix, &phrase.words[..])
            && !first.is_empty()
        {
            // In a phrase, a `PhrasePrefixQuery` reserves memory for as many words as it may expand to.
            let last = format!("{}.*", regex::escape(last));
            let mut query = RegexPhraseQuery::new(
                WORDS,
                first.iter().map(|word| regex::escape(word)).chain([last]).collect(),
            );
            query.set_max_expansions(u32::MAX);
            return Box::new(query);
        }
        let words = Vec::from_iter(phrase.words.iter().map(|word| Term::from_field_text(WORDS, word)));
        if phrase.is_prefix {
            let mut query = PhrasePrefixQuery::new(words);
            query.set_max_expansions(u32::MAX);
            return Box::new(query);
        }
        let exact = |mut terms: Vec<Term>| -> Box<dyn Query> {
            match terms.len() {
                1 => Box::new(TermQuery::new(terms.remove(0), IndexRecordOption::Basic)),
                _ => Box::new(PhraseQuery::new(terms)),
            }
        };
        if self.stemmers == 0 {
            return exact(words);
        }
        let stemmed = (0..32).filter(|number| self.stemmers >> number & 1 == 1).map(Stemmer).map(|stemmer| {
            phrase
                .stems(stemmer)
                .iter()
                .map(|stem| Term::from_field_text(STEMS, &marked(stemmer, stem)))
                .collect()
        });
        Box::new(BooleanQuery::union(stemmed.chain([words]).map(exact).collect()))
    }

    /// Calls `visit` with the numbers of the documents that match, some at a time and in order.
    fn search(&self, clause: &Clause, visit: &mut dyn FnMut(&[u32])) -> Result<()> {
        let Some(inverted) = &self.inverted else { return Ok(()) };
        if let Clause::Phrase(phrase) = clause {
            let weight = self.phrase_query(phrase).weight(EnableScoring::disabled_from_schema(&SCHEMA));
            return weight
                .and_then(|weight| weight.for_each_no_score(&inverted.reader, visit))
                .map_err(failed);
        }
        let mut found = Vec::new();
        for (first, word) in (0..).step_by(64).zip(self.matches(clause)?).filter(|&(_, word)| word != 0) {
            let last = (first + 64).min(self.ranks.len() as u32);
            found.extend((first..last).filter(|at| word >> (at % 64) & 1 == 1));
        }
        visit(&found);
        Ok(())
    }
}

impl TextIndex {
    /// The numbers of objects and of statements that match.
    fn count(&self, clause: &Clause) -> Result<[usize; 2]> {
        let [mut objects, mut statements] = [0, 0];
        for segment in &self.0 {
            segment.search(clause, &mut |found| {
                objects += found.len();
                statements +=
                    found.iter().map(|&at| segment.statements.get(at as usize) as usize).sum::<usize>();
            })?;
        }
        Ok([objects, statements])
    }

    pub(crate) fn statistics(&self, query: &TextQuery) -> Result<CorpusStatistics> {
        let [documents, words] =
            [0, 1].map(|at| self.0.iter().map(|segment| segment.totals[at] as i64).sum());
        let frequency = |phrase: &Phrase| Ok(self.count(&Clause::Phrase(phrase.clone()))?[1] as i64);
        Ok(CorpusStatistics {
            documents,
            words,
            frequencies: query.scored.iter().map(frequency).collect::<Result<_>>()?,
        })
    }
}

impl LiteralIndex for TextIndex {
    type Part = TextSegment;
    type Writer = TextWriter;

    fn slot(table: &Table) -> &LazyIndex<Self> {
        &table.text
    }

    fn writer(literals: usize) -> TextWriter {
        TextWriter { literals, writer: None, documents: Vec::new(), totals: [0, 0], stemmers: 0 }
    }

    fn add(own: &mut TextWriter, rank: u32, statements: u32, text: &str) -> Result<()> {
        let Document { words, stems } = match Decoded::new(text) {
            Decoded::Literal { value, suffix: Suffix::None } => Document::new(&value, None),
            Decoded::Literal { value, suffix: Suffix::Language(tag) } => Document::new(&value, Some(tag)),
            _ => return Ok(()),
        };
        let mut document = TantivyDocument::new();
        document.add_text(WORDS, words.join(" "));
        if let Some((stemmer, stems)) = stems {
            own.stemmers |= 1 << stemmer.0;
            document
                .add_text(STEMS, Vec::from_iter(stems.iter().map(|stem| marked(stemmer, stem))).join(" "));
        }
        own.documents.push([rank, statements]);
        own.totals[0] += u64::from(statements);
        own.totals[1] += u64::from(statements) * words.len() as u64;
        let (writer, _) = match &mut own.writer {
            Some(started) => started,
            empty => {
                let settings =
                    IndexSettings { docstore_compress_dedicated_thread: false, ..IndexSettings::default() };
                let (builder, directory) = (
                    tantivy::Index::builder().schema(SCHEMA.clone()).settings(settings),
                    RamDirectory::create(),
                );
                let bytes = (own.literals * WRITER_BYTES[0]).max(WRITER_BYTES[1]);
                empty.insert((
                    builder.single_segment_index_writer(directory.clone(), bytes).map_err(failed)?,
                    directory,
                ))
            }
        };
        writer.add_document(document).map_err(failed)
    }

    fn finish(TextWriter { writer, documents, totals, stemmers, .. }: TextWriter) -> Result<TextSegment> {
        let inverted =
            writer.map(|(writer, directory)| writer.finalize().and_then(|_| InvertedIndex::open(directory)));
        let [ranks, statements] = [0, 1].map(|at| {
            let column = documents.iter().map(|document| u64::from(document[at]));
            PackedArray::new(bits_for(column.clone().max().unwrap_or(0)), documents.len(), column)
        });
        Ok(TextSegment {
            inverted: inverted.transpose().map_err(failed)?,
            ranks,
            statements,
            totals,
            stemmers,
        })
    }
}

impl SecondaryIndex for TextIndex {
    const SECTION: &str = "text index 1";

    type Builder = Vec<TextSegment>;
    type Probe<'a> = Clause;

    fn build(mut segments: Vec<TextSegment>) -> Self {
        segments.retain(|segment| segment.inverted.is_some());
        Self(segments)
    }

    fn estimate(&self, clause: &Clause) -> [usize; 2] {
        self.count(clause).unwrap_or_default()
    }

    fn probe(&self, clause: &Clause, objects: &Index, mut visit: impl FnMut(Id, Run, bool)) -> Result<()> {
        self.0.iter().try_for_each(|segment| {
            segment.search(clause, &mut |found| {
                let ranks = found.iter().map(|&at| segment.ranks.get(at as usize) as usize);
                visit_ranks(objects, ranks, |object, run| visit(object, run, true));
            })
        })
    }

    fn bytes(&self) -> usize {
        let files =
            self.0.iter().filter_map(|segment| Some(segment.inverted.as_ref()?.directory.total_mem_usage()));
        files.chain(self.0.iter().map(|segment| segment.ranks.bytes() + segment.statements.bytes())).sum()
    }

    fn write(&self, out: &mut Encoder) {
        out.size(self.0.len());
        for TextSegment { inverted, ranks, statements, totals, stemmers } in &self.0 {
            [ranks, statements].iter().for_each(|array| array.write(out));
            totals.iter().chain([stemmers]).for_each(|&number| out.number(number));
            if let Some(InvertedIndex { index, directory, .. }) = inverted {
                let mut paths = Vec::from_iter(index.directory().list_managed_files());
                paths.sort();
                for (path, bytes) in
                    paths.iter().filter_map(|path| Some((path, directory.atomic_read(path).ok()?)))
                {
                    out.bytes(path.as_os_str().as_encoded_bytes());
                    out.bytes(&bytes);
                }
            }
            out.bytes(b"");
        }
    }

    fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        let segment = |input: &mut Decoder<'_>| {
            let (ranks, statements) = (PackedArray::read(input)?, PackedArray::read(input)?);
            let (totals, stemmers, directory) =
                ([input.number()?, input.number()?], input.number()?, RamDirectory::create());
            while let name @ [_, ..] = &input.bytes()?[..] {
                directory.atomic_write(Path::new(&*String::from_utf8_lossy(name)), &input.bytes()?)?;
            }
            let inverted = Some(InvertedIndex::open(directory).map_err(io::Error::other)?);
            Ok(TextSegment { inverted, ranks, statements, totals, stemmers })
        };
        (0..input.size()?).map(|_| segment(input)).collect::<io::Result<_>>().map(Self)
    }
}
