"""Template lists: ranges, extremes and top-k, with them and without."""

from common.data import QUERIES, lubm
from common.harness import BenchmarkError, Settings, by_query, launch, replay
from common.record import table

REPEATS = 15


def with_and_without(settings: Settings) -> None:
    """The queries of `queries/lubm-lists`, with and without [template lists](schema.md#template-lists). The slowest run
    of a query is the one that builds a list, if it is the first to need it. In `top-k-fallback` the matches all come
    late in the list, so the workers start on it and then fall back to a scan.
    """
    data, folder = lubm(settings.universities), QUERIES / "lubm-lists"
    options = ["--adapt", "off", "--repeat", str(REPEATS)]
    scans = by_query(replay(launch(), data.file, [folder], *options, "--without-lists"))
    report = replay(launch(), data.file, [folder], *options)
    rows = []
    for name, listed in by_query(report).items():
        if listed["rows"] != scans[name]["rows"]:
            raise BenchmarkError(f"{name} gives other rows with lists than without")
        slowest = 1000 * max(run["seconds"] for run in report["queries"] if run["name"] == listed["name"])
        rows.append([name, listed["rows"], scans[name]["ms"], listed["ms"], slowest])
    header = ["query", "rows", "ms without", "ms with", "slowest ms with"]
    table(f"{data.name}, template lists: median of {REPEATS} runs", header, rows)
