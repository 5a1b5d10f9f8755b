//! The labels of a table's pairs: their named graphs, and their predicates where a table has several.
//!
//! A pair with its labels is a *statement*. Statements are numbered in the order of each of the table's two indexes, so
//! a match finds its labels by its position, with no search. A label that all statements share takes no space.

use std::io;

use hashbrown::HashMap;

use super::{EncodedQuad, Run, Side, Table};
use crate::sys::binary::{Decoder, Encoder};
use crate::sys::bit_packed::{PackedArray, bits_for};
use crate::sys::{parallel_sort, partition_point};
use crate::term::Id;

/// A kind of label, by its position in an [`EncodedQuad`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Label {
    Predicate = 1,
    Graph = 3,
}

impl Label {
    pub(crate) const ALL: [Self; 2] = [Self::Predicate, Self::Graph];
}

pub(crate) struct Labels {
    len: usize,
    /// For each index, the first statement of each pair, and the end of the last. `None` if each pair has just one.
    starts: Option<[PackedArray; 2]>,
    predicates: LabelColumn,
    graphs: LabelColumn,
}

/// One label of each statement. A kind of label that a table does not have is unbound throughout.
#[derive(Default)]
pub(crate) struct LabelColumn {
    /// The distinct labels, sorted. If there is only one, the other fields are empty.
    distinct: Vec<Id>,
    /// The rank of each statement's label, in the order of each index.
    ranks: [PackedArray; 2],
    /// The statements in the order of their labels, by their numbers in the index by subject.
    by_label: PackedArray,
    /// The start of each label's run in `by_label`, and the end of the last.
    starts: PackedArray,
}

fn packed(largest: usize, len: usize, values: impl Iterator<Item = u32>) -> PackedArray {
    PackedArray::new(bits_for(largest as u64), len, values.map(u64::from))
}

/// The running sums of `counts`, from zero to their total.
fn running_sums(counts: impl Iterator<Item = u32>) -> impl Iterator<Item = u32> {
    [0].into_iter().chain(counts).scan(0, |sum, count| {
        *sum += count;
        Some(*sum)
    })
}

impl Labels {
    /// The labels of `rows`, which may repeat. `pairs` must have exactly their subjects and objects.
    pub(super) fn new(
        pairs: &Table,
        rows: impl Iterator<Item = EncodedQuad> + Clone,
        threads: usize,
    ) -> Self {
        let [predicates, graphs] =
            Label::ALL.map(|label| ranked(rows.clone().map(|row| row[label as usize])));
        if predicates.len() == 1 && graphs.len() == 1 {
            let [predicates, graphs] = [predicates, graphs]
                .map(|only| LabelColumn { distinct: only.into_keys().collect(), ..LabelColumn::default() });
            return Self { len: pairs.len(), starts: None, predicates, graphs };
        }
        let index = pairs.index(Side::Subject);
        let position = |subject, object| index.find(index.run(subject), object).expect("the pair is there");
        let mut statements = Vec::from_iter(rows.map(|[subject, predicate, object, graph]| {
            [position(subject, object), graphs[&graph], predicates[&predicate]]
        }));
        parallel_sort(&mut statements, threads);
        statements.dedup();

        let len = statements.len();
        let counts = statements.chunk_by(|a, b| a[0] == b[0]).map(|same| same.len() as u32);
        let starts = packed(len, pairs.len() + 1, running_sums(counts));
        let mut by_object = Vec::with_capacity(pairs.len());
        pairs.index(Side::Object).for_each(|object, subject| by_object.push(position(subject, object)));
        let of_pair =
            |&pair: &u32| starts.get(pair as usize) as usize..starts.get(pair as usize + 1) as usize;
        let column = |ranks, at: usize| {
            let in_object_order = by_object.iter().flat_map(of_pair).map(|number| statements[number][at]);
            LabelColumn::new(ranks, statements.iter().map(|statement| statement[at]), in_object_order)
        };
        let (predicates, graphs) = (column(predicates, 2), column(graphs, 1));
        let counts = by_object.iter().map(|pair| of_pair(pair).len() as u32);
        let object_starts = (len > pairs.len()).then(|| packed(len, pairs.len() + 1, running_sums(counts)));
        Self { len, starts: object_starts.map(|of_objects| [starts, of_objects]), predicates, graphs }
    }

    pub(super) fn write(&self, out: &mut Encoder) {
        out.size(self.len);
        out.number(self.starts.is_some().into());
        self.starts.iter().flatten().for_each(|starts| starts.write(out));
        for column in [&self.predicates, &self.graphs] {
            out.words(&Vec::from_iter(column.distinct.iter().map(|label| label.0)));
            column.arrays().for_each(|array| array.write(out));
        }
    }

    pub(super) fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        let both = |input: &mut Decoder<'_>| {
            Ok::<_, io::Error>([PackedArray::read(input)?, PackedArray::read(input)?])
        };
        let column = |input: &mut Decoder<'_>| {
            let distinct = input.words()?.into_iter().map(Id).collect();
            let (ranks, [by_label, starts]) = (both(input)?, both(input)?);
            Ok::<_, io::Error>(LabelColumn { distinct, ranks, by_label, starts })
        };
        let (len, starts) = (input.size()?, (input.number()? != 0).then(|| both(input)).transpose()?);
        Ok(Self { len, starts, predicates: column(input)?, graphs: column(input)? })
    }

    /// The number of statements.
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn bytes(&self) -> usize {
        let columns = [&self.predicates, &self.graphs];
        let arrays = columns.into_iter().flat_map(LabelColumn::arrays).chain(self.starts.iter().flatten());
        let distinct = columns.map(|column| size_of_val(&column.distinct[..]));
        arrays.map(PackedArray::bytes).chain(distinct).sum()
    }

    #[inline]
    pub(crate) fn column(&self, label: Label) -> &LabelColumn {
        if label == Label::Predicate { &self.predicates } else { &self.graphs }
    }

    /// Whether some pair has several statements.
    pub(crate) fn repeats_pairs(&self) -> bool {
        self.starts.is_some()
    }

    /// The statements of the `pairs` at some positions in the index of `side`.
    #[inline]
    pub(crate) fn statements(&self, side: Side, pairs: Run) -> Run {
        let Some(starts) = &self.starts else { return pairs };
        let start = |pair: u32| starts[side as usize].get(pair as usize) as u32;
        Run { start: start(pairs.start), end: start(pairs.end) }
    }

    /// Those of one pair's `statements` that are in `graph`.
    #[inline]
    pub(crate) fn in_graph(&self, side: Side, statements: Run, graph: Id) -> Run {
        let (all, of) =
            (statements.start as usize..statements.end as usize, |at| self.graphs.get(side, at as u32));
        let start = partition_point(all.clone(), |at| of(at) < graph);
        Run { start: start as u32, end: partition_point(start..all.end, |at| of(at) == graph) as u32 }
    }

    /// The position of a statement's pair, both in the index by subject.
    #[inline]
    pub(crate) fn pair_of(&self, statement: u32) -> u32 {
        let Some([starts, _]) = &self.starts else { return statement };
        starts.lower_bound(0, starts.len(), u64::from(statement) + 1) as u32 - 1
    }
}

/// The distinct `labels`, each with its rank among them.
fn ranked(labels: impl Iterator<Item = Id>) -> HashMap<Id, u32> {
    let (mut ranks, mut last) = (HashMap::new(), None);
    ranks.extend(labels.filter(|&label| last.replace(label) != Some(label)).map(|label| (label, 0)));
    let mut sorted = Vec::from_iter(ranks.iter_mut());
    sorted.sort_unstable_by_key(|(label, _)| **label);
    sorted.into_iter().zip(0..).for_each(|((_, own), rank)| *own = rank);
    ranks
}

impl LabelColumn {
    fn new(
        ranks: HashMap<Id, u32>,
        by_subject: impl ExactSizeIterator<Item = u32> + Clone,
        by_object: impl Iterator<Item = u32>,
    ) -> Self {
        let (mut distinct, len) = (Vec::from_iter(ranks.into_keys()), by_subject.len());
        distinct.sort_unstable();
        if distinct.len() == 1 {
            return Self { distinct, ..Self::default() };
        }
        let (mut counts, mut by_label) = (vec![0; distinct.len()], vec![0; len]);
        by_subject.clone().for_each(|rank| counts[rank as usize] += 1);
        let mut next = Vec::from_iter(running_sums(counts.into_iter()));
        let starts = packed(len, next.len(), next.iter().copied());
        for (rank, statement) in by_subject.clone().zip(0..) {
            by_label[next[rank as usize] as usize] = statement;
            next[rank as usize] += 1;
        }
        let ranks = [packed(distinct.len() - 1, len, by_subject), packed(distinct.len() - 1, len, by_object)];
        Self { distinct, ranks, by_label: packed(len, len, by_label.into_iter()), starts }
    }

    fn arrays(&self) -> impl Iterator<Item = &PackedArray> {
        self.ranks.iter().chain([&self.by_label, &self.starts])
    }

    pub(crate) fn distinct(&self) -> &[Id] {
        &self.distinct
    }

    /// The label that all statements have, if they have the same.
    #[inline]
    pub(crate) fn only(&self) -> Option<Id> {
        if let [only] = self.distinct[..] { Some(only) } else { None }
    }

    /// The label of the `statement` with this number in the index of `side`.
    #[inline]
    pub(crate) fn get(&self, side: Side, statement: u32) -> Id {
        self.only()
            .unwrap_or_else(|| self.distinct[self.ranks[side as usize].get(statement as usize) as usize])
    }

    /// The labels of many `statements`. The column must have several labels.
    pub(crate) fn read_all(&self, side: Side, statements: &[u32]) -> Vec<Id> {
        let ranks = &self.ranks[side as usize];
        statements.iter().map(|&statement| self.distinct[ranks.get(statement as usize) as usize]).collect()
    }

    /// The places of the statements with `label`, for [`Self::statement_at`]. The column must have several labels.
    pub(crate) fn run(&self, label: Id) -> Run {
        let start = |rank| self.starts.get(rank) as u32;
        let run = |rank| Run { start: start(rank), end: start(rank + 1) };
        self.distinct.binary_search(&label).map(run).unwrap_or_default()
    }

    /// The number, in the index by subject, of the statement at a `place` in the order of labels.
    #[inline]
    pub(crate) fn statement_at(&self, place: u32) -> u32 {
        self.by_label.get(place as usize) as u32
    }
}
