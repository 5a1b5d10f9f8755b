//! Property tests of values and functions, on seeded random terms that concentrate on edge cases.

use std::cmp::Ordering;

use fastrand::Rng;
use oxrdf::{LiteralRef, NamedNodeRef, Term};

use super::{run, text_of};
use crate::expr::value::compare;
use crate::expr::value::decimal::ExactDecimal;
use crate::expr::value::number::Number;
use crate::expr::{Expr, Function, Value, text_order_key};
use crate::term::Datatype;
use crate::term::inline::tests::pick;
use crate::term::text;

fn lexical(rng: &mut Rng, datatype: Datatype) -> String {
    const SIGN: &str = "||-|+";
    const WHOLE: &str = "0|0|1|01|2|127|128|16777217|9007199254740992|9007199254740993|576460752303423488|\
        9223372036854775807|9223372036854775808|100000000000000000000000|100000000000000000000001";
    const FRACTION: &str = "||.0|.1|.5|.10000000000000001|.999999999999999999|.0000000000000000000001";
    const YEAR: &str = "2000|2000|2000|1999|0000|-0001|3000000000000|-3000000000000|5391559471919|\
        -5391559471918|9223372036854775807|-9223372036854775807";
    const TIME: &str = "00:00:00|10:00:00|23:59:59.999|24:00:00";
    const ZONE: &str = "||Z|+00:00|+14:00|-14:00|-05:30";
    const COUNT: &str = "0|1|12|30|9223372036854775807|9223372036854775808|170141183460469231731";
    match datatype {
        Datatype::String => (0..rng.usize(..5))
            .map(|_| pick(rng, &["a|a|b|i|q|x|é|😀|\0|\n|\"|\\|$|1|(|)|[|]|-|^|*|.| |a:|/|{|p"]))
            .collect(),
        Datatype::Boolean => pick(rng, &["true|false|0|1"]),
        _ if datatype.is_numeric() && rng.u8(..20) == 0 => {
            pick(rng, &[SIGN, &format!("INF|NaN|1{0}|2{0}|0.{0}1|0.{0}2", "0".repeat(400))])
        }
        Datatype::Decimal => pick(rng, &[SIGN, WHOLE, FRACTION]),
        Datatype::Float | Datatype::Double => pick(rng, &[SIGN, WHOLE, FRACTION, "|||e0|E-1|e300|e-320"]),
        _ if datatype.is_numeric() => pick(rng, &[SIGN, WHOLE]),
        _ if datatype.is_duration() => pick(rng, &["P|-P|PT|P1Y|-P1DT", COUNT, "Y|M|D|H|S|.5S"]),
        Datatype::Time => pick(rng, &[TIME, ZONE]),
        Datatype::Date => pick(rng, &[YEAR, "-01-01|-01-02|-02-29|-12-31", ZONE]),
        Datatype::GYear | Datatype::GYearMonth => pick(rng, &[YEAR, "|-01|-12", ZONE]),
        Datatype::GMonth | Datatype::GMonthDay | Datatype::GDay => {
            pick(rng, &["--|--02-|---", "01|12|29", ZONE])
        }
        _ => pick(rng, &[YEAR, "-01-01T|-01-02T|-03-30T|-10-03T|-12-31T", TIME, ZONE]),
    }
}

fn datatype(rng: &mut Rng) -> Datatype {
    use Datatype::{DateTime, Decimal, Double, Float, Integer, String};
    let usual = &[String, String, Integer, Decimal, Float, Double, DateTime];
    let choices = if rng.u8(..3) == 0 { Datatype::ALL } else { usual };
    choices[rng.usize(..choices.len())]
}

pub(super) fn term(rng: &mut Rng) -> String {
    if rng.u8(..10) == 0 {
        return pick(rng, &[r#"<a:>|<a:a>|<http://a/b>|_:a|_:ab|""@en|"a"@en|"a"@en-gb|"b"@en|"a"^^<a:a>"#]);
    }
    let written = datatype(rng);
    let claimed = if rng.u8(..20) == 0 { datatype(rng) } else { written };
    text::of(
        LiteralRef::new_typed_literal(&lexical(rng, written), NamedNodeRef::new_unchecked(claimed.iri()))
            .into(),
    )
}

fn expression(rng: &mut Rng, depth: usize) -> Expr {
    let function = match rng.u8(..5) {
        0 => Function::Cast(datatype(rng)),
        _ => *rng.choice(Function::ALL).unwrap(),
    };
    let arguments = (0..rng.choice([0, 1, 1, 1, 2, 2, 2, 3, 4]).unwrap()).map(|_| {
        if depth > 0 && rng.u8(..5) == 0 { expression(rng, depth - 1) } else { Expr::Constant(term(rng)) }
    });
    Expr::Call(function, arguments.collect())
}

#[test]
fn order_keys_agree_with_less_and_are_prefix_free() {
    let mut rng = Rng::with_seed(1);
    let texts: Vec<_> = (0..1200).map(|_| term(&mut rng)).collect();
    let keyed: Vec<_> = (texts.iter())
        .map(|text| {
            let (value, mut key) = (Value::parse(text), Vec::new());
            value.order_key(&mut key);
            assert_ne!(key[0], 0);
            let mut of_text = Vec::new();
            text_order_key(text.as_bytes(), &mut of_text);
            assert_eq!(of_text, key, "{text}");
            assert_eq!(&text_of(&value), text);
            (value, key)
        })
        .collect();
    let rank = |value: &Value<'_>| (value.is_literal(), matches!(value, Value::Iri(_)));
    let rounds = |a: &Value<'_>, b: &Value<'_>| {
        let types = [a, b].map(|value| value.number().map(Number::datatype));
        types[0] != types[1] && types.iter().any(|of| matches!(of, Some(Datatype::Float | Datatype::Double)))
    };
    for (a, a_key) in &keyed {
        for (b, b_key) in &keyed {
            assert!(a_key == b_key || !a_key.starts_with(b_key), "{a:?} {b:?}");
            if rank(a) < rank(b) || compare::ordered(a, b, Ordering::is_lt) == Some(true) {
                assert!(a_key < b_key, "{a:?} {b:?}");
            }
            match compare::equal(a, b) {
                Some(true) if !rounds(a, b) => assert_eq!(a_key, b_key, "{a:?} {b:?}"),
                Some(false) if a.number().is_none() => assert_ne!(a_key, b_key, "{a:?} {b:?}"),
                _ => {}
            }
        }
    }
}

#[test]
fn any_call_gives_an_error_or_a_valid_canonical_term() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..200_000 {
        let expr = expression(&mut rng, 2);
        expr.show(&|_| String::new());
        if let Some(text) = run(&expr) {
            let term: Term = text.parse().unwrap_or_else(|error| panic!("{expr:?} gave {text}: {error}"));
            assert_eq!(text::of(term.as_ref()), text, "{expr:?}");
        }
    }
}

#[test]
fn any_date_or_duration_can_be_cast_and_taken_apart() {
    let mut rng = Rng::with_seed(6);
    let temporal: Vec<_> = Datatype::ALL.iter().copied().filter(|&of| of >= Datatype::DateTime).collect();
    let casts = Datatype::ALL.iter().copied().map(Function::Cast);
    let functions: Vec<_> = casts.chain(Function::ALL.iter().copied()).collect();
    for &datatype in temporal.iter().cycle().take(12_000) {
        let text = text_of(&Value::typed(lexical(&mut rng, datatype).into(), datatype.iri().into()));
        for &function in &functions {
            run(&Expr::Call(function, vec![Expr::Constant(text.clone())]));
        }
    }
}

#[test]
fn any_pattern_gives_an_error_or_a_result() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..10_000 {
        let string = |_| Expr::Constant(text_of(&Value::of_string(lexical(&mut rng, Datatype::String))));
        run(&Expr::Call(Function::Replace, (0..3).map(string).collect()));
    }
}

#[test]
fn a_sorted_list_agrees_with_a_scan() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..4000 {
        let mut arguments: Vec<_> = (0..rng.usize(1..80)).map(|_| term(&mut rng)).collect();
        // One unknown or ill-typed literal would turn most misses into errors, so half of the IN lists have none.
        if rng.bool() {
            arguments.retain(|text| !matches!(Value::parse(text), Value::Opaque(_)));
        }
        arguments.insert(0, term(&mut rng));
        // `run` also passes the list's members as variables, which makes IN scan them linearly.
        run(&Expr::Call(Function::In, arguments.into_iter().map(Expr::Constant).collect()));
    }
}

#[test]
fn small_numbers_behave_as_big_ones() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..20_000 {
        let texts = [(); 2].map(|()| lexical(&mut rng, Datatype::Decimal));
        let [Some(a), Some(b)] = texts.each_ref().map(|text| ExactDecimal::parse(text)) else { continue };
        let big = ExactDecimal::Big(a.big().into_owned().into());
        for operation in [ExactDecimal::add, ExactDecimal::multiply, ExactDecimal::divide] {
            let [small, big] = [&a, &big].map(|a| operation(a, &b).map(|result| result.to_string()));
            assert_eq!(small, big, "{texts:?}");
        }
        assert_eq!(a.compare(&b), big.compare(&b), "{texts:?}");
        assert_eq!(a.floor().to_string(), big.floor().to_string(), "{texts:?}");
        assert_eq!((a.to_f64(), a.to_f32()), (texts[0].parse().unwrap(), texts[0].parse().unwrap()));
    }
}
