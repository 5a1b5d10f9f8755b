"""What every part of the benchmark needs: data, launching, and tables."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
ADHASH = TARGET / "release" / "adhash"
WORK = TARGET / "bench"
TIMEOUT_SECONDS = 3600

Command = list[str | Path]
Json = dict[str, Any]

missed: list[str] = []
# Every target so far, as a row of a table: what, the figure, the bound, and whether it was met.
verdicts: list[tuple[str, float, str, str]] = []


@dataclass
class DataSet:
    name: str
    file: Path
    queries: Path


def skip(what: str, why: str) -> None:
    print(f"SKIPPED {what}: {why}\n", flush=True)


def shared_data() -> Path | None:
    folder = os.environ.get("ADHASH_TEST_DATA")
    return Path(folder) / "data" if folder else None


def generated(name: str, *arguments: str) -> Path:
    """A file from `adhash generate`, which is made once."""
    file = WORK / name
    if not file.exists():
        run([ADHASH, "generate", *arguments, "-o", file])
    return file


def lubm(universities: int) -> DataSet:
    file = generated(f"lubm{universities}.nt", "lubm", "--universities", str(universities))
    return DataSet(f"LUBM({universities})", file, ROOT / "queries" / "lubm")


def published(name: str) -> DataSet | None:
    """One of the data sets that the project does not hold, unpacked once."""
    data = shared_data()
    if data is None:
        skip(name, "set ADHASH_TEST_DATA to the folder that holds data/")
        return None
    file = WORK / f"{name}.nt"
    if not file.exists():
        partial = file.with_suffix(".part")
        run(["zstd", "-dqf", data / f"{name}.nt.zst", "-o", partial])
        partial.rename(file)
    return DataSet(name, file, data / "queries" / name)


def launch(workers: int, on_cluster: bool = False) -> Command:
    """The start of a command that runs adhash: under mpirun if there is one, else on threads."""
    ranks = str(workers + 1)
    if on_cluster:
        return [ROOT / "mpi" / "netns-cluster", "--hosts", ranks, "-np", ranks, ADHASH, "-q"]
    if os.environ.get("ADHASH_NO_MPI") or not shutil.which("mpirun"):
        return [ADHASH, "-q", "--workers", str(workers)]
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    return ["mpirun", *as_root, "--oversubscribe", "--bind-to", "none", "-np", ranks, ADHASH, "-q"]


def run(command: Command, stdin: IO[bytes] | None = None) -> float:
    """Runs a command to its end, and returns the seconds that it took."""
    start = time.perf_counter()
    done = subprocess.run(
        command, stdin=stdin or subprocess.DEVNULL, stdout=subprocess.DEVNULL, timeout=TIMEOUT_SECONDS, check=False
    )
    if done.returncode != 0:
        sys.exit(f"error: status {done.returncode} from {' '.join(map(str, command))}")
    return time.perf_counter() - start


def replay(start: Command, data: DataSet, workloads: Iterable[Path], *options: str) -> Json:
    report = WORK / "report.json"
    run([*start, "replay", "-d", data.file, *workloads, "--report", report, *options])
    parsed: Json = json.loads(report.read_text())
    return parsed


def status_bytes(process: int, field: str) -> int:
    """A size that Linux keeps for a process, such as VmRSS or VmHWM."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().split(f"{field}:")[1].split()[0])


def by_query(report: Json) -> dict[str, Json]:
    """Each query's last run, with the median of its times in `ms`."""
    runs: dict[str, list[Json]] = {}
    for entry in report["queries"]:
        runs.setdefault(entry["name"].removesuffix(".rq"), []).append(entry)
    return {
        name: {**entries[-1], "ms": 1000 * statistics.median(entry["seconds"] for entry in entries)}
        for name, entries in runs.items()
    }


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(header), ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    padded = (" | ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)) for line in lines)
    return f"### {title}\n\n" + "".join(f"| {line} |\n" for line in padded)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a Markdown table."""
    print(markdown(title, header, rows), flush=True)


def target(what: str, value: float, bound: float, *, at_least: bool = False) -> None:
    """Prints whether a figure is at most, or at least, its bound, and remembers a miss."""
    met = value >= bound if at_least else value <= bound
    verdict, limit = "met" if met else "MISSED", f"at {'least' if at_least else 'most'} {bound:.3g}"
    print(f"- {verdict}: {what}: {cell(value)} ({limit})", flush=True)
    verdicts.append((what, value, limit, verdict))
    if not met:
        missed.append(what)
