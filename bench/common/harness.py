"""Launches AdHash, under mpirun if there is one, and reads the reports of `adhash replay`."""

import json
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
ADHASH = TARGET / "release" / "adhash"
WORK = TARGET / "bench"
TIMEOUT_SECONDS = 3600
# The number of workers in every part that does not vary it.
WORKERS = 2
# The report's fields that add up to everything a query sends between ranks.
TRAFFIC = ("join_bytes", "exchange_bytes", "text_bytes", "result_bytes")

Command = list[str | Path]
Json = dict[str, Any]


class BenchmarkError(Exception):
    """A part could not be measured, or AdHash gave a wrong answer. The other parts still run."""


@dataclass(frozen=True)
class Settings:
    """The command line's options. The defaults are those of the published run."""

    universities: int = 100
    soak_seconds: float = 1200
    largest_universities: int = 3000
    # Use small data and short workloads, to try the benchmark out.
    quick: bool = False
    # The engines to measure, with saved figures for the rest; `None` measures all.
    only: list[str] | None = None

    @property
    def tenth(self) -> int:
        """The universities of the smaller LUBM set."""
        return max(1, self.universities // 10)


def uses_mpi() -> bool:
    return not os.environ.get("ADHASH_NO_MPI") and bool(shutil.which("mpirun"))


def launch(workers: int = WORKERS, on_cluster: bool = False, *cluster_options: str | Path) -> Command:
    """The start of a command that runs single-threaded workers. `on_cluster` gives each rank a network namespace."""
    ranks = str(workers + 1)
    if on_cluster:
        cluster: Command = [ROOT / "mpi" / "netns-cluster", "--hosts", ranks, "-np", ranks, *cluster_options]
        return [*cluster, ADHASH, "-q", "--threads", "1"]
    if not uses_mpi():
        return alone(workers)
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    return ["mpirun", *as_root, "--oversubscribe", "--bind-to", "none", "-np", ranks, ADHASH, "-q", "--threads", "1"]


def alone(workers: int = 1, threads: int = 1) -> Command:
    """The start of a command that runs adhash with no launcher."""
    return [ADHASH, "-q", "--workers", str(workers), "--threads", str(threads)]


def run(command: Command, stdin: IO[bytes] | None = None) -> float:
    """Runs a command to its end, and returns the seconds that it took."""
    start = time.perf_counter()
    done = subprocess.run(
        command, stdin=stdin or subprocess.DEVNULL, stdout=subprocess.DEVNULL, timeout=TIMEOUT_SECONDS, check=False
    )
    if done.returncode != 0:
        raise BenchmarkError(f"status {done.returncode} from {' '.join(map(str, command))}")
    return time.perf_counter() - start


def replay(start: Command, data_file: Path, workloads: Iterable[Path], *options: str) -> Json:
    """Runs `adhash replay`, and returns its report."""
    report = WORK / "report.json"
    run([*start, "replay", "-d", data_file, *workloads, "--report", report, *options])
    parsed: Json = json.loads(report.read_text())
    return parsed


def by_query(report: Json) -> dict[str, Json]:
    """Each query's last run in a report, with its median time added as `ms` and its total traffic as `all_bytes`."""
    runs: dict[str, list[Json]] = {}
    for entry in report["queries"]:
        runs.setdefault(entry["name"].removesuffix(".rq"), []).append(entry)
    return {
        name: {
            **entries[-1],
            "ms": 1000 * statistics.median(entry["seconds"] for entry in entries),
            "all_bytes": sum(entries[-1][field] for field in TRAFFIC),
        }
        for name, entries in runs.items()
    }
