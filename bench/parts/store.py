"""The durable store: opening it, its size, what an update costs, and what it survives."""

import json
import random
import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

from common.data import PAPER_QUERIES, DataSet, lubm
from common.harness import ADHASH, WORK, WORKERS, BenchmarkError, Json, Settings, by_query, launch, replay, run
from common.record import cell, headline, note, skip, table, target
from parts import kills

ROUNDS = 3
INSERTS = 200
INSERT_ROUNDS = 7
DELTA_ROUNDS = 5
REPEATS = 100
KILLS = 1000
UB = "http://swat.cse.lehigh.edu/onto/univ-bench.owl#"


def fresh_store(data: DataSet) -> Path:
    store = WORK / f"{data.file.stem}.store"
    shutil.rmtree(store, ignore_errors=True)
    run([*launch(), "load", "--store", store, data.file])
    return store


def replay_store(store: Path, workload: list[Path], *options: str, workers: int = WORKERS) -> Json:
    report = WORK / "report.json"
    run([*launch(workers), "replay", "--store", store, *workload, "--report", report, "--adapt", "off", *options])
    parsed: Json = json.loads(report.read_text())
    return parsed


def write_workload(name: str, entries: list[str]) -> Path:
    file = WORK / name
    file.write_text("\n#EOQ#\n".join(entries) + "\n#EOQ#\n")
    return file


def reopening(settings: Settings) -> None:
    """Opening a store beside loading its data. The times leave out the launch unless they name it."""
    data, nothing = lubm(settings.universities), [write_workload("nothing.rq", ["ASK {}"])]
    store = fresh_store(data)
    loads = [replay(launch(), data.file, nothing) for _ in range(ROUNDS)]
    load = statistics.median(report["load_seconds"] for report in loads)
    reopen = statistics.median(replay_store(store, nothing)["load_seconds"] for _ in range(ROUNDS))
    repartition = replay_store(store, nothing, workers=WORKERS + 1)["load_seconds"]
    checkpoint = run([*launch(), "checkpoint", "--store", store])
    size = sum(file.stat().st_size for file in store.iterdir())
    rows = [
        ("load into memory", load),
        ("reopen", reopen),
        (f"reopen with {WORKERS + 1} workers", repartition),
        ("launch, reopen and write a checkpoint", checkpoint),
    ]
    table(f"{data.name}: a store of {size / 1e6:.1f} MB", ["what", "seconds"], rows)
    per_triple = size / loads[0]["triples"]
    headline(f"A store of {data.name}", f"{cell(per_triple)} bytes a triple on disk; it opens in {cell(reopen)} s")
    target(f"{data.name}: reopening over loading", reopen / load, 0.1)
    target(f"{data.name}: bytes a triple on disk", per_triple, 17)


def inserts(settings: Settings) -> None:
    """The latency of a durable insert, which should not depend on the size of the store."""
    sets = [lubm(1), lubm(settings.universities)]
    stores = [fresh_store(data) for data in sets]
    rounds: list[list[list[float]]] = [[], []]
    # The stores take turns, so that a slow spell of the disk affects both.
    for turn in range(INSERT_ROUNDS):
        course = "<http://www.Department0.University0.edu/Course0>"
        requests = [f"INSERT DATA {{ <urn:student:{turn}-{n}> <{UB}takesCourse> {course} }}" for n in range(INSERTS)]
        for store, own in zip(stores, rounds, strict=True):
            report = replay_store(store, [write_workload("inserts.ru", requests)])
            own.append([1000 * entry["seconds"] for entry in report["queries"]])
    small, large = (sorted(map(statistics.median, own)) for own in rounds)
    rows = (
        (data.name, medians[0], statistics.median(medians), medians[-1], max(map(max, own)))
        for data, medians, own in zip(sets, (small, large), rounds, strict=True)
    )
    header = ["data", "fastest round", "median round", "slowest round", "slowest insert"]
    table(f"One triple inserted: the median of {INSERTS} in each of {INSERT_ROUNDS} rounds, ms", header, rows)
    headline(f"One triple inserted durably into {sets[1].name}", f"{cell(statistics.median(large))} ms")
    # Of two equal costs, each would exceed the other half of the time, so the bound is the small store's own spread.
    what = f"an insert into {sets[1].name}, over the slowest round of {sets[0].name}"
    target(what, statistics.median(large) / small[-1], 1)


def sampled(data: DataSet) -> Iterator[tuple[bytes, float]]:
    """Each line of the data, with a seeded random number from 0 to 1."""
    chance = random.Random(1)
    with data.file.open("rb") as lines:
        yield from ((line, chance.random()) for line in lines)


def delta(settings: Settings) -> None:
    """Queries with 1% of the data in the delta: half insertions and half deletions, drawn evenly from all of it."""
    data, base = lubm(settings.universities), WORK / "delta-base.nt"
    inserted, deleted = [], []
    with base.open("wb") as out:
        for line, roll in sampled(data):
            if roll < 0.005:
                inserted.append(line.decode())
                continue
            out.write(line)
            if roll < 0.01:
                deleted.append(line.decode())
    change = write_workload(
        "delta.ru", [f"INSERT DATA {{ {''.join(inserted)} }}; DELETE DATA {{ {''.join(deleted)} }}"]
    )
    store, files = fresh_store(DataSet(data.name, base, data.queries)), PAPER_QUERIES
    base.unlink()
    # A change of this size commits by a checkpoint, so the delta is there only in the run that makes it.
    runs: list[list[dict[str, Json]]] = [[], []]
    for _ in range(DELTA_ROUNDS):
        copy = WORK / "delta.store"
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(store, copy)
        runs[0].append(by_query(replay_store(copy, [change, *files * REPEATS])))
        run([*launch(), "checkpoint", "--store", copy])
        runs[1].append(by_query(replay_store(copy, files * REPEATS)))
    rows = []
    for name in (file.stem for file in files):
        # The two sides are different processes, and a slow spell can cover one. Each counts by its fastest round.
        with_delta, folded = (min(each[name]["ms"] for each in side) for side in runs)
        if runs[0][0][name]["rows"] != runs[1][0][name]["rows"]:
            raise BenchmarkError(f"{name} has other rows with a delta")
        rows.append((name, runs[1][0][name]["rows"], folded, with_delta, with_delta / folded))
    table(
        f"{data.name}: the same data, folded and with a 1% delta: the best of {DELTA_ROUNDS} medians of {REPEATS} runs",
        ["query", "rows", "ms", "with a delta", "ratio"],
        rows,
    )
    for name, *_, ratio in rows:
        target(f"{name}: with a 1% delta over none", ratio, 1.5)


def crash_safety(settings: Settings) -> None:
    """SIGKILL at random moments, under concurrent writers and checkpoints. After each, the store must have every
    acknowledged update, and none in part.
    """
    if not shutil.which("mpirun") or not Path("/proc/self/task").exists():
        skip("killing ranks", "it needs mpirun and Linux's /proc")
        return
    found = kills.run(ADHASH, WORK / "kills", 6 if settings.quick else KILLS)
    header = ["kills", "of all ranks", "in a checkpoint", "updates acknowledged", "landed whole, unacknowledged"]
    counts = (found.kills, found.kills_of_all, found.kills_in_checkpoints)
    table("SIGKILL", header, [(*counts, found.acknowledged, found.landed_unacknowledged)])
    for fault in found.wrong:
        note(f"WRONG: {fault}")
    target("kills after which the store was wrong", len(found.wrong), 0)
