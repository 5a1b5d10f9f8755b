//! Typed columns, their conversion from and to ids, and the marks on the rows that they cannot hold.
//!
//! A column has one value for each row, or else a single value that stands for all rows.

use std::borrow::Cow;

use super::{ColumnResults, StoredScalars};
use crate::expr::value::decimal::ExactDecimal;
use crate::expr::value::scalar::{LocalInstant, POWERS, Scalar, common_form};
use crate::sys::cpu_features::with_cpu_features;
use crate::term::inline::InlineForm;
use crate::term::inline::number::{self as inline_number, NumberForm};
use crate::term::{Datatype, Id};

pub(super) enum Column<'a> {
    /// Terms that are not decoded, and so keep their lexical forms.
    Terms(Cow<'a, [Id]>),
    Booleans(Vec<bool>),
    Exact(ExactColumn),
    Floating {
        values: Vec<f64>,
        is_float: bool,
    },
    Instants(InstantColumn),
}

/// Integers or decimals, each `units / 10^scale`.
pub(super) struct ExactColumn {
    pub(super) units: Vec<i128>,
    pub(super) scale: u8,
    pub(super) of: ExactType,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ExactType {
    Integer,
    Decimal,
    /// A decimal that is written without a point if it is whole, as the results of ROUND and SECONDS are.
    ShortDecimal,
}

/// Dates or times of one primitive datatype, of which all or none have a time zone.
pub(super) struct InstantColumn {
    pub(super) kind: Datatype,
    pub(super) has_zone: bool,
    /// The local times.
    pub(super) micros: Vec<i64>,
    /// The offsets of the time zones, or 0.
    pub(super) offset_minutes: Vec<i16>,
}

const UNDECIDED: u8 = 1;
const FAILED: u8 = 2;

/// For each row, whether the columns' values do not apply to it, and whether that is because an operand is an error.
pub(super) struct RowMarks(Vec<u8>);

impl RowMarks {
    pub(super) fn new(len: usize) -> Self {
        Self(vec![0; len])
    }

    /// Applies `apply` to a column. Where it gives `None`, the row is undecided.
    #[inline(always)]
    pub(super) fn map<A: Copy, T: Copy + Default>(
        &mut self,
        column: &[A],
        apply: impl Fn(A) -> Option<T>,
    ) -> Vec<T> {
        self.each(column.iter().copied(), apply)
    }

    /// Like [`Self::map`], for two columns.
    #[inline(always)]
    pub(super) fn zip<A: Copy, B: Copy, T: Copy + Default>(
        &mut self,
        left: &[A],
        right: &[B],
        apply: impl Fn(A, B) -> Option<T>,
    ) -> Vec<T> {
        match (left, right) {
            (_, &[b]) => self.each(left.iter().copied(), |a| apply(a, b)),
            (&[a], _) => self.each(right.iter().copied(), |b| apply(a, b)),
            _ => self.each(left.iter().copied().zip(right.iter().copied()), |(a, b)| apply(a, b)),
        }
    }

    #[inline(always)]
    fn each<A, T: Copy + Default>(
        &mut self,
        operands: impl ExactSizeIterator<Item = A>,
        apply: impl Fn(A) -> Option<T>,
    ) -> Vec<T> {
        let (mut results, mut has_all) = (vec![T::default(); operands.len()], true);
        for ((result, mark), operand) in results.iter_mut().zip(&mut self.0).zip(operands) {
            let applied = apply(operand);
            *mark |= u8::from(applied.is_none()) * UNDECIDED;
            has_all &= applied.is_some();
            *result = applied.unwrap_or_default();
        }
        if results.len() == 1 && !has_all {
            self.0.iter_mut().for_each(|mark| *mark |= UNDECIDED);
        }
        results
    }

    /// Marks the rows whose term is an error as an operand. A row that is undecided has no real term, and stays so.
    #[inline(always)]
    pub(super) fn fail_where(&mut self, ids: &[Id], fails: impl Fn(Id) -> bool) {
        let mark = |mark: &mut u8, id| *mark |= u8::from(*mark == 0 && fails(id)) * FAILED;
        match *ids {
            [only] if !fails(only) => {}
            [only] => self.0.iter_mut().for_each(|own| mark(own, only)),
            _ => self.0.iter_mut().zip(ids).for_each(|(own, &id)| mark(own, id)),
        }
    }

    /// The results of a round whose last column is `result`. If the expression `is_strict`, a failed row is an error.
    pub(super) fn finish(mut self, result: Option<Column<'_>>, is_strict: bool) -> ColumnResults {
        let ids = result.and_then(|column| column.into_ids(&mut self));
        let (all, mut ids) =
            (u8::from(ids.is_none()) * UNDECIDED, ids.map_or(vec![Id::UNBOUND], Cow::into_owned));
        ids.resize(self.0.len(), ids[0]);
        let mut undecided = Vec::new();
        if self.0.iter().fold(all, |any, mark| any | mark) != 0 {
            for ((row, mark), id) in (0..).zip(self.0).zip(&mut ids) {
                if is_strict && mark & FAILED != 0 {
                    *id = Id::UNBOUND;
                } else if mark | all != 0 {
                    undecided.push(row);
                }
            }
        }
        ColumnResults { ids, undecided }
    }
}

impl<'a> Column<'a> {
    /// Decodes `ids` as values of one type. A row that has no literal fails.
    pub(super) fn decode(ids: &[Id], stored: &StoredScalars, marks: &mut RowMarks) -> Option<Self> {
        let Some((form, origin)) = common_form(ids) else {
            marks.fail_where(ids, |id| !id.is_literal());
            if stored.is_empty() && ids.iter().all(|&id| id < Id::FIRST_INLINE) {
                return None;
            }
            let scalar = |&id: &Id| Scalar::of_id(id).or_else(|| stored.0.get(&id).copied());
            return Self::of_scalars(&Vec::from_iter(ids.iter().map(scalar)), marks);
        };
        let payloads = ids.iter().map(|id| id.0.wrapping_sub(origin.0) as i64);
        Some(match form {
            InlineForm::Boolean => Self::Booleans(payloads.map(|payload| payload != 0).collect()),
            InlineForm::Number(NumberForm::Exact { datatype, scale }) => {
                let of = if datatype == Datatype::Decimal { ExactType::Decimal } else { ExactType::Integer };
                Self::Exact(ExactColumn { units: payloads.map(i128::from).collect(), scale, of })
            }
            InlineForm::Number(form) => Self::Floating {
                values: payloads.map(|payload| form.to_f64(payload)).collect(),
                is_float: form.datatype() == Datatype::Float,
            },
            InlineForm::Temporal(form) => {
                let LocalInstant { kind, offset_minutes, .. } = LocalInstant::of_inline(form, 0);
                let micros = with_cpu_features(
                    #[inline(always)]
                    || payloads.map(|payload| form.local_micros(payload)).collect(),
                );
                let (has_zone, offset_minutes) =
                    (offset_minutes.is_some(), vec![offset_minutes.unwrap_or(0)]);
                Self::Instants(InstantColumn { kind, has_zone, micros, offset_minutes })
            }
        })
    }

    /// A column of the type of the first row that has a scalar and no mark. Rows of other types become undecided.
    pub(super) fn of_scalars(scalars: &[Option<Scalar>], marks: &mut RowMarks) -> Option<Self> {
        let mut unmarked = scalars.iter().zip(&marks.0).filter(|(_, mark)| scalars.len() == 1 || **mark == 0);
        Some(match unmarked.find_map(|(scalar, _)| *scalar)? {
            Scalar::Boolean(_) => Self::Booleans(marks.map(scalars, |scalar| match scalar? {
                Scalar::Boolean(boolean) => Some(boolean),
                _ => None,
            })),
            Scalar::Exact { is_integer: wanted, .. } => {
                let own = |scalar: Option<Scalar>| match scalar? {
                    Scalar::Exact { units, scale, is_integer } if is_integer == wanted => {
                        Some((units, scale))
                    }
                    _ => None,
                };
                let scale = scalars.iter().filter_map(|&scalar| Some(own(scalar)?.1)).max()?;
                let widen = |(units, from): (i128, u8)| units.checked_mul(POWERS[usize::from(scale - from)]);
                let of = if wanted { ExactType::Integer } else { ExactType::Decimal };
                Self::Exact(ExactColumn {
                    units: marks.map(scalars, |scalar| widen(own(scalar)?)),
                    scale,
                    of,
                })
            }
            Scalar::Floating { is_float: wanted, .. } => {
                let own = |scalar: Option<Scalar>| match scalar? {
                    Scalar::Floating { value, is_float } if is_float == wanted => Some(value),
                    _ => None,
                };
                Self::Floating { values: marks.map(scalars, own), is_float: wanted }
            }
            Scalar::Instant(LocalInstant { kind, offset_minutes, .. }) => {
                let has_zone = offset_minutes.is_some();
                let own = |scalar: Option<Scalar>| match scalar? {
                    Scalar::Instant(own) if own.kind == kind && own.offset_minutes.is_some() == has_zone => {
                        Some((own.micros, own.offset_minutes.unwrap_or(0)))
                    }
                    _ => None,
                };
                let (micros, offset_minutes) = marks.map(scalars, own).into_iter().unzip();
                Self::Instants(InstantColumn { kind, has_zone, micros, offset_minutes })
            }
        })
    }

    /// The ids of the values in canonical form. A row whose value is not inline becomes undecided.
    pub(super) fn into_ids(self, marks: &mut RowMarks) -> Option<Cow<'a, [Id]>> {
        Some(Cow::Owned(match self {
            Self::Terms(ids) => return Some(ids),
            Self::Booleans(truths) => truths.into_iter().map(Id::boolean).collect(),
            Self::Exact(ExactColumn { units, of: ExactType::Integer, .. }) => {
                marks.map(&units, |units| Id::integer(units.try_into().ok()?))
            }
            Self::Exact(ExactColumn { units, scale, of }) => marks.map(&units, |units| {
                let (units, scale) = match i64::try_from(units) {
                    Ok(units) => (units.into(), scale),
                    Err(_) => ExactDecimal::of_units(units, scale).to_units()?,
                };
                inline_number::of_decimal(
                    i64::try_from(units).ok()?,
                    scale,
                    u8::from(of == ExactType::Decimal),
                )
            }),
            Self::Floating { values, is_float: true } => {
                marks.map(&values, |value| inline_number::of_float(value as f32))
            }
            Self::Floating { values, is_float: false } => marks.map(&values, inline_number::of_double),
            Self::Instants(_) => return None,
        }))
    }
}
