//! A batch of rows as Arrow's buffers, which the worker that has the rows builds.
//!
//! The type of a column is not known until the whole answer is. So a batch has each cell's own type and value, and also
//! its text, in case a later value makes the column one of text. The text of an inline literal is just its id.
//!
//! The batch travels as a [`TextRows`]: its cells are the dictionaries' indices, and its texts the other buffers.

use std::borrow::Cow;
use std::ops::Range;

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_64;

use super::types::{ArrowType, ArrowValue};
use crate::error::{Error, Result};
use crate::io::results::{Cells, TextRows};
use crate::term::Id;
use crate::term::inline::InlineForm;
use crate::term::text::Decoded;

/// The buffers of a column, in the order of the fields of [`ArrowColumn`].
const BUFFERS_PER_COLUMN: usize = 5;

/// Builds a batch, column by column.
pub(crate) struct ArrowBatchBuilder {
    rows: TextRows,
    is_exact: bool,
}

impl ArrowBatchBuilder {
    /// With `is_exact`, each cell is its term's N-Triples text.
    pub(crate) fn new(rows: usize, is_exact: bool) -> Self {
        Self { rows: TextRows { range: 0..rows, is_written: true, ..TextRows::default() }, is_exact }
    }

    /// Whether [`Self::push_inline`] takes this column, which then needs no text.
    pub(crate) fn is_inline(&self, ids: &[Id]) -> bool {
        !self.is_exact && ids.iter().all(|&id| id >= Id::FIRST_INLINE || !id.is_bound())
    }

    /// Adds a column whose cells are all inline or unbound.
    pub(crate) fn push_inline(&mut self, ids: &[Id]) {
        let (mut types, mut values) = (vec![0; ids.len()], vec![[0; 8]; ids.len()]);
        for ((&id, cell_type), value) in ids.iter().zip(&mut types).zip(&mut values) {
            if let Some(ArrowValue(own_type, bits)) = ArrowValue::of_id(id) {
                (*cell_type, *value) = (own_type as u8, bits.to_le_bytes());
            }
        }
        let ids = Vec::from_iter(ids.iter().map(|id| id.0.to_le_bytes()));
        self.push(Vec::new(), [&types, values.as_flattened(), ids.as_flattened(), &[], &[]]);
    }

    /// Adds a column whose `cells` are positions in `terms`.
    pub(crate) fn push_terms(&mut self, terms: &[&[u8]], cells: &[u32]) -> Result<()> {
        let mut dictionary = DictionaryBuilder::new(cells.len().min(terms.len()));
        let (mut types, mut values, mut indices) = (vec![0; cells.len()], Vec::new(), vec![0; cells.len()]);
        // For each term that has been seen, the first row that has it.
        let mut first_rows = vec![u32::MAX; terms.len()];
        for (row, &cell) in cells.iter().enumerate() {
            let (term, first) = (terms[cell as usize], first_rows[cell as usize] as usize);
            if first < row {
                (types[row], indices[row]) = (types[first], indices[first]);
                if !values.is_empty() {
                    values[row] = values[first];
                }
            } else if !term.is_empty() {
                first_rows[cell as usize] = row as u32;
                let term = simdutf8::basic::from_utf8(term).expect("a valid term is UTF-8");
                let (ArrowValue(own_type, bits), text) = match self.is_exact {
                    true => (ArrowValue::TEXT, term.into()),
                    false => (ArrowValue::of_text(term), plain_text(term)),
                };
                (types[row], indices[row]) = (own_type as u8, dictionary.index(text.as_bytes())?);
                if own_type != ArrowType::Text {
                    values.resize(cells.len(), [0; 8]);
                    values[row] = bits.to_le_bytes();
                }
            }
        }
        let DictionaryBuilder { offsets, bytes, .. } = dictionary;
        self.push(indices, [&types, values.as_flattened(), &[], offsets.as_flattened(), &bytes]);
        Ok(())
    }

    fn push(&mut self, indices: Vec<u32>, buffers: [&[u8]; BUFFERS_PER_COLUMN]) {
        self.rows.columns.push(Cells(indices));
        buffers.into_iter().for_each(|buffer| self.rows.texts.push(buffer));
    }

    pub(crate) fn finish(self) -> TextRows {
        self.rows
    }
}

/// A term as SPARQL's `STR` gives it. A blank node and a triple term, which have no such text, keep their syntax.
fn plain_text(term: &str) -> Cow<'_, str> {
    match Decoded::new(term) {
        Decoded::Iri(iri) => iri.into(),
        Decoded::Literal { value, .. } => value,
        Decoded::Blank(_) | Decoded::Triple(_) => term.into(),
    }
}

/// One column of a built batch. Numbers are little-endian.
pub(super) struct ArrowColumn<'a> {
    /// The rows that LIMIT and OFFSET have left.
    range: Range<usize>,
    /// Each cell's position in the dictionary; empty if the column is inline.
    indices: &'a [u32],
    /// Each cell's [`ArrowType`], or 0 if it is unbound.
    types: &'a [u8],
    /// Each cell's value; empty if all are text or unbound.
    values: &'a [[u8; 8]],
    /// Each cell's id; empty unless the column is inline.
    ids: &'a [[u8; 8]],
    offsets: &'a [[u8; 4]],
    bytes: &'a [u8],
}

/// A column as text: Arrow's buffers of the indices, and of the dictionary's strings.
pub(super) struct ArrowText<'a> {
    pub(super) indices: Vec<u8>,
    pub(super) offsets: Cow<'a, [u8]>,
    pub(super) bytes: Cow<'a, [u8]>,
}

impl<'a> ArrowColumn<'a> {
    pub(super) fn of(rows: &'a TextRows, column: usize) -> Self {
        let [types, values, ids, offsets, bytes] =
            std::array::from_fn(|at| rows.texts.get(column * BUFFERS_PER_COLUMN + at));
        Self {
            range: rows.range.clone(),
            indices: &rows.columns[column].0,
            types,
            values: values.as_chunks().0,
            ids: ids.as_chunks().0,
            offsets: offsets.as_chunks().0,
            bytes,
        }
    }

    pub(super) fn types(&self) -> &'a [u8] {
        &self.types[self.range.clone()]
    }

    /// The buffer of the values, in a column of the type `common`, which is not text.
    pub(super) fn values(&self, common: ArrowType) -> Cow<'a, [u8]> {
        let values: Cow<'_, [[u8; 8]]> = self
            .values
            .get(self.range.clone())
            .map_or_else(|| vec![[0; 8]; self.range.len()].into(), Cow::from);
        let is_integer = |cell_type: u8| cell_type == ArrowType::Int64 as u8;
        match (common, values) {
            (ArrowType::Boolean, values) => bitmap(&values, |value| value[0] != 0).into(),
            (ArrowType::Date32, values) => {
                Vec::from_iter(values.iter().map(|&[a, b, c, d, ..]| [a, b, c, d])).into_flattened().into()
            }
            (ArrowType::Float64, values) if self.types().iter().copied().any(is_integer) => {
                let promote = |(&value, &cell_type)| match is_integer(cell_type) {
                    true => (i64::from_le_bytes(value) as f64).to_le_bytes(),
                    false => value,
                };
                Vec::from_iter(values.iter().zip(self.types()).map(promote)).into_flattened().into()
            }
            (_, Cow::Borrowed(values)) => values.as_flattened().into(),
            (_, Cow::Owned(values)) => values.into_flattened().into(),
        }
    }

    /// The column as text. Its dictionary holds just what its rows use.
    pub(super) fn text(&self) -> Result<ArrowText<'a>> {
        let to_bytes =
            |indices: &[u32]| Vec::from_iter(indices.iter().map(|at| at.to_le_bytes())).into_flattened();
        if self.range.len() == self.indices.len() {
            let (offsets, bytes) = (self.offsets.as_flattened().into(), self.bytes.into());
            return Ok(ArrowText { indices: to_bytes(self.indices), offsets, bytes });
        }
        let (mut dictionary, mut lexical) = (DictionaryBuilder::new(self.range.len()), Vec::new());
        let index = |row: usize| match self.ids.get(row) {
            _ if self.types[row] == 0 => Ok(0),
            Some(&id) => {
                lexical.clear();
                let id = Id(u64::from_le_bytes(id));
                InlineForm::of(id).expect("the column is inline").write_lexical(id.payload(), &mut lexical);
                dictionary.index(&lexical)
            }
            None => dictionary.index(entry(self.offsets, self.bytes, self.indices[row])),
        };
        let indices = to_bytes(&self.range.clone().map(index).collect::<Result<Vec<_>>>()?);
        Ok(ArrowText {
            indices,
            offsets: dictionary.offsets.into_flattened().into(),
            bytes: dictionary.bytes.into(),
        })
    }
}

/// A bit for each of `cells`, from the lowest bit of the first byte.
pub(super) fn bitmap<T>(cells: &[T], is_set: impl Fn(&T) -> bool) -> Vec<u8> {
    let byte = |cells: &[T]| cells.iter().rev().fold(0, |byte, cell| byte << 1 | u8::from(is_set(cell)));
    cells.chunks(8).map(byte).collect()
}

/// The distinct strings of a column. Two terms may have one string, and pandas refuses a dictionary that repeats it.
struct DictionaryBuilder {
    offsets: Vec<[u8; 4]>,
    bytes: Vec<u8>,
    table: HashTable<u32>,
}

impl DictionaryBuilder {
    fn new(capacity: usize) -> Self {
        Self { offsets: vec![[0; 4]], bytes: Vec::new(), table: HashTable::with_capacity(capacity) }
    }

    /// The position of `text`, which is added if it is new.
    fn index(&mut self, text: &[u8]) -> Result<u32> {
        let (Self { offsets, bytes, table }, hash) = (self, xxh3_64(text));
        if let Some(&index) = table.find(hash, |&index| entry(offsets, bytes, index) == text) {
            return Ok(index);
        }
        let end = i32::try_from(bytes.len() + text.len()).map_err(|_| {
            Error::limit("a batch has over 2 GiB of text in one column, which Arrow cannot hold")
                .with_help("use tsv")
        })?;
        let index = table.len() as u32;
        bytes.extend_from_slice(text);
        offsets.push(end.to_le_bytes());
        table.insert_unique(hash, index, |&index| xxh3_64(entry(offsets, bytes, index)));
        Ok(index)
    }
}

fn entry<'a>(offsets: &[[u8; 4]], bytes: &'a [u8], index: u32) -> &'a [u8] {
    let offset = |at: u32| u32::from_le_bytes(offsets[at as usize]) as usize;
    &bytes[offset(index)..offset(index + 1)]
}
