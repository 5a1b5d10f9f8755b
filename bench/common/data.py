"""Data sets and their queries. Each file is generated or unpacked once, into the benchmark's folder."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from common.harness import ADHASH, ROOT, WORK, Command, Settings, run
from common.record import skip

QUERIES = ROOT / "queries"
BIBLIO_PUBLICATIONS = 100_000


@dataclass
class DataSet:
    name: str
    file: Path
    # The data set's basic graph patterns; for biblio, its queries on typed values.
    queries: list[Path]


def query_files(folder: Path) -> list[Path]:
    """The queries in a folder, in natural order: Q2 comes before Q10."""
    return sorted(folder.glob("*.rq"), key=lambda file: (file.stem.rstrip("0123456789"), len(file.stem), file.stem))


# L1 to L7, the LUBM queries of the AdHash paper.
PAPER_QUERIES = query_files(QUERIES / "lubm")


def test_data() -> Path | None:
    """The folder of the data sets that the repository does not hold."""
    folder = os.environ.get("ADHASH_TEST_DATA")
    return Path(folder) / "data" if folder else None


def cached(name: str, command: Command) -> Path:
    """The file `name`. If it is missing, `command` writes it to the path that is appended as its last argument."""
    file = WORK / name
    if not file.exists():
        partial = file.with_name(f"partial-{name}")
        run([*command, partial])
        partial.rename(file)
    return file


def lubm(universities: int) -> DataSet:
    file = cached(f"lubm{universities}.nt", [ADHASH, "generate", "lubm", "--universities", str(universities), "-o"])
    return DataSet(f"LUBM({universities})", file, PAPER_QUERIES + query_files(QUERIES / "lubm-standard"))


def lubm_workload(universities: int, queries: int) -> Path:
    size = ["--universities", str(universities), "--queries", str(queries)]
    return cached(f"workload{universities}-{queries}.txt", [ADHASH, "generate", "workload", *size, "-o"])


def biblio(publications: int) -> DataSet:
    generate: Command = [sys.executable, Path(__file__).with_name("biblio.py"), str(publications), "-o"]
    return DataSet("biblio", cached(f"biblio{publications}.nt", generate), query_files(QUERIES / "biblio"))


def published(name: str) -> DataSet | None:
    """A set from the test data, or `None` if that is absent."""
    folder = test_data()
    if folder is None:
        skip(name, "set ADHASH_TEST_DATA to the folder that holds data/")
        return None
    file = cached(f"{name}.nt", ["zstd", "-dqf", folder / f"{name}.nt.zst", "-o"])
    return DataSet(name, file, query_files(QUERIES / name) or query_files(folder / "queries" / name))


def watdiv(settings: Settings) -> DataSet | None:
    return published("watdiv1" if settings.quick else "watdiv100")


def watdiv_workload() -> Path | None:
    """WatDiv's 3,460 queries, class after class. Their constants are those of watdiv100."""
    folder = test_data()
    return folder / "watdiv100-workload.txt.zst" if folder else None


def data_sets(settings: Settings) -> list[DataSet]:
    """LUBM, WatDiv and Wikidata, as far as they are available."""
    return [data for data in (lubm(settings.universities), watdiv(settings), published("wikidata")) if data]


def workloads(settings: Settings, lubm_queries: int = 10_000) -> list[tuple[DataSet, Path]]:
    """LUBM with a generated workload, then WatDiv with its own."""
    count = lubm_queries // 20 if settings.quick else lubm_queries
    found = [(lubm(settings.universities), lubm_workload(settings.universities, count))]
    if (data := watdiv(settings)) and (workload := watdiv_workload()):
        found.append((data, workload))
    return found
