//! The running total of SUM and AVG.
//!
//! A total is an ordinary number whose text reads back as the same value, so the partial totals of several
//! workers can travel as terms and be summed again.

use super::Value;
use super::value::decimal::ExactDecimal;
use super::value::number::Number;
use super::value::scalar::{POWERS, Scalar, common_form};
use crate::term::inline::InlineForm;
use crate::term::inline::number::NumberForm;
use crate::term::{Datatype, Id};

/// One total, of any size and type. It holds `None` after an expression error.
#[derive(Clone, Debug)]
pub(super) struct Sum(Option<Number>);

impl Default for Sum {
    fn default() -> Self {
        Self(Some(Number::Integer(0.into())))
    }
}

impl Sum {
    /// Adds `value` to the total. Anything but a number makes the total an error permanently.
    #[inline]
    pub(crate) fn add(&mut self, value: Option<&Value<'_>>) {
        self.0 =
            self.0.as_ref().zip(value.and_then(Value::number)).and_then(|(total, number)| total.add(number));
    }

    #[cfg(test)]
    pub(super) fn finish(&self) -> Option<Value<'static>> {
        self.0.clone().map(Value::from)
    }
}

/// The totals of many groups. Each type of number is summed apart, in machine words until they overflow. A column of
/// totals stays empty until its type occurs.
#[derive(Default)]
pub(crate) struct Sums {
    groups: usize,
    /// Each term of these fits into 64 bits, so they cannot overflow.
    integers: Vec<i128>,
    /// The digits and the scale.
    decimals: Vec<Option<(i128, u8)>>,
    doubles: Vec<Option<f64>>,
    others: Vec<Sum>,
}

/// `column`, with a total for each of `groups`.
#[inline]
fn grown<T: Clone + Default>(column: &mut Vec<T>, groups: usize) -> &mut [T] {
    if column.len() < groups {
        column.resize(groups, T::default());
    }
    column
}

impl Sums {
    pub(crate) fn grow(&mut self, groups: usize) {
        self.groups = groups;
    }

    pub(crate) fn bytes(&self) -> usize {
        let Self { integers, decimals, doubles, others, .. } = self;
        size_of_val(&integers[..])
            + size_of_val(&decimals[..])
            + size_of_val(&doubles[..])
            + size_of_val(&others[..])
    }

    /// Adds each of `ids` to the total of its group. Returns the rows that it leaves out, as they have an entry in a
    /// dictionary.
    pub(crate) fn add_column(&mut self, groups: &[u32], ids: &[Id]) -> Vec<u32> {
        let Some((InlineForm::Number(form), origin)) = common_form(ids) else {
            let mut left = Vec::new();
            for ((row, &group), &id) in (0..).zip(groups).zip(ids) {
                if id.has_entry() {
                    left.push(row)
                } else {
                    self.add_scalar(group as usize, Scalar::of_id(id))
                }
            }
            return left;
        };
        let rows =
            groups.iter().zip(ids).map(|(&group, id)| (group as usize, id.0.wrapping_sub(origin.0) as i64));
        match form {
            NumberForm::Exact { datatype, scale } if self.groups == 1 => {
                let (units, is_integer) =
                    (rows.map(|(_, units)| i128::from(units)).sum(), datatype != Datatype::Decimal);
                self.add_scalar(0, Some(Scalar::Exact { units, scale, is_integer }));
            }
            NumberForm::Exact { datatype: Datatype::Decimal, scale } => {
                rows.for_each(|(group, units)| self.add_decimal(group, units.into(), scale));
            }
            NumberForm::Exact { .. } => {
                let totals = grown(&mut self.integers, self.groups);
                rows.for_each(|(group, units)| totals[group] += i128::from(units));
            }
            _ if form.datatype() == Datatype::Double => {
                let totals = grown(&mut self.doubles, self.groups);
                rows.for_each(|(group, payload)| *totals[group].get_or_insert(0.0) += form.to_f64(payload));
            }
            _ => rows.for_each(|(group, payload)| {
                self.add_scalar(group, Some(Scalar::of_inline(InlineForm::Number(form), payload)));
            }),
        }
        Vec::new()
    }

    #[inline]
    fn add_scalar(&mut self, group: usize, scalar: Option<Scalar>) {
        match scalar {
            Some(Scalar::Exact { units, is_integer: true, .. }) => {
                grown(&mut self.integers, self.groups)[group] += units
            }
            Some(Scalar::Exact { units, scale, .. }) => self.add_decimal(group, units, scale),
            Some(Scalar::Floating { value, is_float: false }) => {
                *grown(&mut self.doubles, self.groups)[group].get_or_insert(0.0) += value;
            }
            _ => self.add_value(group, scalar.and_then(Scalar::to_number).map(Value::from).as_ref()),
        }
    }

    #[inline(always)]
    fn add_decimal(&mut self, group: usize, units: i128, scale: u8) {
        let (total, places) = grown(&mut self.decimals, self.groups)[group].get_or_insert((0, scale));
        if *places == scale
            && let Some(sum) = total.checked_add(units)
        {
            return *total = sum;
        }
        let most = scale.max(*places);
        let widen = |units: i128, from: u8| units.checked_mul(POWERS[usize::from(most - from)]);
        match widen(*total, *places).zip(widen(units, scale)).and_then(|(a, b)| a.checked_add(b)) {
            Some(sum) => (*total, *places) = (sum, most),
            None => {
                self.add_value(group, Some(&Number::Decimal(ExactDecimal::of_units(units, scale)).into()))
            }
        }
    }

    /// Adds `value` to a group's total. Anything but a number makes the total an error permanently.
    pub(crate) fn add_value(&mut self, group: usize, value: Option<&Value<'_>>) {
        grown(&mut self.others, self.groups)[group].add(value);
    }

    /// Adds `value` to a group's total as often as `times` says, which is at least once.
    pub(crate) fn add_multiple(&mut self, group: usize, value: Option<&Value<'_>>, times: i64) {
        if times == 1 {
            return self.add_value(group, value);
        }
        let product =
            value.and_then(Value::number).and_then(|number| number.multiply(&Number::Integer(times.into())));
        self.add_value(group, product.map(Value::from).as_ref());
    }

    /// As [`Self::add_multiple`], for an `id` that has no entry in a dictionary.
    #[inline]
    pub(crate) fn add_inline_multiple(&mut self, group: usize, id: Id, times: i64) {
        match Scalar::of_id(id) {
            Some(Scalar::Exact { units, scale, is_integer })
                if units.checked_mul(times.into()).is_some_and(|product| i64::try_from(product).is_ok()) =>
            {
                self.add_scalar(
                    group,
                    Some(Scalar::Exact { units: units * i128::from(times), scale, is_integer }),
                );
            }
            Some(Scalar::Floating { value, is_float: false }) => {
                self.add_scalar(
                    group,
                    Some(Scalar::Floating { value: value * times as f64, is_float: false }),
                );
            }
            other => {
                self.add_multiple(group, other.and_then(Scalar::to_number).map(Value::from).as_ref(), times)
            }
        }
    }

    /// The totals of `groups` as ids, if all are inline integers, as counts are.
    pub(crate) fn inline_integers(&self, groups: std::ops::Range<usize>) -> Option<Vec<Id>> {
        let are_integers = self.decimals.is_empty() && self.doubles.is_empty() && self.others.is_empty();
        let totals = self.integers.get(groups).filter(|_| are_integers)?;
        totals.iter().map(|&total| Id::integer(total.try_into().ok()?)).collect()
    }

    pub(crate) fn finish(&self, group: usize) -> Option<Value<'static>> {
        let integers =
            Scalar::Exact { units: *self.integers.get(group).unwrap_or(&0), scale: 0, is_integer: true };
        let decimals = self
            .decimals
            .get(group)
            .and_then(|total| total.map(|(units, scale)| Scalar::Exact { units, scale, is_integer: false }));
        let doubles = self
            .doubles
            .get(group)
            .and_then(|total| total.map(|value| Scalar::Floating { value, is_float: false }));
        let parts = [decimals, doubles].into_iter().flatten().map(Scalar::to_number);
        // The others come last, since a float among them would round an exact total that a double would not.
        let mut parts = parts.chain(self.others.get(group).map(|sum| sum.0.clone()));
        parts.try_fold(integers.to_number()?, |total, part| total.add(&part?)).map(Value::from)
    }
}
