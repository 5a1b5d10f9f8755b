"""LUBM in named graphs, beside the same triples in the default graph."""

import re
import statistics
import zlib
from collections.abc import Callable
from pathlib import Path

from common.data import DataSet, lubm
from common.harness import WORK, WORKERS, BenchmarkError, Settings, alone, by_query, replay
from common.record import headline, table, target

REPEATS = 9
ROUNDS = 3
MOST_TIMES_SLOWER = 1.5
MANY_GRAPHS = 1000


def in_graphs(data: DataSet, graphs: int) -> Path:
    """The data as quads. All triples of a department, which is the host in their subject, go to one graph."""
    file = WORK / f"{data.file.stem}-in-{graphs}.nq"
    if not file.exists():
        partial = file.with_name(f"partial-{file.name}")
        with data.file.open("rb") as triples, partial.open("wb") as quads:
            for line in triples:
                host = line[: line.index(b">")].split(b"/")[2]
                quads.write(b"%s <urn:graph:%d> .\n" % (line.rstrip(b" .\n"), zlib.crc32(host) % graphs))
        partial.rename(file)
    return file


def in_one_graph(patterns: list[str]) -> str:
    return f"GRAPH ?graph {{ {' '.join(patterns)} }}"


def each_subject_in_its_own(patterns: list[str]) -> str:
    stars: dict[str, list[str]] = {}
    for pattern in patterns:
        stars.setdefault(pattern.split()[0], []).append(pattern)
    return " ".join(f"GRAPH ?graph{number} {{ {' '.join(star)} }}" for number, star in enumerate(stars.values()))


def rewritten(queries: list[Path], wrap: Callable[[list[str]], str]) -> list[Path]:
    """The queries, which have one triple pattern a line, with their patterns wrapped in GRAPH."""
    folder = WORK / f"graphs-{wrap.__name__}"
    folder.mkdir(exist_ok=True)
    for query in queries:
        head, body, tail = re.split("[{}]", query.read_text())
        (folder / query.name).write_text(f"{head} {{ {wrap(body.strip().splitlines())} }} {tail}")
    return [folder / query.name for query in queries]


def against_default_graph(settings: Settings) -> None:
    """LUBM's queries inside `GRAPH ?g`, on one worker with a thread for each core. Over many graphs, the whole query in
    one `GRAPH` loses the solutions that span departments, and a `GRAPH` for each subject keeps them all. The forms take
    turns, and each time is the median of all their runs.
    """
    data = lubm(settings.universities)
    forms = {
        "default graph": (data.file, data.queries),
        "one graph": (in_graphs(data, 1), rewritten(data.queries, in_one_graph)),
        "1,000, a GRAPH a subject": (in_graphs(data, MANY_GRAPHS), rewritten(data.queries, each_subject_in_its_own)),
        "1,000, one GRAPH": (in_graphs(data, MANY_GRAPHS), rewritten(data.queries, in_one_graph)),
    }
    rounds: dict[str, list[list[float]]] = {name: [] for name in forms}
    rows: dict[str, list[int]] = {}
    for _ in range(ROUNDS):
        for name, (file, queries) in forms.items():
            report = replay(alone(threads=WORKERS), file, queries, "--adapt", "off", "--repeat", str(REPEATS))
            runs = by_query(report).values()
            rounds[name].append([run["ms"] for run in runs])
            rows[name] = [run["rows"] for run in runs]
    if not rows["default graph"] == rows["one graph"] == rows["1,000, a GRAPH a subject"]:
        raise BenchmarkError("the answers in named graphs differ from those in the default graph")
    times = {name: [statistics.median(each) for each in zip(*own, strict=True)] for name, own in rounds.items()}
    table("Milliseconds", ["query", *forms], zip((query.stem for query in data.queries), *times.values(), strict=True))
    default = times.pop("default graph")
    means = {}
    for name, own in times.items():
        ratios = [ours / theirs for ours, theirs in zip(own, default, strict=True)]
        means[name] = statistics.geometric_mean(ratios)
        target(f"{name}: time over the default graph's, geometric mean", means[name], MOST_TIMES_SLOWER)
        target(f"{name}: time over the default graph's, all queries", sum(own) / sum(default), MOST_TIMES_SLOWER)
    headline(
        f"{data.name} in one named graph, and in 1,000",
        f"{means['one graph']:.2f} and {means['1,000, a GRAPH a subject']:.2f} times the default graph's time",
    )
