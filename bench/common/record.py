"""What a part reports. Everything is printed as Markdown at once, and kept in the part's record for the docs."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from common.harness import Json


@dataclass
class PartRecord:
    """One part's results, in types that JSON can hold."""

    started: str = ""
    commit: str = ""
    seconds: float = 0
    # Why the part failed; `None` if it did not.
    error: str | None = None
    # Paragraphs and tables, in the order in which they were printed.
    markdown: list[str] = field(default_factory=list)
    # One row for each target: what, the figure, the bound, and "met" or "MISSED".
    targets: list[list[str]] = field(default_factory=list)
    # The figures for docs/performance.md, by their description.
    headlines: dict[str, str] = field(default_factory=dict)
    # SVG text, by file name in docs/images/.
    charts: dict[str, str] = field(default_factory=dict)
    # A comparison with peers, as `peers.summary.summarize` gives it.
    comparison: Json | None = None

    def missed(self) -> list[list[str]]:
        return [row for row in self.targets if row[-1] == "MISSED"]


_current = PartRecord()


def begin(record: PartRecord) -> None:
    """Directs all further reports to `record`."""
    global _current
    _current = record


def current() -> PartRecord:
    return _current


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(header), ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    padded = (" | ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)) for line in lines)
    return "".join(f"| {line} |\n" for line in padded)


def paragraph(text: str, bullet: bool = False) -> str:
    first, later = ("- ", "  ") if bullet else ("", "")
    wrapper = textwrap.TextWrapper(120, first, later, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(" ".join(text.split())) + "\n"


def emit(markdown: str) -> None:
    print(markdown, flush=True)
    _current.markdown.append(markdown)


def note(text: str) -> None:
    emit(paragraph(text))


def skip(what: str, why: str) -> None:
    note(f"SKIPPED {what}: {why}")


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    emit(f"### {title}\n\n{markdown_table(header, rows)}")


def headline(what: str, figure: str) -> None:
    """Reports a figure for the short table in docs/performance.md."""
    _current.headlines[what] = figure


def target(what: str, value: float, bound: float, *, at_least: bool = False) -> None:
    """Reports whether a figure is at most, or at least, its bound."""
    met = value >= bound if at_least else value <= bound
    verdict, limit = "met" if met else "MISSED", f"at {'least' if at_least else 'most'} {bound:.3g}"
    print(f"- {verdict}: {what}: {cell(value)} ({limit})", flush=True)
    _current.targets.append([what, cell(value), limit, verdict])
