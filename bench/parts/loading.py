"""How loading grows with the data, its peak memory, and what compression and small files cost."""

import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from harness import WORK, Command, launch, lubm, run, skip, table, target

WORKERS = 2
REPEATS = 3
SMALL_FILES = 20_000
COMPRESSORS = {"zstd": ".zst", "gzip": ".gz"}


@dataclass
class Memory:
    """Bytes, summed over the ranks."""

    peak: int
    resident: int


def median_seconds(command: Command) -> float:
    return statistics.median(run(command) for _ in range(REPEATS))


def load_seconds(file: Path) -> float:
    return median_seconds([*launch(WORKERS), "stats", "-d", file])


def status_bytes(process: int, field: str) -> int:
    """A field of /proc/PID/status, summed over the ranks among a process and all below it."""
    folder = Path(f"/proc/{process}")
    status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
    own = 1024 * int(status[field].split()[0]) if status["Name"].strip() == "adhash" else 0
    children = (child for task in (folder / "task").iterdir() for child in (task / "children").read_text().split())
    return own + sum(status_bytes(int(child), field) for child in children)


def memory(file: Path) -> Memory:
    """The ranks may peak at different times, so the sum of their peaks errs on the high side."""
    command = [*launch(WORKERS), "-d", file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as repl:
        assert repl.stdin and repl.stdout
        print("ASK {};", file=repl.stdin, flush=True)
        if not repl.stdout.readline():
            sys.exit(f"error: {file} did not load")
        figures = Memory(status_bytes(repl.pid, "VmHWM"), status_bytes(repl.pid, "VmRSS"))
        repl.communicate(timeout=60)
    return figures


def growth(universities: int) -> None:
    if not Path("/proc/self/status").exists():
        skip("the growth of loading", "it needs Linux's /proc")
        return
    sets = [lubm(max(1, universities // 10)), lubm(universities)]
    sizes = [data.file.stat().st_size for data in sets]
    seconds = [load_seconds(data.file) for data in sets]
    memories = [memory(data.file) for data in sets]
    rows = (
        [data.name, size / 1e6, time, held.peak / 1e6, held.resident / 1e6]
        for data, size, time, held in zip(sets, sizes, seconds, memories, strict=True)
    )
    table("Loading, by size", ["data", "file, MB", "seconds", "peak, MB", "resident, MB"], rows)
    step, factor = f"{sets[0].name} to {sets[1].name}", sizes[1] / sizes[0]
    target(f"{step}: growth of load time", seconds[1] / seconds[0], factor)
    target(f"{step}: growth of peak memory", memories[1].peak / memories[0].peak, factor)
    for data, held in zip(sets, memories, strict=True):
        target(f"{data.name}: peak memory over resident", held.peak / held.resident, 2)
    print()


def packed(file: Path, tool: str) -> Path:
    """A compressed copy of a file, which is made once."""
    copy = file.with_name(file.name + COMPRESSORS[tool])
    if not copy.exists():
        partial = copy.with_suffix(".part")
        with partial.open("wb") as out:
            subprocess.run([tool, "-c", file], stdout=out, check=True)
        partial.rename(copy)
    return copy


def compressed(universities: int) -> None:
    data = lubm(universities)
    plain = load_seconds(data.file)
    rows = []
    for tool in COMPRESSORS:
        if shutil.which(tool):
            file = packed(data.file, tool)
            rows.append((tool, plain, median_seconds([tool, "-dc", file]), load_seconds(file)))
        else:
            skip(f"loading what {tool} packs", f"{tool} is not installed")
    header = ["compressor", "plain load", "decompression alone", "compressed load"]
    table(f"{data.name}: compressed files, seconds", header, rows)
    for tool, _, unpacking, seconds in rows:
        target(f"{data.name}: seconds to load from {tool}", seconds, 1.5 * plain + unpacking)
    print()


def record(number: int) -> str:
    """A catalogue record of 60 triples, in RDF/XML."""
    notes = "".join(f'<e:note{n % 20} xml:lang="en">Note {n} on record {number}</e:note{n % 20}>\n' for n in range(30))
    links = "".join(f'<e:cites rdf:resource="http://example.org/r/{(number + 7 * n) % 9973}"/>\n' for n in range(29))
    return f'<e:Record rdf:about="http://example.org/r/{number}">\n{notes}{links}</e:Record>\n'


def rdf_xml(records: Iterable[str]) -> str:
    namespaces = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="http://example.org/"'
    return f'<?xml version="1.0"?>\n<rdf:RDF {namespaces}>\n{"".join(records)}</rdf:RDF>\n'


def small_files(_universities: int) -> None:
    folder, whole = WORK / "records", WORK / "records.rdf"
    if not whole.exists():
        folder.mkdir(parents=True, exist_ok=True)
        for number in range(SMALL_FILES):
            (folder / f"{number}.rdf").write_text(rdf_xml([record(number)]))
        whole.write_text(rdf_xml(map(record, range(SMALL_FILES))))
    one, many = load_seconds(whole), load_seconds(folder)
    table(f"{SMALL_FILES:,} records in RDF/XML, seconds", ["as one file", "as a file each"], [[one, many]])
    target("a file each over one file", many / one, 1.5)
    print()
