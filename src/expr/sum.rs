//! The running total of SUM and AVG.
//!
//! A total is an ordinary number whose text reads back as the same value, so the partial totals of several
//! workers can travel as terms and be summed again.

use super::Value;
use super::value::decimal::ExactDecimal;
use super::value::number::Number;

/// The accumulator of SUM and AVG. It holds `None` after an expression error.
#[derive(Clone, Debug)]
pub(crate) struct Sum(Option<Number>);

impl Default for Sum {
    fn default() -> Self {
        Self(Some(Number::Integer(0.into())))
    }
}

impl Sum {
    /// Adds `value` to the total. Anything but a number makes the total an error permanently.
    #[inline]
    pub(crate) fn add(&mut self, value: Option<&Value<'_>>) {
        let number = value.and_then(Value::number);
        if let Some(Number::Integer(ExactDecimal::Small { units, .. })) = &mut self.0
            && let Some(total) =
                number.and_then(Number::as_i64).and_then(|integer| units.checked_add(integer))
        {
            *units = total;
        } else {
            self.0 = self.0.as_ref().zip(number).and_then(|(total, number)| total.add(number));
        }
    }

    pub(crate) fn finish(&self) -> Option<Value<'static>> {
        self.0.clone().map(Value::from)
    }
}
