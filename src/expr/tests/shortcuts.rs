//! Inline values, typed columns, column sums and text tests give what the general evaluator gives on the terms' texts.

use fastrand::Rng;
use hashbrown::HashMap;

use super::properties::term;
use super::{parse, text_of};
use crate::expr::sum::Sum;
use crate::expr::{
    ColumnEvaluator, Evaluator, Expr, Function, KeyRange, StoredScalars, Sums, TextTest, Value, Var,
    inline_order_key,
};
use crate::term::inline::tests::{lexical, literal, pick};
use crate::term::{Datatype, Dictionary, Id, Texts, inline};

const NUMBERS: &[Datatype] =
    &[Datatype::Integer, Datatype::Decimal, Datatype::Float, Datatype::Double, Datatype::Int];
const TIMES: &[Datatype] = {
    use Datatype::{Date, DateTime, DateTimeStamp, GYear, GYearMonth, Time};
    &[DateTime, DateTime, Date, Date, DateTimeStamp, GYear, GYearMonth, Time]
};

fn any_of(rng: &mut Rng, datatypes: &[Datatype]) -> String {
    let datatype = datatypes[rng.usize(..datatypes.len())];
    literal(&lexical(rng, datatype), datatype)
}

fn inline_of(rng: &mut Rng, datatypes: &[Datatype]) -> (Id, String) {
    std::iter::repeat_with(|| any_of(rng, datatypes))
        .find_map(|text| Some((inline::id_of(text.as_bytes())?, text)))
        .unwrap()
}

fn key_of(value: &Value<'_>) -> Vec<u8> {
    let mut key = Vec::new();
    value.order_key(&mut key);
    key
}

/// Terms with their ids. The empty text is unbound.
struct Terms(Dictionary, HashMap<Id, String>);

impl Terms {
    fn new() -> Self {
        Self(Dictionary::new(0), HashMap::new())
    }

    fn id(&mut self, text: &str) -> Id {
        let known = inline::id_of(text.as_bytes()).or(text.is_empty().then_some(Id::UNBOUND));
        let id = known.unwrap_or_else(|| self.0.intern(text.as_bytes()).unwrap());
        self.1.insert(id, text.into());
        id
    }

    fn value(&self, id: Id) -> Option<Value<'_>> {
        id.is_bound().then(|| Value::parse(&self.1[&id]))
    }

    /// A column of one form, of one datatype, of several, or of any terms.
    fn column(&mut self, rng: &mut Rng, datatypes: &[Datatype], len: usize) -> Vec<Id> {
        let (style, one) = (rng.u8(..6), [datatypes[rng.usize(..datatypes.len())]]);
        let pool = Vec::from_iter((0..40).map(|_| inline_of(rng, &one)));
        let alike = Vec::from_iter(pool.iter().filter(|term| pool[0].0.same_form().contains(&term.0)));
        let text = |rng: &mut Rng| match style {
            0..=2 => alike[rng.usize(..alike.len())].1.clone(),
            3 => any_of(rng, &one),
            4 => inline_of(rng, datatypes).1,
            _ => [String::new(), term(rng), any_of(rng, Datatype::ALL), any_of(rng, datatypes)]
                [rng.usize(..4)]
            .clone(),
        };
        (0..len).map(|_| self.id(&text(rng))).collect()
    }
}

#[test]
fn an_inline_id_has_the_value_and_the_order_of_its_text() {
    let (rng, mut all) = (&mut Rng::with_seed(1), Vec::new());
    for &datatypes in [NUMBERS, TIMES, Datatype::ALL].iter().cycle().take(40_000) {
        let (id, text) = inline_of(rng, datatypes);
        let (parsed, decoded, mut key) = (Value::parse(&text), Value::inline(id).unwrap(), Vec::new());
        inline_order_key(id, &mut key);
        assert!(!parsed.is_ill_typed() && parsed.to_inline() == Some(id), "{text}");
        assert_eq!(
            (text_of(&decoded), key_of(&decoded), &key),
            (text.clone(), key_of(&parsed), &key_of(&parsed))
        );
        match (&parsed, &decoded) {
            (Value::Number(a, _), Value::Number(b, _)) => assert_eq!(a.to_string(), b.to_string()),
            (Value::Temporal(a, _), Value::Temporal(b, _)) => assert_eq!(format!("{a:?}"), format!("{b:?}")),
            _ => assert_eq!(parsed.effective_boolean(), decoded.effective_boolean()),
        }
        all.push((id, key));
    }
    all.sort();
    assert!(all.windows(2).all(|pair| !pair[0].0.same_form().contains(&pair[1].0) || pair[0].1 <= pair[1].1));
}

fn expression(rng: &mut Rng, datatypes: &[Datatype], depth: usize) -> Expr {
    use Function::*;
    let casts = {
        use crate::term::Datatype::*;
        [Boolean, Integer, Decimal, Float, Double, DateTime, Date, GYear, GYearMonth].map(Cast)
    };
    let (functions, arity): (&[Function], _) = match rng.u8(..16) {
        _ if depth == 0 => {
            return match rng.u8(..12) {
                0 => Expr::Bound(Var(rng.u32(..2))),
                1 => Expr::Constant(term(rng)),
                2 | 3 => Expr::Constant(inline_of(rng, datatypes).1),
                _ => Expr::Variable(Var(rng.u32(..2))),
            };
        }
        0..=3 => (&[Equal, Less, LessOrEqual, Greater, GreaterOrEqual], 2),
        4..=10 if datatypes == TIMES && depth == 1 => (&[Year, Month, Day, Hours, Minutes, Seconds], 1),
        4..=8 => (&[Add, Subtract, Multiply, Divide], 2),
        9 | 10 => (&[Plus, Minus, Abs, Round, Ceil, Floor], 1),
        11 | 12 => (&casts, 1),
        13 => (&[Not, IsIri, IsBlank, IsLiteral, IsNumeric], 1),
        14 => (&[And, Or, Coalesce, SameTerm, In], 2),
        _ => (&[If], 3),
    };
    let function = functions[rng.usize(..functions.len())];
    let operand = |_| {
        let depth = rng.usize(..depth);
        expression(rng, datatypes, depth)
    };
    Expr::Call(function, (0..arity).map(operand).collect())
}

#[test]
fn the_column_evaluator_agrees_with_the_general_one() {
    let (rng, variables, mut values) = (&mut Rng::with_seed(2), [Var(0), Var(1)], 0);
    for &datatypes in [NUMBERS, NUMBERS, TIMES].iter().cycle().take(900) {
        let (mut terms, len, mut stored) =
            (Terms::new(), [1, 2, 24, 24][rng.usize(..4)], StoredScalars::default());
        let columns = variables.map(|_| terms.column(rng, datatypes, len));
        if rng.bool() {
            let entries = columns.iter().flatten().filter(|id| id.has_entry());
            entries.for_each(|&id| stored.insert(id, &terms.value(id).unwrap()));
        }
        for depth in (1..4).cycle().take(30) {
            let (expr, as_truth) = (expression(rng, datatypes, depth), rng.u8(..4) == 0);
            let Some(columnar) = ColumnEvaluator::new(&expr, &variables, &mut |text| terms.id(text)) else {
                continue;
            };
            let results = columnar.evaluate(&[&columns[0], &columns[1]], len, &stored, as_truth);
            let general = Evaluator::new(&expr, &variables);
            for row in (0..len).filter(|&row| !results.undecided.contains(&(row as u32))) {
                let operands = columns.each_ref().map(|column| terms.value(column[row]));
                let expected = general.evaluate(&operands.each_ref().map(Option::as_ref));
                let truth = expected.as_ref().and_then(Value::effective_boolean).map(Value::from);
                let expected =
                    (if as_truth { truth } else { expected }).map_or(String::new(), |value| text_of(&value));
                let context = format!("{expr:?} of {operands:?} is {expected}");
                assert_eq!(results.ids[row], terms.id(&expected), "{context}");
                values += usize::from(!expected.is_empty());
            }
        }
    }
    assert!(values > 100_000, "only {values} rows were decided");
}

#[test]
fn the_usual_filters_need_no_general_evaluator() {
    for (source, lexicals, datatype) in [
        ("?x * 3 - 0.5 > 1000 * 0.2e0", "1.5 12.50 -3 0.001", Datatype::Decimal),
        ("ROUND(?x * ?x) / 4", "1.5 2.0E0 1e-05 0.30000000000000004", Datatype::Double),
        (
            "IF(?x >= xsd:date('2001-01-01'), YEAR(?x), -1)",
            "2020-01-01T10:00:00Z 1999-01-01T10:00:00.5+02:00",
            Datatype::DateTime,
        ),
        ("xsd:integer(?x) = 2 || !isNumeric(?x)", "2 7", Datatype::Short),
    ] {
        let mut terms = Terms::new();
        let ids = Vec::from_iter(lexicals.split(' ').map(|lexical| terms.id(&literal(lexical, datatype))));
        let columnar = ColumnEvaluator::new(&parse(source), &[Var(0)], &mut |text| terms.id(text)).unwrap();
        let results = columnar.evaluate(&[&ids], ids.len(), &StoredScalars::default(), false);
        assert!(results.undecided.is_empty() && results.ids.iter().all(|id| id.is_bound()), "{source}");
    }
}

#[test]
fn sums_of_columns_agree_with_a_running_total() {
    let rng = &mut Rng::with_seed(3);
    for round in 0..600 {
        let (mut terms, mut sums, mut expected) = (Terms::new(), Sums::default(), vec![Sum::default(); 3]);
        sums.grow(expected.len());
        // A floating-point sum depends on its order, so its columns are all of one datatype.
        let datatypes = [&NUMBERS[..2], &NUMBERS[..2], &NUMBERS[2..3], &NUMBERS[3..4]][round % 4];
        for _ in 0..3 {
            let mut ids = terms.column(rng, datatypes, 8);
            ids.retain(|&id| {
                match terms.value(id).as_ref().and_then(Value::number).map(|number| number.datatype()) {
                    Some(datatype) => {
                        datatypes.contains(&datatype) && (datatypes.len() > 1 || !id.has_entry())
                    }
                    None => round % 5 == 0,
                }
            });
            let groups = Vec::from_iter(ids.iter().map(|_| rng.u32(..3)));
            for row in sums.add_column(&groups, &ids) {
                sums.add_value(groups[row as usize] as usize, terms.value(ids[row as usize]).as_ref());
            }
            groups
                .iter()
                .zip(&ids)
                .for_each(|(&group, &id)| expected[group as usize].add(terms.value(id).as_ref()));
        }
        for (group, expected) in expected.iter().enumerate() {
            assert_eq!(sums.finish(group).as_ref().map(text_of), expected.finish().as_ref().map(text_of));
        }
    }
}

#[test]
fn a_decimal_sum_goes_on_past_128_bits() {
    let ids = ["18014398509481983", "0.000000000000000001"]
        .map(|text| inline::parse(text.as_bytes(), Datatype::Decimal));
    let mut sums = Sums::default();
    sums.grow(1);
    for _ in 0..100_000 {
        assert!(sums.add_column(&[0, 0], &ids.map(Option::unwrap)).is_empty());
    }
    let expected = literal("1801439850948198300000.0000000000001", Datatype::Decimal);
    assert_eq!(text_of(&sums.finish(0).unwrap()), expected);
}

#[test]
fn the_ids_of_one_form_that_pass_comparisons_are_consecutive_and_in_range() {
    let rng = &mut Rng::with_seed(4);
    for datatypes in [NUMBERS, TIMES] {
        let mut ids = Vec::from_iter((0..1500).map(|_| inline_of(rng, datatypes).0));
        ids.sort_unstable();
        let values = Vec::from_iter(ids.iter().map(|&id| Value::inline(id)));
        for _ in 0..300 {
            use Function::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
            let function = [Equal, Less, LessOrEqual, Greater, GreaterOrEqual][rng.usize(..5)];
            let filter =
                Expr::Call(function, vec![Expr::Variable(Var(0)), Expr::Constant(any_of(rng, datatypes))]);
            let (evaluator, mut range, mut start) = (Evaluator::new(&filter, &[Var(0)]), KeyRange::all(), 0);
            range.narrow(&filter, Var(0));
            let passes = |at: &usize| {
                evaluator.evaluate(&[values[*at].as_ref()]).and_then(|truth| truth.effective_boolean())
                    == Some(true)
            };
            for alike in ids
                .chunk_by(|a, b| a.same_form().contains(b))
                .filter(|_| KeyRange::is_interval(&filter, Var(0)))
            {
                let (all, within) =
                    (start..start + alike.len(), range.within(start..start + alike.len(), |at| ids[at]));
                let passing = Vec::from_iter(all.clone().filter(passes));
                assert!(passing.windows(2).all(|pair| pair[0] + 1 == pair[1]), "{filter:?}");
                assert!(passing.iter().all(|at| within.contains(at)), "{filter:?}");
                start = all.end;
            }
        }
    }
}

#[test]
fn what_the_bytes_decide_is_what_the_value_gives() {
    let (rng, mut texts) = (&mut Rng::with_seed(5), Texts::default());
    for _ in 0..3000 {
        let string: String =
            (0..rng.usize(..4)).map(|_| pick(rng, &["f|r|F|R|k|s|i|é|\u{212A}|ß|İ|ﬀ|Σ|\\n|\\\""])).collect();
        let text = match rng.u8(..8) {
            0 => pick(rng, &["<a:fr>|<a:b>|_:fr|_:b|"]),
            _ => format!("\"{string}\"{}", pick(rng, &["|||@fr|^^<a:fr>"])),
        };
        texts.push(text.as_bytes());
    }
    for source in [
        "CONTAINS(?x, 'fr')",
        "STRSTARTS(STR(?x), 'a:')",
        "STRENDS(LCASE(?x), 'k')",
        "CONTAINS(LCASE(STR(?x)), 'fi')",
        "CONTAINS(UCASE(?x), 'SS')",
        "CONTAINS(UCASE(?x), 'FF')",
        "?x < 'k'",
    ] {
        let (evaluator, test) =
            (Evaluator::new(&parse(source), &[Var(0)]), TextTest::new(&parse(source)).unwrap());
        let decided = test.decide(&texts);
        assert!(decided.iter().flatten().count() > 500, "{source}");
        for (at, truth) in decided.into_iter().enumerate().filter(|(_, truth)| truth.is_some()) {
            let value = Value::parse(texts.get_str(at));
            let evaluated = evaluator.evaluate(&[Some(&value)]).and_then(|result| result.effective_boolean());
            assert_eq!(evaluated, truth, "{source} of {value:?}");
        }
    }
    for text in (0..texts.len()).map(|at| texts.get_str(at)) {
        use crate::expr::functions::strings::{lower_case, upper_case};
        assert_eq!((lower_case(text), upper_case(text)), (text.to_lowercase(), text.to_uppercase()));
    }
}
