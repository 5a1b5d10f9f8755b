"""Queries, and the forms of their results."""

import doctest
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import ENDLESS, GREEDY, PREFIXES, TOKEN, XSD, Opener, rows, serve, values

import adhash
from adhash import IRI, BlankNode, Literal, TripleTerm

PEOPLE = f"""{PREFIXES}
    :ada :name "Ada"@en ; :age 36 ; :height 1.65 ; :born "1815-12-10"^^xsd:date ; :children 3 ; :writes true .
    :bob :name "Bob" ; :age 7 ; :height 1 ; :born "2020-01-02"^^xsd:date .
"""
ABOUT_PEOPLE = f"""{PREFIXES}
    SELECT ?who ?children ?name ?age ?height ?writes ?born {{
        ?who :name ?name ; :age ?age ; :height ?height ; :born ?born
        OPTIONAL {{ ?who :children ?children ; :writes ?writes }}
    }} ORDER BY ?who"""


def test_the_example_in_the_package_holds() -> None:
    failed, attempted = doctest.testmod(adhash)
    assert attempted and not failed


def test_a_result_is_a_typed_frame(database: adhash.Database) -> None:
    database.load(data=PEOPLE)
    result = database.query(ABOUT_PEOPLE)
    columns: dict[str, object] = {
        "who": ["urn:ada", "urn:bob"],
        "children": [3, None],
        "name": ["Ada", "Bob"],
        "age": [36, 7],
        "height": [1.65, 1.0],
        "writes": [True, None],
        "born": [date(1815, 12, 10), date(2020, 1, 2)],
    }
    expected = pd.DataFrame(columns).astype({"children": "Int64", "writes": "boolean", "born": "datetime64[ms]"})
    frame = result.to_pandas()
    pd.testing.assert_frame_equal(frame, expected)
    assert result.to_polars().equals(pl.DataFrame(columns))
    assert pa.table(result).to_pydict() == columns
    frame.loc[0, ["age", "children", "height"]] = 0
    assert result.to_arrow().to_pydict() == columns


def test_a_nullable_integer_keeps_all_its_digits(engine: adhash.Engine) -> None:
    assert engine.query(values(str(2**62 + 1), "UNDEF")).to_pandas()["v"].dropna().tolist() == [2**62 + 1]


def test_rows_are_tuples_with_names(database: adhash.Database) -> None:
    database.load(data=PEOPLE)
    ada, bob = database.query(ABOUT_PEOPLE)
    assert ada == ("urn:ada", 3, "Ada", 36, 1.65, True, date(1815, 12, 10))
    assert (bob["age"], bob[0], dict(bob)["children"]) == (7, "urn:bob", None)
    assert pickle.loads(pickle.dumps(ada))["name"] == "Ada"
    assert list(database.query("SELECT * {}")) == [()]
    assert database.query("ASK { ?s ?p 36 }", exact=True)
    assert not database.query("ASK { ?s ?p 37 }")


def test_a_date_that_python_cannot_hold_is_still_in_the_frame(engine: adhash.Engine) -> None:
    result = engine.query(values('"-0043-03-15"^^xsd:date'))
    assert result.to_pandas()["v"].dt.year.tolist() == [-43]
    assert "-0043-03-15" in repr(result)
    with pytest.raises(adhash.LimitError, match="exact=True"):
        list(result)


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        ('"-40000-01-01T00:00:00Z"^^xsd:dateTime', "-40000-01-01 00:00:00Z"),
        ('"-40000-02-29"^^xsd:date', "-40000-02-29"),
        ('"2020-01-02T03:04:05"^^xsd:dateTime', "2020-01-02 03:04:05"),
        ("12345678901.25", "12345678901.25"),
    ],
)
def test_the_table_shows_the_value_itself(engine: adhash.Engine, term: str, shown: str) -> None:
    assert repr(engine.query(values(term))).splitlines()[1] == shown


def test_pandas_can_show_a_zoned_time_before_the_year_one(engine: adhash.Engine) -> None:
    with pytest.warns(adhash.AdHashWarning, match="in UTC with no time zone"):
        frame = engine.query(values('"-0500-01-01T00:00:00Z"^^xsd:dateTime')).to_pandas()
    assert "-500-01-01" in repr(frame)


def test_why_tells_a_wrong_url_from_a_triple_that_does_not_hold(tmp_path: Path) -> None:
    triple = IRI("urn:a"), IRI("urn:b"), 1
    with serve(tmp_path) as url:
        assert adhash.connect(url, TOKEN).why(*triple) is None
        with pytest.raises(adhash.UsageError):
            adhash.connect(f"{url}/elsewhere", TOKEN).why(*triple)


def test_exact_terms_come_back_as_they_went_in(database: adhash.Database) -> None:
    subject, predicate = IRI("urn:é"), IRI("urn:p")
    terms = [
        IRI("http://example.org/a#b"),
        Literal(""),
        Literal("\\u0041 \\\\u0041 \" ' } # \t\r\n\x00\x7f\u2028 😀"),
        Literal("a", language="en-gb"),
        Literal("a", language="ar", direction="rtl"),
        Literal("01", XSD + "integer"),
        Literal("1.50", XSD + "decimal"),
        TripleTerm(subject, predicate, TripleTerm(subject, predicate, Literal("a )>> _:b"))),
    ]
    assert database.insert((subject, predicate, term) for term in terms) == (len(terms), 0)
    assert {term for (term,) in database.query("SELECT ?o { ?s ?p ?o }", exact=True)} == set(terms)
    for term in terms:
        assert rows(database.query("SELECT ?s { ?s ?p ?o }", {"o": term}, exact=True)) == [(subject,)]
    assert database.delete((subject, predicate, term) for term in terms) == (0, len(terms))


def test_python_values_and_blank_nodes_can_be_bound(database: adhash.Database) -> None:
    for value, lexical, datatype in [
        (True, "true", "boolean"),
        (pd.Series([False]).iloc[0], "false", "boolean"),
        (2**70, str(2**70), "integer"),
        (float("-inf"), "-INF", "double"),
        (Decimal("1E+2"), "100", "decimal"),
        (date(2020, 1, 2), "2020-01-02", "date"),
        (datetime(2020, 1, 2, tzinfo=UTC), "2020-01-02T00:00:00Z", "dateTime"),
    ]:
        assert rows(database.query("SELECT ?v {}", {"v": value}, exact=True)) == [(Literal(lexical, XSD + datatype),)]
    database.update("INSERT DATA { [] <urn:n> 1 . [] <urn:n> 2 }")
    [(node,)] = database.query("SELECT ?s { ?s <urn:n> 2 }", exact=True)
    assert isinstance(node, BlankNode)
    assert rows(database.query("SELECT ?n { ?s <urn:n> ?n }", {"s": node})) == [(2,)]
    with pytest.raises(adhash.UsageError, match="no variable named other"):
        database.query("SELECT ?v {}", {"other": 1})
    with pytest.raises(adhash.UsageError, match="not an RDF term"):
        database.query("SELECT ?v {}", {"v": pd.NaT})
    for bad in IRI("urn:a> <urn:b"), IRI("relative"), IRI("urn:%"), BlankNode("a b"), Literal("a", language="e n"):
        with pytest.raises(adhash.ParseError):
            database.query("SELECT ?v {}", {"v": bad})


def test_a_notebook_shows_the_first_rows_as_a_table_and_runs_none_of_them(engine: adhash.Engine) -> None:
    result = engine.query(values('"<script>&"', *(f'"x{n:02}"' for n in range(30))) + "ORDER BY ?v")
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert [cell.text for cell in page.iter("th")] == ["v"]
    assert [cell.text for cell in page.iter("td")] == ["<script>&", *(f"x{n:02}" for n in range(19))]
    assert page.findtext("p") == "31 rows, of which 20 are shown"
    assert repr(engine.query(r"SELECT ('a\n' AS ?text) (1 AS ?n) {}")) == "text  n\na\\n   1\n1 row"


def test_errors_are_typed_and_tell_where(open_database: Opener) -> None:
    database = open_database()
    with pytest.raises(adhash.ParseError) as caught:
        database.query("SELECT *\n{ ?s ub:name ?o }")
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert (error.line, error.column, error.help) == (2, 6, "add PREFIX ub: <IRI> before the query")
    with pytest.raises(adhash.TimedOutError):
        database.query(ENDLESS, timeout=0.05)
    with pytest.raises(adhash.ConflictError):
        database.update("DROP GRAPH <urn:missing>")
    with pytest.raises(adhash.UsageError):
        database.query("ASK {}", timeout=-1)
    assert database.query("ASK {}", timeout=1e19) and database.query("ASK {}", timeout=1e300)
    with pytest.raises(adhash.LimitError):
        open_database(memory_limit=1 << 20).query(GREEDY)
    database.close()
    with pytest.raises(adhash.UsageError, match="closed"):
        database.query("ASK {}")


def test_a_warning_points_at_the_line_that_asked(database: adhash.Database) -> None:
    with pytest.warns(adhash.AdHashWarning, match="<urn:naïve>") as caught:
        database.query("SELECT (<urn:naïve>(1) AS ?x) {}")
    assert [warning.filename for warning in caught] == [__file__]
