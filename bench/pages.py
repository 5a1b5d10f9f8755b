"""Writes a run's results into the docs.

docs/benchmark-results.md and the charts are generated whole. README.md and docs/performance.md are written by hand,
but for the blocks between `<!-- bench: NAME -->` and `<!-- /bench -->`. All are rewritten after each part, from a
record of the run that is kept as JSON, so an interrupted run loses nothing and one part can be repeated alone.
"""

import json
import os
import platform
import re
import shutil
import subprocess
from dataclasses import asdict
from pathlib import Path

from common.harness import ADHASH, ROOT, WORKERS, Command, Json, uses_mpi
from common.record import PartRecord, markdown_table, paragraph
from peers import chart, method, summary

RESULTS_PAGE = "docs/benchmark-results.md"
HAND_WRITTEN = ("README.md", "docs/performance.md")
BLOCK = re.compile(r"(<!-- bench: (\w+) -->\n).*?(<!-- /bench -->)", re.DOTALL)


def first_line(command: Command) -> str:
    try:
        return subprocess.check_output(command, cwd=ROOT, text=True, stderr=subprocess.DEVNULL).partition("\n")[0]
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def commit() -> str:
    return first_line(["git", "rev-parse", "--short", "HEAD"])


def describe_setup() -> str:
    """The build, the transport and the machine, as a sentence."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    transport = f"under {first_line(['mpirun', '--version'])}" if uses_mpi() else "as threads"
    return (
        f"A release build of {first_line([ADHASH, '--version'])} ran with {WORKERS} workers {transport}, on "
        f"{len(os.sched_getaffinity(0))} cores ({model[1] if model else platform.machine()}) and {gibibytes:.0f} GiB."
    )


class Docs:
    def __init__(self, root: Path, record_file: Path, published: list[str], resume: bool) -> None:
        """`root` is the checkout, or a folder that takes copies of its pages. `resume` keeps the recorded parts."""
        self.root, self.record_file, self.published = root, record_file, published
        saved: Json = json.loads(record_file.read_text()) if resume else {"setup": describe_setup(), "parts": {}}
        self.setup: str = saved["setup"]
        self.parts = {name: PartRecord(**fields) for name, fields in saved["parts"].items()}
        (root / "docs" / "images").mkdir(parents=True, exist_ok=True)
        for page in HAND_WRITTEN:
            if not (root / page).exists():
                shutil.copy(ROOT / page, root / page)

    def add(self, name: str, result: PartRecord) -> None:
        """Records a part, in place of any earlier run of it, and rewrites the pages."""
        parts = self.parts | {name: result}
        self.parts = {each: parts[each] for each in [*self.published, *parts] if each in parts}
        saved = {"setup": self.setup, "parts": {each: asdict(part) for each, part in self.parts.items()}}
        self.record_file.write_text(json.dumps(saved))

        (self.root / RESULTS_PAGE).write_text(self.results_page())
        charts = {file: svg for part in self.parts.values() for file, svg in part.charts.items()}
        if self.comparisons():
            charts["peers.svg"] = chart.draw(self.comparisons())
        for file, svg in charts.items():
            (self.root / "docs" / "images" / file).write_text(svg)
        blocks = self.blocks()
        for page in (self.root / page for page in HAND_WRITTEN):
            page.write_text(BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n{found[3]}", page.read_text()))

    def comparisons(self) -> list[Json]:
        return [part.comparison for part in self.parts.values() if part.comparison]

    def blocks(self) -> dict[str, str]:
        """The generated blocks of the hand-written pages, by name."""
        figures = [
            [what, figure, f"[{name}](benchmark-results.md#{name})"]
            for name, part in self.parts.items()
            for what, figure in part.headlines.items()
        ]
        return {
            "setup": paragraph(f"{self.setup} {summary.versions(self.comparisons())}"),
            "readme": self.readme_block(),
            "peers": summary.overview(self.comparisons()),
            "figures": markdown_table(["What", "Figure", "Part"], figures),
            "missed": self.missed_block(),
        }

    def readme_block(self) -> str:
        shown = [self.parts[name].comparison for name in ("peers-lubm", "peers-biblio") if name in self.parts]
        untuned = self.parts["sparqloscope"].headlines.items() if "sparqloscope" in self.parts else []
        pieces = [paragraph(f"**{what}: {figure}.**") for what, figure in untuned]
        pieces.append(summary.overview([comparison for comparison in shown if comparison], brief=True))
        for name in ("traffic", "latency"):
            # The first headline of each part is that of LUBM's workload.
            first = list(self.parts[name].headlines.items())[:1] if name in self.parts else []
            pieces += [paragraph(f"{what}: {figure}.") for what, figure in first]
        return "\n".join(pieces)

    def missed_block(self) -> str:
        missed = [row[:3] for part in self.parts.values() for row in part.missed()]
        total = sum(len(part.targets) for part in self.parts.values())
        sentences = [f"The run meets {total - len(missed)} of its {total} targets."]
        if failed := [name for name, part in self.parts.items() if part.error]:
            sentences.append(f"**These parts failed: {', '.join(failed)}.**")
        if absent := [name for name in self.published if name not in self.parts]:
            sentences.append(f"**These parts did not run: {', '.join(absent)}.**")
        text = paragraph(" ".join(sentences))
        return f"{text}\n{markdown_table(['Missed', 'Figure', 'Target'], missed)}" if missed else text

    def results_page(self) -> str:
        contents = [
            [
                f"[{name}](#{name})",
                part.started,
                part.commit,
                round(part.seconds),
                "FAILED" if part.error else f"{len(part.targets) - len(part.missed())} of {len(part.targets)}",
            ]
            for name, part in self.parts.items()
        ]
        pieces = [
            "# Benchmark results\n",
            paragraph("`./run.sh bench` generates this page. [performance.md](performance.md) is its summary."),
            paragraph(
                f"""{self.setup} A table says so if it has another number of workers. A query's time runs from its
                text to its last row written as text. LUBM is from `adhash generate lubm`, and the queries are in
                [queries/](../queries/README.md)."""
            ),
            markdown_table(["part", "started", "commit", "seconds", "targets met"], contents),
        ]
        if comparisons := self.comparisons():
            pieces += [
                "## How the engines are compared\n",
                paragraph(f"{summary.versions(comparisons)} The engines run one after another, on the same cores."),
                "".join(paragraph(point, bullet=True) for point in method.POINTS),
                "![How many times faster AdHash is than each peer, for each query](images/peers.svg)\n",
            ]
        for name, part in self.parts.items():
            pieces += [f"## {name}\n", *part.markdown]
            if part.targets:
                pieces += ["### Targets\n", markdown_table(["what", "figure", "target", "verdict"], part.targets)]
            if part.error:
                # Paths in the message say nothing to a reader on another machine.
                pieces.append(paragraph(f"**This part failed:** {re.sub(r'/[^ ]*/', '', part.error)}"))
        return "\n".join(pieces)
