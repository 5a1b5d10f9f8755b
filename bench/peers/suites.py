"""The suites of queries that every engine runs, and the one rule by which a query is timed."""

import statistics
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field

from common.data import QUERIES, DataSet, biblio, lubm, query_files, watdiv_workload
from common.harness import Json

CAP_SECONDS = 10
BUDGET_SECONDS = 0.5
FEWEST_RUNS = 3
MOST_RUNS = 25
# A first run of more seconds than this gains little from warm caches, so it is taken as the measurement.
LONGEST_WARM_UP = 2
WORKLOAD_STEP = 20
WORKLOAD = "workload"

LUBM_HEAVY = ("L1", "L2", "L3", "L7")
# The queries that start from one course, person, department or university, and whose answers do not grow with the data.
LUBM_SELECTIVE = ("L4", "L5", "L6", "Q1", "Q3", "Q4", "Q5", "Q7", "Q10", "Q11", "Q12")
# The heavy queries that AdHash answers from the start of an index, thanks to their LIMIT.
INDEX_ANSWERED = ("A5", "A7")
WATDIV_HEAVY = ("C1", "C2", "C3")
WIKIDATA_SELECTIVE = ("W5", "W6")


@dataclass
class Query:
    name: str
    group: str
    text: str
    heavy: bool = False
    selective: bool = False
    # The query in SQL over typed columns; `None` leaves it to `engines/sql.py`.
    sql: str | None = None


@dataclass
class Suite:
    data: DataSet
    queries: list[Query]
    # Whether DuckDB stores literals as typed columns, rather than as ids.
    typed: bool = False

    def selective(self) -> list[Query]:
        return [query for query in self.queries if query.selective]

    def groups(self) -> dict[str, list[Query]]:
        groups: dict[str, list[Query]] = {}
        for query in self.queries:
            groups.setdefault(query.group, []).append(query)
        return groups


@dataclass
class Timing:
    """One query on one engine. If it was `capped`, its time is a lower bound and its rows are unknown."""

    seconds: list[float] = field(default_factory=list)
    rows: int | None = None
    capped: bool = False
    error: str | None = None
    # The fields of the `Answer` of the last run; `None` if only rows were counted.
    answer: Json | None = None

    def median(self) -> float:
        return statistics.median(self.seconds)


class QueryError(Exception):
    """An engine refused a query, or failed on it."""


def measure(query: Query, once: Callable[[], tuple[float, int]]) -> Timing:
    """Times `once`, which gives seconds and rows, or raises TimeoutError at the cap.

    A workload's query runs once, as it would in use. Any other has a warm-up, and then runs while the budget lasts.
    """
    try:
        first, rows = once()
        if query.group == WORKLOAD or first > LONGEST_WARM_UP:
            return Timing([first], rows)
        seconds: list[float] = []
        while len(seconds) < FEWEST_RUNS or (len(seconds) < MOST_RUNS and sum(seconds) < BUDGET_SECONDS):
            took, again = once()
            if again != rows:
                raise QueryError(f"{rows} rows in one run, and {again} in another")
            seconds.append(took)
        return Timing(seconds, rows)
    except TimeoutError:
        return Timing([CAP_SECONDS], capped=True)
    except QueryError as error:
        return Timing(error=" ".join(str(error).split())[:200])


def analytic(name: str) -> list[Query]:
    files = query_files(QUERIES / f"{name}-analytic")
    return [Query(file.stem, "analytic", file.read_text(), heavy=True) for file in files]


def lubm_suite(universities: int) -> Suite:
    data, groups = lubm(universities), {"L": "L1 to L7", "Q": "Q1 to Q14"}
    queries = [
        Query(file.stem, groups[file.stem[0]], file.read_text(), file.stem in LUBM_HEAVY, file.stem in LUBM_SELECTIVE)
        for file in data.queries
    ]
    return Suite(data, queries + analytic("lubm"))


def watdiv_suite(data: DataSet) -> Suite:
    queries = [
        Query(file.stem, "basic", file.read_text(), file.stem in WATDIV_HEAVY, file.stem not in WATDIV_HEAVY)
        for file in data.queries
    ]
    # The first selective query is the one that is sent after a pause, and the linear ones are the lightest.
    queries.sort(key=lambda query: "LSFC".index(query.name[0]))
    if workload := watdiv_workload():
        lines = subprocess.check_output(["zstd", "-dc", workload], text=True).splitlines()
        sample = range(WORKLOAD_STEP // 2, len(lines), WORKLOAD_STEP)
        queries += [Query(f"line {number + 1}", WORKLOAD, lines[number]) for number in sample]
    return Suite(data, queries)


def wikidata_suite(data: DataSet) -> Suite:
    queries = [
        Query(file.stem, "plain", file.read_text(), selective=file.stem in WIKIDATA_SELECTIVE) for file in data.queries
    ]
    return Suite(data, queries + analytic("wikidata"))


def biblio_suite(publications: int) -> Suite:
    data = biblio(publications)
    queries = [
        Query(file.stem, group, file.read_text(), heavy=True, sql=(folder / "sql" / f"{file.stem}.sql").read_text())
        for group, folder in (("typed values", QUERIES / "biblio"), ("held out", QUERIES / "biblio-held-out"))
        for file in query_files(folder)
    ]
    return Suite(data, queries, typed=True)
