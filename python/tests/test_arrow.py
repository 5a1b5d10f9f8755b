"""The Arrow formats, as pyarrow reads them. It shares no code with the writer."""

import math
import os
import urllib.request
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from urllib.parse import urlencode

import polars as pl
import pyarrow as pa
import pytest
from support import ADHASH, GREEDY, PATIENCE_SECONDS, PREFIXES, TOKEN, XSD, run, serve, values

import adhash

TEXT = pa.dictionary(pa.int32(), pa.string())
INSTANT = pa.timestamp("us", "UTC")
ARROW = "application/vnd.apache.arrow.stream"
# Several batches on each of three workers.
ROWS = 20_000
EVERYTHING = f"""{PREFIXES}
    SELECT ?s ?n ?half ?even ?day ?name ?odd {{
        ?s :n ?n ; :half ?half ; :even ?even ; :day ?day ; :odd ?odd OPTIONAL {{ ?s :name ?name }}
    }}"""


def read(stream: bytes) -> pa.Table:
    assert stream.endswith(b"\xff\xff\xff\xff\0\0\0\0")
    table = pa.ipc.open_stream(stream).read_all()
    table.validate(full=True)
    return table


def row(n: int) -> dict[str, object]:
    """The row of `EVERYTHING` for one subject. Only the last has a value of ?odd that is no number."""
    return {
        "s": f"urn:s{n}",
        "n": n,
        "half": n / 2,
        "even": n % 2 == 0,
        "day": date(1960, 1, 1) + timedelta(n),
        "name": f"é {n % 100}" if n % 3 else None,
        "odd": f"{n}.50" if n < ROWS - 1 else "unknown",
    }


@pytest.fixture(scope="module")
def data(tmp_path_factory: pytest.TempPathFactory) -> Path:
    lines = [PREFIXES]
    for n in range(ROWS):
        it = row(n)
        half, odd = n // 2 if it["even"] else it["half"], it["odd"] if n < ROWS - 1 else '"unknown"'
        lines.append(
            f':s{n} :n {n}; :half {half}; :even {str(it["even"]).lower()}; :odd {odd}; :day "{it["day"]}"^^xsd:date.'
        )
        if it["name"]:
            lines.append(f':s{n} :name "{it["name"]}"@{"en" if n % 7 else "fr"} .')
    file = tmp_path_factory.mktemp("arrow") / "data.ttl"
    file.write_text("\n".join(lines), encoding="utf-8")
    return file


def assert_is_everything(table: pa.Table) -> None:
    assert table.schema.types == [TEXT, pa.int64(), pa.float64(), pa.bool_(), pa.date32(), TEXT, TEXT]
    assert sorted(table.to_pylist(), key=lambda it: it["n"]) == [row(n) for n in range(ROWS)]


@pytest.mark.filterwarnings("ignore:.v is text")
@pytest.mark.parametrize(
    ("terms", "column_type", "expected"),
    [
        (["1", "UNDEF", '"-5"^^xsd:byte'], pa.int64(), [1, None, -5]),
        (["+07", "9223372036854775807", "-9223372036854775808"], pa.int64(), [7, 2**63 - 1, -(2**63)]),
        (['"-0044"^^xsd:gYear', '"123456"^^xsd:gYear'], pa.int64(), [-44, 123456]),
        (
            ["1", "2.50", "1e300", '"0.5"^^xsd:float', '"-INF"^^xsd:double'],
            pa.float64(),
            [1, 2.5, 1e300, 0.5, -math.inf],
        ),
        (["true", "UNDEF", '"0"^^xsd:boolean'], pa.bool_(), [True, None, False]),
        (
            ['"1969-12-31"^^xsd:date', '"2024-02-29+05:07"^^xsd:date'],
            pa.date32(),
            [date(1969, 12, 31), date(2024, 2, 29)],
        ),
        (
            ['"1900-01-01T00:00:00.1234567"^^xsd:dateTime', '"1999-12-31T24:00:00"^^xsd:dateTime'],
            pa.timestamp("us"),
            [datetime.fromisoformat("1900-01-01T00:00:00.123456"), datetime.fromisoformat("2000-01-01")],
        ),
        (
            [f'"2020-01-01T{clock}"^^xsd:dateTime' for clock in ("05:30:00+05:30", "00:00:00", "00:07:00+00:07")],
            INSTANT,
            [datetime(2020, 1, 1, tzinfo=UTC)] * 3,
        ),
        (
            ['"23:59:58.5"^^xsd:time', '"01:02:03.0000009"^^xsd:time'],
            pa.time64("us"),
            [time(23, 59, 58, 500000), time(1, 2, 3)],
        ),
        ([":a", r'"b\n\"\u0001"', '"c"@en', '""', "UNDEF"], TEXT, ["urn:a", 'b\n"\x01', "c", "", None]),
        (["1.50", "true", "UNDEF", '"2020-01-01"^^xsd:date'], TEXT, ["1.50", "true", None, "2020-01-01"]),
        (["1", "9223372036854775808"], TEXT, ["1", "9223372036854775808"]),
        (["1", '"many"^^xsd:integer'], TEXT, ["1", "many"]),
        (['"P1D"^^xsd:duration', '"2020-02"^^xsd:gYearMonth'], TEXT, ["P1D", "2020-02"]),
        (["<<( :a :b 1 )>>"], TEXT, [f'<<( <urn:a> <urn:b> "1"^^<{XSD}integer> )>>']),
        (["UNDEF", "UNDEF"], TEXT, [None, None]),
        ([], TEXT, []),
    ],
)
def test_a_column_has_the_type_of_its_values(
    engine: adhash.Engine, terms: list[str], column_type: pa.DataType, expected: list[object]
) -> None:
    numbered = " ".join(f"({at} {term})" for at, term in enumerate(terms))
    query = f"{PREFIXES} SELECT ?v {{ VALUES (?at ?v) {{ {numbered} }} }} ORDER BY ?at"
    # The workers build the first table, and the reader of the answer builds that of a transaction.
    with engine.transaction() as transaction:
        for result in engine.query(query), transaction.query(query):
            table = result.to_arrow()
            table.validate(full=True)
            assert (table["v"].type, table["v"].to_pylist()) == (column_type, expected)
            assert len(result.to_pandas()) == len(result.to_polars()) == len(expected)


def test_a_frame_warns_if_a_few_odd_values_make_a_column_text(engine: adhash.Engine) -> None:
    with pytest.warns(adhash.AdHashWarning, match=r"\?v is text.* 2 of 3 are not"):
        engine.query(values("1", "2.5", '"3 "^^xsd:decimal', "UNDEF")).to_pandas()
    assert engine.query(values("1", ":a", ":b")).to_polars().schema["v"] == pl.String


def test_nan_is_a_value_and_not_a_null(engine: adhash.Engine) -> None:
    [(nan,)] = engine.query(values('"NaN"^^xsd:double'))
    assert math.isnan(nan)


@pytest.mark.parametrize("workers", ["1", "3"])
def test_types_and_values_do_not_depend_on_the_workers_or_on_when_the_odd_value_comes(data: Path, workers: str) -> None:
    for order in "", "ORDER BY ?n":
        table = read(
            run("query", "-d", data, "--workers", workers, "--format", "arrow", "-e", EVERYTHING + order).stdout
        )
        assert len(table.to_batches()) > 1
        assert_is_everything(table)
    assert table["n"].to_pylist() == list(range(ROWS))


def test_only_the_rows_of_a_page_decide_its_types_and_dictionaries(data: Path, database: adhash.Database) -> None:
    database.load(data)
    table = database.query(f"{EVERYTHING} ORDER BY ?n OFFSET {ROWS - 12} LIMIT 11").to_arrow()
    table.validate(full=True)
    assert table.to_pylist() == [{**row(n), "odd": n + 0.5} for n in range(ROWS - 12, ROWS - 1)]
    unordered = database.query(f"{EVERYTHING} OFFSET 5 LIMIT 11").to_arrow().drop_columns("odd")
    assert [{**it, "odd": None} for it in unordered.to_pylist()] == [
        {**row(n), "odd": None} for n in unordered["n"].to_pylist()
    ]
    assert sum(len(chunk.dictionary) for chunk in unordered["s"].chunks) == 11


def test_a_dictionary_holds_a_string_once_whatever_its_terms(engine: adhash.Engine) -> None:
    table = engine.query(values('"urn:a"', '"urn:a"@en', ":a")).to_arrow()
    assert [chunk.dictionary.to_pylist() for chunk in table["v"].chunks] == [["urn:a"]]


def test_exact_terms_are_their_ntriples() -> None:
    terms = ["<urn:a>", '"a\\n"', '"a"@en', '"a"@ar--rtl', f'"01"^^<{XSD}integer>', f'"1.50"^^<{XSD}decimal>']
    table = read(run("query", "--format", "arrow-terms", "-e", values(*terms, "UNDEF")).stdout)
    assert table.schema.types == [TEXT]
    assert sorted(table["v"].to_pylist(), key=str) == sorted([*terms, None], key=str)


@pytest.mark.parametrize(
    ("query", "form", "expected"),
    [
        ("ASK {}", b"ask", [{"boolean": True}]),
        ("ASK { ?s ?p ?o }", b"ask", [{"boolean": False}]),
        ("SELECT * {}", b"select", [{}]),
        ("CONSTRUCT { <urn:a> <urn:b> 1 } {}", b"graph", [{"subject": "urn:a", "predicate": "urn:b", "object": 1}]),
    ],
)
def test_every_form_of_query_is_a_table(query: str, form: bytes, expected: list[object]) -> None:
    table = read(run("query", "--format", "arrow", "-e", query).stdout)
    assert (table.schema.metadata[b"adhash:form"], table.to_pylist()) == (form, expected)


def test_a_failed_query_gives_no_stream_that_can_pass_for_whole(data: Path, tmp_path: Path) -> None:
    late_failure = f"SELECT * {{ {{ ?s ?p ?o }} UNION {{ {GREEDY} }} }}"
    options = ["-d", str(data), "--threads", "1", "--memory-limit", "8MiB"]
    with serve(tmp_path, *options) as url:
        with pytest.raises(adhash.LimitError):
            adhash.connect(url).query(late_failure)
        with pytest.raises(adhash.NetworkError, match=r"no whole reply: .*MiB"):
            adhash.connect(url).query(late_failure, exact=True)
    assert run("query", *options, "--format", "arrow", "-e", late_failure, status=1).stdout == b""
    cut = run("query", *options, "--format", "arrow-terms", "-e", late_failure, status=1).stdout
    reader = pa.ipc.open_stream(cut)
    with pytest.raises(pa.ArrowInvalid):
        reader.read_all()


def assert_serves_everything(folder: Path, data: Path, command: Sequence[str]) -> None:
    with serve(folder, "-d", data, command=command) as url:
        request = urllib.request.Request(f"{url}/sparql?{urlencode({'query': EVERYTHING})}", headers={"Accept": ARROW})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            assert reply.headers["Content-Type"] == ARROW
            assert_is_everything(read(reply.read()))
        cluster = adhash.connect(url, TOKEN)
        assert cluster.update("DELETE WHERE { ?s <urn:odd> 'unknown' }") == (0, 1)
        assert cluster.query(EVERYTHING).to_pandas()["odd"].sum() == sum(n + 0.5 for n in range(ROWS - 1))


def test_the_accept_header_asks_for_arrow(data: Path, tmp_path: Path) -> None:
    assert_serves_everything(tmp_path, data, [ADHASH, "--workers", "2"])


def test_a_cluster_under_mpirun_gives_the_same_table(data: Path, tmp_path: Path) -> None:
    binary = os.environ.get("ADHASH_MPI_BINARY")
    if not binary:
        pytest.skip("Arrow under mpirun: ADHASH_MPI_BINARY names no adhash with MPI, as a whole ./run.sh test does")
    is_open_mpi = b"HYDRA" not in run("--version", command=["mpirun"]).stdout
    flags = ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none"] if is_open_mpi else []
    limit = ["env", f"MPIEXEC_TIMEOUT={PATIENCE_SECONDS}"]
    assert_serves_everything(tmp_path, data, [*limit, "mpirun", *flags, "-np", "4", binary])
