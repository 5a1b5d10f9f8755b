//! The distinct terms of some columns, with the texts of those that are in a dictionary.

use std::cell::OnceCell;

use crate::error::Result;
use crate::exec::Batch;
use crate::exec::batch::row_set::number_terms;
use crate::exec::batch::rows_where;
use crate::exec::context::QueryContext;
use crate::expr::{Value, inline_order_key, text_order_key};
use crate::sparql::Var;
use crate::term::{Id, Texts};

pub(crate) struct FetchedTerms {
    ids: Vec<Id>,
    texts: Texts,
    /// For each term that has a dictionary entry, the position of its text.
    positions: Vec<u32>,
    /// For each column and row, the number of the cell's term, which is its position in `ids`.
    pub(crate) columns: Vec<Vec<u32>>,
}

/// The values of fetched terms, each decoded when it is first read.
pub(crate) struct TermValues<'a> {
    terms: &'a FetchedTerms,
    values: Vec<OnceCell<Option<Value<'a>>>>,
}

impl FetchedTerms {
    pub(crate) async fn fetch(context: &QueryContext, batch: &Batch, variables: &[Var]) -> Result<Self> {
        let (ids, columns) = number_terms(batch, variables);
        let stored = rows_where(ids.len(), |at| ids[at].has_entry());
        let (texts, found) = match &stored[..] {
            [] => Default::default(),
            _ => context.fetch_texts(&Vec::from_iter(stored.iter().map(|&at| ids[at as usize]))).await?,
        };
        let mut positions = vec![0; ids.len()];
        stored.into_iter().zip(found).for_each(|(at, position)| positions[at as usize] = position);
        Ok(Self { ids, texts, positions, columns })
    }

    fn parse(&self, term: usize) -> Option<Value<'_>> {
        self.ids[term].has_entry().then(|| Value::parse(self.texts.get_str(self.positions[term] as usize)))
    }

    pub(crate) fn values(&self) -> TermValues<'_> {
        TermValues { terms: self, values: self.ids.iter().map(|_| OnceCell::new()).collect() }
    }

    /// Each term's sort key: bytes whose order is that of ORDER BY.
    pub(crate) fn order_keys(&self) -> Texts {
        let mut keys = Texts::with_capacity(self.ids.len(), self.texts.total_bytes() + 18 * self.ids.len());
        for (term, &id) in self.ids.iter().enumerate() {
            keys.push_with(|out| match id.has_entry() {
                true => text_order_key(self.texts.get(self.positions[term] as usize), out),
                false => inline_order_key(id, out),
            });
        }
        keys
    }
}

impl<'a> TermValues<'a> {
    /// The value of the term with this number; `None` for the unbound id.
    #[inline]
    pub(crate) fn get(&self, term: u32) -> Option<&Value<'a>> {
        let (terms, term) = (self.terms, term as usize);
        self.values[term]
            .get_or_init(|| terms.parse(term).or_else(|| Value::inline(terms.ids[term])))
            .as_ref()
    }

    /// The terms that are in a dictionary, with their values.
    pub(super) fn stored(&self) -> impl Iterator<Item = (Id, &Value<'a>)> {
        let stored = self.terms.ids.iter().zip(0..).filter(|(id, _)| id.has_entry());
        stored.filter_map(|(&id, term)| Some((id, self.get(term)?)))
    }
}
