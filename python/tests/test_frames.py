"""Loading a data frame as triples."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rdflib
from support import XSD, count, rows

import adhash
from adhash import IRI, Literal

EAST = timezone(timedelta(hours=2))
# Each value, with the literal that it must become.
CELLS = {
    "text": ('a "b"\\\r\n é', Literal('a "b"\\\r\n é')),
    "integer": (-(2**62), Literal(str(-(2**62)), XSD + "integer")),
    "double": (0.1, Literal("0.1", XSD + "double")),
    "infinite": (float("-inf"), Literal("-INF", XSD + "double")),
    "decimal": (Decimal("0.00000010"), Literal("0.00000010", XSD + "decimal")),
    "boolean": (False, Literal("false", XSD + "boolean")),
    "date": (date(1815, 12, 10), Literal("1815-12-10", XSD + "date")),
    "time": (time(10, 20, 30, 500000), Literal("10:20:30.5", XSD + "time")),
    "local": (datetime.fromisoformat("2020-01-02T03:04:00"), Literal("2020-01-02T03:04:00", XSD + "dateTime")),
    "zoned": (datetime(2020, 1, 2, 3, tzinfo=EAST), Literal("2020-01-02T01:00:00Z", XSD + "dateTime")),
}


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame, lambda columns: pd.DataFrame(columns, [7, 3], dtype=object)])
def test_each_cell_with_a_value_is_a_triple(database: adhash.Database, make: Any) -> None:
    frame = make({"id": ["a/b c", "empty"], **{name: [value, None] for name, (value, _) in CELLS.items()}})
    assert database.load_frame(frame, subject="urn:row/{id}", predicates="urn:") == (len(CELLS), 0)
    expected = {(IRI("urn:row/a%2Fb%20c"), IRI(f"urn:{name}"), literal) for name, (_, literal) in CELLS.items()}
    assert set(database.query("SELECT ?s ?p ?o { ?s ?p ?o }", exact=True)) == expected


def typed(value: str, datatype: str) -> Literal:
    return Literal(value, XSD + datatype)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            [date(2020, 1, 1), datetime.fromisoformat("2020-01-01T12:30")],
            [typed("2020-01-01", "date"), typed("2020-01-01T12:30:00", "dateTime")],
        ),
        (
            [datetime.fromisoformat("2020-01-01T12:00"), datetime(2020, 1, 1, 12, tzinfo=EAST)],
            [typed("2020-01-01T12:00:00", "dateTime"), typed("2020-01-01T12:00:00+02:00", "dateTime")],
        ),
        ([time(12, tzinfo=EAST), None], [typed("12:00:00+02:00", "time")]),
        ([rdflib.Literal("chat", lang="fr"), float("nan")], [Literal("chat", language="fr")]),
        ([rdflib.URIRef("urn:a"), IRI("urn:b")], [IRI("urn:a"), IRI("urn:b")]),
        ([1.5, True], [typed("1.5", "double"), typed("true", "boolean")]),
        ([10**30], [typed(str(10**30), "integer")]),
        ([[1, None, "x"], 2, None], [typed("1", "integer"), Literal("x"), typed("2", "integer")]),
    ],
)
def test_python_objects_each_keep_their_kind(database: adhash.Database, cells: list[Any], expected: list[Any]) -> None:
    frame = pd.DataFrame({0: pd.Series(cells, dtype=object), "unloaded": object()})
    with database.transaction() as transaction:
        transaction.load_frame(frame, subject=None, predicates={0: IRI("urn:p")}, graph=IRI("urn:g"))
    assert {o for (o,) in database.query("SELECT ?o { GRAPH <urn:g> { ?s <urn:p> ?o } }", exact=True)} == set(expected)


def test_an_id_that_has_become_a_float_is_written_in_full(engine: adhash.Engine) -> None:
    engine.load_frame(pd.DataFrame({"id": [12345678901.0, 1.5], "a": 1}), subject="urn:{id}", predicates="urn:")
    assert rows(engine.query("SELECT ?s { ?s ?p ?o }")) == [("urn:1.5",), ("urn:12345678901",)]


@pytest.mark.parametrize(
    "write",
    [
        lambda it: it.load_frame({"id": [None], "a": [1]}, subject="urn:{id}", predicates="urn:"),
        lambda it: it.load(data="", format="none"),
        lambda it: it.insert([(IRI("urn:a"), IRI("urn:b"), None)]),
        lambda it: it.delete([("urn:a",)]),
    ],
)
def test_a_bad_argument_rolls_its_transaction_back(database: adhash.Database, write: Any) -> None:
    database.update("INSERT DATA { <urn:a> <urn:b> 1 }")
    with pytest.raises(adhash.UsageError, match="rolled back"), database.transaction() as transaction:
        transaction.update("DELETE WHERE { ?s ?p ?o }")
        with pytest.raises(adhash.UsageError):
            write(transaction)
    assert count(database) == 1


def test_a_frame_survives_the_round_trip(engine: adhash.Engine) -> None:
    numbers = pd.Series(range(5000))
    frame = pd.DataFrame(
        {
            "s": "urn:s" + numbers.astype(str),
            "n": numbers,
            "x": (numbers / 7).where(numbers % 5 > 0),
            "at": pd.to_datetime(numbers * 1001, unit="ms", utc=True).astype("datetime64[us, UTC]"),
        }
    )
    engine.load_frame(frame.set_index("s"), subject="{s}", predicates="urn:")
    query = "SELECT ?s ?n ?x ?at { ?s <urn:n> ?n ; <urn:at> ?at OPTIONAL { ?s <urn:x> ?x } } ORDER BY ?n"
    pd.testing.assert_frame_equal(engine.query(query).to_pandas(), frame, check_exact=True)


def test_a_named_index_is_a_column_even_if_it_is_a_range(engine: adhash.Engine) -> None:
    engine.load_frame(pd.DataFrame({"a": [5]}).rename_axis("id"), subject="urn:{id}", predicates="urn:")
    assert rows(engine.query("SELECT ?s ?p ?o { ?s ?p ?o }")) == [("urn:0", "urn:a", 5)]


def test_columns_may_hold_iris_lists_and_categories(engine: adhash.Engine) -> None:
    frame = pl.DataFrame(
        {"knows": [["urn:b", "urn:c"], None], "kind": pl.Series(["x", "y"], dtype=pl.Categorical), "other": 1}
    )
    predicates = {"knows": "urn:knows", "kind": "urn:kind"}
    assert engine.load_frame(frame, subject=None, predicates=predicates, iris=["knows"], graph="urn:g") == (4, 0)
    query = "SELECT ?kind ?o { GRAPH <urn:g> { ?s <urn:kind> ?kind ; <urn:knows> ?o FILTER isBlank(?s) } }"
    assert rows(engine.query(query, exact=True)) == [(Literal("x"), IRI("urn:b")), (Literal("x"), IRI("urn:c"))]
    assert engine.load_frame(frame.clear(), subject=None, predicates=predicates) == (0, 0)


@pytest.mark.parametrize(
    ("frame", "subject", "message"),
    [
        ({"id": [1, None], "a": [1, 2]}, "urn:{id}", "cannot have a missing value"),
        ({"id": [1], "a": [1]}, "urn:{other}", "no column 'other'"),
        ({"id": [1], "a": [1]}, "id", "not a template"),
        ({"id": ["urn:a> <urn:b"], "a": [1]}, "{id}", "not an absolute IRI"),
        ({"id": [1], "a": [b"bytes"]}, "urn:{id}", "the type binary"),
        ({"id": [1, 2], "a": [1, "b"]}, "urn:{id}", "one type in each column"),
        (pd.DataFrame({"id": [1, 2], "a": [1, object()]}), "urn:{id}", "the column 'a' cannot be loaded"),
        ({"id": [1e17], "a": [1]}, "urn:{id}", "too large to be exact"),
        ({"id": [1], "a": pa.array([-15_329_228], pa.date32())}, "urn:{id}", "a year beyond"),
    ],
)
def test_a_frame_that_is_not_triples_is_refused(
    engine: adhash.Engine, frame: object, subject: str, message: str
) -> None:
    with pytest.raises(adhash.Error, match=message):
        engine.load_frame(frame, subject=subject, predicates="urn:")
    assert count(engine) == 0
