//! The range of order keys that can pass a filter, for range scans of value lists.
//!
//! The range is conservative: it may include terms that fail, but never excludes one that passes. Keys agree with `<`
//! wherever that is defined. Where it is not, as between a date with a time zone and a near one without, the filter
//! fails anyway.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::functions::regex::anchored_prefix;
use super::value::number::Number;
use super::{Expr, Function, Value, Var, inline_order_key};
use crate::sys::partition_point;
use crate::term::Id;

/// A range of order keys that includes both of its ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct KeyRange {
    pub(crate) low: Vec<u8>,
    pub(crate) high: Vec<u8>,
}

impl KeyRange {
    pub(crate) fn all() -> Self {
        Self { low: Vec::new(), high: vec![u8::MAX] }
    }

    /// Narrows the range to the order keys that `var` can have in a row that passes `filter`.
    pub(crate) fn narrow(&mut self, filter: &Expr, var: Var) {
        use Function::{And, Equal, Greater, GreaterOrEqual, Less, LessOrEqual, StrStarts};
        let Expr::Call(function, arguments) = filter else { return };
        let (constant, is_mirrored) = match &arguments[..] {
            [Expr::Variable(found), ..] if *function == Function::Regex && *found == var => {
                let Some(Ok(prefix)) =
                    anchored_prefix(arguments).map(|bytes| String::from_utf8(bytes.into()))
                else {
                    return;
                };
                (Value::of_string(prefix), false)
            }
            _ if *function == And => return arguments.iter().for_each(|operand| self.narrow(operand, var)),
            [Expr::Variable(found), Expr::Constant(text)] if *found == var => (Value::parse(text), false),
            [Expr::Constant(text), Expr::Variable(found)] if *found == var => (Value::parse(text), true),
            _ => return,
        };
        let Some(Self { mut low, mut high }) = Self::around(&constant) else { return };
        match (function, is_mirrored) {
            (Equal, _) => {}
            // An order key's first byte is its class: number, string or date. Different classes do not compare.
            (Less | LessOrEqual, false) | (Greater | GreaterOrEqual, true) => low.truncate(1),
            (Less | LessOrEqual, true) | (Greater | GreaterOrEqual, false) => high = vec![high[0] + 1],
            (StrStarts | Function::Regex, false) if constant.string().is_some() => {
                low.pop();
                high = [&low[..], &[u8::MAX]].concat();
            }
            _ => return,
        }
        self.low = low.max(std::mem::take(&mut self.low));
        self.high = high.min(std::mem::take(&mut self.high));
    }

    /// The part of `positions` that is in this range. `id_at` must give inline ids of one form, in order.
    pub(crate) fn within(&self, positions: Range<usize>, id_at: impl Fn(usize) -> Id) -> Range<usize> {
        let key = |position| {
            let mut key = Vec::new();
            inline_order_key(id_at(position), &mut key);
            key
        };
        let start = partition_point(positions.clone(), |position| key(position) < self.low);
        start..partition_point(start..positions.end, |position| key(position) <= self.high)
    }

    /// Whether `filter` only compares `var` with constant numbers and times. Among the inline ids of one form, those
    /// that pass such a filter are consecutive.
    pub(crate) fn is_interval(filter: &Expr, var: Var) -> bool {
        use Function::{And, Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        match filter {
            Expr::Call(And, operands) => operands.iter().all(|operand| Self::is_interval(operand, var)),
            Expr::Call(Equal | Less | LessOrEqual | Greater | GreaterOrEqual, operands) => {
                match &operands[..] {
                    [Expr::Variable(found), Expr::Constant(text)]
                    | [Expr::Constant(text), Expr::Variable(found)] => {
                        *found == var
                            && !text.is_empty()
                            && matches!(Value::parse(text), Value::Number(..) | Value::Temporal(..))
                    }
                    _ => false,
                }
            }
            _ => false,
        }
    }

    /// The range of order keys of all terms that may equal `value`. `None` for a class of value that has no range scan.
    fn around(value: &Value<'_>) -> Option<Self> {
        let key = |value: Value<'_>, dropped: usize| {
            let mut key = Vec::new();
            value.order_key(&mut key);
            key.truncate(key.len() - dropped);
            key
        };
        // Each bound drops its order key's last byte, which only breaks ties between nearly equal values.
        let [low, mut high] = match value {
            // Comparison with a float rounds an exact number to a float, so widen to the neighbouring floats.
            Value::Number(number, _) if !number.to_f64().is_nan() => {
                let float = number.to_f32();
                [float.next_down(), float.next_up()].map(|end| key(Number::Float(end).into(), 1))
            }
            Value::String(string, _) => [(); 2].map(|()| key(Value::String(string.clone(), None), 1)),
            Value::Temporal(..) => [(); 2].map(|()| key(value.borrowed(), 1)),
            _ => return None,
        };
        high.push(u8::MAX);
        Some(Self { low, high })
    }
}

#[cfg(test)]
mod tests {
    use super::super::Evaluator;
    use super::*;

    #[test]
    fn an_anchored_pattern_is_the_range_of_its_prefix() {
        let range = |function, constants: &[&str]| {
            let constants = constants.iter().map(|text| Expr::Constant(format!("{text:?}")));
            let mut range = KeyRange::all();
            range.narrow(
                &Expr::Call(function, [Expr::Variable(Var(0))].into_iter().chain(constants).collect()),
                Var(0),
            );
            range
        };
        for (pattern, prefix) in [("^ab", "ab"), ("^abc?", "ab"), (r"^é\.b.*z$", "é.b"), ("^a(b|c)", "a")] {
            assert_eq!(
                range(Function::Regex, &[pattern]),
                range(Function::StrStarts, &[prefix]),
                "{pattern}"
            );
        }
        for unanchored in
            [&["ab"][..], &["^a|b"], &["^a*"], &["^ab", "i"], &["^ab", "m"], &["^ab", "q"], &["^("]]
        {
            assert_eq!(range(Function::Regex, unanchored), KeyRange::all(), "{unanchored:?}");
        }
    }

    #[test]
    fn whatever_passes_a_comparison_is_in_its_range() {
        let typed = [
            (
                "integer",
                "0 1 01 -1 16777217 9007199254740993 -9007199254740993 1000000000000000000000000000000000000000001",
            ),
            ("decimal", "0.1 0.10000000149 1.0 -0.0 16777217.5 1.00000005960464477539062500001"),
            ("float", "0.1 1 1.0000001 16777216 -0 INF -INF NaN 3.4028235e38 1e-45"),
            ("double", "0.1 1e0 1e300 -1e300 1e-300 9007199254740992 INF -INF NaN x"),
            (
                "dateTime",
                "2020-01-01T00:00:00 2020-01-01T00:00:00Z 2020-01-01T05:00:00+05:00 2020-01-01T15:00:00Z",
            ),
            ("dateTime", "-0500-01-01T00:00:00 999999999-01-01T00:00:00Z"),
            ("date", "2020-01-01 2020-01-01Z 2020-01-02+14:00 2019-12-31-10:00"),
            ("time", "23:00:00-05:00 04:00:00Z 00:00:00 24:00:00"),
            ("boolean", "true 0"),
            ("duration", "P1M P31D"),
        ];
        let texts = typed.into_iter().flat_map(|(datatype, all)| {
            all.split(' ')
                .map(move |text| format!("\"{text}\"^^<http://www.w3.org/2001/XMLSchema#{datatype}>"))
        });
        let others =
            ["\"\"", "\"a\"", "\"a\"@en", "\"ab\"", "\"ab\"@en", "\"a\\u0000\"", "\"\u{10FFFF}\"", "<a:b>"];
        let texts: Vec<String> = texts.chain(others.map(String::from)).collect();
        let (var, mut left_out) = (Var(0), 0);
        use Function::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, StrStarts};
        for function in [Equal, Less, LessOrEqual, Greater, GreaterOrEqual, StrStarts] {
            for (constant, turn) in texts.iter().flat_map(|text| [(text, 0), (text, 1)]) {
                let mut arguments = vec![Expr::Variable(var), Expr::Constant(constant.clone())];
                arguments.rotate_left(turn);
                let (filter, mut range) = (Expr::Call(function, arguments), KeyRange::all());
                range.narrow(&filter, var);
                let evaluator = Evaluator::new(&filter, &[var]);
                for text in &texts {
                    let (value, mut key) = (Value::parse(text), Vec::new());
                    value.order_key(&mut key);
                    let truth =
                        evaluator.evaluate(&[Some(&value)]).and_then(|truth| truth.effective_boolean());
                    let is_within = range.low <= key && key <= range.high;
                    assert!(is_within || truth != Some(true), "{text} passes {filter:?}");
                    left_out += usize::from(!is_within);
                }
            }
        }
        assert!(left_out > 6 * texts.len() * texts.len());
    }
}
