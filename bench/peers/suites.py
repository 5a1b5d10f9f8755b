"""What every engine is asked, and the one rule by which a query is timed."""

import statistics
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from harness import DataSet, lubm, published, shared_data, skip

CAP_SECONDS = 10
BUDGET_SECONDS = 0.5
FEWEST_RUNS = 3
MOST_RUNS = 25
# A first run that takes longer gains little from warm caches, so it counts.
LONGEST_WARM_UP = 2
WORKLOAD_STEP = 20
WORKLOAD = "workload"

LUBM_HEAVY = ("L1", "L2", "L3", "L7")
# Those that start from one course, person, department or university, and whose answers do not grow with the data.
LUBM_SELECTIVE = ("L4", "L5", "L6", "Q1", "Q3", "Q4", "Q5", "Q7", "Q10", "Q11", "Q12")
WATDIV_HEAVY = ("C1", "C2", "C3")
WIKIDATA_SELECTIVE = ("W5", "W6")


@dataclass
class Query:
    name: str
    group: str
    text: str
    heavy: bool = False
    selective: bool = False


@dataclass
class Work:
    data: DataSet
    queries: list[Query]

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


def in_order(folder: Path, pattern: str = "*.rq") -> list[Path]:
    """Q2 comes before Q10."""
    return sorted(folder.glob(pattern), key=lambda file: (file.stem.rstrip("0123456789"), len(file.stem), file.stem))


def analytic(name: str) -> list[Query]:
    folder = shared_data()
    if folder is None:
        skip("the analytic queries", "set ADHASH_TEST_DATA to the folder that holds data/")
        return []
    files = in_order(folder / "queries" / f"{name}-analytic")
    return [Query(file.stem, "analytic", file.read_text(), heavy=True) for file in files]


def lubm_work(universities: int) -> Work:
    data = lubm(universities)
    queries = [
        Query(file.stem, group, file.read_text(), file.stem in LUBM_HEAVY, file.stem in LUBM_SELECTIVE)
        for group, pattern in (("L1 to L7", "L*.rq"), ("Q1 to Q14", "Q*.rq"))
        for file in in_order(data.queries, pattern)
    ]
    return Work(data, queries + analytic("lubm"))


def watdiv_work(name: str) -> Work | None:
    data, folder = published(name), shared_data()
    if data is None or folder is None:
        return None
    queries = [
        Query(file.stem, "basic", file.read_text(), file.stem in WATDIV_HEAVY, file.stem not in WATDIV_HEAVY)
        for file in in_order(data.queries)
    ]
    # The first selective query is the one that is sent after a pause, and the linear ones are the lightest.
    queries.sort(key=lambda query: "LSFC".index(query.name[0]))
    workload = folder / f"{name}-workload.txt.zst"
    if workload.exists():
        lines = subprocess.check_output(["zstd", "-dc", workload], text=True).splitlines()
        sample = range(WORKLOAD_STEP // 2, len(lines), WORKLOAD_STEP)
        queries += [Query(f"line {number + 1}", WORKLOAD, lines[number]) for number in sample]
    return Work(data, queries)


def wikidata_work() -> Work | None:
    data = published("wikidata")
    if data is None:
        return None
    files = in_order(data.queries)
    queries = [Query(file.stem, "plain", file.read_text(), selective=file.stem in WIKIDATA_SELECTIVE) for file in files]
    return Work(data, queries + analytic("wikidata"))
