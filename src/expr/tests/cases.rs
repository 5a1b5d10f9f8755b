//! Table-driven tests of expressions. Each line is `expression => term`, or `expression => error`.

use super::{parse, run, text_of};
use crate::expr::sum::Sum;
use crate::expr::{Expr, Function, Value, now};

fn term(source: &str) -> Option<String> {
    (source != "error").then(|| match parse(source) {
        Expr::Constant(text) => text,
        _ => panic!("{source} is no term"),
    })
}

fn check(table: &str) {
    let mut wrong = Vec::new();
    for line in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (source, expected) = line.rsplit_once(" => ").unwrap();
        let result = run(&parse(source));
        if result != term(expected) {
            wrong.push(format!("{line}, but gave {}", result.as_deref().unwrap_or("an error")));
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

#[test]
fn logic_has_three_values() {
    check(
        r#"
        ?x || true => true
        ?x || false => error
        ?x && false => false
        ?x && true => error
        !BOUND(?x) => true
        !"" => true
        !"a"@en => false
        !"x"^^xsd:integer => true
        !"NaN"^^xsd:double => true
        !"x"^^<a:type> => error
        !<a:b> => error
        IF(1/0, 1, 2) => error
        IF(0.0, 1/0, "01"^^xsd:byte) => "01"^^xsd:byte
        COALESCE(?x, 1/0, "1"^^xsd:boolean) => "1"^^xsd:boolean
        COALESCE() => error
        ?x IN () => false
        2 IN (1/0, 2.0) => true
        2 IN (1/0, 3) => error
        2 NOT IN (<a:b>, "2", 3e0) => true
        <a:function>(1) => error
        xsd:integer(1, 2) => error
        "#,
    );
    assert_eq!(run(&Expr::Call(Function::Or, vec![])), term("false"));
    assert_eq!(run(&Expr::Call(Function::And, vec![])), term("true"));
}

#[test]
fn values_compare_exactly_in_an_open_world() {
    check(
        r#"
        "01"^^xsd:byte = 1.0 => true
        sameTerm("01"^^xsd:integer, 1) => false
        sameTerm(1.5 + 1, 2.5) => true
        0.1 = 0.1e0 => true
        0.1 = "0.1"^^xsd:float => true
        0.1e0 = "0.1"^^xsd:float => false
        9007199254740993 > 9007199254740992 => true
        1000000000000000000000000000000000000000001 > 1000000000000000000000000000000000000000000 => true
        0.10000000000000000000001 > 0.1 => true
        "NaN"^^xsd:double = "NaN"^^xsd:double => false
        "NaN"^^xsd:double >= 1 => false
        "128"^^xsd:byte = 128 => error
        isNumeric("18446744073709551615"^^xsd:unsignedLong) => true
        isNumeric("18446744073709551616"^^xsd:unsignedLong) => false
        isNumeric("infinity"^^xsd:double) => false
        isNumeric("1.0"^^xsd:integer) => false
        isNumeric("."^^xsd:decimal) => false
        "a" = 1 => false
        "a" < 1 => error
        "a" < "b" => true
        false < true => true
        <a:a> <= <a:a> => error
        "a" = "a"@en => false
        "a"@en = "a"^^<a:type> => false
        "a" = "a"^^<a:type> => error
        "a"^^<a:type> = "a"^^<a:type> => true
        "a"^^<a:type> = "b"^^<a:type> => error
        "a"^^<a:type> = <a:b> => false
        "2002-04-02T23:00:00-04:00"^^xsd:dateTime = "2002-04-03T02:00:00-01:00"^^xsd:dateTime => true
        "1999-12-31T24:00:00"^^xsd:dateTime = "2000-01-01T00:00:00"^^xsd:dateTime => true
        "2008-10-01T00:00:00Z"^^xsd:dateTime < "2008-10-03T00:00:00"^^xsd:dateTime => true
        "2006-08-23"^^xsd:date = "2006-08-23Z"^^xsd:date => error
        "2006-08-23"^^xsd:date = "2006-08-23T00:00:00"^^xsd:dateTime => true
        "2006-08-23"^^xsd:date < "2007-08-23T00:00:00"^^xsd:dateTime => true
        "2006-08-23"^^xsd:date < "2006-08-23T00:00:01"^^xsd:dateTime => true
        "2006-08-23"^^xsd:date < "2006-08-24T13:00:00Z"^^xsd:dateTime => error
        "2006-08-23"^^xsd:date < "2006-08-24T15:00:00Z"^^xsd:dateTime => true
        "2006-08-22T09:00:00Z"^^xsd:dateTime < "2006-08-23"^^xsd:date => true
        "2006-08-23"^^xsd:date IN (1, 2, 3, 4, 5, 6, 7, 8, 9, "2006-08-23T00:00:00"^^xsd:dateTime) => true
        "2006-02-30"^^xsd:date < "2007-01-01"^^xsd:date => error
        "-0044"^^xsd:gYear < "1066"^^xsd:gYear => true
        "PT24H"^^xsd:dayTimeDuration = "P1D"^^xsd:duration => true
        "P11M"^^xsd:duration < "P1Y"^^xsd:duration => true
        "P30D"^^xsd:duration < "P1M"^^xsd:duration => error
        "#,
    );
}

#[test]
fn arithmetic_promotes_and_never_wraps() {
    check(
        r#"
        "1"^^xsd:byte + "1"^^xsd:short => 2
        1.0 + 2 => 3.0
        0.1 + 0.2 => 0.3
        0.25 - 1 => -0.75
        1 + "1"^^xsd:float => "2.0E0"^^xsd:float
        321 * 1e2 => 3.21E4
        9223372036854775807 + 1 => 9223372036854775808
        9223372036854775808 - 9223372036854775807 => 1
        10000000000 * 10000000000 => 100000000000000000000
        0.0000000001 * 0.0000000001 => 0.00000000000000000001
        ABS("-9223372036854775808"^^xsd:long) => 9223372036854775808
        4 / 2 => 2.0
        0 / 2 => 0.0
        100 / 3 => 33.333333333333333333
        1 / 4000000000000000000000 => 0.00000000000000000000025
        1000000000000000000000000 / 0.5 => 2000000000000000000000000.0
        1 / 0 => error
        1.0 / 0.0 => error
        (0 - 1) / 0e0 => "-INF"^^xsd:double
        0 / 0e0 => "NaN"^^xsd:double
        "1" + 1 => error
        ROUND(2.5) => "3"^^xsd:decimal
        ROUND(-2.5) => "-2"^^xsd:decimal
        ROUND(7) => 7
        ROUND(0.49999999999999994e0) => 0.0E0
        ROUND(-0.5e0) => "-0.0E0"^^xsd:double
        CEIL(-1.6) => "-1"^^xsd:decimal
        CEIL(0.00000000000000000000001) => "1"^^xsd:decimal
        FLOOR(-1.6) => "-2"^^xsd:decimal
        FLOOR(-0.00000000000000000000001) => "-1"^^xsd:decimal
        RAND() < 1 && RAND() >= 0 => true
        "#,
    );
    check(&format!("{0} * {0} => error", "9".repeat(6000)));
}

#[test]
fn casts_follow_xpath() {
    check(
        r#"
        xsd:integer(" +013 ") => 13
        xsd:integer("1.5") => error
        xsd:integer(-7.875e0) => -7
        xsd:integer(-2.5) => -2
        xsd:integer(1e20) => 100000000000000000000
        xsd:integer("INF"^^xsd:double) => error
        xsd:integer("1"@en) => error
        xsd:integer(true) => 1
        xsd:byte("0127") => "127"^^xsd:byte
        xsd:byte(128) => error
        xsd:decimal("+33.3300") => 33.33
        xsd:decimal("1E0") => error
        xsd:decimal("0.1"^^xsd:float) => 0.1
        xsd:decimal("NaN"^^xsd:float) => error
        xsd:double("-10.2E3") => -1.02E4
        xsd:float(1e300) => "INF"^^xsd:float
        xsd:boolean("0") => false
        xsd:boolean("0.0") => error
        xsd:boolean(-2.5) => true
        xsd:string(1.0) => "1"
        xsd:string(1.25E0) => "1.25"
        xsd:string(1e7) => "1.0E7"
        xsd:string("0"^^xsd:boolean) => "false"
        xsd:string(<a:b>) => "a:b"
        xsd:string(BNODE()) => error
        xsd:dateTime("2002-10-10T17:00:00.0+00:00") => "2002-10-10T17:00:00Z"^^xsd:dateTime
        xsd:dateTime("2002-10-10"^^xsd:date) => "2002-10-10T00:00:00"^^xsd:dateTime
        xsd:dateTime(1) => error
        xsd:date("2002-10-10T23:00:00-05:00"^^xsd:dateTime) => "2002-10-10-05:00"^^xsd:date
        xsd:gYear("2002-10-10"^^xsd:date) => "2002"^^xsd:gYear
        xsd:dayTimeDuration("P1MT36H"^^xsd:duration) => "P1DT12H"^^xsd:dayTimeDuration
        "#,
    );
}

#[test]
fn terms_keep_their_spelling_and_stay_valid() {
    check(
        r#"
        STR("01"^^xsd:integer) => "01"
        DATATYPE("1"^^xsd:byte) => xsd:byte
        DATATYPE("a"@en) => <http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>
        LANG(1) => ""
        LANG(<a:b>) => error
        STRDT("a", xsd:string) => "a"
        STRDT("01", xsd:integer) => "01"^^xsd:integer
        STRDT("1", xsd:integer) + 1 => 2
        STRDT("a", DATATYPE("a"@en)) => error
        STRLANG("a", "en-US") => "a"@en-us
        LANG(STRLANG("a", "en-US")) => "en-us"
        STRLANG("a", "") => error
        STRLANG("a", "e n") => error
        IRI("a:b") => <a:b>
        IRI("a:b c") => error
        IRI("relative") => error
        BNODE() = BNODE() => false
        STRLEN(STR(UUID())) => 45
        STRUUID() = STRUUID() => false
        "#,
    );
    let call = |function, texts: [&str; 2]| {
        run(&Expr::Call(function, texts.map(|text| Expr::Constant(text.into())).into()))
    };
    assert_eq!(call(Function::Iri, ["\"../c\"", "<http://a/b/>"]), term("<http://a/c>"));
    let blank = call(Function::BNode, ["_:s", "\"a\""]);
    assert!(blank.as_ref().unwrap().starts_with("_:b"));
    assert_ne!(blank, call(Function::BNode, ["_:t", "\"a\""]));
    assert_ne!(blank, call(Function::BNode, ["_:s", "\"b\""]));
}

#[test]
fn strings_count_characters_and_keep_tags() {
    check(
        r#"
        STRLEN("食べ物") => 3
        SUBSTR("食べ物"@ja, 2, 1) => "べ"@ja
        SUBSTR("12345", 0, 3) => "12"
        SUBSTR("12345", 1.5, 2.6) => "234"
        SUBSTR("12345", 2, -1) => ""
        SUBSTR("12345", -99999999999999999999999) => "12345"
        SUBSTR("12345", 9223372036854775807, 9223372036854775807) => ""
        SUBSTR("12345", 0e0 / 0) => ""
        SUBSTR("12345", 1, ?x) => error
        UCASE("straße"@de) => "STRASSE"@de
        LCASE("A\"\n") => "a\"\n"
        CONTAINS("abc"@en, "b") => true
        CONTAINS("abc", "b"@en) => error
        STRSTARTS("abc"@en, "a"@fr) => error
        STRENDS("abc", "bc") => true
        STRBEFORE("abc"@en, "") => ""@en
        STRBEFORE("abc"@en, "x") => ""
        STRAFTER(LCASE("ABC"@en), "a") => "bc"@en
        CONCAT() => ""
        CONCAT("a"@en, "b"@en) => "ab"@en
        CONCAT("a"@en, "b", "c"@en) => "abc"
        CONCAT("a", 1) => error
        ENCODE_FOR_URI("é 100%~"@fr) => "%C3%A9%20100%25~"
        langMatches("en-gb", "EN") => true
        langMatches("eng", "en") => false
        langMatches("", "*") => false
        MD5("abc") => "900150983cd24fb0d6963f7d28e17f72"
        SHA1("abc") => "a9993e364706816aba3e25717850c26c9cd0d89d"
        SUBSTR(SHA256("abc"), 1, 8) => "ba7816bf"
        SUBSTR(SHA384("abc"), 1, 8) => "cb00753f"
        SUBSTR(SHA512("abc"), 1, 8) => "ddaf35a1"
        MD5("abc"@en) => error
        "#,
    );
}

#[test]
fn regular_expressions_are_those_of_xpath() {
    check(
        r##"
        REGEX("ABC"@en, "b", "i") => true
        REGEX(<a:b>, "b") => error
        REGEX("a\rc", "a.c") => false
        REGEX("a\nc", "a.c", "s") => true
        REGEX("a\nb\nc", "^b$") => false
        REGEX("a\nb\nc", "^b$", "m") => true
        REGEX("a #", " a [ ] # ", "x") => true
        REGEX("a?+*.{}()[]c", "a?+*.{}()[]C", "iq") => true
        REGEX("a", "a", "z") => error
        REGEX("a", "(") => error
        REGEX("a", "[a") => error
        REGEX("aa", "(a)\\1") => error
        REGEX("a", "((a{1000}){1000}){1000}") => error
        REGEX("e", "[a-z-[aeiou]]") => false
        REGEX("f", "[a-z-[aeiou]]") => true
        REGEX("1", "[^a-z-[0-9]]") => false
        REGEX("&", "[a&&b]") => true
        REGEX(",-", "^[+--][-a]$") => true
        REGEX("-", "[a-z0-9_-]") => true
        REGEX("\u00A0", "\\s") => false
        REGEX("é+ 1", "^\\w+[\\s]\\d$") => true
        REGEX("a-1", "^\\i\\c*$") => true
        REGEX("Aé", "^\\p{Lu}\\P{IsBasicLatin}$") => true
        REPLACE("banana"@en, "ana", "*") => "b*na"@en
        REPLACE("abcd", "(ab)|(a)", "[1=$1][2=$2]") => "[1=ab][2=]cd"
        REPLACE("abc", "(b)", "$0$10$9x") => "abb0xc"
        REPLACE("abc", "b", "\\$\\\\") => "a$\\c"
        REPLACE("abc", "abc", "") => ""
        REPLACE("a.c", ".", "$\\", "q") => "a$\\c"
        REPLACE("abc", "x", "$") => error
        REPLACE("abc", "b", "\\n") => error
        REPLACE("abc", "x*", "-") => error
        "##,
    );
}

#[test]
fn dates_give_their_local_parts() {
    check(
        r#"
        YEAR("2010-12-31T23:38:02-08:00"^^xsd:dateTime) => 2010
        MONTH("2010-12-21"^^xsd:date) => 12
        DAY("2010-12-31T24:00:00"^^xsd:dateTime) => 1
        HOURS("2010-12-21T15:38:02-08:00"^^xsd:dateTime) => 15
        HOURS("2010-12-21"^^xsd:date) => error
        MINUTES("15:38:02"^^xsd:time) => 38
        SECONDS("2010-12-21T15:38:02Z"^^xsd:dateTime) => "2"^^xsd:decimal
        SECONDS("2010-12-21T15:38:20.50Z"^^xsd:dateTime) => 20.5
        TIMEZONE("2010-12-21T15:38:02-08:00"^^xsd:dateTime) => "-PT8H"^^xsd:dayTimeDuration
        TIMEZONE("2010-12-21T15:38:02Z"^^xsd:dateTime) => "PT0S"^^xsd:dayTimeDuration
        TIMEZONE("2010-12-21T15:38:02"^^xsd:dateTime) => error
        TZ("2010-12-21T15:38:02-08:00"^^xsd:dateTime) => "-08:00"
        TZ("2010-12-21T15:38:02"^^xsd:dateTime) => ""
        YEAR("2010") => error
        "#,
    );
    assert!(matches!(Value::parse(&now()), Value::Temporal(..)));
}

#[test]
fn dates_times_and_durations_have_the_arithmetic_of_xpath() {
    check(
        r#"
        xsd:dateTime("2000-10-30T06:12:00-05:00") - xsd:dateTime("1999-11-28T09:00:00Z") => "P337DT2H12M"^^xsd:dayTimeDuration
        xsd:date("2000-10-15-05:00") - xsd:date("2000-10-10+02:00") => "P5DT7H"^^xsd:dayTimeDuration
        xsd:date("2000-01-01") - xsd:dateTime("2000-01-01T12:00:00") => "-PT12H"^^xsd:dayTimeDuration
        xsd:time("11:00:00-05:00") - xsd:time("21:30:00+05:30") => "PT0S"^^xsd:dayTimeDuration
        xsd:dateTime("2000-10-30T11:12:00") + xsd:yearMonthDuration("P1Y2M") => "2001-12-30T11:12:00"^^xsd:dateTime
        xsd:dayTimeDuration("P3DT1H15M") + xsd:dateTime("2000-10-30T11:12:00") => "2000-11-02T12:27:00"^^xsd:dateTime
        xsd:date("2000-02-29Z") - xsd:yearMonthDuration("P1Y") => "1999-02-28Z"^^xsd:date
        xsd:date("2000-10-31-05:00") - xsd:yearMonthDuration("P1Y1M") => "1999-09-30-05:00"^^xsd:date
        xsd:date("2000-10-30") - xsd:dayTimeDuration("P3DT1H15M") => "2000-10-26"^^xsd:date
        xsd:time("23:12:00+03:00") + xsd:dayTimeDuration("P1DT3H15M") => "02:27:00+03:00"^^xsd:time
        xsd:time("12:00:00") + xsd:yearMonthDuration("P1Y") => error
        xsd:date("2000-01-01") + xsd:date("2000-01-01") => error
        xsd:date("2000-01-01") + 1 => error
        xsd:date("2000-01-01") + xsd:yearMonthDuration("P700000000000000000Y") => error
        xsd:yearMonthDuration("P2Y11M") + xsd:yearMonthDuration("P3Y3M") => "P6Y2M"^^xsd:yearMonthDuration
        xsd:yearMonthDuration("P2Y11M") * 2.3 => "P6Y9M"^^xsd:yearMonthDuration
        xsd:yearMonthDuration("P2Y11M") / 1.5 => "P1Y11M"^^xsd:yearMonthDuration
        xsd:yearMonthDuration("P3Y4M") / xsd:yearMonthDuration("-P1Y4M") => -2.5
        2.1 * xsd:dayTimeDuration("PT2H10M") => "PT4H33M"^^xsd:dayTimeDuration
        xsd:dayTimeDuration("P2DT12H") - xsd:dayTimeDuration("P1DT10H30M") => "P1DT1H30M"^^xsd:dayTimeDuration
        xsd:dayTimeDuration("P1D") / 0 => error
        xsd:dayTimeDuration("P1D") / xsd:dayTimeDuration("PT0S") => error
        ADJUST(xsd:dateTime("2002-03-07T10:00:00"), xsd:dayTimeDuration("-PT10H")) => "2002-03-07T10:00:00-10:00"^^xsd:dateTime
        ADJUST(xsd:dateTime("2002-03-07T10:00:00-07:00"), xsd:dayTimeDuration("PT10H")) => "2002-03-08T03:00:00+10:00"^^xsd:dateTime
        ADJUST(xsd:date("2002-03-07-07:00"), xsd:dayTimeDuration("-PT10H")) => "2002-03-06-10:00"^^xsd:date
        ADJUST(xsd:time("10:00:00-07:00"), xsd:dayTimeDuration("PT10H")) => "03:00:00+10:00"^^xsd:time
        ADJUST(xsd:time("10:00:00"), xsd:dayTimeDuration("PT15H")) => error
        xsd:date("2005-01-01Z") = xsd:dateTime("2005-01-01T00:00:00Z") => true
        xsd:gMonthDay("--02-29+01:00") => "--02-29+01:00"^^xsd:gMonthDay
        xsd:gMonthDay(xsd:date("2024-02-29")) = xsd:gMonthDay("--02-29") => true
        xsd:gMonthDay("--02-30") => error
        "#,
    );
}

#[test]
fn the_math_functions_give_doubles() {
    check(
        r#"
        math:pi() = 3.141592653589793e0 => true
        DATATYPE(math:sqrt(16)) => xsd:double
        math:sqrt(16) = 4 && math:pow(2, 10) = 1024 && math:exp10(2) = 100 && math:log10(1000) = 3 => true
        math:exp(0) = 1 && math:log(1) = 0 && math:sin(0) = 0 && math:cos(0) = 1 && math:tan(0) = 0 => true
        math:asin(1) * 2 = math:pi() && math:acos(-1) = math:pi() && math:atan(1) * 4 = math:pi() => true
        math:atan2(1, 0) * 2 = math:pi() => true
        math:sqrt(-1) => "NaN"^^xsd:double
        math:log(0) => "-INF"^^xsd:double
        math:sqrt("4") => error
        math:pow(2) => error
        "#,
    );
}

#[test]
fn regular_expressions_may_be_large_and_name_unicode_blocks() {
    check(
        r#"
        REGEX("größe", "^\\w{1,1000}$") => true
        REGEX("a b", "^(\\p{L}{1,64} ?){1,20}$") => true
        REPLACE("ab-cd", "(\\w{1,255})-(\\w{1,255})", "$2$1") => "cdab"
        REGEX("αβ", "^\\p{IsGreek}+$") => true
        REGEX("é", "\\p{IsBasicLatin}") => false
        REGEX("é", "^[\\P{IsBasicLatin}]$") => true
        REGEX("é", "\\p{IsLatin-1Supplement}") => true
        REGEX("名", "\\p{IsCJKUnifiedIdeographs}") => true
        REGEX("a", "\\p{IsNoSuchBlock}") => error
        "#,
    );
}

#[test]
fn partial_sums_lose_nothing() {
    let sum = |texts: &[Option<String>]| {
        let mut sum = Sum::default();
        texts.iter().for_each(|text| sum.add(text.as_deref().map(Value::parse).as_ref()));
        sum.finish().as_ref().map(text_of)
    };
    for (parts, total) in [
        ("", "0"),
        ("9223372036854775807 9223372036854775807 -9223372036854775807 -9223372036854775800", "7"),
        ("1.0 2.2 0.00000000000000000000001", "3.20000000000000000000001"),
        ("0.1e0 0.2e0 0", "3.0000000000000004E-1"),
        ("1 'a' 1", "error"),
        ("1 error 1", "error"),
    ] {
        let parts: Vec<_> = parts.split_whitespace().map(term).collect();
        for cut in 0..=parts.len() {
            assert_eq!(sum(&[sum(&parts[..cut]), sum(&parts[cut..])]), term(total), "{parts:?}");
        }
    }
}

#[test]
fn an_expression_shows_as_it_was_written() {
    let show = |source| parse(source).show(&|_| "?x".to_owned());
    for source in [
        "(?x + 1) * 2.5",
        "?x != \"a\"@en || (!BOUND(?x) && ?x < \"2000\"^^xsd:gYear)",
        "!(xsd:integer(STR(?x)) > 1e0)",
    ] {
        assert_eq!(show(source), source);
    }
    assert_eq!(show("?x NOT IN (<http://a/b/c>, 2, 3, 4, 5, 6, 7)"), "?x NOT IN (<…c>, 2, 3, 4, 5, 6, …)");
}
