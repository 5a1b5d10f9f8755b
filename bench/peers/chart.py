"""The comparison's chart: a row for each set of queries, with a dot for each query and a bar for their mean."""

import math

from common.harness import Json
from common.record import cell
from peers.results import ACCESS, NAMES, Speedup

WIDTH, LEFT, RIGHT, ROW, TOP = 840, 270, 770, 18, 52
COLOURS = {"virtuoso": "#0072b2", "oxigraph": "#009e73", "duckdb": "#d55e00"}


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{words}</text>'


def draw(summaries: list[Json]) -> str:
    """The chart as SVG, from the results of `summary.summarize`."""
    panels = {
        peer: [
            (f"{each['data']}, {name}", Speedup(**by_peer[peer]))
            for each in summaries
            for name, by_peer in each["speedups"].items()
            if peer in by_peer
        ]
        for peer in ACCESS
    }
    ratios = [ratio for rows in panels.values() for _, speedup in rows for ratio in speedup.ratios.values()]
    low, high = math.floor(math.log10(min([*ratios, 0.1]))), math.ceil(math.log10(max([*ratios, 10])))
    height = TOP + ROW * sum(len(rows) + 1 for rows in panels.values() if rows) + ROW // 2

    def x(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log10(ratio) - low) / (high - low)

    title = "How many times faster AdHash is: a dot for each query, and a bar for the geometric mean"
    parts = [f"<title>{title}</title>", '<rect width="100%" height="100%" fill="white"/>']
    parts.append(text(10, 20, title, 'font-weight="bold"'))
    for power in range(low, high + 1):
        at, stroke = x(10.0**power), "#222" if power == 0 else "#ddd"
        parts.append(f'<path d="M{at:.0f} {TOP - 4}V{height - 6}" stroke="{stroke}"/>')
        parts.append(text(at, TOP - 9, f"{10**power:,}×", 'text-anchor="middle"'))
    y = TOP - ROW // 2
    for peer, rows in panels.items():
        if rows:
            y += ROW
            access = "over HTTP" if ACCESS[peer] == "http" else "in-process"
            parts.append(text(10, y + 4, f"{NAMES[peer]}, {access}", f'font-weight="bold" fill="{COLOURS[peer]}"'))
        for label, speedup in rows:
            y += ROW
            dots = "".join(f"M{x(ratio):.0f} {y}h0" for ratio in speedup.ratios.values())
            parts += [
                text(20, y + 4, label),
                f'<path d="{dots}" stroke="{COLOURS[peer]}" stroke-width="7" stroke-linecap="round" opacity=".6"/>',
                f'<path d="M{x(speedup.mean()):.0f} {y - 7}v14" stroke="#222" stroke-width="3"/>',
                text(WIDTH - 10, y + 4, f"{'≥ ' * speedup.lower_bound}{cell(speedup.mean())}×", 'text-anchor="end"'),
            ]
    frame = f'width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', *parts, "</svg>\n"])
