//! Every inline form gives back its exact text, on seeded random literals that concentrate on edge values.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;

/// Concatenates one random `|`-separated alternative from each of `parts`.
pub(crate) fn pick(rng: &mut Rng, parts: &[&str]) -> String {
    parts.iter().map(|part| rng.choice(part.split('|').collect::<Vec<_>>()).unwrap()).collect()
}

/// A lexical form that is usually valid for `datatype`, and often at the limits of what is inline.
pub(crate) fn lexical(rng: &mut Rng, datatype: Datatype) -> String {
    const SIGN: &str = "||||-|-|+";
    const WHOLE: &str = "0|0|1|1|2|7|12|01|127|128|255|65536|16777217|8796093022207|8796093022208|9007199254740991|\
        9007199254740993|18014398509481983|18014398509481984|576460752303423487|576460752303423488|\
        9223372036854775807|9223372036854775808";
    const FRACTION: &str = "||.0|.5|.5|.50|.25|.001|.499999|.|.000000000000000001|.0000000000000000001";
    const EXPONENT: &str =
        "||||E0|E1|e0|e+05|e-05|E-1|e-0|e00|e001|E38|E39|E-46|e127|e128|e-128|E300|e+-1|e1.0";
    const YEAR: &str =
        "2000|2000|2024|2025|1999|1900|0000|0001|-0001|-0000|-0400|99999|-99999|100000|02000|200|2042|2043";
    const MONTH: &str = "-01|-01|-02|-03|-12|-12|-13|-00|-1";
    const DAY: &str = "-01|-01|-02|-28|-29|-30|-31|-00";
    const TIME: &str =
        "00:00:00|00:00:00|10:00:00|13:59:59|14:00:00|23:59:59|23:59:59|24:00:00|10:60:00|10:00:60";
    const PLACES: &str = "|||||.0|.5|.500|.999|.000001|.999999|.1234567|.";
    const ZONE: &str = "||||Z|Z|Z|+00:00|-00:00|+14:00|-14:00|+14:15|-05:30|+05:45|+00:20|z";
    match datatype {
        Datatype::Boolean => pick(rng, &["true|false|true|false|0|1|TRUE"]),
        Datatype::Float | Datatype::Double => {
            let double = match rng.u8(..8) {
                0 => f64::from_bits(rng.u64(..)),
                1 => f32::from_bits(rng.u32(..)).into(),
                2 => (rng.f64() - 0.5) * 10_f64.powi(rng.i32(-21..21)),
                3 => return pick(rng, &["INF|-INF|+INF|NaN|inf|0.0E0|-0.0E0|-0|-0.0|1.0E0|"]),
                _ => return pick(rng, &[SIGN, WHOLE, FRACTION, EXPONENT]),
            };
            let mut text = Vec::new();
            match rng.u8(..3) {
                0 => return double.to_string(),
                _ if datatype == Datatype::Float => number::write_canonical(double as f32, &mut text),
                _ => number::write_canonical(double, &mut text),
            }
            String::from_utf8(text).unwrap()
        }
        Datatype::Decimal => pick(rng, &[SIGN, WHOLE, FRACTION]),
        _ if datatype.is_numeric() => pick(rng, &[SIGN, WHOLE, "|||||||||.0"]),
        Datatype::Time => pick(rng, &[TIME, PLACES, ZONE]),
        Datatype::GYear => pick(rng, &[YEAR, ZONE]),
        Datatype::GYearMonth => pick(rng, &[YEAR, MONTH, ZONE]),
        Datatype::Date => pick(rng, &[YEAR, MONTH, DAY, ZONE]),
        _ => pick(rng, &[YEAR, MONTH, DAY, "T", TIME, PLACES, ZONE]),
    }
}

pub(crate) fn literal(lexical: &str, datatype: Datatype) -> String {
    match datatype {
        Datatype::String => format!("\"{lexical}\""),
        _ => format!("\"{lexical}\"^^<{}>", datatype.iri()),
    }
}

fn text_of(id: Id) -> String {
    let mut text = Vec::new();
    write(id, &mut text);
    String::from_utf8(text).unwrap()
}

#[test]
fn an_inline_id_gives_back_its_exact_text() {
    let (rng, mut kinds) = (&mut Rng::with_seed(1), BTreeMap::new());
    for &datatype in Datatype::ALL.iter().cycle().take(300_000) {
        let mut lexical = lexical(rng, datatype).into_bytes();
        if rng.u8(..4) == 0 && !lexical.is_empty() {
            let at = rng.usize(..lexical.len());
            lexical[at] = *rng.choice(b"0123456789-+.:eEZT ").unwrap();
        }
        let text = literal(str::from_utf8(&lexical).unwrap(), datatype);
        if let Some(id) = id_of(text.as_bytes()) {
            assert_eq!(text_of(id), text);
            assert!(id.is_literal() && !id.has_entry() && id.same_form().contains(&id));
            *kinds.entry(id.kind_and_form().0).or_insert(0) += 1;
        }
    }
    assert!(kinds.keys().copied().eq(4..=13) && kinds.values().all(|&count| count > 100), "{kinds:?}");
}

#[test]
fn the_forms_of_real_data_are_inline_and_odd_ones_are_not() {
    use Datatype::*;
    let cases = [
        (Integer, "0 -7 576460752303423487 -576460752303423488", "01 +1 -0 1.0 576460752303423488"),
        (Decimal, "12 1.5 1.50 -0.001 -102.75222", "+1.5 .5 1. -0.0 01.5"),
        (Double, "0.694946 1.5E3 1.5e3 1e-05 -0.0E0 INF 0.30000000000000004", "NaN +INF 1E300 .5"),
        (Float, "0.1 1.0E-45 3.4028235E38 -INF 16777217", "NaN 0.30000000000000004"),
        (Byte, "127 -128", "128 -129"),
        (PositiveInteger, "1", "0"),
        (
            DateTime,
            "2024-01-24T09:21:57.089Z 2018-10-09T11:36:44-05:00 2020-02-29T00:00:00.123456 -0044-03-15T12:00:00",
            "2021-02-29T00:00:00 2020-01-01T24:00:00 2020-01-01T00:00:00-00:00 1990-01-01T00:00:00.123456",
        ),
        (DateTimeStamp, "2020-01-01T00:00:00Z", "2020-01-01T00:00:00"),
        (Date, "0023-09-14 2000-02-29+05:45 0000-02-29", "1900-02-29 -0000-01-01"),
        (Time, "23:59:59.999999Z", "24:00:00"),
        (GYear, "-0132 2020 12020Z", "132 02020"),
        (GYearMonth, "0275-10 -0001-12", "2020-13"),
    ];
    for (datatype, inline, stored) in cases {
        for (all, is_inline) in [(inline, true), (stored, false)] {
            for lexical in all.split(' ') {
                assert_eq!(parse(lexical.as_bytes(), datatype).is_some(), is_inline, "{lexical}");
            }
        }
    }
}

/// Stores hold these ids. The last two doubles lie halfway between two shortest forms, of which the text must stay.
#[test]
fn ids_never_change() {
    use Datatype::*;
    for (lexical, datatype, id) in [
        ("-5", Integer, 0x47FF_FFFF_FFFF_FFFB),
        ("true", Boolean, 0x5000_0000_0000_0001),
        ("1.50", Decimal, 0x6140_0000_0000_0096),
        ("7", Int, 0x7140_0000_0000_0007),
        ("1.0E0", Float, 0x7040_0000_3F80_0000),
        ("0.25", Double, 0x80A0_0000_0000_0019),
        ("1.5e+03", Double, 0x9310_3800_0000_000F),
        ("1.0E0", Double, 0xAC00_0000_0000_0000),
        ("2025-01-01T00:00:01.5Z", DateTime, 0xC026_0000_0000_000F),
        ("2020", GYear, 0xD400_4000_0000_07E4),
        ("2.9802322387695313E-8", Double, 0xAA70_0000_0000_0000),
        ("0.000000029802322387695313", Double, 0xBA70_0000_0000_0000),
    ] {
        assert_eq!(parse(lexical.as_bytes(), datatype), Some(Id(id)), "{lexical}");
        assert_eq!(text_of(Id(id)), literal(lexical, datatype));
    }
}
