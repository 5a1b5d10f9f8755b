"""How loading grows with the data, its memory at the peak and at rest, and what compression and small files cost."""

import json
import shutil
import statistics
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from common.data import BIBLIO_PUBLICATIONS, biblio, lubm, published
from common.harness import ADHASH, WORK, BenchmarkError, Command, Settings, launch, run
from common.processes import children, status_bytes
from common.record import cell, headline, skip, table, target

REPEATS = 3
SMALL_FILES = 20_000
COMPRESSORS = {"zstd": ".zst", "gzip": ".gz"}


@dataclass
class Memory:
    """Bytes of memory after a load, summed over the ranks."""

    peak: int
    resident: int


def median_seconds(command: Command) -> float:
    return statistics.median(run(command) for _ in range(REPEATS))


def load_seconds(file: Path) -> float:
    return median_seconds([*launch(), "stats", "-d", file])


def rank_bytes(process: int, field: str) -> int:
    """A size from /proc/PID/status, summed over the adhash processes in a process tree."""
    is_rank = Path(f"/proc/{process}/comm").read_text() == "adhash\n"
    own = status_bytes(process, field) if is_rank else 0
    return own + sum(rank_bytes(child, field) for child in children(process))


def memory(start: Command, file: Path) -> Memory:
    command = [*start, "-d", file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as repl:
        assert repl.stdin and repl.stdout
        print("ASK {};", file=repl.stdin, flush=True)
        if not repl.stdout.readline():
            raise BenchmarkError(f"{file} did not load")
        figures = Memory(rank_bytes(repl.pid, "VmHWM"), rank_bytes(repl.pid, "VmRSS"))
        repl.communicate(timeout=60)
    return figures


def growth(settings: Settings) -> None:
    """Launch and load at two sizes, as medians of three. The peak is the sum of the ranks' peaks, which may come at
    different times, so it errs on the high side.
    """
    if not Path("/proc/self/status").exists():
        skip("the growth of loading", "it needs Linux's /proc")
        return
    sets = [lubm(settings.tenth), lubm(settings.universities)]
    sizes = [data.file.stat().st_size for data in sets]
    seconds = [load_seconds(data.file) for data in sets]
    memories = [memory(launch(), data.file) for data in sets]
    rows = (
        [data.name, size / 1e6, time, held.peak / 1e6, held.resident / 1e6]
        for data, size, time, held in zip(sets, sizes, seconds, memories, strict=True)
    )
    table("Loading, by size", ["data", "file, MB", "seconds", "peak, MB", "resident, MB"], rows)
    headline(
        f"Loading {sets[1].name}",
        f"{sizes[1] / 1e6 / seconds[1]:,.0f} MB of N-Triples a second; memory peaks at "
        f"{cell(memories[1].peak / memories[1].resident)} times its size at rest",
    )
    step, factor = f"{sets[0].name} to {sets[1].name}", sizes[1] / sizes[0]
    target(f"{step}: growth of load time", seconds[1] / seconds[0], factor)
    target(f"{step}: growth of peak memory", memories[1].peak / memories[0].peak, factor)
    for data, held in zip(sets, memories, strict=True):
        target(f"{data.name}: peak memory over resident", held.peak / held.resident, 2)


def at_rest(settings: Settings) -> None:
    """The resident memory of the whole process after a load, with no launcher and the default options, as medians of
    three. `taxonomy` and `places` are real data with much text.
    """
    if not Path("/proc/self/status").exists():
        skip("the memory at rest", "it needs Linux's /proc")
        return
    real = [] if settings.quick else [(published(name), 30) for name in ("taxonomy", "places")]
    generated = [lubm(settings.universities), biblio(BIBLIO_PUBLICATIONS // (50 if settings.quick else 1))]
    start: Command = [ADHASH, "-q"]
    rows, figures = [], []
    for data, most in [*real, *((data, 18) for data in generated)]:
        if data is None:
            continue
        command = [*start, "stats", "-d", data.file, "--json"]
        triples = json.loads(subprocess.check_output(command))["triples"]
        runs = [memory(start, data.file) for _ in range(REPEATS)]
        resident = statistics.median(held.resident for held in runs) / triples
        rows.append([data.name, triples, resident, statistics.median(held.peak for held in runs) / triples])
        figures.append(f"{cell(resident)} for {data.name}")
        target(f"{data.name}, alone: resident bytes a triple", resident, most)
    table("Memory alone, bytes a triple", ["data", "triples", "resident", "peak"], rows)
    headline("Resident bytes a triple, alone", ", ".join(figures))


def compressed_copy(file: Path, tool: str) -> Path:
    """A compressed copy of a file, which is made once."""
    copy = file.with_name(file.name + COMPRESSORS[tool])
    if not copy.exists():
        partial = copy.with_suffix(".part")
        with partial.open("wb") as out:
            subprocess.run([tool, "-c", file], stdout=out, check=True)
        partial.rename(copy)
    return copy


def compressed(settings: Settings) -> None:
    """Loading compressed N-Triples, as medians of three."""
    data = lubm(settings.universities)
    plain = load_seconds(data.file)
    rows = []
    for tool in COMPRESSORS:
        if shutil.which(tool):
            file = compressed_copy(data.file, tool)
            rows.append((tool, plain, median_seconds([tool, "-dc", file]), load_seconds(file)))
        else:
            skip(f"loading from {tool}", f"{tool} is not installed")
    header = ["compressor", "plain load", "decompression alone", "compressed load"]
    table(f"{data.name}: compressed files, seconds", header, rows)
    for tool, _, unpacking, seconds in rows:
        target(f"{data.name}: seconds to load from {tool}", seconds, 1.5 * plain + unpacking)


def record(number: int) -> str:
    """A catalogue record of 60 triples, in RDF/XML."""
    notes = "".join(f'<e:note{n % 20} xml:lang="en">Note {n} on record {number}</e:note{n % 20}>\n' for n in range(30))
    links = "".join(f'<e:cites rdf:resource="http://example.org/r/{(number + 7 * n) % 9973}"/>\n' for n in range(29))
    return f'<e:Record rdf:about="http://example.org/r/{number}">\n{notes}{links}</e:Record>\n'


def rdf_xml(records: Iterable[str]) -> str:
    namespaces = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="http://example.org/"'
    return f'<?xml version="1.0"?>\n<rdf:RDF {namespaces}>\n{"".join(records)}</rdf:RDF>\n'


def small_files(settings: Settings) -> None:
    """Launch and load of the same RDF/XML records from one file and from a file each, as medians of three."""
    count = SMALL_FILES // 100 if settings.quick else SMALL_FILES
    folder, whole = WORK / f"records{count}", WORK / f"records{count}.rdf"
    if not whole.exists():
        folder.mkdir(parents=True, exist_ok=True)
        for number in range(count):
            (folder / f"{number}.rdf").write_text(rdf_xml([record(number)]))
        whole.write_text(rdf_xml(map(record, range(count))))
    one, many = load_seconds(whole), load_seconds(folder)
    table(f"{count:,} records in RDF/XML, seconds", ["as one file", "as a file each"], [[one, many]])
    headline(f"Loading {count:,} RDF/XML records", f"{cell(one)} s from one file, and {cell(many)} s from a file each")
    target("loading a file for each record, over one file", many / one, 1.5)
